"""The tally of input that was not used."""

import warnings
from collections import Counter

from ..errors import DropWarning


class Drops:
    """Counts dropped items by reason, and keeps the newest explanation of each reason."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.details: dict[str, str] = {}

    def add(self, reason: str, detail: str, count: int = 1) -> None:
        if count:
            self.counts[reason] += int(count)
            self.details[reason] = detail

    def add_and_warn(self, reason: str, detail: str, count: int = 1) -> None:
        """For a caller's mistake, which would otherwise spoil every scan in silence."""
        is_first = reason not in self.counts
        self.add(reason, detail, count)
        if is_first:
            warnings.warn(f"{detail}; dropped and counted as {reason!r}", DropWarning, stacklevel=2)

    def take_over(self, other: "Drops") -> None:
        if other.counts:
            self.counts.update(other.counts)
            self.details.update(other.details)
            other.counts.clear()
            other.details.clear()

    def retract(self, reason: str) -> None:
        """An item that was counted has been used after all."""
        self.counts -= Counter([reason])
