"""Writing a result's edges where its blocks are.

Workers first give the client what q-values need of each block. They then label the blocks and
write the chunks, so the client never loads the blocks themselves.
"""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import numpy as np

from hawkesdask.engine.address import Address
from hawkesdask.engine.checkpoints import Block, Spread
from hawkesdask.engine.runner import check_sign
from hawkesdask.engine.stages import Stages
from hawkesdask.jobs.running.mapped import Mapped
from hawkesdask.results.assemble import Assembly, EdgeLabels, is_by_edge
from hawkesdask.results.writing import EdgeArrays

# What the client needs of each edge for the q-values.
_GLOBAL = ("source", "target", "pvalue", "flag")
_EMPTIED = "like "


class SpreadBlocks:
    """Blocks that workers can load. The `outlines` have only a few of the edges' variables."""

    def __init__(self, stages: Stages, spread: Spread, also: Sequence[str]) -> None:
        self._stages, self._spread = stages, spread
        self._found = stages.apply("outline", _outline, (spread.load, also), spread.items)
        self.outlines = Mapped(self._found, _without_emptied)
        self._sizes: list[int] = []
        #: Each of the edges' variables, with no rows.
        self.like: Block = {}
        for block in self._found:
            self._sizes.append(len(block.get("source", ())))
            self.like |= {n[len(_EMPTIED) :]: each for n, each in block.items() if _EMPTIED in n}

    def write(self, address: Address, labels: EdgeLabels) -> tuple[EdgeArrays | None, dict]:
        """The arrays along the edges, if there are any, and the digests of their chunks."""
        sizes, like = self._sizes, self.like
        if not like:
            return None, {}
        ends = np.cumsum([0, *sizes])
        arrays, items = EdgeArrays.of(labels(like), int(ends[-1])), []
        # A task has about a block's worth of chunks, so that few blocks are loaded twice.
        step = -(-len(arrays.chunks) // len(sizes)) or 1
        for chunks in (arrays.chunks[first : first + step] for first in arrays.chunks[::step]):
            low = ends.searchsorted(chunks.start * arrays.length, side="right") - 1
            high = min(int(ends.searchsorted(chunks.stop * arrays.length)), len(sizes))
            parts = [self._spread.items[place] for place in range(low, high) if sizes[place]]
            items.append((parts, int(ends[low]), chunks))
        shared = self._spread.load, labels, arrays, address, self._stages.sign
        written = self._stages.apply("write", _write, shared, items)
        return arrays, {name: each.tobytes() for block in written for name, each in block.items()}


def write_here(address: Address, assembly: Assembly) -> tuple[EdgeArrays | None, dict]:
    """As `SpreadBlocks.write`, in this process."""
    blocks = assembly.edge_blocks()
    if (first := next(blocks, None)) is None:
        return None, {}
    arrays = EdgeArrays.of(first, assembly.n_edges)
    return arrays, arrays.write(address, chain([first], blocks), 0, arrays.chunks)


def _outline(_: Any, shared: tuple[Callable[[Any], Block], Sequence[str]], item: Any) -> Block:
    load, also = shared
    block = load(item)
    emptied = {_EMPTIED + name: each[:0] for name, each in block.items() if is_by_edge(name)}
    kept = (name for name in block if name in (*_GLOBAL, *also) or not is_by_edge(name))
    return {name: block[name] for name in kept} | emptied


def _without_emptied(block: Block) -> Block:
    return {name: each for name, each in block.items() if _EMPTIED not in name}


def _write(_: Any, shared: tuple, item: tuple[list[Any], int, range]) -> Block:
    (load, labels, arrays, address, sign), (parts, first, chunks) = shared, item
    check_sign(sign, address)
    digests = arrays.write(address, (labels(load(part)) for part in parts), first, chunks)
    return {name: np.frombuffer(each, np.uint8) for name, each in digests.items()}
