"""Edges that the user states, as a table or as a matrix."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from hawkesdask.checks import one_of
from hawkesdask.errors import InputError


class StatedEdges(NamedTuple):
    """The labels at both ends, the weights if given, and every label met, in order."""

    sources: pd.Index
    targets: pd.Index
    weights: Any
    labels: pd.Index


def read_edges(edges: Any, rows: str | None, labels: pd.Index | None) -> StatedEdges:
    """Read any accepted form. `labels` name the rows and columns of a bare matrix."""
    if isinstance(edges, xr.DataArray):
        return _from_data_array(edges, rows)
    if rows is not None:
        return _from_matrix(edges, one_of("rows", rows, ("source", "target")), labels)
    if isinstance(edges, pd.DataFrame) and {"source", "target"} <= set(edges.columns):
        weights = edges["weight"].tolist() if "weight" in edges else None
        return _from_columns(edges["source"], edges["target"], weights)
    if isinstance(edges, Mapping) and {"source", "target"} <= set(edges):
        return read_edges(pd.DataFrame({name: list(edges[name]) for name in edges}), None, labels)
    if isinstance(edges, Mapping) and all(isinstance(pair, tuple) for pair in edges):
        edges = [(*pair, weight) for pair, weight in edges.items()]
    if isinstance(edges, list | tuple) and all(isinstance(edge, tuple) for edge in edges):
        if {len(edge) for edge in edges} not in (set(), {2}, {3}):
            raise InputError("Give every edge as (source, target, weight), or as (source, target).")
        sources, targets, *rest = map(list, zip(*edges, strict=True)) if edges else ([], [], [])
        return _from_columns(sources, targets, rest[0] if rest else None)
    raise InputError(
        "The direction of these edges is not stated. For a matrix, add rows='source' if [i, j] is "
        "the effect of i on j, or rows='target' if it is the effect of j on i. Or give a table "
        "with columns source, target and weight, or a list of such tuples."
    )


def _from_columns(sources: Any, targets: Any, weights: Any) -> StatedEdges:
    sources, targets = (
        pd.Index(np.asarray(pd.Index(sources))),
        pd.Index(np.asarray(pd.Index(targets))),
    )
    labels = sources.append(targets).unique()
    if labels.hasnans:
        raise InputError("An edge has no source or no target. Drop or complete that row.")
    return StatedEdges(
        sources, targets, weights, labels[labels.argsort()] if _sortable(labels) else labels
    )


def _sortable(labels: pd.Index) -> bool:
    return not pd.api.types.infer_dtype(labels).startswith("mixed")


def _from_data_array(matrix: xr.DataArray, rows: str | None) -> StatedEdges:
    if rows is not None or set(matrix.dims) - {"component"} != {"source", "target"}:
        raise InputError(
            "A DataArray states its direction by its dimensions, which must be source and target "
            f"(and component for a basis), with no rows=. This one has {matrix.dims}."
        )
    values = matrix.transpose("source", "target", ...).values
    return _from_dense(values, matrix.get_index("source"), matrix.get_index("target"))


def _from_matrix(matrix: Any, rows: str, labels: pd.Index | None) -> StatedEdges:
    if isinstance(matrix, pd.DataFrame):
        edges = _from_dense(_numbers(matrix), matrix.index, matrix.columns)
    else:
        matrix = matrix if sparse.issparse(matrix) else _numbers(matrix)
        shape = matrix.shape
        if len(shape) not in (2, 3) or shape[0] != shape[1]:
            raise InputError(f"The matrix of weights must be square, but has shape {shape}.")
        labels = pd.RangeIndex(shape[0]) if labels is None else labels
        if len(labels) != shape[0]:
            raise InputError(f"The matrix has {shape[0]} rows for {len(labels)} nodes.")
        if sparse.issparse(matrix):
            entries = sparse.csr_array(matrix).tocoo()
            entries.eliminate_zeros()
            edges = StatedEdges(labels[entries.row], labels[entries.col], entries.data, labels)
        else:
            edges = _from_dense(matrix, labels, labels)
    return (
        edges if rows == "source" else edges._replace(sources=edges.targets, targets=edges.sources)
    )


def _from_dense(values: np.ndarray, row_labels: pd.Index, column_labels: pd.Index) -> StatedEdges:
    row, column = np.nonzero((values != 0).any(axis=tuple(range(2, values.ndim))))
    labels = row_labels.append(column_labels).unique()
    return StatedEdges(row_labels[row], column_labels[column], values[row, column], labels)


def _numbers(matrix: Any) -> np.ndarray:
    try:
        return np.asarray(matrix, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"With rows=, give a matrix of numbers ({error}).") from error
