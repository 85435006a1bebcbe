"""What Kilosort, Phy and ALF folders share: two arrays, and tables of cluster properties."""

import io
from pathlib import Path

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.spool import BATCH
from hawkesdask.readers.containers import open_npy
from hawkesdask.readers.intake import Batches, Intake
from hawkesdask.readers.text import blocks


def spike_batches(
    times_file: Path, clusters_file: Path, intake: Intake, unit: str | None, rate: float | None
) -> Batches:
    """Events from a file of times and a file of cluster ids."""
    times, clusters = _vector(times_file), _vector(clusters_file)
    if len(times) != len(clusters):
        raise InputError(
            f"{times_file.name} has {len(times):,} spikes but {clusters_file.name} has "
            f"{len(clusters):,}; they must come from the same sorting"
        )
    for start in range(0, len(times), BATCH):
        part = slice(start, start + BATCH)
        # Opening again for each batch lets go of the pages that have been read.
        samples, ids = np.array(_vector(times_file)[part]), np.array(_vector(clusters_file)[part])
        if samples.dtype == np.uint64:
            samples = samples.view(np.int64)  # a spike before the start wraps around
        yield intake.checked(
            intake.seconds(samples, unit, rate),
            intake.encode(ids),
            lambda index, start=start: f"spike {start + index} of {times_file.name}",  # type: ignore[misc]
        )


def _vector(path: Path) -> np.ndarray:
    array = open_npy(path)
    if array.dtype.kind not in "iuf" or array.ndim == 0 or array.size != max(array.shape):
        if array.size == 0:
            return np.empty(0)
        raise InputError(f"{path.name} must hold one number a spike; its shape is {array.shape}")
    return array.reshape(-1)


def read_small_table(path: Path, encoding: str | None = None, **options: object) -> pd.DataFrame:
    """A table of nodes or intervals, with a header on its first line."""
    if path.suffix.lower() in (".parquet", ".pqt"):
        return pd.read_parquet(path)
    text = "".join(block for _, block in blocks(path, encoding)).lstrip("\n")
    delimiter = max("\t,;", key=text.partition("\n")[0].count)
    decimal = "," if delimiter == ";" and "," in text else "."
    table = pd.read_csv(
        io.StringIO(text), sep=delimiter, decimal=decimal, skipinitialspace=True, **options
    )
    return table.rename(columns=str.strip).dropna(how="all")
