"""One object as a rigid body in a Gaussian state: its cells, and every change to its shape."""

import cmath
import math

import numpy as np

from ..config import Config
from ..data import Box, PointKey
from ..geometry import (
    Array,
    as_complex,
    as_matrix,
    as_pose,
    between,
    compose,
    pose_rotation,
    rotation,
    wrap,
)
from ..models import BODY_ORDER, INITIAL_YAW_RATE_STD
from .behaviour import Behaviour
from .gaussian import EGO, Gaussian

POSE = BODY_ORDER[:3]
_IN_WORLD = np.array([True, True, False])


class Body:
    """Three cells, (x, y), (vx, vy) and (yaw, yaw_rate), and a cell for each point in its frame.

    The frame is the detected box's. Without a box it sits at the points' centroid, and its axes
    are the ego's at first sight.
    """

    def __init__(
        self, state: Gaussian, name: str, t: float, first: Box, boxed: bool, config: Config
    ) -> None:
        """Start at `first`, a pose in the ego's frame, with an unknown velocity."""
        self._state = state
        self.name = name
        self.keys = [(name, 0), (name, 1), (name, 2)]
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

        ego = state.pose
        x, y, yaw = compose(ego, first.pose)
        jacobian, noise = np.zeros((6, 3)), np.zeros((6, 6))
        jacobian[POSE] = (1.0, 0.0, ego[1] - y), (0.0, 1.0, x - ego[0]), (0.0, 0.0, 1.0)
        if first.covariance is not None:
            turn = pose_rotation(ego[2])
            noise[POSE[:, None], POSE] = turn @ first.covariance @ turn.T
        noise[2, 2] = noise[3, 3] = config.object_initial_speed_std**2
        state.add(self.keys, np.array((x, y, 0.0, 0.0, yaw, 0.0)), EGO, jacobian, noise, _IN_WORLD)
        if boxed:
            self._gain_heading()

    def classify(self, class_id: str, config: Config) -> None:
        self.class_id, self.class_noise = class_id, config.motion_noise(class_id)
        self._config = config

    def noise(self, config: Config) -> tuple[float, float]:
        if config is not self._config:
            self.classify(self.class_id, config)
        linear, angular = self.class_noise
        return self.behaviour.noise(linear, angular if self.turns else 0.0)

    def remove(self) -> None:
        self._state.remove([*self.keys, *self.points])

    def add_points(self, keys: list[PointKey], seen: Array, noise: Array) -> None:
        """Append q = ℓ(body⁻¹ ∘ ego, z) for each new point."""
        state = self._state
        given = np.concatenate([np.arange(3), state.rows(self.keys)[POSE]])
        ego, body = state.pose, as_pose(state.mean[given[3:]])
        x, y, yaw = between(body, ego)
        back, arms = cmath.rect(1.0, -body[2]), as_complex(seen) * cmath.rect(1.0, yaw)
        points = arms + complex(x, y)
        # Transposed, with a point's two rows as one complex number: by the ego, then by the body.
        jacobian = np.array([[back], [1j * back], [0], [-back], [-1j * back], [0]]).repeat(
            len(keys), 1
        )
        jacobian[2], jacobian[5] = 1j * arms, -1j * points
        turn = rotation(yaw)
        state.add(
            keys, points.view(float), given, jacobian.view(float).T, turn @ noise @ turn.T, False
        )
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
        self.heading_known = count > 1 and spread > 6 * sum(self._state.variances[rows].tolist())
        if self.heading_known:
            self._gain_heading()

    def note_box(self, box: Box, flipped: bool) -> None:
        """Average the size, and turn the frame round once most boxes point the other way."""
        self._boxes = min(self._boxes + 1, 50)
        old = np.array(self.size)
        length, width, height = (old + (np.array(box.size) - old) / self._boxes).tolist()
        self.size = length, width, height
        self._heading_votes = min(self._heading_votes + (-1 if flipped else 1), 20)
        if self._heading_votes < -1:
            self._heading_votes = 2
            rows = self._state.rows([self.keys[2], *self.points])
            signs = np.concatenate([[1.0, 1.0], np.full(len(rows) - 2, -1.0)])
            mean = self._state.mean[rows] * signs
            mean[0] = wrap(mean[0] + math.pi)
            self._state.transform(rows, mean, np.diag(signs), 0.0)

    def _gain_heading(self) -> None:
        self.heading_known = True
        if not self.turns:
            self.turns = True
            row = self._state.rows(self.keys)[5:]
            variance = np.array([[INITIAL_YAW_RATE_STD**2]])
            self._state.transform(row, np.zeros(1), np.zeros((1, 1)), variance)

    def _reshaped(self) -> None:
        self.measure()
        if self.points and not self.boxed:
            self._recentre()

    def _recentre(self) -> None:
        """Move the frame to the points' centroid, so that pose and velocity are the centre's."""
        state, count = self._state, len(self.points)
        rows = state.rows([*self.keys, *self.points])
        mean = state.mean[rows]
        cells, turn, rate = mean.view(complex), cmath.exp(1j * mean[4]), mean[5]
        # How far each cell moves for a shift of the frame's origin.
        shifts = np.array([turn, 1j * rate * turn, 0j, *[-1.0] * count])
        centroid = cells[3:].sum() / count
        cells += shifts * centroid

        jacobian = np.eye(len(rows))
        jacobian[:, 6:] += np.hstack([as_matrix(shifts / count).reshape(-1, 2)] * count)
        jacobian[:4, 4] = (1j * centroid * shifts[:2]).view(float)
        jacobian[2:4, 5] = jacobian[:2, 4]
        state.transform(rows, mean, jacobian, 0.0)
