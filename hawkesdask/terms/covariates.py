"""Stimuli and behaviour: a table over time, as step functions on the events' clock."""

import hashlib
import os
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hawkesdask.errors import InputError
from hawkesdask.events.clock import Clock
from hawkesdask.events.units import column_seconds, split_unit
from hawkesdask.numerics.arrays import Floats
from hawkesdask.readers.common.names import time_columns
from hawkesdask.terms.signals import Signal, Stated

_FORM = "a DataFrame with a `time` column or a time index, and a numeric column for each covariate"


def covariate_signal(table: Any, clock: Clock, wanted: list[str] | None = None) -> Signal:
    """The user's table, or its `wanted` columns. Values are zero before the first row."""
    names, seconds, values = ((), np.empty(0), np.empty(0)) if table is None else _read(table)
    stated = Stated(
        {"covariate": list(names), "covariate_time": seconds}, {"covariate_value": values}
    )
    if missing := [name for name in wanted or () if name not in names]:
        raise InputError(
            f"The model was fitted with the covariates {', '.join(map(repr, missing))}. Give their "
            "values during these events as covariates=."
        )
    values = values[:, [names.index(name) for name in wanted or names]]
    changes = np.append(-np.inf, clock.first_units(seconds))
    values = np.vstack([np.zeros(values.shape[1]), values])
    lasting = np.append(np.diff(changes) > 0, True)
    changes, values = changes[lasting], values[lasting]
    new = np.append(True, (np.diff(values, axis=0) != 0).any(axis=1))
    return Signal("covariate", values.shape[1:], changes[new], values[new], stated)


def covariates_key(table: Any) -> str | None:
    """Check the table, and give what a result records of it."""
    if table is None:
        return None
    names, seconds, values = _read(table)
    digest = hashlib.sha256(seconds.tobytes() + values.tobytes()).hexdigest()[:16]
    return f"{', '.join(names)} ({len(seconds)} rows, {digest})"


def recorded_covariates(result: xr.Dataset) -> pd.DataFrame | None:
    """The table with which a result was made, if any."""
    return result["covariate_value"].to_pandas() if "covariate_value" in result else None  # type: ignore[return-value]


def _read(table: Any) -> tuple[tuple[str, ...], Floats, Floats]:
    """The names, the sorted times in seconds, and the values."""
    frame = _by_time(_as_frame(table))
    if frame.empty:
        raise InputError(f"The covariates have no rows or no columns. Give {_FORM}.")
    names = tuple(map(str, frame.columns))
    if len(set(names)) < len(names):
        raise InputError(f"The covariates' columns must have distinct names, not {names}.")
    for name, dtype in frame.dtypes.items():
        if not pd.api.types.is_numeric_dtype(dtype):
            raise InputError(
                f"The covariate {name!r} is not numeric. Leave it out, or turn its categories "
                "into columns with pandas.get_dummies."
            )
    time = str(frame.index.name or "")
    try:
        seconds = column_seconds(frame.index, time, split_unit(time)[1])
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError("The covariates' times must be seconds or dates.") from None
    values = frame.to_numpy(dtype=float, na_value=np.nan)
    bad = np.argwhere(~np.isfinite(np.column_stack([seconds, values])))
    if len(bad):
        row, column = bad[0]
        raise InputError(
            f"The covariates' {('time', *names)[column]!r} is missing or infinite in row {row}. "
            "Fill such rows, or leave that time out with Events.restrict."
        )
    order = np.argsort(seconds, kind="stable")
    return names, seconds[order], values[order]


def _by_time(frame: pd.DataFrame) -> pd.DataFrame:
    """Indexed by the column `time`; else by an index of times; else by a column named like it."""
    names = [str(name) for name in frame.columns]
    found = [column for column, name in enumerate(names) if name.strip().lower() == "time"]
    counts_rows = frame.index.name is None and frame.index.dtype.kind in "iu"
    if not found and counts_rows:
        # Beside whole seconds in the index, a column such as "onset" is a covariate.
        is_default = isinstance(frame.index, pd.RangeIndex)
        found = [c for c in time_columns(names) if is_default or "time" in names[c].lower()]
        if is_default and len(found) != 1:
            raise InputError(f"The covariates have no times, or several. Give {_FORM}.")
    return frame.set_index(frame.columns[found[0]]) if found else frame


def _as_frame(table: Any) -> pd.DataFrame:
    if isinstance(table, str | os.PathLike):
        from hawkesdask.readers.tables.side_tables import read_covariates

        return read_covariates(table)
    if isinstance(table, xr.Dataset | xr.DataArray):
        table = table.transpose("time", ...).to_pandas() if "time" in table.dims else None
    elif hasattr(table, "as_dataframe"):  # pynapple's TsdFrame
        table = table.as_dataframe()
    elif hasattr(table, "as_series"):  # pynapple's Tsd
        table = table.as_series()
    elif isinstance(table, dict):
        table = pd.DataFrame(table)
    if isinstance(table, pd.Series):
        return table.to_frame("covariate" if table.name is None else table.name)
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"covariates must be {_FORM}.")
    return table
