"""Keeps the evidence on the odometry, and the parameters that follow from it."""

import math

import numpy as np

from ..config import PARAMETERS, Config
from ..maths.geometry import Array
from .leg import FAULTS
from .odometry_fit import Fit, fit
from .stretch import NOISES, Stretch, Stretches, measured

_MEMORY = 400  # stretches, some ten minutes: a load or a floor may change
_REFIT_SHARE = 0.2  # of the stretches held; less new evidence changes little
_SETTLED = 0.25  # of a noise; a fit that changes it by less has changed little
_LONGEST_DELAY = 1.0  # s from the given one; the pipeline keeps that much odometry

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
        self._stretches: Stretches | None = None
        self._unfitted: list[Stretch] = []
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
        self.spread: Array | None = None
        """Rows R with RᵀR the covariance of the faults, once any is believed."""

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

    def learn(self, stretch: Stretch) -> Array | None:
        """Take in a stretch, and return the change in the faults if there is one."""
        self._unfitted.append(stretch)
        held = min(len(self._unfitted) + len(self._stretches or ()), _MEMORY)
        surprising = stretch.is_surprising
        if not surprising and len(self._unfitted) < _REFIT_SHARE * held:
            return None

        before, new = self._fit, measured(self._unfitted, self._fit.faults, self._fit.noises)
        self._stretches = self._stretches.joined(new, _MEMORY) if self._stretches else new
        self._unfitted = []
        self._fit = fit(self._stretches, self._start(), self._guessed(), before, self._pairs)
        self._publish()
        change = self._fit.faults - before.faults
        settled = (change**2 <= self._fit.doubt.diagonal()).all() and (
            abs(self._fit.noises - before.noises) <= _SETTLED * before.noises
        ).all()
        self.calm = self.calm + 1 if settled and not surprising else 0
        return change if change.any() else None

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
        self.spread = found.spread if found.spread.any() else None
