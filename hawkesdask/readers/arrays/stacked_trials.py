"""Recordings that are cut into trials, each on its own clock: cell arrays, and stacks of rasters.

The trials are laid end to end, and listed in the table "trials". Its `start` is each one's time
zero, so aligning to it gives back the times that were stored.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.numerics.arrays import Floats
from hawkesdask.readers.common.containers import CellArray, whole
from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.rasters.raster import RasterFacts, raster_events
from hawkesdask.readers.tables.vectors import flat

# The seconds between trials, at least, as in `concat`.
_GAP = 1.0


def is_stack(array: Any) -> bool:
    """Whether an array holds a raster for each trial."""
    return getattr(array, "ndim", 0) == 3 and min(array.shape) > 1 and array.dtype.kind in "biuf"


def stack_events(array: Any, intake: Intake) -> Batches:
    """Frames that are NaN for every node, as at the end of a short trial, were not observed."""
    usual = ["trial", "node"] if np.argmax(array.shape[::-1]) == 0 else ["node", "trial"]
    usual.insert(2 - int(np.argmax(array.shape[::-1])), "time")
    if (rate := intake.options.sample_rate) is None:
        raise InputError(
            f"it holds a raster for each trial, in an array of shape {array.shape}; pass the "
            "frame rate in Hz as sample_rate= (--sample-rate)"
        )
    if intake.options.transpose:
        raise InputError("a stack of rasters takes axes=, as in 'node,time,trial', not transpose=")
    order = _order(array.shape, usual, ("node", "trial", "time"), intake)
    values = whole(array, "the stack of rasters").transpose(order)
    n_nodes, n_trials, n_frames = values.shape
    firsts = np.arange(n_trials) * (n_frames + int(np.ceil(_GAP * rate)))
    slots, values = (firsts[:, None] + np.arange(n_frames)).ravel(), values.reshape(n_nodes, -1)
    _list_trials(firsts / rate, n_frames / rate, intake)
    yield from raster_events(values, intake, RasterFacts(slots=slots))


def grid_events(cells: CellArray, labels: Any, unit: str | None, intake: Intake) -> Batches:
    """Each trial counts as observed from the earliest to the latest time of any."""
    usual = ["node", "trial"]
    if labels is not None and len(labels) == cells.grid[1] != cells.grid[0]:
        usual.reverse()
    order = _order(cells.grid, usual, ("node", "trial"), intake)
    places = np.arange(len(cells)).reshape(cells.grid, order="F").transpose(order)
    names = range(len(places)) if labels is None else labels
    if len(names) != len(places):
        raise InputError(f"there are {len(places):,} nodes in each trial but {len(names):,} labels")
    codes, trains = intake.declare(names), []
    intake.keep_order = True
    for (row, trial), place in np.ndenumerate(places):
        times = flat(cells[place], f"the cell of node {names[row]!r} in trial {trial}")
        trains += [
            (trial, *each) for each in intake.train(names[row], int(codes[row]), times, unit)
        ]
    every = np.concatenate([np.empty(0), *(times for _, times, _ in trains)])
    if not len(every) or np.ptp(every) == 0:
        raise InputError("its trials hold too few events to tell how long they are")
    # Whole seconds keep the trials on one grid, for any clock of a whole number of hertz.
    starts = np.arange(places.shape[1]) * np.ceil(np.ptp(every) + _GAP)
    ends = [(times.min(), times.max(), trial) for trial, times, _ in trains if len(times)]
    spans = pd.DataFrame(ends).groupby(2).agg({0: "min", 1: "max"}).to_numpy()
    if len(spans) > 1 and (spans[1:, 0] > spans[:-1, 1]).all():  # they share a clock already
        intake.trials["trials"] = pd.DataFrame(spans, columns=["start", "stop"])
        intake.observe(spans[spans[:, 1] > spans[:, 0]])
        starts *= 0
    else:
        _list_trials(starts, max(every.max(), 0), intake)
        intake.observe(starts[:, None] + [every.min(), every.max()])
    for trial, times, own in trains:
        yield times + starts[trial], own


def _order(
    shape: Sequence[int], usual: list[str], wanted: Sequence[str], intake: Intake
) -> list[int]:
    """Which axis holds each of the `wanted` things. A guess is told of."""
    given = intake.options.axes
    names = given.split(",") if isinstance(given, str) else given or usual
    names = [str(name).strip() for name in names]
    if sorted(names) != sorted(wanted):
        raise InputError(
            f"axes must name the axes of the shape {tuple(shape)} in their order, such as "
            f"{','.join(usual)!r}; got {given!r}"
        )
    if given is None:
        nouns = {"node": "nodes", "trial": "trials", "time": "frames"}
        read = " by ".join(f"{n:,} {nouns[name]}" for n, name in zip(shape, names, strict=True))
        intake.notes.append(
            f"Read it as {read}, with the trials end to end. To confirm or change that, pass "
            f"axes={','.join(names)!r} in the right order."
            + " If each cell is a node, pass layout='wide'."
            * (len(shape) == 2)
        )
    intake.used_axes = True
    return [names.index(name) for name in wanted]


def _list_trials(starts: Floats, length: float, intake: Intake) -> None:
    intake.trials["trials"] = pd.DataFrame({"start": starts, "stop": starts + length})
