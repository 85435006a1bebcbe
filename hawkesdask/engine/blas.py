"""Hold BLAS to one thread while tasks run, since Dask supplies the parallelism."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any

from threadpoolctl import ThreadpoolController

# The limit belongs to the process, so the first thread in sets it and the last one out lifts it.
_guard = threading.Lock()
_holders = 0
_limit: Any = None


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit every BLAS in this process to one thread, and restore the user's setting after."""
    global _holders, _limit
    with _guard:
        if _holders == 0:
            _limit = _libraries().limit(limits=1)
        _holders += 1
    try:
        yield
    finally:
        with _guard:
            _holders -= 1
            if _holders == 0:
                _limit.restore_original_limits()


@cache
def _libraries() -> ThreadpoolController:
    # The search takes milliseconds, so it is made once, after SciPy has loaded its own BLAS.
    import_module("scipy.linalg")
    return ThreadpoolController().select(user_api="blas")
