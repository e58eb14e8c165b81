"""Lets objects constrain the robot's pose while landmarks do not.

An object that is fixed or steady then joins the best hypothesis's state, as a pose and a twist with
that mode's noise. It leaves as soon as its track is in any other mode.
"""

import cmath
import math

import numpy as np
from scipy.linalg import block_diag

from ..maths.geometry import IDENTITY, Array, Pose, as_complex, as_points, between, rotation, wrap
from ..maths.motion import coast, coast_noise
from ..state import residuals
from ..state.gaussian import Gaussian
from ..state.keys import object_keys
from .detections import Measurements
from .modes import FIXED, PARKED, STEADY
from .track_table import Tracks

_MOST = 12  # objects
_SURE = {FIXED: 0.8, STEADY: 0.7}  # the mode's probability
_PROVEN = 0.5  # s since its birth
# A fixed thing keeps a little velocity, in m/s and m/s in 1 s for each metre of its box: it seems
# to
# move as the view of it changes. With none, a few cars would prove any fault of the odometry.
_CREEP, _CREEP_CHANGE = 0.03, 0.012
_TURN_ERROR, _WAY_ERROR = 0.05, 0.08  # after 1 rad and 1 m: what a wrong delay or gain would fake
_GATE = 16.0
_ANY_HEADING = 1e4  # rad²


class EgoAiding:
    def __init__(self, state: Gaussian) -> None:
        self._state = state
        self._members: dict[str, tuple[int, complex, float]] = {}  # mode, origin, and birth
        self._t, self._robot = math.nan, IDENTITY
        self.saw_fixed = self._is_coarse = False

    def __bool__(self) -> bool:
        return bool(self._members)

    def release(self, state: Gaussian | None = None) -> None:
        """Let all go, and go on in this state."""
        self._remove(list(self._members))
        self._state = state or self._state

    def update(self, tracks: Tracks, measured: Measurements, robot: Pose, t: float) -> Array | None:
        """`robot` is its pose in the tracks' frame. Returns Hᵀ S⁻¹ H by that pose, if any."""
        index, chances = tracks.by_name, _chances(tracks)
        self._remove(
            [
                name
                for name, (mode, _, born) in self._members.items()
                if name not in index
                or tracks.born[index[name]] != born
                or chances[index[name], mode] < 0.5
            ]
        )
        if not self._members:
            return None
        self._predict(tracks, t, robot)
        names = tracks.name[measured.tracks].tolist()
        rows = np.flatnonzero([name in self._members for name in names])
        if not len(rows):
            return None
        names, found = [names[row] for row in rows], measured.found.take(rows)
        origins = np.array([self._members[name][1] for name in names])
        arms = measured.arms[rows] + tracks.origin[measured.tracks[rows]] - origins

        state, count = self._state, len(rows)
        (x, y, yaw), own = state.pose, state.rows(object_keys(names))
        bodies, turn = state.mean[own].reshape(-1, 6), yaw - robot[2]
        seen = (found.places - complex(*robot[:2])) * cmath.rect(1.0, turn)
        arms = arms * np.exp(1j * bodies[:, 4])
        expected = as_complex(bodies[:, :2]) + arms - complex(x, y)
        is_headed = found.yaw_noise < np.inf
        turns = wrap(2 * (found.yaws + turn - bodies[:, 4])) / 2 * is_headed
        residual = np.column_stack([as_points(seen - expected), turns])
        by_ego, by_body = np.tile(-np.eye(3), (count, 1, 1)), np.zeros((count, 3, 6))
        by_ego[:, :2, 2], by_body[:, :2, 4] = as_points(-1j * expected), as_points(1j * arms)
        by_body[:, 0, 0] = by_body[:, 1, 1] = by_body[:, 2, 4] = 1.0
        noise = np.zeros((count, 3, 3))
        noise[:, :2, :2] = rotation(turn) @ found.noise @ rotation(-turn)
        noise[:, 2, 2] = np.where(is_headed, found.yaw_noise, _ANY_HEADING)

        jacobian = np.hstack([by_ego.reshape(-1, 3), block_diag(*by_body)])
        given = np.concatenate([state.ego.pose_rows, own])
        innovation = state.innovation(given, jacobian, residual.ravel(), noise)
        fits = np.square(innovation.whitened).reshape(-1, 3).sum(axis=1) < _GATE
        if not fits.any():
            return None
        if not fits.all():
            innovation = innovation.weakened(0 * noise, fits)
        root = residuals.inverse_factor(innovation) @ by_ego[fits].reshape(-1, 3)
        state.correct(innovation)
        self.saw_fixed |= any(self._members[name][0] == FIXED for name in names)
        return root.T @ root

    def enlist(self, tracks: Tracks, robot: Pose, t: float, is_coarse: bool) -> None:
        """Take in those that have become fit for it, as they lie relative to the robot.

        Movers only help odometry that `is_coarse`. Any other would take their turns for its bias.
        """
        is_fit = (tracks.name != "") & (tracks.seen == t) & (tracks.born <= t - _PROVEN)
        state, self._is_coarse = self._state, is_coarse
        if not self._members:
            self._t, self._robot = t, robot
        chances = _chances(tracks)
        for mode, sure in _SURE.items():
            # A point that moves says too little, since it does not show which way it heads.
            rows = (
                is_fit
                & (chances[:, mode] > sure)
                & ((tracks.has_heading & is_coarse) | (mode == FIXED))
            )
            for row in np.flatnonzero(rows).tolist():
                if (name := tracks.name[row]) in self._members or len(self._members) >= _MOST:
                    continue
                likeliest = tracks.weights[row].argmax()
                (x, y, yaw), mean = state.pose, tracks.means[row, likeliest].copy()
                turn, covariance = yaw - robot[2], tracks.covariances[row, likeliest].copy()
                if mode == FIXED:
                    covariance[[2, 3], [2, 3]] = (_CREEP * (tracks.diagonals[row] + 1)) ** 2
                vectors = mean[:4].view(complex)
                vectors[:] = (vectors - (complex(*robot[:2]), 0)) * cmath.rect(1.0, turn)
                by_ego = np.eye(6, 3) * (1, 1, 0)
                by_ego[:5, 2] = *(1j * vectors).view(float), 1.0
                mean += x, y, 0, 0, turn, 0
                axes = block_diag(rotation(turn), rotation(turn), np.eye(2))
                noise, in_world = axes @ covariance @ axes.T, np.array([True, True, False])
                state.add(object_keys([name]), mean, state.ego.rows, by_ego, noise, in_world)
                self._members[name] = mode, tracks.origin[row], tracks.born[row]

    def _predict(self, tracks: Tracks, t: float, robot: Pose) -> None:
        dt, step, self._t, self._robot = t - self._t, between(self._robot, robot), t, robot
        rows = np.array([tracks.by_name[name] for name in self._members])
        modes = np.array([mode for mode, _, _ in self._members.values()])
        own, densities = self._state.rows(object_keys(self._members)), tracks.noise[rows, :, modes]
        densities[modes == FIXED, 0] = _CREEP_CHANGE * (tracks.diagonals[rows[modes == FIXED]] + 1)
        noise = np.array(
            [coast_noise(linear, angular, dt) for linear, angular in densities.tolist()]
        )
        noise[:, [0, 1, 4], [0, 1, 4]] += dt * tracks.slide[rows][:, [0, 0, 1]]
        moved, jacobians = coast(self._state.mean[own].reshape(-1, 6), dt, tracks.rolls[rows])
        # Only the odometry's bias is being calibrated. Its other faults move all these together.
        (x, y, yaw), (swing, shift) = self._state.pose, np.zeros((2, *moved.shape))
        swing[:, :2], swing[:, 4] = as_points(1j * (as_complex(moved[:, :2]) - complex(x, y))), 1.0
        shift[:, :2] = math.cos(yaw), math.sin(yaw)
        noise = block_diag(*noise)
        if not self._is_coarse:  # or its own noise covers them
            noise += _TURN_ERROR**2 * abs(step[2]) * np.outer(swing, swing)
            noise += _WAY_ERROR**2 * abs(step[0]) * np.outer(shift, shift)
        self._state.transform(own, moved.ravel(), block_diag(*jacobians), noise)

    def _remove(self, names: list[str]) -> None:
        self._state.remove(object_keys(names))
        for name in names:
            del self._members[name]


def _chances(tracks: Tracks) -> Array:
    """The modes' probabilities, with what is parked counted as fixed."""
    chances = tracks.weights.copy()
    chances[:, FIXED] += chances[:, PARKED]
    return chances
