"""Node labels and the table of node columns."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.numerics.arrays import Flags, Ints

MAX_NODES = 10_000_000
#: Columns that are computed from the events.
COMPUTED = ("count", "rate")

_WHOLE = re.compile(r"0|-?[1-9]\d{0,17}")
_WHOLE_AS_FLOAT = re.compile(r"-?(0|[1-9]\d{0,14})[.,]0+|-?\d([.,]\d+)?[eE]\+?\d{1,2}")


def as_labels(values: Any) -> pd.Index:
    """Labels as an index of integers if they are all whole numbers, else of text."""
    labels = pd.Index(values, tupleize_cols=False)
    if isinstance(labels, pd.CategoricalIndex) or labels.dtype == object:
        labels = pd.Index(labels.tolist(), tupleize_cols=False)
    if labels.hasnans:
        raise InputError("a node's label is missing; give every event and node a label")
    kind = labels.dtype.kind
    if len(labels) == 0 or kind == "i" or (kind == "u" and labels.max() < 2**63):
        return labels.astype(np.int64).rename("node")
    if kind == "f":
        odd = labels[(labels != np.floor(labels)) | (np.abs(labels) > 2**53)]
        if len(odd):
            raise InputError(
                f"node labels must be whole numbers or text, but one is {odd[0]}; "
                "check that times and nodes are not swapped"
            )
        return labels.astype(np.int64).rename("node")
    text = [label.decode() if isinstance(label, bytes) else str(label) for label in labels]
    return pd.Index(text, name="node")


def as_integers(labels: pd.Index) -> pd.Index:
    """Distinct labels from text: ``3`` and ``3.0`` are integers; one ``007`` keeps all as text."""
    if labels.dtype.kind == "i":
        return labels
    numbers = []
    for label in labels:
        if _WHOLE.fullmatch(label):
            numbers.append(int(label))
        elif _WHOLE_AS_FLOAT.fullmatch(label) and float(label.replace(",", ".")).is_integer():
            numbers.append(int(float(label.replace(",", "."))))
        else:
            return labels
    whole = pd.Index(numbers, name="node")
    return whole if whole.is_unique and whole.dtype.kind == "i" else labels


def as_node_table(nodes: Any) -> pd.DataFrame:
    """A table indexed by distinct labels, from such a table or from the labels alone."""
    table = nodes if isinstance(nodes, pd.DataFrame) else pd.DataFrame(index=as_labels(nodes))
    table = table.drop(columns=list(COMPUTED), errors="ignore").rename(columns=str)
    table.index = as_labels(table.index)
    check_node_count(len(table))
    if len(table) == 0:
        raise InputError("there are no nodes and no events")
    if table.index.has_duplicates:
        twice = table.index[table.index.duplicated()].tolist()
        raise InputError(f"node labels must be distinct, but {twice[0]!r} occurs twice")
    return table


def keyed_by_label(table: Any, like: pd.Index | None = None, on: str | None = None) -> pd.DataFrame:
    """A user's table indexed by its labels, which are matched in type to `like`.

    The labels are the column `on`, else a column named "node", else the index. Columns with the
    names of computed ones get the suffix "_given".
    """
    table = table.to_frame() if isinstance(table, pd.Series) else table
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"node columns must be a pandas DataFrame; got {type(table).__name__}")
    if on is not None and on not in table:
        raise InputError(f"the table has no column {on!r}; it has {some(table.columns, 20)}")
    if on is not None or (like is not None and "node" in table):
        table = table.set_index(on or "node")
    labels = as_labels(table.index)
    if like is not None and len(like) and labels.dtype != like.dtype:
        labels = as_integers(labels) if like.dtype.kind == "i" else labels.astype(str)
        if like.dtype.kind == "i" and labels.dtype.kind != "i":
            odd = labels[~labels.str.fullmatch(r"-?\d{1,18}")]
            if len(odd):
                raise InputError(f"the nodes have integer labels, but the table has {some(odd)}")
            labels = labels.astype(np.int64)
    if labels.has_duplicates:
        raise InputError(f"the table has several rows for {some(labels[labels.duplicated()])}")
    renamed = {name: f"{name}_given" for name in (*COMPUTED, "node")}
    return table.set_axis(labels).rename(columns=str).rename(columns=renamed)


def join_columns(nodes: pd.DataFrame, table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Add or replace columns from a table indexed by label, noting nodes that it lacks."""
    absent = nodes.index.difference(table.index, sort=False)
    if len(absent) == len(nodes):
        raise InputError(
            f"the table's labels ({some(table.index)}) match no node ({some(nodes.index)}); "
            "put the labels in its index or in a column named 'node'"
        )
    if len(absent) and len(table.columns):
        notes.append(f"The node table has no row for {some(absent)}; their values are missing.")
    return nodes.drop(columns=table.columns, errors="ignore").join(table)


def plain_values(column: pd.Series | pd.Index) -> np.ndarray:
    """A column as an array that Zarr and netCDF can hold: numbers, times, or else text."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufMm":
        return column.to_numpy()
    values = pd.Series(np.asarray(column, dtype=object), dtype=object)
    missing = values.isna()
    kind = pd.api.types.infer_dtype(values[~missing])
    if kind in ("integer", "boolean") and not missing.any():
        return np.array(values.tolist())
    if kind in ("integer", "boolean", "floating", "mixed-integer-float"):
        return values.mask(missing, np.nan).to_numpy(dtype=np.float64)
    return np.array([str(value) for value in values.mask(missing, "")], dtype=object)


def check_node_count(n_nodes: int) -> None:
    if n_nodes > MAX_NODES:
        raise InputError(
            f"there are more than {MAX_NODES:,} nodes, which is the limit; "
            "check that node= names the column of labels"
        )


def some(labels: Sequence[Any] | pd.Index, most: int = 5) -> str:
    """The first few labels, for a message."""
    shown = ", ".join(repr(label) for label in pd.Index(labels[:most], dtype=object).tolist())
    return shown + (f" and {len(labels) - most:,} more" if len(labels) > most else "")


def satisfying(table: pd.DataFrame, expr: str, columns: list[Any], level: int = 0) -> Flags:
    """Which nodes satisfy a pandas expression, whose @names are those `level` calls further up."""
    try:
        mask = np.asarray(pd.Series(table.eval(expr, level=level + 1)).fillna(False))
    except (NameError, SyntaxError, TypeError, ValueError, KeyError, AttributeError) as error:
        raise InputError(
            f"cannot evaluate {expr!r}: {error}; there are {some(columns, 30)}"
        ) from error
    if mask.dtype != bool or len(mask) != len(table):
        raise InputError(f"{expr!r} is not true or false for each node; try 'rate > 0.5'")
    if not mask.any():
        raise InputError(f"no node satisfies {expr!r}")
    return mask


def positions_of(labels: pd.Index, wanted: Any) -> Ints:
    """The sorted positions of a label, a list or closed slice of labels, or a mask."""
    if isinstance(wanted, slice):
        if wanted.step is not None:
            raise InputError("a slice of nodes cannot have a step; pass a list of labels")
        keep = np.ones(len(labels), bool)
        try:
            keep &= True if wanted.start is None else labels >= wanted.start
            keep &= True if wanted.stop is None else labels <= wanted.stop
        except TypeError:
            raise InputError(f"{wanted} does not suit the labels {some(labels)}") from None
        return np.flatnonzero(keep)
    if isinstance(wanted, pd.Series) and wanted.dtype == bool:
        wanted = wanted.index[wanted]
    index = pd.Index(list(wanted) if pd.api.types.is_list_like(wanted) else [wanted])
    if index.dtype == bool:
        if len(index) != len(labels):
            raise InputError(f"a mask needs {len(labels)} values, one a node; got {len(index)}")
        return np.flatnonzero(index)
    positions = labels.get_indexer(index)
    if (positions < 0).any():
        raise InputError(
            f"no node is labelled {some(index[positions < 0])}; the labels are {some(labels)}"
        )
    return np.unique(positions)
