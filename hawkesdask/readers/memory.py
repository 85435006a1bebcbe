"""Events from arrays, trains and tables in memory."""

import os
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from hawkesdask.errors import InputError
from hawkesdask.events.collection import Events
from hawkesdask.events.combine import concat
from hawkesdask.events.spool import BATCH
from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.common.options import ReadOptions
from hawkesdask.readers.common.padding import may_be_padded, unpadded
from hawkesdask.readers.objects import (
    loose_array,
    object_events,
    observe_train,
    segments_of,
    times_of,
)
from hawkesdask.readers.tables.table import RowBatch, SourceTable, table_events


def from_arrays(
    times: Any,
    nodes: Any,
    *,
    amplitude: Any = None,
    intervals: Any = None,
    time_unit: str | None = None,
    sample_rate: float | None = None,
    resolution: float | None = None,
    node_table: pd.DataFrame | None = None,
    merge_duplicates: bool = False,
    onsets: bool = False,
    skip_invalid: bool = False,
) -> Events:
    """Make Events from two flat arrays, in any order.

    Parameters
    ----------
    times : array of numbers, dates or durations
        Numbers are seconds, unless `time_unit` or `sample_rate` says otherwise.
    nodes : array of integers or text
        The label of each event's node. Every category of a pandas Categorical is a node.
    amplitude : array of positive numbers, optional
        Each event weighs as much as so many plain ones.
    intervals, time_unit, sample_rate, resolution, node_table, merge_duplicates, skip_invalid
        As for `read`.
    onsets : bool
        Keep only the first frame of each run of activity, as for `read`.

    Returns
    -------
    Events
        With the nodes sorted by label.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> events = hd.from_arrays([0.5, 1.2, 3.1], [300, 7, 300], intervals=[(0, 600)])
    >>> events.n_nodes, events.n_events, events.duration
    (2, 3, 600.0)
    """
    intake = Intake(ReadOptions.among(locals()))
    times = times if hasattr(times, "dtype") else loose_array(times)
    if not isinstance(nodes, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        nodes = np.asarray(nodes, dtype=None if hasattr(nodes, "dtype") else object)
    if times.ndim != 1 or nodes.shape != times.shape:
        raise InputError(
            f"times and nodes must be flat arrays of one length; their shapes are {times.shape} "
            f"and {nodes.shape}. For one array to a node, use from_trains"
        )
    sizes = [] if amplitude is None else [np.asarray(amplitude)]
    if sizes and (sizes[0].shape != times.shape or sizes[0].dtype.kind not in "iuf"):
        raise InputError(f"amplitude must hold one number for each of the {len(times):,} events")
    batch = intake.checked(intake.seconds(times), intake.encode(nodes), "event {}".format, *sizes)
    return intake.build([batch], in_memory=np.inf)


def from_trains(
    trains: Any,
    *,
    intervals: Any = None,
    time_unit: str | None = None,
    sample_rate: float | None = None,
    resolution: float | None = None,
    node_table: pd.DataFrame | None = None,
    merge_duplicates: bool = False,
    onsets: bool = False,
    skip_invalid: bool = False,
) -> Events:
    """Make Events from one array of times for each node.

    Parameters
    ----------
    trains : list, dict, or a pynapple, Neo or SpikeInterface object
        A list's nodes are labelled from 0 and a dict's by its keys. An object brings its units,
        observed time and node columns. Several segments are joined as by `concat`.
    intervals, time_unit, sample_rate, resolution, node_table, merge_duplicates, skip_invalid
        As for `read`.
    onsets : bool
        Keep only the first frame of each run of activity, as for `read`.

    Returns
    -------
    Events
        With the nodes in the order given.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> events = hd.from_trains({"a": [0.5, 3.1], "silent": []}, intervals=[(0, 4)])
    >>> events.nodes["count"].to_dict()
    {'a': 2, 'silent': 0}
    """
    options = ReadOptions.among(locals())
    parts = []
    for segment in segments_of(trains):
        intake = Intake(options, keep_order=True)
        batches = object_events(segment, intake) or _train_batches(segment, intake)
        parts.append(intake.build(batches, in_memory=np.inf))
    return parts[0] if len(parts) == 1 else concat(parts)


def _train_batches(trains: Any, intake: Intake) -> Batches:
    if isinstance(trains, str | os.PathLike | pd.DataFrame) or not isinstance(trains, Iterable):
        raise InputError(
            f"from_trains takes a list or dict of arrays, not {type(trains).__name__}; "
            "use read for a file and from_dataframe for a table"
        )
    items = list(trains.items() if isinstance(trains, Mapping | pd.Series) else enumerate(trains))
    codes = intake.declare([label for label, _ in items])
    padded = may_be_padded(train for _, train in items if getattr(train, "ndim", 1))
    for code, (label, train) in zip(codes, items, strict=True):
        observe_train(train, intake)
        batches = intake.train(label, code, *times_of(train))
        yield from unpadded(batches, code, intake) if padded else batches


def from_dataframe(
    df: Any,
    *,
    time: Any = None,
    node: Any = None,
    amplitude: Any = None,
    intervals: Any = None,
    time_unit: str | None = None,
    sample_rate: float | None = None,
    resolution: float | None = None,
    node_table: pd.DataFrame | None = None,
    merge_duplicates: bool = False,
    onsets: bool = False,
    skip_invalid: bool = False,
    layout: str | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Events:
    """Make Events from a pandas or Dask DataFrame. Dask partitions are read one at a time.

    Parameters
    ----------
    df : pandas.DataFrame or dask.dataframe.DataFrame
        A named index counts as a column.
    time, node : column names, optional
        Needed only where the names do not tell.
    amplitude : column name, optional
        As for `read`. A table from `Events.to_dataframe` brings its own.
    intervals, time_unit, sample_rate, resolution, node_table, merge_duplicates, skip_invalid
        As for `read`.
    onsets, layout, out, overwrite
        As for `read`.

    Returns
    -------
    Events

    Examples
    --------
    >>> import pandas as pd
    >>> import hawkesdask as hd
    >>> table = pd.DataFrame({"when": [0.5, 1.2, 3.1], "who": ["a", "b", "a"]})
    >>> hd.from_dataframe(table, time="when", node="who").n_nodes
    2
    """
    if amplitude is None and isinstance(df, pd.DataFrame) and df.attrs.get("amplitude") in df:
        amplitude = df.attrs["amplitude"]
    intake = Intake(ReadOptions.among(locals()))
    if not isinstance(df, pd.DataFrame) and not hasattr(df, "partitions"):
        raise InputError(f"df must be a pandas or Dask DataFrame; got {type(df).__name__}")
    frames = _frames(df)
    first = next(frames)

    def rows(columns: list[int]) -> Iterator[RowBatch]:
        done = 0
        for frame in chain([first], frames):
            cells = [_as_arrow(frame.iloc[:, column]) for column in columns]
            yield RowBatch(np.arange(done, done + len(frame)), cells)
            done += len(frame)

    head = first.head(200).astype(object).map(lambda cell: "" if cell is None else str(cell))
    table = SourceTable([str(name) for name in first], head.to_numpy().tolist(), rows, first_row=0)
    return intake.build(table_events(table, intake), out, overwrite)


def _frames(df: Any) -> Iterator[pd.DataFrame]:
    parts = [df] if isinstance(df, pd.DataFrame) else (part.compute() for part in df.to_delayed())
    for part in parts:
        named = [name for name in part.index.names if name is not None and name not in part]
        part = part.reset_index(named) if named else part
        for start in range(0, max(len(part), 1), BATCH):
            yield part.iloc[start : start + BATCH]


def _as_arrow(column: pd.Series) -> pa.Array:
    try:
        cells = pa.array(column, from_pandas=True)
    except pa.ArrowException:  # values of several types
        cells = pa.array(column.astype("string"), from_pandas=True)
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
