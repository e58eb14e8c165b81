"""Which landmarks carry an id, where that is not simply the landmark of that name."""

from collections.abc import Container, Hashable, Iterable, Iterator
from itertools import count

from ..maps.naming import AUTOMATIC, TWIN


def automatic_names(taken: Iterable[str]) -> Iterator[str]:
    """For what comes without an id, going on from the largest number taken."""
    numbers = (name.removeprefix(AUTOMATIC) for name in taken if name.startswith(AUTOMATIC))
    first = 1 + max((int(number) for number in numbers if number.isdecimal()), default=0)
    return (f"{AUTOMATIC}{number}" for number in count(first))


class Labels:
    """An id is contested once it has been seen away from its landmark.

    That landmark may have moved, or two may carry the id, or the id was misread.
    """

    def __init__(self, names: Iterable[str]) -> None:
        self.contested: dict[str, tuple[Hashable, ...]] = {}
        """Each such id, and the landmarks that carry it besides the one of that name."""
        self._labels: dict[Hashable, str] = {}
        for name in names:
            label, mark, number = name.rpartition(TWIN)
            if mark and label and number.isdecimal():
                self.add(label, name)

    def copy(self) -> "Labels":
        twin = Labels(())
        twin.contested, twin._labels = self.contested.copy(), self._labels.copy()
        return twin

    def of(self, key: Hashable) -> str:
        """The id that a landmark carries, or ""."""
        own = key if isinstance(key, str) and not key.startswith(AUTOMATIC) else ""
        return self._labels.get(key, own)

    def bearers(self, label: str) -> tuple[Hashable, ...]:
        return label, *self.contested.get(label, ())

    def add(self, label: str, key: Hashable) -> None:
        self.contested[label] = *self.contested.get(label, ()), key
        self._labels[key] = label

    def remove(self, key: Hashable, mapped: Container[Hashable]) -> None:
        """An id stays contested until a landmark of its own name is the only one to carry it."""
        if label := self._labels.pop(key, None):
            self.contested[label] = tuple(each for each in self.contested[label] if each != key)
            if not self.contested[label] and label in mapped:
                del self.contested[label]

    def free_name(self, label: str, taken: Container[Hashable]) -> str:
        names = (f"{label}{TWIN}{number}" if number > 1 else label for number in count(1))
        return next(name for name in names if name not in taken)
