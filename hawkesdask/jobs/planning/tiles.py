"""Cutting the pairs of nodes into tiles, and those or the time into tasks."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hawkesdask.events.feed import Feed
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.reading.split import time_at
from hawkesdask.numerics.arrays import Ints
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


class PairStrip(NamedTuple):
    """The pairs of each block of `rows` with the block `columns`, all as sorted positions."""

    columns: Ints
    rows: list[Ints]
    #: What has been counted of its one tile, if that was done by parts of the time.
    counts: Ints | None = None


def node_blocks(family: PairFamily) -> list[Ints]:
    """Blocks that hold a part of one group, or several whole ones."""
    order, cuts = family.order, [0]
    for first, last in pairwise(family.bounds.tolist()):
        size = int(np.clip(-(-(last - first) // _FEWEST_BLOCKS), _SMALLEST_BLOCK, BLOCK_NODES))
        is_cut = last - first > size
        if first > cuts[-1] and (is_cut or last - cuts[-1] > _SHARED_BLOCK):
            cuts.append(first)
        if is_cut:
            cuts += [*range(first + size, last, size), last]
    cuts = np.unique([*cuts, len(order)]).tolist()
    return [np.sort(order[first:last]) for first, last in pairwise(cuts)]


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
