"""Observation intervals: sorted rows of (start, stop) in seconds that touch but never overlap."""

from typing import Any

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.numerics.arrays import Floats

_COLUMN_PAIRS = [("start", "stop"), ("start", "end"), ("start_time", "stop_time")]


def as_intervals(intervals: Any) -> Floats:
    """Check and sort a pair, a list of pairs, a table or a pynapple IntervalSet."""
    rows = _as_rows(intervals)
    bad = np.flatnonzero(~(np.isfinite(rows).all(axis=1) & (rows[:, 0] < rows[:, 1])))
    if len(bad):
        raise InputError(
            f"interval {tuple(rows[bad[0]].tolist())} must have a finite start before its stop"
        )
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    overlap = rows[:-1, 1] - rows[1:, 0]
    # Trials written as (start, start + length) may overlap by a rounding error.
    bad = np.flatnonzero(overlap > 4 * np.spacing(np.abs(rows[1:, 0])))
    if len(bad):
        first, second = (tuple(row) for row in rows[bad[0] : bad[0] + 2].tolist())
        raise InputError(f"intervals {first} and {second} overlap; merge them or shorten one")
    rows[:-1, 1] = np.minimum(rows[:-1, 1], rows[1:, 0])
    return rows


def _as_rows(intervals: Any) -> Floats:
    if isinstance(intervals, pd.DataFrame):
        named = intervals.rename(columns=lambda name: str(name).strip().lower())
        pairs = [list(pair) for pair in _COLUMN_PAIRS if set(pair) <= set(named)]
        intervals = named[pairs[0]] if pairs else named
    elif hasattr(intervals, "start") and hasattr(intervals, "end"):
        intervals = np.column_stack([intervals.start, intervals.end])
    try:
        rows = np.atleast_2d(as_seconds(intervals))
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.ndim != 2 or rows.shape[1] != 2 or len(rows) == 0:
        raise InputError(
            "intervals must be one or more (start, stop) pairs in seconds, such as [(0, 600)]"
        )
    return rows


def as_seconds(values: Any) -> Floats:
    """Numbers as they are; dates as seconds since 1970 (UTC); durations as seconds."""
    if hasattr(values, "rescale"):  # a quantity, as in Neo
        values = values.astype(float).rescale("s").magnitude
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    array = np.asarray(values)
    if array.dtype.kind in "bc":
        raise TypeError(f"they have the type {array.dtype}")
    if array.dtype.kind == "m":
        return array / np.timedelta64(1, "s")
    if array.dtype.kind != "M":
        try:
            return array.astype(float, copy=False)
        except (TypeError, ValueError):
            if pd.api.types.infer_dtype(array.ravel()).startswith("timedelta"):
                return as_seconds(pd.to_timedelta(array.ravel()).to_numpy().reshape(array.shape))
            flat = pd.to_datetime(array.ravel(), utc=True, format="ISO8601").tz_localize(None)
            array = flat.to_numpy().reshape(array.shape)
    whole = array.astype("datetime64[s]")
    second = np.timedelta64(1, "s")
    return (whole - np.datetime64(0, "s")) / second + (array - whole) / second


def intersect(first: Floats, second: Floats) -> Floats:
    """The stretches in both sets. A boundary in either stays a boundary."""
    low = np.searchsorted(second[:, 1], first[:, 0], side="right")
    counts = np.maximum(np.searchsorted(second[:, 0], first[:, 1], side="left") - low, 0)
    mine = np.repeat(np.arange(len(first)), counts)
    theirs = np.arange(len(mine)) + np.repeat(low - np.cumsum(counts) + counts, counts)
    starts = np.maximum(first[mine, 0], second[theirs, 0])
    stops = np.minimum(first[mine, 1], second[theirs, 1])
    return np.column_stack([starts, stops])[stops > starts]


def union(rows: Floats) -> Floats:
    """Merge rows that overlap. Rows that only touch stay apart."""
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    reach = np.maximum.accumulate(rows[:, 1])
    opens = np.concatenate([[True], rows[1:, 0] >= reach[:-1]])
    return np.column_stack([rows[opens, 0], reach[np.roll(opens, -1)]])


def subtract(rows: Floats, removed: Floats) -> Floats:
    """The stretches of `rows` outside `removed`."""
    edges = np.concatenate([[-np.inf], union(removed).ravel(), [np.inf]])
    return intersect(rows, edges.reshape(-1, 2))
