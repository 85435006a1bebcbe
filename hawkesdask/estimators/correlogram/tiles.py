"""Cutting the pairs of nodes into tiles, and those into tasks."""

from collections.abc import Iterator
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
    """The pairs of each block of `rows` with the block `columns`, all as sorted positions.

    `listed` holds the (row, column) pairs that are taken whatever screening says.
    """

    columns: Ints
    rows: list[Ints]
    listed: Ints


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


def block_numbers(blocks: list[Ints]) -> Ints:
    """The block of each node."""
    numbers = np.empty(sum(map(len, blocks)), np.int64)
    for number, block in enumerate(blocks):
        numbers[block] = number
    return numbers


def strips(family: PairFamily, listed: Ints, screen: bool) -> list[PairStrip]:
    """Tasks that hold each unordered pair once: those `listed`, and with `screen` all the rest."""
    blocks = node_blocks(family)
    numbers = block_numbers(blocks)
    # A pair's row is the end in the earlier block, or the earlier node of one block.
    ranks = numbers * family.n_nodes + np.arange(family.n_nodes)
    swapped = ranks[listed[:, 0]] > ranks[listed[:, 1]]
    listed = np.where(swapped[:, None], listed[:, ::-1], listed)
    listed = listed[np.unique(listed[:, 0] * family.n_nodes + listed[:, 1], return_index=True)[1]]
    listed = listed[listed[:, 0] != listed[:, 1]]
    keys = numbers[listed[:, 1]] * len(blocks) + numbers[listed[:, 0]]
    order = np.argsort(keys, kind="stable")
    listed, keys = listed[order], keys[order]

    tiles = np.array(list(_tiles(family, blocks))) if screen else np.unique(keys)
    size = int(np.clip(len(tiles) // _TASKS, 1, _MOST_TILES))
    found = []
    for own in np.split(tiles, np.flatnonzero(np.diff(tiles // len(blocks))) + 1):
        for start in range(0, len(own), size):
            part = own[start : start + size]
            first, last = np.searchsorted(keys, [part[0], part[-1] + 1])
            rows = [blocks[tile % len(blocks)] for tile in part]
            found.append(PairStrip(blocks[part[0] // len(blocks)], rows, listed[first:last]))
    return found or [PairStrip(blocks[0], blocks[:1], listed)]


def _tiles(family: PairFamily, blocks: list[Ints]) -> Iterator[int]:
    """As column × blocks + row, the tiles on and below the diagonal that hold pairs."""
    groups = [0 if family.groups is None else family.groups[block[0]] for block in blocks]
    for column in range(len(blocks)):
        for row in range(groups.index(groups[column]), column + 1):
            yield column * len(blocks) + row
