"""Whether the robot is where a hypothesis says, by Page's cumulative sum test.

Each sum is the log-likelihood ratio of "wrong since some time" against "right", on one kind of
evidence. All have the same thresholds, and nothing else decides the tracking state.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..maths.geometry import Array

UNSURE, LOST = 10.0, 20.0
"""Values of a sum. What has been lost stays so until the sum is back below `UNSURE`."""

WHEELS, SENSOR = "wheels", "sensor"
"""The witnesses that may be overruled."""

_MOST = 40.0
_FOR_A_HIT = 2.0
_FADING = 0.05  # for each scan, below `LOST`: things do get moved
_FOR_A_CONTRADICTION = 3.5  # of a key scan
_DISPUTE = 4.0  # for each second in which a witness is overruled
_DISPUTE_LAPSES = 3.0  # s without a word from its sensor


class Cusum(NamedTuple):
    doubt: float = 0.0
    is_lost: bool = False

    def after(self, evidence: float, most: float = _MOST) -> "Cusum":
        doubt = min(max(self.doubt + evidence, 0.0), most)
        return Cusum(doubt, doubt > (UNSURE if self.is_lost else LOST))


class Dispute(NamedTuple):
    """Between the wheels and one sensor. The pose follows one of them, so it is never lost."""

    source: str
    overruled: str  # in the last measurement, or ""
    loser: str  # the last that was
    t: float
    test: Cusum


@dataclass(slots=True)
class Integrity:
    """Of one hypothesis. Its fields are replaced and never changed, so a shallow copy will do."""

    landmarks: Cusum = field(default_factory=Cusum)
    since: float = math.inf  # when that sum last left zero
    submaps: Cusum = field(default_factory=Cusum)
    is_confirmed: bool = True  # by a submap, since the robot was last put somewhere
    disputes: Mapping[object, Dispute] = field(default_factory=dict)  # by sensor

    @staticmethod
    def unverified() -> "Integrity":
        """Of a pose that was given, or found in a loaded map."""
        return Integrity(Cusum(UNSURE - _FOR_A_HIT), is_confirmed=False)

    @property
    def doubt(self) -> float:
        """That the robot is where the map has it."""
        return max(self.landmarks.doubt, self.submaps.doubt)

    @property
    def is_lost(self) -> bool:
        return self.landmarks.is_lost or self.submaps.is_lost

    def note_landmarks(
        self, t: float, records: Array, detection: Array, is_hit: Array, chance: float
    ) -> None:
        """For the firm landmarks: their records, probabilities of detection, and which were seen.

        A lost robot misses those that it expects, and so many hits may be `chance`. What it has
        seen since it was lost agrees with it either way, and is no evidence.
        """
        if self.landmarks.doubt:
            self.since = min(self.since, t)
        fresh, old = records["seen"] < self.since, records["born"] < self.since
        hits = max(np.count_nonzero(is_hit & fresh), np.count_nonzero(is_hit & old) - chance)
        misses = -float(np.log1p(-detection[fresh & ~is_hit]).sum())
        fading = _FADING * (not self.landmarks.is_lost)
        self.landmarks = self.landmarks.after(misses - _FOR_A_HIT * float(hits) - fading)
        self.since = min(self.since, t) if self.landmarks.doubt else math.inf

    def note_key_scan(self, contradicts_map: bool) -> None:
        """That no submap has matched. A place looks different from a new side, so only a run of
        contradictions counts.
        """
        self.submaps = self.submaps.after(_FOR_A_CONTRADICTION) if contradicts_map else Cusum()

    def confirm(self) -> None:
        """A whole scan fits the map, which outweighs all doubt."""
        self.landmarks = self.submaps = Cusum()
        self.since, self.is_confirmed = math.inf, True

    def overruled(self, sensor: object) -> str:
        """The witness that was, in this sensor's last measurement."""
        return self.disputes[sensor].overruled if sensor in self.disputes else ""

    def note_witnesses(self, sensor: object, source: str, t: float, overruled: str) -> None:
        last = self.disputes.get(sensor)
        if not (last or overruled):
            return
        last = last or Dispute(source, "", "", t, Cusum())
        evidence = _DISPUTE * min(t - last.t, 1.0)
        test = last.test.after(evidence if overruled else -evidence, 1.5 * UNSURE)
        disputes = {key: each for key, each in self.disputes.items() if key != sensor}
        if overruled or test.doubt:
            disputes[sensor] = Dispute(source, overruled, overruled or last.loser, t, test)
        self.disputes = disputes

    def lasting_dispute(self, t: float) -> Dispute | None:
        current = (each for each in self.disputes.values() if t < each.t + _DISPUTE_LAPSES)
        return next((each for each in current if each.test.doubt > UNSURE), None)
