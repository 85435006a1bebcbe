"""The planner of every sweep over pairs: it cuts the nodes into sides, and pairs those as tiles.

A sweep says what each node loads a side with, where a side is full at 1. Sides are ranges of places
in the family's `order`.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hawkesdask.events.feed import Feed
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.reading.split import time_at
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.correlogram.sweep import NODE_BITS

#: A block has as many nodes as a packed event can name, which is also a stored block.
BLOCK_NODES = 2**NODE_BITS
# A small network is still cut into this many blocks, so that several cores have work.
_FEWEST_BLOCKS = 3
_SMALLEST_BLOCK = 64
# Small groups share a block up to this size, beyond which the pairs between them cost too much.
_SHARED_BLOCK = 256
# A task reads its own block once for this many others, and there are about _TASKS or more.
_MOST_TILES = 12
_TASKS = 24
# A part of the time has at least so many events, a tenth of a second's work.
_PART_EVENTS = 1_000_000
# Loads that add up to 1 may exceed it by this much.
_ROUNDING = 1e-6


class PairStrip(NamedTuple):
    """The pairs of each block of `rows` with the block `columns`, all as sorted positions."""

    columns: Ints
    rows: list[Ints]
    #: What has been counted of its one tile, if that was done by parts of the time.
    counts: Ints | None = None


def sides_of(wholes: Iterable[range], most: int, loads: Floats | None = None) -> list[range]:
    """Cut each range into sides of even load, and those further to hold at `most` so many nodes."""
    sides = []
    for whole in wholes:
        cuts = [0, len(whole)]
        if loads is not None:
            before = np.cumsum(loads[whole.start : whole.stop])
            count = int(np.ceil(before[-1] - _ROUNDING))
            cuts += (
                before.searchsorted(before[-1] * np.arange(1, count) / count - _ROUNDING) + 1
            ).tolist()
        for part in between(np.unique(cuts) + whole.start):
            ends = np.linspace(part.start, part.stop, -(-len(part) // most) + 1)
            sides += between(ends.round().astype(int))
    return sides


def between(bounds: Ints) -> list[range]:
    """The ranges from each bound to the next."""
    return [range(*ends) for ends in pairwise(bounds.tolist())]


def groups_of(family: PairFamily, sides: Sequence[range]) -> list[range]:
    """The whole group in which each side lies."""
    groups = between(family.bounds)
    numbers = np.searchsorted(family.bounds, [side.start for side in sides], side="right") - 1
    return [groups[number] for number in numbers]


def together(family: PairFamily, sides: Sequence[range], loads: Floats) -> list[list[range]]:
    """The sides in runs: a part of a group alone, and whole groups up to a load of 1."""
    runs, room = list[list[range]](), 0.0
    for side, group in zip(sides, groups_of(family, sides), strict=True):
        load = loads[side.start : side.stop].sum() if side == group else np.inf
        if load > room + _ROUNDING:
            runs.append([])
            room = 1.0
        runs[-1].append(side)
        room -= load
    return runs


def node_blocks(family: PairFamily) -> list[Ints]:
    """The default's sides as sorted positions. Each holds a part of one group, or whole ones."""
    sizes = np.clip(-(-family.sizes // _FEWEST_BLOCKS), _SMALLEST_BLOCK, BLOCK_NODES)
    bounds = family.bounds
    if family.groups is None and sizes[0] == BLOCK_NODES:  # cut where the store is
        bounds = np.append(np.arange(0, family.n_nodes, BLOCK_NODES), family.n_nodes)
    sides = sides_of(between(bounds), BLOCK_NODES, np.repeat(1 / sizes, family.sizes))
    runs = together(family, sides, np.full(family.n_nodes, 1 / _SHARED_BLOCK))
    return [np.sort(family.order[run[0].start : run[-1].stop]) for run in runs]


def strips(family: PairFamily) -> list[PairStrip]:
    """Tasks that hold each unordered pair of the family once."""
    blocks = node_blocks(family)
    groups = [0 if family.groups is None else family.groups[block[0]] for block in blocks]
    return [
        PairStrip(blocks[column], blocks[rows.start : rows.stop])
        for column, rows in tiles_of(groups, _MOST_TILES)
    ]


def tiles_of(groups: Sequence[int], most: int) -> list[tuple[int, range]]:
    """Each block with up to `most` of those before it in its group, itself included.

    They follow a Z-order curve, so that a run of n tasks touches about √n blocks. A worker is
    given such a run.
    """
    starts = dict[int, int]()
    firsts = [starts.setdefault(group, place) for place, group in enumerate(groups)]
    n_tiles = sum(column + 1 - first for column, first in enumerate(firsts))
    size = int(np.clip(n_tiles // _TASKS, 1, most))
    tiles = [
        (column, range(start, min(start + size, column + 1)))
        for column, first in enumerate(firsts)
        for start in range(first, column + 1, size)
    ]
    return sorted(tiles, key=lambda tile: _z_order(tile[0] // size, tile[1].start // size))


def _z_order(first: int, second: int) -> int:
    """The two numbers' bits in turn. Binary digits that are read in base 4 have gaps between."""
    return 2 * int(f"{first:b}", 4) + int(f"{second:b}", 4)


def time_parts(feed: Feed, n_tasks: int) -> list[tuple[float, float]]:
    """Stretches in clock units, into which to cut each of a few tasks on a long recording."""
    count = int(min(_TASKS // n_tasks, feed.counts.sum() // (n_tasks * _PART_EVENTS)))
    cuts = time_at(feed.intervals, np.arange(1, count) / max(count, 1), feed.clock.sampled)
    return list(pairwise([-np.inf, *cuts.tolist(), np.inf]))
