"""The memory that one task may use."""

import math
from collections.abc import Iterable
from numbers import Real

from hawkesdask.errors import InputError

MIB = 2**20
DEFAULT_BUDGET = 512 * MIB
SMALLEST_DEFAULT = 16 * MIB
# What a worker holds before any task: Python, NumPy, numba and the compiled loops.
PROCESS_BYTES = 500 * MIB
# Dask pauses a worker at 80% of its limit, and results and shared inputs need room too.
_USABLE = 0.8
_TASK_SHARE = 0.5


def parse_budget(memory: int | float | str) -> int:
    """Bytes, from a number or from text such as "2GiB"."""
    size: object = memory
    if isinstance(memory, str) and any(character.isdigit() for character in memory):
        from dask.utils import parse_bytes

        try:
            size = parse_bytes(memory)
        except (ValueError, OverflowError):
            size = None
    if not isinstance(size, Real) or not math.isfinite(size) or float(size) < 1024:
        raise InputError(
            f"memory must be a size with its unit, such as '512MiB' or '2GB', or a number of "
            f"bytes from 1024 up, not {memory!r}."
        )
    return int(float(size))


def default_budget(workers: Iterable[tuple[int | None, int]]) -> int:
    """The budget that suits every worker, given each one's memory limit and thread count."""
    shares = [
        int(_TASK_SHARE * (_USABLE * limit - PROCESS_BYTES) / threads)
        for limit, threads in workers
        if limit
    ]
    return max(SMALLEST_DEFAULT, min([DEFAULT_BUDGET, *shares]))
