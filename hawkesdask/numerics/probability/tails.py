"""Saddlepoint tail probabilities of scores, which are compound Poisson and far from normal.

A score is Σ g(event) − ∫ g·λ dt. Its null distribution is described by *atoms*: `masses[a]` events
are expected at which g is `jumps[a]`. Only their shape matters, as scores come standardised.
"""

import numpy as np
from scipy import special

from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.jit import loop

# This share of the variance is taken as Gaussian. It stands for the noise in the estimated
# nuisance terms, and keeps a score near "no event at all" from getting a p-value of zero.
_GAUSSIAN_SHARE = 0.04
# Exponents are held below this, so that a step of the search that overshoots cannot overflow.
_LARGEST_TILT = 100.0


@loop
def tail_z(z: float, masses: Floats, jumps: Floats) -> float:
    """The normal quantile with the same tail probability as the standardised score `z`.

    This is Barndorff-Nielsen's r*, with a continuity correction where the jumps are all alike.
    It has the sign of `z`.
    """
    variance = 0.0
    third = 0.0
    largest = 0.0
    on_top = 0.0
    for atom in range(len(masses)):
        variance += masses[atom] * jumps[atom] ** 2
        third += masses[atom] * jumps[atom] ** 3
        if masses[atom] > 0:
            largest = max(largest, abs(jumps[atom]))
    if not variance > 0 or not np.isfinite(z):
        return z
    for atom in range(len(masses)):
        if abs(jumps[atom]) > 0.95 * largest:
            on_top += masses[atom] * jumps[atom] ** 2
    gaussian = variance * _GAUSSIAN_SHARE / (1 - _GAUSSIAN_SHARE)
    deviation = np.sqrt(variance + gaussian)
    size = abs(z) * deviation - largest * (on_top / variance) ** 2 / 2
    if size <= 0:
        return 0.0
    score = np.sign(z) * size
    skew = third / deviation**3
    if size < 1e-3 * deviation:
        quantile = score / deviation + skew / 6
    else:
        tilt, generating, curvature = _saddlepoint(score, masses, jumps, gaussian, largest)
        root = np.sign(score) * np.sqrt(2 * (tilt * score - generating))
        quantile = root + np.log(tilt * np.sqrt(curvature) / root) / root
    if abs(skew) > 1:
        # With so few events expected, r* overshoots about the centre, where none is the rule.
        return np.sign(z) * max(min(np.sign(z) * quantile, abs(z) * 1.5), 0.0)
    return np.sign(z) * abs(quantile)


@loop
def tail_scores(z: Floats, masses: Floats, jumps: Floats) -> Floats:
    """`tail_z` of n scores, each with its own row of atoms in the (n, atoms) arrays."""
    quantiles = np.empty(len(z))
    for test in range(len(z)):
        quantiles[test] = tail_z(z[test], masses[test], jumps[test])
    return quantiles


@loop
def _saddlepoint(
    score: float, masses: Floats, jumps: Floats, gaussian: float, largest: float
) -> tuple[float, float, float]:
    """θ with K′(θ) = score, K(θ) and K″(θ), for K = Σ m·(e^θg − 1 − θg) + gaussian·θ²/2."""
    low, high = min(score / gaussian, 0.0), max(score / gaussian, 0.0)
    tilt = 0.0
    generating = 0.0
    curvature = 0.0
    for _ in range(200):
        generating = gaussian * tilt**2 / 2
        slope = gaussian * tilt
        curvature = gaussian
        for atom in range(len(masses)):
            if masses[atom] > 0 and jumps[atom] != 0:
                exponent = min(tilt * jumps[atom], _LARGEST_TILT)
                grown = np.expm1(exponent) if tilt != 0 else 0.0
                generating += masses[atom] * (grown - exponent)
                slope += masses[atom] * jumps[atom] * grown
                curvature += masses[atom] * jumps[atom] ** 2 * (grown + 1)
        step = (score - slope) / curvature
        if abs(step) <= 1e-12 * abs(tilt):
            break
        low, high = (tilt, high) if step > 0 else (low, tilt)
        stride = 2 / largest + abs(tilt) / 2
        tilt += min(max(step, -stride), stride)
        if not low < tilt < high:
            tilt = (low + high) / 2
    return tilt, generating, curvature


@loop
def deviance_z(z: float, skew: float) -> float:
    """A quick stand-in for `tail_z`: the signed root deviance of a Poisson count of that skew."""
    excess = max(z * skew, -1.0)
    if abs(excess) < 1e-4:
        return z
    gain = (1 + excess) * np.log1p(excess) - excess if excess > -1 else 1.0
    return np.sign(z) * np.sqrt(2 * gain) / abs(skew)


def joint_deviance(scores: Floats, covariance: Floats, masses: Floats, jumps: Floats) -> float:
    """The likelihood-ratio counterpart of Sᵀ V⁻¹ S, which stays chi-squared far into the tail.

    It is 2·sup_θ (θ·S − K(θ)) for K scores with the (atoms, K) `jumps`, once the scores are
    rescaled from their own `covariance` to that of the atoms.
    """
    shape = jumps.T @ (masses[:, None] * jumps)
    sizes = np.sqrt(np.maximum(np.diag(shape), np.finfo(float).tiny))
    jumps = jumps / sizes
    shape = shape / np.outer(sizes, sizes)
    spreads = np.sqrt(np.diag(covariance))
    white = matrix_power(covariance / np.outer(spreads, spreads), -0.5) @ (scores / spreads)
    jumps = jumps @ matrix_power(shape, -0.5) * np.sqrt(1 - _GAUSSIAN_SHARE)
    return _largest_gain(white, masses, np.ascontiguousarray(jumps))


@loop
def _largest_gain(scores: Floats, masses: Floats, jumps: Floats) -> float:
    """2·sup_θ (θ·S − K(θ)) by Newton's method with step halving, for scores of unit covariance."""
    size = len(scores)
    step: Floats = np.zeros(size)
    tilt = np.zeros(size)
    best = -np.inf
    for _ in range(300):
        gain = 0.0
        slope = scores - _GAUSSIAN_SHARE * (tilt + step)
        curvature = _GAUSSIAN_SHARE * np.eye(size)
        for row in range(size):
            trial = tilt[row] + step[row]
            gain += trial * (scores[row] - _GAUSSIAN_SHARE * trial / 2)
        for atom in range(len(masses)):
            exponent = 0.0
            for row in range(size):
                exponent += (tilt[row] + step[row]) * jumps[atom, row]
            grown = np.expm1(min(exponent, _LARGEST_TILT))
            gain -= masses[atom] * (grown - exponent)
            for row in range(size):
                slope[row] -= masses[atom] * jumps[atom, row] * grown
                weight = masses[atom] * jumps[atom, row] * (grown + 1)
                for column in range(size):
                    curvature[row, column] += weight * jumps[atom, column]
        if not gain >= best:
            step /= 2
            continue
        tilt = tilt + step
        best = gain
        step = np.linalg.solve(curvature, slope)
        if (step * slope).sum() <= 1e-9 * (1 + best):
            break
    return 2 * best


def matrix_power(matrix: Floats, power: float) -> Floats:
    """A power of a symmetric matrix with no negative eigenvalues; flat directions map to zero."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-10 * max(values[-1], 0.0)
    return (vectors[:, kept] * values[kept] ** power) @ vectors[:, kept].T


def log_pvalue(z: Floats) -> Floats:
    """The logarithm of the two-sided p-value of a normal quantile."""
    return np.log(2) + special.log_ndtr(-np.abs(z))


def zscore(log_p: Floats, sign: Floats) -> Floats:
    """The normal quantile of a two-sided p-value, which stays finite where the p-value is 0."""
    return np.where(sign < 0, 1, -1) * special.ndtri_exp(np.minimum(log_p, 0) - np.log(2)) + 0.0


def chi_squared_log_pvalue(statistic: Floats, dof: Floats | int) -> Floats:
    """The logarithm of the chi-squared upper tail, by its asymptotic series where it underflows."""
    shape = np.asarray(dof) / 2
    half = np.maximum(np.asarray(statistic) / 2, 1e-300)
    tail = special.gammaincc(shape, half)
    with np.errstate(all="ignore"):
        far = (shape - 1) * np.log(half) - half - special.gammaln(shape)
        return np.where(tail > 1e-290, np.log(tail), far - np.log1p(-(shape - 1) / half))
