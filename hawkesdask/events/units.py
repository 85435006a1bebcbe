"""Units of time, as people write them beside the name of a column."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.numerics.arrays import Floats

SAMPLES = "samples"
# A date whose time of day is followed by Z or an offset.
_ZONED = r"\d[T ].*[Z+-]"
#: Each unit as (seconds, of it), so that a conversion is one exact product or quotient.
UNITS = {
    "s": (1, 1),
    "ms": (1, 10**3),
    "us": (1, 10**6),
    "ns": (1, 10**9),
    "min": (60, 1),
    "h": (3600, 1),
    "d": (86400, 1),
}
_SPELLINGS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    # A micro sign from a legacy code page arrives as the replacement character.
    "us": "[uμ\ufffd](s|secs?)|micros|microseconds?",
    "ns": "ns|nsecs?|nanos|nanoseconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "d|days?",
    SAMPLES: "samples?|frames?|ticks?|steps?",
}


def unit_named(text: str) -> str | None:
    """The unit that `text` spells, with or without brackets."""
    word = unicodedata.normalize("NFKC", text).strip(" ()[]").lower().removeprefix("in ")
    return next((unit for unit, forms in _SPELLINGS.items() if re.fullmatch(forms, word)), None)


def split_unit(name: str) -> tuple[str, str | None]:
    """``"Spike time (ms)"`` is ``("spiketime", "ms")``. An unknown unit is returned as written."""
    name = unicodedata.normalize("NFKC", name).strip()
    if bracketed := re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]", name):
        return letters(bracketed[1]), unit_named(bracketed[2]) or bracketed[2]
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower()
    words = re.findall(r"[^\W_]+|\ufffd\w+", spaced)
    unit = unit_named(words[-1]) if words else None
    if unit is None or (len(words) == 1 and len(words[0]) == 1):
        inner = [unit_named(word) for word in words if len(word) > 1]
        counted = SAMPLES if re.match("(sample|frame)", letters(name)) else None
        return letters(name), next(filter(None, inner), counted)
    stem = "".join(word for word in words[:-1] if word != "in")
    if stem in ("", "spike", "event"):
        stem = "sample" if unit == SAMPLES else "time"
    return stem, unit


def letters(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def first_match(stems: Sequence[str], patterns: Sequence[str]) -> list[int]:
    """The positions of the stems that match the first pattern which any of them matches."""
    for pattern in patterns:
        if found := [index for index, stem in enumerate(stems) if re.fullmatch(pattern, stem)]:
            return found
    return []


def column_seconds(values: Any, name: str, unit: str | None, rate: float | None = None) -> Floats:
    """The column `name` in seconds. Dates and durations need no `unit`; samples need `rate`."""
    seconds = as_seconds(values)
    if unit is None or not are_plain_numbers(values):
        return seconds
    if unit == SAMPLES and rate is not None:
        return seconds / rate
    if unit == SAMPLES:
        raise InputError(
            f"the column {name!r} counts samples or frames; divide it by their rate, "
            "and name it in seconds"
        )
    if unit not in UNITS:
        raise InputError(f"the column {name!r} is in no known unit of time; give it in seconds")
    whole, parts = UNITS[unit]
    return seconds * whole / parts


def are_plain_numbers(values: Any) -> bool:
    """Whether values are numbers, or text that spells them, and so have no unit of their own."""
    try:
        return np.asarray(values).dtype.kind not in "Mm" and np.asarray(values, float).ndim > 0
    except (TypeError, ValueError):
        return False


def as_dates(values: pd.Series, errors: Literal["raise", "coerce"] = "raise") -> np.ndarray:
    """ISO 8601 dates in UTC, which is also the zone of those that name none."""
    # pandas 2 gives a date with no zone that of the one before it, so those go first.
    zoned = values.astype(str).str.contains(_ZONED, na=False).to_numpy(bool)
    order = np.argsort(zoned, kind="stable")
    dates = pd.to_datetime(values.iloc[order], utc=True, format="ISO8601", errors=errors)
    return np.asarray(dates.dt.tz_localize(None))[np.argsort(order)]


def as_seconds(values: Any) -> Floats:
    """Numbers as they are; dates as seconds since 1970 (UTC); durations as seconds."""
    if hasattr(values, "rescale"):  # a quantity, as in Neo
        values = values.astype(float).rescale("s").magnitude
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    array = np.asarray(values)
    if array.dtype.kind in "bc":
        raise TypeError(f"they have the type {array.dtype}")
    if array.dtype.kind == "m":
        return array / np.timedelta64(1, "s")
    if array.dtype.kind != "M":
        try:
            return array.astype(float, copy=False)
        except (TypeError, ValueError):
            if pd.api.types.infer_dtype(array.ravel()).startswith("timedelta"):
                return as_seconds(pd.to_timedelta(array.ravel()).to_numpy().reshape(array.shape))
            array = as_dates(pd.Series(array.ravel())).reshape(array.shape)
    whole = array.astype("datetime64[s]")
    second = np.timedelta64(1, "s")
    return (whole - np.datetime64(0, "s")) / second + (array - whole) / second
