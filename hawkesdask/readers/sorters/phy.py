"""Kilosort and Phy folders."""

import re
from pathlib import Path

import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.readers.common.containers import open_npy
from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.common.text import blocks
from hawkesdask.readers.sorters.phy_positions import cluster_positions
from hawkesdask.readers.sorters.sorted_spikes import SpikeVector, spike_batches
from hawkesdask.readers.tables.columns import LongLayout
from hawkesdask.readers.tables.side_tables import read_cluster_table
from hawkesdask.readers.tables.table import table_events
from hawkesdask.readers.tables.vectors import flat, vector_table

#: Giving any of these files means its folder.
PHY_FILES = ("spike_times.npy", "spike_clusters.npy", "spike_templates.npy", "params.py")
#: The tables that Phy keeps up to date, from the least trusted to the most. Others, such as
#: Kilosort's, also list clusters that have since been merged or split.
_CURATED = ("cluster_info.tsv", "cluster_groups.csv", "cluster_groups.tsv", "cluster_group.tsv")
#: Open Ephys wrote files of the same names, and numbers the clusters afresh on each electrode.
_ELECTRODES = "spike_electrode_indices.npy"
# A number, perhaps as NumPy 2 prints it: np.float64(30000.0).
_RATE = re.compile(
    r"^sample_rate *= *(?:[\w.]*(?:float|int|double|array)\d*\()?"
    r"""['"]?(\d[\d_]*\.?\d*(?:[eE]\+?\d+)?)['"]?\)? *;?\s*(?:#.*)?$"""
)


def is_phy(path: Path) -> bool:
    if path.is_dir():
        return (path / PHY_FILES[0]).is_file()
    return path.name in PHY_FILES and any((path.parent / name).is_file() for name in PHY_FILES[1:3])


def read_phy(path: Path, intake: Intake) -> Batches:
    folder = path if path.is_dir() else path.parent
    file = next((folder / name for name in PHY_FILES[1:3] if (folder / name).is_file()), None)
    if file is None:
        raise InputError("it has neither spike_clusters.npy nor spike_templates.npy")
    rate = _sample_rate(folder / "params.py")
    if rate is None and intake.options.sample_rate is None and intake.options.time_unit is None:
        raise InputError(
            "params.py is missing or gives no plain sample_rate, and the spike times are in "
            "samples; pass the rate in Hz as sample_rate= (--sample-rate)"
        )
    if (electrodes := folder / _ELECTRODES).is_file():
        files = {"time": folder / PHY_FILES[0], "cluster": file, "electrode": electrodes}
        spikes = vector_table(
            {name: flat(open_npy(each), each.name) for name, each in files.items()}
        )
        yield from table_events(spikes, intake, LongLayout(0, [2, 1]))
        return
    known = len(intake.labels.labels)
    clusters = SpikeVector([file])
    yield from spike_batches(SpikeVector([folder / PHY_FILES[0]]), clusters, intake, None, rate)

    seen = intake.labels.labels[known:].astype(str).str.removeprefix(intake.prefix).astype(int)
    table = _node_columns(folder, seen, intake)
    try:
        positions = cluster_positions(folder, clusters)
    except InputError as error:
        intake.notes.append(f"The clusters have no positions: {error}.")
    else:
        table = table.join(positions.drop(columns=table.columns, errors="ignore"))
    intake.declare(table.index, table)


def _sample_rate(params: Path) -> float | None:
    """The number assigned to `sample_rate`. The file is never run, and may not be valid Python."""
    if not params.is_file():
        return None
    lines = "".join(block for _, block in blocks(params, None)).splitlines()
    assignments = [line for line in lines if re.match(r"sample_rate\s*=", line)]
    found = _RATE.match(assignments[-1]) if assignments else None
    rate = float(found[1].replace("_", "")) if found else 0.0
    return rate if 0 < rate < float("inf") else None


def _node_columns(folder: Path, seen: pd.Index, intake: Intake) -> pd.DataFrame:
    """The columns of every cluster_* table, with the curator's label as `group`."""
    curated = [_cluster_table(folder / name, intake) for name in _CURATED]
    others = []
    for file in sorted([*folder.glob("cluster_*.tsv"), *folder.glob("cluster_*.csv")]):
        try:
            others += [] if file.name in _CURATED else [_cluster_table(file, intake)]
        except InputError:
            intake.notes.append(f"{file.name} is no table of clusters, and was not read.")
    for table in curated:
        seen = seen.union(table.index)
    columns: dict[str, pd.Series] = {}
    for table in (*curated, *others):
        columns |= {name: table[name].reindex(seen) for name in table if name not in columns}

    # Kilosort's own verdict stands in only where it is all there is, or was saved as the group.
    sorter = curated[1:] if any(len(table) for table in curated) else others
    label = pd.Series("unsorted", seen)
    for tables, name in ((sorter, "KSLabel"), (curated, "group")):
        for words in (table[name].dropna().astype(str) for table in tables if name in table):
            label.update(words)
    return pd.DataFrame(columns | {"group": label}, index=seen)


def _cluster_table(path: Path, intake: Intake) -> pd.DataFrame:
    if not path.is_file() or path.stat().st_size == 0:
        return pd.DataFrame(index=pd.Index([], dtype=int))
    table = read_cluster_table(path, intake.notes)
    key = next((name for name in ("cluster_id", "id") if name in table), None)
    ids = pd.to_numeric(table[key], errors="coerce") if key else None
    if ids is None or (ids % 1 != 0).any() or ids.duplicated().any():
        raise InputError(
            f"{path.name} needs a column cluster_id or id of distinct whole numbers; "
            "correct the file or move it away"
        )
    return table.drop(columns=key).set_axis(pd.Index(ids.astype(int).to_numpy()))
