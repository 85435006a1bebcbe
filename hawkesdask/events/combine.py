"""Joining Events along time or along nodes."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import reduce
from itertools import pairwise

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.build import build_events
from hawkesdask.events.clock import Clock
from hawkesdask.events.collection import Events
from hawkesdask.events.intervals import intersect
from hawkesdask.events.layout import Columns
from hawkesdask.events.nodes import some
from hawkesdask.events.notes import warn
from hawkesdask.events.recipe import Recipe, findings_like, relabelled
from hawkesdask.events.record import Record
from hawkesdask.events.selection import Selection
from hawkesdask.numerics.arrays import Floats, Ints

#: Seconds left between parts that are laid end to end.
GAP = 1.0


def concat(
    parts: Iterable[Events],
    *,
    dim: str = "time",
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Events:
    """Join trials or sessions of the same nodes, or nodes that were recorded together.

    Without `out`, nothing is read until the joined events are, unless the parts' clocks differ
    and a common one must be looked for.

    Parameters
    ----------
    parts : iterable of Events
        Nodes are matched by label.
    dim : {"time", "node"}
        With ``"time"``, parts keep their times unless they overlap, as trials that each start at
        zero do. Then they are laid end to end, a second apart. No history crosses from one part
        to the next. With ``"node"``, labels must differ, and the time common to all is kept.
    out : path or URL, optional
        A store to write, in bounded memory.
    overwrite : bool
        Replace an existing store at `out`.

    Returns
    -------
    Events

    Examples
    --------
    >>> import hawkesdask as hd
    >>> trial = hd.from_trains({"a": [0.5], "b": [1.5]}, intervals=[(0, 2)])
    >>> hd.concat([trial, trial]).intervals.tolist()
    [[0.0, 2.0], [3.0, 5.0]]
    """
    parts = list(parts) if isinstance(parts, Iterable) else []
    if not parts or not all(isinstance(part, Events) for part in parts):
        raise InputError("concat takes a list of one or more Events")
    if dim not in ("time", "node"):
        raise InputError(f"dim must be 'time' or 'node'; got {dim!r}")
    tables = [part._record.nodes for part in parts]
    if len({table.index.dtype.kind == "i" for table in tables}) > 1:
        tables = [table.set_axis(table.index.astype(str)) for table in tables]
    nodes = pd.concat(tables)
    notes = []
    shifts: Floats = np.zeros(len(parts))
    counts_add_up = all(part._counts is not None for part in parts)
    keep_times = False
    resolutions = {part.resolution for part in parts}
    resolution = resolutions.pop() if len(resolutions) == 1 else None

    if dim == "node":
        if nodes.index.has_duplicates:
            twice = some(nodes.index[nodes.index.duplicated()].unique())
            raise InputError(
                f"several parts have the nodes {twice}; dim='node' needs them distinct"
            )
        intervals = reduce(intersect, (part.intervals for part in parts))
        if len(intervals) == 0:
            raise InputError("the parts have no time in common; use dim='time' to join trials")
        if any(not np.array_equal(part.intervals, intervals) for part in parts):
            counts_add_up = False
            notes.append("The parts cover different times. Only the time common to all is kept.")
    else:
        nodes = nodes.groupby(level=0, sort=False).first()
        partly = reduce(pd.Index.union, (nodes.index.difference(t.index) for t in tables))
        if len(partly):
            notes.append(f"The nodes {some(partly)} count as silent in the parts that lack them.")
        intervals = np.concatenate([part.intervals for part in parts])
        intervals = intervals[np.argsort(intervals[:, 0])]
        if (intervals[1:, 0] < intervals[:-1, 1]).any():
            shifts = _end_to_end(parts, resolution)
            intervals = np.concatenate(
                [p.intervals + s for p, s in zip(parts, shifts, strict=True)]
            )
        else:
            keep_times = True
            counts_add_up &= bool((intervals[1:, 0] > intervals[:-1, 1]).all())
    labels = [nodes.index.get_indexer(table.index) for table in tables]

    def batches(wanted: Ints) -> Iterator[Columns]:
        selections = [part._selection for part in parts]
        if keep_times and all(each.chunks is selections[0].chunks for each in selections):
            selections = _without_shared_ends(selections)
        for selection, own, shift in zip(selections, labels, shifts, strict=True):
            for seconds, *rest in relabelled(selection, own, wanted):
                yield seconds + shift, *rest

    has_amplitudes = {part.has_amplitudes for part in parts}
    if len(has_amplitudes) > 1:
        notes.append("Only some parts have amplitudes. The others' events get the amplitude 1.")
    warn(notes)
    clock = None if resolution is None else _common_clock(parts, shifts)
    record = Record(
        nodes,
        intervals,
        clock or parts[0]._record.clock,
        tuple(dict.fromkeys([*(note for part in parts for note in part.notes), *notes])),
        any(part.window_assumed for part in parts),
        has_amplitudes=any(has_amplitudes),
    )
    if clock is None:
        found = findings_like(record, resolution=resolution if dim == "time" else None)
        everyone = np.arange(len(nodes))
        return build_events(batches(everyone), lambda: found, out=out, overwrite=overwrite)
    counts = None
    if counts_add_up:
        own_counts = np.concatenate([part._count() for part in parts])
        counts = np.bincount(np.concatenate(labels), own_counts).astype(np.int64)
    return Events._of_recipe(Recipe(record, batches, counts), out, overwrite)


def _without_shared_ends(selections: list[Selection]) -> list[Selection]:
    """Leave an event on the boundary between two slices of one recording to the later slice."""
    starts = np.sort(np.concatenate([*(each.spans[:, 0] for each in selections), [np.inf]]))
    trimmed = []
    for selection in selections:
        first, stop = selection.spans.T
        stop = np.minimum(stop, starts[np.searchsorted(starts, first, side="right")])
        trimmed.append(replace(selection, spans=np.column_stack([first, stop])))
    return trimmed


def _common_clock(parts: list[Events], shifts: Floats) -> Clock | None:
    """The one clock of shifted parts of equal resolution, or None if they are out of phase."""
    clocks = [part._record.clock for part in parts]
    origins = np.array([clock.origin for clock in clocks]) + shifts
    earliest = replace(clocks[0], origin=float(origins.min()))
    if not earliest.sampled:
        return earliest
    ticks = (origins - earliest.origin) / earliest.unit
    offset = float(np.abs(ticks - np.rint(ticks)).max())
    tolerance = max(clock.tolerance for clock in clocks)
    return (
        replace(earliest, tolerance=min(tolerance + offset, 0.5))
        if offset <= 2 * tolerance
        else None
    )


def _end_to_end(parts: list[Events], resolution: float | None) -> Floats:
    """The shift of each part, which keeps them all on the first one's ticks."""
    shifts = [0.0]
    for earlier, later in pairwise(parts):
        shift = shifts[-1] + earlier.intervals[-1, 1] + GAP - later.intervals[0, 0]
        if resolution:
            phase = parts[0]._record.clock.origin - later._record.clock.origin
            shift = phase + np.ceil((shift - phase) / resolution - 1e-6) * resolution
        shifts.append(shift)
    return np.array(shifts)
