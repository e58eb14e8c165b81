"""One object as a rigid body in a Gaussian state: its cells, and every change to its shape."""

import cmath
import math
from dataclasses import replace

import numpy as np

from ...association.outline import Outline
from ...calibration.kinds import VEHICLE, kind_of, kind_sized
from ...calibration.process_noise import ProcessNoises
from ...data import PointKey
from ...maths.geometry import (
    Array,
    as_complex,
    as_matrix,
    as_points,
    as_pose,
    wrap,
)
from ...maths.motion import (
    BODY_POSE,
    BODY_TWIST,
    propagate,
)
from ...maths.sensing import holder_terms
from ...step_input import CheckedBox
from ..state.gaussian import Gaussian
from ..state.measurements import add_points
from ..state.variable import Variable
from .motion_model import MotionModel

MOST_JOINT_POINTS = 16
_CLEAR_SPREAD = 6.0  # × the points' own variance; less than that fixes no heading
_SIZE_MEMORY = 50  # boxes; the size still follows a detector that sees ever more of the object
_HEADING_MEMORY = 20  # boxes, so that a wrong start is outvoted within seconds
_HEADLESS = 5  # boxes running without a heading, after which the body has none
_SQUARE = 0.3  # of a box's length; sides that differ by less may swap unnoticed
_FLIP_MARGIN = 2  # boxes; one flipped box is usual


class Body:
    """A variable (x, y, vx, vy, yaw, yaw_rate), and a cell for each point in its frame.

    The frame is the detected box's. Without a box it sits at the points' centroid, and its axes
    are the ego's at first sight. Points beyond those that fix its motion well only ride along:
    they are averaged in its frame, outside the state.
    """

    def __init__(
        self,
        state: Gaussian,
        name: str,
        t: float,
        first: CheckedBox,
        boxed: bool,
        noises: ProcessNoises,
    ) -> None:
        """Start at `first`, a pose in the ego's frame, with an unknown velocity."""
        self.state = state
        self.name = name
        self.variable = Variable(6, in_world=(True, True, False), pose_at=BODY_POSE.tolist())
        self.points: dict[PointKey, None] = {}
        self.riders: dict[PointKey, tuple[complex, int]] = {}  # mean place, and count of sightings
        self.size = first.size
        self.boxed = boxed
        self.motion = MotionModel(state, self.variable)
        self.classify(first.class_id, noises)
        self.heading_known = False
        self.last_seen = t
        self.misses = 0
        self.existence: float | None = None  # log-odds that it is real, if it came without an id
        self.source = ""
        self.boxes = self._heading_votes = 1
        self.is_fresh = True  # seen once, so that nothing is known of its velocity
        self._headless_boxes = 0

        mean, by_ego, noise = np.zeros(6), np.zeros((6, 3)), np.zeros((6, 6))
        mean[BODY_POSE], by_ego[BODY_POSE], by_box = propagate(
            np.array(state.pose), np.array(first.pose)
        )
        noise[BODY_POSE[:, None], BODY_POSE] = by_box @ first.covariance @ by_box.T
        noise[BODY_TWIST[:2], BODY_TWIST[:2]] = noises.config.object_initial_speed_std**2
        state.attach(self.variable, mean, state.ego.rows, by_ego, noise)
        if boxed and first.oriented:
            self._gain_heading()

    @property
    def yaw(self) -> float:
        return self.state.mean.item(self.variable.pose_at[2]) if self.heading_known else math.nan

    @property
    def score(self) -> float:
        return 1.0 if self.existence is None else 1 / (1 + math.exp(-self.existence))

    @property
    def outline(self) -> Outline:
        return Outline(self.size, self.yaw, self.class_id, self.motion.kind is VEHICLE)

    def classify(self, class_id: str, noises: ProcessNoises) -> None:
        self.class_id = class_id
        self.motion.kind = kind_of(class_id, self.size if self.boxed else (0.0, 0.0, 0.0))
        self.motion.process_noise = noises.of(class_id, self.motion.kind)

    def remove(self) -> None:
        self.state.detach(self.variable)
        self.state.remove(self.points)

    def add_points(
        self, keys: list[PointKey], seen: Array, noise: Array, idle: list[PointKey]
    ) -> None:
        """Take sightings of points that are not in the state. The `idle` ones may make way."""
        state, room = self.state, MOST_JOINT_POINTS - len(self.points)
        if len(keys) > room and 3 * len(idle) >= MOST_JOINT_POINTS:
            places = state.points(np.array([state.cells[key] for key in idle])).tolist()
            self.riders.update((key, (place, 1)) for key, place in zip(idle, places, strict=True))
            self._release(idle)
            room += len(idle)
        # The newest will stay in view longest.
        order = sorted(range(len(keys)), key=lambda row: self.riders.get(keys[row], (0, 0))[1])
        joining, riding = sorted(order[:room]), order[room:]
        if riding:
            turn, offset = holder_terms(state.pose, as_pose(state.mean[self.variable.pose_rows]))[
                :2
            ]
            for row, place in zip(
                riding, (as_complex(seen[riding]) * turn - offset).tolist(), strict=True
            ):
                mean, count = self.riders.get(keys[row], (0j, 0))
                self.riders[keys[row]] = mean + (place - mean) / (count + 1), count + 1
        if joining:
            keys = [keys[row] for row in joining]
            add_points(state, keys, seen[joining], noise[joining], self.variable)
            for key in keys:
                self.points[key] = None
                self.riders.pop(key, None)
            self._reshaped()

    def remove_points(self, keys: list[PointKey]) -> None:
        if joint := [key for key in keys if self.riders.pop(key, None) is None]:
            self._release(joint)
            self._reshaped()

    def rider_places(self) -> Array:
        """In the body's frame, as complex numbers."""
        return np.array([place for place, _ in self.riders.values()], dtype=complex)

    def _release(self, keys: list[PointKey]) -> None:
        self.state.remove(keys)
        for key in keys:
            del self.points[key]

    def measure(self) -> None:
        """Take the size from the points, and see whether their spread shows a heading."""
        if self.boxed or not self.points:
            return
        rows = self.state.rows(self.points)
        values = self.state.mean[rows].tolist()
        xs, ys, count = values[::2], values[1::2], len(self.points)
        every = np.append(self.rider_places(), np.array(values).view(complex))
        self.size = float(np.ptp(every.real)), float(np.ptp(every.imag)), 0.0
        spread = math.hypot(*values) ** 2 - (sum(xs) ** 2 + sum(ys) ** 2) / count
        self.heading_known = count > 1 and spread > _CLEAR_SPREAD * sum(
            self.state.variances[rows].tolist()
        )
        if self.heading_known:
            self._gain_heading()

    def aligned(self, box: CheckedBox) -> tuple[CheckedBox, int]:
        """The box turned by quarter turns to lie as the body does, and how many that took.

        Detectors flip boxes, and one that fits them to a cluster also swaps their sides.
        """
        if not box.oriented:
            return box, 0
        x, y, yaw = box.pose
        off = wrap(self.state.pose[2] + yaw - self.state.mean.item(self.variable.pose_at[2]))
        (length, width, height), quarters = box.size, round(off / (math.pi / 2))
        own = self.size[0] - self.size[1]
        may_swap = own * (length - width) < 0 or abs(length - width) < _SQUARE * max(length, width)
        if (
            quarters % 2
            and may_swap
            and self.heading_known
            and self.motion.kind.rolls | (length != width)
        ):
            length, width = width, length
        else:
            quarters = 2 * round(off / math.pi)
        if not quarters:
            return box, 0
        return replace(
            box, pose=(x, y, yaw - quarters * math.pi / 2), size=(length, width, height)
        ), quarters % 4

    def note_box(self, box: CheckedBox, quarters: int) -> None:
        """Average the size, and turn the frame round once most boxes point the other way."""
        self.is_fresh = False
        self._headless_boxes = 0 if box.oriented else self._headless_boxes + 1
        if box.oriented:
            self._gain_heading()
        elif self.heading_known and self._headless_boxes >= _HEADLESS:
            self.heading_known = False
            self.motion.allow_turning(False)
        self.boxes = min(self.boxes + 1, _SIZE_MEMORY)
        old = np.array(self.size)
        length, width, height = (old + (np.array(box.size) - old) / self.boxes).tolist()
        self.size = length, width, height
        self._heading_votes = min(
            self._heading_votes + (-1 if quarters == 2 else 1), _HEADING_MEMORY
        )
        if self._heading_votes <= -_FLIP_MARGIN:
            self._heading_votes = _FLIP_MARGIN
            rows = np.concatenate([self.variable.pose_rows[2:], self.state.rows(self.points)])
            signs = np.concatenate([[1.0], np.full(len(rows) - 1, -1.0)])
            mean = self.state.mean[rows] * signs
            mean[0] = wrap(mean[0] + math.pi)
            self.riders = {key: (-place, n) for key, (place, n) in self.riders.items()}
            self.state.transform(rows, mean, np.diag(signs), 0.0)

    def _gain_heading(self) -> None:
        self.heading_known = True
        self.motion.allow_turning(True)

    def _reshaped(self) -> None:
        self.measure()
        if self.points and not self.boxed:
            self._recentre()

    def _recentre(self) -> None:
        """Move the frame to the points' centroid, so that pose and velocity are the centre's."""
        state, count = self.state, len(self.points)
        rows = state.rows([*self.variable.keys, *self.points])
        mean = state.mean[rows]
        yaw, rate, first_point = BODY_POSE[2], BODY_TWIST[2], self.variable.size
        cells, turn = mean.view(complex), cmath.exp(1j * mean[yaw])
        # How far each cell moves for a shift of the frame's origin.
        shifts = np.array([turn, 1j * mean[rate] * turn, 0j, *[-1.0] * count])
        total = count + len(self.riders)
        centroid = complex(cells[first_point // 2 :].sum() + self.rider_places().sum()) / total
        self.riders = {key: (place - centroid, n) for key, (place, n) in self.riders.items()}
        cells += shifts * centroid

        jacobian = np.eye(len(rows))
        jacobian[:, first_point:] += np.hstack([as_matrix(shifts / total).reshape(-1, 2)] * count)
        position, velocity = BODY_POSE[:2], BODY_TWIST[:2]
        swing = as_points(1j * centroid * shifts[:2])
        jacobian[position, yaw], jacobian[velocity, yaw] = swing
        jacobian[velocity, rate] = swing[0]
        state.transform(rows, mean, jacobian, 0.0)


def lengthwise(box: CheckedBox) -> CheckedBox:
    """A box far wider than long, and of a vehicle's size, has had its sides swapped."""
    (x, y, yaw), (length, width, height) = box.pose, box.size
    if box.oriented and kind_sized(width) is VEHICLE and length < (1 - _SQUARE) * width:
        return replace(box, pose=(x, y, yaw + math.pi / 2), size=(width, length, height))
    return box
