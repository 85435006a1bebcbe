"""Subclasses that xarray takes for their base. It aligns indexes, and computes arrays together,
only if their types are equal."""

from collections.abc import Callable
from typing import Any


class CountsAsBase(type):
    """The metaclass of a class that equals its base."""

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is cls.__base__

    def __hash__(cls) -> int:
        return hash(cls.__base__)


def holds(trial: Callable[[], Any]) -> bool:
    """Whether a small use of such a class gives the right answer with the libraries at hand."""
    try:
        return bool(trial())
    except Exception:
        return False
