"""Reading chosen nodes and times from a sequence of events, one chunk at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hawkesdask.events.clock import Clock
from hawkesdask.events.layout import Chunks, Columns, Layout
from hawkesdask.events.packing import NodeTally, empty_columns, rows_of
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.streams.select_events import pick_events


@dataclass(frozen=True, eq=False)
class Selection:
    """The events of the `stored` node positions (sorted) within half-open `spans` of clock time."""

    chunks: Chunks
    layout: Layout
    clock: Clock
    stored: Ints
    spans: Floats

    @property
    def has_amplitudes(self) -> bool:
        return self.layout.amplitude_sums is not None

    def narrow(
        self, nodes: Ints | slice = slice(None), start: float = -np.inf, stop: float = np.inf
    ) -> "Selection":
        """Some of the selected nodes, from `start` up to `stop`."""
        spans = np.clip(_overlapping(self.spans, start, stop), start, stop)
        spans = spans[spans[:, 1] > spans[:, 0]]
        return Selection(self.chunks, self.layout, self.clock, self.stored[nodes], spans)

    def block_bounds(self) -> Ints:
        """The selected nodes at which a new stored block begins, and the number of them all."""
        return np.unique(np.searchsorted(self.stored, self.layout.block_bounds))

    def segments(self) -> Ints:
        """The segments that may hold selected events."""
        layout = self.layout
        wanted = np.diff(np.searchsorted(self.stored, layout.block_bounds)) > 0
        segments = np.flatnonzero(wanted[layout.segment_blocks])
        first = self.clock.to_units(layout.segment_times[segments, 0])
        last = self.clock.to_units(layout.segment_times[segments, -1])
        ended = np.searchsorted(self.spans[:, 1], first, side="right")
        return segments[ended < np.searchsorted(self.spans[:, 0], last, side="right")]

    def scan(
        self, segments: Ints | None = None, into: Columns | None = None
    ) -> Iterator[tuple[int, Columns]]:
        """Each segment's block, and its events with int32 indices into `stored`.

        The arrays are reused from one segment to the next, unless they are successive parts of
        `into`, which needs room for one event more than is selected.
        """
        layout = self.layout
        clock = self.clock
        segments = self.segments() if segments is None else segments
        if len(segments) == 0:
            return
        starts, stops = layout.segment_bounds[segments], layout.segment_bounds[segments + 1]
        kept = into or empty_columns((stops - starts).max(), np.int32, self.has_amplitudes)
        chunk_of, places = np.divmod(starts, layout.chunk_events)
        chunks = self.chunks.read(np.unique(chunk_of).tolist())
        ends = clock.to_units(layout.segment_times[segments][:, [0, -1]])
        low = np.searchsorted(self.spans[:, 1], ends[:, 0], side="right")
        high = np.searchsorted(self.spans[:, 0], ends[:, 1], side="right")
        blocks = layout.segment_blocks[segments]
        rows = np.column_stack([blocks, chunk_of, places, places + stops - starts, low, high])
        open_block = open_chunk = -1
        for block, chunk, first, last, first_span, last_span in rows.tolist():
            if block != open_block:
                open_block = block
                slot_of = self._slots(block)
            if chunk != open_chunk:
                open_chunk = chunk
                columns = next(chunks)
            seconds, ids, *amplitudes = rows_of(columns, slice(first, last))
            wanted = slot_of, self.spans[first_span:last_span], clock.origin, clock.resolution
            for values, room in zip((seconds, *amplitudes), kept[::2], strict=True):
                size = pick_events(seconds, ids, values, *wanted, room, kept[1])
            yield block, rows_of(kept, slice(size))
            if into is not None:
                kept = rows_of(kept, slice(size, None))

    def tally(self) -> NodeTally:
        """Of each selected node."""
        if self._is_all_of_the_time():
            return NodeTally.stored(self.layout).of(self.stored)
        tally = NodeTally.empty(len(self.stored), self.has_amplitudes)
        for _, columns in self.scan():
            tally.add(*columns)
        return tally

    def _is_all_of_the_time(self) -> bool:
        ends = self.clock.to_units(self.layout.segment_times[:, [0, -1]])
        return len(self.spans) == 1 and bool(
            ((self.spans[0, 0] <= ends) & (ends < self.spans[0, 1])).all()
        )

    def _slots(self, block: int) -> Ints:
        """For each id in a block, its index into `stored`, or -1."""
        first, last = self.layout.block_bounds[block : block + 2]
        low, high = np.searchsorted(self.stored, [first, last])
        slot_of = np.full(last - first + 1, -1, np.int32)
        slot_of[self.stored[low:high] - first] = np.arange(low, high)
        return slot_of


def _overlapping(spans: Floats, start: float, stop: float) -> Floats:
    low = np.searchsorted(spans[:, 1], start, side="right")
    return spans[low : np.searchsorted(spans[:, 0], stop, side="left")]
