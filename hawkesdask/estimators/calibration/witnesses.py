"""Checking the recording's own edges for fast shared input, which no surrogate keeps.

A source event that a synapse relays is like any other of that source. One that an unseen driver
gave to both nodes has witnesses: third nodes that the driver also reached. So the coincidences in
an edge's window are compared with the same pair's coincidences at other lags, from both ends.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hawkesdask.estimators.calibration.lags import LagProfile, followers
from hawkesdask.estimators.calibration.real_edges import row_pairs
from hawkesdask.events.feed import Feed
from hawkesdask.model.kernels import KernelSet
from hawkesdask.numerics.arrays import Floats, Ints, expand_runs
from hawkesdask.results.scan_order import ScanOrder

# So many edges fix a share to a few percent.
_MOST_EDGES = 300
# Witnesses are sought in so many cells of lag, each of so many bins: a correlogram's length.
_CELLS = 12
_CELL_BINS = 7
# A cell is usual for a node if its count is so many standard errors above the third node's median.
_RAISED = 1.5
# A node's events around which third nodes are counted, at most: about 100 MB of lags.
_MOST_LAGS = 2**22
# An edge's window holds its effect between these quantiles of lag.
_WINDOW = (0.1, 0.9)
#: An edge is surely, probably or possibly shared input from these z-scores of its witnesses on, if
#: each extra coincidence brings so many more of them at both ends, and if the coincidences with few
#: witnesses leave it under this z-score. A chain of synapses brings as many as its weight.
GRADES = {"lower": (4.0, 1.0, 3.0), "share": (3.0, 0.75, 4.0), "upper": (2.0, 0.5, np.inf)}
# Even the loosest grade misses some: in sequences it catches this share of the false edges or more.
_CAUGHT = 0.8


class Witnessed(NamedTuple):
    """Of `n_checked` excitatory edges among `n_edges`, how many reach each of the `GRADES`."""

    n_edges: int
    n_checked: int
    counts: dict[str, int]
    #: The axis that the edges follow, as they would the order of a scan.
    scan: ScanOrder | None = None

    def with_scan_of(self, result: xr.Dataset) -> "Witnessed":
        if "scan_axis" not in result.attrs:
            return self
        return self._replace(scan=ScanOrder(result.attrs["scan_axis"], result.attrs["scan_share"]))

    def share(self, grade: str) -> float:
        """The share of the edges at a grade. The upper one allows for those that are missed."""
        seen = self.counts[grade] / max(self.n_checked, 1)
        return min(seen / _CAUGHT, 1) if grade == "upper" else seen


def witness_edges(
    feed: Feed,
    result: xr.Dataset,
    labels: pd.Index,
    kernels: KernelSet | None,
    step: float,
    rng: np.random.Generator,
) -> Witnessed:
    """Check a sample of the `result`'s edges, with bins of `step` clock units."""
    pairs = row_pairs(result, labels)
    is_edge = result["significant"].values & (pairs[:, 0] != pairs[:, 1])
    rows = np.flatnonzero(is_edge & (result["weight"].values > 0) & (feed.n_nodes > 2))
    rows = np.sort(rng.permutation(rows)[:_MOST_EDGES])
    times, nodes = feed.stream(0, feed.n_nodes)
    if "left_out_start" in result:
        ends = np.column_stack([result[f"left_out_{end}"] for end in ("start", "stop")]).ravel()
        is_kept = np.searchsorted(ends, feed.clock.to_seconds(times)) % 2 == 0
        times, nodes = times[is_kept], nodes[is_kept]

    if kernels is None:
        effects = result["correlogram_effect"].variable[rows].values[:, result["bin"].values >= 0]
        profiles = [LagProfile.of_bins(each, step, feed.clock) for each in effects]
    else:
        given = [LagProfile.of_kernel(each, feed.clock) for each in kernels.kernels]
        profiles = [given[number] for number in kernels.of(*pairs[rows].T)]
    found = [
        _surplus(times, nodes, pair, profile, max(step, profile.mean / _CELL_BINS))
        for pair, profile in zip(pairs[rows], profiles, strict=True)
    ]
    z, surplus, alone = np.reshape(found, (-1, 3)).T
    counts = {
        name: int(np.sum((z > least_z) & (surplus > least_surplus) & (alone < most_alone)))
        for name, (least_z, least_surplus, most_alone) in GRADES.items()
    }
    return Witnessed(int(is_edge.sum()), len(rows), counts)


def _surplus(
    times: Floats, nodes: Ints, pair: Sequence[int], profile: LagProfile, step: float
) -> tuple[float, float, float]:
    """The three figures of an edge that `GRADES` speaks of."""
    reach = _CELLS * _CELL_BINS * step / 2
    source, target = (times[nodes == node] for node in pair)
    # A busy pair is checked on its first events.
    around = len(times) * 2 * reach / (times[-1] - times[0])
    most = int(_MOST_LAGS / max(around, 1))
    last = min(train[:most][-1] if len(train) > most else np.inf for train in (source, target))
    source, target = source[source <= last], target[target <= last]

    later, lags = followers(source - reach, target, 2 * reach)
    lags -= reach
    earlier = np.searchsorted(source, target[later] - lags - step / 1024).clip(max=len(source) - 1)
    low, high = profile.quantiles(_WINDOW)
    inside, beside = (lags > low) & (lags <= high), (lags < -step) | (lags > high + 2 * step)
    n_inside, n_beside = inside.sum(), beside.sum()
    ratio = (high - low) / max(2 * reach - high - 3 * step, step)
    extra = n_inside - n_beside * ratio
    if min(n_inside, n_beside) < 2 or extra <= 0:
        return 0.0, 0.0, 0.0
    z, surplus, total = 0.0, np.inf, np.zeros(len(lags))
    for train, events in ((source, earlier), (target, later)):
        seen = _witnesses(times, nodes, train, pair, reach)[events]
        more = seen[inside].mean() - seen[beside].mean()
        variance = seen[inside].var() / n_inside + seen[beside].var() / n_beside
        z += more / np.sqrt(2 * variance) if variance else 0
        surplus = min(surplus, more * n_inside / extra)
        total += seen
    is_alone = total <= np.median(total[beside])
    within, due = (is_alone & inside).sum(), (is_alone & beside).sum() * ratio
    return z, surplus, 2 * (np.sqrt(within) - np.sqrt(due))


def _witnesses(
    times: Floats, nodes: Ints, train: Floats, pair: Sequence[int], reach: float
) -> Floats:
    """For each event of the `train`: the third nodes' events at lags that are usual for them."""
    firsts, lasts = (np.searchsorted(times, train + side * reach) for side in (-1, 1))
    events, places = expand_runs(firsts, lasts - firsts)
    cells = ((times[places] - train[events] + reach) * (_CELLS / (2 * reach))).astype(np.int64)
    cells = nodes[places] * _CELLS + cells.clip(0, _CELLS - 1)
    counts = np.bincount(cells, minlength=(nodes.max() + 1) * _CELLS).reshape(-1, _CELLS)
    usual = np.median(counts, axis=1, keepdims=True)
    is_raised = counts - usual > _RAISED * np.sqrt(usual + 1)
    is_raised[list(pair)] = False
    return np.bincount(events, is_raised.ravel()[cells], len(train)).astype(float)
