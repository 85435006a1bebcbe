"""How events are laid out, in memory and in a store alike.

Events form one long sequence, sorted by block of nodes, then time, then node, and cut into chunks
of equal length. A *segment* is the part of one block that lies in one chunk.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hawkesdask.errors import InputError
from hawkesdask.numerics.arrays import Floats, Ints

#: Some events: their seconds, a number for each one's node, and their amplitudes if they have any.
Columns = tuple[np.ndarray, ...]

#: Each segment records the times that cut its events into this many equal shares.
SHARES = 16

# A block with fewer events than this is read and sorted at once, and is never ended early.
_BUSY_BLOCK = 2**22


@dataclass(frozen=True)
class Chunking:
    """The most nodes in a block, and the events in a chunk."""

    block_nodes: int = 1024
    chunk_events: int = 65_536

    def __post_init__(self) -> None:
        for name, most in (("block_nodes", 2**16 - 1), ("chunk_events", 2**26)):
            value = getattr(self, name)
            if not isinstance(value, int | np.integer) or not 1 <= value <= most:
                raise InputError(f"{name} must be a whole number from 1 to {most}; got {value!r}")

    def block_bounds(self, counts: Ints) -> Ints:
        """Where blocks begin. A block ends early if it is far busier than the average one."""
        before = np.concatenate([[0], np.cumsum(counts)])
        limit = max(_BUSY_BLOCK, 4 * self.block_nodes * before[-1] / len(counts))
        bounds = [0]
        while bounds[-1] < len(counts):
            first = bounds[-1]
            full = int(np.searchsorted(before, before[first] + limit, side="right")) - 1
            bounds.append(min(max(full, first + 1), first + self.block_nodes))
        return np.array(bounds)


@dataclass(frozen=True, eq=False)
class Layout:
    """The index of a sequence of events."""

    chunk_events: int
    #: The node position at which each block begins, and the number of nodes.
    block_bounds: Ints
    #: The place in the sequence at which each segment begins, and the number of events.
    segment_bounds: Ints
    #: The block of each segment.
    segment_blocks: Ints
    #: (segment, SHARES + 1) times in seconds, from the segment's first event to its last.
    segment_times: Floats
    #: Events of each node.
    counts: Ints
    #: A hash of each node's times and amplitudes.
    digests: Ints
    #: (2, node): the sum of the amplitudes and that of their squares, if there are any.
    amplitude_sums: Floats | None = None


class Chunks(Protocol):
    """Where the sequence is kept."""

    def read(self, chunks: Iterable[int]) -> Iterator[Columns]:
        """Each chunk, read-only, with uint16 node ids counted from their block."""

    def check(self) -> None:
        """Raise StoreError unless this process can read the chunks."""


@dataclass(frozen=True, eq=False)
class MemoryChunks:
    """A sequence held in arrays."""

    columns: Columns
    chunk_events: int

    def read(self, chunks: Iterable[int]) -> Iterator[Columns]:
        for chunk in chunks:
            part = slice(chunk * self.chunk_events, (chunk + 1) * self.chunk_events)
            views = tuple(column[part] for column in self.columns)
            for view in views:
                view.flags.writeable = False
            yield views

    def check(self) -> None:
        """The arrays travel with this object, so there is nothing to check."""
