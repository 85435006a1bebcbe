"""Turn the blocks that tasks return into a labelled result."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hawkesdask.events.nodes import plain_values
from hawkesdask.numerics.arrays import Floats
from hawkesdask.results.fdr import QValues, benjamini_hochberg
from hawkesdask.results.pair_index import with_pair_index
from hawkesdask.results.variables import Status, Variable, describe, registry
from hawkesdask.results.variables.core import STATUS_MEANINGS
from hawkesdask.results.variables.correlogram import FLAG_NAMES, Flag
from hawkesdask.version import __version__

Block = Mapping[str, np.ndarray]

FORMAT = "hawkesdask-result"
FORMAT_VERSION = 1

_STATUS_NAMES = np.array([status.name.lower() for status in Status], dtype=object)
_FLAG_NAMES = np.array(FLAG_NAMES, dtype=object)
_LISTED_NODES = 5


class EdgeLabels(NamedTuple):
    """The nodes' labels; and any `fdr`, with the q-values of pairs and those of own rows."""

    labels: np.ndarray
    test: tuple[float, QValues, QValues] | None = None

    def __call__(self, block: Block) -> dict[str, np.ndarray]:
        """A block's edge variables as the result holds them."""
        names = filter(is_by_edge, block)
        edges = {name: _typed(_lookup(name), block[name], self.labels) for name in names}
        if self.test is None:
            return edges
        fdr, adjust_pairs, adjust_own = self.test
        own, qvalues = block["source"] == block["target"], adjust_pairs(edges["pvalue"])
        qvalues[own] = adjust_own(edges["pvalue"][own])
        return edges | {"qvalue": qvalues, "significant": (qvalues <= fdr) & _is_sound(block)}


class Assembly:
    """A result in the making: everything but the edges is held, and the edges are streamed.

    A block gives "source" and "target" for its edges and "node" for its nodes, as positions in
    the table of `nodes`, and registered variables with their first axis along one of those.
    Variables along any other dimension are joined end to end. q-values count `n_pairs` pairs, by
    default all; a row with a "flag" counts among them as p = 1. `other_names` are edge
    variables that the result will have and these blocks lack.
    """

    def __init__(
        self,
        blocks: Sequence[Block],
        nodes: pd.DataFrame,
        *,
        coords: Mapping[str, Any] | None = None,
        extra: Mapping[str, Any] | None = None,
        fdr: float | None = None,
        n_pairs: int | None = None,
        warn: Callable[[str], None],
        other_names: Sequence[str] = (),
    ) -> None:
        self._blocks = blocks
        self._labels = plain_values(nodes.index)
        self._fdr = fdr
        self._n_pairs = len(nodes) * (len(nodes) - 1) if n_pairs is None else n_pairs
        self.n_edges = 0
        self._edge_names: list[str] = []

        held = self._gather(nodes) | dict(extra or {})
        if {"status", "noise"} <= set(nodes) and nodes["status"].isin(_STATUS_NAMES).all():
            # That of the traces says why a node is silent.
            of_traces = pd.Index(_STATUS_NAMES).get_indexer(nodes["status"])
            held["status"] = np.where(of_traces != Status.OK, of_traces, held["status"])
            nodes = nodes.drop(columns="status")
        _warn_of_status(held["status"], self._labels, warn)
        held["status"] = _STATUS_NAMES[held["status"]]
        held.setdefault("rate", nodes["rate"].to_numpy())
        self._variables = {name: self._variable(name, values) for name, values in held.items()}
        self._coords = {"node": xr.Variable("node", self._labels, describe("node"))}
        for name, values in (coords or {}).items():
            self._coords[name] = self._variable(name, values, default_dims=(name,))
        self._add_node_columns(nodes, [*self._edge_names, *other_names], warn)

    def without_edges(self) -> xr.Dataset:
        """The variables and coordinates that do not come from `edge_blocks`."""
        return xr.Dataset(self._variables, self._coords)

    @cached_property
    def edge_labels(self) -> EdgeLabels:
        """What finishes the edges of any one block."""
        if self._fdr is None or not self._edge_names:
            return EdgeLabels(self._labels)
        adjust_pairs = benjamini_hochberg(lambda: self._pvalues(False), self._n_pairs)
        adjust_own = benjamini_hochberg(lambda: self._pvalues(True), len(self._labels))
        return EdgeLabels(self._labels, (self._fdr, adjust_pairs, adjust_own))

    def edge_blocks(self) -> Iterator[dict[str, np.ndarray]]:
        """The edge variables, block by block, labelled and with their q-values."""
        return (self.edge_labels(block) for block in self._blocks if "source" in block)

    def in_memory(self, attrs: Mapping[str, Any]) -> xr.Dataset:
        """The whole result."""
        parts = list(self.edge_blocks())
        edges = {
            name: xr.Variable(
                _lookup(name).dims_for(parts[0][name]),
                np.concatenate([part[name] for part in parts]),
                describe(name),
            )
            for name in (parts[0] if parts else ())
        }
        ends = {name: edges.pop(name) for name in ("source", "target") if name in edges}
        return with_pair_index(
            xr.Dataset(edges | self._variables, ends | self._coords, dict(attrs))
        )

    def _gather(self, nodes: pd.DataFrame) -> dict[str, Any]:
        """Count the edges, and collect every variable that is not along them."""
        by_node: dict[str, np.ndarray] = {}
        others = defaultdict(list)
        for block in self._blocks:
            self._count_edges(block)
            for name, values in block.items():
                variable = _lookup(name)
                if name == "node" or variable.dims[0] == "edge":
                    continue
                if variable.dims[0] != "node":
                    others[name].append(values)
                    continue
                if name not in by_node:
                    by_node[name] = _blank(variable, (len(nodes), *np.shape(values)[1:]))
                by_node[name][block["node"]] = values
        if "status" not in by_node:
            by_node["status"] = np.where(nodes["count"].to_numpy() > 0, Status.OK, Status.SILENT)
        return by_node | {name: np.concatenate(parts) for name, parts in others.items()}

    def _count_edges(self, block: Block) -> None:
        names = list(filter(is_by_edge, block))
        if not names:
            return
        self._edge_names = self._edge_names or names
        shapes = {name: np.shape(block[name]) for name in names}
        if set(names) != set(self._edge_names) or len({shape[0] for shape in shapes.values()}) > 1:
            raise ValueError(f"A block has {shapes}, not {self._edge_names} of one length.")
        self.n_edges += len(block["source"])

    def _pvalues(self, own: bool) -> Iterator[Floats]:
        for block in self._blocks:
            if "source" in block:
                yield block["pvalue"][
                    ((block["source"] == block["target"]) == own) & _is_sound(block)
                ]

    def _variable(self, name: str, values: Any, default_dims: tuple[str, ...] = ()) -> xr.Variable:
        if isinstance(values, xr.DataArray | xr.Variable):
            return xr.Variable(values.dims, values.values, describe(name) | values.attrs)
        if default_dims and name not in registry():
            return xr.Variable(default_dims, plain_values(pd.Index(values)))
        variable = _lookup(name)
        return xr.Variable(variable.dims, _typed(variable, values, self._labels), describe(name))

    def _add_node_columns(
        self, nodes: pd.DataFrame, of_edges: list[str], warn: Callable[[str], None]
    ) -> None:
        taken = {*self._variables, *self._coords, *of_edges}
        taken |= {"edge", *(dim for name in of_edges for dim in _lookup(name).dims)}
        taken |= {str(dim) for variable in self._variables.values() for dim in variable.dims}
        taken |= {"source", "target", "weight", "kernel", "qvalue", "significant", "zarr.json"}
        for column in nodes.columns:
            if column in ("count", "rate"):
                continue
            name = str(column).replace("/", "_").replace("\\", "_")
            while name in taken or name.startswith("__") or not name.strip("."):
                name = f"node_{name}"
            if name != str(column):
                warn(f"The node column {column!r} is {name!r} in the result.")
            taken.add(name)
            self._variables[name] = xr.Variable("node", plain_values(nodes[column]))


def result_attrs(method: str, entries: Mapping[str, Any]) -> dict[str, Any]:
    """A result's attributes: scalars as they are, the rest as JSON text, and None left out."""
    attrs: dict[str, Any] = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "hawkesdask_version": __version__,
        "method": method,
    }
    for name, value in entries.items():
        if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
            value = value.item()
        if value is not None:
            attrs[name] = value if isinstance(value, str | int | float) else to_json(value)
    return without_truths(attrs)


def without_truths(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """With 1 and 0 for True and False, which netCDF has no type for."""
    return {name: int(each) if isinstance(each, bool) else each for name, each in attrs.items()}


def to_json(value: Any) -> str:
    """JSON text of plain values, NumPy's included."""

    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        raise TypeError(f"{item!r} cannot be recorded as JSON.")

    return json.dumps(value, default=plain)


def is_by_edge(name: str) -> bool:
    return _lookup(name).dims[0] == "edge"


def _typed(variable: Variable, values: Any, labels: np.ndarray) -> np.ndarray:
    if variable.name == "flag":
        return _FLAG_NAMES[values]
    if variable.dtype == "label":
        return labels[np.asarray(values, dtype=np.intp)]
    return np.asarray(values, dtype=object if variable.dtype == "str" else variable.dtype)


def _is_sound(block: Block) -> np.ndarray | bool:
    return block["flag"] == Flag.NONE if "flag" in block else True


def _lookup(name: str) -> Variable:
    if name not in registry():
        raise KeyError(f"{name!r} is not a registered variable; see hawkesdask.results.variables.")
    return registry()[name]


def _blank(variable: Variable, shape: tuple[int, ...]) -> np.ndarray:
    """The values of nodes that no block speaks of."""
    if variable.name == "status":
        return np.full(shape, Status.NOT_FITTED)
    if variable.dtype == "str":
        return np.full(shape, "", dtype=object)
    dtype = np.dtype(np.intp if variable.dtype == "label" else variable.dtype)
    return np.full(shape, np.nan if dtype.kind == "f" else 0, dtype)


def _warn_of_status(codes: np.ndarray, labels: np.ndarray, warn: Callable[[str], None]) -> None:
    for status in map(Status, np.unique(codes)):
        if status in (Status.OK, Status.NOT_FITTED):
            continue
        affected = labels[codes == status]
        listed = ", ".join(map(str, affected[:_LISTED_NODES]))
        more = f" and {len(affected) - _LISTED_NODES:,} more" * (len(affected) > _LISTED_NODES)
        warn(
            f"Status '{status.name.lower()}' ({STATUS_MEANINGS[status]}) for "
            f"{len(affected):,} of {len(labels):,} nodes: {listed}{more}."
        )
