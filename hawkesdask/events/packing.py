"""Cutting sorted events into chunks and indexing them."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from hawkesdask.events.layout import SHARES, Columns, Layout, MemoryChunks
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.streams.select_events import add_digests, count_slots

#: A block, and some of its events in stored order, with uint16 ids within the block.
Run = tuple[int, Columns]


class Packing(NamedTuple):
    """The shape of a sequence: where its blocks begin, and what a chunk holds."""

    bounds: Ints
    chunk_events: int
    has_amplitudes: bool


class NodeTally(NamedTuple):
    """The fields of a `Layout` that are by node."""

    counts: Ints
    digests: Ints
    amplitude_sums: Floats | None

    @classmethod
    def empty(cls, n_nodes: int, has_amplitudes: bool) -> "NodeTally":
        sums = np.zeros((2, n_nodes)) if has_amplitudes else None
        return cls(np.zeros(n_nodes, np.int64), np.zeros(n_nodes, np.uint64), sums)

    @classmethod
    def stored(cls, layout: Layout) -> "NodeTally":
        return cls(layout.counts, layout.digests, layout.amplitude_sums)

    def add(self, seconds: Floats, nodes: Ints, amplitudes: Floats | None = None) -> None:
        bits = seconds.view(np.uint64)
        if amplitudes is not None and self.amplitude_sums is not None:
            bits = bits + amplitudes.view(np.uint32)
            for power, sums in enumerate(self.amplitude_sums, start=1):
                np.add.at(sums, nodes, amplitudes.astype(float) ** power)
        count_slots(nodes, self.counts)
        add_digests(bits, nodes, self.digests)

    def of(self, nodes: Ints | slice) -> "NodeTally":
        sums = None if self.amplitude_sums is None else self.amplitude_sums[:, nodes]
        return NodeTally(self.counts[nodes], self.digests[nodes], sums)


def pack(runs: Iterable[Run], packing: Packing, keep: Callable[[Columns], None]) -> Layout:
    """Hand each chunk to `keep` in turn, and return the index of them all."""
    bounds, chunk_events, has_amplitudes = packing
    tally = NodeTally.empty(bounds[-1], has_amplitudes)
    blocks = []
    sizes = [0]
    marks = []
    for segments in _chunks(runs, chunk_events):
        parts = [joined_columns(pieces) for pieces in segments.values()]
        for block, (seconds, ids, *amplitudes) in zip(segments, parts, strict=True):
            tally.add(seconds, ids + np.int32(bounds[block]), *amplitudes)
            blocks.append(block)
            sizes.append(len(seconds))
            marks.append(seconds[np.arange(SHARES + 1) * (len(seconds) - 1) // SHARES])
        keep(joined_columns(parts))
    times = np.reshape(marks, (-1, SHARES + 1))
    return Layout(chunk_events, bounds, np.cumsum(sizes), np.array(blocks, np.int64), times, *tally)


def pack_in_memory(runs: Iterable[Run], packing: Packing, most: int) -> tuple[MemoryChunks, Layout]:
    """Gather at most `most` events in arrays."""
    whole = empty_columns(most, np.uint16, packing.has_amplitudes)
    size = 0

    def keep(columns: Columns) -> None:
        nonlocal size
        for array, values in zip(whole, columns, strict=True):
            array[size : size + len(values)] = values
        size += len(columns[0])

    layout = pack(runs, packing, keep)
    return MemoryChunks(rows_of(whole, slice(size)), packing.chunk_events), layout


def empty_columns(size: int, node_type: type, has_amplitudes: bool) -> Columns:
    types: list[type] = [np.float64, node_type, np.float32]
    return tuple(np.empty(size, each) for each in types[: 2 + has_amplitudes])


def joined_columns(parts: Iterable[Columns]) -> Columns:
    return tuple(np.concatenate(arrays) for arrays in zip(*parts, strict=True))


def rows_of(columns: Columns, rows: slice | np.ndarray) -> Columns:
    return tuple(column[rows] for column in columns)


def _chunks(runs: Iterable[Run], chunk_events: int) -> Iterator[dict[int, list[Columns]]]:
    """For each chunk, the pieces that each block puts into it."""
    segments: dict[int, list[Columns]] = {}
    room = chunk_events
    for block, columns in runs:
        while size := len(columns[0]):
            segments.setdefault(block, []).append(rows_of(columns, slice(room)))
            columns, room = rows_of(columns, slice(room, None)), max(room - size, 0)
            if room == 0:
                yield segments
                segments = {}
                room = chunk_events
    if segments:
        yield segments
