"""Counts of pairs of events by lag: the sufficient statistics of every kernel.

The loops pair each *later* event with the *earlier* events in a range of lags, where
lag = later time − earlier time may also be zero or negative. The earlier events must be sorted.
The later ones may be one sorted stream or several trains end to end. An event that is in both
arrays pairs with itself at lag zero. Whole-number times and lags are binned exactly. Given the
`amplitudes` of the later and of the earlier events, a pair counts as their product.
"""

import numpy as np

from hawkesdask.numerics.amplitudes import amplitude_of
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import borrowing, loop
from hawkesdask.numerics.search import first_at_or_after

# Lifts a product that should be a whole number, such as 49 × (1 / 49), back onto it.
_NUDGE = 1.0 + 2.0**-48
# The lists of one batch stay in the first-level cache.
_BATCH = 1024
# So many of an event's neighbours are looked at without a branch; it rarely has more.
_USUAL_PAIRS = 4


@borrowing
def _density(times: Floats) -> float:
    return len(times) / (times[-1] - times[0] + 1e-300) if len(times) else 0.0


@borrowing
def _seek(times: Floats, time: float, start: int, density: float) -> int:
    """The first index at or after `time`, leaping from `start` as far as the mean rate suggests."""
    for _ in range(3):
        ahead = (time - times[start]) * density if start < len(times) else 0.0
        if not 16 < ahead < len(times) - start:
            break
        leap = start + int(ahead - 2 * np.sqrt(ahead))
        if times[leap] >= time:
            break
        start = leap
    return first_at_or_after(times, time, start)


@loop
def add_lag_counts(
    later_times: Floats,
    later_ids: Ints,
    earlier_times: Floats,
    earlier_ids: Ints,
    first_lag: float,
    step: float,
    counts: Floats,
    amplitudes: tuple[Floats, Floats] | None = None,
) -> None:
    """Add to ``counts[later id, earlier id, l]`` the pairs with lag in first_lag + step·(l, l + 1].

    `counts` is C-contiguous, of any numeric type. Keep one row of it within the processor's cache.
    """
    n_lags = counts.shape[2]
    span = n_lags * step
    per_step = _NUDGE / step
    flat = counts.reshape(-1)
    row_size = counts.shape[1] * n_lags
    top = n_lags - 1
    size = len(earlier_times)
    start = 0
    density = _density(earlier_times)
    for event in range(len(later_times)):
        newest = later_times[event] - first_lag
        oldest = newest - span
        start = _seek(earlier_times, oldest, start, density)
        last_cell = later_ids[event] * row_size + top
        other = np.uint64(start)
        while other < size and earlier_times[other] < newest:
            back = min(np.int64((earlier_times[other] - oldest) * per_step), top)
            cell = np.uint64(last_cell + earlier_ids[other] * n_lags - back)
            if amplitudes is None:
                flat[cell] += 1
            else:
                flat[cell] += amplitude_of(amplitudes[0], event) * amplitude_of(
                    amplitudes[1], other
                )
            other += np.uint64(1)


@loop
def add_coincidences(
    later_times: Floats,
    later_ids: Ints,
    earlier_times: Floats,
    earlier_ids: Ints,
    width: float,
    counts: Floats,
) -> None:
    """`add_lag_counts` for the one cell (−width, width], when both arrays are sorted streams.

    With about one pair an event, a plain loop mispredicts most branches and waits on every count.
    So a batch is first merged, then listed, then counted, with few branches in each step.
    """
    flat = counts.reshape(-1)
    one = np.uint64(1)
    size = np.uint64(len(earlier_times))
    starts = np.empty(_BATCH, np.uint64)
    cells = np.empty(_USUAL_PAIRS * _BATCH, np.uint64)
    start = np.uint64(0)
    for first in range(0, len(later_times), _BATCH):
        times = later_times[first : first + _BATCH]
        ids = later_ids[first : first + _BATCH]
        n_merged = n_cells = np.uint64(0)
        while n_merged < len(times) and start < size:
            starts[n_merged] = start
            behind = np.uint64(earlier_times[start] < times[n_merged] - width)
            start = start + behind
            n_merged = n_merged + one - behind
        for event in range(n_merged):
            other = starts[event]
            newest = times[event] + width
            row = np.uint64(ids[event] * counts.shape[1])
            if other + np.uint64(_USUAL_PAIRS) <= size:
                for _ in range(_USUAL_PAIRS):
                    cells[n_cells] = row + np.uint64(earlier_ids[other])
                    n_cells += np.uint64(earlier_times[other] < newest)
                    other += one
            while other < size and earlier_times[other] < newest:
                flat[row + np.uint64(earlier_ids[other])] += 1
                other += one
        for place in range(n_cells):
            flat[cells[place]] += 1


@loop
def add_knot_counts(
    later_times: Floats,
    later_ids: Ints,
    earlier_times: Floats,
    earlier_ids: Ints,
    first_lag: float,
    step: float,
    counts: Floats,
    amplitudes: tuple[Floats, Floats] | None = None,
) -> None:
    """Share each pair between the two knots first_lag + step·l on either side of its lag.

    Then Σ_l ``counts[i, j, l]``·f(knot l) is the sum of f(lag) over the pairs with a lag above the
    first knot and up to the last, exactly so for any f that is linear between knots.
    """
    n_knots = counts.shape[2]
    span = (n_knots - 1) * step
    per_step = 1.0 / step
    rows = counts.reshape(len(counts), -1)
    cells = np.empty(_BATCH, np.uint32)
    shares = np.empty(_BATCH, counts.dtype)
    start = 0
    density = _density(earlier_times)
    for event in range(len(later_times)):
        newest = later_times[event] - first_lag
        oldest = newest - span
        start = _seek(earlier_times, oldest, start, density)
        stop = _seek(earlier_times, newest, start, density)
        row = rows[later_ids[event]]
        for first in range(start, stop, _BATCH):
            size = min(_BATCH, stop - first)
            times = earlier_times[first : first + size]
            ids = earlier_ids[first : first + size]
            # The arithmetic vectorises only apart from the scattered additions.
            for pair in range(size):
                place = (times[pair] - oldest) * per_step
                back = np.floor(place) if place < n_knots - 2 else n_knots - 2.0
                cells[pair] = np.int32(np.int32(ids[pair]) * float(n_knots) + n_knots - 2 - back)
                shares[pair] = place - back
            for pair in range(size):
                cell = np.uint64(cells[pair])
                share = shares[pair]
                whole = counts.dtype.type(1)
                if amplitudes is not None:
                    whole = counts.dtype.type(amplitudes[0][event] * amplitudes[1][first + pair])
                row[cell] += whole * share
                row[cell + np.uint64(1)] += whole - whole * share
