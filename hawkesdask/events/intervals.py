"""Observation intervals: sorted rows of (start, stop) in seconds that touch but never overlap."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.units import as_seconds, column_seconds, first_match, split_unit
from hawkesdask.numerics.arrays import Floats, expand_runs

# A name counts only if no earlier pattern is matched.
_OF = "(t|time|trial|epoch|interval|window|period|block|stim|stimulus)?"
_STARTS = ("start(time)?", f"{_OF}(start|begin|beginning|onset|on|from)(time)?s?")
_STOPS = ("stop(time)?", "end(time)?", f"{_OF}(stop|end|finish|offset|off|to)(time)?s?")
_DURATIONS = (f"{_OF}(duration|length)s?",)


def as_intervals(intervals: Any, rate: float | None = None) -> Floats:
    """Check and sort a pair, a list of pairs, a table or a pynapple IntervalSet.

    A table's header may state a unit, and `rate` is for one that counts samples or frames.
    """
    rows = _as_rows(intervals, rate)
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


def interval_columns(names: Sequence[str]) -> list[int]:
    """The columns named like the start, and like the stop or the duration; or none."""
    stems = [split_unit(name)[0] for name in names]
    starts = first_match(stems, _STARTS)
    stops = first_match(stems, (*_STOPS, *_DURATIONS))
    return [*starts, *stops] if len(starts) == len(stops) == 1 else []


def start_columns(names: Sequence[str]) -> list[int]:
    """The one column named like the start or like a time; or none."""
    starts = first_match([split_unit(name)[0] for name in names], (*_STARTS, "times?|t"))
    return starts if len(starts) == 1 else []


def table_rows(table: pd.DataFrame, rate: float | None) -> Floats:
    """A table's (start, stop) in seconds, as they come."""
    names = [str(name) for name in table.columns]
    columns = interval_columns(names) or list(range(len(names)))
    if len(columns) != 2:
        raise InputError(
            f"cannot tell the intervals' (start, stop) among the columns {names[:20]}; "
            "name two of them start and stop"
        )
    stems, units = zip(*(split_unit(names[column]) for column in columns), strict=True)
    # A unit that is written once, as in "start, stop (ms)", holds for both.
    starts, stops = (
        column_seconds(table.iloc[:, column], names[column], unit or units[0] or units[1], rate)
        for column, unit in zip(columns, units, strict=True)
    )
    return np.column_stack(
        [starts, starts + stops if first_match(stems[1:], _DURATIONS) else stops]
    )


def _as_rows(intervals: Any, rate: float | None) -> Floats:
    try:
        if isinstance(intervals, pd.DataFrame):
            intervals = table_rows(intervals, rate)
        elif hasattr(intervals, "start") and hasattr(intervals, "end"):
            intervals = np.column_stack([intervals.start, intervals.end])
        rows = np.atleast_2d(as_seconds(intervals))
    except InputError:
        raise
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.ndim != 2 or rows.shape[1] != 2 or len(rows) == 0:
        raise InputError(
            "intervals must be one or more (start, stop) pairs in seconds, such as [(0, 600)]"
        )
    return rows


def intersect(first: Floats, second: Floats) -> Floats:
    """The stretches in both sets. A boundary in either stays a boundary."""
    low = np.searchsorted(second[:, 1], first[:, 0], side="right")
    counts = np.maximum(np.searchsorted(second[:, 0], first[:, 1], side="left") - low, 0)
    mine, theirs = expand_runs(low, counts)
    starts = np.maximum(first[mine, 0], second[theirs, 0])
    stops = np.minimum(first[mine, 1], second[theirs, 1])
    return np.column_stack([starts, stops])[stops > starts]


def covered(rows: Floats, edges: Floats) -> Floats:
    """The time that the intervals hold between neighbouring `edges`, along their last axis."""
    lengths = rows[:, 1] - rows[:, 0]
    homes = np.maximum(rows[:, 0].searchsorted(edges, side="right") - 1, 0)
    inside = np.clip(edges - rows[homes, 0], 0, lengths[homes])
    return np.diff((np.cumsum(lengths) - lengths)[homes]) + np.diff(inside)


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
