"""How one hypothesis expects a sensor to see its landmarks.

In the world's axes, a detection z of the landmark l from the pose (p, R) obeys

    R (z + C δ) = l − p + noise

where δ is the sensor's calibration state, less what the pipeline has corrected for, and C is
`geometry_jacobian`.
"""

import cmath
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ...calibration.sensor_model import geometry_jacobian
from ...maths.geometry import Array, rotation
from ...maths.linalg import diagonal_blocks
from ...state.gaussian import Gaussian
from .sightings import Sightings

_SECOND_ORDER = 0.005  # of a prediction's variance: what linearising a turn leaves out


class Projection(NamedTuple):
    """The expected R z, its covariance H P Hᵀ, H P, and H by the robot's pose."""

    places: Array
    covariance: Array
    cross: Array
    by_pose: Array


class ObservationModel:
    """Valid until the state changes. `sensor_rows` are those of the sensor's states, if any."""

    def __init__(self, state: Gaussian, sensor_rows: Array | None, scan: Sightings) -> None:
        self._state, self._scan = state, scan
        x, y, self._yaw = state.pose
        self.here, self.turn = complex(x, y), cmath.rect(1.0, self._yaw)
        self._rows, self._errors = state.ego.pose_rows, None
        if sensor_rows is not None:
            self._rows = np.concatenate([self._rows, sensor_rows])
            self._errors = state.mean[sensor_rows] - scan.sensor.errors

    def turned(self, noise: Array) -> Array:
        """Covariances (k, 2, 2) from the robot's axes into the world's."""
        turn = rotation(self._yaw)
        return turn @ noise.dot(turn.T)

    def project(self, keys: Sequence[Hashable]) -> Projection:
        cells = self._state.cells_of(keys)
        arms = self._state.points(cells) - self.here
        jacobian, shifts = self._linearised(arms)
        covariance, cross = self._state.project(self._rows, jacobian, cells)
        blocks = diagonal_blocks(covariance)
        second_order = _SECOND_ORDER * (blocks[:, 0, 0] + blocks[:, 1, 1])
        blocks[:, 0, 0] += second_order
        blocks[:, 1, 1] += second_order
        return Projection(arms - shifts, covariance, cross, jacobian[:, :3])

    def augment(self, keys: Sequence[Hashable], points: Array, noise: Array) -> None:
        """Add landmarks at these detections to the state."""
        arms = self.turn * points
        jacobian, shifts = self._linearised(arms)
        places = (self.here + arms + shifts).view(float)
        self._state.add(keys, places, self._rows, -jacobian, self.turned(noise), in_world=True)

    def _linearised(self, arms: Array) -> tuple[Array, Array | float]:
        """H (2k, rows) of points at these offsets from the robot, and R C δ."""
        jacobian, shifts = np.empty((len(self._rows), len(arms)), dtype=complex), 0.0
        jacobian[0], jacobian[1], jacobian[2] = -1.0, -1j, -1j * arms
        if self._errors is not None:
            scan = self._scan
            own = geometry_jacobian(arms / self.turn, scan.observation.origin, scan.twist)
            np.multiply(own, -self.turn, out=jacobian[3:])
            shifts = -self._errors.dot(jacobian[3:])
        return jacobian.view(float).T, shifts
