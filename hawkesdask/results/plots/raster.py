"""Events over time."""

from itertools import pairwise

import numpy as np

from hawkesdask.errors import InputError
from hawkesdask.events.collection import Events
from hawkesdask.events.feed import Feed
from hawkesdask.events.notes import counted
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.results.plots.canvas import (
    GROUP_COLOURS,
    INK,
    UNOBSERVED,
    Axes,
    Ordering,
    heading,
    prepare,
)

_MOST_MARKS = 20_000
_ROWS, _COLUMNS = 200, 600
_EVENTS_PER_CELL = 25
_EVENTS_AT_ONCE = 2**21


def plot_raster(
    events: Events, *, time: slice | None = None, by: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a mark for each event, or if there are over 20,000, an image of the rates.

    Time that was not observed is grey. Stored events are read in pieces.

    Parameters
    ----------
    events : Events
    time : slice, optional
        The seconds to show; by default all.
    by : str, optional
        A node column to sort the rows by; by default ``region`` if there is one.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import hawkesdask as hd
    >>> from matplotlib.figure import Figure
    >>> events = hd.from_trains({"a": [0.5, 3.1], "b": [1.2]}, intervals=[(0, 4)])
    >>> hd.plot_raster(events, ax=Figure().subplots()).get_title("left")
    '3 events on 2 nodes'
    """
    if not isinstance(events, Events):
        raise InputError(f"A raster shows Events, as hd.read gives, not {type(events).__name__}.")
    events = events.sel(time=time)
    order = Ordering.of(events.nodes, by)
    feed = events.feed()
    intervals = events.intervals
    ax = prepare(ax, 8, 4.5)
    title = f"{counted(events.n_events, 'event')} on {counted(events.n_nodes, 'node')}"
    if events.n_events <= _MOST_MARKS:
        times, nodes = feed.stream(0, feed.n_nodes)
        colours = np.take(GROUP_COLOURS, order.group[nodes], mode="wrap") if order.grouped else INK
        middle = order.rank[nodes] + 0.5
        half = max(0.4, events.n_nodes / 400)
        ax.vlines(
            feed.clock.to_seconds(times), middle - half, middle + half, colours, linewidth=0.8
        )
        gaps = [
            (stop, start - stop) for (_, stop), (start, _) in pairwise(intervals) if start > stop
        ]
        ax.broken_barh(gaps, (0, events.n_nodes), color=UNOBSERVED, linewidth=0)
    else:
        edges, rates = _rate_image(feed, order.rank)
        extent = (*feed.clock.to_seconds(edges[[0, -1]]), events.n_nodes, 0)
        top = np.nanquantile(rates[rates > 0], 0.995)
        image = ax.imshow(rates, "magma_r", aspect="auto", extent=extent, vmin=0, vmax=top)
        image.set_interpolation("nearest")
        ax.set_facecolor(UNOBSERVED)
        ax.figure.colorbar(image, ax=ax, label="rate per node (Hz)", pad=0.02, extend="max")
        if len(rates) < events.n_nodes:
            title += f", about {events.n_nodes / len(rates):,.0f} nodes a row"
    ax.set(xlim=(intervals[0, 0], intervals[-1, 1]), ylim=(events.n_nodes, 0), xlabel="time (s)")
    order.mark(ax, "y", "node")
    heading(ax, title)
    return ax


def _rate_image(feed: Feed, rank: Ints) -> tuple[Floats, Floats]:
    """The columns' edges in clock units, and the mean rate in each cell; NaN if unobserved."""
    n_cells = feed.counts.sum() / _EVENTS_PER_CELL
    n_rows = min(feed.n_nodes, _ROWS, max(50, int(np.sqrt(n_cells / 2))))
    n_columns = int(np.clip(n_cells / n_rows, 100, _COLUMNS))
    spans = feed.intervals
    edges = np.linspace(spans[0, 0], spans[-1, 1], n_columns + 1)
    if feed.clock.sampled:
        edges = np.unique(np.round(edges))
    n_columns = len(edges) - 1
    row = rank * n_rows // feed.n_nodes
    counts = np.zeros(n_rows * n_columns)
    for first, last in pairwise(feed.block_bounds):
        for window in feed.windows(slice(first, last), reach=0, max_events=_EVENTS_AT_ONCE):
            times, ids = feed.stream(first, last, window.start, window.stop)
            column = np.repeat(np.arange(n_columns), np.diff(np.searchsorted(times, edges)))
            counts += np.bincount(row[first + ids] * n_columns + column, minlength=len(counts))
    observed = np.cumsum(np.diff(spans.ravel(), prepend=0) * np.tile([0, 1], len(spans)))
    seconds = np.diff(np.interp(edges, spans.ravel(), observed)) * feed.clock.unit
    exposure = np.outer(np.bincount(row), np.where(seconds > 0, seconds, np.nan))
    return edges, counts.reshape(n_rows, n_columns) / exposure
