"""The moving objects: pairing, updating, starting and ending them, after the landmarks' update."""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...calibration.process_noise import ProcessNoises
from ...config import Config
from ...data import PointKey, TrackedObject
from ...estimator.protocol import Start
from ...maths.geometry import Array, Pose, compose, inverse, pose_rotation, transform, wrap
from ...step_input import OBJECT, CheckedBox, Motion, Observation
from ..hypothesis import Hypothesis
from ..learning import Learning
from ..state.gaussian import Gaussian
from .identification import Identification
from .local_frame import LocalFrame
from .motion_model import Ego
from .object_filter import ObjectFilter
from .side_filters import SideFilters
from .track_management import TrackManagement


@dataclass
class Tracked:
    """What became of a scan's detections. Rows are the observation's."""

    names: dict[int, str | PointKey] = field(default_factory=dict)  # of those that had none
    boxes: list[CheckedBox] = field(default_factory=list)
    standing: list[int] = field(default_factory=list)  # of unknown kind, and proved landmarks


class Tracker:
    """The first objects share the best hypothesis's state, and so constrain the robot's pose."""

    def __init__(
        self, best: Hypothesis, start: Start, learning: Learning, names: Iterator[str]
    ) -> None:
        self._best, self._learning, self._drops = best, learning, start.drops
        self._noises = ProcessNoises(start.config)
        self._main = ObjectFilter(best.state, start.drops, self._noises)
        self._sides = SideFilters(self._main, start, self._noises)
        self._management = TrackManagement(start.drops, names)
        self._identification = Identification(self._management, names)
        self._frame, self._speed = LocalFrame(learning), 0.0

    @property
    def config(self) -> Config:
        return self._noises.config

    @config.setter
    def config(self, config: Config) -> None:
        self._noises.config = config
        for each in self._filters():
            for body in each.objects.bodies.values():
                body.classify(body.class_id, self._noises)

    @property
    def size_beside_main(self) -> int:
        return sum(each.state.size for each in self._sides.filters)

    @property
    def misfit(self) -> tuple[float, int]:
        return self._main.misfit, self._main.freedom

    @property
    def rejected(self) -> list[tuple[float, ...]]:
        return [place for each in self._filters() for place in each.rejected]

    def predict(self, motion: Motion, twist: Pose, t: float, dt: float) -> None:
        """The best hypothesis has taken this `motion`."""
        self._speed = math.hypot(*twist[:2])
        self._sides.predict(motion, self._best.landmarks)
        for each in self._filters():
            each.predict(t, dt, self.config)
        self._management.drift(self._main.state.pose, motion)

    def density(self, observation: Observation, rows: list[int]) -> Array:
        """How likely each of these points is to be of no landmark: false, new, or of an object."""
        filters = self._filters()
        of_tracks = self._identification.point_densities(observation, rows, filters)[0].sum(axis=1)
        return of_tracks + self._management.density(observation, rows, self._main.state.pose)

    def update(self, observation: Observation, unknown: list[int]) -> Tracked:
        """`unknown` are the rows of unknown kind that no landmark has explained."""
        unassociated = enumerate(observation.unassociated, observation.named)
        rows = sorted([*unknown, *(row for row, each in unassociated if each.kind == OBJECT)])
        filters, tracked = self._filters(), Tracked()
        if not (
            rows
            or observation.point_keys
            or observation.boxes
            or self.has_objects
            or self._management
        ):
            self._frame.release()
            return tracked
        tracked.names = self._identification.pair_points(observation, rows, filters)
        tracked.boxes, new_boxes = self._identification.pair_boxes(observation, filters)
        known = _of_objects(observation, tracked.names, tracked.boxes)
        self._correct(known)
        if rows or new_boxes or self._management:
            self._management.weigh(known, self._filters())
            rows = [row for row in rows if row not in tracked.names]
            self._start(observation.take(rows, new_boxes), rows, tracked)
        return tracked

    def end_scan(self) -> None:
        self._sides.follow()

    def move_to(self, best: Hypothesis) -> None:
        """Another hypothesis has become the best."""
        self._management.carry(leap := compose(best.state.pose, inverse(self._best.state.pose)))
        self._frame.release(leap)
        self._main.objects.move_to(best.state)
        self._sides.carry(self._best.state.pose, best.state.pose)
        self._best = best

    @property
    def has_objects(self) -> bool:
        return bool(self._main.objects.bodies or self._sides.filters)

    @property
    def saw_static(self) -> bool:
        """Whether the last scan showed a parked object that constrains the ego."""
        return self._main.saw_static

    def read_out(self, reported: Gaussian) -> list[TrackedObject]:
        """`reported` is the main state as it is reported. The other objects go with its ego."""
        others = [o for each in self._sides.filters for o in each.objects.read_out(each.state)]
        if others and reported.pose != self._main.state.pose:
            _carry(others, compose(reported.pose, inverse(self._main.state.pose)))
        return self._main.objects.read_out(reported) + others

    def clear(self) -> None:
        self._sides.filters = []
        self._management.clear()
        self._frame.release()
        self._main.objects.clear()

    def repair(self) -> None:
        for each in self._sides.filters:
            each.state.repair()

    def _filters(self) -> list[ObjectFilter]:
        return [self._main, *self._sides.filters]

    def _correct(self, known: Observation) -> None:
        main, shares = self._main, self._sides.share_out(known)
        sensors, ego = self._learning.sensors, Ego(self._speed, self._frame.place)
        main.correct(shares[main], None if sensors is None else sensors[known.source], self.config)
        self._management.carry(self._frame.follow(self._best, known.t))
        self._sides.pass_on_correction()
        for each, share in shares.items():
            if each is not main:
                each.correct(share, None, self.config)
            each.manage(share, ego, self.config)

    def _start(self, left: Observation, rows: list[int], tracked: Tracked) -> None:
        """`left` holds these `rows`, and the boxes, that are of no known object."""
        births = self._management.initiate(left, self._best, self.config)
        tracked.standing = [rows[row] for row in births.standing]
        pasts = births.tracks
        room = self.config.max_objects - sum(len(each.objects.bodies) for each in self._filters())
        if (excess := len(pasts) - max(room, 0)) > 0:
            self._drops.add("too_many_objects", "a new object exceeds max_objects", excess)
            pasts = dict(list(pasts.items())[:-excess])
        if pasts:
            names = {row: key for row, key in births.names.items() if key[0] in pasts}
            boxes = [box for box in births.boxes if box.object_id in pasts]
            tracked.names |= {rows[row]: key for row, key in names.items()}
            tracked.boxes += boxes
            for each, share in self._sides.share_out(left.renamed(names, boxes)).items():
                each.objects.adopt(share, pasts, self.config)


def _of_objects(
    observation: Observation, names: dict[int, str | PointKey], boxes: list[CheckedBox]
) -> Observation:
    named = observation.renamed(names, boxes) if names or boxes else observation
    return named.take(list(range(len(named.landmark_ids), named.named)), boxes)


def _carry(objects: Sequence[TrackedObject], motion: Pose) -> None:
    turn, shift = cmath.rect(1.0, motion[2]), complex(*motion[:2])
    axes = np.kron(np.eye(2), pose_rotation(motion[2]))
    for each in objects:
        x, y, yaw, vx, vy, rate = each.state.tolist()
        place, velocity = shift + turn * complex(x, y), turn * complex(vx, vy)
        yaw = wrap(yaw + motion[2]) if each.heading_known else yaw
        each.state = np.array([place.real, place.imag, yaw, velocity.real, velocity.imag, rate])
        each.covariance = axes @ each.covariance @ axes.T
        each.features = transform(motion, each.features)
