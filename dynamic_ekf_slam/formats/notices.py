"""A word to the user about input that was read, but perhaps not as it was meant."""

import difflib
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import InputWarning

_ALIKE = 0.8  # difflib's ratio from which one name looks like another


def notice(text: str) -> None:
    warnings.warn(text, InputWarning, stacklevel=2)


@contextmanager
def noticing(say: Callable[[str], object]) -> Iterator[None]:
    """Hand the text of each notice to `say`, in place of Python's own display."""
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
            if issubclass(category, InputWarning):
                say(str(message))
            else:
                usual(message, category, *place, **more)

        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        yield


def lookalike(name: str, known: Iterable[str]) -> str | None:
    return next(iter(difflib.get_close_matches(name.lower(), list(known), 1, _ALIKE)), None)
