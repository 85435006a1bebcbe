"""Checks of options, made before any work. Each returns the value that it accepted."""

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, TypeVar

from hawkesdask.errors import InputError

Choice = TypeVar("Choice")


def positive(name: str, value: Any) -> float:
    """Accept a finite number above zero."""
    if not (_is_number(value) and value > 0):
        raise InputError(f"{name} must be a number above zero, not {value!r}.")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    """Accept a finite number that is zero or more."""
    if not (_is_number(value) and value >= 0):
        raise InputError(f"{name} must be a number that is zero or more, not {value!r}.")
    return float(value)


def fraction(name: str, value: Any) -> float:
    """Accept a number strictly between 0 and 1."""
    if not (_is_number(value) and 0 < value < 1):
        raise InputError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)


def whole_number(name: str, value: Any, minimum: int = 1) -> int:
    """Accept an integer that is at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def one_of(name: str, value: Choice, choices: Iterable[Any]) -> Choice:
    """Accept one of the listed values."""
    choices = list(choices)
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
