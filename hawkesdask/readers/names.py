"""What people call their time and node columns, and the units that they write beside them."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from hawkesdask.errors import InputError
from hawkesdask.events.nodes import some

SAMPLES = "samples"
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
# A name counts only if no name of an earlier row is present.
_TIMES = (
    "(spike|event)?(times?|timestamps?|trains?)|t|ts|datetime",
    "dates?|onsets?|st|spikes?|(sample|frame)(index|idx|number)?",
)
_NODES = (
    "nodes?(ids?|label|name)?",
    "(spike)?(units?|neurons?|clusters?|clu|cells?|senders?|channels?|chan|ch|electrodes?)"
    "(ids?|idx|index|number|no|label|name)?",
    "[gu]?ids?|labels?|names?|sources?|marks?|(event)?types?|i",
)


def unit_named(text: str) -> str | None:
    """The unit that `text` spells, with or without brackets."""
    word = unicodedata.normalize("NFKC", text).strip(" ()[]").lower().removeprefix("in ")
    return next((unit for unit, forms in _SPELLINGS.items() if re.fullmatch(forms, word)), None)


def split_unit(name: str) -> tuple[str, str | None]:
    """``"Spike time (ms)"`` is ``("spiketime", "ms")``. An unknown unit is returned as written."""
    name = unicodedata.normalize("NFKC", name).strip()
    if bracketed := re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]", name):
        return _letters(bracketed[1]), unit_named(bracketed[2]) or bracketed[2]
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower()
    words = re.findall(r"[^\W_]+|\ufffd\w+", spaced)
    unit = unit_named(words[-1]) if words else None
    if unit is None or (len(words) == 1 and len(words[0]) == 1):
        inner = [unit_named(word) for word in words if len(word) > 1]
        counted = SAMPLES if re.match("(sample|frame)", _letters(name)) else None
        return _letters(name), next(filter(None, inner), counted)
    stem = "".join(word for word in words[:-1] if word != "in")
    if stem in ("", "spike", "event"):
        stem = "sample" if unit == SAMPLES else "time"
    return stem, unit


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def time_columns(names: Sequence[str]) -> list[int]:
    """The columns whose names say that they hold times."""
    return _first_match([split_unit(name)[0] for name in names], _TIMES)


def node_columns(names: Sequence[str]) -> list[int]:
    """The columns whose names say that they hold node labels."""
    return _first_match([_letters(name) for name in names], _NODES)


def _first_match(stems: list[str], patterns: tuple[str, ...]) -> list[int]:
    for pattern in patterns:
        if found := [index for index, stem in enumerate(stems) if re.fullmatch(pattern, stem)]:
            return found
    return []


def matching_columns(names: Sequence[str], wanted: Any) -> list[int]:
    """The columns called `wanted`: exactly if any is, else whatever the letter case and unit."""
    text = str(wanted)
    for key in (str, _letters, lambda name: split_unit(name)[0]):
        if key(text) and (found := [i for i, name in enumerate(names) if key(name) == key(text)]):
            return found
    return []


def find_column(names: Sequence[str], wanted: Any, option: str) -> int:
    """The column with this name or, failing that, at this position from 0."""
    found = matching_columns(names, wanted)
    if len(found) == 1:
        return found[0]
    if not found and str(wanted).isdecimal() and int(wanted) < len(names):
        return int(wanted)
    raise InputError(
        f"{option}={wanted!r} names {'several' if found else 'none'} of the columns "
        f"{some(names, 20)}; give one name, or a position counted from 0"
    )
