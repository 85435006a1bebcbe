"""The units of an NWB file, in HDF5 or in Zarr, or else its imaged regions."""

from pathlib import Path

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.intervals import intersect, union
from hawkesdask.events.nodes import some
from hawkesdask.events.spool import BATCH
from hawkesdask.numerics.arrays import Floats
from hawkesdask.readers.common.containers import (
    Arrays,
    check_stored,
    members,
    open_hierarchy,
    whole,
)
from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.common.options import RASTER
from hawkesdask.readers.nwb.nwb_imaging import imaging_events, response_series
from hawkesdask.readers.nwb.nwb_tables import plain_columns, row_ends, scalar_column

_ELECTRODES = "general/extracellular_ephys/electrodes"
_FOR_IMAGING = ("sample_rate", *RASTER, "keep_noise")


def is_nwb(path: Path) -> bool:
    """Whether an HDF5 file or a Zarr folder has a table of units or a series of regions."""
    with open_hierarchy(path) as arrays:
        return bool(_unit_tables(arrays) or response_series(arrays))


def _unit_tables(arrays: Arrays) -> list[str]:
    return [name.rpartition("/")[0] for name in arrays if name.endswith("/spike_times_index")]


def read_nwb(path: Path, intake: Intake) -> Batches:
    with open_hierarchy(path) as arrays:
        _exclude_invalid(arrays, intake)
        _keep_trials(arrays, intake)
        if _means_imaging(arrays, intake):
            yield from imaging_events(arrays, intake)
            _observe(arrays, [], intake)
        else:
            yield from _unit_events(arrays, intake)


def _means_imaging(arrays: Arrays, intake: Intake) -> bool:
    tables = _unit_tables(arrays)
    wanted = intake.options.variable
    if not response_series(arrays):
        return False
    if wanted is not None:
        return str(wanted).strip("/") not in tables
    return not tables or intake.options.asks_for_raster


def _unit_events(arrays: Arrays, intake: Intake) -> Batches:
    units = members(arrays, _units_path(arrays, intake.options.variable))
    times = units["spike_times"]
    check_stored(times, "spike_times")
    # NWB's unit is seconds, but some writers leave their counts of samples.
    first = np.asarray(times[:BATCH])
    unit = None if len(first) and (first % 1 == 0).all() else "s"
    refused = _FOR_IMAGING[unit is None :]
    intake.options.refuse(refused, "the units of an NWB file")
    ids = whole(units["id"], "id")
    ends = row_ends(units, "spike_times", len(ids))
    columns = _columns(units, members(arrays, _ELECTRODES), len(ids))
    if len(np.unique(ids)) < len(ids):
        intake.notes.append(
            "Several units have the same id, as when each probe numbers its own. The nodes are "
            "labelled by their row from 0 instead, and the ids are the node column unit_id."
        )
        columns = columns.assign(unit_id=ids)
        ids = np.arange(len(ids))
    codes = intake.declare(ids, columns)
    intake.keep_order = True
    _observe(arrays, _observed(units, len(ids), intake), intake)
    for start in range(0, times.shape[0], BATCH):
        seconds = intake.seconds(times[start : start + BATCH], unit)
        rows = np.searchsorted(ends, start + np.arange(len(seconds)), side="right")
        yield intake.checked(
            seconds,
            codes[rows],
            lambda i, at=start, rows=rows: f"spike_times[{at + i}] (unit {ids[rows[i]]})",  # type: ignore[misc]
        )


def _units_path(arrays: Arrays, wanted: str | None) -> str:
    tables = _unit_tables(arrays)
    if not tables:
        raise InputError(
            "it has no table of units with spike times, and no imaged regions; "
            "sort the spikes or segment the images first"
        )
    chosen = str(wanted or "units").strip("/")
    if chosen in tables:
        return chosen
    if wanted is None and len(tables) == 1:
        return tables[0]
    raise InputError(f"it has the tables of units {some(tables, 20)}; pass one as variable=")


def _columns(units: Arrays, electrodes: Arrays, n_units: int) -> pd.DataFrame:
    """The columns with one value a unit, and where each unit's first electrode lies."""
    columns = plain_columns(units, n_units)
    first = columns["electrodes"].to_numpy() if "electrodes" in columns else None
    if "electrodes_index" in units:
        starts = np.concatenate([[0], row_ends(units, "electrodes", n_units)])
        if (np.diff(starts) > 0).all():
            first = whole(units["electrodes"], "electrodes")[starts[:-1]]
    if first is not None and first.dtype.kind in "iu" and "id" in electrodes:
        n_electrodes = electrodes["id"].shape[0]
        for name in ("location", "group_name", "x", "y", "z"):
            values = None if name in columns else scalar_column(electrodes, name, n_electrodes)
            if values is not None and ((first >= 0) & (first < n_electrodes)).all():
                columns[name] = values[first]
    return columns


def _observed(units: Arrays, n_units: int, intake: Intake) -> list[Floats]:
    """The distinct sets of obs_intervals. A unit that has none states nothing."""
    if "obs_intervals_index" not in units:
        return []
    rows = whole(units["obs_intervals"], "obs_intervals").astype(float).reshape(-1, 2)
    parts = np.split(rows, row_ends(units, "obs_intervals", n_units)[:-1])
    distinct = {part.tobytes(): part for part in parts}
    valid = [_valid(part, "obs_intervals", intake) for part in distinct.values()]
    return [part for part in valid if len(part)]


def _observe(arrays: Arrays, observed: list[Floats], intake: Intake) -> None:
    if not isinstance(name := intake.options.intervals, str):
        for part in observed:
            intake.observe(part)
        return
    tables = _interval_tables(arrays)
    if f"intervals/{name}/start_time" not in arrays:
        raise InputError(f"it has no intervals named {name!r}; it has {some(tables, 20) or 'none'}")
    chosen = _valid(_time_table(arrays, name), name, intake)
    for part in observed:
        chosen = intersect(chosen, part)
    if len(chosen) == 0:
        raise InputError(f"there is no time in {name!r} at which all the units were observed")
    intake.observe(chosen, chosen_by_user=True)


def _exclude_invalid(arrays: Arrays, intake: Intake) -> None:
    if "intervals/invalid_times/start_time" not in arrays:
        return
    rows = _time_table(arrays, "invalid_times")
    if (endless := ~np.isfinite(rows[:, 1]) & np.isfinite(rows[:, 0])).any():
        intake.notes.append(
            f"A row of invalid_times has no stop, so all from {rows[endless, 0].min():g} s on "
            "was left out."
        )
        rows[endless, 1] = np.finfo(float).max
    invalid = _valid(rows, "invalid_times", intake)
    intake.excluded += [invalid] if len(invalid) else []


def _keep_trials(arrays: Arrays, intake: Intake) -> None:
    """Each table of intervals, with the columns that have one value a row."""
    for name in _interval_tables(arrays):
        table = members(arrays, f"intervals/{name}")
        trials = plain_columns(table, table["start_time"].shape[0])
        ends = {f"{end}_time": end for end in ("start", "stop") if f"{end}_time" in trials}
        if "start_time" in ends:
            rest = trials.drop(columns=[*ends, *ends.values()], errors="ignore")
            key = f"{intake.source_name}/{name}" if name in intake.trials else name
            intake.trials[key] = trials[list(ends)].rename(columns=ends).join(rest)


def _interval_tables(arrays: Arrays) -> list[str]:
    paths = (path.split("/") for path in arrays)
    return [path[1] for path in paths if path[::2] == ["intervals", "start_time"]]


def _time_table(arrays: Arrays, name: str) -> Floats:
    edges = [whole(arrays[f"intervals/{name}/{edge}_time"], name) for edge in ("start", "stop")]
    return np.column_stack(edges).astype(float)


def _valid(rows: Floats, name: str, intake: Intake) -> Floats:
    bad = ~(np.isfinite(rows).all(axis=1) & (rows[:, 0] <= rows[:, 1]))
    intake.reject(
        bad,
        lambda row: (
            f"row {row} of {name} runs from {rows[row, 0]:g} to {rows[row, 1]:g} s, "
            "as if it was aborted"
        ),
    )
    rows = rows[~bad & (rows[:, 0] < rows[:, 1])]
    return union(rows) if len(rows) else rows
