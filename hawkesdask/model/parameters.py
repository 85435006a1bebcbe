"""Checking and storing the numbers that define a kernel or a link."""

import math
from numbers import Real
from typing import Any

import numpy as np

from hawkesdask.errors import InputError


def set_number(owner: object, name: str, *, zero_allowed: bool = False) -> None:
    """Store a frozen dataclass's field as a float, refusing all but finite positive numbers."""
    value: Any = getattr(owner, name)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (0 < number < math.inf or (zero_allowed and number == 0)):
        wanted = "zero or more" if zero_allowed else "above zero"
        raise InputError(
            f"{type(owner).__name__}'s {name} must be a finite number, {wanted}, not {value!r}."
        )
    object.__setattr__(owner, name, number)


def finite_numbers(description: str, values: Any) -> tuple[float, ...]:
    """`values` as a tuple of at least two finite floats."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or len(array) < 2 or not np.isfinite(array).all():
        raise InputError(
            f"{description} must be a list of two or more finite numbers, not {values!r}."
        )
    return tuple(array.tolist())


def rising_lags(description: str, values: Any) -> tuple[float, ...]:
    """`values` as a tuple of lags that start at zero or later and rise strictly."""
    lags = finite_numbers(description, values)
    if lags[0] < 0 or (np.diff(lags) <= 0).any():
        raise InputError(
            f"{description} must start at zero or later and rise strictly, not {values!r}. "
            "They are lags in seconds after the source's event."
        )
    return lags
