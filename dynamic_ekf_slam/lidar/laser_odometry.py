"""Matches each scan against the last few key scans."""

import math
from collections import deque

import numpy as np

from ..maths.geometry import (
    IDENTITY,
    Pose,
    as_pose,
    between,
    compose,
    pose_rotation,
    step_at,
    twist_of,
)
from ..maths.motion import step_slack
from ..step_input import LAST_KEY_SCAN, Motion, PoseMatch, ScanMatches
from .scan_matching import Match, icp
from .surfaces import Patch, Surface

LOCAL_SCANS = 25
"""Key scans in the local map."""

_MOST_POINTS, _FEWEST_POINTS = 300, 15
_GOOD_FIT, _LEAST_FIT = 0.6, 0.15
_OTHER_TURNS = -0.2, -0.1, 0.1, 0.2  # rad
_LONGEST_COAST = 0.5  # s for which the last twist is a guess
_ABRUPT, _BETTER = 0.08, 0.03  # m or rad from that guess; and the fit that another must gain
_WRONG = np.diag([0.15, 0.15, 0.15]) ** 2  # of a match that has found the wrong minimum
_FLOOR = np.diag([0.003, 0.003, 0.001]) ** 2  # no match is better
_TRUST, _FIRM = 7.0, 0.1  # log-odds, of a match with a good fit and so much firmness
_BRIEF = 0.05  # s; two lidars' stamps may lie so close that their step says little of the twist
_VISIBLE = 0.01  # m by which the doubt of the sweep time must move a point to be worth solving for
_SWEEP_FLOOR = 0.04  # s, of one scan's measurement: the twist that it rests on is not exact


class LaserOdometry:
    """Its poses are in a frame of its own, which drifts."""

    def __init__(self) -> None:
        self.pose = self.twist = self._key = IDENTITY
        self.match: Match | None = None
        """Of the last scan."""
        self._keys: deque[tuple[object, Surface]] = deque(maxlen=LOCAL_SCANS)  # with their lidars
        self._patch: Patch | None = None
        self._t = -math.inf
        self._middle = -math.inf, IDENTITY  # of the last sweep: its time and pose

    def follow(
        self, t: float, surface: Surface, prediction: Motion, sweep_std: float, middle: float
    ) -> ScanMatches:
        """`prediction` is the step since the last scan.

        `middle` is zero, unless the scan was de-skewed by this `twist`. The twist is then taken
        between the middles of the sweeps, whose poses do not depend on it, or it would oscillate.
        """
        dt, self._t = t - self._t, t
        if not sweep_std * abs(surface.flows).max(initial=0.0) > _VISIBLE:
            sweep_std = 0.0
        match = self.match = self._match(surface, prediction, dt, sweep_std)
        self.pose = match.pose if match else compose(self.pose, prediction.step)
        self._follow_twist(t, middle)
        if not match:
            return ScanMatches()
        axes, quality = pose_rotation(self._key[2]), min(match.fit / _GOOD_FIT, 1.0)
        noise = axes.T @ match.covariance @ axes + _FLOOR + _WRONG * (1 - quality) ** 2
        trust = _TRUST * quality * min(match.firmness / _FIRM, 1.0)
        found = ScanMatches(PoseMatch(LAST_KEY_SCAN, between(self._key, self.pose), noise, trust))
        if (known := 1 - match.sweep_doubt) > 0.1 and quality == 1:
            # Without the pull of its prior, which the filter has already.
            variance = sweep_std**2 * match.sweep_doubt / known + _SWEEP_FLOOR**2
            found.sweep = match.sweep_error / known, variance
        return found

    def add_key(self, lidar: object, surface: Surface) -> None:
        """The last scan."""
        self._key = self.pose
        if len(surface.points) >= _FEWEST_POINTS:
            self._keys.append((lidar, surface.placed(self.pose)))
            self._patch = None

    def revise_sweep(self, lidar: object, change: float) -> None:
        """This lidar's sweep time has been found to be longer by so much."""
        for index, (owner, surface) in enumerate(list(self._keys)):
            if owner == lidar:
                self._keys[index], self._patch = (owner, surface.swept(change)), None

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

    def _match(
        self, surface: Surface, prediction: Motion, dt: float, sweep_std: float
    ) -> Match | None:
        if not self._keys or len(surface.points) < _FEWEST_POINTS:
            return None
        patch = self._patch = self._patch or Patch(each for _, each in self._keys)
        scan, axes = surface.thinned(_MOST_POINTS), pose_rotation(self.pose[2])
        spread = prediction.covariance + np.diag(step_slack(prediction.step)) ** 2
        prior = np.linalg.inv(axes @ spread @ axes.T)
        x, y, yaw = guess = compose(self.pose, prediction.step)
        best = icp(patch, scan, guess, prior, sweep_std)
        guesses = [(x, y, yaw + turn) for turn in _OTHER_TURNS] * (best.fit < _GOOD_FIT)
        if dt < _LONGEST_COAST:
            coasted = self._coasted(dt)
            if guesses or math.hypot(*between(best.pose, coasted)) > _ABRUPT:
                guesses.insert(0, coasted)
        least = best.fit + _BETTER
        for each in guesses:
            if (other := icp(patch, scan, each, prior, sweep_std)).fit > least:
                best, least = other, other.fit
        return best if best.fit > _LEAST_FIT else None
