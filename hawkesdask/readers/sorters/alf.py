"""Folders in the International Brain Laboratory's ALF convention."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.nodes import some
from hawkesdask.readers.common.containers import open_npy
from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.sorters.sorted_spikes import SpikeVector, spike_batches
from hawkesdask.readers.tables.side_tables import read_cluster_table

# An optional namespace, the object, its attribute with any timescale, then any extra parts.
_NAME = re.compile(
    r"(?P<namespace>_[^_]+_)?(?P<object>\w+)\.(?P<attribute>\w+)(?P<extra>(?:\.[^.]+)*)"
    r"\.(?P<suffix>npy|pqt|csv|tsv)"
)
#: The files of each attribute, in the order in which they are joined.
Datasets = dict[str, list[Path]]


def _datasets(folder: Path, kind: str) -> Datasets:
    """Of an attribute's forms, the one without a namespace and in .npy goes first."""
    forms = defaultdict(list)
    for file in folder.iterdir():
        if (name := _NAME.fullmatch(file.name)) and name["object"] == kind:
            form = (name["namespace"] or "", name["suffix"] != "npy", name["suffix"])
            forms[name["attribute"], form].append((name["extra"].split("."), file))
    datasets: Datasets = {}
    for (attribute, _), parts in sorted(forms.items()):
        datasets.setdefault(attribute, [file for _, file in sorted(parts)])
    return datasets


def _versions(folder: Path) -> list[Path]:
    """The folder, and then its revisions from the oldest to the newest."""
    return [folder, *sorted(each for each in folder.glob("#*#") if each.is_dir())]


def _time_attributes(spikes: Datasets) -> list[str]:
    return (
        ["times"] if "times" in spikes else [name for name in spikes if name.startswith("times_")]
    )


def is_alf(path: Path) -> bool:
    if path.is_dir():
        return any(_time_attributes(_datasets(each, "spikes")) for each in _versions(path))
    if not (name := _NAME.fullmatch(path.name)) or name["object"] != "spikes":
        return False
    return bool(_time_attributes(_datasets(path.parent, "spikes")))


def read_alf(path: Path, intake: Intake) -> Batches:
    """A folder means its newest revision, and a file means the folder that it is in."""
    versions = _versions(path) if path.is_dir() else [path.parent]
    spikes: Datasets = {}
    for version in versions:
        spikes |= _datasets(version, "spikes")
    times = _times(spikes, path, intake)
    if "clusters" not in spikes:
        raise InputError("spikes.clusters.npy is missing")
    newest = max(times[0].parent, spikes["clusters"][0].parent, key=versions.index)
    if newest != versions[0]:
        intake.notes.append(
            f"Read the newest sorting, in the revision {newest.name}. To read another, give its "
            "file spikes.times.npy."
        )
    yield from spike_batches(SpikeVector(times), SpikeVector(spikes["clusters"]), intake, "s", None)

    # What was said of the clusters of an earlier sorting does not hold for these.
    clusters: Datasets = {}
    for version in versions[versions.index(spikes["clusters"][0].parent) :]:
        clusters |= _datasets(version, "clusters")
    _declare_clusters(clusters, intake)


def _times(spikes: Datasets, path: Path, intake: Intake) -> list[Path]:
    given = [name for name, files in spikes.items() if name.startswith("times") and path in files]
    names = given or _time_attributes(spikes)
    if not names:
        raise InputError("spikes.times.npy is missing")
    if len(names) > 1:
        raise InputError(
            f"it has spike times on the timescales {some(names)}; give the file of one"
        )
    if names[0] != "times":
        intake.notes.append(
            f"The spike times are on the timescale {names[0].removeprefix('times_')}, and not on "
            "the session's. Intervals, covariates and other probes must be on the same one."
        )
    return spikes[names[0]]


def _declare_clusters(clusters: Datasets, intake: Intake) -> None:
    """Row k describes cluster k, unless a table has the column cluster_id."""
    tables = []
    unread = []
    for attribute, files in clusters.items():
        try:
            if files[0].suffix != ".npy":
                parts = [read_cluster_table(file, intake.notes) for file in files]
                table = pd.concat(parts, ignore_index=True)
                tables.append(table.set_index("cluster_id") if "cluster_id" in table else table)
                continue
            arrays = [open_npy(file) for file in files]
        except InputError:
            unread.append(files[0].name)
            continue
        if all(values.ndim and values.size == len(values) for values in arrays):
            tables.append(pd.DataFrame({attribute: np.concatenate(arrays, axis=None)}))
    if unread:
        intake.notes.append(f"Did not read {some(unread)}: pickled or damaged.")
    if tables:
        columns = pd.concat(tables, axis="columns")
        intake.declare(columns.index, columns.loc[:, ~columns.columns.duplicated()])
