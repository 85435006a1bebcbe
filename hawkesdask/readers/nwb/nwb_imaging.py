"""The activity of imaged regions in an NWB file."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from hawkesdask.errors import InputError
from hawkesdask.events.nodes import some
from hawkesdask.readers.common.containers import Arrays, Transposed, members, stated_rate, whole
from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.nwb.nwb_tables import plain_columns
from hawkesdask.readers.rasters.raster import RasterFacts, raster_events
from hawkesdask.readers.rasters.suite2p import cell_verdicts

_DECONVOLVED = re.compile("deconv|spks|spike|event", re.IGNORECASE)
_VERDICTS = ("iscell", "accepted", "keep", "valid_roi")
_DFF = re.compile("df_?(over|f|/)", re.IGNORECASE)
_NEUROPIL = re.compile("neuropil|fneu|background|chan2", re.IGNORECASE)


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
    """The activity of every plane, or the series that the user names."""
    options = intake.options
    chosen = _choose(response_series(arrays), options.variable, options.threshold is None)
    prefix, clocks = intake.prefix, [_timed(RasterFacts(), arrays, path) for path in chosen]
    first = min(each.start for each in clocks)
    for plane, path in enumerate(chosen):
        if len(chosen) > 1:
            intake.prefix = f"{prefix}{_own_part(path, chosen)}/"
        activity = _activity(arrays, path)
        facts = _timed(_regions(arrays, path, activity.shape[0]), arrays, path)
        places = _centres(arrays, path)
        # Planes that start within one frame are scanned in turn.
        if len(chosen) > 1 and all(
            0 <= (each.start - first) * (each.rate or np.inf) < 1 for each in clocks
        ):
            phase = (facts.start - first) * (facts.rate or 0)
            facts = replace(
                facts,
                frame_start=first,
                phases=phase if any(each.start > first for each in clocks) else None,
            )
        facts = replace(facts, places=places | ({"plane": plane} if len(chosen) > 1 else {}))
        yield from raster_events(activity, intake, facts)


def _own_part(path: str, paths: list[str]) -> str:
    """What tells a series from the others: its name, or else the groups that it lies in."""
    if len({each.rpartition("/")[2] for each in paths}) == len(paths):
        return path.rpartition("/")[2]
    levels = zip(
        path.split("/"), zip(*(each.split("/") for each in paths), strict=True), strict=True
    )
    return "/".join(own for own, every in levels if len(set(every)) > 1)


def _activity(arrays: Arrays, path: str) -> Any:
    """Regions by frames, in the series' unit. Older versions of suite2p stored them that way."""
    data, n_regions = arrays[f"{path}/data"], _member(arrays, path, "rois").shape[0]
    activity: Any
    if data.ndim != 2:
        activity = whole(data, path).reshape(1, -1)
    else:
        activity = data if data.shape[0] == n_regions != data.shape[1] else Transposed(data)
    factor, offset = float(data.attrs.get("conversion", 1)), float(data.attrs.get("offset", 0))
    return (
        activity if (factor, offset) == (1, 0) or not factor else _Scaled(activity, factor, offset)
    )


class _Scaled:
    """A matrix times a factor plus an offset, read only when it is sliced."""

    ndim, dtype = 2, np.dtype(float)

    def __init__(self, matrix: Any, factor: float, offset: float) -> None:
        self._matrix, self._factor, self._offset = matrix, factor, offset
        self.shape, self.chunks = matrix.shape, getattr(matrix, "chunks", None)

    def __getitem__(self, key: Any) -> np.ndarray:
        return np.asarray(self._matrix[key], float) * self._factor + self._offset


def _choose(series: list[str], wanted: str | None, takes_traces: bool) -> list[str]:
    if wanted is None:
        chosen = [path for path in series if _DECONVOLVED.search(path)]
        if takes_traces and not chosen:
            cells = [path for path in series if not _NEUROPIL.search(path)]
            chosen = [path for path in cells if _DFF.search(path)] or cells
    else:
        chosen = [path for path in series if f"/{str(wanted).strip('/')}/" in f"/{path}/"]
    # The series of several planes differ only in a number.
    if len({re.sub(r"\d+", "", path) for path in chosen}) != 1:
        raise InputError(
            f"it holds imaging, in the series {some(series, 20)}; pass the cells' activity "
            "or fluorescence as variable="
        )
    return chosen


def _regions(arrays: Arrays, path: str, n_regions: int) -> RasterFacts:
    """The ids, columns and verdicts of the series' rows in its table of regions."""
    rows = whole(_member(arrays, path, "rois"), "rois")
    if rows.shape != (n_regions,):
        raise InputError(
            f"{path} has {n_regions:,} columns for {len(rows):,} regions, so the file is damaged"
        )
    table = members(arrays, _table_path(arrays, path))
    if "id" not in table:
        return RasterFacts(labels=rows)
    ids = whole(table["id"], "id")
    columns = plain_columns(table, len(ids)).iloc[rows].reset_index(drop=True)
    facts = RasterFacts(labels=ids[rows], columns=columns)
    if getattr(table.get("iscell"), "shape", ()) == (len(ids), 2):
        judged = cell_verdicts(whole(table["iscell"], "iscell")[rows], "iscell")
        return replace(judged, labels=facts.labels, columns=columns.join(judged.columns))
    verdicts = {
        name: columns[name].to_numpy() > 0
        for wanted in _VERDICTS
        for name in columns
        if name.lower() == wanted and columns[name].dtype.kind in "biuf"
    }
    if not verdicts:
        return facts
    # CaImAn's `accepted` is false throughout until someone uses its viewer.
    name = max(verdicts, key=lambda name: bool(verdicts[name].any()))
    return replace(facts, accepted=verdicts[name], judge=f"the column {name}")


def _centres(arrays: Arrays, path: str) -> dict[str, Any]:
    """The middle of each region's pixels, where the table lists them."""
    table = members(arrays, _table_path(arrays, path))
    name = next((name for name in ("pixel_mask", "voxel_mask") if f"{name}_index" in table), "")
    if name not in table or not table[name].dtype.names:
        return {}
    ends, pixels = whole(table[f"{name}_index"], name).astype(int), whole(table[name], name)
    sizes, rows = np.diff(ends, prepend=0), whole(_member(arrays, path, "rois"), "rois")
    sums = {
        axis: np.append(0, pixels[axis].cumsum(dtype=float))
        for axis in "xyz"
        if axis in (pixels.dtype.names or ())
    }
    return {
        axis: ((each[ends] - each[ends - sizes]) / np.where(sizes, sizes, np.nan))[rows]
        for axis, each in sums.items()
    }


def _table_path(arrays: Arrays, path: str) -> str:
    """The table to which `rois` refers: by a reference in HDF5, and by a path in Zarr."""
    rois = _member(arrays, path, "rois")
    reference = rois.attrs.get("table")
    if isinstance(reference, dict):
        return str(reference.get("value", reference).get("path", "")).strip("/")
    return str(rois.file[reference].name).strip("/") if reference and hasattr(rois, "file") else ""


def _timed(facts: RasterFacts, arrays: Arrays, path: str) -> RasterFacts:
    n_frames = _activity(arrays, path).shape[1]
    if (start := arrays.get(f"{path}/starting_time")) is not None:
        rate = stated_rate(np.array(start.attrs.get("rate", 0)))
        return replace(facts, rate=rate, start=float(whole(start, "starting_time").item()))
    stamps = _member(arrays, path, "timestamps")
    if stamps is None:
        return facts
    if stamps.shape != (n_frames,):
        raise InputError(f"the timestamps of {path} are not one rising time for each frame")
    return facts.at_times(whole(stamps, "timestamps").astype(float), f"the timestamps of {path}")
