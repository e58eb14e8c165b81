"""The running cost and the back ends that are built on it."""

import runpy
import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers import POSTS, ROOT, car, drive, errors, estimate, history, numerical_jacobian, poses

from dynamic_ekf_slam import Config, ConfigError, Odometry, Slam
from dynamic_ekf_slam.evaluation.scores import score
from dynamic_ekf_slam.graph import solver
from dynamic_ekf_slam.graph.cost import Loss, RunningCost
from dynamic_ekf_slam.graph.designs import DESIGNS
from dynamic_ekf_slam.graph.terms import BETWEEN, POSE_PRIOR
from dynamic_ekf_slam.maths.geometry import between
from dynamic_ekf_slam.maths.sensing import observe
from dynamic_ekf_slam.pipeline.result import feed, run
from dynamic_ekf_slam.sim.scenes import simulate


def ring_of_poses(count=6):
    rng, cost = np.random.default_rng(0), RunningCost()
    turns = 2 * np.pi * np.arange(count) / count
    truth = np.column_stack([np.sin(turns), 1 - np.cos(turns), turns])
    cost.add_variables(range(count), truth + 0.05 * rng.normal(size=truth.shape), poses=True)
    cost.add_terms(POSE_PRIOR, [[0]], truth[0], 10 * np.eye(3))
    pairs = [(i, (i + 1) % count) for i in range(count)]
    steps = np.array([between(truth[i], truth[j]) for i, j in pairs])
    cost.add_terms(BETWEEN, pairs, steps + 0.02 * rng.normal(size=steps.shape), 10 * np.eye(3))
    cost.minimise(20, 1e-14)
    return cost


def test_marginalising_keeps_the_rest_and_dropping_loosens_it():
    cost, rest = ring_of_poses(), [0, 1, 4, 5]
    mean, covariance = cost.values(rest), cost.covariance(rest)
    cost.marginalise([2, 3])
    assert cost.gauss_newton() < 1e-7 and 2 not in cost
    assert cost.values(rest) == pytest.approx(mean, abs=1e-7)
    assert cost.covariance(rest) == pytest.approx(covariance, abs=1e-9)
    cut = ring_of_poses()
    cut.drop([2, 3])
    assert cut.covariance(rest).trace() > 1.05 * covariance.trace()


def test_sparse_and_dense_solves_agree(monkeypatch):
    dense = ring_of_poses(40)
    monkeypatch.setattr(solver, "_DENSE_UP_TO", 0)
    sparse = ring_of_poses(40)
    hessian = sparse.normal_equations()[0]
    assert not isinstance(hessian, np.ndarray)
    assert sparse.values(range(40)) == pytest.approx(dense.values(range(40)), abs=1e-8)
    blocks = solver.group_covariances(hessian, [sparse.columns([i]) for i in range(40)])
    for index, block in enumerate(blocks):
        assert block == pytest.approx(dense.covariance([index]), abs=1e-8)


def test_damping_shortens_the_step():
    lengths = []
    for damping in (0.0, 1.0):
        cost = ring_of_poses()
        cost.add_terms(POSE_PRIOR, [[3]], np.array([1.0, 1.0, 3.0]), 10 * np.eye(3))
        lengths.append(cost.gauss_newton(damping))
    assert lengths[1] < 0.6 * lengths[0]


@pytest.mark.parametrize("kind", ["none", "huber", "dcs"])
def test_a_losss_weight_is_its_derivative(kind):
    loss, chi2 = Loss(kind, 4.0), np.array([1.0, 5.0, 100.0])
    assert numerical_jacobian(lambda x: loss(x)[0], chi2).diagonal() == pytest.approx(
        loss(chi2)[1], abs=1e-6
    )


def test_the_robust_loss_withstands_outliers():
    events = drive(lambda t: POSTS | ({"3": 9j} if round(10 * t) % 5 == 4 else {}), 3.0)
    robust, plain = (estimate(events, estimator="dynaslam2", graph_loss=k) for k in ("dcs", "none"))
    exact = poses(estimate(drive(lambda t: POSTS, 3.0)))
    assert abs(poses(robust) - exact).max() < 0.01 < 0.1 < abs(poses(plain) - exact).max()


@pytest.mark.parametrize("name", [*DESIGNS, "paper_graph", "batch"])
def test_on_the_highway_each_holds_the_ego_and_both_cars(name):
    recording = simulate("highway")
    result = estimate(recording, estimator=name)
    scores = score(result, recording.truth)
    assert (
        scores["ego_rms"] < 0.1
        and scores["object_relative_rms"] < 0.02
        and 0.2 < scores["ego_nees"] < 3
    )
    assert len(history(result, "1")) == len(history(result, "2")) == 121
    assert len(result.landmarks.ids) == 100 and not result.dropped


@pytest.mark.parametrize("name", [*DESIGNS, "batch"])
@pytest.mark.parametrize("options", [{"features": 1}, {"boxes": True}, {}])
def test_each_copes_with_dropouts_single_points_and_boxes(name, options):
    scores = errors(simulate("loop", duration=8, **options), estimator=name)
    assert scores["ego_rms"] < 0.4 and scores["speed_error_median"] < 0.7


@pytest.mark.parametrize("name", DESIGNS)
def test_a_window_stays_the_same_size(name):
    def world(t):
        passing = {str(i): complex(2 * i, 5 * (-1) ** i) for i in range(int(2 * t), int(2 * t) + 6)}
        return passing | car(f"car{int(t) // 3}", 4 * t + 6 + 0j)

    slam, sizes = Slam(Config(estimator=name, graph_landmarks=12, graph_window=4)), []
    for event in drive(world, 36.0, 0.5, lambda t: (4 * t, 0.0, 0.0)):
        feed(slam, event)
        sizes.append(slam.status().state_size)
    assert max(sizes[-40:]) == max(sizes[40:80])
    assert len(slam.landmarks().ids) == 78


def test_batch_agrees_with_gtsam():
    gtsam = pytest.importorskip("gtsam", reason="gtsam is not installed")
    recording = simulate("loop", duration=5, objects=0)
    graph, guesses, last, key = gtsam.NonlinearFactorGraph(), gtsam.Values(), None, 999

    def sighting(seen):
        def error(factor, values, jacobians):
            pose, point = values.atPose2(factor.keys()[0]), values.atPoint2(factor.keys()[1])
            x, y = local = pose.transformTo(point)
            if jacobians is not None:
                jacobians[0] = np.array([[-1, 0, y], [0, -1, -x]])
                jacobians[1] = pose.rotation().matrix().T
            return local - seen

        return error

    for event in recording.events:
        if isinstance(event, Odometry):
            key, pose = key + 1, gtsam.Pose2(event.x, event.y, event.yaw)
            guesses.insert(key, pose)
            if last is None:
                noise = gtsam.noiseModel.Diagonal.Sigmas(np.array([1e-4, 1e-4, 1e-6]))
                graph.add(gtsam.PriorFactorPose2(key, pose, noise))
            else:
                noise = gtsam.noiseModel.Gaussian.Covariance(event.covariance)
                graph.add(gtsam.BetweenFactorPose2(key - 1, key, last.between(pose), noise))
            last = pose
            continue
        for name, seen, covariance in zip(
            event.feature_ids, event.positions, event.covariances, strict=True
        ):
            if not guesses.exists(int(name)):
                guesses.insert(int(name), last.transformFrom(seen))
            noise = gtsam.noiseModel.Gaussian.Covariance(covariance)
            graph.add(gtsam.CustomFactor(noise, [key, int(name)], sighting(seen)))
    optimum = gtsam.LevenbergMarquardtOptimizer(graph, guesses).optimize()
    marginals = gtsam.Marginals(graph, optimum)

    result = estimate(recording, estimator="batch", self_calibration=False)
    assert result.chi2 == pytest.approx(2 * graph.error(optimum), rel=1e-3)
    for index, each in enumerate(result.estimates):
        pose = optimum.atPose2(1000 + index)
        assert each.pose == pytest.approx([pose.x(), pose.y(), pose.theta()], abs=2e-3)
        assert each.covariance.trace() == pytest.approx(
            marginals.marginalCovariance(1000 + index).trace(), rel=0.01
        )
    landmarks = result.landmarks
    for name, position, covariance in zip(
        landmarks.ids, landmarks.positions, landmarks.covariances, strict=True
    ):
        assert position == pytest.approx(optimum.atPoint2(int(name)), abs=2e-3)
        assert covariance == pytest.approx(marginals.marginalCovariance(int(name)), abs=1e-3)


def test_the_example_back_end(monkeypatch):
    example = runpy.run_path(str(ROOT / "examples/wheeled.py"))
    rng = np.random.default_rng(0)
    pose, twist = rng.normal(size=(2, 1, 3))
    _, by_pose, by_twist = example["side_slip"](pose, twist, None)
    assert by_pose[0] == pytest.approx(
        numerical_jacobian(lambda x: example["side_slip"](x, twist, None)[0], pose), abs=1e-6
    )
    assert by_twist[0] == pytest.approx(
        numerical_jacobian(lambda x: example["side_slip"](pose, x, None)[0], twist), abs=1e-6
    )

    recording, wheeled = simulate("loop", duration=10, boxes=True), example["WHEELED"]

    def slip(design):
        objects = [
            each
            for e in run(Slam(estimator=design), recording).estimates[20:]
            for each in e.objects
        ]
        return np.mean(
            [abs(observe(each.state[:3] * [0, 0, 1], each.state[3:5])[0][1]) for each in objects]
        )

    assert slip(wheeled) < 0.5 * slip(replace(wheeled, ties=wheeled.ties[:1]))
    monkeypatch.setattr(sys, "path", [str(ROOT / "examples"), *sys.path])
    assert errors(recording, estimator="wheeled:WHEELED")["speed_error_median"] < 0.3
    with pytest.raises(ConfigError, match="not a Design"):
        Slam(Config(estimator="wheeled:side_slip"))
