"""One object as a rigid body in a Gaussian state: its cells, and every change to its shape."""

import cmath
import math

import numpy as np

from ..config import Config
from ..data import Box, PointKey
from ..maths.geometry import (
    Array,
    as_matrix,
    as_points,
    wrap,
)
from ..maths.motion import BODY_POSE, BODY_TWIST, INITIAL_YAW_RATE_STD, propagate
from .behaviour import Behaviour
from .gaussian import Gaussian
from .measurements import add_points
from .variable import Variable

_CLEAR_SPREAD = 6.0  # × the points' own variance; less than that fixes no heading
_SIZE_MEMORY = 50  # boxes; the size still follows a detector that sees ever more of the object
_HEADING_MEMORY = 20  # boxes, so that a wrong start is outvoted within seconds
_FLIP_MARGIN = 2  # boxes; one flipped box is usual


class Body:
    """A variable (x, y, vx, vy, yaw, yaw_rate), and a cell for each point in its frame.

    The frame is the detected box's. Without a box it sits at the points' centroid, and its axes
    are the ego's at first sight.
    """

    def __init__(
        self, state: Gaussian, name: str, t: float, first: Box, boxed: bool, config: Config
    ) -> None:
        """Start at `first`, a pose in the ego's frame, with an unknown velocity."""
        self._state = state
        self.name = name
        self.variable = Variable(6, in_world=(True, True, False), pose_at=BODY_POSE.tolist())
        self.points: dict[PointKey, None] = {}
        self.classify("", config)
        self.boxed = boxed
        self.heading_known = self.turns = False
        self.size = first.size
        self.last_seen = t
        self.misses = 0
        self.behaviour = Behaviour()
        self._boxes = 1
        self._heading_votes = 1

        mean, by_ego, noise = np.zeros(6), np.zeros((6, 3)), np.zeros((6, 6))
        mean[BODY_POSE], by_ego[BODY_POSE], by_box = propagate(
            np.array(state.pose), np.array(first.pose)
        )
        if first.covariance is not None:
            noise[BODY_POSE[:, None], BODY_POSE] = by_box @ first.covariance @ by_box.T
        noise[BODY_TWIST[:2], BODY_TWIST[:2]] = config.object_initial_speed_std**2
        state.attach(self.variable, mean, state.ego.rows, by_ego, noise)
        if boxed:
            self._gain_heading()

    @property
    def twist_rows(self) -> Array:
        return self.variable.rows.start + BODY_TWIST

    def classify(self, class_id: str, config: Config) -> None:
        self.class_id, self.class_noise = class_id, config.motion_noise(class_id)
        self._config = config

    def noise(self, config: Config) -> tuple[float, float]:
        if config is not self._config:
            self.classify(self.class_id, config)
        linear, angular = self.class_noise
        return self.behaviour.noise(linear, angular if self.turns else 0.0)

    def remove(self) -> None:
        self._state.detach(self.variable)
        self._state.remove(self.points)

    def add_points(self, keys: list[PointKey], seen: Array, noise: Array) -> None:
        add_points(self._state, keys, seen, noise, self.variable)
        self.points.update(dict.fromkeys(keys))
        self._reshaped()

    def remove_points(self, keys: list[PointKey]) -> None:
        self._state.remove(keys)
        for key in keys:
            del self.points[key]
        self._reshaped()

    def measure(self) -> None:
        """Take the size from the points, and see whether their spread shows a heading."""
        if self.boxed or not self.points:
            return
        rows = self._state.rows(self.points)
        values = self._state.mean[rows].tolist()
        xs, ys, count = values[::2], values[1::2], len(self.points)
        self.size = max(xs) - min(xs), max(ys) - min(ys), 0.0
        spread = math.hypot(*values) ** 2 - (sum(xs) ** 2 + sum(ys) ** 2) / count
        self.heading_known = count > 1 and spread > _CLEAR_SPREAD * sum(
            self._state.variances[rows].tolist()
        )
        if self.heading_known:
            self._gain_heading()

    def note_box(self, box: Box, flipped: bool) -> None:
        """Average the size, and turn the frame round once most boxes point the other way."""
        self._boxes = min(self._boxes + 1, _SIZE_MEMORY)
        old = np.array(self.size)
        length, width, height = (old + (np.array(box.size) - old) / self._boxes).tolist()
        self.size = length, width, height
        self._heading_votes = min(self._heading_votes + (-1 if flipped else 1), _HEADING_MEMORY)
        if self._heading_votes <= -_FLIP_MARGIN:
            self._heading_votes = _FLIP_MARGIN
            rows = np.concatenate([self.variable.pose_rows[2:], self._state.rows(self.points)])
            signs = np.concatenate([[1.0], np.full(len(rows) - 1, -1.0)])
            mean = self._state.mean[rows] * signs
            mean[0] = wrap(mean[0] + math.pi)
            self._state.transform(rows, mean, np.diag(signs), 0.0)

    def _gain_heading(self) -> None:
        self.heading_known = True
        if not self.turns:
            self.turns = True
            row = self.twist_rows[2:]
            variance = np.array([[INITIAL_YAW_RATE_STD**2]])
            self._state.transform(row, np.zeros(1), np.zeros((1, 1)), variance)

    def _reshaped(self) -> None:
        self.measure()
        if self.points and not self.boxed:
            self._recentre()

    def _recentre(self) -> None:
        """Move the frame to the points' centroid, so that pose and velocity are the centre's."""
        state, count = self._state, len(self.points)
        rows = state.rows([*self.variable.keys, *self.points])
        mean = state.mean[rows]
        yaw, rate, first_point = BODY_POSE[2], BODY_TWIST[2], self.variable.size
        cells, turn = mean.view(complex), cmath.exp(1j * mean[yaw])
        # How far each cell moves for a shift of the frame's origin.
        shifts = np.array([turn, 1j * mean[rate] * turn, 0j, *[-1.0] * count])
        centroid = cells[first_point // 2 :].sum() / count
        cells += shifts * centroid

        jacobian = np.eye(len(rows))
        jacobian[:, first_point:] += np.hstack([as_matrix(shifts / count).reshape(-1, 2)] * count)
        position, velocity = BODY_POSE[:2], BODY_TWIST[:2]
        swing = as_points(1j * centroid * shifts[:2])
        jacobian[position, yaw], jacobian[velocity, yaw] = swing
        jacobian[velocity, rate] = swing[0]
        state.transform(rows, mean, jacobian, 0.0)
