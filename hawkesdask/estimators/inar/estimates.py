"""Fit some regressions on one grid, and average such fits over windows."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.inar.adjusted import adjusted_fits
from hawkesdask.estimators.inar.equations import Regression, binned_sources, gram_matrices
from hawkesdask.estimators.inar.grid import Bins
from hawkesdask.estimators.inar.least_squares import SolvedRegression, solve
from hawkesdask.estimators.inar.null import count_shapes, null_cumulants
from hawkesdask.estimators.inar.sandwich import robust_variances, with_totals
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.planning.blocks import FEWEST_EVENTS
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.results.variables import Status
from hawkesdask.terms.statement import Terms


class Estimates(NamedTuple):
    """Coefficients in counts per bin, NaN where there is no answer.

    Edges run over each regression's targets and, within a target, its sources.

    Attributes
    ----------
    value, variance : (edge, p + 1) the coefficient of each lag and then their sum; robust variance.
    null : (edge, p + 1, 3) second to fourth cumulants of `value` if its true value were zero.
    constant, constant_variance, status : (target,)
    others : (target, weight) of the signals and the longer history, in counts per bin.
    other_variance : (target, signal)
    """

    value: Floats
    variance: Floats
    null: Floats
    constant: Floats
    constant_variance: Floats
    status: Ints
    others: Floats
    other_variance: Floats

    def scaled(self, by_edge: Floats, by_target: Floats, terms: Terms | None) -> "Estimates":
        """In other units of amplitude. The own history has none."""
        is_signal = np.arange(self.others.shape[1]) < (terms.signals.size if terms else 0)
        return self._replace(
            value=self.value * by_edge[:, None],
            variance=self.variance * by_edge[:, None] ** 2,
            null=self.null * by_edge[:, None, None] ** np.arange(2, 5),
            constant=self.constant * by_target,
            constant_variance=self.constant_variance * by_target**2,
            others=self.others * by_target[:, None] ** is_signal,
            other_variance=self.other_variance * by_target[:, None] ** 2,
        )


def estimate(
    feed: Feed,
    grid: Bins,
    regressions: Sequence[Regression],
    memory: int,
    terms: Terms | None = None,
) -> Estimates:
    """Definition 3.6 and its errors. Events take up to half of `memory`."""
    trains = binned_sources(feed, grid, regressions, memory // 2)
    if terms is None:
        grams = gram_matrices(trains, regressions)[::-1]
        solutions = [solve(grams.pop(), regression) for regression in regressions]
        variances = robust_variances(trains, regressions, solutions, memory // 8)
        others = other_variance = np.empty((sum(len(each.targets) for each in regressions), 0))
    else:
        fits = list(adjusted_fits(feed, grid, regressions, terms, memory // 2))
        solutions, variances = [fit.solution for fit in fits], [fit.variances for fit in fits]
        others = np.array([fit.weights[: terms.signals.size + terms.n_history] for fit in fits])
        other_variance = np.array([fit.errors**2 for fit in fits])
    shapes = count_shapes(trains)
    by_source = [shapes[np.searchsorted(trains.nodes, each.sources)] for each in regressions]
    parts = map(partial(_by_edge, feed), regressions, solutions, variances, by_source)
    return Estimates._make([*map(np.concatenate, zip(*parts, strict=True)), others, other_variance])


def average(fits: Sequence[Estimates]) -> Estimates:
    """The plain mean over the windows that have an answer, taken as independent."""
    if len(fits) == 1:
        return fits[0]

    def mean(name: str, power: int | Ints) -> Floats:
        stacked = np.stack([getattr(fit, name) for fit in fits])
        n_known = np.isfinite(stacked).sum(axis=0).astype(np.float64)
        return np.nansum(stacked, axis=0) / np.where(n_known > 0, n_known, np.nan) ** power

    statuses = np.stack([fit.status for fit in fits])
    copied = (statuses == Status.COLLINEAR).any(axis=0)
    return Estimates(
        mean("value", 1),
        mean("variance", 2),
        mean("null", np.arange(2, 5)),
        mean("constant", 1),
        mean("constant_variance", 2),
        np.where(copied, Status.COLLINEAR, statuses.min(axis=0)),
        mean("others", 1),
        mean("other_variance", 2),
    )


def _by_edge(
    feed: Feed,
    regression: Regression,
    solution: SolvedRegression,
    variances: Floats,
    shapes: Floats,
) -> tuple[np.ndarray, ...]:
    """The first fields of `Estimates`."""
    d = len(regression.sources)
    slots = regression.target_slots
    answered = solution.counts[slots] >= FEWEST_EVENTS
    known = np.outer(answered, solution.usable).ravel()

    def along_edges(reported: Floats) -> Floats:
        """From ((p + 1)·d, target, ...) to (edge, p + 1, ...)."""
        table = reported.reshape(-1, d, *reported.shape[1:]).swapaxes(0, 2)
        table = table.reshape(len(known), *table.shape[2:]).copy()
        table[~known] = np.nan
        return table

    status = np.where(solution.confounded[slots], Status.COLLINEAR, Status.OK)
    status[~answered] = Status.TOO_FEW_EVENTS
    status[feed.counts[regression.targets] == 0] = Status.SILENT
    return (
        along_edges(with_totals(solution.coefficients, d)[:-1]),
        along_edges(variances[:-1]),
        along_edges(null_cumulants(solution, slots, variances[:-1], shapes)),
        np.where(answered, solution.coefficients[-1], np.nan),
        np.where(answered, variances[-1], np.nan),
        status,
    )
