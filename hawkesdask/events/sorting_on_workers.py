"""Sorting a large input's buckets, and writing their chunks, on a cluster's workers.

A task gets the events of one stretch of the sequence, and knows where that begins. It writes the
chunks that lie wholly inside, and gives back its two ends, from which the client makes the rest.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from hawkesdask.engine.address import Address
from hawkesdask.engine.progress import Step, current_listener
from hawkesdask.engine.runner import Runner, check_sign
from hawkesdask.events.clock import Clock
from hawkesdask.events.layout import Layout
from hawkesdask.events.packing import Packing, Run, joined_columns, rows_of
from hawkesdask.events.spool import Shelf, in_order
from hawkesdask.events.store import write_chunks
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.streams.repeats import gaps_on_nodes

# A task takes so many buckets: two million events, of which the client writes a thirtieth.
_BUCKETS = 4


class Stretch(NamedTuple):
    """Unsorted events of one block, which begin at the place `first` in the sequence."""

    run: Run
    first: int


class _Shelved(Mapping[int, Stretch]):
    """Each is taken off the shelf only when its task is sent."""

    def __init__(self, shelf: Shelf) -> None:
        self._shelf, self._firsts = shelf, np.append(0, shelf.sizes.cumsum())
        self._buckets = [
            (block, own[place : place + _BUCKETS])
            for block, own in enumerate(shelf.buckets)
            for place in range(0, len(own), _BUCKETS)
        ]

    def __len__(self) -> int:
        return len(self._buckets)

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self)))

    def __getitem__(self, index: int) -> Stretch:
        block, buckets = self._buckets[index]
        columns = joined_columns(map(self._shelf.take, buckets))
        return Stretch((block, columns), int(self._firsts[buckets[0]]))


def write_on_workers(
    runner: Runner,
    shelf: Shelf,
    given: tuple[Address, Address, Packing, Clock],
    note: Callable[[Ints], None],
) -> tuple[Layout, np.ndarray]:
    """As `write_chunks`, given a sign, the store, its shape and its clock.

    `note` gets each task's `oddities`.
    """
    stretches, done, report = _Shelved(shelf), dict[int, Any](), current_listener()

    def receive(index: int, result: Any) -> None:
        done[index] = result
        note(result[0])
        report(Step("convert", len(done), len(stretches)))

    runner.run("convert", _sort_and_write, given, stretches, receive, False)
    _, ends, numbers, parts = zip(*(done[index] for index in sorted(done)), strict=True)
    _, address, packing, _ = given
    size, taken = int(shelf.sizes.sum()), np.concatenate(numbers)
    rest = np.setdiff1d(np.arange(-(-size // packing.chunk_events)), taken)
    layout, checksums = write_chunks(address, (run for two in ends for run in two), packing, rest)
    layouts, sums = [layout, *(part[0] for part in parts)], [checksums, *(p[1] for p in parts)]
    chunks = [
        own[each.segment_bounds[:-1] // packing.chunk_events]
        for own, each in zip([rest, *numbers], layouts, strict=True)
    ]
    order = np.argsort(np.concatenate(chunks), kind="stable")
    sizes = np.concatenate([np.diff(each.segment_bounds) for each in layouts])[order]
    blocks = np.concatenate([each.segment_blocks for each in layouts])[order]
    marks = np.concatenate([each.segment_times for each in layouts])[order]
    for (block, _), each in zip((two[0] for two in ends), layouts[1:], strict=True):
        own = slice(*packing.bounds[block : block + 2])
        layout.counts[own] += each.counts
        layout.digests[own] += each.digests
    whole = Layout(
        packing.chunk_events,
        packing.bounds,
        np.append(0, sizes.cumsum()),
        blocks,
        marks,
        layout.counts,
        layout.digests,
        None,
    )
    return whole, np.concatenate(sums)[np.argsort(np.append(rest, taken))]


def oddities(seconds: Floats, gaps: Floats) -> Ints:
    """Of sorted events: their number, the repeats, those a tick after the last, and the ties."""
    masks = gaps == 0, gaps == 1, seconds[1:] == seconds[:-1]
    return np.array([len(seconds), *map(np.count_nonzero, masks)])


def _sort_and_write(_: Any, given: tuple[Address, Address, Packing, Clock], item: Stretch) -> tuple:
    (sign, address, packing, clock), ((block, columns), first) = given, item
    check_sign(sign, address)
    size, length = int(np.diff(packing.bounds)[block]), packing.chunk_events
    seconds, ids = columns = in_order(columns, size)
    gaps = gaps_on_nodes(seconds, ids, clock.origin, clock.resolution, np.full(size, -np.inf))
    numbers = np.arange(-(-first // length), (first + len(ids)) // length)
    head = min(-first % length, len(ids))
    tail = head + len(numbers) * length
    alone = packing._replace(bounds=np.array([0, size]))
    layout, sums = write_chunks(address, [(0, rows_of(columns, slice(head, tail)))], alone, numbers)
    layout.segment_blocks[:] = block
    ends = [
        (block, tuple(each[part].copy() for each in columns))
        for part in (slice(head), slice(tail, None))
    ]
    return oddities(seconds, gaps), ends, numbers, (layout, sums)
