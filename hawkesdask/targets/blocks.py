"""Blocks of targets with their sources: the items of the per-target stages."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hawkesdask.events.feed import Feed
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.targets.candidates import Candidates
from hawkesdask.targets.job import Job

#: A node with fewer events is neither a target nor a source.
FEWEST_EVENTS = 3
# Every block reads about all the events, so there are only as many as balance needs.
_BLOCKS, _MOST_TARGETS = 12, 4096
# A target's fixed cost, as so many events.
_OVERHEAD = 10_000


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
        enough, n_nodes = feed.counts >= FEWEST_EVENTS, feed.n_nodes
        for place, target in enumerate(self.targets.tolist()):
            sources: Ints
            if self.offsets is None or self.sources is None:
                rows, sources = slice(place * n_nodes, (place + 1) * n_nodes), np.arange(n_nodes)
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
    min_blocks: int = _BLOCKS,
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


def within_memory(whole: range, held_bytes: Floats, memory: int) -> Iterator[range]:
    """Cut a range into parts that each hold at most a quarter of the memory, or one target."""
    before = np.cumsum(held_bytes[whole.start : whole.stop])
    n_parts = int(np.ceil(before[-1] / (memory / 4)))
    cuts = np.searchsorted(before, before[-1] * np.arange(1, n_parts) / n_parts, side="right")
    ends = np.unique([0, *cuts, len(whole)]) + whole.start
    return map(range, ends[:-1].tolist(), ends[1:].tolist())


def block_of(sources: Mapping[int, Ints]) -> TargetBlock:
    """The block of these targets, each with its sorted sources."""
    offsets = np.cumsum([0, *map(len, sources.values())])
    return TargetBlock(np.array(list(sources)), offsets, np.concatenate(list(sources.values())))


def nodes_of(sources: Sequence[Ints]) -> Ints:
    """The sorted distinct positions among several targets' sources."""
    return np.flatnonzero(np.bincount(np.concatenate([np.empty(0, np.int64), *sources])))
