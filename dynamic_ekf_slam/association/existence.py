"""A landmark's or an object's probability of existing, as in integrated probabilistic data
association.

A landmark that exists is either visible or hidden, and changes between the two at random (Mušicki's
"Markov chain two"). So a run of misses is soon put down to something in the way, and then costs
little more. With existence r, visibility v and the sensor's detection probability P, a miss has the
probability 1 − r v P, and multiplies the odds of existing by 1 − v P.
"""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from ..maths.geometry import Array

FIRM, GONE, MOST = 6.0, -4.0, 12.0
"""Log-odds of existing: at which a landmark is confirmed, and deleted, and their bound."""

BEST_START = 2.0
"""Log-odds at birth, for a sensor whose new detections nearly all prove real."""

_HIDES, _REAPPEARS = 0.03, 0.06  # probabilities, for each scan
_FOR_A_HIT = 3.0  # log-odds, less half the χ². False detections repeat too, so one proves little
_WORST_HIT = -2.0

RECORD = np.dtype(
    [
        ("odds", float),
        ("visible", float),
        ("aspect", complex),  # the sum of the directions from which it has been seen
        ("sensors", int),  # a bit for each that has seen it
        ("class", int),  # a hash; zero for none
        ("slide", float),  # its mean residual across the beam, the way that the robot passes
        ("born", float),  # times
        ("seen", float),
        ("driven", float),  # the way driven when it was last seen
    ]
)


def confirmed(t: float = -np.inf, driven: float = -np.inf, visible: float = 1.0) -> Array:
    """The record of a landmark that is sure to exist."""
    record = np.zeros((), RECORD)
    record["odds"], record["visible"], record["driven"] = MOST, visible, driven
    record["born"] = record["seen"] = t
    return record


class Records:
    """A `RECORD` for each landmark, in one array, so that a scan's are updated together."""

    def __init__(self, loaded: Iterable[Hashable]) -> None:
        self._rows = {key: row for row, key in enumerate(loaded)}
        self.table = np.full(len(self._rows), confirmed(visible=0.5))
        self._free: list[int] = []

    def copy(self) -> "Records":
        twin = Records(())
        twin._rows, twin.table, twin._free = self._rows.copy(), self.table.copy(), self._free.copy()
        return twin

    def __contains__(self, key: Hashable) -> bool:
        return key in self._rows

    def rows(self, keys: Sequence[Hashable]) -> Array:
        return np.fromiter(map(self._rows.__getitem__, keys), np.intp, len(keys))

    def of(self, keys: Sequence[Hashable]) -> Array:
        """A copy."""
        return self.table.take(self.rows(keys))

    def is_firm(self, key: Hashable) -> bool:
        return bool(self.table["odds"][self._rows[key]] >= FIRM)

    def where(self, mask: Array) -> list[Hashable]:
        return [key for key, row in self._rows.items() if mask[row]]

    def add(self, keys: Sequence[Hashable], records: Array) -> None:
        if len(keys) > len(self._free):
            size, more = len(self.table), len(keys) + len(self.table) // 2
            self.table = np.concatenate([self.table, np.zeros(more, RECORD)])
            self._free += range(size, size + more)
        self._rows.update((key, self._free.pop()) for key in keys)
        self.table[self.rows(keys)] = records

    def remove(self, key: Hashable) -> None:
        self._free.append(self._rows.pop(key))

    def rename(self, old: Hashable, new: Hashable) -> None:
        self._rows[new] = self._rows.pop(old)


def probability(odds: Array) -> Array:
    return 1 / (1 + np.exp(-odds))


def after_misses(
    odds: Array, visible: Array, detection: Array, decisive: Array | bool, moved: bool
) -> tuple[Array, Array]:
    """The odds and the visibility if all are missed. Only `decisive` misses lower existence."""
    missed = 1 - visible * detection
    visible = visible * (1 - detection) / missed
    # While the robot stands, what is in the way stays in the way.
    visible += _REAPPEARS * moved * (1 - visible) - _HIDES * visible
    return odds + np.log(missed) * decisive, visible


def odds_after_hits(odds: Array, chi2: Array) -> Array:
    """A sighting that fits badly speaks for something that moves, or comes and goes."""
    return np.minimum(odds + np.maximum(_FOR_A_HIT - chi2 / 2, _WORST_HIT), MOST)
