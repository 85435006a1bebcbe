"""The events of others, read again with other options."""

import os
from typing import Any

from hawkesdask.events.build import build_events
from hawkesdask.events.collection import Events
from hawkesdask.events.recipe import batches_of, findings_like


def derive(
    source: Events,
    out: str | os.PathLike[str] | None,
    overwrite: bool,
    merge_duplicates: bool = False,
    **changes: Any,
) -> Events:
    """Build the events of `source` anew, with these `changes` to what was found of them."""
    found = findings_like(source._record, **changes)
    options = {"merge_duplicates": merge_duplicates, "out": out, "overwrite": overwrite}
    return build_events(batches_of(source._selection), lambda: found, **options)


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
    return derive(events, out, overwrite, merge_duplicates, **changes)
