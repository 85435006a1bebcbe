"""From a tile's sums or pair counts to screening scores."""

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.jit import fast_loop, inline, loop
from hawkesdask.numerics.pairs.pair_counts import add_knot_counts, add_lag_counts
from hawkesdask.numerics.probability.tails import deviance_z


@loop
def count_within_intervals(
    offsets: Ints,
    target_times: Floats,
    source_times: Floats,
    source_ids: Ints,
    pieces: Floats,
    closings: Floats,
    first_lag: float,
    step: float,
    on_knots: bool,
    counts: Floats,
    amplitudes: tuple[Floats, Floats] | None = None,
) -> None:
    """Count the pairs of each target's events in the pieces with sources of the same interval.

    Piece k lies in the interval that ends at ``closings[k]``. `counts` is (targets, sources, lags).
    """
    zeros = np.zeros(np.max(offsets[1:] - offsets[:-1]), np.int32)
    firsts = np.searchsorted(source_times, pieces[:, 0].copy())
    lasts = np.searchsorted(source_times, closings)
    for target in range(len(counts)):
        train = target_times[offsets[target] : offsets[target + 1]]
        row = counts[target : target + 1]
        for piece in range(len(pieces)):
            start, stop = pieces[piece, 1], pieces[piece, 2]
            own = slice(np.searchsorted(train, start), np.searchsorted(train, stop))
            others = slice(firsts[piece], lasts[piece])
            events, times, ids = train[own], source_times[others], source_ids[others]
            if amplitudes is not None:
                sizes = amplitudes[0][offsets[target] :][own], amplitudes[1][others]
                if on_knots:
                    add_knot_counts(events, zeros, times, ids, first_lag, step, row, sizes)
                else:
                    add_lag_counts(events, zeros, times, ids, first_lag, step, row, sizes)
            elif on_knots:
                add_knot_counts(events, zeros, times, ids, first_lag, step, row)
            else:
                add_lag_counts(events, zeros, times, ids, first_lag, step, row)


@inline
def _corrected(z: float, skew: float, cutoff: float) -> float:
    """The skew-corrected z, or 0 where it cannot reach `cutoff`: it is at most z, or √2·|z|."""
    return deviance_z(z, skew) if z >= cutoff or -1.42 * z >= cutoff else 0.0


@loop
def standardise_sums(
    sums: Floats, rates: Floats, means: Floats, spreads: Floats, skews: Floats, cutoffs: Floats
) -> None:
    """Turn ``sums[i, j]``, of a function of j's past over i's events, into z-scores in place.

    For a target of unit rate the sum has the mean, standard deviation and skew given by source.
    """
    for target in range(len(sums)):
        rate = rates[target]
        cutoff = cutoffs[target]
        root = np.sqrt(rate)
        for source in range(len(means)):
            excess = sums[target, source] - rate * means[source]
            sums[target, source] = _standardised(
                excess, root, spreads[source], skews[source], cutoff
            )


@loop
def listed_scores(
    sums: Floats, rates: Floats, means: Floats, spreads: Floats, skews: Floats, cutoff: float
) -> Floats:
    """The z-scores of `standardise_sums` for a list of pairs, with every array by pair."""
    scores = np.empty(len(sums))
    for pair in range(len(sums)):
        excess = sums[pair] - rates[pair] * means[pair]
        scores[pair] = _standardised(
            excess, np.sqrt(rates[pair]), spreads[pair], skews[pair], cutoff
        )
    return scores


@inline
def _standardised(excess: float, root: float, spread: float, skew: float, cutoff: float) -> float:
    return _corrected(excess / (root * spread), skew / root, cutoff) if root * spread > 0 else 0.0


@fast_loop
def best_filter_scores(
    filtered: Floats,
    levels: Floats,
    means: Floats,
    skews: Floats,
    cutoff: float,
    scores: Floats,
) -> None:
    """For one target, each source's most extreme z-score among filters of its counts by lag.

    ``filtered[m, j]`` is filter m applied to source j's counts, which average ``levels[j]`` a cell.
    At level 1 a filter has variance 1, the mean ``means[m]`` and the skew ``skews[m]``.
    """
    size = len(levels)
    high = np.zeros(size, np.float32)
    low = np.zeros(size, np.float32)
    for shape in range(len(means)):
        for source in range(size):
            excess = filtered[shape, source] - levels[source] * means[shape]
            high[source] = excess if excess > high[source] else high[source]
            low[source] = excess if excess < low[source] else low[source]
    for source in range(size):
        root = np.sqrt(levels[source])
        best = 0.0
        if root > 0 and max(high[source], -1.42 * low[source]) >= cutoff * root:
            for shape in range(len(means)):
                z = (filtered[shape, source] - levels[source] * means[shape]) / root
                z = _corrected(z, skews[shape] / root, max(cutoff, abs(best)))
                best = z if abs(z) > abs(best) else best
        scores[source] = best


@loop
def cells_reaching(scores: Floats, cutoffs: Floats) -> Ints:
    """The flat positions of the scores whose size is at least their row's cutoff."""
    n_rows, n_columns = scores.shape
    found = np.zeros(n_rows, np.int64)
    for row in range(n_rows):
        cutoff = cutoffs[row]
        count = 0
        for column in range(n_columns):
            count += abs(scores[row, column]) >= cutoff
        found[row] = count
    cells = np.empty(found.sum(), np.int64)
    place = 0
    for row in range(n_rows):
        for column in range(n_columns if found[row] else 0):
            if abs(scores[row, column]) >= cutoffs[row]:
                cells[place] = row * n_columns + column
                place += 1
    return cells
