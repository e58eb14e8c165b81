"""Which witness a hypothesis has overruled, and when. Hindsight goes by the one that wins."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ..calibration.sensors import SensorKey

FRAME = "frame"
"""Beside the wheels and the sensor: the map's place among a receiver's positions was wrong."""


class Fault(NamedTuple):
    """At a measurement of the robot's pose. The `culprit` is empty if all was sound."""

    t: float
    sensor: SensorKey
    culprit: str


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class Faults:
    """A linked list, so that rivals share their past. It stays empty unless it `is_kept`."""

    is_kept: bool
    newest: Fault | None = None
    earlier: "Faults | None" = None

    def after(self, t: float, sensor: SensorKey, culprit: str) -> "Faults":
        return Faults(True, Fault(t, sensor, culprit), self) if self.is_kept else self

    def __iter__(self) -> Iterator[Fault]:
        """The newest first."""
        link: Faults | None = self
        while link and link.newest:
            yield link.newest
            link = link.earlier
