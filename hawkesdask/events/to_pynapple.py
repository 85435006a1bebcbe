"""Handing events to pynapple."""

from typing import Any

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.feed import read_in_order
from hawkesdask.events.record import Record
from hawkesdask.events.selection import Selection

# pynapple's epochs may not touch. It parts those that do by so many seconds, with a warning.
_PARTING = 1e-6


def as_ts_group(selection: Selection, record: Record) -> Any:
    """See `Events.to_pynapple`."""
    try:
        import pynapple
    except ImportError as error:
        raise InputError("to_pynapple needs pynapple: pip install pynapple") from error
    starts, stops = record.intervals.T.copy()
    touching = np.flatnonzero(stops[:-1] >= starts[1:])
    stops[touching] -= _PARTING
    support = pynapple.IntervalSet(starts, stops)

    metadata = record.nodes.rename_axis(None)
    if not pd.api.types.is_integer_dtype(metadata.index):
        name = "node_label" if "label" in metadata else "label"
        metadata = metadata.rename_axis(name).reset_index()
    seconds, nodes = read_in_order(selection)
    ends = np.cumsum(np.bincount(nodes, minlength=len(metadata)))
    trains = np.split(seconds[np.argsort(nodes, kind="stable")], ends[:-1])
    units = {
        key: pynapple.Ts(train, time_support=support)
        for key, train in zip(metadata.index.tolist(), trains, strict=True)
    }
    columns = metadata.sort_index() if metadata.shape[1] else None
    return pynapple.TsGroup(dict(sorted(units.items())), time_support=support, metadata=columns)
