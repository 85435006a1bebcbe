"""Successive windows of a recording, each fitted by itself."""

from typing import Any

import numpy as np

from hawkesdask.checks import positive
from hawkesdask.errors import InputError
from hawkesdask.events.feed import Feed
from hawkesdask.numerics.arrays import Floats

# Every edge keeps its estimates for each window, so more would come from a mistaken unit.
_MOST_WINDOWS = 10_000


def check_window(window: Any) -> float | list[list[float]] | None:
    """Accept nothing, a length in seconds, or (start, stop) pairs in order."""
    if window is None:
        return None
    if np.isscalar(window):
        return positive("window", window)
    try:
        pairs = np.array(window, dtype=np.float64)
    except (TypeError, ValueError):
        pairs = np.empty(0)
    if (
        pairs.shape[1:] != (2,)
        or not (len(pairs) and np.isfinite(pairs).all())
        or np.any(np.diff(pairs.ravel()) < 0)
    ):
        raise InputError(
            "window must be a length in seconds, or (start, stop) pairs that are in order and do "
            f"not overlap, not {window!r:.80}."
        )
    return pairs.tolist()


def window_bounds(feed: Feed, window: float | list[list[float]] | None) -> Floats:
    """Each window's first and last instant in clock units.

    Windows of a given length hold that much observed time. What remains is one more window, or
    joins the last if it is under half that length.
    """
    starts, stops = feed.intervals[:, 0], feed.intervals[:, 1] - feed.clock.sampled
    if window is None:
        return np.array([[starts[0], stops[-1]]])
    if isinstance(window, list):
        return feed.clock.to_units(window)
    observed = np.concatenate([[0], np.cumsum(stops - starts)])
    length = window / feed.clock.unit
    n_windows = max(1, int(observed[-1] / length + 0.5))
    if n_windows > _MOST_WINDOWS:
        raise InputError(
            f"A window of {window:g} s makes {n_windows:,} windows, and the limit is "
            f"{_MOST_WINDOWS:,}. Give a longer one."
        )
    marks = np.append(length * np.arange(n_windows), observed[-1])
    if feed.clock.sampled:
        marks = np.rint(marks)
    # A mark that falls between two intervals, up to rounding, ends the one and starts the other.
    slack = 1e-9 * length
    opens = np.searchsorted(observed[1:-1], marks[:-1] + slack)
    closes = np.searchsorted(observed[1:-1], marks[1:] - slack)
    return np.column_stack(
        [
            np.maximum(starts[opens] + marks[:-1] - observed[opens], starts[opens]),
            np.minimum(starts[closes] + marks[1:] - observed[closes], stops[closes]),
        ]
    )


def intervals_within(feed: Feed, first: float, last: float) -> Floats:
    """The half-open observation intervals inside a window."""
    clipped = feed.intervals.clip(first, last + feed.clock.sampled)
    return clipped[clipped[:, 0] < clipped[:, 1]]
