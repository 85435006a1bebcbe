"""What every reader reports to: labels, node columns, intervals, bad rows and notes."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.build import build_events
from hawkesdask.events.collection import Events
from hawkesdask.events.intervals import as_intervals, intersect
from hawkesdask.events.layout import Columns
from hawkesdask.events.nodes import as_integers, as_labels, join_columns, keyed_by_label, some
from hawkesdask.events.notes import counted
from hawkesdask.events.packing import rows_of
from hawkesdask.events.sorting import Findings, are_amplitudes
from hawkesdask.events.spool import BATCH
from hawkesdask.events.units import SAMPLES, UNITS, are_plain_numbers, as_seconds, unit_named
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.readers.common.doubts import TimeDoubts
from hawkesdask.readers.common.labels import LabelCodes
from hawkesdask.readers.common.options import ReadOptions
from hawkesdask.readers.common.scopes import scoped, unscoped, with_wells

Batches = Iterator[Columns]


@dataclass
class Intake:
    """The state of one reading, shared by all the files that it covers."""

    options: ReadOptions
    labels: LabelCodes = field(default_factory=LabelCodes)
    notes: list[str] = field(default_factory=list)
    #: Put before each label, to keep apart the nodes of recordings that number them alike.
    prefix: str = ""
    #: What tells the present source from the others, if there are several.
    source_name: str = ""
    #: The present source, if it is a file or a folder.
    path: Path | None = None
    #: The source is a table that goes with the events, to which few of the options apply.
    side_table: bool = False
    #: Whether the user has a way to skip bad rows.
    can_skip: bool = True
    #: Values that were left out at the ends of trains.
    padding: int = 0
    #: Labels were read as text, so they become integers if they all spell one.
    textual: bool = False
    #: Keep the nodes in the order in which they came, rather than sorted by label.
    keep_order: bool = False
    #: The user says that the source is a raster.
    raster: bool = False
    #: A raster has been read.
    frames: bool = False
    #: Trials that were stacked have been read.
    used_axes: bool = False
    #: Stretches that the source marks as invalid.
    excluded: list[Floats] = field(default_factory=list)
    #: Tables of trials, by name.
    trials: dict[str, pd.DataFrame] = field(default_factory=dict)
    #: Matrices beside a raster that may hold its cells' positions, by name.
    positions: dict[str, Any] = field(default_factory=dict)
    #: What was chosen for traces, in words.
    choices: list[str] = field(default_factory=list)
    #: What to call the recording.
    name: str = ""
    _doubts: TimeDoubts = field(default_factory=TimeDoubts)
    _tables: list[tuple[Ints, pd.DataFrame]] = field(default_factory=list)
    _observed: Floats | None = None
    _rates: set[float | None] = field(default_factory=set)
    _unit_known: bool = True
    _has_amplitudes: bool = False
    _skipped: int = 0
    _first_skipped: str = ""

    def keep_apart(self) -> None:
        """Say that the present source numbers its own nodes, so that no other has any of them."""
        self.prefix = f"{self.source_name}/" if self.source_name else ""

    def number_rows(self) -> None:
        """Say that the nodes to come are known only by their place in a raster.

        Every raster starts at its own frame 0, so row k of two of them is never one node.
        """
        if not self.prefix:
            self.keep_apart()

    def encode(self, values: Any, scopes: Mapping[str, Any] | None = None) -> Ints:
        """The code of each label, or -1 where it is missing. `scopes` hold a value for each."""
        if scopes:
            self.textual |= pd.api.types.infer_dtype(values) in ("integer", "floating")
            values = scoped(values, scopes)
        return self.labels.encode(values, self.prefix)

    def declare(self, labels: Any, columns: pd.DataFrame | None = None) -> Ints:
        """Codes for distinct labels, which are nodes even without events, and their columns."""
        if isinstance(labels, range) and self.source_name and not self.prefix:
            self.notes.append(
                "The files name no nodes, so the k-th of each was taken to be the same one. If "
                "they are different nodes, read each file alone and label them."
            )
        labels = as_labels(labels)
        if labels.has_duplicates:
            raise InputError(f"the label {some(labels[labels.duplicated()][:1])} occurs twice")
        codes = self.labels.declare(labels, self.prefix)
        if columns is not None and len(labels):
            self.describe(codes, columns)
        return codes

    def describe(self, codes: Ints, columns: pd.DataFrame) -> None:
        """Give some nodes their columns, in place of any that they had."""
        self._tables.append((codes, columns))

    def observe(self, intervals: Floats, chosen_by_user: bool = False) -> None:
        """State when some nodes were observed. Only the time common to all nodes is kept."""
        if self._observed is None:
            self._observed = intervals
        elif chosen_by_user:
            self._observed = intersect(self._observed, intervals)
            if len(self._observed) == 0:
                raise InputError("nothing was observed during the chosen intervals")
        elif self.options.intervals is None and not np.array_equal(intervals, self._observed):
            self._observed = intersect(self._observed, intervals)
            if len(self._observed) == 0:
                raise InputError(
                    "there is no time at which all the nodes were observed; pass intervals=, "
                    "and then select the nodes that were observed during them"
                )
            self.notes.append(
                "The nodes were observed at different times. Only the time common to them all is "
                "kept. To choose otherwise, pass intervals=."
            )

    def seconds(self, values: Any, unit: str | None = None, rate: float | None = None) -> Floats:
        """Times in seconds. `unit` and `rate` are what the source says; options override them."""
        options = self.options
        times = _as_times(values)
        if np.asarray(values).dtype.kind in "MmUSO" and not are_plain_numbers(values):
            self._rates.add(options.sample_rate)
            return times
        if hasattr(values, "rescale"):
            unit = "s"
        elif options.time_unit is not None:
            unit = unit_named(options.time_unit)
        if options.sample_rate is not None and rate not in (None, options.sample_rate):
            self.notes.append(
                f"Used sample_rate={options.sample_rate:g}, though the source says {rate:g} Hz."
            )
        rate = options.sample_rate or rate
        self._rates.add(rate)
        if unit != "s":
            self._doubts.watch_counts(times)
        if unit is None and rate is not None:
            if (np.abs(times - np.rint(times)) > 0).any():
                raise InputError(
                    "sample_rate= makes the times sample numbers, but they are not whole. "
                    "Leave it out, or pass time_unit='s' or time_unit='samples' with it"
                )
            unit = SAMPLES
        if unit == SAMPLES:
            if rate is None:
                raise InputError(
                    "the times are in samples and the rate is not stated; "
                    "pass it in Hz as sample_rate= (--sample-rate)"
                )
            return times / rate
        if unit is None:
            self._unit_known = False
        elif unit not in UNITS:
            raise InputError(f"the times are in {unit!r}, which is no known unit; pass time_unit=")
        seconds, parts = UNITS[unit or "s"]
        return times if seconds == parts else times * seconds / parts

    def checked(
        self, seconds: Floats, codes: Ints, place: Callable[[int], str], *amplitudes: Floats
    ) -> Columns:
        """The events that have a finite time and a node. `place` names one that does not."""
        bad = unplaced = ~np.isfinite(seconds) | (codes < 0)
        if amplitudes:
            bad = bad | ~are_amplitudes(amplitudes[0])
        if not bad.any():
            return seconds, codes, *amplitudes

        def problem(index: int) -> str:
            if not unplaced[index]:
                size = amplitudes[0][index]
                return f"{place(index)} has the amplitude {size}, which is not a positive number"
            if np.isfinite(seconds[index]):
                return f"{place(index)} has no node label"
            return f"{place(index)} has the time {seconds[index]}"

        self.reject(bad, problem)
        return rows_of((seconds, codes, *amplitudes), ~bad)

    def reject(self, bad: Flags | list[bool], problem: Callable[[int], str]) -> None:
        """Raise InputError about the first bad row, or count them if they are to be skipped."""
        if not np.any(bad):
            return
        first = problem(int(np.argmax(bad)))
        if not self.options.skip_invalid:
            way = ", or pass skip_invalid=True to skip such rows" if self.can_skip else ""
            raise InputError(f"{first}. Correct it{way}")
        self._skipped += int(np.count_nonzero(bad))
        self._first_skipped = self._first_skipped or first

    def leave_out(self, number: int, noun: str, why: str) -> None:
        """Tell of nodes or events that the source itself rejects."""
        if number:
            self.notes.append(
                f"Left out {counted(number, noun)} {why}. To keep them, pass keep_noise=True."
            )

    def train(self, label: Any, code: int, times: Any, unit: str | None = None) -> Batches:
        """The batches of one node's times."""
        if np.ndim(times) != 1:
            raise InputError(f"the times of node {label!r} must be a flat list or array")
        for start in range(0, len(times), BATCH):
            seconds = self.seconds(times[start : start + BATCH], unit)
            yield self.checked(
                seconds,
                np.full(len(seconds), code),
                lambda index, start=start: f"event {start + index} of node {label!r}",  # type: ignore[misc]
            )

    def build(
        self,
        batches: Iterable[Columns],
        out: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        in_memory: float | None = None,
    ) -> Events:
        """Read the batches into Events."""
        stated = self.options.intervals
        stated = (
            None
            if stated is None or isinstance(stated, str)
            else as_intervals(stated, self.options.sample_rate)
        )
        return build_events(
            self._watched(batches),
            lambda: self._findings(stated),
            merge_duplicates=self.options.merge_duplicates,
            out=out,
            overwrite=overwrite,
            in_memory=in_memory,
            client=self.options.client,
        )

    def _watched(self, batches: Iterable[Columns]) -> Batches:
        for batch in batches:
            if not self.frames:
                self._doubts.watch(*batch[:2])
            self._has_amplitudes |= len(batch) > 2
            yield batch

    def omissions(self) -> Iterator[str]:
        """Notes on what was left out."""
        if self._skipped:
            skipped = counted(self._skipped, "invalid row")
            yield f"Skipped {skipped}; the first: {self._first_skipped}."
        if self.padding:
            yield (
                f"Left out {counted(self.padding, 'value')} at the ends of the trains, as padding "
                "of the shorter ones with zeros or a negative number."
            )

    def _node_table(self) -> tuple[pd.DataFrame, pd.Index]:
        """The nodes with all their columns, and the label of each code."""
        labels, scopes = unscoped(self.labels.labels, self.notes)
        distinct = labels.unique()
        if self.textual:
            places = distinct.get_indexer(labels)
            distinct = as_integers(distinct)
            labels = distinct[places]
        self.notes += _label_notes(distinct, self.textual)
        nodes = pd.DataFrame(index=distinct)
        if self._tables:
            known = pd.concat([columns.set_axis(labels[codes]) for codes, columns in self._tables])
            nodes = keyed_by_label(known[~known.index.duplicated(keep="last")]).reindex(distinct)
        if len(scopes.columns):
            nodes = nodes.assign(**scopes.groupby(labels.to_numpy()).first())
        if self.options.node_table is not None:
            table = keyed_by_label(self.options.node_table, like=distinct)
            nodes = nodes.reindex(distinct.append(table.index.difference(distinct, sort=False)))
            nodes = join_columns(nodes, table, self.notes)
        if len(nodes) == 0:
            raise InputError("there are no events and no nodes")
        nodes = with_wells(nodes, self.notes)
        return nodes if self.keep_order else nodes.sort_index(), labels

    def _findings(self, stated: Floats | None) -> Findings:
        if self.options.amplitude is not None and not self._has_amplitudes:
            raise InputError("amplitude= needs a table or arrays with one entry for each event")
        if self.options.axes is not None and not self.used_axes:
            raise InputError("axes= needs a stack of rasters, or cells of nodes by trials")
        self.notes += self.omissions()
        nodes, labels = self._node_table()
        self.notes += self._doubts.notes(len(nodes))
        resolution = self.options.resolution
        if resolution is None and len(self._rates) == 1 and (rate := self._rates.pop()):
            resolution = 1 / rate
        return Findings(
            nodes.rename_axis("node"),
            positions=nodes.index.get_indexer(labels),
            intervals=self._observed if stated is None else stated,
            excluded=np.concatenate(self.excluded) if self.excluded else None,
            resolution=resolution,
            notes=self.notes,
            tables=self.trials,
            unit_known=self._unit_known,
            frames=self.frames,
            onsets=self.options.onsets,
            choices=tuple(dict.fromkeys(self.choices)),
            has_amplitudes=bool(self.choices),
            name=self.name,
        )


def _as_times(values: Any) -> Floats:
    try:
        return as_seconds(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"times must be numbers, dates or durations ({error})") from error


def _label_notes(labels: pd.Index, textual: bool) -> Iterator[str]:
    if labels.dtype.kind == "i":
        return
    words = labels[~labels.str.fullmatch(r"[-+.,0-9eE]+")]
    if textual and 0 < len(words) <= len(labels) / 4:
        yield (
            f"Most labels are numbers, but not {some(words)}, so all are kept as text. "
            "Check that these are nodes."
        )
    # Single letters, as in a and A, are told apart on purpose.
    longer = labels[labels.str.len() > 1]
    plain = longer.str.normalize("NFKC").str.lower().str.replace(r"\s", "", regex=True)
    if plain.has_duplicates:
        yield (
            f"The labels {some(longer[plain == plain[plain.duplicated()][0]])} differ only in "
            "spaces or letter case, and count as different nodes. If they are one, respell them."
        )
