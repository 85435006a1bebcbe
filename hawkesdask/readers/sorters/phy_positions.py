"""Where on the probe each of Kilosort's clusters lies."""

from pathlib import Path

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.spool import BATCH
from hawkesdask.numerics.arrays import Ints
from hawkesdask.readers.common.containers import open_npy
from hawkesdask.readers.sorters.sorted_spikes import SpikeVector


def cluster_positions(folder: Path, clusters: SpikeVector) -> pd.DataFrame:
    """`x` and `y` by cluster, and `shank` if there are several, where the folder tells them."""
    needed = ("templates.npy", "channel_positions.npy", "spike_templates.npy")
    if all((folder / name).is_file() for name in needed):
        return _at_peaks(folder, clusters)
    if (folder / "spike_positions.npy").is_file():
        return _mean_positions(folder / "spike_positions.npy", clusters)
    return pd.DataFrame()


def _at_peaks(folder: Path, clusters: SpikeVector) -> pd.DataFrame:
    """The channel on which a cluster's commonest template is largest. Merged ones have several."""
    places = open_npy(folder / "channel_positions.npy")
    peaks = _peak_channels(folder)
    templates = _commonest(SpikeVector([folder / "spike_templates.npy"]), clusters)
    if places.ndim != 2 or places.shape[1] < 2 or peaks.max(initial=0) >= len(places):
        raise InputError("channel_positions.npy does not fit templates.npy")
    if not templates.between(0, len(peaks) - 1).all():
        raise InputError("spike_templates.npy does not fit templates.npy")
    channels = pd.Series(peaks[templates], templates.index)
    channels = channels[channels >= 0]
    columns = {"x": places[channels, 0], "y": places[channels, 1]}
    if (folder / "channel_shanks.npy").is_file():
        shanks = open_npy(folder / "channel_shanks.npy").ravel()
        if len(shanks) == len(places) and len(np.unique(shanks)) > 1:
            columns["shank"] = shanks[channels].astype(int)
    return pd.DataFrame(columns, index=channels.index)


def _peak_channels(folder: Path) -> Ints:
    """By template, the channel with the largest swing, or -1 for an empty template."""
    templates = open_npy(folder / "templates.npy")
    if templates.ndim != 3 or templates.size == 0 or templates.dtype.kind not in "if":
        raise InputError("templates.npy is not templates by samples by channels")
    swings = np.nan_to_num([np.ptp(template, axis=0) for template in templates])
    peaks = swings.argmax(axis=1)
    # SpikeInterface exports only some channels of each template, and lists them here.
    if (folder / "template_ind.npy").is_file():
        channels = open_npy(folder / "template_ind.npy")
        if channels.shape != swings.shape:
            raise InputError("template_ind.npy does not fit templates.npy")
        peaks = channels[np.arange(len(peaks)), peaks].astype(int)
    return np.where(swings.max(axis=1) > 0, peaks, -1)


def _commonest(templates: SpikeVector, clusters: SpikeVector) -> pd.Series:
    if len(templates) != len(clusters) or len(clusters) == 0:
        raise InputError(f"{templates.name} does not have one number for each spike")
    tallies = [
        pd.DataFrame({"cluster": clusters[part], "template": templates[part]}).value_counts()
        for part in _batches(clusters)
    ]
    counts = pd.concat(tallies).groupby(level=[0, 1]).sum().sort_values(kind="stable")
    pairs = counts.index.to_frame(index=False).astype(int).drop_duplicates("cluster", keep="last")
    return pairs.set_index("cluster")["template"]


def _mean_positions(file: Path, clusters: SpikeVector) -> pd.DataFrame:
    if open_npy(file).shape != (len(clusters), 2) or len(clusters) == 0:
        raise InputError(f"{file.name} does not have one position for each spike")
    sums = [
        pd.DataFrame(open_npy(file)[part].astype(float), columns=["x", "y"])
        .dropna()
        .assign(spikes=1)
        .groupby(pd.Series(clusters[part].astype(int)))
        .sum()
        for part in _batches(clusters)
    ]
    totals = pd.concat(sums).groupby(level=0).sum()
    return totals[["x", "y"]].div(totals["spikes"], axis="index")


def _batches(clusters: SpikeVector) -> list[slice]:
    return [slice(start, start + BATCH) for start in range(0, len(clusters), BATCH)]
