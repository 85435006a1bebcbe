"""The units of an NWB file, in HDF5 or in Zarr."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.intervals import intersect, union
from hawkesdask.events.nodes import some
from hawkesdask.events.spool import BATCH
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.readers.containers import Arrays, Unreadable, check_stored, open_hierarchy, whole
from hawkesdask.readers.intake import Batches, Intake

_ELECTRODES = "general/extracellular_ephys/electrodes"


def has_units(path: Path) -> bool:
    """Whether an HDF5 file or a Zarr folder has a table of units."""
    with open_hierarchy(path) as arrays:
        return any(name.endswith("/spike_times_index") for name in arrays)


def read_nwb(path: Path, intake: Intake) -> Batches:
    with open_hierarchy(path) as arrays:
        units = _group(arrays, _units_path(arrays, intake.options.variable))
        times = units["spike_times"]
        check_stored(times, "spike_times")
        ids = whole(units["id"], "id")
        ends = _ends(units, "spike_times", len(ids))
        codes = intake.declare(ids, _columns(units, _group(arrays, _ELECTRODES), len(ids)))
        intake.keep_order = True
        _find_intervals(arrays, units, len(ids), intake)
        for start in range(0, times.shape[0], BATCH):
            seconds = intake.seconds(times[start : start + BATCH], "s")
            rows = np.searchsorted(ends, start + np.arange(len(seconds)), side="right")
            yield intake.checked(
                seconds,
                codes[rows],
                lambda i, at=start, rows=rows: f"spike_times[{at + i}] (unit {ids[rows[i]]})",  # type: ignore[misc]
            )


def _group(arrays: Arrays, path: str) -> Arrays:
    return {
        name.rpartition("/")[2]: array
        for name, array in arrays.items()
        if name.rpartition("/")[0] == path
    }


def _units_path(arrays: Arrays, wanted: str | None) -> str:
    tables = [name.rpartition("/")[0] for name in arrays if name.endswith("/spike_times_index")]
    if not tables:
        raise InputError("it has no table of units with spike times; sort the spikes first")
    chosen = str(wanted or "units").strip("/")
    if chosen in tables:
        return chosen
    if wanted is None and len(tables) == 1:
        return tables[0]
    raise InputError(f"it has the tables of units {some(tables, 20)}; pass one as variable=")


def _ends(table: Arrays, name: str, n_rows: int) -> Ints:
    """Where each row of a ragged column ends."""
    ends = whole(table[f"{name}_index"], name).astype(np.int64)
    total = ends[-1] if len(ends) else 0
    if len(ends) != n_rows or total != table[name].shape[0] or (np.diff(ends, prepend=0) < 0).any():
        raise InputError(
            f"{name}_index does not match {name} and the units, so the file is damaged"
        )
    return ends


def _scalar_column(table: Arrays, name: str, n_rows: int) -> np.ndarray | None:
    array = table.get(name)
    if array is None or isinstance(array, Unreadable) or array.shape != (n_rows,):
        return None
    values = whole(array, name)
    plain = values.dtype.kind in "biufU" or all(isinstance(value, str) for value in values)
    return values if plain else None


def _columns(units: Arrays, electrodes: Arrays, n_units: int) -> pd.DataFrame:
    """The columns with one value a unit, and where each unit's first electrode lies."""
    columns: dict[str, Any] = {}
    for name in units:
        ragged = f"{name}_index" in units or (
            name.endswith("_index") and name.removesuffix("_index") in units
        )
        values = None if ragged or name == "id" else _scalar_column(units, name, n_units)
        if values is not None:
            columns[name] = values
    first = columns.get("electrodes")
    if "electrodes_index" in units:
        starts = np.concatenate([[0], _ends(units, "electrodes", n_units)])
        if (np.diff(starts) > 0).all():
            first = whole(units["electrodes"], "electrodes")[starts[:-1]]
    if first is not None and first.dtype.kind in "iu" and "id" in electrodes:
        n_electrodes = electrodes["id"].shape[0]
        for name in ("location", "x", "y", "z"):
            values = _scalar_column(electrodes, name, n_electrodes)
            if values is not None and ((first >= 0) & (first < n_electrodes)).all():
                columns.setdefault(name, values[first])
    return pd.DataFrame(columns, index=range(n_units))


def _find_intervals(arrays: Arrays, units: Arrays, n_units: int, intake: Intake) -> None:
    if "intervals/invalid_times/start_time" in arrays:
        invalid = _time_table(arrays, "invalid_times")
        intake.excluded += [invalid] if len(invalid) else []
    observed = []
    if "obs_intervals_index" in units:
        rows = whole(units["obs_intervals"], "obs_intervals").astype(float)
        parts = np.split(rows, _ends(units, "obs_intervals", n_units)[:-1])
        distinct = {part.tobytes(): _valid(part, "obs_intervals") for part in parts}
        observed = [part for part in distinct.values() if len(part)]
    if not isinstance(name := intake.options.intervals, str):
        for part in observed:
            intake.observe(part)
        return
    tables = [path.split("/")[1] for path in arrays if path.endswith("/start_time")]
    if f"intervals/{name}/start_time" not in arrays:
        raise InputError(f"it has no intervals named {name!r}; it has {some(tables, 20) or 'none'}")
    chosen = _time_table(arrays, name)
    for part in observed:
        chosen = intersect(chosen, part)
    if len(chosen) == 0:
        raise InputError(f"there is no time in {name!r} at which all the units were observed")
    intake.observe(chosen)


def _time_table(arrays: Arrays, name: str) -> Floats:
    edges = [whole(arrays[f"intervals/{name}/{edge}_time"], name) for edge in ("start", "stop")]
    return _valid(np.column_stack(edges).astype(float), name)


def _valid(rows: Floats, name: str) -> Floats:
    if not (np.isfinite(rows).all() and (rows[:, 0] <= rows[:, 1]).all()):
        raise InputError(f"{name} has a row without a finite start and a later stop; correct it")
    rows = rows[rows[:, 0] < rows[:, 1]]
    return union(rows) if len(rows) else rows
