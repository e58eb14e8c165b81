"""Keeps the evidence on the odometry, and the parameters that follow from it."""

import math
from collections import deque

import numpy as np

from ..config import PARAMETERS, Config
from ..maths.geometry import Array
from ..maths.linalg import inverse_root
from ..step_input import Travel
from .leg import FAULTS
from .odometry_fit import NOISES, Fit, Stretches, fit

_MEMORY = 400  # stretches, some ten minutes: a load or a floor may change
_REFIT_SHARE = 0.2  # of the stretches held; less new evidence changes little
_SURPRISE = 3.0  # σ; an error this large is looked into at once
_SHRINK = 0.98  # of the correlation between the axes, which is only known roughly
_MOST_FROM_OBJECTS = 2.0  # σ; what seemed parked may have crept, so no stretch proves more
_LEAST_SEEN = 1e-3  # of an axis's noise; measured less than that, the stretch says nothing
_LONGEST_DELAY = 1.0  # s from the given one; the front keeps that much odometry

# The default noise suits a robot at walking pace. What drives faster has a long wheel base or a
# gyro: a car's heading holds some twenty times better.
_WALKING_PACE = 1.5  # m/s
_LEAST_SHARE = {
    "odometry_drift_noise": 0.025,
    "odometry_turn_noise": 0.1,
    "odometry_position_noise": 0.3,
}
_PAIRING_MARGIN = np.array(
    [2.0, 4.0, 2.0, 2.0, 4.0]
)  # the same for pairing; stated noise is often tight
_GUESS_MARGIN = 1.3  # times a default noise, which is only a guess, until there is evidence


class OdometryLearner:
    def __init__(self, config: Config) -> None:
        self._given = config
        self._stretches: deque[tuple[Array, ...]] = deque(maxlen=_MEMORY)
        self._unfitted = 0
        self._has_landmarks = self._pairs = False
        self._top_speed = _WALKING_PACE
        self._fit = Fit(
            np.zeros(len(FAULTS)),
            np.zeros((len(FAULTS),) * 2),
            self._start(),
            np.diag(np.square([*FAULTS.values()])),
        )
        self.calm = 0
        """Fits in a row that have changed little."""
        self.learns = False
        """Set by an estimator that measures the odometry."""
        self.config = config
        """The given parameters, with what has been learnt in their place."""
        self.covariance: Array | None = None
        """Of the faults, once any is believed."""

    def reconfigure(self, config: Config) -> None:
        """A noise that is set anew applies until the next evidence is weighed."""
        before, self._given = self._start(), config
        self._fit.noises = np.where(before == self._start(), self._fit.noises, self._start())
        self._publish()

    @property
    def doubt(self) -> Array:
        """The covariance of all the faults, believed or not."""
        return self._fit.doubt

    @property
    def follows_speed(self) -> bool:
        return self.learns and not self._has_landmarks

    def note_speed(self, speed: float) -> None:
        if speed > 1.1 * self._top_speed:
            self._start_anew(speed, self._has_landmarks)

    def note_landmarks(self) -> None:
        """They will show the noise, so a cautious start costs nothing."""
        if not self._has_landmarks:
            self._start_anew(_WALKING_PACE, True)

    def note_nameless(self) -> None:
        """Pairing goes wrong for good if the noise is too low, so now none is taken on trust."""
        if not self._pairs:
            self._pairs, self._has_landmarks, self._top_speed = True, True, _WALKING_PACE
            self._fit.noises = np.maximum(self._fit.noises, _PAIRING_MARGIN * self._start())
            self._publish()

    def _start_anew(self, top_speed: float, has_landmarks: bool) -> None:
        untouched = self._fit.noises == self._start()
        self._top_speed, self._has_landmarks = top_speed, has_landmarks
        start = self._start() * np.where(self._guessed(), _GUESS_MARGIN, 1.0)
        self._fit.noises = np.where(untouched, start, self._fit.noises)
        self._publish()

    def _guessed(self) -> Array:
        """The noises that nobody has given, and that landmarks will show."""
        return np.array(
            [self._pairs or (self._has_landmarks and self._is_default(name)) for name in NOISES]
        )

    def _is_default(self, name: str) -> bool:
        return name in _LEAST_SHARE and getattr(self._given, name) == PARAMETERS[name].default

    def learn(
        self,
        travels: list[Travel],
        noise: Array,
        error: Array,
        left: Array,
        sensitivity: Array,
        firm: bool,
    ) -> Array:
        """Take in a stretch, and return the change in the faults.

        The filter gave its error the covariance `noise`, and then estimated it as `error`, with the
        covariance `left` and a `sensitivity` (3, faults). Dividing that prior out again leaves
        what the detections measured. It is `firm` if there were landmarks among them.
        """
        distance, turning, position, heading = np.sum([t[1:5] for t in travels], axis=0)
        exposure = np.zeros((3, len(NOISES)))
        exposure[:2, :2], exposure[2, 2:] = (distance, position), (distance, turning, heading)
        shown, noise, left = noise - left, noise.diagonal(), left.diagonal()
        seen = np.maximum(1 - left / noise, _LEAST_SEEN**2)
        usable = seen > _LEAST_SEEN
        scale = _SHRINK * usable / np.sqrt(seen * noise)
        correlation = shown * np.outer(scale, scale)
        np.fill_diagonal(correlation, 1.0)
        decorrelation = inverse_root(correlation)
        total, error = noise / seen, usable * error / seen
        if not firm:
            total = np.maximum(total, (error / _MOST_FROM_OBJECTS) ** 2)
        regressors = -sensitivity * (usable / seen)[:, None]
        variance = np.maximum(total - exposure @ self._fit.noises**2, total - noise)
        # The median square of its second differences is about the variance of a change.
        jitter = np.square(np.diff([each.twist for each in travels], 2, axis=0))
        twist_noise = (
            np.sort(jitter, axis=0)[len(jitter) // 2] if len(jitter) else np.full(3, np.inf)
        )
        twist_noise[:2] = twist_noise[:2].max()
        self._stretches.append(
            (
                error + regressors @ self._fit.faults,
                regressors,
                variance,
                exposure * usable[:, None],
                decorrelation,
                twist_noise,
            )
        )
        self._unfitted += 1
        surprising = (error**2 > _SURPRISE**2 * total).any()
        if not surprising and self._unfitted < _REFIT_SHARE * len(self._stretches):
            return np.zeros(len(FAULTS))

        before, noises, self._unfitted = self._fit.faults, self._fit.noises, 0
        stretches = Stretches(*map(np.array, zip(*self._stretches, strict=True)))
        self._fit = fit(stretches, self._start(), self._guessed(), self._fit, self._pairs)
        self._publish()
        change, stds = self._fit.faults - before, np.sqrt(self._fit.doubt.diagonal())
        settled = (abs(change) <= stds).all() and np.allclose(self._fit.noises, noises, rtol=0.25)
        self.calm = self.calm + 1 if settled and not surprising else 0
        return change

    def _start(self) -> Array:
        def start(name: str) -> float:
            given = getattr(self._given, name)
            if not self._is_default(name):
                return given
            return given * max((_WALKING_PACE / self._top_speed) ** 4, _LEAST_SHARE[name])

        return np.array([start(name) for name in NOISES])

    def _publish(self) -> None:
        given, found = self._given, self._fit
        values = dict(zip(NOISES, found.noises.tolist(), strict=True))
        for name, fault in zip(FAULTS, found.faults.tolist(), strict=True):
            reach = _LONGEST_DELAY if name == "odometry_delay" else math.inf
            values[name] = getattr(given, name) + min(max(fault, -reach), reach)
        self.config = given.clamped(values)
        found.faults = np.array([getattr(self.config, n) - getattr(given, n) for n in FAULTS])
        self.covariance = found.covariance if found.covariance.any() else None
