"""The one place that sets numba's options."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted

from hawkesdask.borrowed.compiler import keep_on_disk, without_reference_counts

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough to vectorise sums, while NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "arcp", "nsz"}


def loop(function: Function) -> Function:
    """Compile a serial loop that releases the GIL and keeps IEEE arithmetic."""
    return _compile(function)


def fast_loop(function: Function) -> Function:
    """Compile a loop whose sums may be reordered and fused, so that they vectorise."""
    return _compile(function, fastmath=_REORDER)


def inline(function: Function) -> Function:
    """Compile a small helper into the loops that call it."""
    return _compile(function, inline="always")


def borrowing(function: Function) -> Function:
    """Compile a helper that makes no arrays, without counting references to those it is given.

    numba otherwise does that on every call, at several times the cost of a look-up.
    """
    return _compile(function, forceinline=True, **without_reference_counts())


def _compile(function: Any, **options: Any) -> Any:
    # numba names a cache file after the function and checks the function's own file alone.
    # With a digest of the callees' files in the name, an edit to a callee recompiles its callers.
    function.__qualname__ += "_" + _callee_digest(function.__module__)
    options.update(nogil=True, error_model="numpy")
    compiled = numba.njit(**options)(function)
    keep_on_disk(compiled)
    return compiled


@cache
def _callee_digest(module: str) -> str:
    """Digest of the other files whose loops `module` imports, directly or not."""
    imported = {
        cast(Any, value).py_func.__module__
        for value in vars(sys.modules[module]).values()
        if is_jitted(value)
    }
    digest = hashlib.sha256()
    for name in sorted(imported - {module}):
        digest.update(Path(str(sys.modules[name].__file__)).read_bytes())
        digest.update(_callee_digest(name).encode())
    return digest.hexdigest()[:8]
