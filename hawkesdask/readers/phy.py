"""Kilosort and Phy folders."""

import ast
import re
from pathlib import Path

import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.readers.intake import Batches, Intake
from hawkesdask.readers.sorted_spikes import read_small_table, spike_batches
from hawkesdask.readers.text import blocks

#: Giving any of these files means its folder.
PHY_FILES = ("spike_times.npy", "spike_clusters.npy", "spike_templates.npy", "params.py")


def is_phy(path: Path) -> bool:
    if path.is_dir():
        return (path / PHY_FILES[0]).is_file()
    return path.name in PHY_FILES and any((path.parent / name).is_file() for name in PHY_FILES[1:3])


def read_phy(path: Path, intake: Intake) -> Batches:
    folder = path if path.is_dir() else path.parent
    clusters = next((folder / name for name in PHY_FILES[1:3] if (folder / name).is_file()), None)
    if clusters is None:
        raise InputError("it has neither spike_clusters.npy nor spike_templates.npy")
    rate = _sample_rate(folder / "params.py")
    if rate is None and intake.options.sample_rate is None and intake.options.time_unit is None:
        raise InputError(
            "params.py is missing or gives no plain sample_rate, and the spike times are in "
            "samples; pass the rate in Hz as sample_rate= (--sample-rate)"
        )
    known = len(intake.labels.labels)
    yield from spike_batches(folder / PHY_FILES[0], clusters, intake, None, rate)

    seen = intake.labels.labels[known:].astype(str).str.removeprefix(intake.prefix).astype(int)
    info, groups = (_cluster_table(folder / f"cluster_{name}.tsv") for name in ("info", "group"))
    table = info.reindex(seen.union(info.index).union(groups.index))
    label = pd.Series("unsorted", table.index)
    # Phy's own labels override Kilosort's, and the file that Phy saves them in overrides its copy.
    for source, name in ((groups, "KSLabel"), (info, "group"), (groups, "group")):
        if name in source:
            words = source[name].dropna().astype(str).str.strip()
            label.update(words[words != ""])
    intake.declare(table.index, table.assign(group=label))


def _sample_rate(params: Path) -> float | None:
    """The literal assigned to `sample_rate`. The file is parsed and never run."""
    if not params.is_file():
        return None
    text = "".join(block for _, block in blocks(params, None))
    # Line by line, since a Windows path elsewhere in the file is often not valid Python.
    values = re.findall(r"^sample_rate\s*=(.{1,200})$", text, re.MULTILINE)
    try:
        rate = float(ast.literal_eval(values[-1].strip()))
    except (IndexError, ValueError, SyntaxError, TypeError):
        return None
    return rate if 0 < rate < float("inf") else None


def _cluster_table(path: Path) -> pd.DataFrame:
    if not path.is_file() or path.stat().st_size == 0:
        return pd.DataFrame(index=pd.Index([], dtype=int))
    table = read_small_table(path)
    key = next((name for name in ("cluster_id", "id") if name in table), None)
    ids = pd.to_numeric(table[key], errors="coerce") if key else None
    if ids is None or (ids % 1 != 0).any() or ids.duplicated().any():
        raise InputError(
            f"{path.name} needs a column cluster_id or id of distinct whole numbers; "
            "correct the file or move it away"
        )
    return table.drop(columns=key).set_axis(pd.Index(ids.astype(int).to_numpy()))
