"""One prediction of all the variables, gathered block by block and applied at once."""

from functools import lru_cache
from struct import pack

import numpy as np

from ...maths.geometry import Array
from ...maths.motion import Floats
from .variable import Variable

_Place = tuple[int, int]  # a variable's first row and its size


class Transition:
    """x ← f(x) + noise. A variable that is not moved stays as it is.

    Blocks are gathered as floats, and go into the matrices in one call.
    """

    __slots__ = ("_blocks", "_values")

    def __init__(self) -> None:
        self._blocks: list[_Place] = []
        self._values: list[float] = []

    def move(self, variable: Variable, mean: Floats, jacobian: Floats, noise: Floats) -> None:
        """The variable's new value, that value's Jacobian by the old one, and the noise added."""
        self._blocks.append(variable.place)
        self._values += mean
        self._values += jacobian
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
def _layout(size: int, blocks: tuple[_Place, ...]) -> tuple[Array, Array]:
    """A mean, an identity and no noise in one stack, and the flat place of each gathered value."""
    flat = np.arange((2 * size + 1) * size).reshape(-1, size)
    mean, jacobian, noise = flat[0], flat[1 : size + 1], flat[size + 1 :]
    places = []
    for first, count in blocks:
        own = slice(first, first + count)
        places += [mean[own], jacobian[own, own].ravel(), noise[own, own].ravel()]
    return np.eye(2 * size + 1, size, -1), np.concatenate(places)
