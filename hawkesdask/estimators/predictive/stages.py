"""The stages of the predictive fit: test the edges, find the components, choose, and fit."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hawkesdask.estimators.activity import find_links
from hawkesdask.estimators.correlogram import FoundEdges, found_edges
from hawkesdask.estimators.predictive.design import FRAMES, SPIKES, Predictors, Regime, Sources
from hawkesdask.estimators.predictive.tasks import (
    TERMS,
    Fitting,
    fit_block,
    is_trained_on,
    try_choices,
)
from hawkesdask.jobs.planning.blocks import plan_reading
from hawkesdask.jobs.planning.candidates import Candidates
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.planning.sampling import pilot_targets
from hawkesdask.jobs.reading.cells import Cells
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.jobs.running.mapped import Mapped, joined
from hawkesdask.jobs.running.views import in_units
from hawkesdask.model.kernels import KernelSet
from hawkesdask.model.links import SoftRectifier
from hawkesdask.numerics.arrays import Ints
from hawkesdask.results.fdr import benjamini_hochberg
from hawkesdask.results.variables.correlogram import Flag
from hawkesdask.terms.infer_options import takes_activity_test
from hawkesdask.terms.levels import OwnLevels
from hawkesdask.terms.population import Population
from hawkesdask.terms.signals import Signals
from hawkesdask.terms.statement import STAND_IN, AskedTerms, Terms

# The ranks that are tried, on so many targets in so many tasks.
_RANKS = (3, 10, 20)
_TRIED_TARGETS = 24
_TRIAL_TASKS = 4
# The lowest rank is taken that keeps this share of the best one's gain, which must be so many
# standard errors over the targets.
_KEPT_GAIN = 0.9
_CLEAR_GAIN = 2.0
# No node fires more than so many events a bin, on top of this many times its mean rate.
_MOST_PER_BIN = 1.0
_MOST_RATES = 20
_FDR = 0.05
# A frame of over so many seconds hides what a synapse does.
_LONGEST_SYNAPSE = 0.02


def fit_predictive(job: Job, asked: AskedTerms, candidates: Any, family: PairFamily) -> xr.Dataset:
    """The result of `fit` without a kernel."""
    feed, labels = job.feed, job.events.nodes.index
    terms = asked.outside(job, KernelSet.resolve(STAND_IN, labels))
    find = _edges_of_activity if takes_activity_test(job.events) else found_edges
    edges, units = find(job, family, candidates, terms), feed.dispersions
    if feed.has_amplitudes:
        # In these units a node's total is as variable as a count, which the likelihood assumes.
        job = in_units(job, units)
        feed = job.feed
    terms = replace(terms, kernels=KernelSet.resolve(edges.steps, labels), history=edges.history)
    levels = OwnLevels(Cells.over(feed, edges.scale.cell / feed.clock.unit).width * feed.clock.unit)

    pairs = Candidates.of_pairs(feed.n_nodes, edges.sources, edges.targets, True, family)
    reading, planned = plan_reading(job, pairs)
    terms, penalty = _with_population(reading, asked.shared, terms, levels, edges)
    fitting = Fitting(Predictors.of(feed, terms, levels, _regime(edges)), penalty, job.memory)
    items = [_sources(edges, block.targets) for block in planned]
    blocks = Mapped(reading.map("fit", fit_block, fitting, items), partial(_with_shapes, terms))

    coords, extra, attrs = map(dict, terms.stated)
    coords |= {"lag": terms.lags, "term": list(TERMS), "level_scale": levels.lengths * levels.cell}
    rates = feed.totals / job.events.duration
    extra["link_high"] = _MOST_PER_BIN / edges.scale.seconds + _MOST_RATES * rates
    if feed.has_amplitudes:
        extra |= {"amplitude_unit": units, "rate": rates}
    attrs |= {
        "kernel": edges.steps.to_json(),
        "kernel_chosen": True,
        "link": SoftRectifier().to_json(),
        "level_cell": levels.cell,
        "shared_rank": len(coords.get("shared_component", ())),
        "shared_penalty": penalty or None,
        "screened": True,
        "n_pairs": family.n_pairs,
        "resolution": feed.clock.resolution,
    }
    if terms.stimuli:
        inside = np.searchsorted(job.events.intervals.ravel(), terms.stimuli.starts, "right") % 2
        attrs["presentation_rate"] = inside.sum() / job.events.duration
    if "covariate" in coords:
        extra["covariate_mean"] = fitting.predictors.centres[terms.signals.owners == "covariate"]
    return job.finish(blocks, attrs=attrs, coords=coords, extra=extra)


def _edges_of_activity(job: Job, family: PairFamily, candidates: Any, terms: Terms) -> FoundEdges:
    """Those that `infer` gives, each spread over the lags that it looked at."""
    links = find_links(job, family, candidates, terms.signals)
    rows = joined(links.blocks)
    pvalues = np.where(rows["flag"] == Flag.NONE, rows["pvalue"], 1)
    is_edge = benjamini_hochberg(lambda: [pvalues], links.n_pairs)(pvalues) <= _FDR
    seconds = links.given.series.cells.width * job.feed.clock.unit
    return FoundEdges.within(job.feed, rows["source"][is_edge], rows["target"][is_edge], seconds)


def _regime(edges: FoundEdges) -> Regime:
    return FRAMES if edges.scale.is_frame and edges.scale.seconds > _LONGEST_SYNAPSE else SPIKES


def _sources(edges: FoundEdges, targets: Ints) -> list[Sources]:
    rows = map(
        slice, *(np.searchsorted(edges.targets, targets, side) for side in ("left", "right"))
    )
    return [
        Sources(t, edges.sources[own], edges.shares[own])
        for t, own in zip(targets.tolist(), rows, strict=True)
    ]


def _with_population(
    job: Job, shared: int | str | None, terms: Terms, levels: OwnLevels, edges: FoundEdges
) -> tuple[Terms, float]:
    """With the components, and the penalty on their weights, that predict held-out time best."""
    ranks = sorted({min(rank, job.feed.n_nodes // 2) for rank in _RANKS} - {0})
    is_chosen = shared in (None, "auto")
    if shared == 0 or (is_chosen and not ranks):
        return terms, 0.0
    population = Population.of(
        job, shared if shared and not is_chosen else ranks[-1], levels.cell, is_trained_on
    )
    ranks = ranks if is_chosen else [len(population.names)]
    signal = population.signal(job)
    penalties = _regime(edges).penalties
    choices = [(0, 1.0)] + [(rank, penalty) for rank in ranks for penalty in penalties]
    widest = replace(terms, signals=Signals([*terms.signals, signal]))
    fitting = Fitting(Predictors.of(job.feed, widest, levels, _regime(edges)), 0.0, job.memory)
    tried = np.sort(pilot_targets(job.events, _TRIED_TARGETS))
    items = [_sources(edges, part) for part in np.array_split(tried, _TRIAL_TASKS) if len(part)]
    scores = joined(job.map("choose", try_choices, (fitting, choices), items))["scores"]
    gains = scores[:, 1:] - scores[:, :1]
    totals = gains.sum(axis=0).reshape(len(ranks), len(penalties))
    if (
        is_chosen
        and totals.max()
        <= _CLEAR_GAIN * np.linalg.norm(gains[:, totals.argmax()].clip(max=0)) + _CLEAR_GAIN
    ):
        return terms, 0.0
    place = np.argmax(totals.max(axis=1) >= min(_KEPT_GAIN * totals.max(), totals.max()))
    signal = (
        population.first(ranks[place]).signal(job, "shared-chosen")
        if place + 1 < len(ranks)
        else signal
    )
    return replace(terms, signals=Signals([*terms.signals, signal])), penalties[
        totals[place].argmax()
    ]


def _with_shapes(terms: Terms, block: Block) -> Block:
    if "weight" not in block:
        return block
    shapes = block["coefficient"] @ terms.kernels.kernels[0].density(terms.lags).T
    return block | {"lasso_weight": block["weight"], "kernel": shapes}
