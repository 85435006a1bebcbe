"""A histogram of the jumps that a score takes at an event, from which `tails` gets its null law."""

from typing import Any

import numpy as np

from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.jit import loop

# A bin is a sign, an exponent and three bits of a single-precision number, from 2⁻²⁴ to 2⁸.
_SHIFT = 20
_LOWEST = (127 - 24) * 8
_PER_SIGN = 32 * 8
N_BINS = 2 * _PER_SIGN


def add_atoms(jumps: Floats, masses: Floats, moments: Floats) -> None:
    """Add to moments[i, bin] the mass and the mass·jump² of the points in each bin of jumps[i].

    `jumps` is float32 with shape (scores, points), in standard errors of its score.
    """
    _add_atoms(jumps, jumps.view(np.uint32), masses, moments)


def atoms(moments: Floats) -> tuple[Floats, Floats]:
    """The masses and jumps of one score's occupied bins, which keep its variance."""
    (used,) = np.nonzero(moments[:, 0] > 0)
    masses, squares = moments[used].T.copy()
    return masses, np.where(used < _PER_SIGN, 1, -1) * np.sqrt(squares / masses)


@loop
def _add_atoms(jumps: Floats, bits: np.ndarray, masses: Floats, moments: Floats) -> None:
    for score in range(len(jumps)):
        for point in range(len(masses)):
            word: Any = np.int64(bits[score, point])
            size = min(max(((word & 0x7FFFFFFF) >> _SHIFT) - _LOWEST, 0), _PER_SIGN - 1)
            place = np.uint64(size + (word >> 31) * _PER_SIGN)
            moments[score, place, 0] += masses[point]
            moments[score, place, 1] += masses[point] * np.float64(jumps[score, point]) ** 2
