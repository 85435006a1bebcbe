"""`infer` between groups: pool the counts, test every pair of groups, and make the result."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from hawkesdask.errors import InputError
from hawkesdask.estimators.flow.statistic import LaggedCounts, flows_of
from hawkesdask.events.clock import SHORTEST_FRAME
from hawkesdask.events.feed import Feed
from hawkesdask.events.groups import group_table
from hawkesdask.events.nodes import some
from hawkesdask.events.offsets import frame_offsets
from hawkesdask.jobs.collector import status_by_count, with_interval
from hawkesdask.jobs.reading.cells import Cells
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.model.kernels import Steps
from hawkesdask.numerics.arrays import Floats, Ints, expand_runs
from hawkesdask.numerics.probability.tails import log_pvalue
from hawkesdask.numerics.solvers.projection import exact_projection
from hawkesdask.terms.population import node_groups, pooled_counts
from hawkesdask.terms.signals import Signals

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events

# The last cell of each window of lag. Frames are slow, so they get only the first few.
_ENDS = np.array([1, 2, 4, 8, 16, 32, 64])
_FRAME_WINDOWS = 4
# Spikes are counted in cells of so many seconds, or long enough to hold this much of an event.
_CELL = 0.002
_LEAST_COUNT = 0.02
# One task holds the counts, in 256 MiB at most, and a matrix for all groups and windows.
_MOST_VALUES = 2**26
_MOST_GROUPS = 256
# A window must fit so many times in an observation interval, and a column needs so many rows.
_WINDOWS_PER_INTERVAL = 4
_ROWS_PER_COLUMN = 5
_BATCH = 2**15


def groups_of(events: "Events", column: Any) -> tuple[Ints, pd.DataFrame]:
    """Each node's group, or −1 for none, and the groups as a table of nodes."""
    codes, values = node_groups(events, column, "between")
    if not 2 <= len(values) <= _MOST_GROUPS:
        raise InputError(
            f"between={column!r} needs from 2 to {_MOST_GROUPS} groups, and the column has "
            f"{len(values):,}: {some(values) or 'none'}."
        )
    return codes, group_table(events.nodes, codes, values)


def infer_flow(job: Job, codes: Ints, signals: Signals) -> xr.Dataset:
    """The job's `nodes` are the groups. What the `signals` explain is taken out first."""
    feed, groups, options = job.feed, job.nodes, job.options
    if (codes < 0).any():
        lacking = some(job.events.nodes.index[codes < 0])
        job.warn(f"The nodes {lacking} have no {options['between']!r} and are in no group.")
    cells, ends = _cells_and_windows(feed, groups["count"].to_numpy(), options["max_lag"])
    members = np.flatnonzero(codes >= 0)
    # A cell that is seen late in the frame gives that share of its events to the next one.
    late = frame_offsets(job.events.nodes, feed.clock)[members] / (cells.width * feed.clock.unit)
    loadings = [
        sparse.csr_array((share, (members, codes[members])), (len(codes), len(groups)))
        for share in (np.ones(len(members)), late)
    ]
    counts = [pooled_counts(job, cells, loadings[0], "pool")]
    if late.any():
        moved = pooled_counts(job, cells, loadings[1], "pool-late")
        counts.insert(0, counts[0] - np.diff(moved, axis=0, prepend=moved[:1]))
    (found,) = job.map("flow", flow_task, (cells, ends, signals), [counts])

    seconds, size = cells.width * feed.clock.unit, len(groups)
    edges = (np.append(0, ends) + 0.5 * (np.append(0, ends) > 0)) * seconds
    steps = Steps([float(f"{edge:.6g}") for edge in edges])
    rows = {
        name: values.swapaxes(0, 1).reshape(size**2, *values.shape[2:])
        for name, values in found.items()
    }
    targets, sources = np.divmod(np.arange(size**2), size)
    first, last, every = rows.pop("first"), rows.pop("last"), rows["coefficient"]
    inside = (first[:, None] <= np.arange(len(ends))) & (np.arange(len(ends)) <= last[:, None])
    lags = (np.append(0, ends[:-1]) + 1 + ends) / 2 * seconds
    masses = np.maximum(every * np.sign(rows["weight"])[:, None], np.finfo(float).tiny) * inside
    rates = np.bincount(codes[members], feed.totals[members]) / job.events.duration
    is_own = sources == targets
    rows["weight"] = np.where(is_own, every.sum(axis=1), rows["weight"])
    block = (
        rows
        | with_interval(rows["weight"], rows["stderr"], options["level"])
        | {
            "source": sources,
            "target": targets,
            "pvalue": np.exp(log_pvalue(rows["zscore"])),
            "delay": masses @ lags / masses.sum(axis=1),
            "delay_lower": edges[first],
            "delay_upper": edges[last + 1],
            "coefficient": every * inside,
            "kernel": every / np.diff(edges),
            "kernel_stderr": rows["coefficient_stderr"] / np.diff(edges),
        }
    )
    block = {
        name: values[~is_own] for name, values in block.items() if name != "coefficient_stderr"
    }
    history = every[is_own]
    drive = np.bincount(targets[~is_own], block["weight"] * rates[sources[~is_own]], size)
    block |= {
        "node": np.arange(size),
        "history_weight": history,
        "rate": rates,
        "baseline": rates * (1 - history.sum(axis=1)) - drive,
        "status": status_by_count(groups["count"].to_numpy()),
    }
    attrs = {"kernel": steps.to_json(), "history": steps.to_json(), "kernel_chosen": True}
    attrs |= {
        "cell": seconds,
        "max_lag": edges[-1],
        "n_pairs": size * (size - 1),
        "screened": False,
    }  # type: ignore[dict-item]
    return job.finish([block], attrs=attrs, coords={"lag": lags}, fdr=options["fdr"])


def _cells_and_windows(feed: Feed, counts: Ints, max_lag: float | None) -> tuple[Cells, Ints]:
    clock, ends = feed.clock, _ENDS
    width = max(_CELL / clock.unit, _LEAST_COUNT * feed.exposure / max(np.median(counts), 1))
    if clock.resolution >= SHORTEST_FRAME:
        width, ends = 1.0, _ENDS[:_FRAME_WINDOWS]
    if max_lag is not None:
        width, ends = max_lag / clock.unit / _ENDS[-1], _ENDS
    cells = Cells.over(feed, max(width, feed.exposure * len(counts) / _MOST_VALUES))
    if max_lag is not None:
        ends = ends[: np.searchsorted(ends * cells.width * clock.unit, max_lag * (1 - 1e-6)) + 1]
    ends = ends[_WINDOWS_PER_INTERVAL * ends <= np.median(np.diff(cells.firsts))]
    while len(ends) and len(_rows(cells, ends[-1])) < _ROWS_PER_COLUMN * len(ends) * len(counts):
        ends = ends[:-1]
    if not len(ends):
        raise InputError(
            f"The recording is too short for flow between {len(counts):,} groups: it has "
            f"{cells.size:,} cells of {cells.width * clock.unit:.3g} s in {len(cells.intervals):,} "
            "intervals. Use fewer groups, or a shorter max_lag."
        )
    return cells, ends


def _rows(cells: Cells, reach: int) -> Ints:
    """The cells with so many whole ones on each side, in their own interval."""
    whole = (np.diff(cells.intervals)[:, 0] / cells.width + 1e-9).astype(np.int64)
    return expand_runs(cells.firsts[:-1] + reach, np.maximum(whole - 2 * reach, 0))[1]


def flow_task(_: Feed, shared: tuple[Cells, Ints, Signals], counts: list[Floats]) -> Block:
    cells, ends, signals = shared
    if signals:
        counts = [_unexplained(each, signals, cells) for each in counts]
    return flows_of(
        *(LaggedCounts(each, _rows(cells, ends[-1]), ends) for each in counts)
    )._asdict()


def _unexplained(counts: Floats, signals: Signals, cells: Cells) -> Floats:
    """The counts less their least-squares fit to the signals in the middle of each cell."""
    middles, means = cells.starts + cells.width / 2, signals.moments(cells.intervals)[0]
    parts = [slice(first, first + _BATCH) for first in range(0, cells.size, _BATCH)]
    left = counts - counts.mean(axis=0, dtype=float).astype(np.float32)
    gram, sums = np.zeros((len(means), len(means))), np.zeros((len(means), counts.shape[1]))
    for part in parts:
        values = signals.at(middles[part]) - means
        gram, sums = gram + values.T @ values, sums + values.T @ left[part]
    weights = exact_projection(gram, means).covariance @ sums
    for part in parts:
        left[part] -= (signals.at(middles[part]) - means) @ weights
    return left
