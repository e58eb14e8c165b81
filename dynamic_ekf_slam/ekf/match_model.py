"""A scan match as a measurement: the pose of the lidar in a frame that is a variable of the state.

The frame F is a submap's origin, or a clone of the lidar's pose at the last key scan (stochastic
cloning, after Roumeliotis and Burdick). With the robot's pose x and the lidar's calibration δ,

    F ∘ z = x ∘ δ + noise
"""

import math
from functools import partial

import numpy as np

from ..association.integrity import SENSOR, WHEELS
from ..calibration.sensors import Sensor
from ..maps.naming import pose_cells
from ..maths.geometry import (
    IDENTITY,
    Array,
    Pose,
    as_pose,
    chord,
    compose,
    inverse,
    pose_rotation,
    wrap,
)
from ..maths.motion import propagate_floats
from ..state.innovation import Innovation
from ..step_input import Motion, PoseMatch, ScanMatches
from . import accounts
from .accounts import Account, Interval, prior_cost
from .hypothesis import KEY_SCAN, Hypothesis

_KEY_DRIFT = np.diag([0.005, 0.005, 0.002]) ** 2  # of the lidar's local map, for each key scan
_NOVELTY, _FAMILIAR = 0.12, 0.1  # of a scan that drifts so; and the share of that without any
_POOR = 0.2  # of a scan; where more does not fit, the match itself is likely to be askew
_HANDED_ON = 0.25  # of a key scan's covariance
_TRAFFIC = np.diag(
    [1.0, 1.0, 0.1]
)  # of a wrong step: what moves drags a match, and hardly turns it
_AGAIN = 0.5  # of a vote's margin counts anew with each scan, which shows much the same faces
_DRIFTED = 3.0  # log-odds against the robot's having drifted further than the filter believes
_DRIFT = np.diag([0.1, 0.1, 0.02])  # the least that such a drift is
_FALSE_MATCH = -12.0  # log-likelihood of a revisit that is of another place
_NO_LEAP = 0.35, 0.05  # m and rad
_LEAP = 4.4  # log-odds against a leap
_ELSEWHERE = 3.5  # log-odds for a match that has the robot elsewhere
_UPPER = np.triu_indices(3)
_SWEEP_GATE = 4.0  # χ² beyond which the noise of a sweep's measurement grows in proportion


def refined(motion: Motion, correction: Pose, match: PoseMatch) -> Motion:
    """The step with a local match fused in, for a back end that takes steps and points only."""
    axes = pose_rotation(-match.pose[2])
    measured = axes @ match.covariance @ axes.T
    prior = motion.covariance + np.diag(np.square(correction))
    noise = prior @ np.linalg.solve(prior + measured, measured)
    upper = (0.5 * (noise + noise.T))[_UPPER]
    return Motion(compose(motion.step, correction), tuple(upper.tolist()))


class MatchModel:
    """Of one lidar at one time, while the robot has this `twist`."""

    def __init__(self, sensor: Sensor, interval: Interval, twist: Pose, is_contested: bool) -> None:
        self._sensor, self._interval, self._twist = sensor, interval, twist
        self._is_contested = is_contested

    def local_accounts(self, match: PoseMatch, hypothesis: Hypothesis) -> list[Account]:
        """Of a match with the last few key scans: it is sound, or one of the two steps is wrong."""
        if KEY_SCAN[0] not in hypothesis.state.cells:
            self._add_frame(hypothesis, KEY_SCAN, match.pose, 0.0)
            hypothesis.own(KEY_SCAN)
        innovation = self._innovation(hypothesis, match)
        cost = partial(prior_cost, hypothesis, self._sensor)
        ending = cost("") * (not self._is_contested)
        sound = accounts.log_likelihood(innovation) - ending
        found = [Account(sound, partial(self._take_local, match, innovation, hypothesis))]
        if innovation.misfit < accounts.ORDINARY and not ending:
            return found
        root = accounts.step_error(hypothesis, self._interval)
        chance = accounts.WHEEL_FAULTS * self._interval.dt
        score = math.inf
        for witness, against, error in (
            (WHEELS, 0.0, root),
            (SENSOR, match.trust, _TRAFFIC @ root),
        ):
            own, scale = accounts.with_fault(innovation, error)
            score = min(score, own)  # a step that does not turn says nothing of which is wrong
            take = partial(self._overrule, match, witness, accounts.scaled(error, scale))
            odds = cost(witness, chance * math.exp(-against)) + _AGAIN * against
            found.append(Account(score - odds, take))
        return found

    def revisit_accounts(self, match: PoseMatch, hypothesis: Hypothesis) -> list[Account]:
        """Of a match with a submap: it is sound, the robot has drifted, or the match is false."""
        false = Account(_FALSE_MATCH, lambda each: None)
        if not all(key in hypothesis.state.cells for key in pose_cells(match.frame)):
            return [false]
        innovation = self._innovation(hypothesis, match)
        if match.is_searched:
            return self._searched_accounts(match, innovation)
        found = [Account(accounts.log_likelihood(innovation), partial(self._revisit, match, None))]
        if innovation.misfit < accounts.ORDINARY:
            return found
        score, scale = accounts.with_fault(innovation, _DRIFT)
        drifted = partial(self._revisit, match, accounts.scaled(_DRIFT, scale))
        return [*found, Account(score - _DRIFTED, drifted), false]

    def _searched_accounts(self, match: PoseMatch, innovation: Innovation) -> list[Account]:
        """Some pose in a wide window always fits, so a leap starts out behind.

        Each later match counts against every hypothesis that does not have the robot there.
        """
        x, y, turn = innovation.residual.tolist()
        if innovation.misfit < accounts.ORDINARY:
            drift, cost = None, 0.0
        else:
            score, scale = accounts.with_fault(innovation, _DRIFT)
            usual = accounts.log_likelihood(innovation) + 0.5 * innovation.misfit
            drift, cost = accounts.scaled(_DRIFT, scale), min(0.2 * (usual - score), _DRIFTED)
        take = partial(self._revisit, match, drift)
        if math.hypot(x, y) < _NO_LEAP[0] and abs(turn) < _NO_LEAP[1]:
            return [Account(0.0, take)]

        def leap(hypothesis: Hypothesis) -> None:
            take(hypothesis)
            hypothesis.awaits_matches = True

        return [Account(-_ELSEWHERE, lambda each: None), Account(-_ELSEWHERE - _LEAP - cost, leap)]

    def contest(self, hypothesis: Hypothesis, noise: Array) -> None:
        """The wheels have been believed against the scene, at this `noise` in the robot's axes."""
        axes = pose_rotation(hypothesis.state.pose[2])
        hypothesis.loosen_pose(axes @ noise @ axes.T)

    def correct_sweep(self, hypothesis: Hypothesis, error: float, variance: float) -> None:
        state, rows = hypothesis.state, hypothesis.sensor_rows(self._sensor)
        if rows is not None:
            residual = error + self._sensor.errors[-1] - state.mean[rows[-1:]]
            variance = max(variance, residual.item() ** 2 / _SWEEP_GATE - state.variances[rows[-1]])
            state.correct(state.innovation(rows[-1:], np.eye(1), residual, float(variance)))

    def start_key_scan(self, hypothesis: Hypothesis, matches: ScanMatches) -> None:
        """The frame moves on to this scan.

        Later scans mostly see what older ones did, so little of the match's error is handed on.
        """
        state, match = hypothesis.state, matches.local
        if not (match and KEY_SCAN[0] in state.cells):
            hypothesis.disown(KEY_SCAN)
            self._add_frame(hypothesis, KEY_SCAN, IDENTITY, _KEY_DRIFT)
            hypothesis.own(KEY_SCAN)
            return
        rows = state.rows(KEY_SCAN)[:3]
        drift = _KEY_DRIFT * (
            _FAMILIAR + matches.novelty / _NOVELTY + (matches.novelty / _POOR) ** 4
        )
        noise = (_HANDED_ON * match.covariance + drift)[_UPPER]
        pose, *matrices = propagate_floats(as_pose(state.mean[rows]), matches.fused, noise.tolist())
        state.transform(rows, np.array(pose), *np.reshape(matrices, (2, 3, 3)))

    def start_submap(self, hypothesis: Hypothesis, number: int) -> None:
        self._add_frame(hypothesis, cells := pose_cells(number), IDENTITY, _KEY_DRIFT / 10)
        hypothesis.landmarks.adopt_pose(cells)
        hypothesis.integrity.is_confirmed = True

    def _take_local(
        self, match: PoseMatch, innovation: Innovation, parent: Hypothesis, hypothesis: Hypothesis
    ) -> None:
        if hypothesis is not parent:
            innovation = self._innovation(hypothesis, match)
        evidence = accounts.evidence_of(innovation, np.eye(3))
        overruled = SENSOR * self._is_contested
        accounts.note_evidence(hypothesis, self._sensor, self._interval, evidence, overruled)
        hypothesis.correct_pose(innovation, evidence)

    def _overrule(
        self, match: PoseMatch, witness: str, error: Array, hypothesis: Hypothesis
    ) -> None:
        """The robot has slid under its wheels, or the scene under the lidar."""
        state, against = hypothesis.state, None
        if witness == WHEELS:
            against = accounts.evidence_of(self._innovation(hypothesis, match), np.eye(3))
            state.disturb_pose(state.ego.pose_rows, error)
        else:
            state.disturb_pose(state.rows(KEY_SCAN)[:3], error)
        accounts.note_evidence(hypothesis, self._sensor, self._interval, against, witness)
        innovation = self._innovation(hypothesis, match)
        hypothesis.correct_pose(innovation, accounts.evidence_of(innovation, np.eye(3)))

    def _revisit(self, match: PoseMatch, drift: Array | None, hypothesis: Hypothesis) -> None:
        if drift is not None:
            hypothesis.loosen_pose(drift)
        state, innovation = hypothesis.state, self._innovation(hypothesis, match)
        # The invariant update moves the robot along an arc, which must end at the match.
        weights = np.linalg.solve(innovation.covariance, innovation.residual)
        turn = float(weights @ innovation.cross[:, state.ego.yaw_row])
        gap = complex(*innovation.residual[:2]) / chord(turn)
        residual = np.array([gap.real, gap.imag, innovation.residual[2]])
        state.correct(Innovation(residual, innovation.covariance, innovation.cross))
        hypothesis.integrity.confirm()

    def _lidar_pose(self, hypothesis: Hypothesis) -> tuple[Pose, Array, Array]:
        """x ∘ δ, the rows of the state that it depends on, and its Jacobian."""
        state, own = hypothesis.state, hypothesis.sensor_rows(self._sensor)
        if own is None:
            return state.pose, state.ego.pose_rows, np.eye(3)
        by_states = np.column_stack([np.negative(self._twist), np.eye(3)])
        shift = by_states.dot(state.mean[own[:4]] - self._sensor.errors[:4])
        jacobian = np.hstack([np.eye(3), pose_rotation(state.pose[2]) @ by_states])
        pose = compose(state.pose, as_pose(shift))
        jacobian[:2, 2] = state.pose[1] - pose[1], pose[0] - state.pose[0]
        return pose, np.append(state.ego.pose_rows, own[:4]), jacobian

    def _innovation(self, hypothesis: Hypothesis, match: PoseMatch) -> Innovation:
        state = hypothesis.state
        pose, rows, jacobian = self._lidar_pose(hypothesis)
        frame_rows = state.rows(pose_cells(match.frame))[:3]
        frame = as_pose(state.mean[frame_rows])
        x, y, yaw = compose(frame, match.pose)
        by_frame = [[-1, 0, pose[1] - frame[1]], [0, -1, frame[0] - pose[0]], [0, 0, -1]]
        axes = pose_rotation(frame[2])
        return state.innovation(
            np.append(rows, frame_rows),
            np.hstack([jacobian, np.array(by_frame)]),
            np.array([x - pose[0], y - pose[1], wrap(yaw - pose[2])]),
            axes @ match.covariance @ axes.T,
        )

    def _add_frame(
        self, hypothesis: Hypothesis, cells: tuple, pose: Pose, noise: Array | float
    ) -> None:
        """The frame in which the lidar has this pose."""
        lidar, rows, jacobian = self._lidar_pose(hypothesis)
        x, y, yaw = compose(lidar, inverse(pose))
        by_lidar = np.array([[1, 0, lidar[1] - y], [0, 1, x - lidar[0]], [0, 0, 1], [0, 0, 0]])
        covariance = np.zeros((4, 4))
        covariance[:3, :3] = noise
        state, mean = hypothesis.state, np.array([x, y, yaw, 0.0])
        state.add(cells, mean, rows, by_lidar @ jacobian, covariance, state.ego.in_world)
