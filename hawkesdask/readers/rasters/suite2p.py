"""What suite2p saves: a folder to each plane, a combined view of them, and Fall.mat."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hawkesdask.engine.guard import note_read
from hawkesdask.errors import InputError
from hawkesdask.events.notes import counted
from hawkesdask.numerics.arrays import Floats
from hawkesdask.readers.common.containers import Arrays, open_npy, stated_rate, whole
from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.rasters.raster import RasterFacts, raster_events


def is_suite2p(path: Path) -> bool:
    if path.name == "spks.npy":
        return (path.parent / "iscell.npy").is_file()
    return (path / "spks.npy").is_file() or bool(_planes(path))


def _planes(folder: Path) -> list[Path]:
    """The planes in the order in which the combined view lists their regions."""
    planes = [file.parent for file in folder.glob("plane*/spks.npy")]
    planes = [plane for plane in planes if re.fullmatch(r"plane\d+", plane.name)]
    return sorted(planes, key=_number_of)


def _number_of(plane: Path) -> int:
    return int(plane.name.removeprefix("plane"))


def read_suite2p(path: Path, intake: Intake) -> Batches:
    folder = path if path.is_dir() else path.parent
    planes = [folder] if (folder / "spks.npy").is_file() else _planes(folder)
    if not planes:
        raise InputError("it has no spks.npy, and no folder plane0 with one")
    verdicts = _curated(planes, planes != [folder], intake)
    prefix = intake.prefix
    for plane, own in zip(planes, verdicts, strict=True):
        facts = cell_verdicts(own, "iscell.npy")
        if len(planes) > 1:
            intake.prefix = f"{prefix}{plane.name}/"
            facts = replace(facts, columns=_verdict_columns(own).assign(plane=_number_of(plane)))
            facts = replace(facts, phases=_number_of(plane) / (_number_of(planes[-1]) + 1))
        yield from raster_events(open_npy(plane / "spks.npy"), intake, facts)


def _verdicts(plane: Path) -> Floats:
    if not (plane / "iscell.npy").is_file():
        raise InputError("iscell.npy is missing; to read every region, give the file spks.npy")
    shape = open_npy(plane / "spks.npy").shape
    verdicts = np.array(open_npy(plane / "iscell.npy"))
    if len(shape) != 2 or verdicts.shape != (shape[0], 2):
        raise InputError(
            f"spks.npy has the shape {shape} and iscell.npy {verdicts.shape}; "
            "they must have one row for each region"
        )
    return verdicts


def _curated(planes: list[Path], every_plane: bool, intake: Intake) -> list[Floats]:
    """Each plane's verdicts. suite2p saves a curation only in the view in which it was made."""
    file = planes[0].parent / "combined" / "iscell.npy"
    siblings = _planes(planes[0].parent)
    own = [_verdicts(plane) for plane in planes]
    if not file.is_file() or planes[0] not in siblings:
        return own
    sizes = [len(open_npy(plane / "spks.npy")) for plane in siblings]
    combined = np.array(open_npy(file))
    if combined.shape != (sum(sizes), 2):
        intake.notes.append(
            "The combined view has other regions than the planes, so a curation made in it was "
            "not used. To read that view instead, give the folder combined."
        )
        return own
    parts = dict(zip(siblings, np.split(combined, np.cumsum(sizes)[:-1]), strict=True))
    theirs = [parts[plane] for plane in planes]
    differing = sum(int((a[:, 0] != b[:, 0]).sum()) for a, b in zip(own, theirs, strict=True))
    if not differing:
        return own
    planes_only = any(map(_is_edited, own)) and not any(map(_is_edited, theirs))
    use_combined = every_plane and not planes_only
    intake.notes.append(
        f"The combined view and the planes disagree on whether {counted(differing, 'region')} "
        + (
            "are cells. The combined view was followed. To follow the planes, give 'plane*'."
            if use_combined
            else "are cells. The planes were followed. To follow that view, give its folder."
        )
    )
    return theirs if use_combined else own


def _is_edited(verdicts: Floats) -> bool:
    """The classifier accepts by a threshold on the probability, so anything else is by hand."""
    accepted = verdicts[:, 0] > 0
    chances = verdicts[:, 1]
    return bool(chances[accepted].min(initial=np.inf) < chances[~accepted].max(initial=-np.inf))


def _verdict_columns(verdicts: Floats) -> pd.DataFrame:
    return pd.DataFrame({"iscell": verdicts[:, 0] > 0, "cell_probability": verdicts[:, 1]})


def cell_verdicts(verdicts: Floats, judge: str) -> RasterFacts:
    """From suite2p's two columns: whether a region is a cell, and how likely that is."""
    return RasterFacts(columns=_verdict_columns(verdicts), accepted=verdicts[:, 0] > 0, judge=judge)


def suite2p_arrays(arrays: Arrays, intake: Intake) -> Batches | None:
    """The events of Fall.mat, or None for any other file."""
    activity: Any = arrays.get(intake.options.variable or "spks")
    verdicts = arrays.get("iscell")
    if getattr(activity, "ndim", 0) != 2 or getattr(verdicts, "shape", ()) != (
        activity.shape[0],
        2,
    ):
        return None
    intake.keep_apart()
    facts = _as_curated(whole(verdicts, "iscell"), intake)
    facts = replace(
        facts, rate=stated_rate(arrays.get("ops/fs")), **_scan_of(arrays, activity.shape[0])
    )
    if np.prod(getattr(bad := arrays.get("ops/badframes"), "shape", 0)) == activity.shape[1]:
        facts = replace(facts, bad_frames=whole(bad, "badframes").ravel() > 0)
    return raster_events(activity, intake, facts)


def _as_curated(verdicts: Floats, intake: Intake) -> RasterFacts:
    """Curating rewrites iscell.npy, and leaves Fall.mat beside it as it was."""
    file = intake.path and intake.path.with_name("iscell.npy")
    if file and file.is_file() and (curated := np.array(open_npy(file))).shape == verdicts.shape:
        note_read(file)
        if differing := int((curated[:, 0] != verdicts[:, 0]).sum()):
            intake.notes.append(
                f"It disagrees on {counted(differing, 'region')} with iscell.npy beside it, which "
                "holds the curation and was followed."
            )
            return cell_verdicts(curated, "iscell.npy")
    return cell_verdicts(verdicts, "iscell")


def _scan_of(arrays: Arrays, n_regions: int) -> dict[str, Any]:
    """Each region's place, and when it is scanned: rows in turn, in one of `nplanes` planes."""
    stat = arrays.get("stat")
    stat = stat if isinstance(stat, list) else []
    regions = arrays.get(
        "stat/med", [each["med"].item() for each in stat if "med" in _fields_of(each)]
    )
    if not isinstance(regions, list) or [np.size(each) for each in regions] != [2] * n_regions:
        return {}
    y, x = np.array([np.ravel(each) for each in regions], float).T
    n_rows, n_planes = (stated_rate(arrays.get(f"ops/{name}")) for name in ("Ly", "nplanes"))
    # A combined view lays the planes side by side, so its rows are no longer those of the scan.
    is_combined = "stat/iplane" in arrays or any("iplane" in _fields_of(each) for each in stat)
    phases = (y / n_rows).clip(0, 1) / (n_planes or 1) if n_rows and not is_combined else None
    return {"places": {"x": x, "y": y}, "phases": phases}


def _fields_of(region: Any) -> tuple[str, ...]:
    return getattr(getattr(region, "dtype", None), "names", None) or ()
