"""A node's own level: the logarithm of its recent rate, at several time constants.

The quick ones follow its share of what the population does. The slow ones follow its drift, which
comes from outside, so a simulation holds them at the mean rate.
"""

from typing import NamedTuple

import numpy as np

from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.moments.traces import own_levels

#: In cells: 50 ms to 30 s for spikes.
LEVEL_LENGTHS = np.array([10.0, 40.0, 200.0, 1000.0, 6000.0])
#: So many of them are quick.
N_QUICK = 2
# A level is never taken below this share of the mean rate, plus this much of one event.
_LEAST_SHARE = 0.1
_LEAST_EVENTS = 0.3


class OwnLevels(NamedTuple):
    """On cells of `cell` seconds, with time constants of `lengths` cells."""

    cell: float
    lengths: Floats = LEVEL_LENGTHS

    def floors(self, rates: Floats | float) -> Floats:
        """By (..., length): what is added to the relative rate before its logarithm is taken."""
        expected = np.multiply.outer(rates, self.lengths * self.cell)
        return _LEAST_SHARE + _LEAST_EVENTS / np.maximum(expected, np.finfo(np.float32).tiny)

    def at(self, events: Ints, amplitudes: Floats, points: Ints, rate: float) -> Floats:
        """(length, point), from the sorted cells of all a node's events and of the points."""
        return own_levels(
            events, amplitudes, points, self.lengths, rate * self.cell, self.floors(rate)
        )
