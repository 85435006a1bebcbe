"""The test's edges and their shapes, for a model to be fitted on."""

from typing import Any, NamedTuple

import numpy as np

from hawkesdask.errors import InputError
from hawkesdask.estimators.correlogram.kernels import by_step, steps_for
from hawkesdask.estimators.correlogram.nodes import history_steps
from hawkesdask.estimators.correlogram.scale import Scale, possible_scales
from hawkesdask.estimators.correlogram.stages import PairTest
from hawkesdask.estimators.correlogram.thresholds import THRESHOLDS
from hawkesdask.estimators.correlogram.time_scale import at_best_scale
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.planning.blocks import FEWEST_EVENTS
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.running.job import Job
from hawkesdask.model.kernels import Steps
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.terms.statement import Terms

_FDR = 0.05
# Rows are loaded so many at a time.
_BATCH = 2**15


class FoundEdges(NamedTuple):
    """By target and then source, with each one's `shares` of its weight in the `steps`."""

    scale: Scale
    sources: Ints
    targets: Ints
    shares: Floats

    @classmethod
    def within(cls, feed: Feed, sources: Ints, targets: Ints, seconds: float) -> "FoundEdges":
        """Edges of which it is only known that their effect fades within about so many seconds."""
        scale = possible_scales(feed)[0]
        masses = -np.diff(np.exp(-np.array(steps_for(scale).edges) / seconds))
        return cls(scale, sources, targets, np.tile(masses / masses.sum(), (len(sources), 1)))

    @property
    def steps(self) -> Steps:
        return steps_for(self.scale)

    @property
    def history(self) -> Steps:
        """The steps of a node's own past on the same scale."""
        return history_steps(self.scale)


def found_edges(job: Job, family: PairFamily, candidates: Any, terms: Terms) -> FoundEdges:
    """Those that `infer` gives with these options."""
    if not (n_usable := (job.feed.counts >= FEWEST_EVENTS).sum()):
        raise InputError(f"No node has the {FEWEST_EVENTS} events that a fit needs.")
    scales = possible_scales(job.feed)
    if n_usable == 1:
        none = np.empty(0, np.int64)
        return FoundEdges(scales[0], none, none, np.empty((0, steps_for(scales[0]).n_components)))
    judged = at_best_scale(
        job, scales, PairTest.of(job, family, candidates, _FDR, terms), THRESHOLDS
    ).judged
    edges = judged.order[judged.is_significant[judged.order]]
    batches = np.array_split(edges, len(edges) // _BATCH + 1)
    masses = np.concatenate([by_step(judged.rows(each)["correlogram_effect"]) for each in batches])
    totals = masses.sum(axis=1, keepdims=True)
    sources, targets = (judged.summary[end][edges].astype(int) for end in ("source", "target"))
    return FoundEdges(judged.search.scale, sources, targets, masses / np.where(totals, totals, 1))
