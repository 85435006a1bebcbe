"""Shared input as the recorded population shows it: a few sums of all nodes' recent events.

Component k pools the counts n_j of each cell of time as y_k = Σ_j loading_jk·n_j. It is smoothed
over the cells before at a few time constants, standardised to u, and enters as 2·asinh(u/2). That
is linear in the usual range and grows only as a logarithm beyond it, so it cannot run away.
"""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from hawkesdask.checks import whole_number
from hawkesdask.errors import InputError
from hawkesdask.events.feed import Feed
from hawkesdask.events.nodes import COMPUTED, some
from hawkesdask.events.windows import Window
from hawkesdask.jobs.planning.sampling import drawn_order
from hawkesdask.jobs.reading.cells import Cells
from hawkesdask.jobs.reading.reader import window_events
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.numerics.arrays import Flags, Floats
from hawkesdask.numerics.moments.traces import compressed, smoothed_past
from hawkesdask.terms.signals import Signal, Stated

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events

#: In cells: from a volley to the length of a brain state's swing.
TIME_CONSTANTS = np.array([1.5, 8.0, 40.0])
#: Each component costs every target three columns.
MOST_COMPONENTS = 128
# All tasks hold the signals, in 128 MiB at most. A long recording therefore gets wider cells.
_MOST_VALUES = 2**25
# Components are found on up to so many cells together, but on no fewer samples than this.
_JOINED_CELLS = 10
_FEWEST_SAMPLES = 4000
# Rounds of subspace iteration, and the spare directions that speed them up.
_ROUNDS = 4
_SPARE = 10
# A node with fewer events than about this is not scaled up to the variance of the others.
_FEW_EVENTS = 100


def check_shared(shared: Any, events: "Events") -> int | str | None:
    """Accept None, "auto", a rank or a node column."""
    if (
        shared is None
        or not hasattr(events, "feed")
        or (isinstance(shared, str) and shared == "auto")
    ):
        return shared
    if isinstance(shared, str):
        if (n_groups := len(node_groups(events, shared, "shared")[1])) > MOST_COMPONENTS:
            raise InputError(
                f"shared={shared!r} makes {n_groups:,} groups, and the limit is {MOST_COMPONENTS}. "
                "Name a coarser column, or give a rank."
            )
        return shared
    if not isinstance(shared, Integral) or isinstance(shared, bool):
        raise InputError(f"shared must be 'auto', a rank or a node column, not {shared!r}.")
    if (rank := whole_number("shared", shared, 0)) > (most := min(events.n_nodes, MOST_COMPONENTS)):
        raise InputError(f"shared={rank} is too high a rank. These events allow up to {most}.")
    return rank


def node_groups(events: "Events", column: Any, option: str) -> tuple[np.ndarray, pd.Index]:
    """Each node's code, or −1 if it has no value in the column, and the values."""
    table = events.nodes.drop(columns=list(COMPUTED))
    if not isinstance(column, str) or column not in table:
        raise InputError(
            f"{option}={column!r} is not a column of the events' nodes; they have "
            f"{some(table.columns, 30) or 'none'}. Add one with Events.assign or Events.join."
        )
    # `assemblies` gives −1 to the cells of none.
    is_none = table[column].isin([-1]) & (column == "assembly")
    codes, values = np.full(len(table), -1), table[column][~is_none]
    codes[~is_none], values = pd.factorize(values, sort=True)
    return codes, pd.Index(values.tolist())


@dataclass(frozen=True, eq=False)
class Population:
    """`loadings` by (node, component), on cells of `cell` seconds.

    The components vary about loadings·`rates`, by `spreads` in Hz at each (time constant,
    component). Those two stay as fitted when the model meets other events.
    """

    names: list[Any]
    loadings: Floats
    cell: float
    rates: Floats
    spreads: Floats | None = None

    @classmethod
    def of(cls, job: Job, shared: int | str, cell: float, is_used: Any = None) -> "Population":
        """Of a rank or a column, on cells of at least `cell` seconds.

        `is_used` maps shares of the observed time to whether components may be learnt there.
        """
        feed, unit = job.feed, job.feed.clock.unit
        if isinstance(shared, str):
            codes, values = node_groups(job.events, shared, "shared")
            names, loadings = values.tolist(), 1.0 * (codes[:, None] == np.arange(len(values)))
        else:
            joined = np.clip(feed.exposure * unit / cell // _FEWEST_SAMPLES, 1, _JOINED_CELLS)
            wide = Cells.over(feed, joined * cell / unit)
            names, loadings = list(range(shared)), principal_loadings(job, wide, shared, is_used)[0]
        least = feed.exposure * len(TIME_CONSTANTS) * max(len(names), 8) / _MOST_VALUES
        width = Cells.over(feed, max(cell / unit, least)).width
        return cls(names, loadings, width * unit, feed.totals / (feed.exposure * unit))

    @classmethod
    def recorded(cls, result: xr.Dataset, labels: pd.Index | None = None) -> "Population":
        """That of a result, for its own nodes or for events with these labels."""
        rows = result[["shared_loading", "rate"]].compute()
        if labels is not None:
            stated = result.get_index("node")
            if len(absent := stated[rows["shared_loading"].values.any(axis=1)].difference(labels)):
                raise InputError(
                    f"The model's shared terms pool {some(absent)}, which the events lack. Give "
                    "the events of all nodes, and choose among the targets with nodes=."
                )
            rows = rows.reindex(node=labels.to_numpy(), fill_value=0.0)
        names, spreads = result["shared_component"].values.tolist(), result["shared_spread"].values
        loadings, rates = rows["shared_loading"].values, rows["rate"].values
        return cls(names, loadings, result.attrs["shared_cell"], rates, spreads)

    def first(self, rank: int) -> "Population":
        """With only the leading components."""
        spreads = None if self.spreads is None else self.spreads[:, :rank]
        loadings = self.loadings[:, :rank]
        return replace(self, names=self.names[:rank], loadings=loadings, spreads=spreads)

    def signal(self, job: Job, stage: str = "shared") -> Signal:
        """On the job's events. Each cell's values come from the cells before it."""
        cells = Cells.over(job.feed, self.cell / job.feed.clock.unit)
        seconds = cells.width * job.feed.clock.unit
        pooled = pooled_counts(job, cells, self.loadings, stage) / seconds
        pooled -= self.rates @ self.loadings
        values = smoothed_past(pooled, np.exp(-seconds / self.cell / TIME_CONSTANTS))
        spreads = self.spreads
        if spreads is None:
            spreads = values.std(axis=0, dtype=float)
            spreads[spreads == 0] = 1
        values = compressed(values / spreads.astype(np.float32)).reshape(cells.size, -1)
        stated = Stated(
            {"shared_scale": TIME_CONSTANTS * self.cell, "shared_component": self.names},
            {"shared_loading": self.loadings, "shared_spread": spreads},
            {"shared_cell": self.cell},
        )
        return Signal("shared", spreads.shape, np.append(-np.inf, cells.starts[1:]), values, stated)


def all_windows(job: Job) -> list[Window]:
    """Windows in which a task can hold the events of all nodes."""
    return job.feed.windows(reach=0, max_events=window_events(job.feed.n_nodes, job.memory))


def pooled_counts(job: Job, cells: Cells, loadings: Any, stage: str) -> Floats:
    """(cell, component): the cells' counts, weighted by dense or sparse `loadings`."""
    pooled = np.zeros((cells.size, loadings.shape[1]), np.float32)
    for block in job.map(stage, pool_window, (cells, loadings), all_windows(job)):
        pooled[int(block["first"]) :][: len(block["pooled"])] += block["pooled"]
    return pooled


def pool_window(feed: Feed, shared: tuple[Cells, Any], window: Window) -> Block:
    cells, loadings = shared
    first, counts = cells.counts(feed, window)
    pooled = counts.T @ loadings.astype(np.float32)
    pooled = pooled if isinstance(pooled, np.ndarray) else pooled.toarray()
    return {"first": np.array(first), "pooled": pooled}


def principal_loadings(
    job: Job, cells: Cells, rank: int, is_used: Any = None
) -> tuple[Floats, Floats]:
    """The leading eigenvectors of the nodes' correlations, as weights on counts, and their values.

    Each round of subspace iteration is one pass over the events, and no matrix of pairs is formed.
    """
    used = (
        np.ones(cells.size, bool)
        if is_used is None
        else is_used(np.arange(cells.size) / cells.size)
    )
    n_used, n_nodes = max(used.sum(), 1), job.feed.n_nodes
    # The start follows the nodes' own times, so their numbering changes nothing.
    basis = np.empty((n_nodes, min(rank + _SPARE, n_nodes)))
    basis[drawn_order(job.events)] = np.random.default_rng(0).standard_normal(basis.shape)
    units = job.feed.dispersions[:, None]
    scales = 1 / np.sqrt((job.feed.totals[:, None] + _FEW_EVENTS * units) * units / cells.size)
    for number in range(_ROUNDS + 1):
        basis = np.linalg.qr(basis)[0]
        given = cells, used, basis * scales
        found = job.sum(f"components-{number + 1}", multiply_window, given, all_windows(job))
        means = found["sums"][:, None] / n_used
        variances = found["squares"][:, None] / n_used - means**2
        # Without the diagonal, a node that bursts is no component by itself.
        products = found["products"] / n_used - means * (means.T @ given[2]) - variances * given[2]
        scales = 1 / np.sqrt(variances + _FEW_EVENTS * units**2 / n_used)
        previous, products = basis, products * scales
        # Adding the identity back lets the iteration favour correlation over its opposite.
        basis = products + previous / 2
    values, vectors = np.linalg.eigh(previous.T @ products)
    loadings = basis @ vectors[:, ::-1][:, :rank]
    loadings /= np.maximum(np.linalg.norm(loadings, axis=0), np.finfo(float).tiny)
    loadings *= np.where(loadings.sum(axis=0) < 0, -1, 1)
    return loadings * scales * (means > 0), values[::-1][:rank]


def multiply_window(feed: Feed, shared: tuple[Cells, Flags, Floats], window: Window) -> Block:
    """With N the counts by (node, used cell): N·Nᵀ·directions, and each node's Σn and Σn²."""
    cells, used, directions = shared
    first, counts = cells.counts(feed, window)
    counts.data *= used[first:][counts.indices]
    counts.sum_duplicates()
    return {
        "products": (counts @ (counts.T @ directions.astype(np.float32))).astype(float),
        "sums": counts.sum(axis=1, dtype=float),
        "squares": (counts**2).sum(axis=1, dtype=float),
    }
