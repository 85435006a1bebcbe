"""The options of numba that it does not document."""

from contextlib import suppress
from functools import cache
from typing import Any

import numba


@cache
def without_reference_counts() -> dict[str, Any]:
    """The option that turns them off, or else none, and so slower loops."""
    compiled: Any = numba.njit(lambda: 0)
    with suppress(AttributeError):
        if hasattr(compiled.targetdescr.options, "_nrt"):
            return {"_nrt": False}
    return {}


def keep_on_disk(compiled: Any) -> None:
    """Give a loop a `LoopCache`. Without one, every process compiles it anew."""
    # RuntimeError and OSError mean that no folder can hold it.
    with suppress(ImportError, AttributeError, TypeError, RuntimeError, OSError):
        from hawkesdask.borrowed.loop_cache import LoopCache

        if hasattr(compiled, "_cache"):
            compiled._cache = LoopCache(compiled.py_func)
