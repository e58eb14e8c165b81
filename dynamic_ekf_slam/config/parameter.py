"""How a parameter is declared and checked."""

import math
import numbers
from dataclasses import dataclass, field
from typing import Any, TypeVar

from ..errors import ConfigError

Value = bool | int | float | str
_T = TypeVar("_T", bool, int, float, str)
_BOOLEANS = {"true": True, "false": False}


class Unset:
    """The default of a parameter that the product chooses for itself while it is not set.

    It reads as the plain value, which is what the parameter has always shown.
    """


class _UnsetFloat(Unset, float):
    pass


class _UnsetInt(Unset, int):
    pass


class _UnsetText(Unset, str):
    pass


def unset(shown: _T) -> _T:
    kinds: dict[type, Any] = {float: _UnsetFloat, int: _UnsetInt, str: _UnsetText}
    return kinds[type(shown)](shown)


def is_set(value: object) -> bool:
    return not isinstance(value, Unset)


@dataclass(frozen=True)
class Parameter:
    """A parameter's default and meaning. `live` ones may change while the estimator runs."""

    default: Value
    description: str
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()
    live: bool = False

    def checked(self, name: str, value: object) -> Value:
        """`value` as this parameter's type. Text is parsed, and an integer serves as a float."""
        if not (is_set(value) or is_set(self.default)) and value == self.default:
            return self.default
        if isinstance(self.default, bool):
            flag = _BOOLEANS.get(str(value).strip().lower())
            if flag is None:
                raise ConfigError(f"parameter '{name}' must be true or false, not {value!r}")
            return flag
        if not isinstance(self.default, str):
            return self._number(name, value)
        if not isinstance(value, str):
            raise ConfigError(f"parameter '{name}' must be text, not {value!r}")
        if self.choices and value not in self.choices:
            choices = ", ".join(self.choices)
            raise ConfigError(f"parameter '{name}' must be one of {choices}, not {value!r}")
        return value

    def _number(self, name: str, value: object) -> float:
        number = math.nan
        if isinstance(value, (numbers.Real, str)) and not isinstance(value, bool):
            try:
                number = float(value)
            except (ValueError, OverflowError):
                pass
        whole = isinstance(self.default, int)
        if not math.isfinite(number) or (whole and not number.is_integer()):
            kind = "a whole number" if whole else "a finite number"
            raise ConfigError(f"parameter '{name}' must be {kind}, not {value!r}")
        if self.low is not None and self.high is not None and not self.low <= number <= self.high:
            raise ConfigError(
                f"parameter '{name}' must be between {self.low:g} and {self.high:g}, not {number:g}"
            )
        return int(number) if whole else number


def parameter(
    default: _T,
    description: str,
    low: float | None = None,
    high: float | None = None,
    *,
    choices: tuple[str, ...] = (),
    live: bool = False,
) -> _T:
    """A dataclass field that carries its `Parameter`."""
    spec: dict[str, Any] = {"spec": Parameter(default, description, low, high, choices, live)}
    return field(default=default, metadata=spec)
