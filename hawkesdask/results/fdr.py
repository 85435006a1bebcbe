"""Benjamini-Hochberg q-values over more tests than were made, in bounded memory."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from hawkesdask.numerics.arrays import Floats

Batches = Callable[[], Iterable[Floats]]

# The bits of a non-negative float64 sort as its value does, and their top 18 name its bucket.
_BUCKET_SHIFT = 46
_N_BUCKETS = int(np.float64(1.0).view(np.int64) >> _BUCKET_SHIFT) + 1


class QValues(NamedTuple):
    """The q-value as a step function: `levels[k]` for p-values up to and including `ends[k]`."""

    ends: Floats
    levels: Floats

    def __call__(self, pvalues: Floats) -> Floats:
        """Look up the q-values of p-values of the family; NaN stays NaN."""
        step = np.minimum(np.searchsorted(self.ends, pvalues), len(self.ends) - 1)
        return np.where(np.isnan(pvalues), np.nan, self.levels[step])


def benjamini_hochberg(batches: Batches, n_tests: int, *, max_held: int = 2**23) -> QValues:
    """Adjust the p-values that `batches()` yields, as part of a family of `n_tests`.

    q(p) is the least of n_tests · p' / rank(p') over p' ≥ p, and at most 1. Tests that were not
    made, and NaN, count as p = 1. With more than `max_held` p-values, `batches` is called several
    times, and they are sorted one range at a time from the top down.
    """
    ends: list[Floats] = [np.ones(1)]
    levels: list[Floats] = [np.ones(1)]
    least = 1.0
    for pvalues, n_smaller in _descending_ranges(batches, max_held):
        ranks = n_smaller + np.arange(len(pvalues), 0, -1)
        running = np.minimum.accumulate(np.concatenate([[least], pvalues * n_tests / ranks]))
        drops = running[1:] < running[:-1]
        ends.append(pvalues[drops])
        levels.append(running[1:][drops])
        least = running[-1]
    return QValues(np.concatenate(ends)[::-1].copy(), np.concatenate(levels)[::-1].copy())


def _descending_ranges(batches: Batches, max_held: int) -> Iterator[tuple[Floats, int]]:
    """Yield the p-values below 1 in falling order, each range with the count of those beneath."""
    held: list[Floats] = [np.empty(0)]
    n_held = 0
    for batch in _below_one(batches):
        held.append(batch)
        n_held += len(batch)
        if n_held > max_held:
            break
    else:
        yield np.sort(np.concatenate(held))[::-1], 0
        return
    del held

    counts = np.zeros(_N_BUCKETS, np.int64)
    for batch in _below_one(batches):
        counts += np.bincount(_buckets(batch), minlength=_N_BUCKETS)
    beneath = np.concatenate([[0], np.cumsum(counts)])
    top = _N_BUCKETS
    while beneath[top] > 0:
        bottom = min(int(np.searchsorted(beneath, beneath[top] - max_held)), top - 1)
        parts = [
            batch[(_buckets(batch) >= bottom) & (_buckets(batch) < top)]
            for batch in _below_one(batches)
        ]
        yield np.sort(np.concatenate(parts))[::-1], int(beneath[bottom])
        top = bottom


def _below_one(batches: Batches) -> Iterator[Floats]:
    for batch in batches():
        yield np.abs(batch[batch < 1], dtype=np.float64)  # abs clears the sign bit of -0.0


def _buckets(pvalues: Floats) -> np.ndarray:
    return pvalues.view(np.int64) >> _BUCKET_SHIFT
