"""From batches of events in any order to their sorted sequence, in memory or in a store."""

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hawkesdask.engine.address import Address
from hawkesdask.engine.output import Output
from hawkesdask.engine.progress import Step, current_listener
from hawkesdask.engine.runner import runner_for, sign_for_workers
from hawkesdask.errors import InputError
from hawkesdask.events.clock import Clock, find_clock
from hawkesdask.events.intervals import subtract
from hawkesdask.events.layout import Chunking, Chunks, Columns, Layout
from hawkesdask.events.notes import counted, warn
from hawkesdask.events.packing import Packing, Run, pack_in_memory
from hawkesdask.events.record import Record
from hawkesdask.events.sorting_on_workers import oddities, write_on_workers
from hawkesdask.events.spool import Shelf, Spool, in_order
from hawkesdask.events.store import finish_store, open_store, write_chunks
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.streams.grid import FEWEST, is_single_precision
from hawkesdask.numerics.streams.repeats import gaps_on_nodes

#: Without `out`, more events than this go to a temporary store.
IN_MEMORY = 50_000_000

_BEFORE_SPILLING = 2**22
#: Seconds, a little over a day: longer than nearly any recording of whole seconds.
_LONG_SPAN = 100_000
#: Pairs of a span in seconds and a rate in Hz. Nodes that are slower over a longer span are more
#: likely neurons timed in milliseconds, which look a thousand times slower than they are.
_SLOW_AND_LONG = ((5_000, 0.02), (_LONG_SPAN, 0.3))
#: Seconds since 1970 from 1973 to 2286. Such times are seconds, however slow their events.
_UNIX_TIMES = (1e8, 1e10)
#: Intervals that last this many times as long as the events do are probably in another unit.
_FAR_LONGER = 100
#: With so many trials, the time between them is suspect if it is this share of all, and has under
#: this share of the events that are due to it.
_FEWEST_TRIALS = 5
_LONG_PAUSES = 0.1
_FEW_BETWEEN = 0.02
_MOST_TICKS = 2**50
#: Activity comes in runs if this share of the active frames, beyond chance, follow an active one.
#: Runs of two frames give 0.5, calcium transients 0.9, and deconvolved activity about 0.1.
_RUN_SHARE = 0.4
#: Fewer such frames than this could be an accident of a tiny recording.
_FEWEST_IN_RUNS = 30


@dataclass
class Findings:
    """What a source has learnt about itself by the time that its last batch has been read."""

    #: The node table, in the order that the nodes will have.
    nodes: pd.DataFrame
    #: The position of each code in the batches, if the codes are not positions already.
    positions: Ints | None = None
    intervals: Floats | None = None
    #: Stretches to take out of the intervals.
    excluded: Floats | None = None
    #: A period in seconds, 0 for continuous time, a whole Clock, or None to detect it.
    resolution: float | Clock | None = None
    notes: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    #: Whether times are known to be in seconds, rather than assumed to be.
    unit_known: bool = True
    window_assumed: bool = False
    #: Made from other Events, whose notes have been heard and which need no second look.
    derived: bool = False
    #: The times are those of a raster's frames.
    frames: bool = False
    #: Keep only the first frame of each run of activity.
    onsets: bool = False
    #: The events have amplitudes, even if no batch does.
    has_amplitudes: bool = False
    choices: tuple[str, ...] = ()
    name: str = ""


def sort_events(
    batches: Iterable[Columns],
    findings: Callable[[], Findings],
    *,
    merge_duplicates: bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    chunking: Chunking | None = None,
    in_memory: float | None = None,
    client: Any = None,
) -> tuple[Chunks, Layout, Record]:
    """Sort and index batches of events; `findings` is called after the last of them."""
    with ExitStack() as stack:
        output = None if out is None else stack.enter_context(Output(out, overwrite=overwrite))
        folder = None
        if output is not None and output.address.is_local:
            folder = Path(output.address.url).parent
            in_memory = _BEFORE_SPILLING
        elif in_memory is None:
            in_memory = IN_MEMORY if output is None else _BEFORE_SPILLING
        scratch = Address.of(folder or tempfile.gettempdir())
        spool = stack.enter_context(Spool(in_memory, folder))
        for batch in batches:
            _check_batch(*batch)
            with scratch.explained("write scratch files in"):
                spool.add(*batch)

        stack.enter_context(scratch.explained("write scratch files in"))
        spool.flush()
        found = findings()
        spool.has_amplitudes |= found.has_amplitudes
        if spool.has_amplitudes and (merge_duplicates or found.onsets):
            raise InputError(
                f"{'onsets' if found.onsets else 'merge_duplicates'}=True would drop amplitudes. "
                "Leave it out, or make plain events first, by threshold= or Events.unweighted"
            )
        sorter = _Sorter(spool, found, chunking or Chunking(), merge_duplicates)
        packing = Packing(sorter.bounds, sorter.chunk_events, spool.has_amplitudes)
        chunks: Chunks
        if output is None and not spool.on_disk:
            chunks, layout = pack_in_memory(sorter.runs(), packing, spool.size)
            record = sorter.describe()
        else:
            owner = None
            if output is None:
                owner = tempfile.TemporaryDirectory(prefix=".hawkesdask-")
                output = stack.enter_context(Output(Path(owner.name) / "events.zarr"))
            written = sorter.on_workers(output, packing, client) if owner is None else None
            layout, checksums = written or write_chunks(output.staged, sorter.runs(), packing)
            finish_store(output, layout, checksums, sorter.describe())
            stored, layout, record = open_store(output.address)
            chunks = replace(stored, owner=owner)
    if not found.derived:
        warn(record.notes)
    return chunks, layout, record


def _check_batch(seconds: Floats, codes: Ints, amplitudes: Floats | None = None) -> None:
    if len(seconds) != len(codes):
        raise InputError(f"there are {len(seconds):,} times but {len(codes):,} nodes")
    if len(codes) and (np.min(codes) < 0 or not np.isfinite(seconds).all()):
        raise InputError("times must be finite, and node positions must not be negative")
    if amplitudes is not None and (bad := ~are_amplitudes(amplitudes)).any():
        raise InputError(
            f"the event at {seconds[bad][0]:g} s has the amplitude {amplitudes[bad][0]:g}, "
            "which is not a positive number"
        )


def are_amplitudes(values: Floats) -> Flags:
    """Which are positive and finite, in the single precision in which they are kept."""
    limits = np.finfo(np.float32)
    return (values >= limits.tiny) & (values <= limits.max)


class _Sorter:
    """Settles the intervals and the clock, sorts, and counts what the user should hear of."""

    def __init__(self, spool: Spool, found: Findings, chunking: Chunking, merge: bool) -> None:
        self._spool = spool
        self._found = found
        self._merge = merge
        self._sample = spool.sample.times
        self._repeats = self._ties = self._inside = self._continued = 0
        self._intervals = self._window() if found.intervals is None else found.intervals
        if found.excluded is not None:
            self._intervals = subtract(self._intervals, found.excluded)
            if len(self._intervals) == 0:
                raise InputError("all of the observed time is marked as invalid")
        self._clock = self._find_clock()
        self._spans = self._clock.spans(self._intervals)
        if len(self._spans) == 0:
            raise InputError(
                f"the intervals hold no sample of the {self._clock.resolution:g} s clock; "
                "check that both are in seconds"
            )
        if found.onsets and not self._clock.sampled:
            raise InputError(
                "onsets=True needs times on a clock of frames, and these are on none; "
                "pass the time from one frame to the next as resolution="
            )
        n_nodes = len(found.nodes)
        self._positions = np.arange(n_nodes) if found.positions is None else found.positions
        if spool.counts[len(self._positions) :].any():
            raise InputError(f"an event names a node beyond the {n_nodes:,} in the node table")
        counts = np.zeros(n_nodes, np.int64)
        np.add.at(
            counts, self._positions[: len(spool.counts)], spool.counts[: len(self._positions)]
        )
        self.bounds = chunking.block_bounds(counts)
        self.chunk_events = min(chunking.chunk_events, max(spool.size, 1))

    def _window(self) -> Floats:
        first, last = self._spool.sample.first, self._spool.sample.last
        if not first < last:
            what = "all events are at one time" if self._spool.size else "there are no events"
            raise InputError(f"{what}, so the observed time is unknown; pass intervals=")
        return np.array([[first, last]])

    def _find_clock(self) -> Clock:
        start = float(self._intervals[0, 0])
        resolution = self._found.resolution
        if isinstance(resolution, Clock):
            return resolution
        span = float(self._intervals[-1, 1]) - start
        if not span < 1e15:
            raise InputError(
                f"the times span {span:g} s, which no recording does; "
                "check the time column and time_unit="
            )
        if resolution and span / resolution > _MOST_TICKS:
            raise InputError(f"resolution={resolution:g} is too fine; use 0 for continuous time")

        def passes() -> Iterator[Floats]:
            return (batch[0] for batch in self._spool.batches())

        return find_clock(self._sample, passes, start, resolution)

    def on_workers(
        self, output: Output, packing: Packing, client: Any
    ) -> tuple[Layout, Any] | None:
        """Write a large input's chunks there, if they can.

        Where events are merged, a chunk's place is not known beforehand. Sums of amplitudes would
        round by the order of the tasks.
        """
        if not self._spool.on_disk or self._merge or self._found.onsets or packing.has_amplitudes:
            return None
        with closing(runner_for(None, client)) as runner:
            runner.check()
            if (sign := sign_for_workers(runner, output.checkpoints)) is None:
                return None
            try:
                given = sign, output.staged, packing, self._clock
                return write_on_workers(runner, self._shelved(self._spans), given, self._note)
            finally:
                sign.parent.remove()
                output.checkpoints.remove_if_empty()

    def _shelved(self, spans: Floats) -> Shelf:
        return self._spool.shelved(self._positions, self.bounds, spans, self._clock)

    def _note(self, counts: Ints) -> None:
        so_far = self._inside, self._repeats, self._continued, self._ties
        self._inside, self._repeats, self._continued, self._ties = (counts + so_far).tolist()

    def runs(self) -> Iterator[Run]:
        clock = self._clock
        report = current_listener()
        open_block = -1
        onsets = self._found.onsets
        spans = self._spans.copy()
        if onsets:
            # The frame before an interval shows whether a run was already under way.
            spans[:, 0] = np.maximum(spans[:, 0] - 1, np.append(-np.inf, spans[:-1, 1]))
        shelf, sizes = self._shelved(spans), np.diff(self.bounds)
        runs = (
            (block, in_order(shelf.take(bucket), sizes[block]))
            for block, buckets in enumerate(shelf.buckets)
            for bucket in buckets
        )
        for block, (seconds, ids, *amplitudes) in runs:
            if block != open_block:
                open_block = block
                latest = np.full(sizes[block], -np.inf)
            gaps = gaps_on_nodes(seconds, ids, clock.origin, clock.resolution, latest)
            if onsets:
                inside = self._is_observed(seconds)
                seconds = seconds[inside]
                ids = ids[inside]
                gaps = gaps[inside]
            self._note(oddities(seconds, gaps))
            if onsets or self._merge:
                kept = gaps > (1 if onsets else 0)
                seconds = seconds[kept]
                ids = ids[kept]
            yield block, (seconds, ids, *amplitudes)
            if self._spool.on_disk:
                report(Step("convert", self._inside, self._spool.size))

    def _is_observed(self, seconds: Floats) -> Flags:
        edges_passed = np.searchsorted(self._spans.ravel(), self._clock.to_units(seconds), "right")
        return edges_passed % 2 == 1

    def describe(self) -> Record:
        """The record of the events, once the runs have been read to the end."""
        if self._spool.size and not self._inside and not self._found.derived:
            first, last = self._spool.sample.first, self._spool.sample.last
            raise InputError(
                f"no event lies inside the intervals: the events run from {first:g} to {last:g} s, "
                f"the intervals from {self._intervals[0, 0]:g} to {self._intervals[-1, 1]:g} s; "
                "check intervals= and time_unit="
            )
        found = self._found
        own = [] if found.derived else [*self._event_notes(), *self._time_notes()]
        notes = tuple(dict.fromkeys([*found.notes, *own]))
        assumed = found.window_assumed or found.intervals is None
        return Record(
            found.nodes,
            self._intervals,
            self._clock,
            notes,
            assumed,
            found.tables,
            self._spool.has_amplitudes,
            found.choices,
            found.name,
        )

    def _event_notes(self) -> Iterator[str]:
        if outside := self._spool.size - self._inside:
            yield f"Left out {counted(outside, 'event')} outside the observation intervals."
        if self._found.onsets or self._spool.has_amplitudes:
            return
        if self._repeats and not self._merge:
            where = "in the same frame" if self._found.frames else "at the same time"
            yield (
                f"Kept {counted(self._repeats, 'event')} {where} as another on the same node. "
                "To count them once, pass merge_duplicates=True."
            )
        if self._comes_in_runs():
            active = self._inside - self._repeats
            yield (
                f"A node stays active for {active / (active - self._continued):.1f} frames in a "
                "row on average, as during a calcium transient. Each of those frames counts as an "
                "event, which blurs who was first and hides edges. To keep only the first frame "
                "of each run, pass onsets=True (--onsets)."
            )

    def _comes_in_runs(self) -> bool:
        """Whether (c − c₀) / (1 − c₀) is large, for the share c of active frames that follow one.

        By chance c₀ = Σ nᵢ pᵢ / Σ nᵢ, where node i has nᵢ events and fills the share pᵢ of frames.
        """
        if not self._clock.sampled or self._continued < _FEWEST_IN_RUNS:
            return False
        counts = self._spool.counts * (self._inside / self._spool.size)
        filled = np.minimum(counts / np.diff(self._spans).sum(), 1)
        chance = counts @ filled / counts.sum()
        share = self._continued / (self._inside - self._repeats)
        return bool(share - chance > _RUN_SHARE * (1 - chance))

    def _is_too_slow_for_seconds(self) -> bool:
        sample = self._sample
        span = sample[-1] - sample[0]
        if span > _LONG_SPAN and (sample == np.rint(sample)).all():
            return True
        if len(sample) < FEWEST or _UNIX_TIMES[0] < sample[0] < _UNIX_TIMES[1]:
            return False
        rate = self._spool.size / np.count_nonzero(self._spool.counts) / span
        return any(span > long and rate < slow for long, slow in _SLOW_AND_LONG)

    def _trial_notes(self, sample: Floats) -> Iterator[str]:
        """Whether the events fit the trials that came with them."""
        table = self._found.tables.get("trials")
        if (
            table is None
            or "stop" not in table
            or min(len(table), len(sample) / 10) < _FEWEST_TRIALS
        ):
            return
        trials = table[["start", "stop"]].dropna().to_numpy()
        longest, extent = np.diff(trials).max(initial=0), np.ptp(trials) if len(trials) else 0
        if sample[-1] - sample[0] < 2 * longest < extent / 2:
            yield (
                f"The trials span {extent:,.6g} s, but all events lie within "
                f"{sample[-1] - sample[0]:.3g} s. If they count from each trial's start, the "
                "trials are superimposed and the edges mean nothing. Add its start to each time."
            )
        elif len(trials):
            between = subtract(self._intervals, trials)
            share = np.diff(between).sum() / np.diff(self._intervals).sum()
            n_between = np.count_nonzero(np.searchsorted(between.ravel(), sample) % 2)
            if share > _LONG_PAUSES and n_between < _FEW_BETWEEN * share * len(sample):
                yield (
                    f"Hardly any event lies between the trials, in {share:.0%} of the time. If "
                    "that was not recorded, its silence makes false edges: pass intervals='trials'."
                )

    def _time_notes(self) -> Iterator[str]:
        sample = self._sample
        clock = self._clock
        if len(sample) == 0:
            return
        span = sample[-1] - sample[0]
        if not self._found.unit_known and self._is_too_slow_for_seconds():
            length = f"{span / 86400:,.1f} days" if span > 86400 else f"{span / 3600:.1f} hours"
            yield (
                f"The times have no stated unit. As seconds they span {length}, and every delay "
                "is sought on that scale. Are they samples or milliseconds? Then pass "
                "sample_rate= or time_unit='ms'. If they are seconds, pass time_unit='s'."
            )
        window = self._intervals[-1, 1] - self._intervals[0, 0]
        if len(sample) >= FEWEST and window > _FAR_LONGER * span:
            yield (
                f"The intervals span {window:,.6g} s, but the events only {span:,.6g} s. Counting "
                "all that silence as observed makes false edges. Give intervals= in seconds, or "
                "state their unit in the header of their table, as in 'start (ms)'."
            )
        yield from self._trial_notes(sample)
        if self._found.resolution is not None or len(sample) < FEWEST:
            return
        step = float(np.spacing(np.float32(min(np.abs(sample).max(), 1e38))))
        is_blurred = step > max(0.99 * clock.resolution, 1e-4) and (sample % 1).any()
        if is_single_precision(sample) and is_blurred:
            yield (
                f"The times were stored as float32, which blurs the latest by {step * 1e3:.2g} ms "
                "and hides edges that are faster than that. Export them as float64 or in samples, "
                "or pass a resolution= at least that coarse."
            )
        elif not clock.sampled and self._ties - self._repeats > 0.01 * self._inside:
            yield (
                f"{counted(self._ties, 'event')} have exactly the time of another, as on a sampled "
                "clock, but no single clock fits the times, so they count as continuous. That can "
                "make unconnected nodes look inhibitory. If the times were sampled, pass the time "
                "between samples as resolution=. If not, pass resolution=0."
            )
