"""How briskly the objects of one kind change their motion."""

from dataclasses import dataclass

from ..config import PARAMETERS, Config
from .kinds import UNNAMED, Kind

_RATE = (
    0.01  # of the logarithm, for each sighting: a few seconds of a few objects halve or double it
)
_RANGE = 0.1, 4.0  # times the start


@dataclass(slots=True)
class ProcessNoise:
    """The densities of linear and angular acceleration. With a `start`, they are learnt."""

    linear: float
    angular: float
    start: tuple[float, float] | None = None

    def learn(self, push: complex, past_push: complex, twist: float, past_twist: float) -> None:
        """Corrections that repeat the past show too little noise, and opposed ones too much."""
        if self.start:
            self.linear = _nudged(self.linear, self.start[0], push, past_push)
            self.angular = _nudged(self.angular, self.start[1], twist, past_twist)


class ProcessNoises:
    def __init__(self, config: Config) -> None:
        self.config = config
        self._by_kind: dict[Kind, ProcessNoise] = {}

    def of(self, class_id: str, kind: Kind) -> ProcessNoise:
        """A noise that the parameters give, for this class or for all, is kept as it is."""
        given = self.config.motion_noise(class_id)
        usual = (
            PARAMETERS["object_acceleration_noise"].default,
            PARAMETERS["object_turn_noise"].default,
        )
        if given != usual or class_id in self.config.noise_by_class:
            return ProcessNoise(*given)
        if kind not in self._by_kind:
            start = given if kind is UNNAMED else (kind.linear, kind.angular)
            self._by_kind[kind] = ProcessNoise(
                *start, start if self.config.self_calibration else None
            )
        return self._by_kind[kind]


def _nudged(value: float, start: float, new: complex, past: complex) -> float:
    power = (new * new.conjugate() + past * past.conjugate()).real
    if not power:
        return value
    value *= 1 + _RATE * 2 * (new * past.conjugate()).real / power
    return min(max(value, _RANGE[0] * start), _RANGE[1] * start)
