"""Several results side by side, over the union of their pairs and of their nodes."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hawkesdask.errors import InputError
from hawkesdask.results.pair_index import ENDS, with_pair_index
from hawkesdask.results.selection import node_columns, node_labels

# For each dimension that is joined, the variable that says which result had each place of it.
_PRESENCE = {
    "edge": ("tested", "Whether this result has a row for the pair"),
    "node": ("recorded", "Whether this result has the node"),
}
# Curves are left out unless they are named. A covariate or a term is matched by its name.
_USUAL_DIMS = ((), ("edge",), ("node",), ("node", "covariate"), ("node", "term"))


def stacked(
    results: Mapping[Any, xr.Dataset], dim: str, variables: Sequence[str] | None
) -> xr.Dataset:
    """The `variables` along the new dimension, or by default all but the curves."""
    _check(results, dim, variables or ())
    parts = [_part(result, variables) for result in results.values()]
    whole = xr.concat(
        parts,
        dim,
        data_vars="all",
        coords="minimal",
        compat="override",
        join="outer",
        fill_value=_fill_values(parts),
        combine_attrs="override",
    )
    whole = whole.assign_coords({dim: pd.Index(list(results)).to_numpy()})
    whole = whole.assign(_agreed_columns(whole, dim))
    shared, differing = _split_attrs([result.attrs for result in results.values()])
    whole.attrs = shared | {"stacked_along": dim}
    whole = whole.assign({f"{dim}_{name}": (dim, values) for name, values in differing.items()})
    return with_pair_index(whole).drop_encoding()


def _check(results: Mapping[Any, xr.Dataset], dim: str, variables: Sequence[str]) -> None:
    if not results:
        raise InputError("There are no results to stack.")
    for name, result in results.items():
        if not isinstance(result, xr.Dataset):
            raise InputError(f"Result {name!r} is a {type(result).__name__}, not a result or path.")
        if dim in result.variables or dim in result.dims:
            raise InputError(f"Result {name!r} already has {dim!r}. Choose another dim.")
    if len({node_labels(result).dtype.kind in "iuf" for result in results.values()}) > 1:
        raise InputError(
            "Some results label their nodes by numbers and others by text, so none would match. "
            "Give the recordings labels of one kind."
        )
    for name in variables:
        if not any(name in result.data_vars for result in results.values()):
            raise InputError(f"No result has a variable {name!r}.")


def _part(result: xr.Dataset, variables: Sequence[str] | None) -> xr.Dataset:
    """The variables to stack. The index alone keeps the pairs, and the ends come back from it."""
    result = with_pair_index(result).drop_vars(ENDS, errors="ignore").reset_coords()
    if variables is None:
        kept = [name for name, each in result.items() if each.dims in _USUAL_DIMS]
    else:
        kept = [name for name in result if name in variables or name in node_columns(result)]
    marks = {
        name: (dim, np.ones(result.sizes[dim], dtype=bool), {"long_name": meaning})
        for dim, (name, meaning) in _PRESENCE.items()
        if dim in result.dims and name not in result
    }
    # Dask cannot join text that is in its arrays to text that is not.
    texts = {
        name: result.variables[name].compute() for name in kept if result[name].dtype == object
    }
    return result.assign(texts | marks)[[*kept, *marks]]


def _fill_values(parts: Sequence[xr.Dataset]) -> dict[Hashable, Any]:
    """What stands for a missing value without turning a verdict or a text into a number."""
    fills = {"b": False, "O": "", "U": "", "T": ""}
    return {
        name: fills[each.dtype.kind]
        for part in parts
        for name, each in part.items()
        if each.dtype.kind in fills
    }


def _agreed_columns(whole: xr.Dataset, dim: str) -> dict[str, xr.Variable]:
    """The node columns, such as a region, on which all the results that have a node agree."""
    recorded = whole["recorded"].values
    first = recorded.argmax(axis=0), np.arange(recorded.shape[1])
    agreed = {}
    for name in node_columns(whole.drop_vars("recorded").isel({dim: 0})):
        values = whole[name].values
        same = (values == values[first]) | (pd.isna(values) & pd.isna(values[first]))
        if same[recorded].all():
            agreed[name] = xr.Variable("node", values[first], whole[name].attrs)
    return agreed


def _split_attrs(
    attrs: Sequence[Mapping[Any, Any]],
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The attributes that all the results share, and each result's value of the others."""
    shared = {}
    differing = {}
    for name in dict.fromkeys(name for each in attrs for name in each):
        values: list[Any] = [each.get(name) for each in attrs]
        if all(np.array_equal(value, values[0]) for value in values):
            shared[name] = values[0]
        elif all(isinstance(value, int | float | np.number | None) for value in values):
            differing[name] = np.array(values, dtype=float)
        else:
            texts = ["" if value is None else str(value) for value in values]
            differing[name] = np.array(texts, dtype=object)
    return shared, differing
