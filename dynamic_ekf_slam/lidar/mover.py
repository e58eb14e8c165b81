"""One thing that may move, as a box that is followed from scan to scan.

A small thing is where its segments' centroid is. A larger one is measured by the edges of its box
that face the lidar or show in silhouette, since only those stay put on it as the view changes.
Vectors are complex numbers, in the frame of the laser odometry.
"""

import cmath
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ..maths.geometry import Array
from .free_space import View, evidence

SMALL = 0.7
"""m; no segment of a person is wider."""

_FLAT = 0.48, 0.95  # m, and the length of its mean normal: a face that no person has
_LONG = 4.0  # m
_ACCELERATION = 1.6  # m/s in 1 s
_FIRST_SPEED = 1.3, 5.0  # m/s that a new small thing may have, and a larger one
_CENTROID, _FACE, _SILHOUETTE = 0.09, 0.03, 0.08  # m of noise
_ON_EDGE, _NEAR_EDGE, _FACE_WIDTH = 0.1, 0.3, 0.25  # m
_SHRINKS = 0.15  # of what is not seen of a box, each second
_TRAIL, _TRAIL_SPACING = 3.0, 0.1  # s
_LATELY = 6  # moments of the trail
_SLOWEST, _MOVED, _SET_OFF = 0.15, 0.15, 0.4  # m/s; m in a trail to count, and to be confirmed
_TILT, _ROCKING = 0.15, 1.0  # m more for each metre of range while the robot moves; and s it lasts
_UNNOTICED = 1.0, 3.0  # s for which a small thing may have moved before, and a larger one
_ON_BOARD = 0.45  # m; what starts nearer may be a part of the robot that is not yet known as one
_VACATED = 0.3  # m that it must have gone, for a place to be empty
_RATE, _PROVEN, _REFUTED = 10.0, 4.5, -2.5  # scores: for each second of evidence, and the bounds
_LONGEST_LOOK = 0.25  # s of evidence that one scan can be worth
_IDLE, _MISSED, _JERKY = 0.25, 0.7, 0.15  # against one that stands, is not seen, or has a χ² more
_IN_CLUTTER = 0.4  # of the evidence is lost
_SLIDING = 0.75  # of it, for a lone side

_PAUSE = 2.0, 20.0  # s for each square metre of the way that it is known to have gone, and at most
_SHORTEST_PAUSE = 0.5  # s
_REPORTED = 2.5  # m and s of motion that a detector's word is worth
_COAST = 0.35, 1.5  # s unseen, until it is confirmed and then


class Sighting(NamedTuple):
    """The points that a scan has of a mover."""

    points: Array
    normals: Array
    labels: Array  # of their segments
    is_cut: Array
    is_filled: Array  # beams have passed through there
    is_still: Array  # beams have long ended there
    clutter: float  # the share of them that have flickering things close by


class Footprint(NamedTuple):
    centre: complex
    axis: complex
    half: complex  # of its length and its width

    def offsets(self, points: Array) -> Array:
        return (points - self.centre) * self.axis.conjugate()

    def holds(self, points: Array) -> Array:
        offsets = self.offsets(points)
        return (abs(offsets.real) < self.half.real) & (abs(offsets.imag) < self.half.imag)

    @staticmethod
    def around(points: Array, axis: complex, margin: float) -> "Footprint":
        own = points * axis.conjugate()
        low = complex(own.real.min(), own.imag.min())
        high = complex(own.real.max(), own.imag.max())
        return Footprint(axis * (low + high) / 2, axis, (high - low) / 2 + margin * (1 + 1j))


class _Axis:
    """A constant-velocity Kalman filter along one side of the box, and that side's two edges."""

    def __init__(self, speed: float) -> None:
        self.pp, self.pv, self.vv = _CENTROID**2, 0.0, speed**2
        self.half = 0.0
        self.is_known = [False, False]  # whether each edge has been seen, since it was last moved
        self.noise = math.inf  # of the last measurement

    def predict(self, dt: float) -> None:
        push = _ACCELERATION**2 * dt
        self.pp += dt * (2 * self.pv + dt * (self.vv + push / 3))
        self.pv += dt * (self.vv + push / 2)
        self.vv += push

    def update(self, residual: float, noise: float) -> tuple[float, float]:
        """Returns the changes of the place and the velocity."""
        spread, self.noise = self.pp + noise**2, noise
        gain, rate = self.pp / spread, self.pv / spread
        self.pp, self.pv, self.vv = (
            (1 - gain) * self.pp,
            (1 - gain) * self.pv,
            self.vv - rate * self.pv,
        )
        return gain * residual, rate * residual


class _Moment(NamedTuple):
    t: float
    way: complex
    points: Array


class Mover:
    def __init__(self, number: int, view: View, sighting: Sighting, speed: float) -> None:
        """`speed` is the robot's, and that of the traffic about it."""
        self.number, self.born = number, view.t
        self.t = self.seen = self.moved = view.t
        self._bulk = 2.0 if _is_bulky(sighting) else -1.0  # votes for its being rigid
        self._axes = [_Axis(_FIRST_SPEED[self.is_rigid] + speed) for _ in range(2)]
        self.centre, self.velocity, self.axis = complex(sighting.points.mean()), 0j, 1 + 0j
        self.measured = self.centre
        """The centre, as the last scan alone has it."""
        self.shift = 0j
        """Of the centre on the thing, since that was last reported."""
        self.quarters = 0
        """The turns from the box's axis to the way that it last travelled."""
        self.score, self.is_confirmed = 0.0, False
        self._proven_way = self._proven_time = self._misfit = 0.0
        self._way, self._trail = 0j, deque[_Moment]()
        self._measure(view.sensor, sighting, 0.0, is_first=True)
        self._first = self.outline = sighting.points
        """Its last points, carried along."""
        self._trail.append(_Moment(view.t, 0j, sighting.points))

    @property
    def is_rigid(self) -> bool:
        return self._bulk > 0

    def has_ended(self, t: float) -> bool:
        """It is refuted, has not been seen for too long, or has come to rest."""
        earned = min(_PAUSE[0] * self._proven_way**2, self._proven_time**2, _PAUSE[1])
        pause = _SHORTEST_PAUSE + earned if self.is_confirmed else _TRAIL
        return self.score < _REFUTED or t > min(
            self.seen + _COAST[self.is_confirmed], self.moved + pause
        )

    @property
    def is_moving(self) -> bool:
        """Likely enough to have no say, and to be left out of the map."""
        return self.is_confirmed or self.score > 0

    @property
    def box(self) -> Footprint:
        return Footprint(self.centre, self.axis, complex(self._axes[0].half, self._axes[1].half))

    @property
    def stds(self) -> complex:
        """Of the predicted centre, along the box's two axes."""
        return complex(*(math.sqrt(each.pp) for each in self._axes))

    @property
    def noises(self) -> tuple[float, float]:
        """Of `measured`, likewise. Infinite where no edge was seen."""
        return self._axes[0].noise, self._axes[1].noise

    def predict(self, t: float) -> None:
        dt, self.t = t - self.t, t
        self.centre, self._way = self.centre + dt * self.velocity, self._way + dt * self.velocity
        self.outline = self.outline + dt * self.velocity
        for each in self._axes:
            each.predict(dt)

    def update(self, view: View, sighting: Sighting, is_pose_sure: bool) -> None:
        dt, self.seen, was_rigid = view.t - self.seen, view.t, self.is_rigid
        if _is_bulky(sighting):
            self._bulk = min(self._bulk + 1, 6.0)
        elif not sighting.is_cut.any():
            self._bulk = max(self._bulk - 0.5, -3.0)
        if self.is_rigid and not was_rigid:
            for each in self._axes:
                each.vv += _FIRST_SPEED[0] ** 2
        self._measure(view.sensor, sighting, dt, is_first=self.is_rigid != was_rigid)
        self.outline = sighting.points
        self._weigh(view, sighting, min(dt, _LONGEST_LOOK) * is_pose_sure)
        if abs(self.velocity) > 2 * _SLOWEST or not self.is_confirmed:
            self.quarters = round(cmath.phase(self.velocity / self.axis) / (math.pi / 2))
        if view.t >= self._trail[-1].t + _TRAIL_SPACING:
            self._trail.append(_Moment(view.t, self._way, sighting.points))
        while self._trail[0].t < view.t - _TRAIL:
            self._trail.popleft()

    def note_missed(self, dt: float) -> None:
        self.score -= _RATE * min(dt, _LONGEST_LOOK) * _MISSED * (not self.is_confirmed)

    def confirm(self, t: float) -> None:
        """A detector has reported it."""
        self.is_confirmed, self.moved, self.score = True, t, max(self.score, _PROVEN)
        self._proven_way = max(self._proven_way, _REPORTED)
        self._proven_time = max(self._proven_time, _REPORTED)

    def footprints(self) -> list[Footprint]:
        """Where it has been, and where it presumably was before it was noticed."""
        speed = abs(self.velocity)
        back = -self.velocity / (speed + 1e-9) * (_UNNOTICED[self.is_rigid] * speed + _VACATED)
        axis = self.axis if self.is_rigid or not back else back / abs(back)
        seen = np.append(self._first, self.outline if self.is_rigid else [])
        first = Footprint.around(np.append(seen, self._first + back), axis, 0.2)
        return [first, *(Footprint.around(each.points, axis, 0.1) for each in self._trail)]

    def _measure(self, sensor: complex, sighting: Sighting, dt: float, is_first: bool) -> None:
        """A first measurement only says where the box lies."""
        if self.is_rigid:
            self._turn(sighting.normals, 1.0 if is_first else 0.5)
            offsets = self.box.offsets(np.append(sighting.points, sensor))
            is_cut, x, y = sighting.is_cut, offsets.real, offsets.imag
            found = [
                self._edges(self._axes[0], x, y, is_cut, dt, is_first),
                self._edges(self._axes[1], y, x, is_cut, dt, is_first),
            ]
        else:
            off = (_centroid(sighting) - self.centre) * self.axis.conjugate()
            found = [
                (0.0, _CENTROID, each) if is_first else (each, _CENTROID, 0.0)
                for each in (off.real, off.imag)
            ]
            self._axes[0].half = self._axes[1].half = 0.0
        self._misfit = 0.0
        for own, unit, (residual, noise, shift) in zip(self._axes, (1, 1j), found, strict=True):
            own.noise, along = noise, unit * self.axis
            self._misfit += residual**2 / (own.pp + noise**2)
            step, change = own.update(residual, noise) if noise < math.inf and dt else (0.0, 0.0)
            self.measured = (self.centre if unit == 1 else self.measured) + (
                residual + shift
            ) * along
            self.centre, self._way = self.centre + (step + shift) * along, self._way + step * along
            self.velocity, self.shift = self.velocity + change * along, self.shift + shift * along

    def _turn(self, normals: Array, gain: float) -> None:
        """To its faces, or else to its travel. Either is known only to a quarter turn."""
        fourfold = complex((normals**4).sum())
        if abs(fourfold) < max(2.5, 0.3 * len(normals)):
            fourfold, gain = self.velocity**4, gain * min(abs(self.velocity), 1.0) / 2
        self.axis *= cmath.rect(1.0, gain * cmath.phase(fourfold * self.axis.conjugate() ** 4) / 4)

    def _edges(
        self, own: _Axis, along: Array, across: Array, is_cut: Array, dt: float, is_first: bool
    ) -> tuple[float, float, float]:
        """Resizes one side. Returns the residual of the motion, its noise, and the centre's shift.

        `along` and `across` are the points' offsets, and last the sensor's.
        """
        sensor, along, across = along[-1], along[:-1], across[:-1]
        seen, noises = [], []
        for sign in (-1, 1):
            outward = sign * along
            edge = float(outward.max())
            on, noise = outward > edge - _ON_EDGE, math.inf
            if sign * sensor > edge and on.sum() > 2 and np.ptp(across[on]) > _FACE_WIDTH:
                edge, noise = float(outward[on].mean()), _FACE
            elif sign * sensor > outward.min() and not is_cut[outward > edge - _NEAR_EDGE].any():
                noise = _SILHOUETTE
            seen.append(edge)
            noises.append(noise)
        known = [i for i in (0, 1) if own.is_known[i] and noises[i] < math.inf and not is_first]
        # If the two disagree, something has hidden one of them.
        residual, noise = min(
            (((2 * i - 1) * (seen[i] - own.half), noises[i]) for i in known),
            key=lambda each: abs(each[0]),
            default=(0.0, math.inf),
        )
        edges = []
        for i, sign in enumerate((-1, 1)):
            excess = seen[i] - sign * residual - own.half
            if i in known:
                excess *= 0.3
            elif noises[i] == math.inf and excess < 0 and not is_first:
                excess *= _SHRINKS * dt
            edges.append(own.half + excess)
            own.is_known[i] = noises[i] < math.inf
        own.half = max(0.5 * (edges[0] + edges[1]), 0.0)
        return residual, noise, 0.5 * (edges[1] - edges[0])

    def _weigh(self, view: View, sighting: Sighting, dt: float) -> None:
        """A thing moves if it travels, and fills free space or leaves its own place empty."""
        ways = [abs(self._way - each.way) for each in self._trail]
        way, lately, speed = max(ways), max(ways[-_LATELY:]), abs(self.velocity)
        support = -_IDLE * (not self.is_confirmed and view.t > self.born + 3 * _TRAIL_SPACING)
        if lately > _MOVED and speed > _SLOWEST:
            # A side that slides along itself says nothing.
            telling = abs((sighting.normals * self.velocity.conjugate()).imag) < 0.85 * speed
            telling &= (sighting.normals != 0) | (not self.is_rigid)
            count, still = np.count_nonzero(telling), np.count_nonzero(sighting.is_still & telling)
            if way > _VACATED and still > 0.5 * count + self.is_rigid:
                support = -2.0 if speed > 2 * _SLOWEST else support
            else:
                is_filled = np.count_nonzero(sighting.is_filled) >= max(
                    0.4 * count, 1 + self.is_rigid
                )
                # Somebody may have followed it into its last place.
                support = float(is_filled) + max(self._has_left(view), -2.0 + is_filled)
                # A table's edge seems to slide along itself, as the scan's plane rocks.
                is_edge = self.is_rigid and count < 2
                doubt = max(_IN_CLUTTER * sighting.clutter, _SLIDING * is_edge * view.unrest)
                support *= 1 - doubt * (support > 0)
            if support > 0:
                self._proven_time += dt * min(support, 1.0)
                self.moved, self._proven_way = view.t, max(self._proven_way, abs(self._way))
        support -= _JERKY * min(max(self._misfit - 3, 0.0), 10.0) * (not self.is_confirmed)
        self.score = min(self.score + _RATE * dt * support, 2 * _PROVEN)
        # As the robot rocks, the scan's plane slides over far table tops.
        tilt = _TILT * view.unrest / (1 + (view.t - self.born) / _ROCKING)
        reach = abs(sighting.points[0] - view.sensor)
        has_set_off = abs(self._way) > _SET_OFF + tilt * reach
        self.is_confirmed |= bool(self.score > _PROVEN and has_set_off and reach > _ON_BOARD)

    def _has_left(self, view: View) -> float:
        """1 if its last place is seen to be empty, and −2 if something is still there."""
        gone = (each for each in reversed(self._trail) if abs(self._way - each.way) > _VACATED)
        oldest, box = self._trail[0], self.box
        points = (oldest if self.is_rigid else next(gone, oldest)).points
        margin = (0.1 if self.is_rigid else _VACATED) * (1 + 1j)
        # The box of a long side that slides along itself may fall short of its end.
        is_long = self.is_confirmed and 2 * abs(box.half) > _LONG
        seen = evidence(
            [view], points[~box._replace(half=box.half + margin).holds(points)], view.unrest
        )
        free, ended = int(seen.free.sum()), int(seen.ended.sum())
        if free > 2 * ended and free >= min(2, len(points)):
            return 1.0
        return -2.0 * (ended > free + 1 and not is_long)


def _is_bulky(sighting: Sighting) -> bool:
    """Whether its largest segment is too wide for a person, or too flat."""
    is_main = sighting.labels == np.bincount(sighting.labels).argmax()
    points, normals = sighting.points[is_main], sighting.normals[is_main]
    span = math.hypot(np.ptp(points.real), np.ptp(points.imag))
    return span > SMALL or (span > _FLAT[0] and abs(normals.mean()) > _FLAT[1])


def _centroid(sighting: Sighting) -> complex:
    """Each leg counts the same."""
    shares = 1 / np.bincount(sighting.labels)[sighting.labels]
    return complex(sighting.points @ shares / shares.sum())
