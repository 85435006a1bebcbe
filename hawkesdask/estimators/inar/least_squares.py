"""Solve the normal equations, leaving out the sources that the data cannot tell apart."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular

from hawkesdask.estimators.inar.equations import Regression
from hawkesdask.jobs.planning.blocks import FEWEST_EVENTS
from hawkesdask.numerics.arrays import Flags, Floats, Ints

# A column is dependent when less than this share of its square is left after projection.
_DEPENDENT = 1e-10
# A source is part of a dependent column if its coefficient there is above this, and so not
# rounding.
_INVOLVED = 1e-4


@dataclass(frozen=True)
class SolvedRegression:
    """A solved regression of d sources, p lags and t targets, in counts per bin.

    Attributes
    ----------
    counts : (d,) events of each source in the rows.
    usable : (d,) whether a source is in the fit. The others' lines are zero in what follows.
    confounded : (d,) whether a source is a combination of others, or is part of one.
    inverse : (pd + 1, pd + 1) inverse Gram matrix of the lagged counts and the constant.
    coefficients : (pd + 1, t).
    column_sums : (pd + 1,) sum of each regressor over the rows.
    coincidences : (pd + 1, t) sum of each regressor over the target's events.
    residual_variance : (t,) per bin, unbiased.
    """

    counts: Floats
    usable: Flags
    confounded: Flags
    inverse: Floats
    coefficients: Floats
    column_sums: Floats
    coincidences: Floats
    residual_variance: Floats


def solve(gram: Floats, regression: Regression) -> SolvedRegression:
    """The conditional least-squares estimate, from the Gram matrix of whole rows."""
    d = len(regression.sources)
    slots = regression.target_slots
    counts = gram[:d, -1].copy()
    regressors = gram[d:, d:]
    usable, factor = usable_sources(gram, d)
    columns = columns_of(usable, len(regressors))
    inverse = np.zeros(regressors.shape)
    lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    lower += np.tril(lower, -1).T
    inverse[np.ix_(columns, columns)] = lower
    coincidences = gram[d:, slots]
    coefficients = inverse @ coincidences
    squares = gram[slots, slots] - np.sum(coefficients * coincidences, axis=0)
    return SolvedRegression(
        counts=counts,
        usable=usable,
        confounded=_confounded(regressors, inverse, _has_events(gram, d) & ~usable),
        inverse=inverse,
        coefficients=coefficients,
        column_sums=regressors[-1].copy(),
        coincidences=coincidences,
        residual_variance=np.maximum(squares, 0) / max(gram[-1, -1] - len(columns), 1),
    )


def usable_sources(gram: Floats, d: int) -> tuple[Flags, Floats]:
    """The sources that can be fitted, and the Cholesky factor over their `columns_of`."""
    regressors = gram[d:, d:]
    usable = _has_events(gram, d)
    while True:
        columns = columns_of(usable, len(regressors))
        factor = _cholesky(regressors[np.ix_(columns, columns)], regressors.diagonal()[columns])
        if factor is not None:
            return usable, factor
        independent = _independent(regressors, usable)
        if np.array_equal(independent, usable):  # on the threshold, in one order of elimination
            independent[np.flatnonzero(usable)[-1]] = False
        usable = independent


def columns_of(usable: Flags, size: int) -> Ints:
    """Among `size` regressors, the constant and then those of the usable sources, lag by lag."""
    lagged = np.flatnonzero(np.tile(usable, (size - 1) // len(usable)))
    return np.concatenate([[size - 1], lagged])


def _has_events(gram: Floats, d: int) -> Flags:
    return gram[:-1, -1].reshape(-1, d).min(axis=0) >= FEWEST_EVENTS


def _confounded(regressors: Floats, inverse: Floats, left_out: Flags) -> Flags:
    """The sources left out as dependent, and those that make up one of their columns."""
    columns = columns_of(left_out, len(regressors))[1:]
    shares = inverse @ regressors[:, columns]
    exact = np.einsum("ij,ij->j", shares, regressors[:, columns])
    exact = exact > (1 - 1e3 * _DEPENDENT) * regressors.diagonal()[columns]
    involved = (np.abs(shares[:-1, exact]) > _INVOLVED).any(axis=1)
    return left_out | involved.reshape(-1, len(left_out)).any(axis=0)


def _cholesky(matrix: Floats, scale: Floats) -> Floats | None:
    """The lower factor of a symmetric matrix, or None if a pivot is lost against `scale`."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    return None if failed or np.any(factor.diagonal() ** 2 < _DEPENDENT * scale) else factor


def _independent(regressors: Floats, usable: Flags) -> Flags:
    """Keep each source in turn if all its lags add something to the sources before it."""
    kept = np.zeros_like(usable)
    columns = np.array([len(regressors) - 1])
    factor = np.zeros(regressors.shape)
    factor[0, 0] = np.sqrt(regressors[-1, -1])
    for slot in np.flatnonzero(usable):
        own = np.arange(slot, len(regressors) - 1, len(usable))
        size = len(columns)
        shared = solve_triangular(
            factor[:size, :size], regressors[np.ix_(columns, own)], lower=True, check_finite=False
        )
        block = regressors[np.ix_(own, own)]
        corner = _cholesky(block - shared.T @ shared, block.diagonal())
        if corner is not None:
            factor[size : size + len(own), : size + len(own)] = np.hstack([shared.T, corner])
            columns = np.concatenate([columns, own])
            kept[slot] = True
    return kept
