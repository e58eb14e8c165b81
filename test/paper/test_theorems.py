"""The paper's five equivalence theorems: each Kalman sub-block against a Gauss-Newton step."""

from collections import defaultdict

import numpy as np
import pytest
from helpers import estimate, poses, positions

from dynamic_ekf_slam import Config, Slam
from dynamic_ekf_slam.estimator.drops import Drops
from dynamic_ekf_slam.estimator.protocol import Start
from dynamic_ekf_slam.graph.cost import RunningCost, whitening
from dynamic_ekf_slam.graph.terms import Term
from dynamic_ekf_slam.maths.geometry import IDENTITY
from dynamic_ekf_slam.paper.algorithm import MotionKey
from dynamic_ekf_slam.paper.graph_form import PaperGraph
from dynamic_ekf_slam.paper.kalman_form import PaperEkf
from dynamic_ekf_slam.pipeline.result import run
from dynamic_ekf_slam.sim.scenes import simulate
from dynamic_ekf_slam.step_input import Motion, Observation

EXACT = ("_augment_features", "_update_landmarks", "_smooth", "_propagate")
START = Start(Config(), IDENTITY, np.eye(3), Drops())


def variables(ekf):
    return [
        key for key in list(ekf._state.cells)[2:] if not isinstance(key, tuple) or key[1] != "yaw"
    ]


def moments(ekf):
    rows = np.concatenate([np.arange(3), ekf._rows(variables(ekf))]).astype(int)
    return ekf._state.mean[rows], ekf._state.covariance(rows)


def as_graph(ekf):
    """The running cost ‖x − μ‖² weighted by Σ⁻¹, for the filter's μ and Σ."""
    graph, (mean, covariance) = PaperGraph(START), moments(ekf)
    graph.config, cost = ekf.config, RunningCost()
    graph._cost = graph._static.cost = cost
    names = [graph._static.ego, *variables(ekf)]
    sizes = [3 if isinstance(name, (int, MotionKey)) else 2 for name in names]
    for name, value in zip(names, np.split(mean, np.cumsum(sizes)), strict=False):
        cost.add_variables([name], value, poses=len(value) == 3)
    prior = Term((len(mean),), lambda x, mu: (x - mu, np.eye(len(mean))[None]))
    cost.add_terms(prior, [names], mean, whitening(covariance))
    return graph


def gaps(ekf, step, *arguments):
    """Apply a sub-block both ways. Returns the gaps in the mean and the covariance, relative to σ.

    The third is the covariance's without its last three rows, where a new pose is.
    """
    graph = as_graph(ekf)
    getattr(graph, step)(*arguments)
    getattr(PaperEkf, step)(ekf, *arguments)
    (mean, covariance), names = moments(ekf), [graph._static.ego, *variables(ekf)]
    std = np.sqrt(covariance.diagonal())
    covariance_gaps = abs(graph._covariance(names) - covariance) / np.outer(std, std)
    mean_gap = abs((graph._mean(names) - mean) / std).max()
    return mean_gap, covariance_gaps.max(), covariance_gaps[:-3, :-3].max(initial=0.0)


def random_filter(rng):
    ekf, motions = PaperEkf(START), [MotionKey("car", scan, float(scan)) for scan in range(3)]
    spread = 0.1 * rng.normal(size=(3, 3))
    ekf.place(tuple(rng.normal(size=3)), spread @ spread.T + 0.01 * np.eye(3))
    keys = ["a", "b", "c", *(cell for key in motions for cell in (key, (key, "yaw")))]
    mean, noise = (
        np.append(5 * rng.normal(size=6), 0.3 * rng.normal(size=12)),
        rng.normal(size=(18, 30)),
    )
    ekf._state.add(keys, mean, slice(3), rng.normal(size=(18, 3)), noise @ noise.T / 3000, True)
    return ekf, motions


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("step", [*EXACT, "_propagate_additively"])
def test_four_steps_are_equivalent_on_random_states(step, seed):
    rng = np.random.default_rng(seed)
    ekf, motions = random_filter(rng)
    seen, roots = 3 * rng.normal(size=(2, 2)), rng.normal(size=(2, 2, 4))
    noise, motion = (
        roots @ roots.transpose(0, 2, 1),
        Motion((0.5, 0.1, 0.2), (2, 0.1, 0.2, 1, 0.1, 0.5)),
    )
    arguments = {
        "_augment_features": (["d", "e"], seen, noise),
        "_update_landmarks": (Observation(0.0, ["c", "a"], [], seen, noise),),
        "_smooth": (motions, 1.0),
        "_propagate": (motion,),
        "_propagate_additively": (np.array(motion.step), motion.covariance),
    }[step]
    assert max(gaps(ekf, step, *arguments)) < 1e-10


@pytest.mark.parametrize(("variance", "expected"), [(1e-6, 7.5e-6), (1e-4, 7.5e-4), (0.1, 0.25)])
def test_pose_augmentation_differs_by_the_documented_gap(variance, expected):
    """The rigid fit is overdetermined, so the Gauss-Newton step also tightens the features."""
    ekf, corners = PaperEkf(START), np.array([[2.2, 0.9], [2.2, -0.9], [-2.2, -0.9], [-2.2, 0.9]])
    first, now = list("abcd"), list("efgh")
    points = np.concatenate([corners, corners @ [[0.8, 0.6], [-0.6, 0.8]] + 5]).ravel()
    ekf._state.add(first + now, points, slice(3), np.zeros((16, 3)), variance, True)
    mean_gap, _, covariance_gap = gaps(
        ekf, "_augment_pose", MotionKey("car", 1, 1.0), first, now, first, None
    )
    assert mean_gap < 1e-10
    assert covariance_gap == pytest.approx(expected, rel=0.1)


def test_every_step_of_a_highway_run_is_equivalent():
    worst = defaultdict(lambda: np.zeros(3))

    def checked(step):
        def method(self, *arguments):
            worst[step] = np.maximum(worst[step], gaps(self, step, *arguments))

        return method

    compared = type("Compared", (PaperEkf,), {s: checked(s) for s in (*EXACT, "_augment_pose")})
    config = Config(paper_smoothing=True, initial_position_std=0.01, initial_yaw_std=1e-4)
    run(Slam(config, estimator=compared), simulate("highway", landmarks=40))
    for step in EXACT:
        assert worst[step].max() < 1e-6, step
    mean, with_the_pose, features = worst["_augment_pose"]
    assert mean < 0.005 and 1e-4 < features < 1e-3
    # The pedestrian's features are 0.3 m from its centre, so their noise shows in the Jacobian.
    assert 0.02 < with_the_pose < 0.15


@pytest.mark.parametrize("options", [{}, {"paper_smoothing": True, "paper_additive_motion": True}])
def test_paper_graph_follows_paper_ekf_to_a_millimetre(options):
    recording = simulate("highway", 1)
    ekf, graph = (
        estimate(recording, estimator=name, **options) for name in ("paper_ekf", "paper_graph")
    )
    assert abs(poses(ekf) - poses(graph)).max() < 1e-3
    theirs = positions(graph.landmarks)
    assert max(abs(p - theirs[name]) for name, p in positions(ekf.landmarks).items()) < 1e-3
    for one, other in zip(ekf.estimates, graph.estimates, strict=True):
        for a, b in zip(one.objects, other.objects, strict=True):
            assert abs(a.state - b.state).max() < 1e-3
            assert abs(a.features - b.features).max() < 1e-3
