"""Observed and expected correlograms on a grid of cells, where times are whole numbers.

Column l of a correlogram is the lag l − half from a source's event to the target's. A source's
event counts where it lies in a piece, and the lags count as far as they stay in its interval.
"""

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import fast_loop, loop
from hawkesdask.numerics.pairs.pair_counts import add_lag_counts

_SEGMENT = 8192


@loop
def add_correlograms(
    offsets: Ints,
    times: Floats,
    sources: Ints,
    targets: Ints,
    pieces: Floats,
    closings: Floats,
    first_lag: int,
    counts: Floats,
) -> None:
    """Add to ``counts[k, l]`` the pairs of sources[k] and targets[k] at lag first_lag + l."""
    n_lags = counts.shape[1]
    zeros = np.zeros(np.max(offsets[1:] - offsets[:-1]), np.int32)
    backwards = np.empty((1, 1, n_lags))
    for pair in range(len(sources)):
        source = times[offsets[sources[pair]] : offsets[sources[pair] + 1]]
        target = times[offsets[targets[pair]] : offsets[targets[pair] + 1]]
        backwards[:] = 0
        for piece in range(len(pieces)):
            opening, start, stop, _ = pieces[piece]
            events = source[np.searchsorted(source, start) : np.searchsorted(source, stop)]
            others = target[
                np.searchsorted(target, opening) : np.searchsorted(target, closings[piece])
            ]
            add_lag_counts(events, zeros, others, zeros, 0.5 - first_lag - n_lags, 1.0, backwards)
        for lag in range(n_lags):
            counts[pair, lag] += backwards[0, 0, n_lags - 1 - lag]


@loop
def add_exposures(
    offsets: Ints, times: Floats, pieces: Floats, closings: Floats, exposures: Floats
) -> None:
    """Add, for each train and lag, the events from which that lag stays within the interval."""
    half = exposures.shape[1] // 2
    for row in range(len(exposures)):
        train = times[offsets[row] : offsets[row + 1]]
        for piece in range(len(pieces)):
            opening, start, stop, _ = pieces[piece]
            events = train[np.searchsorted(train, start) : np.searchsorted(train, stop)]
            inner = 0
            for time in events:
                first, last = half - (time - opening), half + (closings[piece] - time)
                if first <= 0 and last > 2 * half:
                    inner += 1
                else:
                    exposures[row, max(int(first), 0) : int(min(last, 2 * half + 1))] += 1
            exposures[row] += inner


@fast_loop
def add_expected(
    times: Floats,
    ids: Ints,
    effects: Floats,
    lengths: Ints,
    changes: Floats,
    levels: Floats,
    pieces: Floats,
    closings: Floats,
    expected: Floats,
) -> None:
    """Add to ``expected[j, l]`` the target's fitted intensity at lag l − half from j's events.

    The intensity is ``levels[r]`` from ``changes[r]`` on, plus ``effects[j, m]`` at m + 1 cells
    after each event of j, for m below ``lengths[j]``. It is laid out one short segment at a time.
    """
    n_lags, reach = expected.shape[1], effects.shape[1]
    half = n_lags // 2
    intensity = np.empty(_SEGMENT + n_lags)
    for piece in range(len(pieces)):
        opening, start, stop, _ = pieces[piece]
        first, end = np.searchsorted(times, start), np.searchsorted(times, stop)
        while first < end:
            last = first + np.searchsorted(times[first:end], times[first] + _SEGMENT)
            origin = times[first] - half
            size = int(times[last - 1] - times[first]) + n_lags
            low, high = max(int(opening - origin), 0), int(min(closings[piece] - origin, size))
            intensity[:low], intensity[high:size] = 0.0, 0.0
            change, left = np.searchsorted(changes, origin + low, side="right"), low
            while left < high:
                right = int(min(changes[change] - origin, high)) if change < len(changes) else high
                intensity[left:right] = levels[change - 1]
                left, change = right, change + 1
            oldest = np.searchsorted(times, max(opening, origin - reach))
            for event in range(oldest, np.searchsorted(times, origin + high)):
                node, place = ids[event], int(times[event] - origin) + 1
                for lag in range(max(-place, 0), min(lengths[node], high - place)):
                    intensity[np.uint64(place + lag)] += effects[node, np.uint64(lag)]
            for event in range(first, last):
                node, place = ids[event], int(times[event] - times[first])
                for lag in range(n_lags):
                    expected[node, lag] += intensity[np.uint64(place + lag)]
            first = last
