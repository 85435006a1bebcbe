"""Blocks of targets: planning them, and laying out what they return."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hawkesdask.estimators.nonlinear.design import NonlinearTarget, targets_in
from hawkesdask.estimators.nonlinear.model import NonlinearModel
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.collector import Collector
from hawkesdask.jobs.planning.blocks import TargetBlock, plan_blocks
from hawkesdask.jobs.planning.candidates import Candidates
from hawkesdask.jobs.running.job import Job
from hawkesdask.numerics.arrays import Floats

Arrays = dict[str, np.ndarray]

# A point of the grid costs so many columns besides its own, for the link and the loss.
_OVERHEAD = 10
# Below this share of the mean rate, the kernel sets a target's grid and its rate does not.
_LEAST_RATE = 0.1
# A fit is slow beside its reading, so small blocks cost little and lose little to a fault.
_MOST_TARGETS = 128


def nonlinear_blocks(job: Job, model: NonlinearModel, candidates: Candidates) -> list[TargetBlock]:
    """Blocks of even cost. A target's grid grows with the root of its rate."""
    counts = job.feed.counts
    model.check_width(int(candidates.sizes.max()))
    grids = np.sqrt(np.maximum(counts, _LEAST_RATE * counts.mean()) + 1)
    costs = (candidates.sizes + _OVERHEAD) * grids
    return plan_blocks(job, candidates, costs=costs, max_targets=_MOST_TARGETS)


def targets_of(feed: Feed, model: NonlinearModel, block: TargetBlock) -> Iterator[NonlinearTarget]:
    """Every target of a block. A node with too few events is no source, and has none."""
    usable = {target: sources for target, sources, _ in block.usable(feed)}
    nobody = np.empty(0, np.int64)
    return targets_in(
        feed, model, {each: usable.get(each, nobody) for each in block.targets.tolist()}
    )


def edge_variables(target: NonlinearTarget, coefficients: Floats) -> Arrays:
    """The weights by source, and with a basis also the components and the shapes."""
    model = target.model
    table = target.columns.by_source(coefficients, target.own)
    edges = {"weight": table.sum(axis=1)}
    if model.columns.n_components > 1:
        pairs = zip(target.densities(), target.source_columns(), strict=True)
        shapes = [densities @ coefficients[columns] for densities, columns in pairs]
        edges |= {"coefficient": table, "kernel": np.reshape(shapes, (-1, len(model.terms.lags)))}
    return edges


def collect(
    collector: Collector, target: NonlinearTarget, edges: Arrays, node: dict[str, Any]
) -> None:
    """Add a target's variables by source and as a node, with the bounds of its link."""
    collector.add_edges(target.position, target.sources, **edges)
    collector.set_node(target.position, **node)
    link = target.model.options.link
    if link is not None and link.bounded:
        low, high = link.scaled(target.rate).parameters[1:] if target.rate else (np.nan, np.nan)
        collector.set_node(target.position, link_low=float(low), link_high=float(high))
