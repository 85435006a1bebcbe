"""De-correlation: estimates that are free, to first order, of errors in the other weights."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.jit import loop
from hawkesdask.numerics.solvers.lasso import solve_lasso

# A column of which the others explain all but this share cannot be told from them.
_DEPENDENT = 1e-7


class Debiased(NamedTuple):
    """One-step estimates, their covariance per unit of dispersion, and the unidentified columns."""

    estimates: Floats
    covariance: Floats
    confounded: Flags


def exact_projection(information: Floats, score: Floats) -> Debiased:
    """Project each column on all the others, which makes the one-step estimate least squares.

    Columns that are sums of others share their effect evenly.
    """
    correlation, scales = _correlation(information)
    factor, failed = lapack.dpotrf(correlation, lower=True)
    confounded = scales == 0
    if not failed and factor.diagonal().min() ** 2 > _DEPENDENT:
        inverse = lapack.dpotri(factor, lower=True)[0]
        inverse = inverse + inverse.T
        inverse.flat[:: len(inverse) + 1] /= 2
    else:
        values, vectors = np.linalg.eigh(correlation)
        kept = values > _DEPENDENT
        inverse = (vectors[:, kept] / values[kept]) @ vectors[:, kept].T
        confounded |= (vectors[:, ~kept] ** 2).sum(axis=1) > 1e-4
    covariance = inverse * (scales[:, None] * scales)
    return Debiased(covariance @ score, covariance, confounded)


def lasso_projection(
    information: Floats, score: Floats, start: Floats, factors: Floats, strength: float
) -> Debiased:
    """Project each column on the others by a lasso, and take one step from the weights `start`.

    Columns are scaled to norm one, and column k has the penalty ``strength · factors[k]``.
    """
    correlation, scales = _correlation(information)
    residuals = _nodewise(correlation, strength * factors)
    products = residuals @ correlation
    # The residual's variance is of the order of the penalty squared for a column that has a copy.
    confounded = (scales == 0) | ((products * residuals).sum(axis=1) < 2.5 * strength**2)
    slopes = np.where(confounded, np.inf, np.diagonal(products))
    covariance = products @ residuals.T * np.outer(scales / slopes, scales / slopes)
    step = residuals @ ((score - information @ start) * scales) * scales / slopes
    return Debiased(start + step, covariance, confounded)


def _correlation(information: Floats) -> tuple[Floats, Floats]:
    squares = information.diagonal()
    scales = 1 / np.sqrt(np.where(squares > 0, squares, np.inf))
    correlation = information * (scales[:, None] * scales)
    correlation.flat[:: len(scales) + 1] = 1.0
    return correlation, scales


@loop
def _nodewise(correlation: Floats, penalties: Floats) -> Floats:
    """Row j holds 1 at j and minus the lasso's coefficients of column j on the others."""
    size = len(correlation)
    residuals = np.zeros((size, size))
    bounds: Ints = np.arange(size + 1)
    for column in range(size):
        others = penalties.copy()
        others[column] = np.inf
        solve_lasso(
            correlation, correlation[column], bounds, others, residuals[column], 1e-10, 1000
        )
        residuals[column] *= -1
        residuals[column, column] = 1
    return residuals
