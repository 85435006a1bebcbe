"""Events as tables and as binned counts."""

from collections.abc import Container
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.feed import Feed, read_in_order
from hawkesdask.events.nodes import plain_values
from hawkesdask.events.selection import Selection
from hawkesdask.numerics.arrays import Floats, Ints

MAX_BINS = 5 * 10**7
MAX_CELLS = 10**11

_PARTITION_EVENTS = 2**22
CHUNK_CELLS = 2**23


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


def binned(selection: Selection, intervals: Floats, nodes: pd.DataFrame, width: float) -> Any:
    """A lazy DataArray (node, time) of counts in bins that start afresh in each interval."""
    import dask
    import dask.array as da
    import xarray as xr

    starts, widths = bins_of(intervals, width, len(nodes))
    clock, opens = selection.clock, np.isin(starts, intervals[:, 0])
    edges = np.append(
        np.where(opens, clock.first_units(starts), clock.bin_starts(starts, 0)), np.inf
    )

    bounds = selection.block_bounds()
    step = max(CHUNK_CELLS // int(np.diff(bounds).max()), 1)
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
        "node": nodes.index.to_numpy(),
        "time": ("time", starts, {"units": "s", "description": "start of the bin"}),
        "width": ("time", widths, {"units": "s", "description": "observed time in the bin"}),
    }
    return xr.DataArray(
        da.block(rows),
        coords | column_coords(nodes, "node", coords),
        ("node", "time"),
        name="amplitude" if selection.has_amplitudes else "count",
    )


def column_coords(table: pd.DataFrame, dim: str, taken: Container[str]) -> dict[str, Any]:
    """A table's columns as coordinates along `dim`, whose name goes before one that is taken."""
    return {
        f"{dim}_{name}" if name in taken else str(name): (dim, plain_values(column))
        for name, column in table.items()
    }


def bins_of(intervals: Floats, width: float, n_rows: int) -> tuple[Floats, Floats]:
    """The start and the width of every bin."""
    if not isinstance(width, int | float | np.number) or not 0 < width < np.inf:
        raise InputError(f"width must be a positive number of seconds; got {width!r}")
    lengths = intervals[:, 1] - intervals[:, 0] - 4 * np.spacing(np.abs(intervals).max(axis=1))
    counts = np.maximum(np.ceil(lengths / width - 1e-9), 1)
    if counts.sum() > MAX_BINS or counts.sum() * n_rows > MAX_CELLS:
        raise InputError(
            f"a width of {width:g} s gives {counts.sum():.3g} bins in each of {n_rows:,} rows; the "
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
