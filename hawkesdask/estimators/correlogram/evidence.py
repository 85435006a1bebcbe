"""The evidence for an effect after lag zero, against every kind of background."""

from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.correlogram.effects import FORWARD, Decomposition, decompose, fit_effects
from hawkesdask.estimators.correlogram.partial import burst_factors, excess_of
from hawkesdask.estimators.correlogram.scale import HALF
from hawkesdask.estimators.correlogram.search import Curves, Rows, Search, batches
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.correlogram.mixture import ShapeNoise, weigh_shapes

# Beyond this evidence, p is 1/E to all digits.
_FAR = 40.0


class Finding(NamedTuple):
    """By row: ln E, where E = Σ ω_t / p_t, and the likeliest shape with its kind of background."""

    evidence: Floats
    shapes: Ints
    kinds: Ints
    sizes: Floats  # extra counts
    z: Floats  # S/√V of that shape under that kind
    joined: Flags
    #: The correlograms that were tested, which lack the reverse effect.
    curves: Curves


def weigh(curves: Curves, explained: Floats, spectra: Floats, search: Search) -> Finding:
    """Test each row, of which `explained` was subtracted. `spectra` is its two nodes' product.

    An effect in the reverse direction is subtracted first, unless both sides are one peak. Left
    in, it would hide a mutual pair as synchrony, or show its own mirror image as inhibition. So is
    the misfit of a loud forward effect, which would pass for a rough background.
    """
    tables, limits, units = search.tables, search.limits, search.templates.units
    effects = fit_effects(curves, search)
    split = decompose(curves, effects, search)
    doubtful = limits.explained_error * np.abs(explained @ tables.narrow)
    doubtful += limits.hump_error * np.abs(excess_of(split.background))
    noise = ShapeNoise(
        curves.counts @ units.T / curves.roots,
        burst_factors(spectra, units),
        doubtful @ units.T / curves.roots,
    )
    curves = curves.less(split.reverse - limits.has_hidden_half * _hidden_half(curves, split))
    curves = curves.less(split.misfit * (1 - effects.scalings**-2))
    residuals, kind_priors = curves.residuals, np.log(search.kind_priors)
    parts = []
    for rows in batches(len(residuals)):
        (scores,), fits = tables.every.scores(residuals[rows])
        evidence, shapes, kinds = weigh_shapes(
            scores,
            fits + kind_priors,
            tables.every.constants,
            ShapeNoise(*(each[rows] for each in noise)),
            units.sum(axis=1),
            curves.roots[rows, 0],
            np.log(search.shape_priors),
            tables.smooth.n_kinds,
            limits.summed_shapes,
        )
        parts.append((evidence, shapes, kinds, scores[np.arange(len(kinds)), kinds, shapes]))
    evidence, shapes, kinds, scores = map(np.concatenate, zip(*parts, strict=True))
    information = tables.every.constants.information[kinds, shapes]
    sizes = scores / information * curves.roots[:, 0] / search.templates.lengths[shapes]
    z = scores / np.sqrt(information)
    evidence[split.joined & (sizes * effects.sizes[:, FORWARD] < 0)] = 0
    return Finding(evidence, shapes, kinds, sizes, z, split.joined, curves)


def _hidden_half(curves: Curves, split: Decomposition) -> Floats:
    """The mirror image of any peak that falls away from lag zero, under the reverse effect.

    That effect may hide one half of a peak around zero, whose other half is then no edge.
    """
    after = (curves.partial - split.background)[:, HALF:]
    after[:, 1:-1] = (after[:, :-2] + after[:, 1:-1] + after[:, 2:]) / 3
    after[:, 1] = np.minimum(after[:, 1], (curves.partial - split.background)[:, HALF + 1])
    falling = np.maximum(np.minimum.accumulate(after, axis=1), 0)
    falling[:, 0] = np.minimum(falling[:, 1], np.maximum(split.reverse[:, HALF], 0))
    return np.pad(falling[:, ::-1], ((0, 0), (0, HALF))) * (split.reverse != 0)


def likelihoods(found: Finding, search: Search) -> Rows:
    """What the priors are learnt from, as logarithms up to a constant for each row.

    By (row, kind): with no effect, or with the likeliest at half of `effect_cost`. By (row, sign,
    shape): under the likeliest kind.
    """
    every, priors = search.tables.every, np.log(search.shape_priors)
    residuals, kind_priors = found.curves.residuals, np.log(search.kind_priors)
    information, log_root = (each.astype(np.float32) for each in every.constants[:2])
    by_kind, by_shape = [], []
    for rows in batches(len(residuals)):
        (scores,), fits = every.scores(residuals[rows])
        gains = scores**2 / (2 * information) - log_root
        best = (gains + np.where(scores < 0, *priors[::-1].astype(np.float32))).max(axis=2)
        by_kind.append(fits + np.logaddexp(0, best - search.limits.effect_cost / 2))
        gains += (fits + kind_priors - fits.max(axis=1, keepdims=True))[:, :, None]
        kinds = gains.argmax(axis=1)[:, None]
        is_trough = np.take_along_axis(scores, kinds, axis=1) < 0
        gains = np.take_along_axis(gains, kinds, axis=1)
        by_shape.append(np.where(is_trough == np.array([[False], [True]]), gains, -np.inf))
    return {"by_kind": np.concatenate(by_kind), "by_shape": np.concatenate(by_shape)}


def log_pvalues(evidence: Floats) -> Floats:
    """ln p from ln E: p = 1 − exp(−1/E).

    In the tail that is 1/E, the harmonic mean, which keeps its level however the shapes' tests are
    correlated.
    """
    bounded = np.clip(evidence, -_FAR, _FAR)
    return np.log(-np.expm1(-np.exp(-bounded))) - np.maximum(evidence - _FAR, 0)
