"""A stretch of a design matrix, held in single precision, dense or sparse as suits it."""

from typing import Protocol

import numpy as np
from scipy import sparse

from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.jit import fast_loop

# Points taken at once, so that their predictors or residuals stay in the first-level cache.
_RUN = 2048
# Below this share of non-zero values, sparse products are the faster ones.
_SPARSE_BELOW = 0.06


class Rows(Protocol):
    """The matrix X of d columns at n points."""

    @property
    def nbytes(self) -> int: ...

    def predict(self, coefficients: Floats) -> Floats:
        """X·β, with shape (n,)."""

    def correlate(self, residuals: Floats) -> Floats:
        """Xᵀ·r, with shape (d,)."""

    def gram(self, weights: Floats) -> Floats:
        """Xᵀ·diag(w)·X for weights that are not negative."""

    def squares(self, weights: Floats) -> Floats:
        """The diagonal of `gram`."""

    def combine(self, directions: Floats) -> Floats:
        """X·v for each of k rows v of `directions`, with shape (k, n)."""


def pack_rows(values: Floats) -> Rows:
    """Hold a float32 array of shape (columns, points)."""
    sample = values[:, :: 1 + values.shape[1] // 512]
    # The first column is the constant.
    is_sparse = np.count_nonzero(sample[1:]) < _SPARSE_BELOW * sample.size - 2 * sample.shape[1]
    return SparseRows(values) if is_sparse else DenseRows(values)


class DenseRows:
    def __init__(self, values: Floats) -> None:
        self._values = values
        self.nbytes = values.nbytes

    def predict(self, coefficients: Floats) -> Floats:
        predictors = np.zeros(self._values.shape[1])
        _predict(self._values, coefficients, predictors)
        return predictors

    def correlate(self, residuals: Floats) -> Floats:
        totals = np.zeros(len(self._values))
        _correlate(self._values, residuals, totals)
        return totals

    def gram(self, weights: Floats) -> Floats:
        roots = np.sqrt(weights).astype(np.float32)
        total = np.zeros((len(self._values),) * 2)
        for first in range(0, len(roots), _RUN):
            scaled = self._values[:, first : first + _RUN] * roots[first : first + _RUN]
            total += scaled @ scaled.T
        return total

    def squares(self, weights: Floats) -> Floats:
        return _squares(self._values, weights)

    def combine(self, directions: Floats) -> Floats:
        return directions.astype(np.float32) @ self._values


class SparseRows:
    def __init__(self, values: Floats) -> None:
        places = np.flatnonzero(values != 0)
        columns, points = np.divmod(places, values.shape[1])
        entries = values.ravel()[places].astype(float), (points, columns)
        self._matrix = sparse.csc_matrix(entries, shape=values.shape[::-1])
        self._transposed = self._matrix.T
        self.nbytes = 12 * len(places)

    def predict(self, coefficients: Floats) -> Floats:
        return self._matrix @ coefficients

    def correlate(self, residuals: Floats) -> Floats:
        return self._transposed @ residuals

    def gram(self, weights: Floats) -> Floats:
        scaled = self._transposed.copy()
        scaled.data *= weights[scaled.indices]
        return (scaled @ self._matrix).toarray()

    def squares(self, weights: Floats) -> Floats:
        return self._transposed.power(2) @ weights

    def combine(self, directions: Floats) -> Floats:
        return np.ascontiguousarray((self._matrix @ directions.T).T, dtype=np.float32)


@fast_loop
def _predict(values: Floats, coefficients: Floats, predictors: Floats) -> None:
    for first in range(0, len(predictors), _RUN):
        start, stop = np.uint64(first), np.uint64(min(first + _RUN, len(predictors)))
        for column in range(len(values)):
            coefficient = coefficients[column]
            if coefficient != 0:
                for point in range(start, stop):
                    predictors[point] += coefficient * values[column, point]


@fast_loop
def _correlate(values: Floats, residuals: Floats, totals: Floats) -> None:
    for first in range(0, len(residuals), _RUN):
        start, stop = np.uint64(first), np.uint64(min(first + _RUN, len(residuals)))
        # Four columns share each load of a residual.
        for column in range(0, len(values) - 3, 4):
            one = two = three = four = 0.0
            for point in range(start, stop):
                residual = residuals[point]
                one += residual * values[column, point]
                two += residual * values[column + 1, point]
                three += residual * values[column + 2, point]
                four += residual * values[column + 3, point]
            totals[column] += one
            totals[column + 1] += two
            totals[column + 2] += three
            totals[column + 3] += four
        for column in range(len(values) - len(values) % 4, len(values)):
            total = 0.0
            for point in range(start, stop):
                total += residuals[point] * values[column, point]
            totals[column] += total


@fast_loop
def _squares(values: Floats, weights: Floats) -> Floats:
    totals = np.zeros(len(values))
    for column in range(len(values)):
        run = values[column]
        total = 0.0
        for point in range(len(run)):
            total += weights[point] * run[point] * run[point]
        totals[column] = total
    return totals
