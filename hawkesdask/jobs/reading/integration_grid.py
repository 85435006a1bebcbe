"""The points in time on which the loss is integrated.

The grid is regular within each observation interval and takes no notice of the events, so its
error has mean zero and acts as a little extra noise in the score.
"""

import math

import numpy as np

from hawkesdask.events.feed import Feed
from hawkesdask.events.windows import Window, cut_windows
from hawkesdask.numerics.arrays import Floats

# The usual number of folds for cross-validation.
FOLDS = 5
# The grid's noise in a score, as a share of the score's standard error, that a step aims at.
_NOISE = 0.05
# Multiples of the golden ratio spread most evenly over the phases.
_GOLDEN = (math.sqrt(5) - 1) / 2


def first_step(scale: float, rate: float) -> float:
    """The step in seconds for a target of this rate, under kernels of this time scale.

    A grid of step δ gets the mass of a kernel with a jump wrong by about δ/(scale·√12) at each
    source event. Against the score's own variance, that is a share of rate·δ²/(6·scale).
    """
    return min(2 * scale / 3, _NOISE * math.sqrt(6 * scale / rate))


class IntegrationGrid:
    """Points about `step` seconds apart, over the intervals of a feed.

    Attributes
    ----------
    step : float
        The step in seconds, which on a sampled clock is one tick or at least two.
    exact : bool
        Whether every tick of a sampled clock is a point.
    """

    def __init__(self, feed: Feed, step: float) -> None:
        self._spans = feed.intervals
        self._unit = feed.clock.unit
        self._sampled = feed.clock.sampled
        self.exact = self._sampled and step < 2 * self._unit
        self.step = self._unit if self.exact else step
        lengths = np.diff(self._spans)[:, 0]
        self._sizes = np.maximum(np.ceil(lengths / (self.step / self._unit) - 1e-6), 1)
        self._widths = lengths / self._sizes
        # Each trial has its own phase, so that events locked to its start meet no fixed point.
        self._phases = (0.5 + _GOLDEN * np.arange(len(lengths))) % 1
        self._before = np.concatenate([[0], np.cumsum(lengths)])
        self.n_points = int(self._sizes.sum())

    def windows(self, per_fold: int, reach: float) -> list[Window]:
        """Equal shares of the observed time, each with `reach` clock units of history."""
        shares = self._before[-1] * np.arange(1, FOLDS * per_fold) / (FOLDS * per_fold)
        span = np.searchsorted(self._before, shares, side="right") - 1
        cuts = self._spans[span, 0] + (shares - self._before[span])
        return cut_windows(self._spans, cuts, reach, 1, self._sampled)

    def fold(self, window: Window) -> int:
        """The fold that holds a window."""
        first = self.elapsed(window.pieces[:1, 1])[0]
        middle = first + np.diff(window.pieces[:, 1:3]).sum() / 2 / self._before[-1]
        return min(int(middle * FOLDS), FOLDS - 1)

    def elapsed(self, times: Floats) -> Floats:
        """The share of the observed time that lies before each of `times`."""
        span = np.searchsorted(self._spans[:, 0], times, side="right") - 1
        return (self._before[span] + (times - self._spans[span, 0])) / self._before[-1]

    def points(self, pieces: Floats) -> tuple[Floats, Floats]:
        """The points in `pieces`, in clock units, and the seconds that each stands for."""
        span = np.searchsorted(self._spans[:, 0], pieces[:, 1], side="right") - 1
        openings = self._spans[span, 0]
        widths = self._widths[span]
        phases = np.zeros(len(span)) if self.exact else self._phases[span]
        places = (pieces[:, 1:3] - openings[:, None]) / widths[:, None] - phases[:, None]
        first, last = np.minimum(np.ceil(places).T, self._sizes[span])
        sizes = (last - first).astype(np.int64)
        shifts = first + phases - (np.cumsum(sizes) - sizes)
        widths = np.repeat(widths, sizes)
        points = (np.arange(len(widths)) + np.repeat(shifts, sizes)) * widths
        points += np.repeat(openings, sizes)
        # Rounding must not carry a point out of its piece.
        ends = np.repeat(np.nextafter(pieces[:, 2], -np.inf), sizes)
        points = np.clip(points, np.repeat(pieces[:, 1], sizes), ends)
        return np.floor(points) if self._sampled else points, widths * self._unit
