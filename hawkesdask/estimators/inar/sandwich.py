"""The reported entries of the robust covariance (Kirchner's (17), which is HC0).

For a target with residuals u, it is G⁻¹(Σ u² z zᵀ)G⁻¹. Only rows that hold a count are visited:
all the others are the same row, with the baseline as their residual.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from hawkesdask.estimators.inar.equations import BinStream, Regression, add_products
from hawkesdask.estimators.inar.grid import TrainsInBins
from hawkesdask.estimators.inar.least_squares import SolvedRegression
from hawkesdask.numerics.arrays import Floats

# Numbers in a batch of dense rows: 2 MiB, which stays in the processor's cache.
_DENSE_BATCH = 2**18


def with_totals(lagged: Floats, d: int) -> Floats:
    """Along the first axis, put each source's sum over its lags between the lags and the constant.

    These (p + 1)·d + 1 combinations are what a fit reports.
    """
    totals = lagged[:-1].reshape(-1, d, *lagged.shape[1:]).sum(axis=0)
    return np.concatenate([lagged[:-1], totals, lagged[-1:]])


def robust_variances(
    trains: TrainsInBins,
    regressions: Sequence[Regression],
    solutions: Sequence[SolvedRegression],
    memory: int,
) -> list[Floats]:
    """For each regression, the variances (reported combination, target).

    One pass serves all the regressions. One with many targets takes more passes, if a matrix for
    each of them would not fit in `memory`.
    """
    pending = []
    for index, (regression, solution) in enumerate(zip(regressions, solutions, strict=True)):
        way = _cheaper(solution, trains.grid.n_lags)
        n_targets = len(regression.targets)
        step = n_targets if way is ByRow else max(memory // solution.inverse.nbytes, 1)
        for turn, start in enumerate(range(0, n_targets, step)):
            pending.append((turn, index, way, slice(start, start + step)))
    found: list[list[Floats]] = [[] for _ in regressions]
    for turn in range(max(entry[0] for entry in pending) + 1):
        sums = {
            index: way(regressions[index], solutions[index], targets)
            for due, index, way, targets in pending
            if due == turn
        }
        for stretch in trains:
            for index, total in sums.items():
                stream = BinStream(trains, stretch, regressions[index].sources)
                for rows in stream.rows(stretch.pieces, total.max_rows):
                    total.add(rows)
        for index in list(sums):
            found[index].append(sums.pop(index).finish(trains.grid.n_rows))
    return [np.hstack(parts) for parts in found]


class _Sums:
    """What both ways of summing share: the residuals, and the rows that hold no count."""

    max_rows = 2**14

    def __init__(self, regression: Regression, solution: SolvedRegression, targets: slice) -> None:
        self._d = len(regression.sources)
        self._inverse = solution.inverse
        responses = np.equal.outer(np.arange(self._d), regression.target_slots[targets])
        self._to_residuals = np.concatenate([responses, -solution.coefficients[:, targets]])
        self._n_occupied = 0

    def add(self, rows: sparse.csr_array) -> None:
        self._n_occupied += rows.shape[0]
        self._add(rows, np.square(rows @ self._to_residuals))

    def finish(self, n_rows: int) -> Floats:
        influence = with_totals(self._inverse[-1], self._d)
        empty = np.outer(influence, self._to_residuals[-1]) ** 2
        return np.maximum(self._occupied() + (n_rows - self._n_occupied) * empty, 0)

    def _add(self, rows: sparse.csr_array, squares: Floats) -> None:
        raise NotImplementedError

    def _occupied(self) -> Floats:
        raise NotImplementedError


class ByTarget(_Sums):
    """Form Σ u² z zᵀ for each target: the cheaper way for sparse rows and few targets."""

    def __init__(self, regression: Regression, solution: SolvedRegression, targets: slice) -> None:
        super().__init__(regression, solution, targets)
        size, n_targets = self._to_residuals.shape
        self._halves = np.zeros((n_targets, size, size))

    def _add(self, rows: sparse.csr_array, squares: Floats) -> None:
        for half, weights in zip(self._halves, np.ascontiguousarray(squares.T), strict=True):
            add_products(rows, weights, half)

    def _occupied(self) -> Floats:
        d = self._d
        reported = with_totals(self._inverse, d)
        forms = [np.einsum("ij,ij->i", reported @ half[d:, d:], reported) for half in self._halves]
        return 2 * np.column_stack(forms)


class ByRow(_Sums):
    """Sum u²(G⁻¹z)², in which G⁻¹z serves all targets: the cheaper way for many of them."""

    def __init__(self, regression: Regression, solution: SolvedRegression, targets: slice) -> None:
        super().__init__(regression, solution, targets)
        size = len(self._to_residuals)
        self._to_influence = np.zeros((size, size))
        self._to_influence[self._d :] = with_totals(self._inverse, self._d).T
        self._total = np.zeros(self._to_residuals.shape)
        self.max_rows = max(_DENSE_BATCH // size, 64)

    def _add(self, rows: sparse.csr_array, squares: Floats) -> None:
        influence = rows @ self._to_influence
        self._total += np.square(influence, out=influence).T @ squares

    def _occupied(self) -> Floats:
        return self._total


def _cheaper(solution: SolvedRegression, n_lags: int) -> type[_Sums]:
    """Compare the two ways by rough nanoseconds: for a row, a sparse product and a dense one.

    Both give the same numbers, so a wrong choice costs only time.
    """
    size, n_targets = solution.coefficients.shape
    n_bins = solution.column_sums[-1]
    n_events = solution.counts.sum()
    n_rows = max(min(n_bins, n_events * (n_lags + 1)), 1)
    entries = min(size, 1 + n_events * (n_lags + 1) / n_rows)
    by_target = n_targets * (n_rows * (20 + 2 * entries**2) + 0.06 * size**3)
    by_row = n_rows * size * (0.4 * entries + 1.5 + 0.06 * n_targets)
    return ByTarget if by_target < by_row else ByRow
