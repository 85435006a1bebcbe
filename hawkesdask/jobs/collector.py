"""Collecting targets' answers into the arrays of a finished block."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from hawkesdask.events.feed import Feed
from hawkesdask.jobs.planning.blocks import FEWEST_EVENTS
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.probability.tails import log_pvalue
from hawkesdask.results.variables.core import Status

Declared = Mapping[str, tuple[int, ...]]


def status_by_count(counts: Ints, fewest: int = FEWEST_EVENTS) -> Ints:
    """The status of nodes with these numbers of events, if nothing else is wrong with them."""
    lacks = [counts == 0, counts < fewest]
    return np.select(lacks, [Status.SILENT, Status.TOO_FEW_EVENTS], Status.OK)


def with_interval(weights: Floats, errors: Floats, level: float) -> dict[str, Floats]:
    """The variables that state these errors, and the normal interval at `level`."""
    margins = special.ndtri((1 + level) / 2) * errors
    return {"stderr": errors, "ci_lower": weights - margins, "ci_upper": weights + margins}


class Collector:
    """The variables of a block of `targets`, along its edges and its nodes.

    An estimator that may pass over every target declares `edges` and `nodes`: each variable with
    its trailing shape. The result then always has those, and other names are ignored. Without
    a declaration, variables have the names, types and shapes in which they come.
    """

    def __init__(
        self,
        feed: Feed,
        targets: Ints,
        edges: Declared | None = None,
        nodes: Declared | None = None,
    ) -> None:
        self._places = {target: place for place, target in enumerate(targets.tolist())}
        self._takes_any_edge = edges is None
        self._takes_any_node = nodes is None
        self._edges: dict[str, list[Any]] = defaultdict(list)
        if edges is not None:
            for name, shape in edges.items():
                self._edges[name].append(np.empty((0, *shape)))
            for name in ("source", "target"):
                self._edges[name].append(np.empty(0, np.int32))
        self._nodes: dict[str, Any] = {
            name: np.full((len(targets), *shape), 0 if name == "group_dof" else np.nan)
            for name, shape in (nodes or {}).items()
        }
        self._nodes["node"] = targets
        self._nodes["status"] = status_by_count(feed.counts[targets])

    def add_edges(self, target: int, sources: Ints, **variables: Any) -> None:
        """Add a target's rows."""
        variables |= {"source": sources, "target": np.full(len(sources), target)}
        for name in variables if self._takes_any_edge else self._edges:
            self._edges[name].append(variables[name])

    def set_node(self, target: int, **variables: Any) -> None:
        """Set a target's variables. Those of a target that is never set are NaN, or zero."""
        for name, value in variables.items():
            if self._takes_any_node and name not in self._nodes:
                first = np.asarray(value)
                blank = np.nan if first.dtype.kind == "f" else 0
                self._nodes[name] = np.full((len(self._places), *first.shape), blank, first.dtype)
            if name in self._nodes:
                self._nodes[name][self._places[target]] = value

    def arrays(self, level: float | None = None) -> dict[str, np.ndarray]:
        """The block. With a `level`, p-values and intervals follow from z-scores and errors."""
        edges = {
            name: np.concatenate(parts, dtype=None if self._takes_any_edge else parts[0].dtype)
            for name, parts in self._edges.items()
        }
        if edges and level is not None:
            edges |= with_interval(edges["weight"], edges["stderr"], level)
            edges["pvalue"] = np.exp(log_pvalue(edges["zscore"]))
        return edges | self._nodes
