"""Folders in the International Brain Laboratory's ALF convention."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.nodes import some
from hawkesdask.readers.containers import open_npy
from hawkesdask.readers.intake import Batches, Intake
from hawkesdask.readers.sorted_spikes import read_small_table, spike_batches

# An optional namespace, the object and attribute, then any extra parts such as a UUID.
_NAME = re.compile(r"(?:_[^_]+_)?(?P<object>\w+)\.(?P<attribute>\w+)(?:\..+)?\.(npy|pqt|csv|tsv)")


def _files(folder: Path, kind: str) -> dict[str, Path]:
    names = ((file, _NAME.fullmatch(file.name)) for file in sorted(folder.iterdir()))
    return {name["attribute"]: file for file, name in names if name and name["object"] == kind}


def is_alf(path: Path) -> bool:
    if not path.is_dir() and not _NAME.fullmatch(path.name):
        return False
    spikes = _files(path if path.is_dir() else path.parent, "spikes")
    return "times" in spikes and (path.is_dir() or path in spikes.values())


def read_alf(path: Path, intake: Intake) -> Batches:
    folder = path if path.is_dir() else path.parent
    spikes = _files(folder, "spikes")
    for attribute in ("times", "clusters"):
        if attribute not in spikes:
            raise InputError(f"spikes.{attribute}.npy is missing")
    yield from spike_batches(spikes["times"], spikes["clusters"], intake, "s", None)

    tables, unread = [], []
    for attribute, file in _files(folder, "clusters").items():
        if file.suffix != ".npy":
            table = read_small_table(file)
            tables.append(table.set_index("cluster_id") if "cluster_id" in table else table)
            continue
        try:
            values = open_npy(file)
        except InputError:
            unread.append(file.name)
            continue
        if values.ndim and values.size == len(values):
            tables.append(pd.DataFrame({attribute: np.array(values).reshape(-1)}))
    if unread:
        intake.notes.append(f"Did not read {some(unread)}: pickled or damaged.")
    if tables:
        columns = pd.concat(tables, axis="columns")
        intake.declare(columns.index, columns.loc[:, ~columns.columns.duplicated()])
