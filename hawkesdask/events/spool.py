"""Sorting any number of events in bounded memory, through scratch files where need be."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import IO

import numpy as np

from hawkesdask.events.clock import Clock, TimeSample
from hawkesdask.events.layout import Columns
from hawkesdask.events.packing import empty_columns, joined_columns, rows_of
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.streams.select_events import count_slots
from hawkesdask.numerics.streams.sort_events import deal_events, find_buckets, order_ties

#: Events handled at once.
BATCH = 2**20
# One event in this many (a prime, to miss any pattern in the input) helps to place the buckets.
_STRIDE = 1021


class Spool(ExitStack):
    """Events as they arrive, in memory up to `in_memory` of them and after that in a file."""

    def __init__(self, in_memory: float, folder: Path | None = None) -> None:
        super().__init__()
        self.size = 0
        self.sample = TimeSample()
        self.counts = np.zeros(0, np.int64)
        self._in_memory, self._folder = in_memory, folder
        #: If any events have them, the others get the amplitude 1.
        self.has_amplitudes = False
        self._held: list[Columns] = []
        self._waiting: list[Columns] = []
        self._n_waiting = 0
        self._probes: list[tuple[Floats, Ints]] = [(np.empty(0), np.empty(0, np.int32))]
        self._file: IO[bytes] | None = None
        self._spilled = 0

    @property
    def on_disk(self) -> bool:
        return self._file is not None

    def add(self, seconds: Floats, codes: Ints, *amplitudes: Floats) -> None:
        """Take finite times, the non-negative codes of their nodes, and any amplitudes."""
        self.has_amplitudes |= bool(amplitudes)
        for start in range(0, len(seconds), BATCH):
            rows = slice(start, start + BATCH)
            # Adding zero makes a private copy, and turns -0.0 into 0.0.
            part = np.add(seconds[rows], 0.0, dtype=float)
            sizes = (np.array(each[rows], np.float32) for each in amplitudes)
            self._waiting.append((part, np.array(codes[rows], np.int32), *sizes))
            self._n_waiting += len(part)
            if self._n_waiting >= BATCH // 2:
                self.flush()

    def flush(self) -> None:
        """Take in the small batches that are waiting for company. Call it after the last `add`."""
        if not self._waiting:
            return
        batch = self._waiting[0]
        if len(self._waiting) > 1:
            batch = joined_columns(map(self._filled, self._waiting))
        seconds, codes = batch[:2]
        self._waiting, self._n_waiting = [], 0
        self.sample.add(seconds)
        missing = int(codes.max()) + 1 - len(self.counts)
        if missing > 0:
            self.counts = np.pad(self.counts, (0, max(missing, len(self.counts) // 4)))
        count_slots(codes, self.counts)
        probe = slice(-self.size % _STRIDE, None, _STRIDE)
        self._probes.append((seconds[probe].copy(), codes[probe].copy()))
        self._held.append(batch)
        self.size += len(seconds)
        if self._file is None and self.size > self._in_memory:
            self._file = self._scratch()
        if self._file is not None:
            for batch in self._held:
                _write(self._file, batch)
            self._spilled += len(self._held)
            self._held.clear()

    def batches(self) -> Iterator[Columns]:
        """Everything added, in the order in which it came."""
        yield from map(self._filled, self._held)
        if self._file is not None:
            self._file.seek(0)
            for _ in range(self._spilled):
                yield self._filled(_read(self._file, np.int32))

    def _filled(self, batch: Columns) -> Columns:
        lacks = self.has_amplitudes and len(batch) == 2
        return (*batch, np.ones(len(batch[0]), np.float32)) if lacks else batch

    def shelved(self, position_of: Ints, bounds: Ints, spans: Floats, clock: Clock) -> "Shelf":
        """The events inside `spans`, dealt into buckets by block and time."""
        block_of = np.searchsorted(bounds, position_of, side="right") - 1
        id_of = (position_of - bounds[block_of]).astype(np.uint16)
        first_bucket, cuts = self._buckets(block_of, len(bounds) - 1)
        shelf = Shelf(first_bucket, self._scratch() if self.on_disk else None, self.has_amplitudes)
        for seconds, codes, *amplitudes in self.batches():
            buckets = find_buckets(
                seconds, codes, block_of, first_bucket, cuts, spans, clock.origin, clock.resolution
            )
            sizes = np.zeros(len(cuts) + 1, np.int64)
            count_slots(buckets, sizes)
            dealt = deal_events(seconds, codes, id_of, buckets, np.cumsum(sizes) - sizes)
            sizes_dealt = (each[np.argsort(buckets, kind="stable")] for each in amplitudes)
            shelf.put((*dealt, *sizes_dealt), sizes[:-1])
        self._held.clear()
        return shelf

    def _buckets(self, block_of: Ints, n_blocks: int) -> tuple[Ints, Floats]:
        """Cut each block's time into buckets of about half a batch."""
        seconds, codes = (np.concatenate(parts) for parts in zip(*self._probes, strict=True))
        blocks = block_of[codes]
        order = np.lexsort((seconds, blocks))
        step = max(BATCH // 2 // _STRIDE, 1)
        cuts = [
            np.concatenate([[-np.inf], probes[step::step]])
            for probes in np.split(
                seconds[order], np.searchsorted(blocks[order], np.arange(1, n_blocks))
            )
        ]
        return np.cumsum([0, *map(len, cuts)]), np.concatenate(cuts)

    def _scratch(self) -> IO[bytes]:
        # The file has no name, so even a killed process leaves nothing behind.
        return self.enter_context(tempfile.TemporaryFile(dir=self._folder))


def in_order(columns: Columns, n_ids: int) -> Columns:
    """A block's events by time, then node."""
    seconds, ids, *amplitudes = columns
    if amplitudes:
        return rows_of(columns, np.lexsort((ids, seconds)))
    if (seconds[1:] < seconds[:-1]).any():
        order = np.argsort(seconds)
        seconds, ids = seconds[order], ids[order]
    ids = np.require(ids, requirements="W")  # those that came over a network may be read-only
    order_ties(seconds, ids, n_ids)
    return seconds, ids


class Shelf:
    """The parts of each bucket, as arrays or as places in a file."""

    def __init__(self, first_bucket: Ints, file: IO[bytes] | None, has_amplitudes: bool) -> None:
        #: Each block's buckets, and each bucket's number of events.
        self.buckets = [range(*ends) for ends in pairwise(first_bucket.tolist())]
        self.sizes = np.zeros(first_bucket[-1], np.int64)
        self._parts: list[list] = [[] for _ in self.sizes]
        self._file, self._has_amplitudes = file, has_amplitudes

    def put(self, columns: Columns, sizes: Ints) -> None:
        stops = np.cumsum(sizes)
        self.sizes += sizes
        for bucket in np.flatnonzero(sizes):
            part = rows_of(columns, slice(stops[bucket] - sizes[bucket], stops[bucket]))
            if self._file is None:
                self._parts[bucket].append(part)
            else:
                self._parts[bucket].append(self._file.tell())
                _write(self._file, part)

    def take(self, bucket: int) -> Columns:
        parts, self._parts[bucket] = self._parts[bucket], []
        if self._file is not None:
            for index, place in enumerate(parts):
                self._file.seek(place)
                parts[index] = _read(self._file, np.uint16)
        return joined_columns(parts) or empty_columns(0, np.uint16, self._has_amplitudes)


def _write(file: IO[bytes], columns: Columns) -> None:
    for array in (np.array([len(columns[0]), len(columns) > 2], np.int64), *columns):
        file.write(array.data)


def _read(file: IO[bytes], node_type: type) -> Columns:
    size, has_amplitudes = _fill(file, np.empty(2, np.int64)).tolist()
    return tuple(_fill(file, each) for each in empty_columns(size, node_type, has_amplitudes))


def _fill(file: IO[bytes], array: np.ndarray) -> np.ndarray:
    if file.readinto(array.data) != array.nbytes:  # type: ignore[attr-defined]
        raise OSError("a scratch file was cut short")
    return array
