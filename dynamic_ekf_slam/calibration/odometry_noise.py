"""Learns the odometry's noise from the filter's corrections, by variance component estimation.

An update gives the score m = Hᵀ S⁻¹ y of the robot's position or heading, whose variance is
M = Hᵀ S⁻¹ H if the filter's noise is right. Summed over a window longer than the filter's memory, m
is mostly the odometry's doing, whatever the sensor's errors are. So the ratio (Σ m)² / Σ M of a
window has the mean

    1 + Σ over the sources of noise of   share · (true variance / variance used − 1)

and the variances are fitted to the last windows by maximum likelihood.
"""

import math
from collections.abc import Sequence
from operator import add, mul

import numpy as np

from ..config import Config, is_set
from ..maths.geometry import Array

NOISES = (
    "odometry_position_noise",
    "odometry_drift_noise",
    "odometry_turn_noise",
    "odometry_position_scale",
    "odometry_heading_scale",
)
_CHANNELS = (1, 0, 0, 1, 0), (0, 1, 1, 0, 1)  # of each noise: position, and heading

# On the logarithm of a variance: the prior's information, and the bounds. Without an upper one,
# wrong pairs would raise the noise, which admits more of them.
_GUESSED = 0.3, math.log(0.03**2), math.log(6.0**2)  # a default, which may be far too large
_STATED = 4.0, math.log(0.5**2), math.log(12.0**2)
_WINDOW = 16.0  # its process noise times its Σ M: some four times the filter's memory
_OUTLYING = 12.0  # χ²; a slip is not noise
_MEMORY = 600  # windows: a load or a floor may change
_REFIT_SHARE = 0.1  # of those held; less new evidence changes little
_SIGNIFICANT = 3.5  # σ

# The default noise suits a robot at walking pace. What drives faster has a long wheel base or a
# gyro, and without landmarks nothing else can show that.
WALKING_PACE = 1.5  # m/s
_OF_A_CAR = np.array([0.3, 0.018, 0.08, 1.0, 1.0])  # shares of the defaults


class _Window:
    """Updates in a row, for the position or for the heading."""

    def __init__(self) -> None:
        self.score, self.information = 0j, 0.0
        self.variances = [0.0] * len(NOISES)
        self.variance = 0.0

    def row(self, logs: Array) -> Array:
        """The ratio, the sources' total share, and each one's share per unit of its variance."""
        length = self.variance * self.information
        share = length / (length + 2)
        own = share * np.array(self.variances) / (self.variance * np.exp(logs))
        return np.concatenate([[abs(self.score) ** 2 / self.information, share], own])


class OdometryNoise:
    def __init__(self, config: Config) -> None:
        self._given = np.full(len(NOISES), math.nan)
        self._logs, self._evidence = np.zeros((2, len(NOISES)))
        self.top_speed = WALKING_PACE
        """The robot's, for as long as it has had no landmark or position."""
        self._has_fixed_reference = False
        self._windows = [_Window(), _Window()]
        self._new: list[Array] = []
        self._rows = np.empty((0, 2 + len(NOISES)))
        self.reconfigure(config)

    def reconfigure(self, config: Config) -> None:
        """A noise that is set anew starts afresh."""
        given = np.array([getattr(config, name) for name in NOISES])
        self._logs[given != self._given] = self._evidence[given != self._given] = 0.0
        if (given != self._given).any():
            self._new, self._rows = [], self._rows[:0]
        self._given = given
        self._is_guess = np.array([not is_set(getattr(config, name)) for name in NOISES])
        self._prior, self._lowest, self._highest = np.where(
            self._is_guess[:, None], _GUESSED, _STATED
        ).T

    @property
    def values(self) -> list[float]:
        """Of the `NOISES`, as the filter uses them."""
        values = self._given * np.exp(0.5 * self._logs)
        if self.top_speed > WALKING_PACE:
            share = np.maximum((WALKING_PACE / self.top_speed) ** 4, _OF_A_CAR)
            values = np.where(self._is_guess, values * share, values)
        return list(values.tolist())

    def findings(self) -> dict[str, float]:
        """Those that the evidence shows to differ from the given ones."""
        shown = self._logs**2 * self._evidence > _SIGNIFICANT**2
        return {name: v for name, v, s in zip(NOISES, self.values, shown, strict=True) if s}

    def learn(
        self, variances: Sequence[float], score: Array, information: Array, drifts: bool
    ) -> None:
        """`variances` are what each of the `NOISES` has added since the last update.

        A reference that `drifts` itself, by an amount that is only guessed, cannot show the
        odometry to be very good.
        """
        self._has_fixed_reference |= not drifts
        (x, y, turn), (xx, yy, tt) = score.tolist(), information.diagonal().tolist()
        channels = (complex(x, y) / math.sqrt(2), 0.5 * (xx + yy)), (turn, tt)
        for channel, (part, known) in enumerate(channels):
            own = list(map(mul, _CHANNELS[channel], variances))
            window, added = self._windows[channel], sum(own)
            if (
                added > _WINDOW * window.variance
            ):  # after a blind stretch, which is a window by itself
                window = self._windows[channel] = _Window()
            window.score += part
            window.information += known
            window.variances = list(map(add, window.variances, own))
            window.variance += added
            if window.variance * window.information > _WINDOW:
                self._new.append(window.row(self._logs))
                self._windows[channel] = _Window()
        if len(self._new) > _REFIT_SHARE * len(self._rows):
            self._rows, self._new = np.vstack([self._rows, *self._new])[-_MEMORY:], []
            self._fit()

    def _fit(self) -> None:
        """Two steps of Fisher scoring on the logarithms of the variances."""
        ratios, rest, shares = self._rows[:, 0], 1 - self._rows[:, 1], self._rows[:, 2:]
        lowest = self._lowest if self._has_fixed_reference else _STATED[1]
        for _ in range(2):
            parts = shares * np.exp(self._logs)
            expected = rest + parts.sum(axis=1)
            slopes = parts / expected[:, None]
            information = 0.5 * slopes.T @ slopes + np.diag(self._prior)
            gradient = 0.5 * (np.minimum(ratios / expected, _OUTLYING) - 1) @ slopes
            step = np.linalg.solve(information, gradient - self._prior * self._logs)
            self._logs = (self._logs + step.clip(-1, 1)).clip(lowest, self._highest)
        self._evidence = 1 / np.linalg.inv(information).diagonal()
