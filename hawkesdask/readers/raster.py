"""Rasters of nodes by frames."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.nodes import check_node_count
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.readers import limits
from hawkesdask.readers.containers import Transposed
from hawkesdask.readers.intake import Batches, Intake

#: Values read at once.
TILE = 2**22
#: With more nodes than frames, a recording is suspect if it has fewer frames or seconds than
#: these. Whole brains do have more nodes than frames, but are imaged for many minutes.
_FEW_FRAMES = 500
_FEW_SECONDS = 300


@dataclass(frozen=True)
class RasterFacts:
    """What a format states about its raster."""

    #: Frames a second.
    rate: float | None = None
    #: The time of the first frame.
    start: float = 0.0
    #: The number of periods from the first frame to each, where the imaging paused.
    slots: Ints | None = None
    labels: Any = None
    columns: pd.DataFrame | None = None
    #: The regions that are cells, and who says so.
    accepted: Flags | None = None
    judge: str = ""


def raster_events(matrix: Any, intake: Intake, facts: RasterFacts | None = None) -> Batches:
    """Frame k gives its count of events at k / rate, or one event if it exceeds the threshold."""
    options = intake.options
    known = facts or RasterFacts()
    rate = options.sample_rate or known.rate
    if rate is None:
        raise _no_rate(matrix.shape, is_raster=facts is not None)
    if options.time_unit is not None or matrix.dtype.kind not in "biuf":
        raise InputError("a raster must hold real numbers, and takes no time_unit=")
    if options.transpose:
        matrix = matrix.T.tocsr() if hasattr(matrix, "tocsr") else Transposed(matrix)
    n_nodes, n_frames = matrix.shape
    if n_nodes == 0 or n_frames == 0:
        raise InputError(f"its raster is empty: {n_nodes:,} nodes by {n_frames:,} frames")
    intake.frames = True
    check_node_count(n_nodes)
    limits.check_cells(n_nodes * n_frames)
    if facts is None:
        _note_orientation(n_nodes, n_frames, rate, intake)
    codes = _declare(n_nodes, known, intake)
    intake.observe(known.start + _imaged(known.slots, n_frames) / rate)

    # Whole stored chunks at a time, so that none is unpacked twice.
    chunk_rows, chunk_frames = getattr(matrix, "chunks", None) or (1, 1)
    rows = min(chunk_rows, n_nodes)
    frames = min(max(TILE // rows // chunk_frames, 1) * chunk_frames, n_frames)
    rows *= max(TILE // (rows * frames), 1)
    limits.check_unpacked(min(rows, n_nodes) * frames * matrix.dtype.itemsize, "a chunk of it")
    for row in range(0, n_nodes, rows):
        for frame in range(0, n_frames, frames):
            tile = matrix[row : row + rows, frame : frame + frames]
            nodes, active = _tile_events(tile, row, frame, codes, intake)
            active = active if known.slots is None else known.slots[active]
            yield known.start + intake.seconds(active, "samples", known.rate), codes[nodes]


def _no_rate(shape: tuple[int, ...], is_raster: bool) -> InputError:
    how = "pass the frame rate in Hz as sample_rate= (--sample-rate)"
    if is_raster:
        return InputError(f"it does not state how fast it was imaged; {how}")
    return InputError(
        f"it holds a matrix of shape {shape}. For a raster of nodes by frames, {how}. For a table "
        "of events, pass the columns time= and node=, counted from 0. If each column holds one "
        "node's times pass layout='wide', and if each row does, layout='rows'"
    )


def _note_orientation(n_nodes: int, n_frames: int, rate: float, intake: Intake) -> None:
    if n_nodes > n_frames and (n_frames < _FEW_FRAMES or n_frames / rate < _FEW_SECONDS):
        how = "leave out" if intake.options.transpose else "pass"
        intake.notes.append(
            f"The raster was read as {n_nodes:,} nodes over only {n_frames:,} frames "
            f"({n_frames / rate:.3g} s). If it is {n_frames:,} nodes over {n_nodes:,} frames, "
            f"the edges mean nothing: {how} transpose=True."
        )


def _declare(n_nodes: int, facts: RasterFacts, intake: Intake) -> Ints:
    """The code of each row, or -1 for one that is left out."""
    kept = np.ones(n_nodes, bool)
    if facts.accepted is not None and not intake.options.keep_noise:
        kept = facts.accepted
        intake.leave_out(int((~kept).sum()), "region", f"that {facts.judge} rejects")
    labels = np.arange(n_nodes) if facts.labels is None else np.asarray(facts.labels)
    codes = np.full(n_nodes, -1)
    codes[kept] = intake.declare(
        labels[kept], None if facts.columns is None else facts.columns[kept]
    )
    return codes


def _imaged(slots: Ints | None, n_frames: int) -> Floats:
    """The stretches without a pause, in periods. Each frame stands for the period around it."""
    if slots is None:
        return np.array([[-0.5, n_frames - 0.5]])
    pauses = np.flatnonzero(np.diff(slots) > 1)
    return np.column_stack([slots[np.r_[0, pauses + 1]] - 0.5, slots[np.r_[pauses, -1]] + 0.5])


def _tile_events(tile: Any, row: int, frame: int, codes: Ints, intake: Intake) -> tuple[Ints, Ints]:
    """The row and the frame of each event, in a tile whose corner is at (`row`, `frame`)."""
    threshold = intake.options.threshold
    nodes, frames, values = _active(tile, threshold)
    kept = codes[nodes + row] >= 0
    nodes = nodes[kept] + row
    frames = frames[kept] + frame
    values = values[kept].astype(float)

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
    return np.repeat(nodes, repeats), np.repeat(frames, repeats)


def _active(tile: Any, threshold: float | None) -> tuple[Ints, Ints, np.ndarray]:
    """The rows, columns and values of the entries that are events, or are not numbers."""

    def is_active(values: np.ndarray) -> Flags:
        return values != 0 if threshold is None else ~(values <= threshold)

    if hasattr(tile, "tocoo") and (threshold or 0) >= 0:
        tile.sum_duplicates()
        entries = tile.tocoo()
        chosen = is_active(entries.data)
        return (
            entries.row[chosen].astype(int),
            entries.col[chosen].astype(int),
            entries.data[chosen],
        )
    tile = tile.toarray() if hasattr(tile, "toarray") else np.asarray(tile)
    rows, columns = np.nonzero(is_active(tile))
    return rows, columns, tile[rows, columns]
