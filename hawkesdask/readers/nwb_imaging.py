"""The activity of imaged regions in an NWB file."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from hawkesdask.errors import InputError
from hawkesdask.events.nodes import some
from hawkesdask.numerics.arrays import Floats
from hawkesdask.readers.containers import Arrays, Transposed, members, stated_rate, whole
from hawkesdask.readers.intake import Batches, Intake
from hawkesdask.readers.nwb_tables import plain_columns
from hawkesdask.readers.raster import RasterFacts, raster_events
from hawkesdask.readers.suite2p import cell_verdicts

_DECONVOLVED = re.compile("deconv|spks|spike|event", re.IGNORECASE)
#: A step between frames of more than this many periods is a pause, or a frame that was dropped.
_PAUSE = 1.5


def response_series(arrays: Arrays) -> list[str]:
    """The groups that hold frames by regions."""
    groups = [name.removesuffix("/data") for name in arrays if name.endswith("/data")]
    return [group for group in groups if _member(arrays, group, "rois") is not None]


def _member(arrays: Arrays, series: str, name: str) -> Any:
    """An array of a series, which in HDF5 may be a link to that of another in the same file."""
    import h5py

    data = arrays[f"{series}/data"]
    if f"{series}/{name}" in arrays or not isinstance(data, h5py.Dataset):
        return arrays.get(f"{series}/{name}")
    link = data.parent.get(name, getlink=True)
    return None if link is None or isinstance(link, h5py.ExternalLink) else data.parent.get(name)


def imaging_events(arrays: Arrays, intake: Intake) -> Batches:
    """The deconvolved activity of every plane, or the series that the user names."""
    chosen = _choose(response_series(arrays), intake.options.variable)
    prefix = intake.prefix
    for path in chosen:
        if len(chosen) > 1:
            intake.prefix = f"{prefix}{path.rpartition('/')[2]}/"
        data = arrays[f"{path}/data"]
        activity = Transposed(data) if data.ndim == 2 else whole(data, path).reshape(1, -1)
        facts = _regions(arrays, path, activity.shape[0])
        yield from raster_events(activity, intake, _timed(facts, arrays, path, activity.shape[1]))


def _choose(series: list[str], wanted: str | None) -> list[str]:
    if wanted is None:
        chosen = [path for path in series if _DECONVOLVED.search(path)]
    else:
        chosen = [path for path in series if f"/{str(wanted).strip('/')}/" in f"/{path}/"]
    # The series of several planes differ only in a number.
    if len({re.sub(r"\d+", "", path) for path in chosen}) != 1:
        raise InputError(
            f"it holds imaging, in the series {some(series, 20)}; pass the one with deconvolved "
            "activity as variable=, and the level above which a frame is an event as threshold="
        )
    return chosen


def _regions(arrays: Arrays, path: str, n_regions: int) -> RasterFacts:
    """The ids, columns and verdicts of the series' rows in its table of regions."""
    rows = whole(_member(arrays, path, "rois"), "rois")
    if rows.shape != (n_regions,):
        raise InputError(
            f"{path} has {n_regions:,} columns for {len(rows):,} regions; NWB stores frames by "
            "regions, so the file was written the wrong way round"
        )
    table = members(arrays, _table_path(arrays, path))
    if "id" not in table:
        return RasterFacts(labels=rows)
    ids = whole(table["id"], "id")
    columns = plain_columns(table, len(ids)).iloc[rows].reset_index(drop=True)
    facts = RasterFacts(labels=ids[rows], columns=columns)
    if getattr(table.get("iscell"), "shape", ()) == (len(ids), 2):
        verdicts = cell_verdicts(whole(table["iscell"], "iscell")[rows], "iscell")
        return replace(verdicts, labels=facts.labels, columns=columns.join(verdicts.columns))
    for name in columns:
        if name.lower() in ("iscell", "accepted") and columns[name].dtype.kind in "biuf":
            return replace(facts, accepted=columns[name].to_numpy() > 0, judge=f"the column {name}")
    return facts


def _table_path(arrays: Arrays, path: str) -> str:
    """The table to which `rois` refers: by a reference in HDF5, and by a path in Zarr."""
    rois = _member(arrays, path, "rois")
    reference = rois.attrs.get("table")
    if isinstance(reference, dict):
        return str(reference.get("value", reference).get("path", "")).strip("/")
    return str(rois.file[reference].name).strip("/") if reference and hasattr(rois, "file") else ""


def _timed(facts: RasterFacts, arrays: Arrays, path: str, n_frames: int) -> RasterFacts:
    if (start := arrays.get(f"{path}/starting_time")) is not None:
        rate = stated_rate(np.array(start.attrs.get("rate", 0)))
        return replace(facts, rate=rate, start=float(whole(start, "starting_time").item()))
    stamps = _member(arrays, path, "timestamps")
    if stamps is None:
        return facts
    times = whole(stamps, "timestamps").astype(float)
    if times.shape != (n_frames,) or n_frames < 2 or not (np.diff(times) > 0).all():
        raise InputError(f"the timestamps of {path} are not one rising time for each frame")
    return _on_a_clock(facts, times)


def _on_a_clock(facts: RasterFacts, times: Floats) -> RasterFacts:
    """Frames that follow each other are one period apart, whatever the jitter of their stamps."""
    steps = np.diff(times)
    paused = steps > _PAUSE * np.median(steps)
    period = steps[~paused].mean()
    slots = np.append(0, np.cumsum(np.where(paused, 2, 1)))
    # After a pause, go back to the stamps, so that rounding does not add up.
    lag = np.where(np.append(False, paused), np.rint((times - times[0]) / period) - slots, 0)
    slots = slots + np.maximum.accumulate(lag).astype(int)
    return replace(facts, rate=1 / period, start=float(times[0]), slots=slots)
