"""What an object's recent corrections say about its motion: manoeuvring, steady or parked."""

import math
from dataclasses import dataclass

_MEMORY = 0.8  # of the running means below; with _GAIN they keep unit variance
_GAIN = math.sqrt(1 - _MEMORY**2)
_PUSH_BY_CHANCE, _TWIST_BY_CHANCE = 8.0, 5.5  # χ² that steady motion seldom exceeds
_BOOST, _MAX_BOOST = 3.0, 400.0
_PARKED_NOISE = 0.1
_REST_NEEDED, _REST_MEMORY = 1.0, 2.0  # s
_SPEED_UNKNOWN = 1.0  # (m/s)²


@dataclass(slots=True)
class Behaviour:
    """Scales the motion noise: up while corrections keep pushing one way, down when parked."""

    stands_still: bool = False
    _push: complex = 0j
    _twist: float = 0.0
    _rest: float = 0.0
    _resting_velocity: complex = 0j

    def noise(self, linear: float, angular: float) -> tuple[float, float]:
        calm = _PARKED_NOISE if self.stands_still else 1.0
        push, twist = abs(self._push) ** 2 - _PUSH_BY_CHANCE, self._twist**2 - _TWIST_BY_CHANCE
        return (
            linear * (math.sqrt(min(1 + _BOOST * push, _MAX_BOOST)) if push > 0 else calm),
            angular * (math.sqrt(min(1 + _BOOST * twist, _MAX_BOOST)) if twist > 0 else calm),
        )

    def surprised(self) -> None:
        """The object was not where it should have been."""
        self.stands_still, self._rest = False, 0.0
        self._push = complex(2 * math.sqrt(_PUSH_BY_CHANCE) + abs(self._push))
        self._twist = 2 * math.sqrt(_TWIST_BY_CHANCE) + abs(self._twist)

    def corrected(self, push: complex, variance: float, twist: float, twist_variance: float) -> None:
        """Take note of an update's changes to velocity and yaw rate, and the variance it removed.

        That is also the variance that those changes have by chance.
        """
        self._push *= _MEMORY
        self._twist *= _MEMORY
        if variance > 1e-12:
            self._push += push * (_GAIN / math.sqrt(variance / 2))
        if twist_variance > 1e-12:
            self._twist += twist * _GAIN / math.sqrt(twist_variance)

    def moving(
        self,
        velocity: complex,
        variance: float,
        rate: float,
        rate_variance: float,
        elapsed: float,
        still_speed: float,
    ) -> None:
        """Take note of the twist, `elapsed` seconds after the last one."""
        if variance > _SPEED_UNKNOWN or abs(velocity) > still_speed + 3 * math.sqrt(abs(variance)):
            self.stands_still, self._rest = False, 0.0
        elif elapsed > 0:
            self._rest += elapsed
            weight = min(1.0, elapsed / min(self._rest, _REST_MEMORY))
            self._resting_velocity += weight * (velocity - self._resting_velocity)
            limit = still_speed * (1.5 if self.stands_still else 1.0)
            turning = abs(rate) > 0.05 + 3 * math.sqrt(abs(rate_variance))
            slow = abs(self._resting_velocity) < limit
            self.stands_still = self._rest >= _REST_NEEDED and slow and not turning
