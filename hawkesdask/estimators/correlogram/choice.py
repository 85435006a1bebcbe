"""Choosing the lag range, the kernel and the dead time from the data, on a pilot of targets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from hawkesdask.estimators.correlogram.bulk import dictionary_scores
from hawkesdask.estimators.correlogram.edges import Templates
from hawkesdask.estimators.correlogram.grid import HALF, SYNAPTIC_CELL, Grid, dictionary
from hawkesdask.estimators.correlogram.inflation import Pilot, pilot_runs
from hawkesdask.estimators.correlogram.shapes import choose_templates, common_kernel
from hawkesdask.estimators.correlogram.survey import Survey, survey, template_scorer
from hawkesdask.estimators.linear.model import Model
from hawkesdask.estimators.screening.scan import scan_pairs
from hawkesdask.estimators.screening.scorers import ExponentialScorer
from hawkesdask.estimators.screening.selection import Rule
from hawkesdask.model.kernels import Kernel, KernelSet
from hawkesdask.numerics.arrays import Floats
from hawkesdask.targets.blocks import FEWEST_EVENTS
from hawkesdask.targets.candidates import Candidates
from hawkesdask.targets.job import Block, Job

_PILOT_TARGETS, _PILOT_TARGETS_OF_ALL_PAIRS, _PILOT_SOURCES = 96, 64, 10
_MOST_ROUNDS = 4
# A pair of the pilot is an edge if its best shape scores this high.
_EDGE = 5.0


class Choice(NamedTuple):
    """The one `kernel` that all edges share, if there is one; else the templates to test."""

    kernel: Kernel | None
    templates: Templates
    survey: Survey
    pilot: Pilot


def choose_kernel(
    job: Job, model: Model, known: Candidates | None, *, null: str, max_lag: float | None, seed: int
) -> Choice:
    """Find the time scale, then the edges' shapes on a grid of that scale.

    `known` are the candidates if they need no screening. The kernels of `model` are not used.
    """
    feed = job.feed
    all_pairs = known is not None and known.is_all
    runs = pilot_runs(feed, _PILOT_TARGETS_OF_ALL_PAIRS if all_pairs else _PILOT_TARGETS)
    tau, strongest = _time_scale(job, runs, max_lag)
    pilot = Pilot.of(feed, known or strongest, runs, seed)
    synaptic = Grid.near(min(SYNAPTIC_CELL, _longest_cell(job)), feed.clock)
    grid = _grid_near(job, tau / 8) if tau > 8 * SYNAPTIC_CELL else synaptic
    grid = Grid.near(max_lag / HALF, feed.clock) if max_lag else grid

    tried: dict[Grid, tuple[Survey, Floats]] = {}
    while grid not in tried:
        stage = f"pilot-{len(tried) + 1}"
        found = survey(job, stage, grid, model, pilot, null)
        if found.empirical and known is None:
            pilot = _rescreened(job, f"{stage}-screen", found, runs, seed)
            found = survey(job, f"{stage}-again", grid, model, pilot, "empirical", found)
        tried[grid] = found, dictionary_scores(grid, found.null, found.pairs)
        if not max_lag and len(tried) < _MOST_ROUNDS:
            scores = tried[grid][1][_are_edges(tried[grid][1])]
            better = _better_grid(job, grid, scores) if len(scores) else synaptic
            grid = grid if better in tried and len(scores) else better

    found, scores = tried[grid]
    edges, dead = _are_edges(scores), found.null.dead
    basis, priors = choose_templates(grid, scores[edges], dead)
    templates = Templates(grid, KernelSet.resolve(basis, range(feed.n_nodes)), priors)
    single = None
    if edges.any() and not found.empirical:
        single = common_kernel(grid, found.pairs.take(edges), scores[edges], dead)
    if single is not None and single.start < dead * grid.seconds:
        single = None
    return Choice(single, templates, found, pilot)


def _are_edges(scores: Floats) -> np.ndarray:
    return np.abs(scores).max(axis=1) > _EDGE


def _longest_cell(job: Job) -> float:
    """The correlogram must fit in an interval and many times in the recording, and a typical node
    must leave most cells empty."""
    lengths = np.diff(job.events.intervals).ravel()
    counts = job.feed.counts[job.feed.counts >= FEWEST_EVENTS]
    return float(min(lengths.max() / HALF, lengths.sum() / max(10 * HALF, 2 * np.median(counts))))


def _grid_near(job: Job, seconds: float) -> Grid:
    cell = SYNAPTIC_CELL * 2.0 ** round(float(np.log2(seconds / SYNAPTIC_CELL)))
    return Grid.near(min(cell, _longest_cell(job)), job.feed.clock)


def _better_grid(job: Job, grid: Grid, scores: Floats) -> Grid:
    """A coarser grid if the edges crowd the dictionary's far end, a finer if its near end."""
    entries, best = dictionary(grid), np.abs(scores).argmax(axis=1)
    extents = entries.delays[best] + 2 * entries.widths[best]
    if (
        np.median(entries.widths[best]) == entries.widths.max()
        or np.quantile(extents, 0.75) > HALF * 0.6
    ):
        return _grid_near(job, 2 * grid.seconds)
    if np.quantile(extents, 0.9) <= (14 if grid.seconds > 1.5 * SYNAPTIC_CELL else 2):
        return _grid_near(job, grid.seconds / 2)
    return grid


def _time_scale(job: Job, runs: list[range], max_lag: float | None) -> tuple[float, Candidates]:
    """The τ at which a few pairs stand out most while the rest look independent, and those pairs.

    It is zero if there is none. Shared input raises all pairs, so it does not set the scale.
    """
    feed, clock = job.feed, job.feed.clock
    taus = SYNAPTIC_CELL * 4.0 ** np.arange(20)
    taus = taus[(taus >= clock.resolution / 2) & (taus <= 8 * _longest_cell(job))]
    taus = (
        np.array([max_lag / 12])
        if max_lag
        else taus
        if len(taus)
        else np.array([max(_longest_cell(job), clock.resolution)])
    )
    rank = int(np.clip(feed.n_nodes // 2, 1, 256))
    rule = Rule(max(rank, _PILOT_SOURCES), max(rank, _PILOT_SOURCES), np.inf)
    screens = [(ExponentialScorer(tau / clock.unit, float(clock.sampled)), rule) for tau in taus]
    found = [
        _ranked(blocks) for blocks in scan_pairs(job, screens, stage="time-scale", targets=runs)
    ]

    n_pairs = sum(map(len, runs)) * feed.n_nodes
    bar, evidence = np.sqrt(2 * np.log(n_pairs * len(taus))) + 0.5, np.zeros(len(taus))
    for place, (_, _, sizes, ranks) in enumerate(found):
        spread = 1.0
        if feed.n_nodes >= 10 and (ranks == rank - 1).any():
            spread = np.median(sizes[ranks == rank - 1]) / -special.ndtri(rank / feed.n_nodes / 2)
        if spread >= 1.5:
            break
        evidence[place] = np.log1p(np.maximum(sizes**2 - bar**2, 0) / bar**2).sum()
    best = (
        int(np.argmax(evidence >= 0.75 * evidence.max()))
        if evidence.any()
        else min(1, len(taus) - 1)
    )
    sources, targets, _, ranks = found[best]
    kept = ranks < _PILOT_SOURCES
    strongest = Candidates.of_pairs(feed.n_nodes, sources[kept], targets[kept], screened=True)
    return (float(taus[best]) if evidence.any() else 0.0), strongest


def _ranked(blocks: Sequence[Block]) -> tuple[np.ndarray, ...]:
    """The sources, targets and sizes of a screen's scores, and each one's rank for its target."""
    sources, targets, scores = (
        np.concatenate([block[name] for block in blocks]) for name in ("source", "target", "score")
    )
    order = np.lexsort((-np.abs(scores), targets))
    ranks = np.arange(len(order)) - np.searchsorted(targets[order], targets[order])
    return sources[order], targets[order], np.abs(scores[order]).astype(float), ranks


def _rescreened(job: Job, stage: str, found: Survey, runs: list[range], seed: int) -> Pilot:
    """The pilot with the sources that stand out from the background, not those it raises most."""
    feed, grid = job.feed, found.setup.grid
    basis, priors = choose_templates(
        grid, np.empty((0, len(dictionary(grid).shapes))), found.null.dead
    )
    templates = Templates(grid, KernelSet.resolve(basis, range(feed.n_nodes)), priors)
    screen = template_scorer(feed, templates, found), Rule(_PILOT_SOURCES, _PILOT_SOURCES, np.inf)
    blocks = scan_pairs(job, [screen], stage=stage, targets=runs)[0]
    return Pilot.of(feed, Candidates.of_blocks(feed.n_nodes, blocks), runs, seed)
