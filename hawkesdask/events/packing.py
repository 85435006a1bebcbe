"""Cutting sorted events into chunks and indexing them."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from hawkesdask.events.layout import SHARES, Layout, MemoryChunks
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.streams.select_events import add_digests, count_slots

#: (block, seconds, uint16 ids within the block), in stored order.
Run = tuple[int, Floats, Ints]


def pack(
    runs: Iterable[Run], bounds: Ints, chunk_events: int, keep: Callable[[Floats, Ints], None]
) -> Layout:
    """Hand each chunk to `keep` in turn, and return the index of them all."""
    counts = np.zeros(bounds[-1], np.int64)
    digests = np.zeros(bounds[-1], np.uint64)
    blocks = []
    sizes = [0]
    marks = []
    for segments in _chunks(runs, chunk_events):
        parts = []
        for block, pieces in segments.items():
            seconds, ids = (np.concatenate(arrays) for arrays in zip(*pieces, strict=True))
            slots = ids.astype(np.int32)
            count_slots(slots, counts[bounds[block] :])
            add_digests(seconds.view(np.uint64), slots, digests[bounds[block] :])
            blocks.append(block)
            sizes.append(len(seconds))
            marks.append(seconds[np.arange(SHARES + 1) * (len(seconds) - 1) // SHARES])
            parts.append((seconds, ids))
        keep(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))
    times = np.reshape(marks, (-1, SHARES + 1))
    return Layout(
        chunk_events, bounds, np.cumsum(sizes), np.array(blocks, np.int64), times, counts, digests
    )


def pack_in_memory(
    runs: Iterable[Run], bounds: Ints, chunk_events: int, most: int
) -> tuple[MemoryChunks, Layout]:
    """Gather at most `most` events in two arrays."""
    all_seconds = np.empty(most)
    all_ids = np.empty(most, np.uint16)
    size = 0

    def keep(seconds: Floats, ids: Ints) -> None:
        nonlocal size
        all_seconds[size : size + len(ids)] = seconds
        all_ids[size : size + len(ids)] = ids
        size += len(ids)

    layout = pack(runs, bounds, chunk_events, keep)
    return MemoryChunks(all_seconds[:size], all_ids[:size], chunk_events), layout


def _chunks(runs: Iterable[Run], chunk_events: int) -> Iterator[dict[int, list]]:
    """For each chunk, the (seconds, ids) pieces that each block puts into it."""
    segments: dict[int, list] = {}
    room = chunk_events
    for block, seconds, ids in runs:
        while len(ids):
            segments.setdefault(block, []).append((seconds[:room], ids[:room]))
            seconds, ids, room = seconds[room:], ids[room:], max(room - len(ids), 0)
            if room == 0:
                yield segments
                segments = {}
                room = chunk_events
    if segments:
        yield segments
