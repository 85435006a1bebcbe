"""Cutting the pairs of nodes into tiles, and those into tasks."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hawkesdask.numerics.arrays import Ints
from hawkesdask.numerics.correlogram.sweep import NODE_BITS
from hawkesdask.targets.pairs import PairFamily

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


class PairStrip(NamedTuple):
    """The pairs of each block of `rows` with the block `columns`, all as sorted positions."""

    columns: Ints
    rows: list[Ints]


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
    firsts = [groups.index(group) for group in groups]
    n_tiles = sum(column + 1 - first for column, first in enumerate(firsts))
    size = int(np.clip(n_tiles // _TASKS, 1, _MOST_TILES))
    return [
        PairStrip(blocks[column], blocks[start : min(start + size, column + 1)])
        for column, first in enumerate(firsts)
        for start in range(first, column + 1, size)
    ]
