"""Names for array types, and ranges of indices laid end to end."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

#: What a loop is given where events have no amplitudes. Each then counts once.
NO_AMPLITUDES: Floats = np.empty(0)


def expand_runs(firsts: Ints, sizes: Ints) -> tuple[Ints, Ints]:
    """Runs of `sizes` indices from `firsts` on, end to end: each index's run, and the index."""
    runs = np.repeat(np.arange(len(sizes)), sizes)
    return runs, np.arange(len(runs)) + (firsts - np.cumsum(sizes) + sizes)[runs]
