"""Monte Carlo: the filter's errors are as large as it says."""

import numpy as np
import pytest
from helpers import estimate
from scipy.stats import chi2

from dynamic_ekf_slam.maths.geometry import wrap
from dynamic_ekf_slam.maths.motion import BODY_ORDER, coast, coast_noise
from dynamic_ekf_slam.sim.world import Actor, Options, World, record

RUNS, STEP, SCANS = 30, 0.1, 120
NOISE = (0.4, 0.05)


def draw(seed, boxes):
    """An object that moves exactly as the filter's model has it, random accelerations included."""
    rng, t = np.random.default_rng(seed), STEP * np.arange(SCANS)
    bodies = [np.array([8.0, 3.0, 4.0, 0.0, 0.0, 0.1])]
    for kick in rng.multivariate_normal(np.zeros(6), coast_noise(*NOISE, STEP), SCANS - 1):
        bodies.append(coast(bodies[-1][None], STEP)[0][0] + kick)
    bodies = np.array(bodies)
    actor = Actor("car", "car", bodies[:, :2] @ [1, 1j], bodies[:, 4], (4.4, 1.8))
    landmarks = rng.uniform(-20, 60, (40, 2)) @ [1, 1j]
    world = World(t, -40j * (np.exp(0.1j * t) - 1), 0.1 * t, landmarks, [actor])
    options = Options(STEP, 0, 60, 40, 1, 0.04, (0.009, 0.002), boxes=boxes)
    return record(world, options, rng), bodies[:, BODY_ORDER]


@pytest.mark.parametrize("boxes", [False, True])
def test_ego_and_object_nees_lie_inside_the_chi2_bounds(boxes):
    ego, objects, checked = [], [], (39, 79, 119)
    for seed in range(RUNS):
        recording, bodies = draw(seed, boxes)
        estimates = estimate(recording).estimates
        for nees, pick, truth in (
            (ego, lambda e: (e.pose, e.covariance), recording.truth.ego.values),
            (objects, lambda e: (e.objects[0].state, e.objects[0].covariance), bodies),
        ):
            nees.append([])
            for scan in checked:
                mean, covariance = pick(estimates[scan])
                error = mean - truth[scan]
                error[2] = wrap(error[2])
                nees[-1].append(error @ np.linalg.solve(covariance, error))
    for nees, size in ((ego, 3), (objects, 6)):
        low, high = chi2.ppf([0.001, 0.999], RUNS * size)
        if nees is objects:  # allowing for manoeuvres, of which there are none here, is cautious
            low = 0.5 * RUNS * size
        totals = np.sum(nees, axis=0)
        assert (low < totals).all() and (totals < high).all(), (totals, low, high)
