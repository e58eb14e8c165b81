"""replay.html, in a real Chromium."""

import json
import re
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest

from dynamic_ekf_slam import Slam
from dynamic_ekf_slam.data import Estimate, Landmarks, TrackedObject
from dynamic_ekf_slam.display import style
from dynamic_ekf_slam.display.replay_charts import chart_sections
from dynamic_ekf_slam.display.replay_page import write_replay
from dynamic_ekf_slam.estimator.recording import Track, Truth
from dynamic_ekf_slam.maths.geometry import IDENTITY, transform
from dynamic_ekf_slam.pipeline.result import Moment, Result, TrackingLog, run
from dynamic_ekf_slam.sim.scenes import simulate

MARKUP = "</script><b>{{run}}</b>&lt;"
PLACES = "name => scene.element.data.find(trace => trace.name === name)"
PIXEL = """([x, y]) => {
  const box = document.querySelector("#scene .nsewdrag").getBoundingClientRect();
  const { view } = scene;
  return [box.x + box.width / 2 + (x - view.x) / view.zoom,
          box.y + box.height / 2 - (y - view.y) / view.zoom];
}"""


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    with api.sync_playwright() as playwright:
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-gpu"]
        yield playwright.chromium.launch(executable_path=chromium, args=offline)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a result's page, which must neither complain nor ask for anything but itself."""
    page, complaints, requests = browser.new_page(), [], []
    page.set_default_timeout(120_000)
    page.on("console", lambda entry: entry.type == "error" and complaints.append(entry.text))
    page.on("pageerror", complaints.append)
    page.on("request", lambda request: requests.append(request.url))
    path = tmp_path / "replay.html"

    def opened(result, truth, title="a run"):
        write_replay(path, result, truth, IDENTITY, title)
        page.goto(path.as_uri())
        return page

    yield opened
    page.close()
    assert complaints == [] and requests == [path.as_uri()]


def tracked(name, x, y):
    state, nothing = np.array([x, y, 0.3, 1.1, 0.2, 0.0]), np.empty((0, 2))
    return TrackedObject(name, state, np.eye(6) / 7, [], nothing, 0.0, True, size=(4.1, 1.7, 1.4))


def result_of(estimates, landmarks=None, **more):
    return Result(estimates, landmarks or Landmarks.join([]), {}, 0.0, {}, **more)


def test_the_controls_move_the_scene(show):
    recording = simulate("highway", 3, duration=30.0)
    result = run(Slam(), recording)
    page = show(result, recording.truth)

    def ego():
        trace = page.evaluate(PLACES, "ego")
        return (min(trace["x"][:-1]) + max(trace["x"][:-1])) / 2

    def view():
        return page.evaluate("scene.element.layout.xaxis.range")

    assert ego() == pytest.approx(0.0, abs=0.1)
    page.locator("#time").fill("21")
    (moment,) = (each for each in result.estimates if each.t == 21.0)
    assert ego() == pytest.approx(moment.pose[0], abs=0.1) == np.mean(view())
    assert page.evaluate(PLACES, "objects")["x"] == pytest.approx(
        [each.features[:, 0].mean() for each in moment.objects if each.class_id == "car"], abs=0.1
    )

    page.mouse.move(600, 120)
    page.mouse.down()
    page.mouse.move(400, 120, steps=2)
    page.mouse.up()
    page.wait_for_function("() => !follow.checked")
    assert np.mean(view()) > ego() + 5
    width = np.ptp(view())
    page.mouse.wheel(0, 300)
    page.wait_for_function("width => scene.view.zoom * scene.pixels[0] > 1.05 * width", arg=width)
    page.click("#whole")
    assert view()[0] < 0 and view()[1] > 500

    page.select_option("#speed", "100")
    page.click("#play")
    page.wait_for_function("() => playing === null")
    assert ego() == pytest.approx(result.estimates[-1].pose[0], abs=0.5)
    titles = page.locator("h2").all_inner_texts()
    assert titles == ["Errors", "Consistency", "Learnt", "Dropped"]
    page.wait_for_selector(".plot .js-line", state="attached")


def test_the_state_shows_now_and_along_the_time_line(show):
    changes = [(97.0, "lost"), (100.0, "good"), (102.0, "dead_reckoning"), (107.0, "lost")]
    tracking = TrackingLog([*changes, (107.01, "good")], 110.0)
    estimates = [Estimate(100.0 + t, np.array([t, 0.0, 0.0]), np.eye(3)) for t in range(11)]
    tracking.label(estimates)
    page = show(result_of(estimates, tracking=tracking), Truth())
    assert page.inner_text("#state") == "good" and "after 3.0 s" in page.inner_text("#counts")
    line = page.locator("#bands").bounding_box()
    long, brief = page.locator("#bands i").all()
    assert (long.bounding_box()["x"] - line["x"]) / line["width"] == pytest.approx(0.2, abs=0.01)
    assert long.bounding_box()["width"] / line["width"] == pytest.approx(0.5, abs=0.01)
    for band, state in ((long, "dead_reckoning"), (brief, "lost")):
        band.click()
        assert page.inner_text("#state") == state.replace("_", " ")
        assert page.evaluate(PLACES, "ego")["fillcolor"] == style.TRACKING[state]


def test_ids_stay_text(show):
    thing = replace(tracked(MARKUP, 3.0, 2.0), class_id="<i>van</i>")
    landmarks = Landmarks(["<br>post"], np.array([[-2.0, -1.0]]), np.eye(2)[None] / 100)
    history = [Moment(0.0, None, {}, {MARKUP: 1})]
    estimates = [Estimate(0.0, np.zeros(3), np.eye(3) / 50, [thing])]
    page = show(result_of(estimates, landmarks, history=history), Truth(), MARKUP)
    assert page.title() == page.inner_text("h1") == MARKUP
    for place, texts in (((3, 2), [MARKUP, "<i>van</i>"]), ((-2, -1), ["landmark <br>post"])):
        page.mouse.move(*page.evaluate(PIXEL, place))
        for text in texts:
            page.locator(".hovertext", has_text=text).wait_for()


def test_a_result_with_nothing_in_it_opens(show):
    assert show(result_of([]), Truth()).inner_text("#counts").startswith("0 scans")


def test_a_long_crowded_run_is_thinned_and_keeps_its_ends(tmp_path):
    rng = np.random.default_rng(4)
    crowd = [tracked(f"{i:036}", *rng.uniform(1e5, 2e5, 2)) for i in range(60)]
    estimates = [Estimate(k / 10, rng.normal(size=3), np.eye(3), crowd) for k in range(20_000)]
    count = 50_000
    spreads = np.broadcast_to([[3.3, 1.1], [1.1, 2.2]], (count, 2, 2))
    places = rng.uniform(1e5, 2e5, (count, 2))
    landmarks = Landmarks([f"{i:036}" for i in range(count)], places, spreads)
    write_replay(
        path := tmp_path / "r.html", result_of(estimates, landmarks), Truth(), IDENTITY, ""
    )
    assert path.stat().st_size < 15e6
    content = json.loads(re.search(r'application/json">(.*?)</script>', path.read_text("utf-8"))[1])
    assert [content["frames"][end]["t"] for end in (0, -1)] == [0.0, 1999.9]
    assert {len(frame["objects"]) for frame in content["frames"]} == {60}


def test_the_charts_align_the_truth_and_lose_no_spike():
    times, alignment = np.arange(5000.0), (7.0, -2.0, 0.6)
    poses = np.column_stack([times, 0 * times, 0 * times])
    true = np.column_stack([transform(alignment, poses[:, :2]), 0 * times + 0.6])
    poses[1234, 1] = 0.8
    history = [
        Moment(t, 1.2, {"gain": gain, "fixed": 1.0, "model": "polar"}, dropped)
        for t, gain, dropped in ((0.0, 1.0, {}), (2500.0, 0.9, {"outlier": 4}))
    ]
    result = result_of([Estimate(pose[0], pose, np.eye(3)) for pose in poses], history=history)
    errors, _, learnt, dropped = chart_sections(result, Truth(Track(times, true)), alignment)
    values = errors["charts"][0]["lines"][0]["values"]
    assert len(values) < 1000 and sorted(values)[-2:] == [0.0, 0.8]
    assert [chart["title"] for chart in learnt["charts"]] == ["gain"]
    assert dropped["charts"][0]["lines"] == [{"name": "outlier", "values": [0, 4]}]


def test_without_plotly_one_line_says_so(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "plotly.offline", None)
    write_replay(tmp_path / "r.html", result_of([]), Truth(), IDENTITY, "")
    (line,) = capsys.readouterr().err.splitlines()
    assert "pip install plotly" in line and "Plotly" in (tmp_path / "r.html").read_text()
