"""Refines each step of the odometry by matching the scan against the last few key scans."""

import math
from collections import deque

import numpy as np

from ..maths.geometry import (
    IDENTITY,
    Array,
    Pose,
    as_pose,
    between,
    chord,
    compose,
    pose_rotation,
    step_at,
)
from ..maths.motion import FREE_TWIST_STD
from ..step_input import Motion
from .scan_matching import Match, aligned
from .surfaces import Patch, Surface

LOCAL_SCANS = 25
"""Key scans in the local map."""

KEY_STEP = 0.3
"""m or rad from one key scan of a lidar to its next."""

_MOST_POINTS, _FEWEST_POINTS = 300, 15
_GOOD_FIT, _LEAST_FIT = 0.6, 0.15
_SLACK, _SLACK_BY_WAY, _SLACK_BY_TURN = 0.03, 0.1, 0.2  # real odometry lags, stalls and catches up
_OTHER_TURNS = -0.2, -0.1, 0.1, 0.2  # rad
_LONGEST_COAST = 0.5  # s for which the last twist is a guess
_ABRUPT, _BETTER = 0.08, 0.03  # m or rad from that guess; and the fit that another must gain
_WRONG = np.diag([0.15, 0.15, 0.15]) ** 2  # of a match that has found the wrong minimum
_BARE = 0.05  # the firmness of a match in a bare corridor, at most
_BRIEF = 0.05  # s; two lidars' stamps may lie so close that their step says little of the twist
_FLOOR = np.diag([0.005, 0.005, 0.002]) ** 2  # of a key step: no match is better


class LaserOdometry:
    """Its poses are in a frame of its own, which drifts."""

    def __init__(self, is_free: bool) -> None:
        self._is_free = is_free
        self.pose = self.twist = IDENTITY
        self.fit = 0.0
        """That of the last scan, or zero if it was not matched."""
        self._keys: deque[Surface] = deque(maxlen=LOCAL_SCANS)
        self._patch: Patch | None = None
        self._t = -math.inf
        self._unheld = 0.0  # s for which the scans have left a direction open
        self._middle = -math.inf, IDENTITY  # of the last sweep: its time and pose

    def follow(self, t: float, surface: Surface, odometry: Motion, half_sweep: float) -> Motion:
        """`odometry` is the step since the last scan. Returns that as the scan has it.

        `half_sweep` is zero, unless the scan was de-skewed by this `twist`. The twist is then taken
        between the middles of the sweeps, whose poses do not depend on it, or it would oscillate.
        """
        dt, self._t, before = t - self._t, t, self.pose
        match = self._match(surface, odometry, dt)
        self.fit = match.fit if match else 0.0
        step = between(before, match.pose) if match else odometry.step
        self.pose = compose(before, step)
        self._follow_twist(t, half_sweep)
        if not match:
            return Motion(step, odometry.noise)
        # Errors against one map do not add up from scan to scan.
        share = min(1.0, 0.002 + (math.hypot(step[0], step[1]) + abs(step[2])) / KEY_STEP)
        axes = pose_rotation(before[2])
        given = np.linalg.inv(odometry.covariance + 0.1 * share * _slack(odometry.step))
        noise = np.linalg.inv(axes.T @ match.information @ axes / share + given) + share * _FLOOR
        noise += _WRONG * max(1 - match.fit / _GOOD_FIT, 0.0) ** 2
        if self._is_free:
            noise += axes.T @ self._unheld_noise(match, dt) @ axes
        (xx, xy, xt), (_, yy, yt), (_, _, tt) = noise.tolist()
        return Motion(step, (xx, xy, xt, yy, yt, tt))

    def add_key(self, surface: Surface) -> None:
        """The last scan."""
        if len(surface.points) >= _FEWEST_POINTS:
            self._keys.append(surface.placed(self.pose))
            self._patch = Patch(self._keys)

    def _unheld_noise(self, match: Match, dt: float) -> Array:
        """Without odometry, nothing holds the speed along a corridor, and its error lasts."""
        before, self._unheld = self._unheld, (self._unheld + dt) * (match.firmness < _BARE)
        axis = np.append(np.linalg.eigh(match.information[:2, :2])[1][:, 0], 0.0)
        return FREE_TWIST_STD[0] ** 2 * max(self._unheld**2 - before**2, 0.0) * np.outer(axis, axis)

    def _follow_twist(self, t: float, half_sweep: float) -> None:
        """With several lidars, it is averaged over a sweep."""
        t, pose = t + half_sweep, self._coasted(half_sweep)
        (then, before), self._middle = self._middle, (t, pose)
        if 0 < (dt := t - then) < _LONGEST_COAST:
            x, y, turn = between(before, pose)
            share, shift = min(dt / max(_BRIEF, 2 * half_sweep), 1.0), complex(x, y) / chord(turn)
            new = np.array([shift.real, shift.imag, turn]) / dt
            self.twist = as_pose(share * new + (1 - share) * np.array(self.twist))

    def _coasted(self, dt: float) -> Pose:
        return compose(self.pose, step_at(self.twist, dt))

    def _match(self, surface: Surface, odometry: Motion, dt: float) -> Match | None:
        if self._patch is None or len(surface.points) < _FEWEST_POINTS:
            return None
        patch, points, axes = (
            self._patch,
            surface.thinned(_MOST_POINTS),
            pose_rotation(self.pose[2]),
        )
        prior = np.linalg.inv(axes @ (odometry.covariance + _slack(odometry.step)) @ axes.T)
        x, y, yaw = guess = compose(self.pose, odometry.step)
        best = aligned(patch, points, guess, prior)
        guesses = [(x, y, yaw + turn) for turn in _OTHER_TURNS] * (best.fit < _GOOD_FIT)
        if dt < _LONGEST_COAST:
            coasted = self._coasted(dt)
            if guesses or math.hypot(*between(best.pose, coasted)) > _ABRUPT:
                guesses.insert(0, coasted)
        least = best.fit + _BETTER
        for each in guesses:
            if (other := aligned(patch, points, each, prior)).fit > least:
                best, least = other, other.fit
        return best if best.fit > _LEAST_FIT else None


def _slack(step: Pose) -> Array:
    position = _SLACK + _SLACK_BY_WAY * math.hypot(step[0], step[1])
    return np.diag([position, position, position + _SLACK_BY_TURN * abs(step[2])]) ** 2
