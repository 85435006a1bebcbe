"""Decide which sources each target gets, check that the fit is possible, and cut it into tasks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hawkesdask.errors import InputError
from hawkesdask.estimators.inar.blocks import InarSettings, find_edges
from hawkesdask.estimators.inar.equations import n_columns
from hawkesdask.estimators.inar.grid import Bins
from hawkesdask.jobs.planning.blocks import TargetBlock, plan_blocks
from hawkesdask.jobs.planning.candidates import Candidates
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.running.job import Job
from hawkesdask.model.kernels import Exponential

# The five square matrices of this many columns take half of the default memory budget.
_MOST_COLUMNS_FOR_ALL_PAIRS = 2500
# Each source costs a column for every lag, so fewer are kept than for a fit with one kernel.
_SCREENED_SOURCES = 16
# With fewer rows to a coefficient, residuals shrink and the robust errors with them.
_ROWS_PER_COLUMN = 10
# Square matrices that a regression holds throughout, and that solving one needs for a moment.
_HELD = 2
_SCRATCH = 3
# Numbers held for each edge, lag and window while a block is put together.
_OUTPUTS = 16
# A regression is slow beside its reading, so small blocks cost little and lose little to a fault.
_MOST_TARGETS = 256


def first_candidates(
    job: Job, candidates: Any, family: PairFamily, grids: Sequence[Bins]
) -> tuple[Exponential, Any]:
    """The kernel to screen with, and the user's candidates or else all pairs if affordable."""
    n_nodes = int(family.sizes.max())
    grid = min(grids, key=lambda grid: grid.n_rows)
    if candidates is None:
        most = min(_MOST_COLUMNS_FOR_ALL_PAIRS, grid.n_rows / _ROWS_PER_COLUMN)
        affordable = n_nodes <= _SCREENED_SOURCES + 1 or n_nodes * (grid.n_lags + 1) <= most
        candidates = "all" if affordable else _SCREENED_SOURCES
    support = grid.n_lags * grid.width * job.feed.clock.unit
    return Exponential(support / 2), candidates


def significant_sources(job: Job, settings: InarSettings, sources: Candidates) -> Candidates:
    """The sources that a coarse fit keeps."""
    blocks = job.map("coarse", find_edges, settings, inar_blocks(job, settings, sources))
    return Candidates.of_blocks(job.feed.n_nodes, blocks, sources.family)


def inar_blocks(job: Job, settings: InarSettings, sources: Candidates) -> list[TargetBlock]:
    """Blocks of targets whose matrices and results fit in half of a task's memory."""
    feed = job.feed
    n_lags = settings.grids[0].n_lags
    n_sources = int(sources.sizes.max())
    _check_rows(job, settings.grids, n_sources)
    matrix = 8 * n_columns(n_sources, n_lags) ** 2
    per_target = 8 * _OUTPUTS * n_sources * (n_lags + 1) * len(settings.grids)
    fixed = (_SCRATCH + _HELD) * matrix
    if fixed + per_target > job.memory:
        raise InputError(
            f"{n_sources:,} sources at {n_lags:,} lags need {(fixed + per_target) / 2**20:,.0f} "
            f"MiB in one task, and the budget is {job.memory / 2**20:,.0f} MiB. Give a larger "
            "bin_size= or a shorter support=, fewer candidates=, or more memory=."
        )
    spare = (job.memory - fixed) // 2
    if sources.is_all and settings.terms is None:
        # The targets share their design, so that each further block repeats most of the work.
        most = max(spare // per_target, 1)
        costs = np.ones(feed.n_nodes)
        return plan_blocks(job, sources, costs=costs, max_targets=most, min_blocks=1)
    most = int(np.clip(spare // (per_target + _HELD * matrix), 1, _MOST_TARGETS))
    return plan_blocks(job, sources, max_targets=most)


def _check_rows(job: Job, grids: Sequence[Bins], n_sources: int) -> None:
    grid = min(grids, key=lambda grid: grid.n_rows)
    n_unknowns = n_sources * grid.n_lags + 1
    where = "in the shortest window" if len(grids) > 1 else "in the recording"
    facts = (
        f"A target has up to {n_unknowns:,} coefficients, and only {grid.n_rows:,} bins {where} "
        "have a whole support of history within their interval"
    )
    cure = "Give a shorter support=, fewer candidates= or more data."
    if grid.n_rows <= n_unknowns:
        raise InputError(f"{facts}. {cure}")
    if grid.n_rows < _ROWS_PER_COLUMN * n_unknowns:
        job.warn(f"{facts}, so the errors are too small. {cure}")
