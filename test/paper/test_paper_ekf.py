import numpy as np
import pytest
from helpers import POSTS, car, drive, errors, estimate, history, noiseless

from dynamic_ekf_slam import Config, Slam
from dynamic_ekf_slam.evaluation import paper_table
from dynamic_ekf_slam.evaluation.published import PUBLISHED
from dynamic_ekf_slam.pipeline.result import run
from dynamic_ekf_slam.sim.scenes import simulate

PAPER = ["paper_ekf", "paper_graph"]


@pytest.mark.parametrize("estimator", PAPER)
def test_a_noiseless_run_is_exact(estimator):
    scores = errors(noiseless(simulate, "highway", dropout=0.2, landmarks=40), estimator=estimator)
    assert max(scores["ego_rms"], scores["map_rms"], scores["object_rms"]) < 1e-8


@pytest.mark.parametrize("estimator", PAPER)
def test_the_pose_stays_exact_as_features_appear_late_and_drop_out(estimator):
    def world(t):
        shown = {0: "01", 1: "012", 2: "123", 3: "23"}[min(int(t), 3)]
        return POSTS | {k: p for k, p in car("car", 5 + 2j * t, 0.3 * t).items() if k[1] in shown}

    result = estimate(drive(world, 4.0, 0.5), estimator=estimator)
    assert len(history(result, "car")) == 9
    for t, tracked in history(result, "car"):
        founders = 5 + 2j * t + 2 * np.exp(0.3j * t)
        assert tracked.state[:3] == pytest.approx([founders.real, founders.imag, 0.3 * t], abs=1e-7)


@pytest.mark.parametrize("estimator", PAPER)
def test_objects_come_and_go_and_may_have_one_feature(estimator):
    def world(t):
        return POSTS | ({("bird", "0"): 3 + 1j * t} if 1 <= t <= 2 or t >= 6 else {})

    seen = history(estimate(drive(world, 7.0, 0.5), estimator=estimator), "bird")
    assert [t for t, _ in seen] == [1, 1.5, 2, 6, 6.5, 7]
    assert all(not each.heading_known and each.state[1] == pytest.approx(t) for t, each in seen)


def test_past_poses_are_dropped_unless_they_are_to_be_kept():
    recording, sizes, results = simulate("highway", duration=20, objects=1), [], []
    for keep in (False, True):
        slam = Slam(Config(estimator="paper_ekf", paper_keep_poses=keep))
        results.append(run(slam, recording).estimates[-1].objects[0].state)
        sizes.append(slam.status().state_size)
    assert sizes[1] - sizes[0] == 4 * 39
    assert results[0] == pytest.approx(results[1])


def test_smoothing_steadies_a_noisy_pose():
    def roughness(**options):
        events = drive(lambda t: POSTS | car("car", 5 + 1j * t), 5.0, seed=0, noise=0.2)
        path = [
            each.state[:3]
            for _, each in history(estimate(events, estimator="paper_ekf", **options), "car")
        ]
        return np.diff(path, 2, axis=0).std()

    assert roughness(paper_smoothing=True, paper_smoothing_variance=1e-4) < 0.6 * roughness()


@pytest.mark.parametrize("estimator", ["paper_ekf", "ekf"])
def test_highway_accuracy_and_consistency(estimator):
    draws = [errors(simulate("highway", seed), estimator=estimator) for seed in range(8)]
    ego, mapped, nees = (np.mean([d[k] for d in draws]) for k in ("ego_rms", "map_rms", "ego_nees"))
    assert max(ego, mapped) < 0.06
    assert 0.3 < nees < 2


def test_the_experiment_beats_the_published_ego_and_static_errors():
    trials = [t for t in paper_table.trials(3, 0) if t[:3] in (("true", 1, 1), ("true", 3, 3))]
    means = paper_table.averaged(trials, list(map(paper_table.errors_of, trials)))
    for (_, odometry, sensor), ours in means.items():
        for row, axis in enumerate("xy"):
            assert (ours[row, :2] <= PUBLISHED[odometry, sensor, axis][:2]).all()


def test_mirrored_ids_fix_no_heading_and_do_no_harm():
    def world(t):
        square = [1 + 1j, 1 - 1j, -1 - 1j, -1 + 1j]
        return POSTS | {
            ("box", str(i)): 5 + (c.conjugate() if t == 1 else c) for i, c in enumerate(square)
        }

    result = estimate(drive(world, 2.0, 0.5, lambda t: (0.0, 0.0, 0.0)), estimator="paper_ekf")
    assert [each.heading_known for _, each in history(result, "box")] == [
        True,
        True,
        False,
        True,
        True,
    ]
    assert not result.dropped
