"""What a sample of pairs says of the recording: its backgrounds, its edges' shapes, its scales.

Nothing here switches the test. It sets the priors by which the test weighs its alternatives, and
each prior keeps a floor, so a pair unlike the sample is still judged by its own counts.
"""

from dataclasses import replace

import numpy as np
from scipy import special, stats

from hawkesdask.estimators.correlogram.backgrounds import LEVEL_BOUNDS, Backgrounds
from hawkesdask.estimators.correlogram.evidence import (
    Search,
    Sides,
    bridge,
    levels_of,
    residuals_of,
)
from hawkesdask.estimators.correlogram.templates import Templates
from hawkesdask.estimators.correlogram.verdicts import CERTAIN
from hawkesdask.numerics.arrays import Floats, Ints

# The usual priors count as this many pairs among the backgrounds, and edges among the shapes.
_USUAL_PAIRS = 3.0
_USUAL_EDGES = 10.0
# However many edges are seen, the usual priors keep this share, so that no delay goes untested.
_USUAL_SHARE = 0.15
# Rounds of expectation-maximisation. Kinds that look alike part slowly.
_ROUNDS = 100
# With fewer pairs nothing is learnt of their covariance or their spread.
_FEWEST_PAIRS = 60
# This share of the pairs enters a covariance at its own size.
_UNCLIPPED = 0.95
# The share of the rows, on each side, whose z-score measures the spread.
_TAIL = 0.1
# An edge lends its weight to other shapes as this power of their correlation with its own.
_LIKENESS = 12


def learn_backgrounds(sides: Sides, search: Search, stands_for: Floats) -> Search:
    """The search with the shares of each kind of background that make the pairs likeliest.

    Clear effects are bridged over first, since they are no background.
    """
    size = len(stands_for)
    clear = (np.abs(sides.glance.z) > CERTAIN - 1) & ~sides.joined
    windows = search.templates.windows[sides.glance.shape] & clear[:, None]
    hidden = windows[:size] | windows[size:, ::-1]
    tally = sides.tally.take(slice(size))
    tally = tally._replace(counts=np.where(hidden, bridge(tally.counts, hidden), tally.counts))
    residuals = residuals_of(tally)
    strata = np.searchsorted(LEVEL_BOUNDS, levels_of(tally))
    learnt = [
        _covariance(residuals[strata == stratum], stands_for[strata == stratum])
        for stratum in np.flatnonzero(np.bincount(strata) >= _FEWEST_PAIRS)
    ]
    kinds = Backgrounds(tuple(each for each in learnt if each.any()))
    fits = np.concatenate(
        [kinds.solve(part)[1] for part in np.array_split(residuals, size // 256 + 1)]
    )
    likelihoods = np.exp((fits - fits.max(axis=1, keepdims=True)).astype(float))
    usual = kinds.usual_priors
    priors = []
    for stratum in range(len(LEVEL_BOUNDS) + 1):
        own, weights = likelihoods[strata == stratum], stands_for[strata == stratum]
        shares = usual
        for _ in range(_ROUNDS):
            shares = shares * ((weights / (own @ shares)) @ own) + _USUAL_PAIRS * usual
            shares /= shares.sum()
        priors.append(shares)
    return replace(search, backgrounds=kinds, background_priors=np.array(priors))


def _covariance(residuals: Floats, weights: Floats) -> Floats:
    """The second moments of residuals about their own level, in the directions above noise.

    Noise alone gives eigenvalues up to (1 + √(bins / n))², by Marchenko and Pastur. Pairs are
    taken both ways round, and the largest few are scaled down so that none sets a direction.
    """
    centred = residuals - residuals.mean(axis=1, keepdims=True)
    sizes = np.linalg.norm(centred, axis=1)
    limit = np.quantile(sizes, _UNCLIPPED, weights=weights, method="inverted_cdf")
    centred *= np.minimum(limit / np.maximum(sizes, 1e-12), 1)[:, None]
    moments = (centred.T * weights) @ centred / weights.sum()
    values, vectors = np.linalg.eigh((moments + moments[::-1, ::-1]) / 2)
    n_effective = weights.sum() ** 2 / (weights @ weights)
    kept = values > (1 + np.sqrt(len(values) / n_effective)) ** 2
    return (vectors[:, kept] * (values[kept] - 1)) @ vectors[:, kept].T


def learn_spreads(z: Floats, stands_for: Floats) -> tuple[float, float]:
    """By how much the z-scores of most pairs are too wide, on each side: Efron's empirical null.

    Edges are taken to be few, so the score that a tenth of the uncertain rows exceed is noise.
    Paths through hidden nodes widen it.
    """
    uncertain = np.abs(z) < CERTAIN
    z, weights = z[uncertain], stands_for[uncertain]
    if len(z) < _FEWEST_PAIRS:
        return 1.0, 1.0
    usual = -special.ndtri(_TAIL)
    n_effective = weights.sum() ** 2 / (weights @ weights)
    noise = np.sqrt(_TAIL * (1 - _TAIL) / n_effective) / stats.norm.pdf(usual)
    above, below = (
        np.quantile(sign * z, 1 - _TAIL, weights=weights, method="inverted_cdf") for sign in (1, -1)
    )
    return float(max((above - 2 * noise) / usual, 1)), float(max((below - 2 * noise) / usual, 1))


def learn_shapes(templates: Templates, shapes: Ints, signs: Floats, stands_for: Floats) -> Floats:
    """(shape, 2): priors that add up to one, from the best shapes and signs of some edges."""
    seen = np.zeros_like(templates.usual_priors)
    np.add.at(seen, (shapes, (signs < 0).astype(int)), stands_for)
    units = templates.shapes / np.linalg.norm(templates.shapes, axis=1, keepdims=True)
    likeness = (units @ units.T) ** _LIKENESS
    seen = (likeness / likeness.sum(axis=0)) @ seen
    usual = max(_USUAL_EDGES / (_USUAL_EDGES + len(shapes)), _USUAL_SHARE)
    return usual * templates.usual_priors + (1 - usual) * seen / max(seen.sum(), 1e-300)
