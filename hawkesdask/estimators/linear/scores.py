"""The de-correlated score test of one target's edges, from its evidence."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.linear.evidence import Evidence
from hawkesdask.estimators.linear.model import Design, LinearTerms
from hawkesdask.model.kernels import Kernel
from hawkesdask.model.tabulate import tabulate
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.moments.lag_table import table_values
from hawkesdask.numerics.probability.edge_null import Profile, atoms, single_edge_scores
from hawkesdask.numerics.probability.tails import (
    chi_squared_log_pvalue,
    joint_deviance,
    matrix_power,
    zscore,
)
from hawkesdask.numerics.solvers.projection import Debiased, exact_projection, lasso_projection

# The projection is exact with ten stretches and ten events for each column. Up to the first number
# of columns it always is, as the lasso would gain nothing; up to the second, events do not count.
_VERY_FEW_COLUMNS = 16
_FEW_COLUMNS = 256
_DATA_PER_COLUMN = 10
# A stronger nodewise penalty would leave real correlations between sources in the score.
_STRONGEST_PENALTY = 0.2
# Without its edge, the intensity is never taken below this share of the mean rate.
_LEAST_LEVEL = 0.1


class EdgeTests(NamedTuple):
    """By column, estimates and the factors that scale their covariance; by slot, the tests."""

    debiased: Debiased
    inflations: Floats  # of each column's standard error, to the fitted intensity
    zscores: Floats
    deviances: Floats  # chi-squared, with `ranks` degrees of freedom
    ranks: Ints
    confounded: Flags

    def covariance(self, columns: Ints) -> Floats:
        """The covariance of some of the estimates."""
        scales = self.inflations[columns]
        return self.debiased.covariance[columns[:, None], columns] * np.outer(scales, scales)


def project(
    model: LinearTerms, design: Design, evidence: Evidence, start: Floats, exposure: float, how: str
) -> Debiased:
    """One step from the lasso's weights `start`, by exact or by nodewise lasso projections."""
    size = len(evidence.score)
    widths, heights = profile(model.kinds[0], model.clock.unit, model.clock.sampled)
    # Two independent columns correlate by about 1/√n, for n stretches as long as the kernel. With
    # few stretches, an exact projection fits the target's own past to noise and inflates z-scores.
    n_stretches = exposure * (widths @ heights**2).max()
    by_events = max(_FEW_COLUMNS, evidence.rate * exposure / _DATA_PER_COLUMN)
    most = max(min(n_stretches / _DATA_PER_COLUMN, by_events), _VERY_FEW_COLUMNS)
    if how == "exact" or (how == "auto" and size <= most):
        return exact_projection(evidence.information, evidence.score)
    factors = np.zeros(size)
    is_source = design.kinds < len(model.kernels.kernels)
    factors[: design.bounds[-1]] = np.repeat(is_source, np.diff(design.bounds))
    strength = min(np.sqrt(2 * np.log(size + 1) / n_stretches), _STRONGEST_PENALTY)
    return lasso_projection(evidence.information, evidence.score, start, factors, strength)


def score_edges(
    model: LinearTerms,
    design: Design,
    evidence: Evidence,
    debiased: Debiased,
    slots: Ints | None = None,
) -> EdgeTests:
    """Test each of `slots`, or every slot, for no effect."""
    n_slots = len(design.nodes)
    firsts = design.bounds[:-1]
    tests = EdgeTests(
        debiased,
        np.ones(len(evidence.score)),
        np.zeros(n_slots),
        np.zeros(n_slots),
        np.zeros(n_slots, np.int64),
        np.zeros(n_slots, bool),
    )
    slots = np.arange(n_slots) if slots is None else slots
    informative = evidence.information.diagonal() > 0
    for kind in set(design.kinds[slots].tolist()):
        chosen = slots[design.kinds[slots] == kind]
        shape = profile(model.kinds[kind], model.clock.unit, model.clock.sampled)
        if model.widths[kind] > 1:
            for slot in chosen:
                columns = np.arange(*design.bounds[slot : slot + 2])
                _score_basis(tests, slot, columns, informative[columns], shape, evidence)
            continue
        tests.confounded[chosen] = (debiased.confounded & informative)[firsts[chosen]]
        chosen = chosen[~debiased.confounded[firsts[chosen]]]
        columns = firsts[chosen]
        unit_variances = debiased.covariance.diagonal()
        rows = [debiased.estimates, unit_variances, evidence.information.diagonal()]
        rows += [evidence.observed, evidence.integrals, evidence.variations, evidence.bends]
        edges = np.array(rows).take(columns, axis=1)
        zscores, variances = single_edge_scores(shape, edges, evidence.rate, evidence.floor)
        tests.inflations[columns] = np.sqrt(variances / unit_variances[columns])
        tests.zscores[chosen] = zscores
        tests.deviances[chosen] = zscores**2
        tests.ranks[chosen] = 1
    return tests


def _score_basis(
    tests: EdgeTests,
    slot: int,
    columns: Ints,
    informative: Flags,
    shape: Profile,
    evidence: Evidence,
) -> None:
    """The joint test of one slot's components, on unweighted evidence."""
    columns = columns[informative]
    heights = np.ascontiguousarray(shape.heights[:, informative])
    tests.confounded[slot] = tests.debiased.confounded[columns].any()
    if tests.confounded[slot] or not len(columns):
        return
    block = columns[:, None], columns
    estimates = tests.debiased.estimates[columns]
    partial = np.linalg.inv(tests.debiased.covariance[block])
    scores = partial @ estimates
    integrals = evidence.integrals[columns]
    # The intensity where each component acts: without the edge, and as fitted.
    without = np.maximum(
        (evidence.observed[columns] - scores) / integrals, _LEAST_LEVEL * evidence.rate
    )
    fitted = np.maximum(evidence.observed[columns] / integrals, without)
    tests.inflations[columns] = np.sqrt(fitted)

    n_events = np.mean(integrals / (shape.widths @ heights))
    burstiness = np.mean(evidence.variations[columns] / (shape.widths @ heights**2)) / n_events
    kept = np.mean(np.diagonal(partial) / np.diagonal(evidence.information)[columns])
    masses, jumps = atoms(
        shape.widths,
        heights,
        n_events * without.mean(),
        float(burstiness),
        float(np.clip(1 - kept, 0, 0.99)),
    )
    covariance = partial * np.sqrt(np.outer(without, without))
    deviance = joint_deviance(scores, covariance, masses[masses > 0], jumps[masses > 0])
    tests.deviances[slot] = deviance
    tests.ranks[slot] = len(columns)
    tests.zscores[slot] = zscore(
        chi_squared_log_pvalue(np.array(deviance), len(columns)), np.array(estimates.sum())
    )


def score_group(
    design: Design, tests: EdgeTests, slots: Sequence[int]
) -> tuple[float, int, Floats, Floats]:
    """The joint test of several sources: statistic, degrees of freedom, weights and covariance.

    The statistic is the paper's Sᵀ Υ⁻¹ S, with each source's score first corrected for its skew.
    """
    parts = [np.arange(*design.bounds[slot : slot + 2]) for slot in slots]
    columns = np.concatenate([np.empty(0, np.int64), *parts])
    owners = np.repeat(np.arange(len(slots)), [len(part) for part in parts])
    totals = (owners == np.arange(len(slots))[:, None]).astype(float)
    estimates = tests.debiased.estimates[columns]
    covariance = tests.covariance(columns)

    usable = (tests.ranks[slots] > 0)[owners] & ~tests.debiased.confounded[columns]
    statistic = 0.0
    if usable.any():
        unit = tests.debiased.covariance[np.ix_(columns[usable], columns[usable])]
        spreads = np.sqrt(np.diagonal(unit))
        correlation = unit / np.outer(spreads, spreads)
        z = estimates[usable] / spreads
        for member, slot in enumerate(slots):
            own = owners[usable] == member
            size = z[own] @ np.linalg.solve(correlation[np.ix_(own, own)], z[own])
            z[own] *= np.sqrt(tests.deviances[slot] / size) if size > 0 else 0.0
        statistic = float(z @ matrix_power(correlation, -1) @ z)
    return statistic, int(usable.sum()), totals @ estimates, totals @ covariance @ totals.T


@lru_cache(maxsize=1024)
def profile(kernel: Kernel, unit: float, sampled: bool) -> Profile:
    """The kernel in cells that each hold at most a sixteenth of any component's mass."""
    table = tabulate(kernel, unit, sampled)
    fine = np.unique([*np.linspace(0, table.reach, 4097), *table.rows[:, :2].ravel()])
    masses = np.abs(np.diff(table_values(table, 0, np.floor(fine) if sampled else fine)[1], axis=0))
    running = masses.cumsum(axis=0)
    shares = (
        np.append(np.arange(1, 16) / 16, [0.97, 0.99])
        if kernel.n_components == 1
        else np.array([0.2, 0.4, 0.6, 0.8, 0.95])
    )
    cuts = [table.rows[:, :2].ravel()]
    for component, (start, stop) in enumerate(table.rows[:, :2]):
        if np.ptp(table_values(table, 0, np.linspace(start, stop, 33)[1:])[0][:, component]) > 0:
            cuts.append(
                fine[1:][np.searchsorted(running[:, component], shares * running[-1, component])]
            )
    edges = np.unique(np.floor(np.concatenate(cuts)) if sampled else np.concatenate(cuts))
    widths = np.diff(edges)
    return Profile(widths, np.diff(table_values(table, 0, edges)[1], axis=0) / widths[:, None])
