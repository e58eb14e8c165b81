"""One prediction of all the variables, gathered block by block and applied at once."""

from collections.abc import Sequence
from functools import lru_cache
from struct import pack

import numpy as np

from ...maths.geometry import Array
from ...maths.motion import Floats
from .variable import Variable

_Place = tuple[int, int]  # a variable's first row and its size
_Block = tuple[str, _Place, _Place]


class Transition:
    """x ← f(x) + noise. A variable that is not moved stays as it is.

    Blocks are gathered as floats, and go into the matrices in one call.
    """

    __slots__ = ("_blocks", "_values")

    def __init__(self) -> None:
        self._blocks: list[_Block] = []
        self._values: list[float] = []

    def move(self, variable: Variable, mean: Floats, jacobian: Floats, noise: Floats) -> None:
        """The variable's new value, that value's Jacobian by the old one, and the noise added."""
        self._blocks.append(("move", variable.place, variable.place))
        self._values += mean
        self._values += jacobian
        self._values += noise

    def depend(self, variable: Variable, on: Variable, jacobian: Sequence[float]) -> None:
        """The Jacobian of a variable's new value by another's old one, column by column."""
        self._blocks.append(("depend", variable.place, on.place))
        self._values += jacobian

    def disturb(self, one: Variable, other: Variable, noise: Floats) -> None:
        """The covariance between the noise added to two variables, or to one that stays."""
        self._blocks.append(("disturb", one.place, other.place))
        self._values += noise
        self._values += noise

    def arrays(self, mean: Array) -> tuple[Array, Array, Array]:
        """f(mean), its Jacobian and the noise."""
        size = len(mean)
        unmoved, places = _layout(size, tuple(self._blocks))
        stack = unmoved.copy()
        stack[0] = mean
        stack.put(places, np.frombuffer(pack(f"{len(places)}d", *self._values)))
        return stack[0], stack[1 : size + 1], stack[size + 1 :]


@lru_cache(maxsize=64)
def _layout(size: int, blocks: tuple[_Block, ...]) -> tuple[Array, Array]:
    """A mean, an identity and no noise in one stack, and the flat place of each gathered value."""
    flat = np.arange((2 * size + 1) * size).reshape(-1, size)
    mean, jacobian, noise = flat[0], flat[1 : size + 1], flat[size + 1 :]
    places = []
    for kind, *variables in blocks:
        down, across = (slice(first, first + count) for first, count in variables)
        parts = {
            "move": (mean[down], jacobian[down, down], noise[down, down]),
            "depend": (jacobian[down, across].T,),
            "disturb": (noise[down, across], noise.T[down, across]),
        }
        places += [part.ravel() for part in parts[kind]]
    return np.eye(2 * size + 1, size, -1), np.concatenate(places)
