"""The task of `confidence_sets`: estimates and intervals for a block of targets."""

import math

import numpy as np

from hawkesdask.estimators.likelihood.design import LikelihoodDesign
from hawkesdask.estimators.likelihood.estimate import asymptotic_extent, estimate, free_parameters
from hawkesdask.estimators.likelihood.martingale import MartingaleSet
from hawkesdask.estimators.likelihood.settings import SetOptions
from hawkesdask.estimators.likelihood.sharing import designs
from hawkesdask.events.feed import Feed
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.solvers.polyhedron import EmptyPolyhedron
from hawkesdask.results.variables.core import Status
from hawkesdask.targets.job import Block


def solve_block(
    feed: Feed, shared: tuple[SetOptions, int], item: tuple[range, Ints, Ints]
) -> Block:
    """The result's variables for some targets, given with their sources in CSR form."""
    settings, memory = shared
    targets, offsets, sources = item
    by_target: dict[int, Ints] = {
        target: np.asarray(sources[offsets[row] : offsets[row + 1]], dtype=np.int64)
        for row, target in enumerate(targets)
    }
    # A map keeps no design, and so no trains, alive while the next are read.
    rows = list(map(_solve_target, designs(feed, settings, by_target, memory)))
    return {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}


def lack_of_events(design: LikelihoodDesign) -> Status | None:
    """Why the target has no estimate, if it has fewer events than parameters."""
    count = design.totals[0]
    if count >= max(int(free_parameters(design).sum()), 1):
        return None
    return Status.TOO_FEW_EVENTS if design.feed.counts[design.target] else Status.SILENT


def reported_contrasts(design: LikelihoodDesign) -> Floats:
    """The baseline and then each source's weight, as rows that multiply θ."""
    owners = (np.arange(design.size) - 1) // design.settings.kernels.n_components + 1
    return (np.arange(len(design.sources) + 1)[:, None] == owners).astype(float)


class _Answer:
    """One target's numbers: by parameter, or by row of `reported_contrasts`."""

    def __init__(self, design: LikelihoodDesign, status: Status) -> None:
        rows = len(design.sources) + 1
        self.status, self.log_likelihood = status, math.nan
        self.theta = np.full(design.size, np.nan)
        self.theta[0] = design.settings.baselines[design.target]
        self.at_bound = np.zeros(design.size, dtype=bool)
        self.effective_events = np.full(design.size, np.nan)
        self.errors, self.ends = np.full(rows, np.nan), np.full((2, rows), np.nan)


def _solve_target(design: LikelihoodDesign) -> Block:
    try:
        answer = _answer(design)
    except (ArithmeticError, np.linalg.LinAlgError):
        answer = _Answer(design, Status.FAILED)
    shape = (len(design.sources), design.settings.kernels.n_components)
    coefficients, (low, high) = answer.theta[1:].reshape(shape), answer.ends
    block = {
        "source": design.sources,
        "target": np.full(len(design.sources), design.target),
        "weight": coefficients.sum(axis=1),
        "stderr": answer.errors[1:],
        "ci_lower": low[1:],
        "ci_upper": high[1:],
        "significant": (low[1:] > 0) | (high[1:] < 0),
        "at_bound": answer.at_bound[1:].reshape(shape).any(axis=1),
        "effective_events": answer.effective_events[1:].reshape(shape).min(axis=1),
        "node": np.array([design.target]),
        "baseline": answer.theta[:1],
        "baseline_lower": low[:1],
        "baseline_upper": high[:1],
        "max_log_likelihood": np.array([answer.log_likelihood]),
        "n_parameters": np.array([design.n_parameters]),
        "status": np.array([int(answer.status)]),
    }
    return block | ({"coefficient": coefficients} if shape[1] > 1 else {})


def _answer(design: LikelihoodDesign) -> _Answer:
    if (lack := lack_of_events(design)) is not None:
        return _Answer(design, lack)
    settings, fit, answer = design.settings, estimate(design), _Answer(design, Status.OK)
    contrasts = reported_contrasts(design)
    given = np.arange(design.size) < int(not fit.free[0])
    answer.theta = np.where(fit.free | given, fit.theta, np.nan)
    answer.effective_events[fit.free] = fit.effective_events[fit.free]
    answer.at_bound = fit.free & (fit.theta <= fit.lower)
    answer.log_likelihood = fit.maximum.log_likelihood - design.totals[0] * math.log(design.unit)

    # The weight of a source without events could be anything, and says nothing of the target.
    rows = contrasts @ ~fit.free == 0
    answer.errors[:] = answer.ends[1] = np.inf
    answer.ends[0] = 0.0 if settings.nonnegative else -np.inf
    if given[0]:
        answer.errors[0], answer.ends[:, 0] = 0.0, fit.theta[0]
    contrasts = contrasts[rows]
    variances = fit.variances(contrasts)
    answer.errors[rows] = np.sqrt(variances)
    ends: Floats = np.empty((2, 0))
    if settings.method == "asymptotic":
        ends = asymptotic_extent(fit, contrasts, variances, settings.level, settings.nonnegative)
    elif len(contrasts):
        try:
            ends = MartingaleSet(design, fit).extent(contrasts)
        except EmptyPolyhedron:
            answer.status, answer.ends[:, rows] = Status.EMPTY_SET, np.nan
            return answer
    estimates = contrasts @ fit.theta
    answer.ends[:, rows] = np.minimum(ends[0], estimates), np.maximum(ends[1], estimates)

    if not fit.maximum.converged:
        answer.status = Status.NOT_CONVERGED
    elif len(fit.flat):
        answer.status = Status.COLLINEAR
    elif np.isinf(ends).any():
        answer.status = Status.UNBOUNDED
    return answer
