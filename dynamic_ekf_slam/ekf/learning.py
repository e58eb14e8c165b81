"""Passes the best hypothesis's evidence to the calibration, and reads the calibrated state out."""

import functools
import math
from collections.abc import Hashable
from operator import add

import numpy as np

from ..calibration.odometry_noise import NOISES
from ..calibration.priors import ODDS, ODDS_AMONG_OBJECTS, ODDS_OF_SWEEP, ODOMETRY, SENSOR
from ..calibration.self_calibration import SelfCalibration
from ..calibration.sparsity import Belief, Spikes
from ..calibration.turn_sense import TurnSense
from ..maths.geometry import Array, Pose, between, chord, compose, inverse, wrap
from ..state.gaussian import Gaussian
from ..step_input import OdometryTerms
from .hypothesis import Hypothesis
from .landmarks.sightings import Sightings

_UNSEEN_ERROR = (
    0.005  # of the way: no odometry's scale or direction is exact, and objects show neither
)
_STILL, _OLDEST = 0.25, 10  # χ² of the states' change since they were published, and scans
_GRIPPING = 0.05  # the probability of spinning wheels up to which the odometry's noise is learnt


@functools.cache
def _prior_odds(sensors: int, is_anchored: bool) -> Array:
    """Of each calibration state, once so many sensors have seen landmarks."""
    if not is_anchored:
        return np.array([ODDS_AMONG_OBJECTS.get(name, 1e-12) for name in ODOMETRY])
    names = [*ODOMETRY, *list(SENSOR) * sensors]
    return np.array([ODDS_OF_SWEEP if name == "sensor_sweep_time" else ODDS for name in names])


class Learning:
    def __init__(self, calibration: SelfCalibration, first: Hypothesis) -> None:
        self._calibration = calibration
        self.sensors = calibration.sensors if first.calibration else None
        """None unless they are being calibrated."""
        calibration.awaits_anchor = bool(first.calibration)
        self._variances, self._sound = [0.0] * len(NOISES), True  # since the last update
        self._turns = TurnSense()
        self._spikes = Spikes()
        self._keys: list[Hashable] = []  # of the belief's states, whose rows may move
        self._belief: Belief | None = None
        self._published, self._age = (first, np.empty(0)), 0
        self.origin: Pose | None = first.state.pose
        """The pose that has fixed the map's frame, unless a loaded map or positions have."""

    def follow(self, terms: OdometryTerms) -> None:
        self._variances = list(map(add, self._variances, terms.variances))
        self._sound &= terms.sound
        # The turn's derivative by its gain is the turn as reported, whatever has been learnt.
        self._turns.follow(terms.jacobian.item(2, 1), terms.duration)

    def note_placed(self, pose: Pose) -> None:
        self.origin = self.origin and pose
        self._turns.skip()

    def note_moved(self) -> None:
        self.origin = None
        self._turns.skip()

    def learn(self, best: Hypothesis, scan: Sightings) -> None:
        fit, outcome = best.explanation.fit, best.explanation.outcome
        if outcome:
            scan.model.learn(outcome)
        if fit:
            self._turns.compare(best.state.pose[2])
        if not (fit and best.calibration):
            return
        self._calibration.note_anchored()
        if (
            self._sound
            and best.slip.probability < _GRIPPING
            and not best.drops.counts["odometry_overruled"]
        ):
            self._calibration.odometry_noise.learn(self._variances, fit.score, fit.information)
        self._variances, self._sound = [0.0] * len(NOISES), True
        # A view that repeats says nothing of the noise.
        if scan.has_moved and (stated := scan.observation.stated) is not None:
            scan.sensor.note_points(fit.residuals, stated.take(scan.rows.take(fit.rows)))

    def publish(self, best: Hypothesis) -> None:
        """The belief is renewed when the states have moved, and otherwise every few scans."""
        if not best.calibration:
            return
        self._keys = best.calibration.keys
        rows = best.state.rows(self._keys)
        mean, (source, before) = best.state.mean.take(rows), self._published
        self._age += 1
        if self._belief and best is source and best.is_anchored and len(mean) == len(before):
            moved = mean - before
            if self._age < _OLDEST and moved.dot(self._belief.gain).dot(moved) < _STILL:
                return
        self._published, self._age = (best, mean), 0
        odds = _prior_odds(len(best.calibration.sensors), best.is_anchored)
        self._belief = belief = self._spikes.belief(
            mean, best.state.covariance(rows), best.calibration.priors, odds, not best.is_anchored
        )
        self._calibration.believe(best.calibration.sensors, belief.mean, belief.is_shown)

    def odometry_verdict(self) -> tuple[bool, float]:
        """Whether no plausible odometry explains the detections; and its turn gain, by them."""
        return self._calibration.odometry_noise.is_implausible, self._turns.gain

    def change(self, best: Hypothesis, rows: Array) -> Array:
        """From the filter's values of these rows to the reported ones, as last published."""
        if not self._belief:
            return np.zeros(len(rows))
        return self._belief.change(self._cross(best)[:, rows])

    def ego(self, best: Hypothesis) -> tuple[Pose, Array]:
        pose, covariance, belief = best.state.pose, best.state.ego_covariance, self._belief
        if not (belief and best.calibration):
            return pose, covariance
        cross = self._cross(best)[:, best.state.ego.rows]
        x, y, turn = belief.change(cross).tolist()
        shift, added = complex(x, y) * chord(turn), belief.added_covariance(cross)
        pose = pose[0] + shift.real, pose[1] + shift.imag, wrap(pose[2] + turn)
        covariance += 0.5 * (added + added.T)
        if self.origin and not (best.is_anchored or best.has_laser):
            way = math.dist(pose[:2], self.origin[:2])
            covariance[[0, 1], [0, 1]] += (_UNSEEN_ERROR * way) ** 2
        if any(mount := self._calibration.shown_mount):
            # If it is the sensor that is askew and not the wheels, so are the pose and the map.
            other = compose(pose, inverse(mount))
            if self.origin:
                other = compose(compose(self.origin, mount), between(self.origin, other))
            error = np.array([other[0] - pose[0], other[1] - pose[1], wrap(other[2] - pose[2])])
            covariance += np.outer(error, error)
        return pose, covariance

    def reported_state(self, best: Hypothesis) -> Gaussian:
        if not self._belief:
            return best.state
        cross = self._cross(best)
        return best.state.altered(self._belief.change(cross), self._belief.added_covariance(cross))

    def _cross(self, best: Hypothesis) -> Array:
        """The covariance of the belief's states with the whole state."""
        return best.state.cross(best.state.rows(self._keys))
