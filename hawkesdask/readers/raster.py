"""Rasters of nodes by frames, and the folders in which suite2p saves them."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.nodes import check_node_count
from hawkesdask.events.notes import counted
from hawkesdask.numerics.arrays import Flags, Ints
from hawkesdask.readers import limits
from hawkesdask.readers.containers import open_npy
from hawkesdask.readers.intake import Batch, Batches, Intake
from hawkesdask.readers.matlab import Transposed

#: Cells read at once.
TILE = 2**22


def is_suite2p(path: Path) -> bool:
    return (path / "spks.npy").is_file() or (
        path.name == "spks.npy" and (path.parent / "iscell.npy").is_file()
    )


def read_suite2p(path: Path, intake: Intake) -> Batches:
    folder = path if path.is_dir() else path.parent
    activity = open_npy(folder / "spks.npy")
    if not (folder / "iscell.npy").is_file():
        raise InputError("iscell.npy is missing; to read every region, give the file spks.npy")
    verdicts = np.array(open_npy(folder / "iscell.npy"))
    if activity.ndim != 2 or verdicts.shape != (len(activity), 2):
        raise InputError(
            f"spks.npy has the shape {activity.shape} and iscell.npy {verdicts.shape}; "
            "they must have one row for each region"
        )
    columns = pd.DataFrame({"iscell": verdicts[:, 0] > 0, "cell_probability": verdicts[:, 1]})
    keep = columns["iscell"].to_numpy() | intake.options.keep_noise
    if not keep.all():
        intake.notes.append(
            f"Left out {counted(int((~keep).sum()), 'region')} that iscell.npy rejects. "
            "To keep them, pass keep_noise=True."
        )
    intake.declare(np.flatnonzero(keep), columns[keep])
    yield from raster_events(activity, intake, keep)


def raster_events(matrix: Any, intake: Intake, keep: Flags | None = None) -> Batches:
    """Frame k gives its count of events at k / rate, or one event if it exceeds the threshold."""
    options = intake.options
    if options.sample_rate is None:
        raise InputError(
            f"it holds a matrix of shape {matrix.shape}. For a raster of nodes by frames, pass "
            "the frame rate in Hz as sample_rate= (--sample-rate). For a table of events, pass "
            "the columns time= and node=, counted from 0, or layout='wide'"
        )
    if options.time_unit is not None or matrix.dtype.kind not in "biuf":
        raise InputError("a raster must hold real numbers, and takes no time_unit=")
    if options.transpose:
        matrix = matrix.T.tocsr() if hasattr(matrix, "tocsr") else Transposed(matrix)
    n_nodes, n_frames = matrix.shape
    intake.frames = True
    check_node_count(n_nodes)
    limits.check_cells(n_nodes * n_frames)
    keep = np.ones(n_nodes, bool) if keep is None else keep
    codes = np.full(n_nodes, -1)
    codes[keep] = intake.declare(np.flatnonzero(keep))
    # Each frame stands for the period around its time.
    intake.observe(np.array([[-0.5, n_frames - 0.5]]) / options.sample_rate)

    # Whole stored chunks at a time, so that none is unpacked twice.
    chunk_rows, chunk_frames = getattr(matrix, "chunks", None) or (1, 1)
    rows = min(chunk_rows, n_nodes)
    frames = min(max(TILE // rows // chunk_frames, 1) * chunk_frames, n_frames)
    rows *= max(TILE // (rows * frames), 1)
    limits.check_unpacked(min(rows, n_nodes) * frames * matrix.dtype.itemsize, "a chunk of it")
    for row in range(0, n_nodes, rows):
        for frame in range(0, n_frames, frames):
            tile = matrix[row : row + rows, frame : frame + frames]
            tile = tile.toarray() if hasattr(tile, "toarray") else np.asarray(tile)
            yield _tile_events(tile, row, frame, codes, intake)


def _tile_events(tile: np.ndarray, row: int, frame: int, codes: Ints, intake: Intake) -> Batch:
    threshold = intake.options.threshold
    active = tile != 0 if threshold is None else ~(tile <= threshold)
    nodes, frames = np.nonzero(active & (codes[row : row + len(tile), None] >= 0))
    values = tile[nodes, frames].astype(float)
    nodes, frames = nodes + row, frames + frame

    def place(index: int) -> str:
        return f"node {nodes[index]} has the value {values[index]:g} in frame {frames[index]}"

    valid = np.isfinite(values)
    intake.reject(~valid, place)
    counts = np.where(valid, values if threshold is None else 1, 0)
    odd = (counts < 0) | (counts != np.floor(counts)) | (counts > limits.MAX_COUNT)
    if odd.any():
        raise InputError(
            f"{place(int(np.argmax(odd)))}, which is not a count from 0 to {limits.MAX_COUNT}; "
            "pass threshold=, the activity above which a frame is one event"
        )
    repeats = counts.astype(int)
    return intake.seconds(np.repeat(frames, repeats), "samples"), np.repeat(codes[nodes], repeats)
