"""The simulated building's vehicles."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from dynamic_ekf_slam.sim.scenes import SCENES, simulate


def gaps(vehicle, points):
    """From its box at each time, to the points in that time's row."""
    local = (points - vehicle.path[:, None]) * np.exp(-1j * vehicle.yaw[:, None])
    beyond = np.abs([local.real, local.imag]) - np.reshape(vehicle.size, (2, 1, 1)) / 2
    return np.hypot(*np.maximum(beyond, 0))


def test_they_keep_clear_of_the_walls_and_the_robot_lap_after_lap():
    build, options = SCENES["building"]
    world = build(replace(options, duration=230, step=0.3), np.random.default_rng(0))
    sides = [each for line in world.road for each in pairwise(line)]
    walls = np.concatenate([np.linspace(a, b, 2 + int(abs(b - a) / 0.2)) for a, b in sides])
    assert [each.class_id for each in world.actors] == ["person"] * 4 + ["cart", "forklift"]
    for vehicle in world.actors[4:]:
        assert gaps(vehicle, walls[None]).min() > 0.4
        assert gaps(vehicle, world.path[:, None]).min() > 1.5


def test_the_beams_end_on_the_forklift_where_the_truth_has_it():
    recording = simulate("building", duration=1, dropout=0.0)
    scan, objects = recording.laser_scans[0], recording.truth.objects
    rear = objects["forklift"].values[0, 0] - 0.9 - scan.mount[0]
    assert scan.ranges[abs(scan.angles) < 0.05] == pytest.approx(rear, abs=0.05)
