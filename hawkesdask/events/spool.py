"""Sorting any number of events in bounded memory, through scratch files where need be."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from hawkesdask.events.clock import Clock, TimeSample
from hawkesdask.events.layout import Columns
from hawkesdask.events.packing import Run, empty_columns, joined_columns, rows_of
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

    def sorted_runs(
        self, position_of: Ints, bounds: Ints, spans: Floats, clock: Clock
    ) -> Iterator[Run]:
        """Runs in stored order, without the events outside `spans`."""
        block_of = np.searchsorted(bounds, position_of, side="right") - 1
        id_of = (position_of - bounds[block_of]).astype(np.uint16)
        first_bucket, cuts = self._buckets(block_of, len(bounds) - 1)
        shelf = _Shelf(len(cuts), self._scratch() if self.on_disk else None)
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
        for block in range(len(bounds) - 1):
            for bucket in range(first_bucket[block], first_bucket[block + 1]):
                columns = shelf.take(bucket) or empty_columns(0, np.uint16, self.has_amplitudes)
                seconds, ids = columns[:2]
                if self.has_amplitudes:
                    yield block, rows_of(columns, np.lexsort((ids, seconds)))
                    continue
                if (seconds[1:] < seconds[:-1]).any():
                    order = np.argsort(seconds)
                    seconds, ids = seconds[order], ids[order]
                order_ties(seconds, ids, bounds[block + 1] - bounds[block])
                yield block, (seconds, ids)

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


class _Shelf:
    """The parts of each bucket, as arrays or as places in a file."""

    def __init__(self, n_buckets: int, file: IO[bytes] | None) -> None:
        self._parts: list[list] = [[] for _ in range(n_buckets)]
        self._file = file

    def put(self, columns: Columns, sizes: Ints) -> None:
        stops = np.cumsum(sizes)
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
        return joined_columns(parts)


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
