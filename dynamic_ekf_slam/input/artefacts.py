"""Drops the readings of a sensor that are not of the world, before any front end sees them."""

import cmath
import math
from dataclasses import replace

import numpy as np

from ..data import LaserScan
from ..estimator.drops import Drops
from ..maths.geometry import Array, Pose, as_complex
from ..step_input import OBJECT, Observation
from .blanks import FixedHeadings, Saturation
from .own_parts import OwnParts

_MOVED = 0.2  # m by which a frame's points should have shifted in all; coarse readings repeat too


class FrozenFrames:
    """Finds a reading that repeats bit for bit while the robot moves, as when a driver has hung."""

    def __init__(self) -> None:
        self._frame: object = None
        self._shift, self._back = 0j, 1 + 0j  # carry its points to where they would be by now
        self._is_frozen = False

    def follow(self, step: Pose) -> None:
        shift, back = complex(step[0], step[1]), cmath.rect(1.0, -step[2])
        self._shift, self._back = (self._shift - shift) * back, self._back * back

    def repeats(self, frame: object, points: Array, tolerance: float = _MOVED) -> bool:
        """`points` are the complex places that it has measured, in the robot's frame."""
        if frame != self._frame:
            self._frame, self._shift, self._back, self._is_frozen = frame, 0j, 1 + 0j, False
        elif not self._is_frozen:
            self._is_frozen = bool(abs(self._shift + (self._back - 1) * points).sum() > tolerance)
        return self._is_frozen


class Artefacts:
    """Of one sensor."""

    def __init__(self, drops: Drops) -> None:
        self._drops = drops
        self._frozen, self._saturation = FrozenFrames(), Saturation(drops)
        self._headings = FixedHeadings()
        self.own_parts = OwnParts()

    def follow(self, step: Pose) -> None:
        """As the wheels have it."""
        self._frozen.follow(step)
        self._saturation.driven += math.hypot(step[0], step[1])
        self._headings.turned += abs(step[2])

    def without(self, reading: Observation) -> Observation:
        if reading.laser:
            return replace(reading, laser=self._of_beams(reading.laser, reading))
        if position := reading.position:
            std = math.sqrt(position.covariance.trace())
            frame, antenna = (position.place, repr(position.yaw)), np.array([position.mount])
            if self._is_frozen(reading, frame, antenna, min(std, _MOVED)):
                return replace(reading, position=None)
            return reading
        if reading.boxes:
            self._headings.unmask(reading)
        return self._of_points(self._saturation.without_blanks(reading))

    def _of_beams(self, scan: LaserScan, reading: Observation) -> LaserScan:
        beams, (x, y, yaw) = np.flatnonzero(np.isfinite(scan.ranges)), scan.mount
        points = complex(x, y) + scan.ranges[beams] * np.exp(1j * (scan.angles[beams] + yaw))
        if not self._is_frozen(reading, scan.ranges.tobytes(), points):
            beams = beams[self.own_parts.among(points, complex(x, y), are_surfaces=True)]
        ranges = scan.ranges.copy()
        ranges[beams] = np.nan
        return replace(scan, ranges=ranges)

    def _of_points(self, scan: Observation) -> Observation:
        """An object may keep pace with the robot, so only what may be a landmark shows anything."""
        rows = list(range(len(scan.landmark_ids)))
        rows += [r for r, each in enumerate(scan.unassociated, scan.named) if each.kind != OBJECT]
        points = as_complex(scan.positions)
        points = points if len(rows) == len(points) else points[rows]
        if self._is_frozen(scan, (scan.landmark_ids, scan.positions.tobytes()), points):
            return scan.take([], ())
        is_own = self.own_parts.among(points, scan.origin)
        if not is_own.any():
            return scan
        detail = "a detection moves with the robot, so it is part of it"
        self._drops.add("own_part", detail, int(is_own.sum()))
        own = set(np.compress(is_own, rows).tolist())
        return scan.take([row for row in range(len(scan.positions)) if row not in own])

    def _is_frozen(
        self, reading: Observation, frame: object, points: Array, tolerance: float = _MOVED
    ) -> bool:
        if is_frozen := self._frozen.repeats(frame, points, tolerance):
            detail = (
                f"the frame from {reading.source or 'the sensor'} repeats while the robot moves"
            )
            self._drops.add("frozen_frame", detail)
        return is_frozen
