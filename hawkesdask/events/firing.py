"""How each node fires: statistics of the gaps between its events, and its presence."""

from itertools import pairwise

import numpy as np
import pandas as pd

from hawkesdask.events.selection import Selection
from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.streams.gaps import LAST, MEAN, NUMBER, SHORT, SQUARES, add_gaps

FIRING = ("cv", "burstiness", "burst_share", "refractory_violations", "presence")
#: In seconds: the gaps that sorters' quality metrics take for violations, and those of a burst.
REFRACTORY = 0.0015
BURST = 0.01
# Presence is judged in so many equal parts of the observed time, as the Allen Institute does.
_PERIODS = 100


def firing_table(selection: Selection, burst: float, refractory: float) -> pd.DataFrame:
    """The columns `FIRING`, by one Dask task for each stored block of nodes."""
    import dask

    clock, shared = selection.clock, dask.delayed(selection, traverse=False)
    limits = np.array([burst, refractory]) / clock.unit - clock.sampled * clock.tolerance
    blocks = pairwise(selection.block_bounds().tolist())
    parts = dask.compute(*(dask.delayed(_of_block)(shared, *ends, limits) for ends in blocks))
    return pd.DataFrame(np.concatenate(parts), columns=list(FIRING))


def _of_block(selection: Selection, low: int, high: int, limits: Floats) -> Floats:
    starts, lengths = selection.spans[:, 0], np.diff(selection.spans).ravel()
    before = np.cumsum(lengths) - lengths
    n_periods = int(min(_PERIODS, lengths.sum())) if selection.clock.sampled else _PERIODS
    sums = np.zeros((high - low, SHORT + len(limits)))
    sums[:, LAST] = -np.inf
    is_present = np.zeros((high - low, n_periods), bool)
    for _, (seconds, nodes, *_) in selection.narrow(slice(low, high)).scan():
        times = selection.clock.to_units(seconds)
        homes = starts.searchsorted(times, side="right") - 1
        elapsed = times - starts[homes] + before[homes]
        periods = np.minimum((elapsed * n_periods / lengths.sum()).astype(int), n_periods - 1)
        add_gaps(times, nodes, starts[homes], periods, limits, sums, is_present)
    numbers = np.where(sums[:, NUMBER] > 0, sums[:, NUMBER], np.nan)
    means = np.where((numbers > 1) & (sums[:, MEAN] > 0), sums[:, MEAN], np.nan)
    cv = np.sqrt(sums[:, SQUARES] / numbers) / means
    shares = sums[:, SHORT:] / numbers[:, None]
    return np.column_stack([cv, (cv - 1) / (cv + 1), shares, is_present.mean(axis=1)])
