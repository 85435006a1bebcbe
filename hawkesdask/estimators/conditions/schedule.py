"""Which condition holds when."""

import hashlib
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hawkesdask.checks import positive
from hawkesdask.errors import InputError
from hawkesdask.events.collection import Events
from hawkesdask.events.intervals import covered, intersect, union
from hawkesdask.events.nodes import some
from hawkesdask.events.trials import as_trials
from hawkesdask.events.units import letters
from hawkesdask.numerics.arrays import Floats, Ints

#: Each costs every edge a regression.
MOST_CONDITIONS = 1000


class Schedule(NamedTuple):
    """Sorted `spans` of seconds that do not overlap, each with the code of one of the `names`."""

    names: pd.Index
    spans: Floats
    codes: Ints
    #: Where each condition lies on the scale of a trend, if they are ordered.
    places: Floats | None
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, events: Events, given: Any, column: str | None) -> "Schedule":
        """From the options of `by_condition`."""
        if isinstance(given, Real) and not isinstance(given, bool):
            if column is not None:
                raise InputError("column= is for a table of conditions. Leave it out.")
            return cls._of_periods(events.intervals, positive("conditions", given))
        table = as_trials(given, events.tables, "conditions")
        if "stop" not in table:
            raise InputError("conditions has no column stop. Each row needs a start and a stop.")
        return cls._of_table(events.intervals, table, _column_of(table, column))

    @classmethod
    def _of_periods(cls, intervals: Floats, seconds: float) -> "Schedule":
        first, last = intervals[0, 0], intervals[-1, 1]
        # A remainder of under half a period joins the last one.
        count = _checked_count(round((last - first) / seconds), f"Periods of {seconds:g} s")
        edges = np.append(first + seconds * np.arange(count), np.nextafter(last, np.inf))
        spans = np.column_stack([edges[:-1], edges[1:]])[covered(intervals, edges) > 0]
        return cls(
            pd.Index(spans[:, 0].round(3 - int(np.log10(seconds)) * (seconds < 1))),
            spans,
            np.arange(len(spans)),
            spans[:, 0],
        )

    @classmethod
    def _of_table(cls, intervals: Floats, table: pd.DataFrame, column: str) -> "Schedule":
        notes, values = [], table[column]
        if (is_blank := (values.isna() | values.isin([""])).to_numpy()).any():
            notes.append(f"Left out {is_blank.sum():,} rows of the conditions with no {column}.")
        rows, values = table[["start", "stop"]].to_numpy()[~is_blank], values[~is_blank]
        is_number = values.dtype.kind in "biuf"
        is_ranked = isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered
        codes, found = pd.factorize(values, sort=is_number or is_ranked)
        names = pd.Index(found.tolist())
        _checked_count(len(names), f"The values of {column!r}")
        is_outside = covered(intervals, rows).ravel() <= 0
        extent = f"The recording runs from {intervals[0, 0]:.10g} to {intervals[-1, 1]:.10g} s."
        if len(unseen := names.delete(codes[~is_outside])):
            raise InputError(
                f"No time was observed, and so no events, in the condition {some(unseen)}. "
                f"{extent} Give seconds on its clock, or leave out those rows."
            )
        if is_outside.any():
            notes.append(f"{is_outside.sum():,} rows of the conditions are unobserved. {extent}")
        parts = [union(rows[(codes == code) & ~is_outside]) for code in range(len(names))]
        spans, codes = np.concatenate(parts), np.repeat(range(len(parts)), list(map(len, parts)))
        order = np.argsort(spans[:, 0])
        spans, codes = spans[order], codes[order]
        overlaps = spans[:-1, 1] - spans[1:, 0] > 4 * np.spacing(np.abs(spans[1:, 0]))
        if len(bad := np.flatnonzero(overlaps)):
            raise InputError(
                f"The conditions {some(names[codes[bad[0] : bad[0] + 2]])} overlap at "
                f"{spans[bad[0] + 1, 0]:.10g} s. A moment can be in one at most."
            )
        spans[:-1, 1] = np.minimum(spans[:-1, 1], spans[1:, 0])
        places = np.asarray(names if is_number else range(len(names)), float)
        return cls(names, spans, codes, places if is_number or is_ranked else None, tuple(notes))

    @property
    def key(self) -> str:
        """What identifies it among the options."""
        digest = hashlib.sha256(repr((self.names.tolist(), self.places is None)).encode())
        digest.update(self.spans.tobytes() + self.codes.tobytes())
        return f"{len(self.names)} conditions, {digest.hexdigest()[:16]}"

    def durations(self, intervals: Floats) -> Floats:
        """The observed seconds in each condition."""
        seen = intersect(self.spans, intervals)
        codes = self.codes[self.spans[:, 0].searchsorted(seen[:, 0], side="right") - 1]
        return np.bincount(codes, np.diff(seen).ravel(), len(self.names)).astype(float)


def _column_of(table: pd.DataFrame, column: str | None) -> str:
    others = list(table.columns[2:])
    found = [name for name in others if name == column]
    found = found or [name for name in others if letters(name) == letters(column or "condition")]
    if not found and column is None and len(others) == 1:
        found = others
    if len(found) != 1:
        raise InputError(
            f"conditions has no column {column or 'condition'!r}. Beside the times it has "
            f"{some(others, 20) or 'none'}. Add one, or name it with column= (--column)."
        )
    return str(found[0])


def _checked_count(count: int, what: str) -> int:
    if not 2 <= count <= MOST_CONDITIONS:
        raise InputError(
            f"{what} give {count:,} condition{'s' * (count != 1)}, and from 2 to "
            f"{MOST_CONDITIONS:,} can be compared."
        )
    return count
