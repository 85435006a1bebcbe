"""Events around trials: a node's raster, and mean responses, by condition."""

from typing import Any

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.aligned import Aligned
from hawkesdask.events.collection import Events
from hawkesdask.events.nodes import some
from hawkesdask.events.notes import counted
from hawkesdask.results.plots.canvas import (
    GROUP_COLOURS,
    INK,
    UNOBSERVED,
    Axes,
    Ordering,
    heading,
    name_of,
    prepare,
)

_BINS = 50
_MOST_CONDITIONS = 20
_LAG = "time from the trial's start (s)"


def plot_trials(
    aligned: Aligned[Events], node: Any, *, by: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a node's events with a row for each trial. Time that was not observed is grey.

    Parameters
    ----------
    aligned : Aligned
        What `Events.align` returns.
    node : label
    by : str, optional
        A column of the trials, to sort and colour the rows by.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import hawkesdask as hd
    >>> from matplotlib.figure import Figure
    >>> aligned = hd.from_trains({"a": [0.5, 3.1]}, intervals=[(0, 4)]).align([0, 3], (0, 1))
    >>> hd.plot_trials(aligned, "a", ax=Figure().subplots()).get_title("left")
    'a in 2 trials'
    """
    aligned, order, colours = _chosen(aligned, node, by)
    table, size = aligned.to_dataframe(), len(aligned.trials)
    trials = aligned.trials.index.get_indexer(table["trial"])
    ax = prepare(ax, 6, 4)
    gaps = np.concatenate([[-np.inf], aligned.events.intervals.ravel(), [np.inf]]).reshape(-1, 2)
    for start, rank in zip(aligned.trials["start"], order.rank, strict=True):
        own = np.clip(gaps - start, *aligned.window)
        if len(own := own[own[:, 1] > own[:, 0]]):
            ax.broken_barh(np.diff(own, prepend=0), (rank, 1), color=UNOBSERVED, linewidth=0)
    rows = order.rank[trials]
    ax.vlines(table["lag"], rows, rows + 1, [colours[each] for each in order.group[trials]], lw=0.8)
    ax.axvline(0, color=INK, linewidth=0.6, linestyle=":")
    ax.set(xlim=aligned.window, ylim=(size, 0), xlabel=_LAG)
    order.mark(ax, "y", "trial")
    heading(ax, _title(aligned))
    return ax


def plot_response(
    aligned: Aligned[Events],
    node: Any = None,
    *,
    by: str | None = None,
    width: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the mean rate around the trials' starts, within its standard error over the trials.

    Parameters
    ----------
    aligned : Aligned
        What `Events.align` returns.
    node : label or list of labels, optional
        The nodes to average; by default all.
    by : str, optional
        A column of the trials. Each of its values gets a curve.
    width : float, optional
        Of a bin, in seconds; by default a fiftieth of the window, in whole ticks.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import hawkesdask as hd
    >>> from matplotlib.figure import Figure
    >>> aligned = hd.from_trains({"a": [0.4, 3.1]}, intervals=[(0, 4)]).align([0, 3], (0, 1))
    >>> ax = hd.plot_response(aligned, "a", width=0.5, ax=Figure().subplots())
    >>> ax.lines[0].get_ydata().tolist()
    [2.0, 0.0]
    """
    aligned, order, colours = _chosen(aligned, node, by)
    if width is None:
        width, tick = (aligned.window[1] - aligned.window[0]) / _BINS, aligned.events.resolution
        width = tick * max(round(width / tick), 1) if tick else width
    counts = aligned.bin(width)
    lags = (counts["lag"] + counts["width"] / 2).values
    rates = pd.DataFrame((counts.mean("node", skipna=False) / counts["width"]).values)
    means, errors = (rates.groupby(order.group).agg(name).to_numpy() for name in ("mean", "sem"))
    ax = prepare(ax, 6, 3.5)
    for mean, error, colour, name in zip(means, errors, colours, order.names, strict=True):
        ax.plot(lags, mean, color=colour, label=name)
        ax.fill_between(lags, mean - error, mean + error, color=colour, alpha=0.2, linewidth=0)
    ax.axvline(0, color=INK, linewidth=0.6, linestyle=":")
    unit = "amplitude a second" if aligned.events.has_amplitudes else "rate (Hz)"
    ax.set(xlim=aligned.window, xlabel=_LAG, ylabel=unit)
    if by is not None:
        ax.legend(title=name_of(by), frameon=False, fontsize=9)
    heading(ax, _title(aligned))
    return ax


def _chosen(
    aligned: Aligned[Events], node: Any, by: str | None
) -> tuple[Aligned[Events], Ordering, list[str]]:
    """Only these nodes, the trials' order, and each condition's colour."""
    if not isinstance(aligned, Aligned):
        raise InputError(f"Give what events.align returns, not {type(aligned).__name__}.")
    trials = aligned.trials
    if by is not None and by not in trials:
        raise InputError(f"The trials have no column {by!r}; they have {some(trials.columns, 20)}.")
    order = Ordering.of(trials[[] if by is None else [by]], by)
    if len(order.names) > _MOST_CONDITIONS:
        raise InputError(
            f"{by!r} has {len(order.names):,} values, and a plot shows up to {_MOST_CONDITIONS}. "
            "Group them first, as pandas.cut does."
        )
    colours = np.resize(GROUP_COLOURS if by else INK, len(order.names)).tolist()
    return aligned.sel(node=node), order, colours


def _title(aligned: Aligned[Events]) -> str:
    labels = aligned.events.nodes.index
    who = name_of(labels[0]) if len(labels) == 1 else counted(len(labels), "node")
    return f"{who} in {counted(len(aligned.trials), 'trial')}"
