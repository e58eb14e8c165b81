"""Whether the robot is where a hypothesis says, by Page's cumulative sum test.

The sum is the log-likelihood ratio of "lost since some time" against "right". A lost robot misses
the landmarks that it expects, and finds one only by chance. What it has seen since that time
agrees with it either way, and is no evidence, unless more of the old map fits than would by chance.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..maths.geometry import Array

UNSURE, LOST = 10.0, 20.0
"""Values of the sum. A robot that has been lost stays so until old landmarks have confirmed it."""

_FOR_A_HIT = 2.0
_MOST = 40.0
_FADING = 0.05  # for each scan, below `LOST`: things do get moved


@dataclass(slots=True)
class Integrity:
    doubt: float = 0.0
    since: float = math.inf  # when the sum last left zero
    is_lost: bool = False

    @staticmethod
    def unverified() -> "Integrity":
        """Of a pose that was given, or found in a loaded map."""
        return Integrity(UNSURE - _FOR_A_HIT)

    def update(
        self, t: float, records: Array, detection: Array, is_hit: Array, chance: float
    ) -> None:
        """For the firm landmarks: their records, probabilities of detection, and which were seen.

        So many hits may be `chance`.
        """
        if self.doubt:
            self.since = min(self.since, t)
        fresh, old = records["seen"] < self.since, records["born"] < self.since
        hits = max(np.count_nonzero(is_hit & fresh), np.count_nonzero(is_hit & old) - chance)
        misses = -float(np.log1p(-detection[fresh & ~is_hit]).sum())
        self.add(misses - _FOR_A_HIT * float(hits) - _FADING * (not self.is_lost), t)

    def add(self, evidence: float, t: float) -> None:
        self.doubt = min(max(self.doubt + evidence, 0.0), _MOST)
        self.since = min(self.since, t) if self.doubt else math.inf
        self.is_lost = self.doubt > (UNSURE if self.is_lost else LOST)
