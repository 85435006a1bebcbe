"""Tables of trials or stimuli: a start, perhaps a stop, and further columns."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.intervals import interval_columns, start_columns, table_rows
from hawkesdask.events.nodes import some
from hawkesdask.events.units import as_seconds, column_seconds, split_unit

_FORMS = "onsets in seconds, a table with a column `start`, or the name of an NWB file's table"


def as_trials(
    given: Any, tables: Mapping[str, pd.DataFrame], name: str = "stimuli"
) -> pd.DataFrame:
    """The option `name` as a table that begins with `start`, and any `stop`, in seconds.

    `tables` are those that came with the events. Rows keep their order and their index.
    """
    table = _as_table(given, tables, name)
    names = [str(column) for column in table.columns]
    ends = interval_columns(names) or start_columns(names) or [0] * (len(names) == 1)
    if not ends:
        raise InputError(
            f"{name} has no column of onsets among {some(names, 20) or 'its none'}. "
            "Name one of them start."
        )
    try:
        if len(ends) == 2:
            times = table_rows(table, None)
        else:
            column = names[ends[0]]
            times = column_seconds(table.iloc[:, ends[0]], column, split_unit(column)[1])[:, None]
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"The times of {name} must be seconds or dates.") from None
    if table.empty:
        raise InputError(f"{name} has no rows. Give {_FORMS}.")
    if len(bad := np.flatnonzero(~np.isfinite(times).all(axis=1) | (times[:, -1] < times[:, 0]))):
        raise InputError(
            f"Row {bad[0]} of {name} runs from {times[bad[0], 0]:g} to {times[bad[0], -1]:g} s. "
            "Each needs a start, and any stop after it. Leave out such rows."
        )
    rest = table.set_axis(names, axis=1).drop(columns=[names[column] for column in ends])
    times_table = pd.DataFrame(times, table.index, ["start", "stop"][: len(ends)])
    return pd.concat([times_table, rest], axis=1)


def _as_table(given: Any, tables: Mapping[str, pd.DataFrame], name: str) -> pd.DataFrame:
    if isinstance(given, os.PathLike) or (
        isinstance(given, str) and given not in tables and os.path.isfile(os.path.expanduser(given))
    ):
        from hawkesdask.readers.tables.side_tables import read_trials

        return read_trials(given)
    if isinstance(given, str):
        if given not in tables:
            raise InputError(
                f"{name}={given!r} is no file, and the events have no table of that name. "
                f"They have {some(list(tables), 20) or 'none'}."
            )
        return tables[given]
    if hasattr(given, "start") and hasattr(given, "as_dataframe"):  # pynapple's IntervalSet
        return given.as_dataframe()
    if isinstance(given, pd.DataFrame):
        return given
    try:
        if isinstance(given, Mapping):
            return pd.DataFrame(given)
        times = np.atleast_1d(as_seconds(given.times() if hasattr(given, "times") else given))
        return pd.DataFrame(times, columns=["start", "stop"][: times[:1].size or 1])
    except (TypeError, ValueError):
        raise InputError(f"{name} must be {_FORMS}, not {given!r:.60}.") from None
