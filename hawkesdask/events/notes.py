"""Warnings about the input, which stay with the events."""

import sys
import warnings
from collections.abc import Iterable
from pathlib import Path

from hawkesdask.errors import HawkesWarning

_PACKAGE = str(Path(__file__).parents[1])


def warn(notes: Iterable[str]) -> None:
    """Raise each note as a warning that points at the caller's own line."""
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    for note in notes:
        warnings.warn(note, HawkesWarning, stacklevel=level)


def counted(number: int, noun: str) -> str:
    """``counted(2, "event")`` is "2 events"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
