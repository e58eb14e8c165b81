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
from dynamic_ekf_slam.display.learnt import QUANTITIES
from dynamic_ekf_slam.display.replay_charts import chart_sections
from dynamic_ekf_slam.display.replay_page import write_replay
from dynamic_ekf_slam.estimator.recording import Track, Truth
from dynamic_ekf_slam.formats.tables.truth_tables import TruthWithGps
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
def on_phone():
    return False


@pytest.fixture
def show(browser, tmp_path, on_phone):
    """Opens a result's page, which must neither complain nor ask for anything but itself."""
    phone = {"has_touch": True, "is_mobile": True, "viewport": {"width": 400, "height": 800}}
    page, complaints, requests = browser.new_page(**phone if on_phone else {}), [], []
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


def straight_drive():
    return [Estimate(float(t), np.array([t, 0.0, 0.0]), np.eye(3) / 90) for t in range(100)]


def test_gps_is_drawn_and_charted_and_a_spike_flattens_nothing(show):
    times = np.arange(100.0)
    fixes = np.column_stack([times, 0.5 * (-1) ** times])
    fixes[50, 1] = 20.0
    gps = Track(times, transform((3e5, 5e6, 2.0), fixes))
    gains = dict.fromkeys(list(QUANTITIES)[:5], 1.0)
    history = [Moment(0.0, 1.0, gains, {}), Moment(9.0, 1.0, dict.fromkeys(gains, 1.25), {})]
    page = show(result_of(straight_drive(), history=history), TruthWithGps(own_frame=True, gps=gps))
    assert "no truth" not in page.inner_text("main") and "GPS" in page.inner_text("#legend")
    assert page.evaluate(PLACES, "GPS")["x"][:-1] == pytest.approx(times, abs=0.1)
    card = page.locator(".card", has_text="from GPS")
    card.get_by_text("reaches 19.8").wait_for()

    def axis(name):
        return card.locator(".plot").evaluate(f"plot => plot.layout.{name}axis.range")

    assert axis("y")[1] < 2
    page.locator("#time").fill("30")
    card.get_by_text("+").click()
    assert axis("x") == pytest.approx([5.25, 54.75])
    plot, cursor = (card.locator(part).bounding_box() for part in (".nsewdrag", ".cursor"))
    assert cursor["x"] == pytest.approx(plot["x"] + plot["width"] / 2, abs=2)
    card.get_by_text("All").click()
    card.get_by_text("reaches").wait_for(state="detached")
    assert axis("x") == [0, 99] and axis("y")[1] > 19.8
    page.mouse.move(plot["x"] + 0.6 * plot["width"], plot["y"] + 50)
    page.mouse.down()
    page.mouse.move(plot["x"] + 0.9 * plot["width"], plot["y"] + 50, steps=3)
    page.mouse.up()
    page.wait_for_function("() => charts[0].span[0] > 55")

    row = page.locator("tr", has_text="odometry_yaw_rate_bias").locator("td").all_inner_texts()
    assert row[1:4] == ["1", "1.25", "rad/s"] and not page.locator("details .card").count()
    page.click("summary")
    page.locator("details .card", has_text="yaw rate bias (rad/s)").locator(".js-line").wait_for()


def test_whatever_can_be_learnt_has_a_unit():
    numbers = {name for name, value in Slam().calibration().items() if not isinstance(value, str)}
    assert numbers <= QUANTITIES.keys()


@pytest.mark.parametrize("on_phone", [True])
def test_fingers_and_buttons_move_the_scene(show):
    post = Landmarks(["post\U0010fff0"], np.array([[30.0, 20.0]]), np.eye(2)[None] / 100)
    page = show(result_of(straight_drive(), post), Truth())
    assert page.is_visible("#fonts")
    page.tap("#whole")
    screen = page.context.new_cdp_session(page)

    def gesture(*moments):
        for kind, places in zip(("Start", "Move", "End"), (*moments, []), strict=True):
            points = [{"x": x, "y": y, "id": i} for i, (x, y) in enumerate(places)]
            screen.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})

    def zoom_becomes(value):
        page.wait_for_function("z => Math.abs(scene.view.zoom / z - 1) < 0.01", arg=value)

    zoom, (x, y) = page.evaluate("scene.view.zoom"), page.evaluate(PIXEL, (30, 20))
    gesture([(x - 30, y), (x + 30, y)], [(x - 90, y), (x + 90, y)])
    zoom_becomes(zoom / 3)
    assert page.evaluate(PIXEL, (30, 20)) == pytest.approx([x, y], abs=2)
    page.touchscreen.tap(x, y)
    page.locator(".hovertext", has_text="landmark post").wait_for()
    page.tap("#closer")
    zoom_becomes(zoom / 3 / 1.6)
    page.tap("#farther")
    zoom_becomes(zoom / 3)
    gesture([(x, y)], [(x + 50, y + 40)])
    page.wait_for_function(f"x => Math.abs(({PIXEL})([30, 20])[0] - x) < 2", arg=x + 50)


def test_ids_stay_text(show):
    thing = replace(tracked(MARKUP, 3.0, 2.0), class_id="<i>van</i>")
    landmarks = Landmarks(["<br>post"], np.array([[-2.0, -1.0]]), np.eye(2)[None] / 100)
    history = [Moment(0.0, None, {}, {MARKUP: 1})]
    estimates = [Estimate(0.0, np.zeros(3), np.eye(3) / 50, [thing])]
    page = show(result_of(estimates, landmarks, history=history), Truth(), MARKUP)
    assert page.title() == page.inner_text("h1") == MARKUP and page.is_hidden("#fonts")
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
