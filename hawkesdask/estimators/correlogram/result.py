"""The blocks, coordinates and attributes of a result that comes from correlograms alone."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hawkesdask.estimators.correlogram.evidence import Rows
from hawkesdask.estimators.correlogram.kernels import MOST_EDGES, by_step, common_kernel, steps_for
from hawkesdask.estimators.correlogram.nodes import describe_nodes
from hawkesdask.estimators.correlogram.scale import BINS, HALF, LONGEST_LAG, Scale
from hawkesdask.estimators.correlogram.scouting import Scouting
from hawkesdask.estimators.correlogram.stages import Judged
from hawkesdask.estimators.correlogram.tiles import node_blocks
from hawkesdask.estimators.correlogram.trains import period_edges
from hawkesdask.model.kernels import Kernel, Steps
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.probability.tails import log_pvalue
from hawkesdask.results.variables import registry
from hawkesdask.results.variables.correlogram import Flag
from hawkesdask.targets.collector import with_interval
from hawkesdask.targets.job import Block, Job
from hawkesdask.targets.pairs import PairFamily

# A finished row takes about this many bytes, most of them in its three curves.
_ROW_BYTES = 1500
# Edges may share a shape if this share of their mean lags is within this factor of the median, and
# the bins show it if its standard deviation is this much of one.
_NEARLY_ALL = 0.9
_LIKE_LAG = 2.5
_RESOLVED = 0.6


class Description(NamedTuple):
    """The `kernel` that describes the edges, and the `scale` that serves most of them."""

    kernel: Kernel
    scale: Scale


def describe_edges(judged: Judged, scouting: Scouting) -> Description:
    """One kernel if the significant edges share it, and otherwise steps."""
    scales = [each.scale for each in scouting.searches]
    edges = np.flatnonzero(judged.is_significant)
    rows = judged.rows(edges[:: len(edges) // MOST_EDGES + 1])
    numbers = np.bincount(rows["scale"], minlength=len(scales))
    best = int(numbers.argmax())
    own = {name: values[rows["scale"] == best] for name, values in rows.items()}
    lags = rows["centre"] / np.median(own["centre"]) if len(edges) else np.empty(0)
    # Edges at a neighbouring scale may have the same shape, but not those with far other lags.
    is_one = len(edges) and np.mean((lags > 1 / _LIKE_LAG) & (lags < _LIKE_LAG)) > _NEARLY_ALL
    is_resolved = is_one and np.median(own["width"]) > _RESOLVED * scales[best].seconds
    common = common_kernel(own, scales[best]) if is_resolved else None
    return Description(common or steps_for(scales), scales[best])


def node_variables(job: Job, judged: Judged, scale: Scale, with_history: bool) -> Block:
    """Each node's variables. The baseline is the rate that the edges found leave unexplained."""
    feed = job.feed
    items = node_blocks(PairFamily(feed.n_nodes))
    blocks = list(job.map("nodes", describe_nodes, (scale, job.memory), items))
    nodes = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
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


class EdgeBlocks(Sequence[Block]):
    """The rows by target and then source, with each node's own, in blocks that fit in memory."""

    def __init__(
        self, job: Job, judged: Judged, nodes: Block, kernel: Kernel, level: float
    ) -> None:
        self._judged, self._nodes, self._kernel, self._level = judged, nodes, kernel, level
        self._own = (
            np.flatnonzero(np.isfinite(nodes["penalty"]))
            if "history_weight" in nodes
            else np.empty(0, int)
        )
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
            self._held[index] = self._block(self._firsts[index : index + 2])
        return self._held[index]

    def _block(self, bounds: Ints) -> Block:
        wanted = self._judged.order[slice(*np.searchsorted(self._targets, bounds))]
        rows = self._judged.rows(wanted)
        rows["lasso_weight"] = self._judged.summary["lasso_weight"][wanted]
        if isinstance(self._kernel, Steps) and self._kernel.n_components > 1:
            rows |= _in_steps(rows, self._kernel)
        own = self._own_rows(self._own[slice(*np.searchsorted(self._own, bounds))])
        keys = [(each["target"].astype(np.int64) << 32) + each["source"] for each in (rows, own)]
        places = np.searchsorted(*keys)
        block = {
            name: np.insert(rows.pop(name), places, own.get(name, np.nan), axis=0)
            for name in list(rows)
            if name in registry()
        }
        nodes = {name: each for name, each in self._nodes.items() if name in registry()}
        nodes = {name: each[slice(*bounds)] for name, each in nodes.items()}
        return block | with_interval(block["weight"], block["stderr"], self._level) | nodes

    def _own_rows(self, nodes: Ints) -> Rows:
        """A node's effect on itself is the total of its history."""
        weights = self._nodes["history_weight"][nodes].sum(axis=1) if len(nodes) else np.empty(0)
        errors = self._nodes["own_error"][nodes]
        size = self._kernel.n_components
        return {
            "source": nodes,
            "target": nodes,
            "flag": np.full(len(nodes), Flag.NONE),
            "weight": weights,
            "lasso_weight": weights,
            "stderr": errors,
            "zscore": weights / errors,
            "pvalue": np.exp(log_pvalue(weights / errors)),
            "coefficient": np.outer(weights, np.full(size, 1 / size)),
        }


def _in_steps(rows: Rows, steps: Steps) -> Rows:
    """The fitted effect's weight in each step, and the effect there with no shape assumed."""
    counts, background, effects = (
        rows[f"correlogram{part}"] for part in ("", "_background", "_effect")
    )
    searched = (BINS > 0) & (BINS <= LONGEST_LAG)
    fitted, excess, variances = (
        by_step(values, rows["bin_width"], steps)
        for values in (effects, (counts - background) * searched, (background + effects) * searched)
    )
    totals = fitted.sum(axis=1, keepdims=True)
    shares = np.divide(fitted, totals, out=np.zeros_like(fitted), where=totals != 0)
    lengths = np.outer(rows["exposure"], np.diff(steps.edges))
    return {
        "coefficient": shares * rows["weight"][:, None],
        "kernel": excess / lengths,
        "kernel_stderr": np.sqrt(np.maximum(variances, 1)) / lengths,
    }


def coordinates(job: Job, described: Description) -> dict[str, Floats | Ints]:
    kernel = described.kernel
    found = {
        "bin": BINS,
        "own_lag": np.arange(1, HALF + 1) * described.scale.seconds,
        "period": job.feed.clock.to_seconds(period_edges(job.feed)[:-1]),
    }
    if isinstance(kernel, Steps) and kernel.n_components > 1:
        found["lag"] = np.convolve(kernel.edges, [0.5, 0.5], "valid")
    return found


def attributes(scouting: Scouting, described: Description) -> dict[str, Any]:
    """What a result records of its searches."""
    scales, search = [each.scale for each in scouting.searches], scouting.searches[0]
    return {
        "kernel": described.kernel.to_json(),
        "kernel_chosen": True,
        "tau": getattr(described.kernel, "tau", None),
        "max_lag": LONGEST_LAG * scales[-1].seconds,
        "time_scales": [scale.seconds for scale in scales],
        "cell": described.scale.seconds,
        "dead_time": scales[0].seconds / 2,
        "shape_priors": search.shape_priors.round(5),
        "null_spreads": search.spreads.max(axis=0),
    }
