"""The task of `confidence_sets`: estimates and intervals for a block of targets."""

import math
from collections.abc import Sequence

import numpy as np

from hawkesdask.estimators.likelihood.design import LikelihoodDesign, check_width
from hawkesdask.estimators.likelihood.estimate import asymptotic_extent, estimate, free_parameters
from hawkesdask.estimators.likelihood.martingale import MartingaleSet
from hawkesdask.estimators.likelihood.settings import SetOptions
from hawkesdask.estimators.likelihood.sharing import designs
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.collector import Collector
from hawkesdask.jobs.planning.blocks import TargetBlock, plan_blocks, sources_by_target
from hawkesdask.jobs.planning.candidates import Candidates
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.solvers.polyhedron import EmptyPolyhedron
from hawkesdask.results.variables.core import Status

# Below this many effective events, asymptotic intervals miss ten times as often as they should.
_ENOUGH_EVENTS = 10
# For balancing blocks: about so many points of the grid to each event of a typical target.
_GRID_POINTS_PER_EVENT = 30
# A fit is slow beside its reading, so small blocks cost little and lose little to a fault.
_MOST_TARGETS = 256


def likelihood_blocks(job: Job, settings: SetOptions, candidates: Candidates) -> list[TargetBlock]:
    """Blocks of even cost. Events cost by a target's rate, and the grid about the same for all."""
    counts = job.feed.counts
    terms = settings.terms
    sizes = 1 + terms.kernels.n_components * candidates.sizes + terms.n_others(candidates.sizes)
    check_width(int(sizes.max()), job.memory, settings)
    on_grid = counts.mean() * _GRID_POINTS_PER_EVENT if settings.method == "polyhedral" else 1.0
    costs = sizes * (counts.astype(float) + on_grid)
    return plan_blocks(job, candidates, costs=costs, max_targets=_MOST_TARGETS)


def solve_block(feed: Feed, shared: tuple[SetOptions, int], block: TargetBlock) -> Block:
    """The result's variables for a block of targets."""
    settings, memory = shared
    collector = Collector(feed, block.targets)
    for design in designs(feed, settings, sources_by_target(block, feed.n_nodes), memory):
        _solve_target(design, collector)
        del design  # and its trains, before the next are read
    return collector.arrays()


def lack_of_events(design: LikelihoodDesign) -> Status | None:
    """Why the target has no estimate, if it has fewer events than parameters."""
    count = design.totals[0]
    if count >= max(int(free_parameters(design).sum()), 1):
        return None
    return Status.TOO_FEW_EVENTS if design.feed.counts[design.target] else Status.SILENT


def reported_contrasts(design: LikelihoodDesign) -> Floats:
    """The baseline and then each source's weight, as rows that multiply θ."""
    return (np.arange(len(design.sources) + 1)[:, None] == design.owners).astype(float)


class _Answer:
    """One target's numbers: by parameter, or by row of `reported_contrasts`."""

    def __init__(self, design: LikelihoodDesign, status: Status) -> None:
        rows = len(design.sources) + 1
        self.status = status
        self.log_likelihood = math.nan
        self.theta = np.full(design.size, np.nan)
        self.theta[0] = design.settings.baselines[design.target]
        self.at_bound = np.zeros(design.size, dtype=bool)
        self.effective_events = np.full(design.size, np.nan)
        self.errors = np.full(rows, np.nan)
        self.ends = np.full((2, rows), np.nan)
        self.signal_errors = np.nan * self.theta[design.of_signals]


def _solve_target(design: LikelihoodDesign, collector: Collector) -> None:
    try:
        answer = _answer(design)
    except (ArithmeticError, np.linalg.LinAlgError):
        answer = _Answer(design, Status.FAILED)
    shape = (len(design.sources), design.settings.terms.kernels.n_components)
    terms, first = design.settings.terms, design.n_filtered
    coefficients = answer.theta[1:first].reshape(shape).copy()
    others = terms.signals.variables(
        np.nan_to_num(answer.theta[design.of_signals]), answer.signal_errors
    )
    if terms.history:
        others["history_weight"] = answer.theta[design.of_history]
        coefficients[design.sources == design.target] = others["history_weight"].sum() / shape[1]
    low, high = answer.ends
    collector.add_edges(
        design.target,
        design.sources,
        weight=coefficients.sum(axis=1),
        stderr=answer.errors[1:],
        ci_lower=low[1:],
        ci_upper=high[1:],
        significant=(low[1:] > 0) | (high[1:] < 0),
        at_bound=answer.at_bound[1:first].reshape(shape).any(axis=1),
        effective_events=answer.effective_events[1:first].reshape(shape).min(axis=1),
        **({"coefficient": coefficients} if shape[1] > 1 else {}),
    )
    collector.set_node(
        design.target,
        baseline=answer.theta[0],
        baseline_lower=low[0],
        baseline_upper=high[0],
        max_log_likelihood=answer.log_likelihood,
        n_parameters=design.n_parameters,
        status=answer.status,
        **others,
    )


def _answer(design: LikelihoodDesign) -> _Answer:
    if (lack := lack_of_events(design)) is not None:
        return _Answer(design, lack)
    settings = design.settings
    fit = estimate(design)
    answer = _Answer(design, Status.OK)
    contrasts = reported_contrasts(design)
    given = np.arange(design.size) < int(not fit.free[0])
    answer.theta = np.where(fit.free | given, fit.theta, np.nan)
    answer.effective_events[fit.free] = fit.effective_events[fit.free]
    chosen = np.eye(design.size)[design.of_signals]
    answer.signal_errors = np.sqrt(
        np.where(fit.free[design.of_signals], fit.variances(chosen), np.inf)
    )
    answer.at_bound = fit.free & (fit.theta <= fit.lower)
    answer.log_likelihood = fit.maximum.log_likelihood - design.totals[0] * math.log(design.unit)

    # The weight of a source without events could be anything, and says nothing of the target.
    rows = contrasts @ ~fit.free == 0
    answer.errors[:] = answer.ends[1] = np.inf
    answer.ends[0] = 0.0 if settings.nonnegative else -np.inf
    if given[0]:
        answer.errors[0] = 0.0
        answer.ends[:, 0] = fit.theta[0]
    contrasts = contrasts[rows]
    variances = fit.variances(contrasts)
    answer.errors[rows] = np.sqrt(variances)
    ends: Floats = np.empty((2, 0))
    if settings.method == "asymptotic":
        ends = asymptotic_extent(fit, contrasts, variances, settings)
    elif len(contrasts):
        try:
            ends = MartingaleSet(design, fit).extent(contrasts)
        except EmptyPolyhedron:
            answer.status = Status.EMPTY_SET
            answer.ends[:, rows] = np.nan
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


def warn_of_thin_evidence(job: Job, blocks: Sequence[Block]) -> None:
    """Say if asymptotic intervals rest on too few events."""
    thin = sum(int((block["effective_events"] < _ENOUGH_EVENTS).sum()) for block in blocks)
    if thin:
        job.warn(
            f"{thin:,} asymptotic intervals rest on fewer than {_ENOUGH_EVENTS} events in effect "
            "(see `effective_events`), and may cover far less often than stated. Use "
            "method='polyhedral', which holds for a record of any length."
        )
