"""How late each cell shows its events, and how well that is known.

A slow indicator spreads an event over more frames, and so delays it. How much delay a bin of spread
brings is learnt from the linked pairs, as one slope. A chain of true edges cannot be taken for
delays, as it would be if every cell had its own.
"""

from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.activity.series import REACH
from hawkesdask.estimators.activity.statistic import windows
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.targets.job import Block

# An exponential rise delays by its mean |lag|, so the slope is about 1, give or take this much.
_SLOPE = 1.0
_SLOPE_ERROR = 0.5
# No delay is known better than to this share of itself, nor than to this share of a bin.
_RELATIVE_ERROR = 0.1
_LEAST_ERROR = 0.02
# The slope is learnt from the pairs whose link has this z-score. True edges among them scatter by
# about so many bins, and a rise spreads an event by no more than so many.
_LINKED = 4.0
_EDGE_LAG = 0.1
_MOST_SPREAD = 2.0
# Of a lag, M/S shows about this share, since an event's spread fills the window.
_SHOWN = 0.6
_ROUNDS = 8


class Timing(NamedTuple):
    """By node and in bins: its moment within the frame, and the spread of its events."""

    offsets: Floats
    spreads: Floats
    slope: float = 0.0
    slope_error: float = 0.0

    def delays(self, sources: Ints, targets: Ints | int) -> Floats:
        """What to add to a lag in bins to have it in true time."""
        return (
            self.offsets[targets]
            - self.offsets[sources]
            - self.slope * self._wider(sources, targets)
        )

    def errors(self, sources: Ints, targets: Ints | int) -> Floats:
        unsure = np.hypot(self.slope_error, _RELATIVE_ERROR * self.slope)
        return np.hypot(_LEAST_ERROR, unsure * self._wider(sources, targets))

    def _wider(self, sources: Ints, targets: Ints | int) -> Floats:
        return self.spreads[targets].clip(max=_MOST_SPREAD) - self.spreads[sources].clip(
            max=_MOST_SPREAD
        )

    def learnt(self, rows: Block) -> "Timing":
        """With the slope that leaves these rows' lags most even, by reweighted least squares."""
        rows = {name: values[rows["link_zscore"] > _LINKED] for name, values in rows.items()}
        pairs = rows["source"], rows["target"]
        wider, shifts = self._wider(*pairs), np.rint(self.delays(*pairs))
        scale = _SHOWN * rows["weight"]
        variances = (rows["direction_stderr"] / scale) ** 2 + _EDGE_LAG**2
        timing = self
        for _ in range(_ROUNDS):
            odd = windows(timing.delays(*pairs) - shifts, REACH)[1]
            lags = (odd * rows["weights"]).sum(axis=1) / scale
            # Cauchy's weights, halved since most pairs are there from both ends.
            weights = 0.5 / (variances + lags**2 / 2)
            precision = weights @ wider**2 + _SLOPE_ERROR**-2
            pull = weights @ (lags * wider) + (_SLOPE - timing.slope) * _SLOPE_ERROR**-2
            slope = max(timing.slope + pull / precision, 0.0)
            timing = self._replace(slope=float(slope), slope_error=float(precision**-0.5))
        return timing
