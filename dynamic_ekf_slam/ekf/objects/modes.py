"""How an object moves, told from its motion: parked, steady or manoeuvring; rolling or walking."""

import cmath
import math
from dataclasses import dataclass, field

from ...calibration.kinds import Kind
from ...calibration.process_noise import ProcessNoise

_MEMORY = 0.8  # a scan, of the running means of corrections; with _GAIN they keep unit variance
_GAIN = math.sqrt(1 - _MEMORY**2)
_PUSH_BY_CHANCE, _TWIST_BY_CHANCE = 2.83, 2.35  # σ, which steady motion exceeds in 2 % of scans
_ONE_PUSH = 2.5  # σ; one wild sighting is no manoeuvre
_WAIT, _STOPPED = 0.5, 5.0  # s at rest before it constrains the ego; longer if it has moved
_BOOST, _MAX_BOOST = 3.0, 400.0  # variance for each σ² beyond that; hard braking needs the most
_NO_CORRECTION = 1e-12  # (m/s)²
_SLIP_MEMORY = 2.0  # s over which a rolling thing keeps its direction of travel to its heading
_ROLLING, _WALKING = 0.85, 0.6  # the steadiness of that angle, from 0 to 1: about 16° and 29°
_SLOW_MEMORY, _QUICK_MEMORY = 1.5, 0.35  # s: to see that it rests, and that it sets off
_FRESH = 0.5  # of a sighting's variance changes within the quick memory
_AT_REST, _SETS_OFF = 2.5, 3.0  # σ of the speed


@dataclass(slots=True)
class Drift:
    """The velocity of a line through recent positions, which fade with time."""

    memory: float
    weight: float = 0.0
    age: float = 0.0  # the mean age of the positions
    centre: complex = 0j
    spread: float = 0.0  # Σ w (age − mean)²
    moment: complex = 0j

    def add(self, position: complex, elapsed: float) -> None:
        fade = math.exp(-elapsed / self.memory)
        old, age, offset = self.weight * fade, self.age + elapsed, position - self.centre
        self.weight = old + 1
        share = old / self.weight
        self.spread = fade * self.spread + share * age * age
        self.moment = fade * self.moment + share * age * offset
        self.age, self.centre = share * age, position - share * offset

    @property
    def velocity(self) -> complex:
        return self.moment / self.spread if self.spread else 0j

    def std(self, noise: float) -> float:
        """Of the velocity along one axis, for positions of this variance."""
        return math.sqrt(noise / self.spread) if self.spread else math.inf


@dataclass(slots=True)
class Mode:
    parked: bool = False
    stands_still: bool = False
    rolls: bool | None = None  # None until its motion has shown it
    slow: Drift = field(default_factory=lambda: Drift(_SLOW_MEMORY))
    quick: Drift = field(default_factory=lambda: Drift(_QUICK_MEMORY))
    rested: float = 0.0
    has_moved: bool = False
    _push: complex = 0j
    _twist: float = 0.0
    _slip: complex = 0j
    _slip_time: float = 0.0

    @property
    def manoeuvres(self) -> bool:
        return abs(self._push) > _PUSH_BY_CHANCE

    @property
    def holds(self) -> bool:
        return self.rested > (_STOPPED if self.has_moved else _WAIT)

    def boosts(self) -> tuple[float, float]:
        """On the linear and the angular noise, while corrections keep pushing one way."""
        return _boost(abs(self._push), _PUSH_BY_CHANCE), _boost(abs(self._twist), _TWIST_BY_CHANCE)

    def surprised(self) -> None:
        """The object was not where it should have been."""
        self._push = complex(2 * _PUSH_BY_CHANCE + abs(self._push))
        self._twist = 2 * _TWIST_BY_CHANCE + abs(self._twist)

    def corrected(
        self, before: list[float], after: list[float], process_noise: ProcessNoise
    ) -> None:
        """Take note of an update. Both are vx, vy and yaw rate, then their variances."""
        # The variance that an update removes is that of its correction, if the model is right.
        linear, angular = before[3] + before[4] - after[3] - after[4], before[5] - after[5]
        push, twist = 0j, 0.0
        if linear > _NO_CORRECTION:
            push = complex(after[0] - before[0], after[1] - before[1]) * math.sqrt(2 / linear)
        if angular > _NO_CORRECTION:
            twist = (after[2] - before[2]) / math.sqrt(angular)
        if abs(push) > _ONE_PUSH:
            push *= _ONE_PUSH / abs(push)
        twist = min(max(twist, -_ONE_PUSH), _ONE_PUSH)
        if not self.parked:
            process_noise.learn(push, self._push, twist, self._twist)
        self._push = _MEMORY * self._push + _GAIN * push
        self._twist = _MEMORY * self._twist + _GAIN * twist

    def travelled(self) -> None:
        """It is clearly moving."""
        self.stands_still, self.has_moved = False, True
        if self.slow.weight:
            self.slow, self.quick = Drift(_SLOW_MEMORY), Drift(_QUICK_MEMORY)

    def headed(self, velocity: complex, yaw: float, elapsed: float) -> None:
        """What rolls keeps its direction of travel to its heading."""
        self._slip_time += elapsed
        slip = cmath.rect(1.0, 2 * (cmath.phase(velocity) - yaw))  # reversing is rolling too
        self._slip += min(elapsed / min(self._slip_time + 1e-9, _SLIP_MEMORY), 1.0) * (
            slip - self._slip
        )
        if self._slip_time > _SLIP_MEMORY and not _WALKING < abs(self._slip) < _ROLLING:
            self.rolls = abs(self._slip) >= _ROLLING

    def set_off(self) -> complex:
        """Returns the velocity that it seems to have."""
        self.parked = self.stands_still = False
        self.rested, self.has_moved = 0.0, True
        return self.quick.velocity

    def lingered(
        self,
        seen: complex,
        noise: float,
        elapsed: float,
        slack: float,
        kind: Kind,
        still_speed: float,
    ) -> None:
        """It is slow, and was `seen` here with this variance.

        `slack` is the speed that faults in the odometry could fake.
        """
        slow, quick = self.slow, self.quick
        slow.add(seen, elapsed)
        quick.add(seen, elapsed)
        speed, doubt = abs(slow.velocity), slow.std(noise)
        resting = abs(quick.velocity) < _SETS_OFF * quick.std(noise * _FRESH) + slack
        if self.parked:
            self.parked = resting and speed < (_SETS_OFF + 1) * doubt + slack
        else:
            sure = _AT_REST * doubt < max(kind.crawl, still_speed)
            self.parked = (
                sure
                and resting
                and speed < min(_AT_REST * doubt + slack, max(kind.crawl, still_speed))
            )
        self.rested = self.rested + elapsed if self.parked else 0.0
        self.stands_still = self.parked or (resting and speed + doubt < still_speed)


def _boost(evidence: float, by_chance: float) -> float:
    if evidence <= by_chance:
        return 1.0
    return math.sqrt(min(1 + _BOOST * (evidence**2 - by_chance**2), _MAX_BOOST))
