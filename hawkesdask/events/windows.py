"""Cutting the observed time into windows that fit in memory, and into folds."""

from typing import NamedTuple

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints


class Window(NamedTuple):
    """A stretch of time to work on at once, in clock units.

    Read the events in [`start`, `stop`), which includes the history that the first piece needs.
    Each row of `pieces` is (opening, start, stop, fold): the exposure is [start, stop), and history
    counts from `opening`, where that observation interval began.
    """

    start: float
    stop: float
    pieces: Floats


def cut_windows(spans: Floats, cuts: Floats, reach: float, folds: int, whole: bool) -> list[Window]:
    """Tile `spans` with windows that change at `cuts`; `whole` keeps every edge on a tick."""
    exposure = np.concatenate([[0], np.cumsum(spans[:, 1] - spans[:, 0])])
    shares = exposure[-1] * np.arange(1, folds) / folds
    if whole:
        shares = np.rint(shares)
        cuts = np.floor(cuts)
        reach = np.ceil(reach)
    home = np.minimum(np.searchsorted(exposure, shares, side="right"), len(spans)) - 1
    fold_cuts = spans[home, 0] + (shares - exposure[home])

    edges = np.unique(np.concatenate([spans.ravel(), fold_cuts, cuts]))
    starts, stops = edges[:-1], edges[1:]
    span = np.searchsorted(spans[:, 0], starts, side="right") - 1
    fold = np.searchsorted(fold_cuts, starts, side="right")
    pieces = np.column_stack([spans[span, 0], starts, stops, fold])
    pieces = pieces[(span >= 0) & (starts < spans[span, 1])]

    window = np.searchsorted(cuts, pieces[:, 1], side="right")
    return [
        Window(float(max(rows[0, 0], rows[0, 1] - reach)), float(rows[-1, 2]), rows)
        for rows in np.split(pieces, np.flatnonzero(np.diff(window)) + 1)
    ]


def even_cuts(marks: Floats, events: Floats | Ints, max_events: float) -> Floats:
    """Times between which at most `max_events` are expected.

    Row i of `marks` holds times that cut ``events[i]`` events into equal shares. Each share is
    counted where it ends, or in smaller steps if it alone would fill much of a window.
    """
    shares = marks.shape[1] - 1
    steps = int(np.clip(np.ceil(16 * events.max() / shares / max_events), 1, 4096))
    fractions = np.arange(1, steps + 1) / steps
    times = (marks[:, :-1, None] + np.diff(marks)[:, :, None] * fractions).ravel()
    order = np.argsort(times)
    before = np.cumsum(np.repeat(events / (shares * steps), shares * steps)[order])
    # Aim below the limit: events scatter about their expected number.
    windows = int(np.ceil(before[-1] / (0.8 * max_events)))
    levels = before[-1] * np.arange(1, windows) / windows
    return np.unique(times[order[np.searchsorted(before, levels)]])
