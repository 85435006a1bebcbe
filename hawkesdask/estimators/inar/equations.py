"""The normal equations of the autoregression, from pair counts, exact at the ends of intervals.

Columns are laid out as in `numerics.bin_counts`: the counts at lag 0 (the responses), those at
lags 1 to p, and the constant.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hawkesdask.estimators.inar.grid import BinnedStretch, Bins, TrainsInBins
from hawkesdask.events.feed import Feed
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.moments.bin_counts import add_half_products, occupied_rows, tally
from hawkesdask.numerics.pairs.pair_counts import add_lag_counts
from hawkesdask.numerics.streams.merge import merge_trains

# A batch of sparse rows stays within the processor's cache.
_BATCH_ENTRIES = 2**16


class Regression(NamedTuple):
    """Targets that share their sources. Both are sorted positions, and each target is a source."""

    sources: Ints
    targets: Ints

    @property
    def target_slots(self) -> Ints:
        return np.searchsorted(self.sources, self.targets)


def n_columns(n_sources: int, n_lags: int) -> int:
    """The length of a row, responses and constant included."""
    return n_sources * (n_lags + 1) + 1


def binned_sources(
    feed: Feed, grid: Bins, regressions: Sequence[Regression], memory: int
) -> TrainsInBins:
    """The events of every source of the regressions."""
    nodes = np.unique(np.concatenate([each.sources for each in regressions]))
    return TrainsInBins(feed, grid, nodes, memory)


class BinStream:
    """One stretch of a regression's sources, merged in order of bin."""

    def __init__(self, trains: TrainsInBins, stretch: BinnedStretch, sources: Ints) -> None:
        rows = np.searchsorted(trains.nodes, sources)
        self.bins, self.slots = merge_trains(*stretch.trains, rows)
        self.amplitudes = stretch.trains.merged_amplitudes(rows, self.slots)
        self._cells = tally(self.bins, self.slots, self.amplitudes)
        self._shape = len(sources), trains.grid.n_lags

    def rows(self, pieces: Ints, max_rows: int = _BATCH_ENTRIES) -> Iterator[sparse.csr_array]:
        """The rows that hold any count, in batches. Each batch overwrites the one before."""
        width = n_columns(*self._shape)
        size = max(_BATCH_ENTRIES, 16 * width)
        starts = np.empty(max_rows + 1, np.int32)
        columns = np.empty(size, np.int32)
        values = np.empty(size)
        row = 0
        while row >= 0:
            n_rows, row = occupied_rows(
                *self._cells, pieces, row, *self._shape, starts, columns, values
            )
            if n_rows:
                used = starts[n_rows]
                parts = values[:used], columns[:used], starts[: n_rows + 1]
                yield sparse.csr_array(parts, shape=(n_rows, width))


def add_products(rows: sparse.csr_array, weights: Floats, half: Floats) -> None:
    """Add to `half` a matrix H such that H + Hᵀ is the weighted sum of the rows' outer products."""
    add_half_products(rows.indptr, rows.indices, rows.data, weights, half)


def gram_matrices(trains: TrainsInBins, regressions: Sequence[Regression]) -> list[Floats]:
    """Σ z zᵀ over the rows z of each regression, in one pass over the events."""
    sums = [_GramSums(len(each.sources), trains.grid.n_lags) for each in regressions]
    for stretch in trains:
        for regression, total in zip(regressions, sums, strict=True):
            total.add(BinStream(trains, stretch, regression.sources), stretch.pieces)
    return [total.finish(trains.grid.n_rows) for total in sums]


class _GramSums:
    """The first block row of a Gram matrix, and what sets its other blocks apart from that.

    Raising both lags by one moves every run of rows one bin back. So block (l + 1, m + 1) is
    block (l, m), plus the product of the history at each run's first row, less that at its stop.
    """

    def __init__(self, n_sources: int, n_lags: int) -> None:
        self._pairs = np.zeros((n_sources, n_sources, n_lags + 1))
        self._totals = np.zeros(n_sources)
        self._ends = np.zeros((n_columns(n_sources, n_lags),) * 2)

    def add(self, stream: BinStream, pieces: Ints) -> None:
        bounds = np.searchsorted(stream.bins, pieces.ravel())
        lengths = np.diff(bounds, prepend=0, append=len(stream.bins))
        in_rows = np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)
        bins = stream.bins[in_rows]
        slots = stream.slots[in_rows]
        sizes = stream.amplitudes[in_rows[: len(stream.amplitudes)]]
        earlier = stream.bins, stream.slots
        add_lag_counts(bins, slots, *earlier, -1.0, 1.0, self._pairs, (sizes, stream.amplitudes))
        self._totals += np.bincount(
            slots, sizes if len(sizes) else None, minlength=len(self._totals)
        )
        for end, sign in ((pieces[:, 0], 1.0), (pieces[:, 1], -1.0)):
            for rows in stream.rows(np.column_stack([end, end + 1])):
                add_products(rows, np.full(rows.shape[0], sign), self._ends)

    def finish(self, n_rows: int) -> Floats:
        d = len(self._totals)
        gram = self._ends
        gram += gram.T
        gram[:d, :-1] = self._pairs.transpose(0, 2, 1).reshape(d, -1)
        gram[:d, -1] = self._totals
        gram[:, :d] = gram[:d].T
        for start in range(d, len(gram) - 1, d):
            gram[start : start + d, d:-1] += gram[start - d : start, : -1 - d]
            gram[start : start + d, -1] += gram[start - d : start, -1]
        gram[-1] = gram[:, -1]
        gram[-1, -1] = n_rows
        return gram
