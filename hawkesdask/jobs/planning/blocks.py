"""Blocks of targets with their sources: the items of the per-target stages."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hawkesdask.events.feed import Feed
from hawkesdask.jobs.planning.candidates import Candidates
from hawkesdask.jobs.reading.reader import window_events
from hawkesdask.jobs.reading.sorted_copy import is_worth_sorting, with_sorted_copy
from hawkesdask.jobs.running.job import Job
from hawkesdask.numerics.arrays import Floats, Ints

#: A node with fewer events is neither a target nor a source.
FEWEST_EVENTS = 3
# A block that reads the store reads about all of it, so there are only as many as balance needs.
FEWEST_BLOCKS = 12
_MOST_TARGETS = 4096
#: What targets hold may take one part in so many of the memory, which leaves half for the events
#: and a quarter for copies.
HELD_SHARE = 4
# A target's fixed cost, as so many events.
_OVERHEAD = 10_000
# Small blocks aim at this share of a window, and are not used if it holds too few targets.
_FILL = 0.9
_FEWEST_TOGETHER = 4


class TargetBlock(NamedTuple):
    """The sources of ``targets[k]`` are ``sources[offsets[k]:offsets[k + 1]]``, or all if None.

    `weights` has a row of the lasso's coefficients for each of those pairs, once they are known.
    """

    targets: Ints
    offsets: Ints | None = None
    sources: Ints | None = None
    weights: Floats | None = None

    def usable(self, feed: Feed) -> Iterator[tuple[int, Ints, Floats | None]]:
        """Each target that has enough events, with such sources and their rows of `weights`."""
        enough = feed.counts >= FEWEST_EVENTS
        n_nodes = feed.n_nodes
        for place, target in enumerate(self.targets.tolist()):
            sources: Ints
            if self.offsets is None or self.sources is None:
                rows = slice(place * n_nodes, (place + 1) * n_nodes)
                sources = np.arange(n_nodes)
            else:
                rows = slice(*self.offsets[place : place + 2])
                sources = self.sources[rows]
            if enough[target]:
                kept = enough[sources]
                yield (
                    target,
                    sources[kept],
                    None if self.weights is None else self.weights[rows][kept],
                )


def plan_blocks(
    job: Job,
    candidates: Candidates,
    held_bytes: Floats | None = None,
    weights: Floats | None = None,
    *,
    costs: Floats | None = None,
    max_targets: int = _MOST_TARGETS,
    min_blocks: int = FEWEST_BLOCKS,
) -> list[TargetBlock]:
    """Blocks of even cost, in which the bytes that targets hold fit in a quarter of the memory.

    By default a target's cost is the number of events among its sources.
    """
    starts = np.concatenate([[0], np.cumsum(candidates.sizes)])
    if costs is None:
        costs = candidates.costs(job.feed.counts) + _OVERHEAD
    blocks = []
    for whole in job.target_blocks(costs, max_targets=max_targets, min_blocks=min_blocks):
        parts = [whole] if held_bytes is None else within_memory(whole, held_bytes, job.memory)
        for part in parts:
            offsets, sources = (None, None) if candidates.is_all else candidates.block(part)
            known = None if weights is None else weights[starts[part.start] : starts[part.stop]]
            blocks.append(TargetBlock(np.array(part), offsets, sources, known))
    return blocks


def plan_reading(
    job: Job,
    candidates: Candidates,
    held_bytes: Floats | None = None,
    weights: Floats | None = None,
    n_held: int = 1,
) -> tuple[Job, list[TargetBlock]]:
    """The blocks of `plan_blocks`, and the view of the job in which to run them.

    Where each target has few of the nodes as sources, a block is so small that their events fit in
    one window, and it reads them from the copy sorted by node. If that is needed and cannot be
    made, blocks are large, since each reads the whole store. Windows are those of `n_held` nodes.
    """
    n_small, read = small_blocks(job.feed, candidates, job.memory, n_held)
    job = with_sorted_copy(job, read)
    if job.feed.copy is None and is_worth_sorting(job.feed, read):
        n_small = 0
    return job, plan_blocks(
        job, candidates, held_bytes, weights, min_blocks=max(n_small, FEWEST_BLOCKS)
    )


def small_blocks(
    feed: Feed, candidates: Candidates, memory: int, n_held: int = 1
) -> tuple[int, float]:
    """The blocks needed for each to read one window, and the events that they read in a store.

    Both are 0 if blocks gain nothing by being small.
    """
    costs = candidates.costs(feed.counts)
    n_events = float(feed.counts.sum())
    most = window_events(n_held, memory)
    if n_events <= most or costs.mean() * _FEWEST_TOGETHER > min(most, n_events):
        return 0, 0.0
    n_blocks = int(np.ceil(costs.sum() / most / _FILL))
    return n_blocks, n_blocks * n_events


def within_memory(whole: range, held_bytes: Floats, memory: int) -> Iterator[range]:
    """Cut a range into parts that each hold at most a quarter of the memory, or one target."""
    before = np.cumsum(held_bytes[whole.start : whole.stop])
    n_parts = int(np.ceil(before[-1] / (memory / HELD_SHARE)))
    cuts = np.searchsorted(before, before[-1] * np.arange(1, n_parts) / n_parts, side="right")
    ends = np.unique([0, *cuts, len(whole)]) + whole.start
    return map(range, ends[:-1].tolist(), ends[1:].tolist())


def block_of(sources: Mapping[int, Ints]) -> TargetBlock:
    """The block of these targets, each with its sorted sources."""
    offsets = np.cumsum([0, *map(len, sources.values())])
    return TargetBlock(np.array(list(sources)), offsets, np.concatenate(list(sources.values())))


def nodes_of(sources: Sequence[Ints]) -> Ints:
    """The sorted distinct positions among several targets' sources."""
    return np.unique(np.concatenate([np.empty(0, np.int64), *sources]))


def sources_by_target(block: TargetBlock, n_nodes: int) -> dict[int, Ints]:
    """Every target of a block with its sorted sources, however few events they have."""
    targets = block.targets.tolist()
    if block.offsets is None or block.sources is None:
        return dict.fromkeys(targets, np.arange(n_nodes))
    return dict(zip(targets, np.split(block.sources, block.offsets[1:-1]), strict=True))
