"""Whether one group's past predicts another better than its future does, given all the others.

Each group's count in a cell is regressed on all groups' mean counts in windows of lag before it,
which gives the weights F, and again on the windows after it, which gives B. A state that the groups
share looks the same in both directions of time, however unequally they show it, so it gives F = B.
A flow needs both F ≠ 0 and F − B of the same sign, over some run of windows.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.probability.tails import zscore
from hawkesdask.numerics.solvers.projection import exact_projection

# Errors come from the scatter between up to so many stretches, each so many longest lags or more.
_STRETCHES = 400
_LAGS_PER_STRETCH = 2
# Counts are a noisy view of a group, so what the other groups explain away of F − B may be too
# little by this share. So may what aligning the frames takes away.
_EXPLAINED_ERROR = 0.35
# Numbers in a batch of rows: 8 MiB.
_BATCH = 2**21


class Flows(NamedTuple):
    """By (source, target): the best run of windows, from `first` to `last`, and its test."""

    first: Ints
    last: Ints
    weight: Floats
    stderr: Floats
    zscore: Floats
    #: F and its standard error, by (source, target, window).
    coefficient: Floats
    coefficient_stderr: Floats


class LaggedCounts:
    """`counts` by (cell, group), at the `rows` that have all the windows of lag up to `ends`."""

    def __init__(self, counts: Floats, rows: Ints, ends: Ints) -> None:
        self.counts, self.rows, self.ends = (
            counts - counts[rows].mean(axis=0, dtype=float).astype(np.float32),
            rows,
            ends,
        )
        self.n_groups, self.size = counts.shape[1], counts.shape[1] * len(ends)

    def batches(self, rows: Ints) -> Iterator[tuple[Floats, Floats]]:
        """The counts, and by (past or future, row, group × window) the windows' means."""
        reach, edges = self.ends[-1], np.append(0, self.ends)
        for some in np.array_split(rows, len(rows) * self.size // _BATCH + 1):
            first = some[0] - reach
            running = np.zeros((some[-1] + reach + 2 - first, self.n_groups), np.float32)
            self.counts[first : some[-1] + reach + 1].cumsum(axis=0, out=running[1:])
            places = some[:, None] - first
            sums = np.stack(
                [
                    -np.diff(running[places - edges], axis=1),
                    np.diff(running[places + 1 + edges], axis=1),
                ]
            )
            means = (sums / np.diff(edges)[:, None].astype(np.float32)).swapaxes(2, 3)
            yield self.counts[some], means.reshape(2, len(some), self.size)


def _normal_equations(lagged: LaggedCounts) -> tuple[Floats, Floats, Floats]:
    """For both directions of time: the Gram matrix, its inverse and the sums."""
    grams = np.zeros((2, lagged.size, lagged.size))
    sums = np.zeros((2, lagged.size, lagged.n_groups))
    for counts, means in lagged.batches(lagged.rows):
        grams += [each.T @ each for each in means]
        sums += means.swapaxes(1, 2) @ counts
    return grams, np.array([exact_projection(gram, gram[0]).covariance for gram in grams]), sums


def flows_of(lagged: LaggedCounts, unaligned: LaggedCounts | None = None) -> Flows:
    """Two passes over the counts: one for the weights, and one for their errors.

    `unaligned` are the counts before the cells' moments within the frame were allowed for.
    """
    n_groups, n_windows, n_rows = lagged.n_groups, len(lagged.ends), len(lagged.rows)
    grams, inverses, sums = _normal_equations(lagged)
    weights = inverses @ sums

    first, last = np.triu_indices(n_windows)
    runs = 1.0 * (
        (first[:, None] <= np.arange(n_windows)) & (np.arange(n_windows) <= last[:, None])
    )

    def by_run(values: Floats) -> Floats:
        """F and F − B as (2, source, run, target), from both directions' weights."""
        forward, backward = runs @ values.reshape(2, n_groups, n_windows, n_groups)
        return np.stack([forward, forward - backward])

    n_stretches = int(np.clip(n_rows // (_LAGS_PER_STRETCH * lagged.ends[-1]), 2, _STRETCHES))
    variances, light = np.zeros((2, n_groups, len(runs), n_groups)), weights.astype(np.float32)
    for stretch in np.array_split(lagged.rows, n_stretches):
        scores = sum(x.swapaxes(1, 2) @ (y - x @ light) for y, x in lagged.batches(stretch))
        variances += by_run(inverses @ scores) ** 2
    variances *= (n_rows / (n_rows - lagged.size)) * n_stretches / (n_stretches - 1)
    estimates = by_run(weights)
    doubts = _EXPLAINED_ERROR * (by_run(_pairwise(grams, sums, n_windows))[1] - estimates[1])
    if unaligned is not None:
        before = by_run(np.matmul(*_normal_equations(unaligned)[1:]))[1]
        doubts = np.hypot(doubts, _EXPLAINED_ERROR * (before - estimates[1]))
    errors = np.sqrt([variances[0], variances[1] + doubts**2])
    ratios = estimates / np.where(errors > 0, errors, np.inf)
    least = np.abs(ratios).min(axis=0) * (ratios.prod(axis=0) > 0)

    # The runs' p-values are joined by their harmonic mean, which holds however they correlate.
    with np.errstate(divide="ignore"):
        log_p = np.log(2 * special.stdtr(n_stretches - 1, -least))
    log_p = np.where(np.isfinite(log_p), log_p, special.log_ndtr(-least))
    inverse_mean = special.logsumexp(-log_p, axis=1) - np.log(len(runs))
    log_p = np.minimum(
        np.log(-np.expm1(-np.exp(-inverse_mean.clip(max=40)))) - (inverse_mean - 40).clip(0), 0
    )
    best = least.argmax(axis=1)
    weight, stderr = (
        np.take_along_axis(each[0], best[:, None], axis=1)[:, 0] for each in (estimates, errors)
    )
    singles = (each[0][:, first == last].swapaxes(1, 2) for each in (estimates, errors))
    return Flows(
        first[best], last[best], weight, stderr, zscore(log_p, weight) * least.any(axis=1), *singles
    )


def _pairwise(grams: Floats, sums: Floats, n_windows: int) -> Floats:
    """The weights that each source has beside only the target's own windows."""
    n_groups = sums.shape[2]
    columns, found = (
        np.arange(n_groups * n_windows).reshape(n_groups, n_windows),
        np.zeros(sums.shape),
    )
    for target, own in enumerate(columns):
        both = np.hstack([columns, np.broadcast_to(own, columns.shape)])
        solved = (
            np.linalg.pinv(grams[:, both[:, :, None], both[:, None]], hermitian=True)
            @ sums[:, both, target, None]
        )
        found[:, :, target] = solved[:, :, :n_windows].reshape(2, -1)
    return found
