"""Collecting targets' answers into the arrays of a finished block."""

from collections import defaultdict
from typing import Any

import numpy as np
from scipy import special

from hawkesdask.events.feed import Feed
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.probability.tails import log_pvalue
from hawkesdask.results.variables.core import Status
from hawkesdask.targets.blocks import FEWEST_EVENTS


class Collector:
    """A block's variables. Each is declared with its trailing shape, as a block may be empty."""

    def __init__(
        self,
        feed: Feed,
        targets: Ints,
        edges: dict[str, tuple[int, ...]],
        nodes: dict[str, tuple[int, ...]],
    ) -> None:
        self._places = {target: place for place, target in enumerate(targets.tolist())}
        self._edges: dict[str, list[Any]] = defaultdict(list)
        for name, shape in edges.items():
            self._edges[name].append(np.empty((0, *shape)))
        for name in ("source", "target"):
            self._edges[name].append(np.empty(0, np.int32))
        counts = feed.counts[targets]
        self._nodes: dict[str, Any] = {
            name: np.full((len(targets), *shape), 0 if name == "group_dof" else np.nan)
            for name, shape in nodes.items()
        }
        self._nodes["node"] = targets
        self._nodes["status"] = np.select(
            [counts == 0, counts < FEWEST_EVENTS], [Status.SILENT, Status.TOO_FEW_EVENTS], Status.OK
        )

    def add_edges(self, target: int, sources: Ints, **variables: Floats) -> None:
        """Add a target's rows. Variables that were not declared are passed over."""
        variables |= {"source": sources, "target": np.full(len(sources), target)}  # type: ignore[dict-item]
        for name, parts in self._edges.items():
            parts.append(variables[name])

    def set_node(self, target: int, **variables: Any) -> None:
        """Set a target's variables. Those that were not declared are passed over."""
        for name in variables.keys() & self._nodes.keys():
            self._nodes[name][self._places[target]] = variables[name]

    def arrays(self, level: float | None = None) -> dict[str, np.ndarray]:
        """The block. With a `level`, p-values and intervals follow from z-scores and errors."""
        edges = {
            name: np.concatenate(parts, dtype=parts[0].dtype) for name, parts in self._edges.items()
        }
        if level is not None:
            margin = special.ndtri((1 + level) / 2) * edges["stderr"]
            edges |= {
                "ci_lower": edges["weight"] - margin,
                "ci_upper": edges["weight"] + margin,
                "pvalue": np.exp(log_pvalue(edges["zscore"])),
            }
        return edges | self._nodes
