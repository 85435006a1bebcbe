"""Whether an edge's weight differs between conditions by more than its target's rate explains.

A synapse that stays the same may add to the target's rate or multiply it, and a sorter that loses
the target's events scales both. So under the null the weight in condition c is θ·r_c^γ, where r_c
is the target's rate around the source's events and γ lies anywhere from 0 to 1. A p-value is the
largest over γ.
"""

import numpy as np
from scipy import special, stats

from hawkesdask.estimators.conditions.weights import Measured
from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.probability.tails import log_pvalue, zscore

_POWERS = np.linspace(0, 1, 21)
_ROUNDS = 6
# Inhibition is never taken to leave under this share of the background's variance.
_LEAST_VARIANCE = 0.02


def variances(found: Measured, weights: Floats) -> Floats:
    """Those of the estimates, if these were the true weights."""
    return np.maximum(found.floor + weights * found.slope, _LEAST_VARIANCE * found.floor)


def judge(found: Measured, places: Floats | None) -> dict[str, Floats]:
    """The variables along the edges, from arrays by (edge, condition)."""
    is_known = np.isfinite(found.weight)
    found = Measured(*(np.where(is_known, each, 1.0) for each in found))
    edges, degrees = np.arange(len(is_known)), is_known.sum(axis=1) - 1
    tried = [_against(found, is_known, power, places) for power in _POWERS]
    every, trends = (np.array(each) for each in zip(*tried, strict=True))
    roots = every[(every**2).sum(axis=2).argmin(axis=0), edges]

    ends = np.sort([np.where(is_known, s * roots, -np.inf).argmax(axis=1) for s in (1, -1)], axis=0)
    change = found.weight[edges, ends[1]] - found.weight[edges, ends[0]]
    deviance, shape = (roots**2).sum(axis=1), np.maximum(degrees, 1)
    # Where the tail underflows, that of one degree bounds it from below.
    log_p = np.maximum(stats.chi2.logsf(deviance, shape), log_pvalue(np.sqrt(deviance)))
    rows = {"change": change, "pvalue": np.exp(log_p), "zscore": zscore(log_p, np.sign(change))}
    if places is not None:
        least = np.abs(trends).min(axis=0) * (trends[0] * trends[-1] > 0)
        rows |= _line(found, is_known, places) | {"trend_pvalue": np.exp(log_pvalue(least))}
    return {name: np.where(degrees > 0, each, np.nan) for name, each in rows.items()}


def _against(
    found: Measured, is_known: np.ndarray, power: float, places: Floats | None
) -> tuple[Floats, Floats]:
    """Under one γ: each condition's signed root of the deviance, and the z-score of a trend.

    An estimate of variance V = floor + w·slope is as skewed as a Poisson count of mean V/slope².
    """
    scales = found.level**power
    nulls = 0 * scales
    for _ in range(_ROUNDS):
        own = variances(found, nulls)
        precisions = is_known / (own + (power * nulls) ** 2 * found.level_error)
        information = np.maximum((precisions * scales**2).sum(axis=1, keepdims=True), 1e-300)
        nulls = (
            scales * (precisions * scales * found.weight).sum(axis=1, keepdims=True) / information
        )
    gaps = found.weight - nulls
    excess = np.maximum(gaps * found.slope / own, -1)
    # 2·((1 + x)·ln(1 + x) − x)/x² takes Pearson's χ² to the deviance.
    is_near = np.abs(excess) < 1e-5
    factors = 2 * (special.xlog1py(1 + excess, excess) - excess) / np.where(is_near, 1, excess**2)
    roots = gaps * np.sqrt(precisions * np.where(is_near, 1, factors))

    along = np.zeros(scales.shape[1]) if places is None else places - places.mean()
    centred = along - (precisions * scales**2 * along).sum(axis=1, keepdims=True) / information
    levers = centred * scales * np.sqrt(precisions)
    lengths = np.maximum(np.linalg.norm(levers, axis=1), 1e-150)
    return roots, (levers * roots).sum(axis=1) / lengths


def _line(found: Measured, is_known: np.ndarray, places: Floats) -> dict[str, Floats]:
    """The slope of the weights themselves, by least squares at the variances of their mean."""
    mean = np.average(found.weight, axis=1, weights=is_known / found.floor + 1e-300, keepdims=True)
    precisions = is_known / variances(found, mean)
    totals = np.maximum(precisions.sum(axis=1, keepdims=True), 1e-300)
    centred = places - (precisions @ places)[:, None] / totals
    levers = precisions * centred
    levers /= np.maximum((levers * centred).sum(axis=1, keepdims=True), 1e-300)
    errors = np.sqrt((levers**2 * variances(found, found.weight)).sum(axis=1))
    return {"trend": (levers * found.weight).sum(axis=1), "trend_stderr": errors}
