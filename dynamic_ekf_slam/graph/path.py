"""The terms that tie the robot's poses together in `batch`: odometry, scan matches, or inertia."""

import math
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from ..calibration.priors import ARISES_IN, CHANGES_IN, ODOMETRY
from ..maths.geometry import IDENTITY, Array, Pose, as_complex, as_points, between, pose_rotation
from ..maths.motion import FREE_ACCELERATION, FREE_TWIST_STD, OFF_COURSE, step_slack
from ..step_input import Motion, ScanMatches
from .account import Step
from .cost import whitening
from .static_graph import LEAST_STEP_VARIANCE, StaticGraph
from .terms import BETWEEN, TWIST_PRIOR, Term, pose_between, prior, random_walk

_STATES = len(ODOMETRY)
_PRIORS = np.array(list(ODOMETRY.values()))
_SPAN = 100  # poses that share one calibration; one for all would make the equations dense
_SLIP_CHI2 = 4.0


def _calibrated_step(before: Array, after: Array, errors: Array, data: Array) -> tuple[Array, ...]:
    """The data are the step that no calibration errors would give, and its Jacobian by those."""
    by_errors = data[:, 3:].reshape(-1, 3, _STATES)
    step = data[:, :3] + (by_errors @ errors[..., None])[..., 0]
    return *pose_between(before, after, step), -by_errors


def _coasting(before: Array, after: Array, twist: Array, dt: Array) -> tuple[Array, ...]:
    """The step is the exponential of the twist, to second order in its turn."""
    step = twist * dt
    half_turn = np.exp(0.5j * step[:, 2])
    shift = as_complex(step[:, :2]) * half_turn
    by_twist = np.zeros((len(step), 3, 3))
    by_twist[:, :2] = as_points(np.array([half_turn, 1j * half_turn, 0.5j * shift])).transpose(
        1, 2, 0
    )
    by_twist[:, 2, 2] = 1.0
    step[:, :2] = as_points(shift)
    return *pose_between(before, after, step), -by_twist * dt[..., None]


CALIBRATED_STEP = Term((3, 3, _STATES), _calibrated_step)
COASTING = Term((3, 3, 3), _coasting)
_MATCHED_STEP = replace(BETWEEN, robust=True)
_DOUBTED_STEP = replace(BETWEEN, robust=True, outlying=_SLIP_CHI2)


class Path:
    """The odometry's calibration is a variable if there is a first guess of its `errors`.

    While nothing but a lidar corrects the filter, its refined steps are taken as they are.
    """

    def __init__(
        self, static: StaticGraph, errors: list[float] | None, is_lidar_alone: bool
    ) -> None:
        self._static, self._cost, self._errors = static, static.cost, errors
        self._is_lidar_alone = is_lidar_alone
        self._t = math.nan
        self._calibration: tuple[Hashable, int, float] | None = None  # and its first pose and time
        self._twist: tuple[Hashable, float] | None = None  # and its time
        self._matched: tuple[int, Pose] | None = None  # the last scan's, and it from the key scan

    def follow(self, step: Step) -> None:
        """Go on to the pose of this step, unless no time has passed."""
        static, motion, t = self._static, step.motion, step.observation.t
        if step.placement:
            static.place(*step.placement)
            self._twist = self._matched = None
        is_anew = step.placement or math.isnan(self._t)
        if any(motion.noise) if is_anew else t > self._t:
            static.next_ego(np.array(step.pose))
            if step.matches and step.matches.local and self._is_lidar_alone:
                self._add(BETWEEN, step.refined.step, step.refined.covariance)
            else:
                self._add_motion(motion, t, step.is_slipping)
        if step.matches and not self._is_lidar_alone:
            self._add_match(step.matches, step.is_off)
        self._t = t

    def head_along_course(self, ahead: float) -> None:
        """The nonholonomic constraint: the point so far `ahead` hardly moves sideways."""
        if self._twist:
            root = np.array([[0, 0, 0], [0, 1, ahead], [0, 0, 1]]) / np.array([[1, *OFF_COURSE]]).T
            self._cost.add_terms(TWIST_PRIOR, [[self._twist[0]]], np.zeros(3), root)

    def _add_motion(self, motion: Motion, t: float, is_slipping: bool) -> None:
        step = np.array(motion.step)
        if motion.coasted:
            # A twist that wanders leaves the chord by this much within the step.
            noise = np.diag(np.square(FREE_ACCELERATION)) * motion.coasted**3 / 12
            self._add(COASTING, (motion.coasted,), noise, self._next_twist(motion, t))
        elif is_slipping:
            slip = np.outer(step, step) + np.diag(step_slack(motion.step)) ** 2
            self._add(_DOUBTED_STEP, motion.step, motion.covariance + slip)
        elif self._errors and motion.terms:
            jacobian = motion.terms.jacobian
            data = np.append(step - jacobian @ motion.terms.errors, jacobian)
            self._add(CALIBRATED_STEP, data, motion.covariance, self._calibration_at(t))
        else:
            self._add(BETWEEN, motion.step, motion.covariance)

    def _add_match(self, matches: ScanMatches, is_off: bool) -> None:
        """The lidar's own step since its last scan, whatever other sensors have come between."""
        match, ego = matches.local, self._static.ego
        if match and self._matched and self._matched[0] < ego and not is_off:
            before, pose = self._matched
            axes = pose_rotation(-pose[2])
            root = whitening(axes @ match.covariance @ axes.T, LEAST_STEP_VARIANCE)
            step = np.array(between(pose, match.pose))
            self._cost.add_terms(_MATCHED_STEP, [[before, ego]], step, root)
        if matches.is_key:
            self._matched = ego, IDENTITY
        else:
            self._matched = (ego, match.pose) if match else None

    def _add(
        self, term: Term, data: Array | tuple[float, ...], noise: Array, *others: Hashable
    ) -> None:
        ego, root = self._static.ego, whitening(noise, LEAST_STEP_VARIANCE)
        self._cost.add_terms(term, [[ego - 1, ego, *others]], np.array(data), root)

    def _next_twist(self, motion: Motion, t: float) -> Hashable:
        """A random walk, as in the filter."""
        name = "twist", self._static.ego
        self._cost.add_variables([name], np.array(motion.step) / motion.coasted)
        if self._twist:
            stds = np.array(FREE_ACCELERATION) * math.sqrt(max(t - self._twist[1], motion.coasted))
            pair = self._twist[0], name
            self._cost.add_terms(random_walk(3), [pair], np.ones(1), np.diag(1 / stds))
        else:
            root = np.diag(1 / np.array(FREE_TWIST_STD))
            self._cost.add_terms(TWIST_PRIOR, [[name]], np.zeros(3), root)
        self._twist = name, t
        return name

    def _calibration_at(self, t: float) -> Hashable:
        ego, last, errors = self._static.ego, self._calibration, np.array(self._errors)
        if last and ego < last[1] + _SPAN:
            return last[0]
        name = "odometry", ego
        self._cost.add_variables([name], errors)
        if last:
            variances = (errors**2 / CHANGES_IN + _PRIORS**2 / ARISES_IN) * max(t - last[2], 1.0)
            root = np.diag(variances**-0.5)
            self._cost.add_terms(random_walk(_STATES), [[last[0], name]], np.ones(1), root)
        else:
            root = np.diag(1 / np.hypot(_PRIORS, errors))
            self._cost.add_terms(prior(_STATES), [[name]], np.zeros(_STATES), root)
        self._calibration = name, ego, t
        return name
