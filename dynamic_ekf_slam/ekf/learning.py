"""Passes the best hypothesis's evidence to the calibration, and reads the calibrated state out."""

import functools
import math
from collections.abc import Hashable
from operator import add

import numpy as np

from ..calibration.odometry_noise import NOISES
from ..calibration.priors import ODDS, ODDS_AMONG_OBJECTS, ODDS_OF_SWEEP, ODOMETRY, SENSOR
from ..calibration.self_calibration import SelfCalibration
from ..calibration.sensors import Sensor, SensorKey
from ..calibration.sparsity import Belief, Spikes
from ..maths.geometry import Array, Pose, between, chord, compose, inverse, wrap
from ..state.gaussian import Gaussian
from ..step_input import LIDAR, OdometryTerms
from .hypothesis import Hypothesis
from .landmarks.sightings import Sightings

_UNSEEN_ERROR = (
    0.005  # of the way: no odometry's scale or direction is exact, and objects show neither
)
_STILL, _OLDEST = 0.25, 10  # χ² of the states' change since they were published, and scans
_GRIPPING = 0.05  # the probability of spinning wheels up to which the odometry's noise is learnt


@functools.cache
def _prior_odds(sensors: tuple[SensorKey, ...]) -> Array:
    """Of each calibration state, once these sensors have measured something fixed."""
    if not sensors:
        return np.array([ODDS_AMONG_OBJECTS.get(name, 1e-12) for name in ODOMETRY])
    own = ([ODDS] * (len(SENSOR) - 1) + [ODDS_OF_SWEEP[kind]] for kind, _ in sensors)
    return np.concatenate([[ODDS] * len(ODOMETRY), *own])


class Learning:
    def __init__(self, calibration: SelfCalibration, first: Hypothesis) -> None:
        self._calibration = calibration
        calibration.awaits_anchor = bool(first.calibration)
        self._variances, self._sound = [0.0] * len(NOISES), True  # since the last update
        self._spikes = Spikes()
        self._keys: list[Hashable] = []  # of the belief's states, whose rows may move
        self._belief: Belief | None = None
        self._published, self._age = (first, np.empty(0)), 0
        self.origin: Pose | None = first.state.pose
        """The pose that has fixed the map's frame, unless a loaded map or positions have."""

    def follow(self, terms: OdometryTerms) -> None:
        self._variances = list(map(add, self._variances, terms.variances))
        self._sound &= terms.sound

    def note_placed(self, pose: Pose) -> None:
        self.origin = self.origin and pose

    def learn(self, best: Hypothesis, scan: Sightings) -> None:
        fit, outcome = best.explanation.fit, best.explanation.outcome
        if outcome:
            scan.model.learn(outcome)
        self.learn_odometry(best, scan.sensor)
        # A view that repeats says nothing of the noise.
        stated = scan.observation.stated
        if fit and best.calibration and scan.has_moved and stated is not None:
            scan.sensor.note_points(fit.residuals, stated.take(scan.rows.take(fit.rows)))

    def learn_odometry(self, best: Hypothesis, sensor: Sensor) -> None:
        """From the last update, unless a witness was overruled in it."""
        if not ((evidence := best.explanation.evidence) and best.calibration):
            return
        self._calibration.note_anchored()
        if (
            self._sound
            and best.slip.probability < _GRIPPING
            and not best.drops.counts["odometry_overruled"]
            and not best.integrity.overruled(sensor.key)
        ):
            self._calibration.odometry_noise.learn(self._variances, *evidence, sensor.kind == LIDAR)
        self._variances, self._sound = [0.0] * len(NOISES), True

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
        odds = _prior_odds(tuple(best.calibration.sensors))
        covariance = best.state.covariance(rows)
        self._belief = belief = self._spikes.belief(
            mean, covariance, best.calibration.priors, odds, not best.is_anchored
        )
        stds = np.sqrt(abs(covariance.diagonal()) + (mean - belief.mean) ** 2)
        self._calibration.believe(best.calibration.sensors, belief.mean, stds, belief.is_shown)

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
        if self.origin and not best.is_anchored:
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
