"""What only the whole network shows: effects that others explain, and events that many share."""

import numpy as np

from hawkesdask.estimators.correlogram.evidence import Rows
from hawkesdask.estimators.correlogram.flags import CLEAR
from hawkesdask.numerics.arrays import Flags, Ints
from hawkesdask.results.variables.correlogram import Flag

#: What is needed of each row.
FIELDS = (
    *("source", "target", "flag", "weight", "stderr", "zscore", "pvalue"),
    *("size", "error", "centre", "width", "bin_width", "shared", "together"),
)
# Neurons sum their inputs, so a path may carry this many times the product of its steps.
_PATH_GAIN = 1.3
# A path explains an effect whose lag is within this many of their joint standard deviations.
_SAME_LAG = 1.5
# A pair's events are an artefact if this many more nodes share them, at the lags that follow.
_ARTEFACT_PARTNERS = 3
# Sharing the same events means a peak of at least this share of the pair's own.
_LIKE_SIZE = 0.5
# Triangles are looked at about this many at a time.
_BATCH = 2**21


def explained(rows: Rows, counts: Ints, is_edge: Flags) -> Ints:
    """The flags of `rows`, with those added that triangles among the edges call for.

    If a node c has an effect of size s₁ at lag d₁ from a, or on a, and one of s₂ at d₂ on b, then
    a and b have s₁·s₂ / n_c extra coincidences at d₁ + d₂, where n_c counts c's events.
    """
    flags = rows["flag"].copy()
    edges = np.flatnonzero(is_edge)
    source, target, size, centre, width = (
        rows[name][edges] for name in ("source", "target", "size", "centre", "width")
    )
    # Every edge is a leg both ways, as seen from its source and, at a negative lag, its target.
    # So is a peak around zero: a node that fires with a source seems to drive its targets.
    peaks = np.flatnonzero(rows["together"] > 0)
    starts = np.concatenate([source, target, rows["source"][peaks]])
    ends = np.concatenate([target, source, rows["target"][peaks]])
    sizes = np.concatenate([size, size, rows["together"][peaks]])
    lags = np.concatenate([centre, -centre, np.zeros(len(peaks))])
    widths = np.concatenate([width, width, rows["bin_width"][peaks] / 2])
    order = np.argsort(starts.astype(np.int64) * len(counts) + ends, kind="stable")
    keys = (starts.astype(np.int64) * len(counts) + ends)[order]
    offsets = np.searchsorted(starts[order], np.arange(len(counts) + 1))
    degrees = np.diff(offsets)[source]

    carried, partners = np.zeros(len(edges)), np.zeros(len(edges))
    for batch in np.array_split(np.arange(len(edges)), degrees.sum() // _BATCH + 1):
        own, first = _runs(offsets[source[batch]], degrees[batch])
        own, first = batch[own], order[first]
        wanted = ends[first].astype(np.int64) * len(counts) + target[own]
        low, high = (np.searchsorted(keys, wanted, side=side) for side in ("left", "right"))
        triangle, second = _runs(low, high - low)
        own, first, second = own[triangle], first[triangle], order[second]
        spread = np.sqrt(width[own] ** 2 + widths[first] ** 2 + widths[second] ** 2)
        fitting = np.abs(lags[first] + lags[second] - centre[own]) < _SAME_LAG * spread
        weaker = np.minimum(np.abs(sizes[first]), np.abs(sizes[second]))
        # Two sources of one target are not correlated by it.
        is_path = fitting & (lags[second] > 0) & (weaker > np.abs(size[own]))
        product = sizes[first] * sizes[second] / counts[ends[first]]
        carried += np.bincount(own, product * is_path, len(edges))
        is_alike = fitting & (
            np.minimum(sizes[first], sizes[second]) > _LIKE_SIZE * np.abs(size[own])
        )
        partners += np.bincount(own, is_alike & (size[own] > 0), len(edges))

    carried *= _PATH_GAIN * np.sign(size)
    error = rows["error"][edges]
    is_indirect = (np.abs(size) - carried < CLEAR * error) & (carried > error / 2)
    flags[edges[is_indirect]] = Flag.INDIRECT
    flags[edges[(partners >= _ARTEFACT_PARTNERS) & ~is_indirect]] = Flag.ARTEFACT
    return flags


def _runs(firsts: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """For every place in the runs that begin at `firsts`: its run, and the place."""
    runs = np.repeat(np.arange(len(firsts)), lengths)
    return runs, np.arange(len(runs)) + (firsts - np.cumsum(lengths) + lengths)[runs]
