"""Events from batches in any order."""

import os
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from hawkesdask.events.clock import check_resolution
from hawkesdask.events.collection import Events
from hawkesdask.events.intervals import as_intervals
from hawkesdask.events.layout import Columns
from hawkesdask.events.nodes import as_node_table
from hawkesdask.events.sorting import Findings, sort_events


def events_from_batches(
    batches: Iterable[Columns],
    nodes: pd.DataFrame,
    intervals: Any,
    *,
    resolution: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Events:
    """Events from batches of (seconds, positions in `nodes`), which may come in any order.

    `intervals` may be None, for the first event to the last. Memory stays bounded if `out` names a
    store to write.
    """
    check_resolution(resolution)
    stated = None if intervals is None else as_intervals(intervals)
    findings = Findings(as_node_table(nodes), intervals=stated, resolution=resolution)
    return build_events(batches, lambda: findings, out=out, overwrite=overwrite)


def build_events(
    batches: Iterable[Columns], findings: Callable[[], Findings], **options: Any
) -> Events:
    """The Events of `sort_events`, which takes the same arguments."""
    return Events(*sort_events(batches, findings, **options))
