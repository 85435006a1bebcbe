"""Running the linear fit and test as stages of a job, and finishing their result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from hawkesdask.errors import InputError
from hawkesdask.estimators.linear.model import LinearTerms
from hawkesdask.estimators.linear.moments import pair_shares
from hawkesdask.estimators.linear.tasks import Testing, Work, common_moments, solve_block
from hawkesdask.events.windows import Window
from hawkesdask.jobs.planning.blocks import FEWEST_EVENTS, HELD_SHARE, plan_reading
from hawkesdask.jobs.planning.candidates import Candidates
from hawkesdask.jobs.reading.reader import window_events
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.jobs.running.mapped import Mapped
from hawkesdask.numerics.arrays import Flags, Floats
from hawkesdask.numerics.solvers.spectral import loop_gain
from hawkesdask.results import queries
from hawkesdask.results.assemble import Assembly
from hawkesdask.results.variables.core import Status

# An unstable mode keeps what it starts with, which is so little only once in a million draws.
# A radius of up to 0.9 brings it there within so many generations.
_VANISHED = 1e-6
_GENERATIONS = 200

# Counting all pairs once pays if the targets would count each at least so often.
_WORTH_SHARING = 3
# A budget far below the default is a wish to hold few events, not a reason to refuse a target.
_ALWAYS_ALLOWED = 2**26


@dataclass(frozen=True, eq=False)
class Request:
    """A model on some candidates, to fit at `penalty` or with known `weights`, and to test."""

    model: LinearTerms
    candidates: Candidates
    penalty: float | str | None
    testing: Testing | None = None
    weights: Floats | None = None
    pairs: Floats | None = None


class Outcome(NamedTuple):
    """Finished blocks, the model that they state, and what else the result records."""

    blocks: Sequence[Block]
    model: LinearTerms
    attrs: Mapping[str, Any]
    coords: Mapping[str, Any]


def held_bytes(model: LinearTerms, n_columns: Any) -> Any:
    """The memory of a design's moments, with the copies that a solver makes."""
    return 8 * n_columns * (n_columns * (model.n_folds + 1) + model.n_stretches)


def with_pair_shares(job: Job, request: Request, stage: str) -> Request:
    """Count the pairs of all sources once, if the targets would count them many times over."""
    model, feed, candidates = request.model, job.feed, request.candidates
    if request.pairs is not None or model.tau or model.has_backgrounds or model.kernels.pairs:
        return request
    is_shared = candidates.is_all and model.history is None
    repeats = ((candidates.costs(feed.counts) / max(feed.counts.sum(), 1)) ** 2).sum()
    needed = HELD_SHARE * held_bytes(model, feed.n_nodes * model.kernels.n_components)
    if is_shared or repeats < _WORTH_SHARING or needed > job.memory:
        return request
    return replace(
        request, pairs=job.sum(f"{stage}-pairs", pair_shares, model, _windows(job, model))["gram"]
    )


def _windows(job: Job, model: LinearTerms) -> list[Window]:
    most = window_events(1, job.memory)
    return job.feed.windows(reach=model.reach, max_events=most, folds=model.n_stretches)


def solve_rows(job: Job, request: Request, stage: str) -> Outcome:
    """Fit or test every target."""
    model = request.model
    candidates = request.candidates
    feed = job.feed
    held = held_by_target(job, model, candidates)
    pairs = with_pair_shares(job, request, stage).pairs
    work = Work(model, job.memory, request.penalty, request.testing, pairs=pairs)
    nodes = np.flatnonzero(feed.counts >= FEWEST_EVENTS)
    is_shared = candidates.is_all and len(nodes) and not (model.history or model.kernels.pairs)
    if is_shared and (request.penalty is not None or not model.tau):
        n_columns = model.n_columns(len(nodes))
        if HELD_SHARE * held_bytes(model, n_columns) <= job.memory:
            windows = _windows(job, model)
            work = replace(work, common=job.sum(f"{stage}-moments", common_moments, model, windows))
            held = held / (model.n_folds + 1) if request.testing and model.tau else held * 0 + 1
    reading, items = plan_reading(job, candidates, held, request.weights)
    blocks = reading.map(stage, solve_block, work, items)
    coords = {"lag": model.lags} if model.kernels.n_components > 1 else {}
    return Outcome(blocks, model, {"kernel": model.kernels.to_json()}, coords)


def held_by_target(job: Job, model: LinearTerms, candidates: Candidates) -> Floats:
    """Each target's `held_bytes`, unless the largest is too much for a task."""
    held = held_bytes(model, model.n_columns(candidates.sizes).astype(float))
    needed = HELD_SHARE * held.max()
    n_sources = int(candidates.sizes.max())
    if needed > max(job.memory, _ALWAYS_ALLOWED):
        raise InputError(
            f"A target with {n_sources:,} candidate sources needs {needed / 2**20:,.0f} MiB, and a "
            f"task has {job.memory / 2**20:,.0f} MiB. Screen for fewer with candidates=, or raise "
            "memory=."
        )
    return held


def finish(job: Job, request: Request, outcome: Outcome, fdr: float | None = None) -> xr.Dataset:
    """Add what the whole network shows, and make the result."""
    model = outcome.model
    candidates = request.candidates
    blocks = outcome.blocks
    coords, extra, stated = map(dict, model.stated)
    overlap = candidates.overlap
    if overlap is not None:
        extra["overlap"] = overlap.share
        blocks = Mapped(blocks, partial(mark_copies, overlap.contained))
    if request.testing and request.testing.groups:
        labels = job.events.nodes.index.astype(str)
        groups = request.testing.groups
        width = max(map(len, groups))
        extra["group_source"] = [[*labels[group], *[""] * (width - len(group))] for group in groups]
    attrs = {
        **stated,
        "screened": candidates.screened,
        "within": candidates.family and candidates.family.column,
        "n_pairs": candidates.n_pairs,
        "resolution": job.feed.clock.resolution,
        **outcome.attrs,
    }
    if _warn_if_explosive(job, outcome.blocks):
        attrs["spectral_radius"] = _stated_radius(job, outcome.blocks, fdr, candidates.n_pairs)
    return job.finish(
        blocks, attrs=attrs, coords={**coords, **outcome.coords}, fdr=fdr, extra=extra
    )


def mark_copies(contained: Flags, block: Block) -> Block:
    """The block, with the status of its `contained` nodes changed."""
    copies = contained[block["node"]] & (block["status"] == Status.OK)
    return {**block, "status": np.where(copies, Status.COLLINEAR, block["status"])}


def _warn_if_explosive(job: Job, blocks: Sequence[Block]) -> bool:
    """Whether the lasso's weights have a `loop_gain` of 1 or more."""
    parts = []
    for block in blocks:
        kept = np.abs(block["lasso_weight"]) > 0
        parts.append([block[name][kept] for name in ("lasso_weight", "target", "source")])
    weights, targets, sources = map(np.concatenate, zip(*parts, strict=True))
    matrix = sparse.csr_array((weights, (targets, sources)), shape=(job.feed.n_nodes,) * 2)
    if _dies_out(matrix):
        return False
    if (gain := loop_gain(matrix, floor=0.999)) < 1:
        return False
    job.warn(
        f"The fitted network is not stable, and cannot be simulated: its `lasso_weight` has an "
        f"eigenvalue of {gain:.3g}, and so a spectral radius of 1 or more. Rates that drift or a "
        "kernel of the wrong length can cause this."
    )
    return True


def _dies_out(matrix: sparse.csr_array) -> bool:
    """Whether Aᵏ·v soon vanishes for a random v, which shows far more cheaply that A is stable."""
    activity = np.random.default_rng(0).standard_normal(matrix.shape[0])
    for _ in range(_GENERATIONS):
        activity = matrix @ activity
        largest = np.abs(activity).max()
        if not _VANISHED < largest < 1 / _VANISHED:
            return bool(largest <= _VANISHED)
    return False


def _stated_radius(job: Job, blocks: Sequence[Block], fdr: float | None, n_pairs: int) -> float:
    """What ``hawkes.spectral_radius()`` will give, from the few variables that it reads."""
    names = {"source", "target", "weight", "pvalue", "flag", "node", "history_weight"}
    brief = Mapped(blocks, lambda block: {name: block[name] for name in names & block.keys()})
    nodes = job.events.nodes[["count", "rate"]]
    assembly = Assembly(brief, nodes, fdr=fdr, n_pairs=n_pairs, warn=lambda _: None)
    return float(queries.spectral_radius(assembly.in_memory({})))
