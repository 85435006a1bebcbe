"""The result of the default test."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hawkesdask.engine.checkpoints import Spread, spread_of
from hawkesdask.estimators.correlogram import diagnosis
from hawkesdask.estimators.correlogram.judged import Judged, RowRequest
from hawkesdask.estimators.correlogram.kernels import MOST_EDGES, by_step, common_kernel, steps_for
from hawkesdask.estimators.correlogram.nodes import describe_nodes
from hawkesdask.estimators.correlogram.partial import excess_of
from hawkesdask.estimators.correlogram.scale import BINS, HALF, LONGEST_LAG
from hawkesdask.estimators.correlogram.search import Rows
from hawkesdask.estimators.correlogram.stages import Tested
from hawkesdask.estimators.correlogram.trains import period_edges
from hawkesdask.jobs.collector import with_interval
from hawkesdask.jobs.inflation import report_null
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.jobs.running.mapped import Mapped, joined
from hawkesdask.model.kernels import Kernel, Steps
from hawkesdask.numerics.arrays import Flags, Floats
from hawkesdask.numerics.correlogram.lags import convolved
from hawkesdask.numerics.probability.tails import log_pvalue
from hawkesdask.results.variables import registry
from hawkesdask.results.variables.correlogram import Flag

# A finished row takes about this many bytes, most of them in its three curves.
_ROW_BYTES = 1500
# Edges may share a shape if this share of their mean lags is within this factor of the median, and
# the bins show it if its standard deviation is this much of one.
_NEARLY_ALL = 0.9
_LIKE_LAG = 2.5
_RESOLVED = 0.6


def describe_edges(job: Job, judged: Judged) -> Kernel:
    """One kernel if the significant edges share it, and otherwise steps."""
    scale, edges = judged.search.scale, np.flatnonzero(judged.is_significant)
    if not len(edges):
        return steps_for(scale)
    # By strength, so that the same edges are taken under any numbering.
    edges = edges[np.argsort(judged.summary["zscore"][edges])]
    requests = judged.by_block(edges[:: len(edges) // MOST_EDGES + 1])
    rows = joined(job.apply("shapes", _load_rows, None, requests))
    rows = {name: each[np.argsort(rows["zscore"], kind="stable")] for name, each in rows.items()}
    lags = rows["centre"] / np.median(rows["centre"])
    is_one = np.mean((lags > 1 / _LIKE_LAG) & (lags < _LIKE_LAG)) > _NEARLY_ALL
    is_resolved = is_one and np.median(rows["width"]) > _RESOLVED * scale.seconds
    return (common_kernel(rows, scale) if is_resolved else None) or steps_for(scale)


def _load_rows(_: Any, __: None, request: RowRequest) -> Block:
    return request.rows()


def node_variables(job: Job, tested: Tested, with_history: bool) -> Block:
    """Each node's variables. The baseline is the rate that the edges found leave unexplained."""
    feed, judged = job.feed, tested.judged
    nodes = describe_nodes(feed, tested.nodes, judged.search.scale, _driven(job, tested))
    rates = feed.counts / (feed.exposure * feed.clock.unit)
    sources, targets, weights = (
        judged.summary[name][judged.is_significant] for name in ("source", "target", "weight")
    )
    own = nodes["history_weight"].sum(axis=1)
    drive = np.bincount(targets, weights * rates[sources], feed.n_nodes)
    nodes["baseline"] = rates * (1 - own * with_history) - drive
    nodes["penalty"] = 0 * own
    if not with_history:
        del nodes["history_weight"]
    return nodes


def _driven(job: Job, tested: Tested) -> Floats:
    """(node, own lag): its repeats that are two effects of one source, Σ h ∗ X(−k) / n."""
    judged, driven = tested.judged, np.zeros((job.feed.n_nodes, HALF + 1))
    requests = judged.by_block(np.flatnonzero(judged.is_significant))
    for block in job.apply("echoes", _repeats, None, requests):
        driven[block["target"]] += block["repeats"]
    return driven / np.maximum(tested.calm.feed.counts, 1)[:, None]


def _repeats(_: Any, __: None, request: RowRequest) -> Block:
    rows = request.rows()
    effects = rows["correlogram_effect"] / np.maximum(rows["exposure"], 1)[:, None]
    repeats = convolved(excess_of(rows["correlogram"].astype(float)[:, ::-1]), effects)
    targets, places = np.unique(rows["target"], return_inverse=True)
    sums = np.zeros((len(targets), HALF + 1))
    np.add.at(sums, places, repeats[:, HALF:])
    return {"target": targets, "repeats": sums}


class EdgeBlocks(Sequence[Block]):
    """The rows by target and then source, with each node's own, in blocks that fit in memory."""

    def __init__(
        self, job: Job, judged: Judged, nodes: Block, kernel: Kernel, level: float
    ) -> None:
        self._judged, self._nodes = judged, nodes
        self._load = partial(_finished_rows, kernel, level)
        self._targets = judged.summary["target"][judged.order]
        size = max(job.memory // (4 * _ROW_BYTES), 1)
        self._firsts = np.unique([0, *self._targets[size::size], job.feed.n_nodes])
        self._held: dict[int, Block] = {}

    def __len__(self) -> int:
        return len(self._firsts) - 1

    def __getitem__(self, index: Any) -> Any:
        if not 0 <= index < len(self):
            raise IndexError(index)
        if index not in self._held:
            self._held.clear()
            self._held[index] = self._load(self._item(index))
        return self._held[index]

    def spread(self) -> Spread | None:
        if spread_of(self._judged.blocks[0][0]) is None:
            return None
        return Spread(self._load, Mapped(range(len(self)), self._item))

    def _item(self, index: int) -> tuple[RowRequest, Flags, Block]:
        bounds = self._firsts[index : index + 2]
        wanted = self._judged.order[slice(*np.searchsorted(self._targets, bounds))]
        nodes = {name: each[slice(*bounds)] for name, each in self._nodes.items()}
        return self._judged.request(wanted), self._judged.is_significant[wanted], nodes


def _finished_rows(kernel: Kernel, level: float, item: tuple[RowRequest, Flags, Block]) -> Block:
    request, is_significant, nodes = item
    rows, own = request.rows(), _own_rows(nodes, kernel.n_components)
    rows.setdefault("lasso_weight", rows["weight"] * is_significant)
    if isinstance(kernel, Steps) and kernel.n_components > 1:
        rows |= _in_steps(rows, kernel)
    keys = [(each["target"].astype(np.int64) << 32) + each["source"] for each in (rows, own)]
    places = np.searchsorted(*keys)
    block = {
        name: np.insert(rows.pop(name), places, own.get(name, np.nan), axis=0)
        for name in list(rows)
        if name in registry()
    }
    block |= with_interval(block["weight"], block["stderr"], level)
    return block | {name: each for name, each in nodes.items() if name in registry()}


def _own_rows(nodes: Block, n_components: int) -> Rows:
    """A node's effect on itself is the total of its history."""
    has_one = np.isfinite(nodes["penalty"]) & ("history_weight" in nodes)
    weights = nodes["history_weight"][has_one].sum(axis=1) if has_one.any() else np.empty(0)
    own, errors = nodes["node"][has_one], nodes["own_error"][has_one]
    return {
        "source": own,
        "target": own,
        "flag": np.full(len(own), Flag.NONE),
        "weight": weights,
        "lasso_weight": weights,
        "stderr": errors,
        "zscore": weights / errors,
        "pvalue": np.exp(log_pvalue(weights / errors)),
        "coefficient": np.outer(weights, np.full(n_components, 1 / n_components)),
    }


def _in_steps(rows: Rows, steps: Steps) -> Rows:
    """The fitted effect's weight in each step, and the effect there with no shape assumed."""
    counts, background, effects = (
        rows[f"correlogram{part}"] for part in ("", "_background", "_effect")
    )
    searched = (BINS > 0) & (BINS <= LONGEST_LAG)
    fitted, excess, variances = (
        by_step(values)
        for values in (effects, (counts - background) * searched, (background + effects) * searched)
    )
    totals = fitted.sum(axis=1, keepdims=True)
    shares = np.divide(fitted, totals, out=np.zeros_like(fitted), where=totals != 0)
    lengths = np.outer(np.maximum(rows["exposure"], 1), np.diff(steps.edges))
    return {
        "coefficient": shares * rows["weight"][:, None],
        "kernel": excess / lengths,
        "kernel_stderr": np.sqrt(np.maximum(variances, 1)) / lengths,
    }


def search_attrs(judged: Judged, kernel: Kernel) -> dict[str, Any]:
    """What a result records of the search, and of the `kernel` that describes its edges."""
    seconds = judged.search.scale.seconds
    return {
        "kernel": kernel.to_json(),
        "kernel_chosen": True,
        "tau": getattr(kernel, "tau", None),
        "max_lag": LONGEST_LAG * seconds,
        "time_scales": [seconds],
        "cell": seconds,
        "dead_time": seconds / 2,
        "shape_priors": judged.search.shape_priors.T.round(5),
        "null_spreads": judged.spreads,
    }


def finish_test(
    job: Job,
    tested: Tested,
    kernel: Kernel,
    nodes: Block,
    attrs: Mapping[str, Any],
    coords: Mapping[str, Any],
    extra: Mapping[str, Any],
) -> xr.Dataset:
    """Run the checks of the whole, and make the result. The last three add to it."""
    judged, feed = tested.judged, job.feed
    attrs = {
        **search_attrs(judged, kernel),
        **diagnosis.report_crowds(job, tested),
        "within": judged.family.column,
        "n_pairs": judged.family.n_pairs,
        "resolution": feed.clock.resolution,
        "decoy_edges": diagnosis.report_decoys(tested),
        **report_null(job, job.options["null"], "empirical", diagnosis.inflation_of(job, tested)),
        **attrs,
    }
    diagnosis.warn_of_signs(job, judged)
    coords = {
        "bin": BINS,
        "own_lag": np.arange(1, HALF + 1) * judged.search.scale.seconds,
        "period": feed.clock.to_seconds(period_edges(feed)[:-1]),
        **coords,
    }
    if isinstance(kernel, Steps) and kernel.n_components > 1:
        coords["lag"] = np.convolve(kernel.edges, [0.5, 0.5], "valid")
    if len(tested.left_out):
        starts, stops = tested.left_out.T
        extra = {"left_out_start": starts, "left_out_stop": stops, **extra}
    blocks = EdgeBlocks(job, judged, nodes, kernel, job.options["level"])
    return job.finish(blocks, attrs=attrs, coords=coords, fdr=judged.fdr, extra=extra)
