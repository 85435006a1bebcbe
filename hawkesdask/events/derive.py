"""New Events made by moving or relabelling the events of others."""

import os
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from hawkesdask.events.build import Findings, build_events
from hawkesdask.events.collection import Events
from hawkesdask.events.selection import Selection
from hawkesdask.numerics.arrays import Floats, Ints


def batches_of(selection: Selection) -> Iterator[tuple[Floats, Ints]]:
    """The seconds and positions of the selected events. Each batch is valid until the next."""
    return ((seconds, positions) for _, seconds, positions in selection.scan() if len(seconds))


def derive(
    source: Events,
    batches: Iterable[tuple[Floats, Ints]],
    out: str | os.PathLike[str] | None,
    overwrite: bool,
    nodes: pd.DataFrame | None = None,
    merge_duplicates: bool = False,
    **changes: Any,
) -> Events:
    """Build Events that have the nodes, intervals and clock of `source` unless told otherwise."""
    record = source._record
    same: dict[str, Any] = {
        "intervals": record.intervals,
        "resolution": record.clock,
        "notes": list(record.notes),
        "window_assumed": record.window_assumed,
    }
    found = Findings(record.nodes if nodes is None else nodes, derived=True, **same | changes)
    return build_events(
        batches, lambda: found, merge_duplicates=merge_duplicates, out=out, overwrite=overwrite
    )


def rebuild(
    events: Events,
    resolution: float | None,
    merge_duplicates: bool,
    out: str | os.PathLike[str] | None,
    overwrite: bool,
) -> Events:
    """The same events on another clock, or with equal times on a node merged."""
    changes: dict[str, Any] = {} if resolution is None else {"resolution": resolution}
    if merge_duplicates:
        changes["notes"] = [note for note in events.notes if "merge_duplicates" not in note]
    batches = batches_of(events._selection)
    return derive(events, batches, out, overwrite, None, merge_duplicates, **changes)
