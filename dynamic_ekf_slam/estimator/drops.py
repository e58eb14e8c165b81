"""The tally of input that was not used."""

from collections import Counter


class Drops:
    """Counts dropped items by reason, and keeps the newest explanation of each reason."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.details: dict[str, str] = {}

    def add(self, reason: str, detail: str, count: int = 1) -> None:
        if count:
            self.counts[reason] += int(count)
            self.details[reason] = detail

    def take_over(self, other: "Drops") -> None:
        if other.counts:
            self.counts.update(other.counts)
            self.details.update(other.details)
            other.counts.clear()
            other.details.clear()

    def retract(self, reason: str) -> None:
        """An item that was counted has been used after all."""
        self.counts -= Counter([reason])
