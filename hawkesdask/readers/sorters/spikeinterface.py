"""Sortings and analyzers that SpikeInterface saved, as folders, Zarr stores or .npz files."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.combine import GAP
from hawkesdask.events.spool import BATCH
from hawkesdask.numerics.arrays import Floats
from hawkesdask.readers.common.containers import (
    Arrays,
    Unreadable,
    check_stored,
    load_npz,
    open_hierarchy,
    open_npy,
    stated_rate,
    whole,
    zarr_attributes,
)
from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.tables.side_tables import read_cluster_table

# One of these is in a sorting's folder: since version 0.99, before it, and in Zarr.
_MARKERS = ("numpysorting_info.json", "sorting_cached.npz", "spikes/sample_index")


@dataclass(frozen=True)
class SavedSorting:
    rate: float | None
    unit_ids: np.ndarray
    #: For each segment: its spikes' samples, their units' positions, and their range in both.
    segments: list[tuple[Any, Any, range]]
    properties: Arrays = field(default_factory=dict)
    #: Each segment's number of samples and its start in seconds, where the recording is known.
    lengths: list[int] | None = None
    starts: list[float] | None = None


def is_spikeinterface(path: Path) -> bool:
    return _sorting_folder(path) is not None


def _sorting_folder(path: Path) -> Path | None:
    """An analyzer keeps its sorting in a folder of its own."""
    path = path.parent if path.name in ("spikes.npy", *_MARKERS) and path.is_file() else path
    folders = (path, path / "sorting") if (path / "recording_info").is_dir() else (path,)
    return next((f for f in folders if any((f / name).exists() for name in _MARKERS)), None)


def read_spikeinterface(path: Path, intake: Intake) -> Batches:
    folder = _sorting_folder(path)
    if folder is None:
        raise InputError("it holds no sorting that SpikeInterface saved")
    if (folder / _MARKERS[2]).exists():
        sorting = _from_zarr(folder)
    else:
        is_old = not (folder / _MARKERS[0]).is_file()
        sorting = _from_npz(load_npz(folder / _MARKERS[1])) if is_old else _from_folder(folder)
        sorting = replace(sorting, properties=_properties((folder / "properties").glob("*.npy")))
    if folder.name == "sorting" and (folder.parent / "recording_info").is_dir():
        sorting = _with_analyzer(sorting, folder.parent, intake)
    return _events(sorting, intake)


def sorting_arrays(arrays: Arrays, intake: Intake) -> Batches | None:
    """The events of a sorting in one .npz file, or None for any other file."""
    if not {"unit_ids", "num_segment", "spike_indexes_seg0"} <= set(arrays):
        return None
    intake.keep_apart()
    return _events(_from_npz(arrays), intake)


def _from_folder(folder: Path) -> SavedSorting:
    info = _json(folder / _MARKERS[0])
    spikes = open_npy(folder / "spikes.npy")
    bounds = np.searchsorted(spikes["segment_index"], np.arange(info["num_segments"] + 1))
    ranges = map(range, bounds[:-1], bounds[1:])
    segments = [(spikes["sample_index"], spikes["unit_index"], each) for each in ranges]
    rate = stated_rate(np.array(info["sampling_frequency"]))
    return SavedSorting(rate, np.array(info["unit_ids"]), segments)


def _from_npz(arrays: Arrays) -> SavedSorting:
    units = whole(arrays["unit_ids"], "unit_ids")
    segments = []
    for segment in range(int(arrays["num_segment"].item())):
        samples = arrays[f"spike_indexes_seg{segment}"]
        labels = arrays[f"spike_labels_seg{segment}"]
        positions = pd.Index(units).get_indexer(labels.astype(units.dtype))
        segments.append((samples, positions, range(len(samples))))
    return SavedSorting(stated_rate(arrays["sampling_frequency"]), units, segments)


def _from_zarr(folder: Path) -> SavedSorting:
    with open_hierarchy(folder) as arrays:
        samples = arrays["spikes/sample_index"]
        units = arrays["spikes/unit_index"]
        check_stored(samples, "spikes/sample_index")
        bounds = whole(arrays["spikes/segment_slices"], "segment_slices").tolist()
        return SavedSorting(
            stated_rate(np.array(zarr_attributes(folder).get("sampling_frequency", 0))),
            whole(arrays["unit_ids"], "unit_ids"),
            [(samples, units, range(*each)) for each in bounds],
            {n.partition("/")[2]: a for n, a in arrays.items() if n.startswith("properties/")},
        )


def _properties(files: Iterable[Path]) -> Arrays:
    arrays: Arrays = {}
    for file in sorted(files):
        try:
            arrays[file.stem] = open_npy(file)
        except InputError:
            arrays[file.stem] = Unreadable(file.name)
    return arrays


def _with_analyzer(sorting: SavedSorting, folder: Path, intake: Intake) -> SavedSorting:
    """Add the recording's length and start, and the units' positions and quality."""
    recording = _json(folder / "recording_info/recording_attributes.json")
    recording = recording or zarr_attributes(folder / "recording_info").get(
        "recording_attributes", {}
    )
    more: Arrays = {}
    locations = folder / "extensions/unit_locations/unit_locations"
    if locations.with_suffix(".npy").is_file():
        more |= zip("xyz", open_npy(locations.with_suffix(".npy")).T, strict=False)
    elif locations.is_dir():
        with open_hierarchy(locations) as arrays:
            more |= zip("xyz", whole(arrays[locations.name], locations.name).T, strict=False)
    if (metrics := folder / "extensions/quality_metrics/metrics.csv").is_file():
        table = read_cluster_table(metrics, intake.notes).drop(columns="column_0", errors="ignore")
        more |= {name: column.to_numpy() for name, column in table.items()}
    return replace(
        sorting,
        properties=more | sorting.properties,
        lengths=recording.get("num_samples"),
        starts=_starts(folder, intake),
    )


def _starts(analyzer: Path, intake: Intake) -> list[float] | None:
    """From the saved recording, beneath any steps of preprocessing."""
    recording = _json(analyzer / "recording.json")
    if zarr_attributes(analyzer / "recording").get("encoding") == "json":
        with open_hierarchy(analyzer / "recording") as arrays:
            recording = json.loads(whole(arrays["recording"], "recording").tobytes())
    described, is_altered = recording.get("kwargs", {}), False
    while inner := described.get("recording") or described.get("parent_recording"):
        is_altered |= bool({"start_frame", "resample_rate"} & set(described))
        described = inner.get("kwargs", {})
    if isinstance(saved := described.get("folder_path"), str):
        folder = analyzer / saved
        described = _json(folder / "binary.json").get("kwargs", {})
        is_altered |= any(folder.glob("times_*seg0*"))
        if (folder / "t_starts").is_dir():
            with open_hierarchy(folder / "t_starts") as arrays:
                described = {"t_starts": np.nan_to_num(whole(arrays["t_starts"], "t_starts"))}
    if is_altered or described.get("file_timestamps_paths"):
        intake.notes.append(
            "Its recording has time stamps of its own, or was cut, so times count from its first "
            "sample. For the recording's clock, pass the loaded analyzer to from_trains."
        )
        return None
    starts = described.get("t_starts")
    return None if starts is None else [float(start or 0) for start in starts] or None


def _json(file: Path) -> dict[str, Any]:
    return dict(json.loads(file.read_bytes())) if file.is_file() else {}


def _events(sorting: SavedSorting, intake: Intake) -> Batches:
    n_units = len(sorting.unit_ids)
    intake.keep_order = True
    columns = {
        name: whole(values, name)
        for name, values in sorting.properties.items()
        if values.shape == (n_units,) and not isinstance(values, Unreadable)
    }
    if pickled := [n for n, values in sorting.properties.items() if isinstance(values, Unreadable)]:
        intake.notes.append(
            f"Did not read the properties {', '.join(pickled)}: pickled or damaged."
        )
    codes = intake.declare(sorting.unit_ids, pd.DataFrame(columns, index=range(n_units)))
    codes = np.append(codes, -1)
    for (samples, units, spikes), shift in zip(
        sorting.segments, _place(sorting, intake), strict=True
    ):
        for start in spikes[::BATCH]:
            part = slice(start, min(start + BATCH, spikes.stop))
            positions = np.asarray(units[part])
            yield intake.checked(
                shift + intake.seconds(np.asarray(samples[part]), "samples", sorting.rate),
                codes[np.where((positions >= 0) & (positions < n_units), positions, -1)],
                lambda index, start=start: f"spike {start + index}",  # type: ignore[misc]
            )


def _place(sorting: SavedSorting, intake: Intake) -> Floats:
    """The time of each segment's sample 0. Segments that overlap go end to end, as in `concat`."""
    n_segments = len(sorting.segments)
    rate = intake.options.sample_rate or sorting.rate
    starts = np.array(sorting.starts or np.zeros(n_segments), float)
    if rate is None or (n_segments == 1 and sorting.lengths is None):
        return starts
    ends = [
        int(samples[spikes[-1]]) + 1 if spikes else 1 for samples, _, spikes in sorting.segments
    ]
    lengths = np.array(sorting.lengths or ends)
    # Whole samples between the segments keep them all on one clock.
    offsets = np.rint((starts - starts[0]) * rate)
    if (offsets[1:] < (offsets + lengths)[:-1]).any():
        offsets = np.append(0, np.cumsum(lengths + np.rint(GAP * rate))[:-1])
        intake.notes.append(
            f"Its {n_segments} segments each count their own time, so they were laid end to end, "
            f"{GAP:g} s apart. No edge is sought from one to the next."
        )
    intake.observe(starts[0] + np.column_stack([offsets, offsets + lengths]) / rate)
    return starts[0] + offsets / rate
