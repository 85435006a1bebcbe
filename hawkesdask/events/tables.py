"""Events as tables and as binned counts."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.feed import Feed, read_in_order
from hawkesdask.events.selection import Selection
from hawkesdask.numerics.arrays import Floats, Ints

MAX_BINS = 5 * 10**7
MAX_CELLS = 10**11

_PARTITION_EVENTS = 2**22
_CHUNK_CELLS = 2**23


def event_table(
    selection: Selection, labels: pd.Index, start: float = -np.inf, stop: float = np.inf
) -> pd.DataFrame:
    """The selected events in time order, from `start` up to `stop` in clock units."""
    seconds, nodes, *amplitudes = read_in_order(selection.narrow(start=start, stop=stop))
    table = pd.DataFrame({"time": seconds, "node": labels.take(nodes)})
    if amplitudes:
        table["amplitude"] = amplitudes[0]
        # Sorters' tables have such a column too, of voltages, so `from_dataframe` needs telling.
        table.attrs["amplitude"] = "amplitude"
    return table


def dask_table(feed: Feed, labels: pd.Index) -> Any:
    """A Dask DataFrame whose partitions are successive stretches of time."""
    import dask
    import dask.dataframe as dd

    shared = [dask.delayed(value, traverse=False) for value in (feed.selection, labels)]
    parts = [
        dask.delayed(event_table)(*shared, window.start, window.stop)
        for window in feed.windows(reach=0, max_events=_PARTITION_EVENTS)
    ]
    empty = event_table(feed.selection, labels, 0, 0)
    # Under pandas 2, Dask would give text labels another type than `to_dataframe` does.
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_delayed(parts, meta=empty, verify_meta=False)


def binned(selection: Selection, intervals: Floats, labels: pd.Index, width: float) -> Any:
    """A lazy DataArray (node, time) of counts in bins that start afresh in each interval."""
    import dask
    import dask.array as da
    import xarray as xr

    starts, widths = _bins(intervals, width, len(labels))
    clock = selection.clock
    edges = (starts - clock.origin) * (1 / clock.unit)
    if clock.sampled:
        edges = np.ceil(edges - clock.tolerance)
    else:
        # A time that is printed as a bin's start belongs to that bin, whichever way each rounded.
        edges -= np.where(np.isin(starts, intervals[:, 0]), 0, 4 * np.spacing(np.abs(starts)))
    edges = np.append(edges, np.inf)

    bounds = selection.block_bounds()
    step = max(_CHUNK_CELLS // int(np.diff(bounds).max()), 1)
    shared = dask.delayed(selection, traverse=False)
    parts = [edges[first : first + step + 1] for first in range(0, len(starts), step)]
    columns = [(len(part) - 1, dask.delayed(part, traverse=False)) for part in parts]
    rows = [
        [
            da.from_delayed(
                dask.delayed(_count)(shared, low, high, part), (high - low, size), _dtype(selection)
            )
            for size, part in columns
        ]
        for low, high in pairwise(bounds.tolist())
    ]
    coords = {
        "node": labels.to_numpy(),
        "time": ("time", starts, {"units": "s", "description": "start of the bin"}),
        "width": ("time", widths, {"units": "s", "description": "observed time in the bin"}),
    }
    return xr.DataArray(
        da.block(rows),
        coords,
        ("node", "time"),
        name="amplitude" if selection.has_amplitudes else "count",
    )


def _bins(intervals: Floats, width: float, n_nodes: int) -> tuple[Floats, Floats]:
    """The start and the width of every bin."""
    if not isinstance(width, int | float | np.number) or not 0 < width < np.inf:
        raise InputError(f"width must be a positive number of seconds; got {width!r}")
    lengths = intervals[:, 1] - intervals[:, 0] - 4 * np.spacing(np.abs(intervals).max(axis=1))
    counts = np.maximum(np.ceil(lengths / width - 1e-9), 1)
    if counts.sum() > MAX_BINS or counts.sum() * n_nodes > MAX_CELLS:
        raise InputError(
            f"a width of {width:g} s gives {counts.sum():.3g} bins for {n_nodes:,} nodes; the "
            f"limits are {MAX_BINS:.0e} bins and {MAX_CELLS:.0e} cells. Widen them or select less"
        )
    owner = np.repeat(np.arange(len(intervals)), counts.astype(int))
    place = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    starts = intervals[owner, 0] + place * width
    return starts, np.minimum(width, intervals[owner, 1] - starts)


def _dtype(selection: Selection) -> type:
    return np.float64 if selection.has_amplitudes else np.int32


def _count(selection: Selection, low: int, high: int, edges: Floats) -> Ints:
    counts: np.ndarray = np.zeros((high - low, len(edges) - 1), _dtype(selection))
    selection = selection.narrow(slice(low, high), edges[0], edges[-1])
    for _, (seconds, nodes, *amplitudes) in selection.scan():
        bins = np.searchsorted(edges, selection.clock.to_units(seconds), side="right") - 1
        sizes = amplitudes[0].astype(float) if amplitudes else np.int32(1)
        np.add.at(counts.reshape(-1), nodes.astype(int) * counts.shape[1] + bins, sizes)
    return counts
