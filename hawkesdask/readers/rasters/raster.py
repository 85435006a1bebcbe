"""Rasters of nodes by frames."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.clock import Clock
from hawkesdask.events.nodes import check_node_count
from hawkesdask.events.offsets import OFFSET, frame_offsets
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.readers.common import limits
from hawkesdask.readers.common.containers import Transposed, whole
from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.common.options import DECONVOLUTION
from hawkesdask.readers.rasters.traces import Traces, by_row

#: Values read at once.
TILE = 2**22
#: With more nodes than frames, a recording is suspect if it has fewer frames or seconds than
#: these. Whole brains do have more nodes than frames, but are imaged for many minutes.
_FEW_FRAMES = 500
_FEW_SECONDS = 300
#: A step between frames of more than this many periods is a pause, or a frame that was dropped.
_PAUSE = 1.5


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
    #: A mask of the frames that the file marks as bad.
    bad_frames: Flags | None = None
    #: It is known which axis is the cells, and that whole numbers are no counts.
    is_oriented: bool = True
    are_traces: bool = False
    # The rest is used only for traces, whose test takes the moment within the frame into account.
    #: Columns such as x, y and plane.
    places: Mapping[str, Any] = field(default_factory=dict)
    #: Each cell's moment as a share of the frame, and when the first frame of all planes began.
    phases: Any = None
    frame_start: float | None = None

    def at_times(self, times: Floats, what: str = "the times") -> "RasterFacts":
        """Frames that follow each other are one period apart, however their stamps jitter."""
        steps = np.diff(times)
        if len(steps) == 0 or not (steps > 0).all():
            raise InputError(f"{what} are not one rising time for each frame")
        paused = steps > _PAUSE * np.median(steps)
        period = steps[~paused].mean()
        slots = np.append(0, np.cumsum(np.where(paused, 2, 1)))
        # After a pause, go back to the stamps, so that rounding does not add up.
        lag = np.where(np.append(False, paused), np.rint((times - times[0]) / period) - slots, 0)
        slots = slots + np.maximum.accumulate(lag).astype(int)
        return replace(self, rate=1 / period, start=float(times[0]), slots=slots)

    def at_frames(self, numbers: Ints) -> "RasterFacts":
        """With the frames' own numbers, which may skip dropped ones, or all but every n-th."""
        steps = np.diff(numbers)
        if len(steps) == 0 or steps.min() < 1:
            return self
        return replace(self, slots=(numbers - numbers[0]) // np.gcd.reduce(steps))


def raster_events(matrix: Any, intake: Intake, facts: RasterFacts | None = None) -> Batches:
    """Frame k gives its events at k / rate: its count, one above the threshold, or its activity."""
    options = intake.options
    known = facts or RasterFacts(is_oriented=False)
    rate = options.sample_rate or known.rate
    if rate is None:
        raise _no_rate(matrix.shape, is_raster=facts is not None or intake.raster)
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
    if not known.is_oriented:
        _note_orientation(n_nodes, n_frames, rate, intake)
    slots = np.arange(n_frames) if known.slots is None else known.slots
    is_bad = _bad_frames(options.bad_frames, n_frames)
    if known.bad_frames is not None and known.bad_frames.any():
        is_bad |= _bad_frames(known.bad_frames, n_frames)
        intake.notes.append(f"The {known.bad_frames.sum():,} bad frames count as unobserved.")
    if known.labels is None:
        intake.number_rows()
    is_kept = np.ones(n_nodes, bool)
    if known.accepted is not None and not options.keep_noise:
        is_kept = known.accepted
        intake.leave_out(int((~is_kept).sum()), "region", f"that {known.judge} rejects")
    if options.threshold is not None:
        options.refuse(DECONVOLUTION, "a raster that is cut at a threshold")
    are_traces = known.are_traces or options.asks_for_traces
    are_traces = are_traces or (options.threshold is None and not _holds_counts(matrix, is_kept))
    are_traces &= bool(is_kept.any())

    columns = _columns(known, intake, n_nodes, rate, are_traces)[is_kept]
    labels = pd.Index(np.arange(n_nodes) if known.labels is None else known.labels)[is_kept]
    codes = np.full(n_nodes, -1)
    codes[is_kept] = intake.declare(labels.to_numpy(), columns)
    start, found = known.start, _counted(matrix, codes, is_bad, intake)
    if not are_traces:
        is_bad |= _dropped_frames(matrix, is_kept, intake)
    else:
        is_next = np.diff(slots, prepend=-2) == 1
        traces = Traces(matrix, np.flatnonzero(is_kept), rate, is_bad, is_next, options)
        start = start if known.frame_start is None else known.frame_start
        is_bad, found = ~traces.is_observed, traces.activity()
    intake.observe(start + _imaged(slots[~is_bad]) / rate)
    for nodes, frames, *amplitudes in found:
        yield (
            start + intake.seconds(slots[frames], "samples", known.rate),
            codes[nodes],
            *amplitudes,
        )
    if are_traces:
        table, choice = traces.described(labels)
        intake.describe(codes[is_kept], columns.assign(**table.set_axis(columns.index)))
        intake.choices.append(choice)
        intake.notes += traces.notes


def _bad_frames(given: Any, n_frames: int) -> Flags:
    values = np.ravel([] if given is None else given)
    if values.dtype.kind == "b" and len(values) == n_frames and not values.all():
        return values.copy()
    if (
        values.dtype.kind == "b"
        or not np.isin(values, np.arange(n_frames)).all()
        or len(np.unique(values)) == n_frames
    ):
        raise InputError(
            f"bad_frames must be a mask of the {n_frames:,} frames or their numbers, and leave some"
        )
    return np.isin(np.arange(n_frames), values)


def _columns(
    facts: RasterFacts, intake: Intake, n_nodes: int, rate: float, are_traces: bool
) -> pd.DataFrame:
    """The format's columns, and for traces the cells' places and moments within the frame."""
    columns = pd.DataFrame(index=range(n_nodes)) if facts.columns is None else facts.columns
    offsets = intake.options.offsets
    if are_traces:
        beside = [
            whole(each, name) for name, each in intake.positions.items() if each.shape[0] == n_nodes
        ]
        places = dict(zip("xyz", beside[0].T, strict=False)) if len(beside) == 1 else {}
        columns = columns.assign(
            **{
                name: each
                for name, each in {**places, **facts.places}.items()
                if name not in columns
            }
        )
        if offsets is None and facts.phases is not None:
            offsets = facts.phases / rate
    if offsets is not None:
        columns = columns.assign(**{OFFSET: by_row("offsets", offsets, n_nodes)})
        frame_offsets(columns, Clock(0.0, 1 / rate))
    return columns


def _holds_counts(matrix: Any, is_kept: Flags) -> bool:
    if matrix.dtype.kind == "b":
        return True
    for row, _, tile in _tiles(matrix):
        tile = tile[np.flatnonzero(is_kept[row : row + tile.shape[0]])]
        values = tile.data if hasattr(tile, "tocoo") else tile
        if (
            np.isfinite(values)
            & ((values < 0) | (values > limits.MAX_COUNT) | (values != np.floor(values)))
        ).any():
            return False
    return True


def _dropped_frames(matrix: Any, is_kept: Flags, intake: Intake) -> Flags:
    """Those that are NaN for every node."""
    is_dropped = np.full(matrix.shape[1], matrix.dtype.kind == "f" and not hasattr(matrix, "tocsr"))
    for row, frame, tile in _tiles(matrix) if is_dropped.any() else ():
        values = np.asarray(tile)[is_kept[row : row + tile.shape[0]]]
        is_dropped[frame : frame + tile.shape[1]] &= np.isnan(values).all(axis=0)
        if not is_dropped.any():
            break
    if is_dropped.any() and not is_dropped.all():
        intake.notes.append(
            f"The {is_dropped.sum():,} frames that are all NaN count as unobserved."
        )
    return is_dropped & ~is_dropped.all()


def _counted(matrix: Any, codes: Ints, is_bad: Flags, intake: Intake) -> Iterator[tuple[Any, ...]]:
    for row, frame, tile in _tiles(matrix):
        yield _tile_events(tile, (row, frame), codes, is_bad, intake)


def _tiles(matrix: Any) -> Iterator[tuple[int, int, Any]]:
    """Each tile, after the row and the frame of its corner."""
    n_nodes, n_frames = matrix.shape
    # Whole stored chunks at a time, so that none is unpacked twice.
    chunk_rows, chunk_frames = getattr(matrix, "chunks", None) or (1, 1)
    rows = min(chunk_rows, n_nodes)
    frames = min(max(TILE // rows // chunk_frames, 1) * chunk_frames, n_frames)
    rows *= max(TILE // (rows * frames), 1)
    limits.check_unpacked(min(rows, n_nodes) * frames * matrix.dtype.itemsize, "a chunk of it")
    for row in range(0, n_nodes, rows):
        for frame in range(0, n_frames, frames):
            yield row, frame, matrix[row : row + rows, frame : frame + frames]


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


def _imaged(slots: Ints) -> Floats:
    """The stretches that these frames cover, in periods."""
    pauses = np.flatnonzero(np.diff(slots) > 1)
    return np.column_stack([slots[np.r_[0, pauses + 1]] - 0.5, slots[np.r_[pauses, -1]] + 0.5])


def _tile_events(
    tile: Any, corner: tuple[int, int], codes: Ints, is_bad: Flags, intake: Intake
) -> tuple[Ints, Ints]:
    """The row and the frame of each event, in a tile whose `corner` is at a row and a frame."""
    threshold, (row, frame) = intake.options.threshold, corner
    nodes, frames, values = _active(tile, threshold)
    kept = (codes[nodes + row] >= 0) & ~is_bad[frames + frame]
    nodes = nodes[kept] + row
    frames = frames[kept] + frame
    values = values[kept].astype(float)

    def place(index: int) -> str:
        return f"node {nodes[index]} has the value {values[index]:g} in frame {frames[index]}"

    valid = np.isfinite(values)
    intake.reject(~valid, place)
    counts = np.where(valid, values if threshold is None else 1, 0)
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
