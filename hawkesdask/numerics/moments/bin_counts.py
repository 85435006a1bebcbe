"""Sums over the rows of an autoregression on bin counts, taken from the events alone.

Bins are numbered through all observation intervals, and held as whole float64 numbers. Row k of
the regression is (x[k], x[k − 1], ..., x[k − p], 1), where x[k] holds the counts of d nodes in
bin k. The count of slot j at lag l is thus column l·d + j. `pieces` has one line [first, stop)
for each run of rows, in order.
"""

import numpy as np

from hawkesdask.numerics.amplitudes import amplitude_of
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import loop
from hawkesdask.numerics.search import first_at_or_after


@loop
def bin_trains(
    offsets: Ints,
    times: Floats,
    amplitudes: Floats,
    origins: Floats,
    firsts: Ints,
    width: float,
    low: int,
    high: int,
) -> tuple[Ints, Floats, Floats]:
    """Replace each time by the number of its bin, keeping the bins from `low` to before `high`.

    Interval m has the bins firsts[m] + n = origins[m] + width·(n, n + 1], up to firsts[m + 1].
    """
    bins, sizes = np.empty(len(times), np.float64), np.empty(len(amplitudes))
    kept = np.zeros(len(offsets), np.int64)
    size = 0
    for train in range(len(offsets) - 1):
        after = 0
        for event in range(offsets[train], offsets[train + 1]):
            after = first_at_or_after(origins, times[event], after)
            if after > 0:
                number = (
                    firsts[after - 1] + np.ceil((times[event] - origins[after - 1]) / width) - 1
                )
                if low <= number < min(high, firsts[after]):
                    bins[size] = number
                    if len(sizes):
                        sizes[size] = amplitudes[event]
                    size += 1
        kept[train + 1] = size
    return kept, bins[:size], sizes[:size]


@loop
def tally(bins: Floats, slots: Ints, amplitudes: Floats) -> tuple[Floats, Ints, Floats]:
    """The distinct (bin, slot) cells of a stream that is sorted by both, and their counts."""
    cell_bins = np.empty_like(bins)
    cell_slots = np.empty_like(slots)
    counts = np.zeros(len(bins))
    size = 0
    for event in range(len(bins)):
        if event == 0 or bins[event] != bins[event - 1] or slots[event] != slots[event - 1]:
            cell_bins[size] = bins[event]
            cell_slots[size] = slots[event]
            size += 1
        counts[size - 1] += amplitude_of(amplitudes, event)
    return cell_bins[:size], cell_slots[:size], counts[:size]


@loop
def occupied_rows(
    bins: Floats,
    slots: Ints,
    counts: Floats,
    pieces: Ints,
    row: int,
    n_slots: int,
    n_lags: int,
    starts: Ints,
    columns: Ints,
    values: Floats,
) -> tuple[int, int]:
    """Write, as a CSR matrix, the rows from `row` on that hold a count, until the arrays are full.

    Returns how many were written, and the row to go on from, which is −1 after the last.
    """
    n_rows = 0
    size = 0
    oldest = 0
    newest = 0
    starts[0] = 0
    for piece in range(len(pieces)):
        row = max(row, pieces[piece, 0])
        while row < pieces[piece, 1]:
            oldest = first_at_or_after(bins, float(row - n_lags), oldest)
            if oldest == len(bins):
                return n_rows, -1
            if bins[oldest] > row:
                row = int(bins[oldest])
                continue
            newest = first_at_or_after(bins, float(row + 1), newest)
            if n_rows + 1 == len(starts) or size + newest - oldest >= len(columns):
                return n_rows, row
            for cell in range(oldest, newest):
                columns[size] = (row - np.int64(bins[cell])) * n_slots + slots[cell]
                values[size] = counts[cell]
                size += 1
            columns[size] = (n_lags + 1) * n_slots
            values[size] = 1.0
            size += 1
            n_rows += 1
            starts[n_rows] = size
            row += 1
    return n_rows, -1


@loop
def add_half_products(
    starts: Ints, columns: Ints, values: Floats, weights: Floats, half: Floats
) -> None:
    """Add to `half` a matrix H such that H + Hᵀ = Σ weights[k]·z_k z_kᵀ over the CSR rows z_k."""
    for row in range(len(weights)):
        first = np.uint64(starts[row])
        for entry in range(first, np.uint64(starts[row + 1])):
            line = half[np.uint32(columns[entry])]
            scaled = weights[row] * values[entry]
            for other in range(first, entry):
                line[np.uint32(columns[other])] += scaled * values[other]
            line[np.uint32(columns[entry])] += 0.5 * scaled * values[entry]


@loop
def add_moving_powers(
    offsets: Ints, bins: Floats, amplitudes: Floats, pieces: Ints, span: int, sums: Floats
) -> None:
    """Add to ``sums[j, r]`` the sum over rows k of (x_j[k − 1] + ... + x_j[k − span])^(r + 1)."""
    for train in range(len(offsets) - 1):
        own = bins[offsets[train] : offsets[train + 1]]
        running = np.append(0.0, amplitudes[offsets[train] : offsets[train + 1]].cumsum())
        left = 0
        entered = 0
        for piece in range(len(pieces)):
            row = float(pieces[piece, 0])
            stop = float(pieces[piece, 1])
            while row < stop:
                left = first_at_or_after(own, row - span, left)
                entered = first_at_or_after(own, row, entered)
                change = stop
                if entered < len(own):
                    change = min(change, own[entered] + 1)
                if left < entered:
                    change = min(change, own[left] + span + 1)
                term = change - row
                count = running[entered] - running[left] if len(amplitudes) else entered - left
                for power in range(sums.shape[1]):
                    term *= count
                    sums[train, power] += term
                row = change
