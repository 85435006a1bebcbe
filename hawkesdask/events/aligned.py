"""Events in a window around the start of each trial."""

from copy import copy
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.intervals import covered, intersect, union
from hawkesdask.events.lazy import LazyEvents
from hawkesdask.events.nodes import positions_of
from hawkesdask.events.notes import warn
from hawkesdask.events.selection import Selection
from hawkesdask.events.tables import CHUNK_CELLS, bins_of, column_coords, event_table
from hawkesdask.events.trials import as_trials
from hawkesdask.numerics.arrays import NO_AMPLITUDES, Floats, expand_runs
from hawkesdask.numerics.streams.by_trial import add_by_trial

if TYPE_CHECKING:
    import xarray as xr

Events = TypeVar("Events", bound=LazyEvents)


class Aligned(Generic[Events]):
    """What `Events.align` returns. It reads nothing until its counts or events are asked for.

    Attributes
    ----------
    events : Events
    trials : pandas.DataFrame
        One row a trial, with its `start` and further columns. The index labels the trials.
    window : (float, float)
        Seconds from the start. The first is included and the last is not.
    """

    def __init__(self, events: Events, trials: Any, window: Any) -> None:
        self.events = events
        self.window = _checked(window)
        self.trials = _labelled(as_trials(trials, events._record.tables, "trials"))
        self._starts = self.trials["start"].to_numpy()
        ends = self._starts[:, None] + self.window
        own = events._record.intervals
        is_outside = covered(own, ends).ravel() <= 0
        said = (
            f"The windows run from {ends.min():.10g} to {ends.max():.10g} s, and the recording "
            f"from {own[0, 0]:.10g} to {own[-1, 1]:.10g} s."
        )
        if is_outside.all():
            raise InputError(
                f"Every trial lies outside the observed time. {said} Give both in seconds, "
                "on one clock."
            )
        if is_outside.any():
            warn(
                [
                    f"{is_outside.sum():,} of {len(ends):,} trials lie outside the observed time, "
                    f"so their counts are NaN. {said}"
                ]
            )

    def __repr__(self) -> str:
        return (
            f"<hawkesdask Events of {len(self.events._record.nodes):,} nodes, aligned to "
            f"{len(self.trials):,} trials from {self.window[0]:g} to {self.window[1]:g} s>"
        )

    def sel(self, *, node: Any = None) -> "Aligned[Events]":
        """The same trials for some of the nodes, which are named as for `Events.sel`."""
        part = copy(self)
        if node is not None:
            part.events = self.events._derive(positions_of(self.events._record.nodes.index, node))
        return part

    def bin(self, width: float) -> "xr.DataArray":
        """Counts, or sums of amplitudes, by `trial`, `node` and `lag`, as a lazy DataArray.

        The trials' and the nodes' columns are coordinates. A bin that was not observed in full is
        NaN, and so is one that holds no tick of the clock.

        Parameters
        ----------
        width : float
            In seconds. The coordinates `lag` and `width` give each bin's start and width.
        """
        import dask
        import dask.array as da
        import xarray as xr

        nodes, selection = self.events._record.nodes, self.events._selection
        lags, widths = bins_of(np.array([self.window]), width, len(nodes) * len(self.trials))
        lags = lags.round(12) + 0.0  # so that a lag can be selected as it is printed
        bounds = selection.block_bounds()
        step = max(CHUNK_CELLS // (int(np.diff(bounds).max()) * len(lags)), 1)
        shared = [
            dask.delayed(each, traverse=False)
            for each in (selection, np.append(lags, self.window[1]))
        ]
        chunks = [
            [
                [
                    da.from_delayed(
                        dask.delayed(_count)(*shared, starts, low, high),
                        (len(starts), high - low, len(lags)),
                        np.float32,
                    )
                ]
                for low, high in pairwise(bounds.tolist())
            ]
            for starts in np.split(self._starts, range(step, len(self._starts), step))
        ]
        coords: dict[str, Any] = {
            "trial": self.trials.index.to_numpy(),
            "node": nodes.index.to_numpy(),
            "lag": ("lag", lags, {"units": "s", "description": "start of the bin"}),
            "width": ("lag", widths, {"units": "s", "description": "length of the bin"}),
        }
        coords |= column_coords(self.trials, "trial", coords)
        coords |= column_coords(nodes, "node", coords)
        name = "amplitude" if selection.has_amplitudes else "count"
        return xr.DataArray(da.block(chunks), coords, ("trial", "node", "lag"), name=name)

    def to_dataframe(self) -> pd.DataFrame:
        """The events in memory, with `trial`, `lag`, `time`, `node` and any `amplitude`.

        An event has a row for each window that holds it. To add the trials' columns, use
        ``.join(aligned.trials, on="trial")``.
        """
        selection = self.events._selection
        ends = selection.clock.bin_starts(self._starts[:, None], np.array(self.window))
        table = event_table(_within(selection, ends), self.events._record.nodes.index)
        firsts, lasts = selection.clock.to_units(table["time"]).searchsorted(ends).T
        trials, rows = expand_runs(firsts, lasts - firsts)
        table = table.iloc[rows].reset_index(drop=True)
        table.insert(0, "lag", table["time"] - self._starts[trials])
        table.insert(0, "trial", self.trials.index[trials])
        return table


def _checked(window: Any) -> tuple[float, float]:
    try:
        first, last = map(float, window)
    except (TypeError, ValueError):
        first = last = np.nan
    if not -np.inf < first < last < np.inf:
        raise InputError(
            "window must be the first and the last second from a trial's start, such as "
            f"(-0.5, 1.5); got {window!r}"
        )
    return first, last


def _labelled(table: pd.DataFrame) -> pd.DataFrame:
    """By a column `trial`, or else the index, or else the row, whichever tells trials apart."""
    for name, column in table.items():
        if str(name).lower() == "trial" and column.is_unique and column.notna().all():
            return table.set_index(name).rename_axis("trial")
    table = table.rename(columns={"trial": "trial_given"})
    is_plain = table.index.is_unique and table.index.nlevels == 1
    return (table if is_plain else table.reset_index(drop=True)).rename_axis("trial")


def _within(selection: Selection, windows: Floats) -> Selection:
    return replace(selection, spans=intersect(selection.spans, union(windows)))


def _count(selection: Selection, lags: Floats, starts: Floats, low: int, high: int) -> np.ndarray:
    clock = selection.clock
    edges = clock.bin_starts(starts[:, None], lags)
    counts = np.zeros((len(starts), high - low, len(lags) - 1), np.float32)
    part = _within(selection.narrow(slice(low, high)), edges[:, [0, -1]])
    for _, (seconds, nodes, *sizes) in part.scan():
        if len(seconds):
            amplitudes = sizes[0].astype(float) if sizes else NO_AMPLITUDES
            add_by_trial(clock.to_units(seconds), nodes, amplitudes, edges, counts)
    # A window that was computed to end with an interval may pass it by a rounding error.
    largest = max(np.abs(selection.spans).max(), np.abs(starts).max(), np.abs(lags).max())
    seen = covered(selection.spans, edges)
    trials, bins = np.nonzero((np.diff(edges) - seen > 32 * np.spacing(largest)) | (seen <= 0))
    counts[trials, :, bins] = np.nan
    return counts
