"""A body's motion in the state: parked, rolling or walking, as its mode shows."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...calibration.kinds import UNNAMED
from ...calibration.process_noise import ProcessNoise
from ...config import Config
from ...maths.motion import BODY_TWIST, INITIAL_YAW_RATE_STD, coast_floats, coast_noise_floats
from ..state.gaussian import Gaussian
from ..state.transition import Transition
from ..state.variable import Variable
from .modes import Mode

STATIC, STEADY, PASSIVE = range(3)
"""What a thing's sightings do: constrain the ego, help it a little, or leave it alone."""

_BRISK = 0.45  # m/s of change in 1 s; what is brisker than that is passive
_PARKED_NOISE = 0.1  # of the motion noise, for turning on the spot and for predictions
# A parked thing keeps a little velocity, in shares of its kind's crawl: it may creep, and it seems
# to as the view of it changes. With none, a few cars would prove any fault of the odometry.
_CREEP, _CREEP_CHANGE = 0.1, 0.03
_FAKED_TURN, _FAKED_SPEED = 0.01, 0.02  # rad/s and share: faults too small to have been found yet
_FASTEST_WALKER = 3.5  # m/s


class Ego(NamedTuple):
    speed: float
    to_local: Callable[[complex], complex]  # from the filter's world into the `LocalFrame`


class MotionModel:
    def __init__(self, state: Gaussian, variable: Variable) -> None:
        self.state, self._variable = state, variable
        self.kind, self.process_noise = UNNAMED, ProcessNoise(UNNAMED.linear, UNNAMED.angular)
        self.mode = Mode()
        self._turns = self._is_fast = False
        self._sighting_noise = 0.0

    @property
    def centre(self) -> complex:
        return complex(*self.state.mean[self._variable.pose_rows[:2]].tolist())

    @property
    def rolls(self) -> bool:
        """A walker's heading follows its path too, but too loosely to predict it."""
        shown = self.mode.rolls
        return self._is_fast or (self.kind.rolls if shown is None else shown and self.kind.rolls)

    @property
    def role(self) -> int:
        mode = self.mode
        if mode.parked:
            return STATIC if mode.holds else PASSIVE
        return STEADY if self.process_noise.linear < _BRISK and not mode.manoeuvres else PASSIVE

    @property
    def noise(self) -> tuple[float, float]:
        calm = _PARKED_NOISE if self.mode.parked else 1.0
        return calm * self.process_noise.linear, calm * self.process_noise.angular

    def coast(self, transition: Transition, dt: float) -> None:
        push, twist = self.mode.boosts()
        linear, angular = (
            push * self.process_noise.linear,
            twist * self.process_noise.angular * self._turns,
        )
        if self.mode.parked:
            linear = _CREEP_CHANGE * self.kind.crawl
            angular *= _PARKED_NOISE if twist == 1 and self.kind.rolls else 1.0
        moved, jacobian = coast_floats(
            self.state.mean[self._variable.rows].tolist(), dt, self.rolls
        )
        transition.move(self._variable, moved, jacobian, coast_noise_floats(linear, angular, dt))

    def allow_turning(self, turns: bool) -> None:
        if turns != self._turns:
            self._turns = turns
            row = self._variable.rows.start + BODY_TWIST[2:]
            self.state.transform(
                row, np.zeros(1), np.zeros((1, 1)), turns * INITIAL_YAW_RATE_STD**2
            )

    def set_velocity(self, velocity: complex, variance: float) -> None:
        rows, mean = (
            self._variable.rows.start + BODY_TWIST[:2],
            np.array([velocity.real, velocity.imag]),
        )
        self.state.transform(rows, mean, np.zeros((2, 2)), variance)

    def may_rest(self, twist: list[float], yaw: float, elapsed: float) -> bool:
        """Whether it is slow enough to `linger`. `twist` is as for `Mode.corrected`."""
        velocity, doubt = complex(twist[0], twist[1]), 3 * math.sqrt(abs(twist[3] + twist[4]) / 2)
        if 2 * abs(velocity) > doubt + self.kind.crawl / 2 and not math.isnan(yaw):
            self.mode.headed(velocity, yaw, elapsed)
        if self.mode.parked or abs(velocity) < doubt + 0.5 * self.kind.crawl:
            return True
        self.mode.travelled()
        self._is_fast = abs(velocity) > doubt + _FASTEST_WALKER and self.mode.rolls is True
        return False

    def linger(self, seen: complex, noise: float, elapsed: float, ego: Ego, config: Config) -> None:
        """Park it or let it go, now that its centre was `seen` in the world with this variance."""
        mode, was_parked, self._sighting_noise = self.mode, self.mode.parked, noise
        slack = _FAKED_TURN * abs(seen - complex(*self.state.pose[:2])) + _FAKED_SPEED * ego.speed
        mode.lingered(ego.to_local(seen), noise, elapsed, slack, self.kind, config.still_speed)
        if mode.parked and not was_parked:
            self.set_velocity(0j, (_CREEP * self.kind.crawl) ** 2)
        elif was_parked and not mode.parked:
            self.set_off()

    def set_off(self) -> None:
        """It has left its place, some while ago."""
        velocity, rows = self.mode.set_off(), self._variable.pose_rows[:2]
        variance = abs(velocity) ** 2 + self.process_noise.linear**2
        self.state.transform(
            rows, self.state.mean[rows], np.eye(2), 4 * self._sighting_noise + variance / 4
        )
        self.set_velocity(velocity, variance)
