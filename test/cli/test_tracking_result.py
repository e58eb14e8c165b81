"""The tracking state in a result, and what a run warns of."""

import json

import numpy as np
import pytest
from helpers import POSTS, arc, drive, estimate, rows

from dynamic_ekf_slam import Odometry
from dynamic_ekf_slam.cli import main
from dynamic_ekf_slam.estimator.recording import Recording
from dynamic_ekf_slam.formats.tables.log_folder import write_log_folder


@pytest.fixture
def run_on(tmp_path, capsys):
    """Returns the changes, the summary, and all that was printed."""

    def command(events, *flags):
        write_log_folder(tmp_path / "log", Recording(events))
        assert (
            main(["run", f"{tmp_path}/log", "--out", f"{tmp_path}/out", "--no-plot", *flags]) == 0
        )
        changes = [(float(row["t"]), row["state"]) for row in rows(tmp_path / "out/tracking.csv")]
        summary = json.loads((tmp_path / "out/summary.json").read_text())
        return changes, summary, "".join(capsys.readouterr())

    return command


def test_a_healthy_run_is_good_and_says_nothing(run_on):
    events = drive(lambda t: POSTS | {"mast": 0j}, 3.0, seed=0)
    for scan in events[1::2]:
        scan.positions[-1] = 0.3, 0.2
    changes, summary, said = run_on(events)
    assert changes == [(0.0, "good")] and summary["dropped"]["own_part"]
    assert summary["tracking"] == {"good": 1, "dead_reckoning": 0, "unsure": 0, "lost": 0}
    assert "tracking:" not in said and "warning:" not in said


def test_a_sensor_that_falls_silent_shows_without_any_scan(run_on):
    events = drive(lambda t: POSTS, 10.0, seed=0)
    changes, summary, said = run_on([e for e in events if e.t <= 2 or isinstance(e, Odometry)])
    assert changes == [(0.0, "good"), (5.1, "dead_reckoning")]
    assert summary["tracking"]["dead_reckoning"] == pytest.approx(0.49)
    assert "tracking: good 51.0 %, dead_reckoning 49.0 % of the time" in said


def test_it_is_lost_until_it_is_found(run_on, tmp_path, capsys):
    run_on(drive(lambda t: POSTS, 2.0, seed=1), "--save-map", f"{tmp_path}/site.slam")
    events = drive(lambda t: POSTS if t >= 1 else {}, 4.0, seed=0)
    changes, summary, said = run_on(events, "--load-map", f"{tmp_path}/site.slam")
    assert changes == [(0.0, "lost"), (1.0, "good")] and summary["tracking"]["lost"] == 0.25
    assert "lost 25.0 %" in said and not summary["warnings"]

    write_log_folder(tmp_path / "log", Recording(events[:20]))
    flags = "--load-map", f"{tmp_path}/site.slam", "--out", f"{tmp_path}/none"
    assert main(["run", f"{tmp_path}/log", *flags]) == 2
    assert "not yet found in the loaded map" in capsys.readouterr().err


def test_a_run_that_ends_lost_says_why(run_on):
    events = drive(lambda t: POSTS, 4.0, seed=0, path=lambda t: arc(t, 1.0, 0.6))
    for scan in events[1::2]:
        scan.positions = scan.positions * [1, -1]
    changes, summary, said = run_on(events)
    assert changes[-1][1] == "lost" and summary["warnings"][0].startswith("lost: ")
    assert f"warning: {summary['warnings'][0]}" in said


def test_a_frozen_sensor_gets_a_remedy(run_on):
    events = drive(lambda t: POSTS, 3.0, seed=0)
    for scan in events[21::2]:
        scan.positions = events[19].positions
    assert "warning: frozen_frame" in (said := run_on(events)[2]) and "restart the sensor" in said


def test_a_slow_detector_does_not_make_the_state_flicker():
    events = drive(lambda t: POSTS if t < 1 else {}, 8.0, seed=0)
    events.sort(key=lambda event: event.t + 0.35 * (not isinstance(event, Odometry)))
    assert [state for _, state in estimate(events).tracking.changes] == ["good", "dead_reckoning"]


def test_revised_estimates_keep_their_state():
    events = drive(lambda t: POSTS if t < 1 else {}, 8.0, step=0.5, seed=0)
    result = estimate(events, estimator="batch")
    reckoned = [each.t for each in result.estimates if each.tracking == "dead_reckoning"]
    assert reckoned == pytest.approx(np.arange(4.0, 8.1, 0.5))
