"""What a target's own past and its other sources explain of a correlogram.

In a linear model, a source c with the effect h_c on the target adds h_c ∗ X_ac to the correlogram
of any node a with that target, where X_ac is the excess of the correlogram of a with c. That covers
a path from a through c, and c as a source of both. With the target as c, it covers the echoes that
its bursts give to any peak.
"""

from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.correlogram.effects import FORWARD, Effects
from hawkesdask.estimators.correlogram.scale import BINS, HALF, LONGEST_LAG
from hawkesdask.estimators.correlogram.search import Search
from hawkesdask.estimators.correlogram.thresholds import Thresholds
from hawkesdask.numerics.arrays import Flags, Floats, Ints, expand_runs
from hawkesdask.numerics.correlogram.lags import convolved

# Spectra have this length, and these frequencies with their shares of a sum over all.
_SPECTRUM = 128
_ANGLES = np.outer(BINS, np.arange(_SPECTRUM // 2 + 1)) * 2 * np.pi / _SPECTRUM
_COSINES, _SINES = np.cos(_ANGLES), np.sin(_ANGLES)
_SHARES = np.r_[1, np.full(_SPECTRUM // 2 - 1, 2), 1] / _SPECTRUM


def excess_of(curves: Floats) -> Floats:
    """X: the counts beyond their level at the lags that no effect reaches."""
    return curves - curves[:, np.abs(BINS) > LONGEST_LAG].mean(axis=1, keepdims=True)


def clustering(repeats: Floats) -> Floats:
    """A: the excess of a node's own events by lag, per event, from the lags from zero on."""
    return excess_of(np.hstack([repeats[:, :0:-1], repeats]).astype(float))


def own_history(clustered: Floats, limits: Thresholds) -> Floats:
    """g as (node, bin): how each node's past predicts it, by Yule and Walker's (I + A)·g = A."""
    lags = np.arange(1, limits.history_lags + 1)
    grams = clustered[:, HALF + lags[:, None] - lags]
    # A is cut off at the longest lag, so its spectrum may dip below zero.
    ridges = np.maximum(limits.least_power - spectra_of(clustered).min(axis=1, keepdims=True), 0)
    grams[:, lags - 1, lags - 1] += 1 + ridges
    history = np.zeros_like(clustered)
    history[:, HALF + lags] = np.linalg.solve(grams, clustered[:, HALF + lags, None])[..., 0]
    return history


def spectra_of(clustered: Floats, history: Floats | None = None) -> Floats:
    """The spectrum 1 + Â of each node's events, times |1 − ĝ|² if its `history` is taken out."""
    spectra = 1 + clustered @ _COSINES
    return spectra if history is None else spectra * _power((BINS == 0) - history)


def burst_factors(spectra: Floats, shapes: Floats) -> Floats:
    """(row, shape): by how much bursts raise the variance of a shape's count.

    It is the mean of the product of the two nodes' spectra under the shape's power. A node that
    rests is not credited for it.
    """
    power = _power(shapes) * _SHARES
    return np.maximum(spectra @ (power.T / power.sum(axis=1)).astype(spectra.dtype), 1)


def _power(curves: Floats) -> Floats:
    return (curves @ _COSINES) ** 2 + (curves @ _SINES) ** 2


class Paths(NamedTuple):
    """Each row, with each other row of its target that is conditioned on."""

    rows: Ints
    through: Ints
    #: By row: its target, and whether it is conditioned on.
    targets: Ints
    is_source: Flags

    @classmethod
    def of(cls, targets: Ints, is_source: Flags) -> "Paths":
        """From the sorted targets of the rows."""
        sources = np.flatnonzero(is_source)
        first, last = (
            np.searchsorted(targets[sources], targets, side) for side in ("left", "right")
        )
        rows, places = expand_runs(first, last - first)
        through = sources[places]
        return cls(rows[rows != through], through[rows != through], targets, is_source)


def through_sources(
    effects: Effects,
    curves: Floats,
    paths: Paths,
    between: Floats,
    own: Floats,
    search: Search,
) -> tuple[Floats, Floats]:
    """By (row, bin): what the target's other sources explain, and the echoes of the row's own.

    `between` holds X_ac for each path, and `own` is n_a·(δ + A_a) for each row, where n_a counts
    its source's events. With f_a the filter that gave a its size s_a, and t_c the curve of c, the
    sources' weights solve the normal equations Σ_c f_a·(t_c ∗ X_ac)·w_c = s_a, with X_aa = `own`.
    Sources that are nearly copies would get wild weights, so each keeps its sign and a bound.
    """
    templates, smooth = search.templates, search.tables.smooth
    shapes = effects.shapes[:, FORWARD]
    scaling = smooth.constants.information[effects.kinds, shapes] * templates.lengths[shapes]
    filters = smooth.filters[effects.kinds, shapes] / scaling[:, None]
    carried = convolved(between, curves[paths.through])
    overlaps = (filters[paths.rows] * carried).sum(axis=1)
    repeated = convolved(own, curves)
    # Echoes that bend the background must not pass for a weight without bound.
    diagonal = np.maximum((filters * repeated).sum(axis=1), own[:, HALF] / 2)

    targets, is_source = paths.targets, paths.is_source
    weights = np.zeros(len(targets))
    sources = np.flatnonzero(is_source)
    overlaps = overlaps[is_source[paths.rows]]
    cuts = np.flatnonzero(np.diff(targets[sources])) + 1
    for members in np.split(sources, cuts) if len(sources) else ():
        gram, size = np.diag(diagonal[members]), len(members) * (len(members) - 1)
        gram[~np.eye(len(members), dtype=bool)], overlaps = overlaps[:size], overlaps[size:]
        weights[members] = np.linalg.lstsq(gram, effects.sizes[members, FORWARD])[0]
    alone = effects.sizes[:, FORWARD] / diagonal * search.limits.most_weight
    weights = np.clip(weights, np.minimum(alone, 0), np.maximum(alone, 0))

    explained = np.zeros_like(own)
    rows, firsts = np.unique(paths.rows, return_index=True)
    if len(rows):
        explained[rows] = np.add.reduceat(carried * weights[paths.through, None], firsts)
    return explained, weights[:, None] * convolved(own * (BINS != 0), templates.shapes[shapes])
