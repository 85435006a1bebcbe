"""Blocks of targets: planning them, and laying out what they return."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from hawkesdask.events.feed import Feed
from hawkesdask.methods.job import Job
from hawkesdask.methods.nonlinear.design import Target, targets_in
from hawkesdask.methods.nonlinear.model import Model
from hawkesdask.numerics.arrays import Ints

Arrays = dict[str, np.ndarray]


class TargetBlock(NamedTuple):
    """Consecutive targets. The i-th has the candidates sources[offsets[i]:offsets[i + 1]]."""

    positions: range
    offsets: Ints
    sources: Ints

    def targets(self, feed: Feed, model: Model) -> Iterator[Target]:
        return targets_in(feed, model, self.positions, np.split(self.sources, self.offsets[1:-1]))


def plan_blocks(job: Job, model: Model, candidates: Any) -> list[TargetBlock]:
    """Blocks of even cost. A target's grid grows with the root of its rate."""
    counts = job.feed.counts
    widths = np.array([len(candidates.sources(target)) for target in range(len(counts))])
    model.check_width(widths.max())
    costs = (widths + 10) * np.sqrt(np.maximum(counts, counts.mean() / 10) + 1)
    return [
        TargetBlock(block, *candidates.block(block))
        for block in job.target_blocks(costs, max_targets=128)
    ]


def target_arrays(target: Target, edges: Arrays, node: dict[str, Any]) -> Arrays:
    """One target's part of a block: its variables by source and as a node, and where they go."""
    link = target.model.options.link
    if link is not None and link.bounded:
        bounds = link.scaled(target.rate).parameters[1:] if target.rate else (np.nan, np.nan)
        node = node | dict(zip(("link_low", "link_high"), bounds, strict=True))
    ends = {"source": target.sources, "target": np.full(len(target.sources), target.position)}
    node = node | {"node": target.position}
    return ends | edges | {name: np.asarray(value)[None] for name, value in node.items()}


def join(parts: Sequence[Arrays]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
