"""The task of the test: a block of targets, from events to each source's contrasts."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from hawkesdask.estimators.activity.population import Standardised
from hawkesdask.estimators.activity.statistic import LARGE_SHARE, contrasts, shares_only_light
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.reading.reader import window_events
from hawkesdask.jobs.reading.trains import shared_reads
from hawkesdask.jobs.running.job import Block
from hawkesdask.jobs.running.mapped import joined
from hawkesdask.numerics.arrays import Floats, Ints

# Two cells that correlate this much within a frame are mostly one source of light.
_ONE_CELL = 0.9


class LinkWork(NamedTuple):
    """Sources act at lags up to `reach` bins on each side. The cells' `offsets` are in bins too."""

    given: Standardised
    offsets: Floats
    reach: int
    memory: int


def regress_targets(feed: Feed, work: LinkWork, block: dict[int, Ints]) -> Block:
    """Rows for each target of the block and each of its sources."""
    found = []
    for run, nodes in shared_reads(feed, block, window_events(1, work.memory)):
        nodes = np.union1d(block[run[0]], run) if nodes is None else nodes
        amplitudes = work.given.amplitudes(feed, nodes)
        amplitudes.sum_duplicates()
        for target in run:
            members = np.append(block[target], target)
            found.append(_rows(feed, work, members, amplitudes[nodes.searchsorted(members)]))
    return joined(found)


def _rows(feed: Feed, work: LinkWork, members: Ints, amplitudes: sparse.csr_array) -> Block:
    """The last of the `members` is the target."""
    given, sources, target = work.given, members[:-1], int(members[-1])
    dense = amplitudes.toarray()
    series = given.series.centred(dense)
    is_light = series[:-1] @ series[-1] > _ONE_CELL * given.series.size
    if feed.has_amplitudes:
        dense *= dense > (LARGE_SHARE * feed.dispersions * given.scales)[members, None]
        is_light |= shares_only_light(series, given.series.centred(dense))
    del dense
    # The components are those of the other cells, or they would explain the pair by itself.
    components = given.courses - given.loadings[members].T @ series
    delays = work.offsets[target] - work.offsets[sources]
    shifts = np.rint(delays).astype(int)
    for row in np.flatnonzero(shifts):
        series[row] = _moved(series[row], -shifts[row])
    found = contrasts(series[-1], np.vstack([series[:-1], components]), delays - shifts, work.reach)

    units = given.scales[sources] / given.scales[target] if work.reach else 1.0
    return {
        "source": sources,
        "target": np.full(len(sources), target),
        "weights": (found.weights.T * units).T.astype(np.float32),
        "weight": found.link * units,
        "stderr": found.link_stderr * units,
        "link_zscore": found.link_zscore,
        "delay": delays - shifts,
        "direction_stderr": found.direction_stderr * units,
        "is_light": is_light,
    }


def _moved(values: Floats, bins: int) -> Floats:
    """Later by so many bins."""
    return np.pad(values, abs(bins))[abs(bins) - bins :][: len(values)]
