"""`stack`: the results of several recordings as one Dataset."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from hawkesdask.errors import InputError
from hawkesdask.results.stacking import stacked
from hawkesdask.results.store import open_result

ResultOrPath = xr.Dataset | str | os.PathLike[str]


def stack(
    results: Iterable[ResultOrPath] | Mapping[Any, ResultOrPath],
    dim: str = "recording",
    *,
    variables: Iterable[str] | None = None,
) -> xr.Dataset:
    """Stack the results of several recordings along a new dimension, pair by pair.

    Nodes are matched by label, so a label must mean the same neuron in every recording. Stored
    results stay lazy.

    Parameters
    ----------
    results : list or dict of xarray.Dataset or path
        The keys of a dict label the new dimension. A list is numbered from 0.
    dim : str, default "recording"
        The name of the new dimension.
    variables : list of str, optional
        The variables to stack. By default, all but the curves. Those, such as
        `correlogram` and `stimulus_weight`, may have other bins in each result, so they must be
        named.

    Returns
    -------
    xarray.Dataset
        Every pair and node of any result. `tested` and `recorded` say which results have each.
        In the others, numbers are NaN and `significant` is false. A node column on which the
        results agree stays along `node` alone. An attribute on which they differ becomes a
        variable, such as ``recording_kernel``.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> def network(*edges):
    ...     return hd.network(list(edges), kernel=hd.Exponential(0.01), baseline=1)
    >>> days = hd.stack({1: network((0, 1, 0.1)), 2: network((1, 2, 0.3), (0, 1, 0.2))}, "day")
    >>> days["weight"].to_pandas()  # doctest: +ELLIPSIS
    edge  0->1  1->2
    day...
    1      0.1   NaN
    2      0.2   0.3
    """
    if isinstance(results, xr.Dataset | str | os.PathLike):
        raise InputError("Give a list or a dict of results, not a single one.")
    named = results if isinstance(results, Mapping) else dict(enumerate(results))
    opened = {
        name: open_result(each) if isinstance(each, str | os.PathLike) else each
        for name, each in named.items()
    }
    if variables is not None:
        variables = [variables] if isinstance(variables, str) else list(variables)
    return stacked(opened, dim, variables)
