"""What a sample of pairs says of the recording: its backgrounds, its edges' shapes, its scales.

Nothing here switches the test. It sets the priors by which the test weighs its alternatives, and
each prior keeps a floor, so a pair unlike the sample is still judged by its own counts.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from hawkesdask.estimators.correlogram.backgrounds import LEVEL_BOUNDS, Backgrounds
from hawkesdask.estimators.correlogram.evidence import (
    Finding,
    Search,
    Sides,
    beneath,
    levels_of,
    residuals_of,
)
from hawkesdask.estimators.correlogram.flags import CERTAIN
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
# A direction is a mere level if this share of it is.
_LEVEL_ONLY = 0.98
# The share of the rows, on each side, whose z-score measures the spread.
_TAIL = 0.1
# No bin's mean is taken to be lower than its pair's level over this, so that its logarithm is tame.
_LOWEST_BACKGROUND = 20
# So many edges lend half of their weight to other shapes, as this power of the correlation.
_SHAPE_EDGES = 100
_LIKENESS = 12


def learn_backgrounds(sides: Sides, search: Search, stands_for: Floats) -> Search:
    """The search with the shares of each kind of background that make the pairs likeliest.

    Clear effects are bridged over first, since they are no background.
    """
    size = len(stands_for)
    clear = (np.abs(sides.glance.z) > CERTAIN - 1) & ~sides.joined
    windows = search.templates.reaches[sides.glance.shape] & clear[:, None]
    hidden = windows[:size] | windows[size:, ::-1]
    tally = sides.tally.take(slice(size))
    under = beneath(tally, hidden, search, sides.glance.kind[:size])
    tally = tally._replace(counts=np.where(hidden, under, tally.counts))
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
    members = strata == np.arange(len(LEVEL_BOUNDS) + 1)[:, None]
    priors = [_shares(likelihoods[own], stands_for[own], usual, _USUAL_PAIRS) for own in members]
    return replace(search, backgrounds=kinds, background_priors=np.array(priors))


def _covariance(residuals: Floats, weights: Floats) -> Floats:
    """The second moments of residuals, in the directions above noise.

    Noise alone gives eigenvalues up to (1 + √(bins / n))², by Marchenko and Pastur. Pairs are
    taken both ways round, and the largest few are scaled down so that none sets a direction.
    """
    levels = residuals.mean(axis=1, keepdims=True)
    clipped = _clipped(levels, weights) + _clipped(residuals - levels, weights)
    moments = (clipped.T * weights) @ clipped / weights.sum()
    values, vectors = np.linalg.eigh((moments + moments[::-1, ::-1]) / 2)
    n_effective = weights.sum() ** 2 / (weights @ weights)
    kept = values > (1 + np.sqrt(len(values) / n_effective)) ** 2
    # A level alone is what the flat kinds are for.
    kept &= (kept & (vectors.sum(axis=0) ** 2 < _LEVEL_ONLY * len(values))).any()
    return (vectors[:, kept] * (values[kept] - 1)) @ vectors[:, kept].T


def _clipped(rows: Floats, weights: Floats) -> Floats:
    sizes = np.linalg.norm(rows, axis=1)
    limit = np.quantile(sizes, _UNCLIPPED, weights=weights, method="inverted_cdf")
    return rows * np.minimum(limit / np.maximum(sizes, 1e-12), 1)[:, None]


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
    noise = np.sqrt(_TAIL * (1 - _TAIL) / n_effective) * np.sqrt(2 * np.pi * np.exp(usual**2))
    above, below = (
        np.quantile(sign * z, 1 - _TAIL, weights=weights, method="inverted_cdf") for sign in (1, -1)
    )
    return float(max((above - noise) / usual, 1)), float(max((below - noise) / usual, 1))


def learn_shapes(
    sides: Sides, search: Search, edges: Ints, found: Finding, stands_for: Floats
) -> Floats:
    """(shape, 2): the shares of each shape, as a peak and a trough, that make the edges likeliest.

    Under a shape t, an edge's counts are Poisson with the mean b + a·t, where b is the background
    and a is by least squares.
    """
    templates, tally = search.templates, sides.tally.take(edges)
    usual = max(_USUAL_EDGES / (_USUAL_EDGES + len(edges)), _USUAL_SHARE)
    if not len(edges):
        return templates.usual_priors
    under = beneath(tally, templates.reaches[found.shape], search, sides.glance.kind[edges])
    under = np.maximum(under, levels_of(tally)[:, None] / _LOWEST_BACKGROUND)
    fits = np.full((len(edges), len(templates.shapes), 2), -np.inf)
    for number, shape in enumerate(templates.after):
        sizes = (tally.counts - under) @ shape / (shape @ shape)
        means = np.maximum(under + np.outer(sizes, shape), under / _LOWEST_BACKGROUND)
        fit = (tally.counts * np.log(means) - means).sum(axis=1)
        fits[np.arange(len(edges)), number, (found.size < 0).astype(int)] = fit
    likelihoods = np.exp(fits - fits.max(axis=(1, 2), keepdims=True)).reshape(len(edges), -1)
    seen = _shares(likelihoods, stands_for / stands_for.mean(), templates.usual_priors.ravel(), 1)
    # Few edges say little of the shapes beside theirs, so those share in their weight.
    units = templates.shapes / np.linalg.norm(templates.shapes, axis=1, keepdims=True)
    likeness = (units @ units.T) ** _LIKENESS
    seen = seen.reshape(-1, 2)
    lent = _SHAPE_EDGES / (_SHAPE_EDGES + len(edges))
    seen = (1 - lent) * seen + lent * (likeness / likeness.sum(axis=0)) @ seen
    return usual * templates.usual_priors + (1 - usual) * seen


def _shares(likelihoods: Floats, weights: Floats, usual: Floats, usual_weight: float) -> Floats:
    """The shares of a mixture by expectation-maximisation, drawn towards the `usual` ones."""
    shares = usual
    for _ in range(_ROUNDS):
        shares = shares * ((weights / (likelihoods @ shares)) @ likelihoods) + usual_weight * usual
        shares /= shares.sum()
    return shares
