"""Events from arrays, trains and tables in memory."""

from typing import Any

import numpy as np
import pandas as pd

from hawkesdask.events.build import events_from_batches
from hawkesdask.events.collection import Events
from hawkesdask.events.intervals import as_seconds
from hawkesdask.readers.labels import LabelCodes


def from_arrays(
    times: Any, nodes: Any, *, intervals: Any = None, resolution: float | None = None
) -> Events:
    """Events from two flat arrays."""
    labels = LabelCodes()
    codes = labels.encode(nodes if hasattr(nodes, "dtype") else np.asarray(nodes))
    ordered = labels.labels.sort_values()
    batch = as_seconds(times), ordered.get_indexer(labels.labels)[codes]
    return events_from_batches(
        [batch], pd.DataFrame(index=ordered), intervals, resolution=resolution
    )


def from_trains(trains: Any, *, intervals: Any = None, resolution: float | None = None) -> Events:
    """Events from a list or dict of per-node times."""
    trains = trains if isinstance(trains, dict) else dict(enumerate(trains))
    batches = ((as_seconds(t), np.full(len(t), i)) for i, t in enumerate(trains.values()))
    return events_from_batches(
        batches, pd.DataFrame(index=list(trains)), intervals, resolution=resolution
    )


def from_dataframe(
    df: Any, *, time: str = "time", node: str = "node", intervals: Any = None, **options: Any
) -> Events:
    """Events from a table."""
    return from_arrays(df[time], df[node], intervals=intervals, **options)
