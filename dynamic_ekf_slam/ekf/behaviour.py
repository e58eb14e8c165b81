"""What an object's recent corrections say about its motion: manoeuvring, steady or parked."""

import math
from dataclasses import dataclass

_MEMORY = 0.8  # of the running means below; with _GAIN they keep unit variance
_GAIN = math.sqrt(1 - _MEMORY**2)
_PUSH_BY_CHANCE, _TWIST_BY_CHANCE = 2.83, 2.35  # what steady motion seldom exceeds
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
        push, twist = abs(self._push), abs(self._twist)
        return (
            linear * (_boost(push, _PUSH_BY_CHANCE) if push > _PUSH_BY_CHANCE else calm),
            angular * (_boost(twist, _TWIST_BY_CHANCE) if twist > _TWIST_BY_CHANCE else calm),
        )

    def surprised(self) -> None:
        """The object was not where it should have been."""
        self.stands_still, self._rest = False, 0.0
        self._push = complex(2 * _PUSH_BY_CHANCE + abs(self._push))
        self._twist = 2 * _TWIST_BY_CHANCE + abs(self._twist)

    def corrected(
        self,
        before: list[float],
        after: list[float],
        elapsed: float,
        still_speed: float,
    ) -> None:
        """Take note of an update. Both are vx, vy and yaw rate, then their variances."""
        vx, vy, rate, var_x, var_y, rate_variance = after
        velocity, variance = complex(vx, vy), var_x + var_y
        # The variance that an update removes is that of its correction, if the model is right.
        linear, angular = before[3] + before[4] - variance, before[5] - rate_variance
        self._push *= _MEMORY
        self._twist *= _MEMORY
        if linear > 1e-12:
            self._push += (velocity - complex(before[0], before[1])) * _GAIN * (2 / linear) ** 0.5
        if angular > 1e-12:
            self._twist += (rate - before[2]) * _GAIN / angular**0.5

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


def _boost(evidence: float, by_chance: float) -> float:
    return math.sqrt(min(1 + _BOOST * (evidence**2 - by_chance**2), _MAX_BOOST))
