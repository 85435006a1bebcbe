"""The time scales at which correlograms are taken."""

from dataclasses import dataclass

import numpy as np

from hawkesdask.events.clock import SHORTEST_FRAME, Clock
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.planning.blocks import FEWEST_EVENTS
from hawkesdask.model.kernels import Kernel
from hawkesdask.model.tabulate import tabulate
from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.moments.lag_table import table_values

#: A correlogram has the bins from −HALF to HALF. Effects are sought up to LONGEST_LAG, which
#: leaves the longest of them a flank.
HALF = 40
LONGEST_LAG = 26
BINS = np.arange(-HALF, HALF + 1)
#: The bin that resolves a synapse, in seconds.
SYNAPTIC_BIN = 0.001

# Shapes are 1 to 10 bins wide, so scales this far apart leave no width between them unserved.
_RATIO = 4
# Once a typical node has this many events a bin, its own events blur any effect of one of them.
_MOST_EVENTS_PER_BIN = 0.25
# A recording must hold so many correlogram lengths for its counts to be near independent.
_FEWEST_LENGTHS = 25
_CELL_BINS = 5


@dataclass(frozen=True)
class Scale:
    """Bins of `step` clock units: an odd number of ticks, so that they are even about lag zero.

    With a `shift`, the middle bin lies so many bins after lag zero.
    """

    step: float
    clock: Clock
    shift: int = 0

    @classmethod
    def near(cls, seconds: float, clock: Clock) -> "Scale":
        step = seconds / clock.unit
        return cls(2.0 * np.floor(step / 2 + 1e-6) + 1 if clock.sampled else step, clock)

    @classmethod
    def covering(cls, longest_lag: float, clock: Clock) -> "Scale":
        """The finest scale that seeks effects up to this lag in seconds."""
        scale = cls.near(longest_lag / LONGEST_LAG, clock)
        is_short = clock.sampled and scale.seconds * (LONGEST_LAG + 0.5) < longest_lag
        return cls(scale.step + 2, clock) if is_short else scale

    @property
    def seconds(self) -> float:
        return self.step * self.clock.unit

    @property
    def reach(self) -> float:
        """A bound on the lags that are counted, in clock units."""
        return (HALF + 2 + self.shift) * self.step

    @property
    def is_frame(self) -> bool:
        """Whether a bin is one frame of an imaging recording."""
        return self.clock.resolution >= SHORTEST_FRAME and self.step == 1

    @property
    def cell(self) -> float:
        """The seconds in which slow terms step: about a volley's length, or one frame."""
        return self.seconds * (1 if self.is_frame else _CELL_BINS)

    def profiles(self, kernel: Kernel) -> Floats:
        """(component, bin): the share of a kernel's mass in each bin."""
        edges = np.maximum((np.arange(-HALF, HALF + 2) - 0.5) * self.step, 0)
        if not self.clock.sampled:
            return np.diff(kernel.mass(edges), axis=0).T
        table = tabulate(kernel, self.clock.unit, True)
        return np.diff(table_values(table, 0, np.floor(edges))[1], axis=0).T

    def exposures(self, intervals: Floats) -> Floats:
        """By bin, the share of the observed time from which that lag is observed too."""
        lengths, repeats = np.unique(intervals[:, 1] - intervals[:, 0], return_counts=True)
        left = np.maximum(lengths - np.abs(BINS[:, None] + self.shift) * self.step, 0)
        return left @ repeats / (lengths @ repeats)


def possible_scales(feed: Feed) -> list[Scale]:
    """From the synaptic scale, or the frame, up to the coarsest that the recording can show."""
    counts = feed.counts[feed.counts >= FEWEST_EVENTS]
    longest = min(
        _MOST_EVENTS_PER_BIN * feed.exposure / np.median(counts),
        feed.exposure / (_FEWEST_LENGTHS * len(BINS)),
        np.diff(feed.intervals).max() / len(BINS),
    )
    # Streams far faster than neurons begin at a finer scale.
    first = min(SYNAPTIC_BIN, _RATIO * longest * feed.clock.unit)
    scales = [Scale.near(first, feed.clock)]
    while True:
        coarser = Scale.near(scales[0].seconds * _RATIO ** len(scales), feed.clock)
        if coarser.step > longest:
            return scales
        scales.append(coarser)
