"""Choosing the one time scale at which a recording's edges are sought.

It is the finest, unless that shows no quick edges and a coarser one shows more. So slow effects
beside synapses, such as a task's sequences, are no edges. Nor is a scale taken at which
the test finds more where no edge can be than at the real lags.
"""

from dataclasses import replace

import numpy as np

from hawkesdask.errors import InputError
from hawkesdask.estimators.correlogram.diagnosis import count_decoys
from hawkesdask.estimators.correlogram.judged import Judged
from hawkesdask.estimators.correlogram.scale import Scale, possible_scales
from hawkesdask.estimators.correlogram.screen import SWEPT_BINS
from hawkesdask.estimators.correlogram.search import Search
from hawkesdask.estimators.correlogram.stages import PairTest, Tested, run_test
from hawkesdask.estimators.correlogram.thresholds import Thresholds
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.planning.blocks import FEWEST_EVENTS
from hawkesdask.jobs.planning.sampling import drawn_order
from hawkesdask.jobs.running.job import Job
from hawkesdask.jobs.running.views import on_events
from hawkesdask.model.kernels import KernelSet
from hawkesdask.model.time_scales import length
from hawkesdask.numerics.arrays import Floats, Ints

# A given kernel is searched on bins that hold all but this share of its mass.
_MASS_LEFT = 0.02
# An edge is sure if chance gives one like it in this share of the runs.
_SURE = 0.001
# An edge is quick if its mean lag and two standard deviations add up to under so many bins. The
# finest scale stays if this share of its sure edges is.
_QUICK_BINS = 19
_QUICK_SHARE = 0.25
# A coarser scale must have this many times the evidence of the best before it.
_BETTER = 1.5
# Scales are compared on as many nodes as have so many coincidences, about a second of counting,
# within these bounds.
_COINCIDENCES = 1e9
_TRIED_NODES = (8, 1024)


def scales_for(feed: Feed, kernels: KernelSet | None, max_lag: float | None) -> list[Scale]:
    """The one scale that the options ask for, or all that the recording can show."""
    if (feed.counts >= FEWEST_EVENTS).sum() < 2:
        raise InputError(
            f"A kernel cannot be chosen, nor shared input measured, from under two nodes with "
            f"{FEWEST_EVENTS} events. Give a kernel and null='model'."
        )
    longest = max_lag if kernels is None else length(kernels, _MASS_LEFT)
    return possible_scales(feed) if longest is None else [Scale.covering(longest, feed.clock)]


def at_best_scale(
    job: Job, scales: list[Scale], test: PairTest, limits: Thresholds, prefix: str = ""
) -> Tested:
    """The test at the one of the `scales` that suits the recording."""
    tested = run_test(job, Search.usual(scales[0], limits), test, prefix)
    summary, surplus = tested.judged.summary, _surplus(tested.judged)
    is_quick = summary["centre"] + 2 * summary["width"] < _QUICK_BINS * scales[0].seconds
    if is_quick[surplus > 0].sum() > _QUICK_SHARE * (surplus > 0).sum():
        return tested

    best, best_run, n_sampled = scales[0], tested, job.feed.n_nodes
    for number, scale in enumerate(scales[1:], 2):
        nodes = _affordable(job, scale)
        if len(nodes) < n_sampled:
            stage, n_sampled = f"{prefix}scale-{number}-finer-", len(nodes)
            best_run = _tried(job, nodes, Search.usual(best, limits), test, stage)
        trial = _tried(job, nodes, Search.usual(scale, limits), test, f"{prefix}scale-{number}-")
        so_far = _surplus(best_run.judged).sum()
        if _surplus(trial.judged).sum() > _BETTER * so_far:
            decoys = count_decoys(trial, f"{prefix}scale-{number}-")
            if decoys and decoys.are_too_many and decoys.number > decoys.n_edges:
                break
            best, best_run = scale, trial
        elif so_far:
            break
    if best == scales[0]:
        return tested
    if n_sampled == job.feed.n_nodes:
        return best_run
    return run_test(job, Search.usual(best, limits), test, f"{prefix}slow-")


def _surplus(judged: Judged) -> Floats:
    """By row: the nats of evidence beyond those that make an edge sure."""
    nats = judged.summary["zscore"] ** 2 / 2 - np.log(judged.family.n_pairs / _SURE)
    return np.maximum(nats, 0) * judged.is_significant


def _affordable(job: Job, scale: Scale) -> Ints:
    order = drawn_order(job.events)
    events = job.feed.counts[order].cumsum().astype(float)
    size = np.sum(events**2 * SWEPT_BINS * scale.step / job.feed.exposure < _COINCIDENCES)
    return np.sort(order[: np.clip(size, *_TRIED_NODES)])


def _tried(job: Job, nodes: Ints, search: Search, test: PairTest, prefix: str) -> Tested:
    """The test of some nodes alone, whose pairs are then screened."""
    family = test.family
    if len(nodes) < family.n_nodes:
        job = on_events(job, job.events.sel(node=np.isin(np.arange(family.n_nodes), nodes)))
        groups = None
        if family.groups is not None:
            groups = np.unique(family.groups[nodes], return_inverse=True)[1]
        family = replace(family, n_nodes=len(nodes), groups=groups)
        test = PairTest(
            family if family.n_pairs else replace(family, groups=None), test.fdr, terms=test.terms
        )
    return run_test(job, search, test, prefix)
