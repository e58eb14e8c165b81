"""Each sensor's own geometry and timing."""

from functools import partial

import numpy as np
import pytest
from helpers import numerical_jacobian
from yard import ghosts, misleading, patrol

from dynamic_ekf_slam.calibration.sensor_model import corrected, geometry_jacobian


def test_the_jacobian_is_that_of_the_model():
    points, origin, twist = np.array([4 + 1j, -2 + 3j, 0.5 - 6j]), 0.3 - 0.1j, (1.5, 0.2, 0.7)
    expected = numerical_jacobian(
        lambda values: corrected(points, origin, twist, values, 1.0).view(float), np.zeros(8)
    )
    found = geometry_jacobian(points, origin, twist).view(float).T
    assert found == pytest.approx(expected, abs=1e-6)


def near_faces(tick):
    tick.seen = tick.seen * (1 - 0.17 / abs(tick.seen))


def test_the_girth_of_trunks_is_found_and_is_no_fault():
    run = patrol(28, see=near_faces)
    assert run.slam.calibration()["sensor_range_offset"] == pytest.approx(0.17, abs=0.02)
    assert not run.warnings and not ghosts(run) and not misleading(run)


def test_a_given_offset_is_applied_without_learning():
    def error(**parameters):
        return patrol(15, see=near_faces, self_calibration=False, **parameters).errors.mean()

    assert error(sensor_range_offset=0.17) < 0.5 * error()


@pytest.mark.parametrize(
    ("name", "direction"), [("sensor_range_tilt", 1), ("sensor_bearing_stretch", 1j)]
)
def test_a_cameras_lens_is_found_and_can_be_given(name, direction):
    def see(tick):
        bearings = np.angle(tick.seen)
        tick.seen = (tick.seen * np.exp(-0.05 * direction * bearings))[abs(bearings) < 0.6]

    def error(**parameters):
        return patrol(15, 1, see=see, self_calibration=False, **parameters).errors.mean()

    run = patrol(40, 1, see=see)
    assert run.slam.calibration()[name] == pytest.approx(0.05, abs=0.02) and name in run.warnings
    assert error(sensor_noise=0.04, **{name: 0.055}) < 0.7 * error(sensor_noise=0.04)


def test_a_sweep_is_found():
    def route(t):
        return (1.0, 0.0) if t % 5 < 3 else (0.2, 1.3)

    def skew(tick):
        after, (speed, rate) = 0.12 * np.angle(tick.seen) / (2 * np.pi), route(tick.t - 0.05)
        tick.seen = (tick.seen - speed * after) * np.exp(-1j * rate * after)

    run = patrol(25, route=route, see=skew)
    assert run.slam.calibration()["sensor_sweep_time"] == pytest.approx(0.12, abs=0.03)
    assert ghosts(run) <= 1 and run.errors.max() < 0.2


def test_a_second_sensor_that_is_askew_is_named_and_can_be_given():
    def see(tick):
        tick.extra = {"source": "rear" if tick.k % 3 == 2 else "front"}
        tick.seen = tick.seen * np.exp(-0.06j * (tick.k % 3 == 2))

    run = patrol(28, see=see)
    assert not ghosts(run) and not misleading(run)
    assert any("sensor_offset_yaw of 'rear'" in line for line in run.warnings.values())
    learnt = run.slam.calibration()
    again = patrol(15, see=see, **learnt | {"self_calibration": False})
    assert "rear" in learnt["sensor_parameters"]
    assert not ghosts(again) and again.errors.max() < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_the_pose_does_not_leap_when_a_second_sensors_states_move_in_the_state(seed):
    def see(tick):
        tick.extra = {"source": "rear" if tick.k % 2 else "front"}
        tick.seen = np.append(tick.seen, tick.rng.uniform(-5, 5, (2, 2)) @ [1, 1j])

    run = patrol(6, see=see, seed=seed)
    assert (run.stds >= 0).all() and run.errors.max() < 0.15


def test_a_wrong_scale_names_both_of_its_causes():
    def move(tick):
        tick.claimed = 0.9 * tick.true[0], tick.true[1]

    line = patrol(12, move=move).warnings["odometry_distance_gain"]
    assert "wheels' radius" in line and "sensor's ranges" in line


def test_crates_whose_centroids_face_the_robot_do_not_drag_it_along():
    def see(tick):
        tick.seen = tick.seen * (1 - 0.45 * (tick.shown % 2) / abs(tick.seen))
        tick.extra = {"kinds": ["unknown"] * len(tick.seen)}

    world = np.arange(-4, 44, 2.2) + 1j * np.resize([5.0, 2.0, -5.0, -2.0], 22)
    drive = partial(patrol, 20, route=lambda t: (min(t, 1.8), 0.0))
    runs = [drive(seed, world=world, see=see) for seed in range(4)]
    blind = [drive(seed, world=world, reach=0.0) for seed in range(4)]
    error, dead_reckoning = (np.mean([r.errors.max() for r in each]) for each in (runs, blind))
    assert error < 1.3 * dead_reckoning and not any(map(misleading, runs))
