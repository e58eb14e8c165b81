"""Matches each scan against the last few key scans. Its faces and the wheels vote on the motion."""

import cmath
import math
from collections import deque
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..maths.geometry import (
    IDENTITY,
    Array,
    Pose,
    as_pose,
    between,
    compose,
    pose_rotation,
    step_at,
    twist_of,
    wrap,
)
from ..maths.motion import step_slack
from ..step_input import LAST_KEY_SCAN, Motion, PoseMatch, ScanMatches
from .correlative_search import LikelihoodField, Window, finished
from .scan_matching import Match, icp
from .surfaces import Patch, Surface

LOCAL_SCANS = 25
"""Key scans in the local map."""

_MOST_POINTS, _FEWEST_POINTS, _SEARCHED_POINTS = 400, 15, 100
_GOOD_FIT, _LEAST_FIT = 0.6, 0.15
_WHEELS = 4.0  # their votes, while they have been right
_ERRED = 0.08  # an agreement of the wheels that shows an error
_FAR_TURN = 0.5  # rad from the predicted heading
_MEMORY = 60, 8  # scans, over which they regain their say, and lose it
_DRAG_MEMORY, _DRAGGED, _STIFF = 0.7, 0.6, 0.2  # s; the wheels' agreement; times the covariance
_SAME_POSE, _SEVERAL = 0.02, 2.0  # m; and votes
_TIGHT, _LEAST_STEP = 2.0, np.diag([0.004, 0.004, 0.002]) ** 2  # times the step's covariance
_LONGEST_COAST, _ABRUPT = 0.5, 0.05  # s for which the last twist is a guess; m or rad from that
_WRONG = np.diag([0.15, 0.15, 0.15]) ** 2  # of a match that has found the wrong minimum
_FLOOR = np.diag([0.003, 0.003, 0.001]) ** 2  # no match is better
_RIGID = 1e-12 * np.eye(3)  # the covariance of a pose that a match cannot move
_MOST_TRUST = 7.0  # log-odds; a vote is worth one
_BRIEF = 0.05  # s; two lidars' stamps may lie so close that their step says little of the twist
_VISIBLE = 0.01  # m by which the doubt of the sweep time must move a point to be worth solving for
_ANY_SWEEP = 0.2  # s
_SWEEP_FLOOR = 0.04  # s, of one scan's measurement: the twist that it rests on is not exact


class _Key(NamedTuple):
    lidar: object
    pose: Pose
    surface: Surface  # placed


class _Poll(NamedTuple):
    match: Match
    faces: float  # their votes
    wheels: float  # their agreement, from 0 to 1

    def support(self, say: float) -> float:
        return self.faces + say * self.wheels


class LaserOdometry:
    """Its poses are in a frame of its own, which drifts."""

    def __init__(self) -> None:
        self.pose = self.twist = self._key = IDENTITY
        self.match: Match | None = None
        """Of the last scan."""
        self._keys: deque[_Key] = deque(maxlen=LOCAL_SCANS)
        self._patch: Patch | None = None
        self._t = -math.inf
        self._middle = -math.inf, IDENTITY  # of the last sweep: its time and pose
        self._reliability = 1.0  # of the wheels
        # The recent matches' corrections of the wheels, and the covariance that their sum may have.
        self._dragged, self._dragged_spread = np.zeros(3), np.zeros((3, 3))
        self._contested = 0.0  # m that have been driven on their word alone

    @property
    def patch(self) -> Patch:
        """The local map."""
        if self._patch is None:
            self._patch = Patch(key.surface for key in self._keys)
        return self._patch

    def follow(
        self, t: float, surface: Surface, prediction: Motion, sweep_std: float, middle: float
    ) -> ScanMatches:
        """`prediction` is the step since the last scan.

        `middle` is zero, unless the scan was de-skewed by this `twist`. The twist is then taken
        between the middles of the sweeps, whose poses do not depend on it, or it would oscillate.
        """
        dt, self._t, scan = t - self._t, t, surface.thinned(_MOST_POINTS)
        # Between scans that are far apart in time, the twist at each is not known.
        if dt > _LONGEST_COAST or sweep_std * abs(scan.vectors[2]).max(initial=0.0) < _VISIBLE:
            sweep_std = 0.0
        axes = pose_rotation(self.pose[2])
        tight = axes @ (_TIGHT * prediction.covariance + _LEAST_STEP) @ axes.T
        loose = tight + np.diag(step_slack(prediction.step)) ** 2
        guess, polls = compose(self.pose, prediction.step), []
        if len(self.patch) and len(scan.weights) >= _FEWEST_POINTS:
            polls = self._polls(scan, guess, tight, loose, dt, sweep_std)
        # Traffic leaves most of a scene where it was, so wheels that leave little have erred.
        say = _WHEELS * self._reliability * min(polls[0].match.fit / _GOOD_FIT, 1.0) if polls else 0
        best = _winner(polls, say, scan) if polls else None
        match = self.match = best.match if best and best.match.fit > _LEAST_FIT else None
        self.pose = match.pose if match else guess
        self._follow_twist(t, middle)
        if not (best and match):
            return ScanMatches()
        has_erred = best.wheels < _ERRED
        kept = math.exp(-dt / _DRAG_MEMORY) * (not has_erred) * np.array([1.0, 1.0, 0.0])
        self._dragged = kept * (self._dragged + match.pose - guess)
        self._dragged_spread = np.outer(kept, kept) * (self._dragged_spread + tight)
        self._reliability += (1 - has_erred - self._reliability) / _MEMORY[has_erred]

        # The filter has the wheels' word and the sweep's prior already, so both are taken out.
        pull = np.linalg.solve(match.information + np.linalg.inv(loose), match.gradient)
        axes, quality = pose_rotation(self._key[2]), min(match.fit / _GOOD_FIT, 1.0)
        noise = axes.T @ match.covariance @ axes + _FLOOR + _WRONG * (1 - quality) ** 2
        held = polls[0]
        if max(held.wheels, best.wheels) < _DRAGGED:  # no match has stayed with the wheels
            rigid = icp(self.patch, scan, guess, _RIGID)
            held = _Poll(rigid, float(scan.votes @ rigid.agreement), _DRAGGED)
        trust = quality * min(max(best.support(say) - held.support(say), 0.0), _MOST_TRUST)
        pose = between(self._key, as_pose(match.pose - pull))
        found = ScanMatches(PoseMatch(LAST_KEY_SCAN, pose, noise, trust))
        found.fused, found.novelty = between(self._key, self.pose), 1 - match.fit
        if sweep_std and quality == 1:
            found.sweep = self._sweep_error(scan, loose)
        return found

    def contest(self, step: Pose, standing: Surface, escort: Surface) -> Array | None:
        """The covariance that this step gains if the robot may not have made it, in its axes.

        The `escort` keeps pace with the robot, unless it is the wheels that spin. So its votes
        along the way are held against those of what stands.
        """
        way = complex(step[0], step[1]) * cmath.rect(1.0, -step[2])
        against = _votes_along(escort, way)
        if not against or (margin := _votes_along(standing, way) - against) > 0:
            self._contested = 0.0
            return None
        doubt = 1 / (1 + math.exp(max(margin + _WHEELS * self._reliability, 0.0)))
        before, self._contested = self._contested, self._contested + abs(way)
        along = np.array([way.real, way.imag, 0.0]) / abs(way)
        return doubt * (self._contested**2 - before**2) * np.outer(along, along)

    def add_key(self, lidar: object, surface: Surface) -> None:
        """The last scan."""
        self._key = self.pose
        if np.count_nonzero(surface.weights) >= _FEWEST_POINTS:
            self._keys.append(_Key(lidar, self.pose, surface.placed(self.pose)))
            self._patch = None

    def recent(self, way: float) -> list[Surface]:
        """The key scans since the robot was this far from where it is, the newest first."""
        keys = list(reversed(self._keys))
        far = (i for i, key in enumerate(keys) if math.dist(key.pose[:2], self.pose[:2]) > way)
        return [key.surface for key in islice(keys, next(far, None))]

    def revise(self, change: Callable[[Surface], Surface], lidar: object = None) -> None:
        """The key scans of one lidar, or of all."""
        for index, key in enumerate(list(self._keys)):
            if lidar in (None, key.lidar) and (new := change(key.surface)) is not key.surface:
                self._keys[index], self._patch = key._replace(surface=new), None

    def _sweep_error(self, scan: Surface, spread: Array) -> tuple[float, float] | None:
        """And its variance. A match under the filter's own prior would mostly confirm that."""
        match = icp(self.patch, scan, self.pose, spread, _ANY_SWEEP)
        if (known := 1 - match.sweep_doubt) < 0.1:
            return None
        variance = _ANY_SWEEP**2 * match.sweep_doubt / known + _SWEEP_FLOOR**2
        return match.sweep_error / known, variance

    def _follow_twist(self, t: float, middle: float) -> None:
        """With several lidars, it is averaged over a sweep."""
        t, pose = t + middle, self._coasted(middle)
        (then, before), self._middle = self._middle, (t, pose)
        if 0 < (dt := t - then) < _LONGEST_COAST:
            share = min(dt / max(_BRIEF, 2 * abs(middle)), 1.0)
            new = np.array(twist_of(between(before, pose), dt))
            self.twist = as_pose(share * new + (1 - share) * np.array(self.twist))

    def _coasted(self, dt: float) -> Pose:
        return compose(self.pose, step_at(self.twist, dt))

    def _polls(
        self, scan: Surface, guess: Pose, tight: Array, loose: Array, dt: float, sweep_std: float
    ) -> list[_Poll]:
        """Of matches from several starts. The first holds to the wheels."""
        since, spread_since = self._dragged, self._dragged_spread + tight
        information = np.linalg.inv(spread_since)

        def poll(start: Pose, spread: Array) -> _Poll:
            match = icp(self.patch, scan, start, spread, sweep_std)
            off = np.subtract(match.pose, guess) + since
            off[2] = wrap(off[2])
            wheels = 1 / (1 + float(off @ information @ off) / 9) ** 2
            # Among many headings, some fit poorly by chance.
            chance = _WHEELS * (1 - match.fit) * min((off[2] / _FAR_TURN) ** 2, 1.0)
            return _Poll(match, float(scan.votes @ match.agreement - chance), wheels)

        polls = [poll(guess, tight), poll(guess, loose)]
        # Something slow may have dragged the last few matches along, each by a little.
        if max(each.wheels for each in polls) < _DRAGGED:
            polls.insert(0, poll(as_pose(guess - since), _STIFF * tight))
        # Real odometry stalls, and then catches up.
        if (
            dt < _LONGEST_COAST
            and math.hypot(*between(guess, start := self._coasted(dt))) > _ABRUPT
        ):
            polls.append(poll(start, loose))
        if max(each.match.fit for each in polls) < _GOOD_FIT:
            polls += [poll(start, loose) for start in self._other_starts(scan, guess, loose)]
        return polls

    def _other_starts(self, scan: Surface, guess: Pose, spread: Array) -> list[Pose]:
        reach, _, turn = (3 * np.sqrt(spread.diagonal())).clip(0.3, (1.5, 1.5, 0.7)).tolist()
        field = LikelihoodField(self.patch.surface.points, 0.15, 2)
        points, window = (
            scan.thinned(_SEARCHED_POINTS).points,
            Window(guess, reach * (1 + 1j), turn),
        )
        return [peak.pose for peak in finished(field.search(points, window, _LEAST_FIT, 0.9, 2))]


def _winner(polls: list[_Poll], say: float, scan: Surface) -> _Poll:
    """Where several faces bear it out, the scan's own pose is taken without the wheels' pull.

    That pull is slight, but wheels that read long would stretch the map by it.
    """
    best = max(polls, key=lambda each: each.support(say))
    own = max(polls, key=lambda each: each.faces)
    x, y, turn = between(own.match.pose, best.match.pose)
    is_near = math.hypot(x, y, 3 * turn) < _SAME_POSE
    is_borne_out = _votes_along(scan.weighted(own.match.agreement), complex(x, y)) > _SEVERAL
    return own._replace(wheels=best.wheels) if is_near and is_borne_out else best


def _votes_along(surface: Surface, way: complex) -> float:
    """A face tells nothing of a motion along itself. A small thing tells of any."""
    normals = surface.normals
    shares = np.where(normals != 0, (normals.conj() * way).real ** 2, 0.5 * abs(way) ** 2)
    return float(surface.votes @ shares) / abs(way) ** 2 if way else 0.0
