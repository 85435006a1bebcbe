"""`compare`: the edges that differ between two conditions."""

import os

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from hawkesdask.checks import fraction
from hawkesdask.errors import InputError
from hawkesdask.events.notes import warn
from hawkesdask.numerics.probability.tails import log_pvalue
from hawkesdask.results.assemble import Assembly, result_attrs
from hawkesdask.results.selection import end_positions, node_labels
from hawkesdask.results.store import open_result, save_result
from hawkesdask.results.variables import Status, registry


def compare(
    a: xr.Dataset,
    b: xr.Dataset,
    *,
    fdr: float = 0.05,
    level: float = 0.95,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Test, for each pair that both results tested, whether its weight differs.

    The results must come from separate stretches of time. Give both the same kernel and the same
    candidates, so that the weights mean the same and no pair is missing.

    Parameters
    ----------
    a, b : xarray.Dataset
        Results with `weight` and `stderr`, such as those of `infer`.
    fdr, level, out, overwrite
        As for `infer`.

    Returns
    -------
    xarray.Dataset
        `weight` is the weight in `b` less that in `a`, with its `stderr`, interval, `zscore`,
        `pvalue`, `qvalue` and `significant`. `weight_a` and `weight_b` are the two weights.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> kernel = hd.Exponential(0.005)
    >>> def tested(weight, seed):
    ...     network = hd.network([(0, 1, 0.3), (1, 2, weight)], kernel=kernel, baseline=5)
    ...     return hd.infer(hd.simulate(network, 300, seed=seed), kernel, null="model")
    >>> changed = hd.compare(tested(0.1, 1), tested(0.4, 2), fdr=0.001).hawkes.edges()
    >>> changed[["source", "target", "weight"]].round(1).values.tolist()
    [[1.0, 2.0, 0.3]]
    """
    fdr, level, notes = fraction("fdr", fdr), fraction("level", level), []
    for name, result in (("a", a), ("b", b)):
        if not isinstance(result, xr.Dataset) or "stderr" not in result:
            raise InputError(
                f"compare takes tested results, with `stderr`, and {name} is not one. "
                "Use infer or score_test."
            )
    if a.attrs.get("link") != b.attrs.get("link"):
        raise InputError("The results have different links, so their weights cannot be compared.")
    if a.attrs.get("kernel") != b.attrs.get("kernel"):
        notes.append(
            "The results have different kernels, which alone can change a weight. "
            "Give both the same one."
        )
    if a.attrs.get("fingerprint", "a") == b.attrs.get("fingerprint", "b"):
        notes.append(
            "The results are of the same events, but the test takes them to be independent."
        )
    labels = node_labels(a).intersection(node_labels(b), sort=False)
    if labels.empty:
        raise InputError("The results have no node label in common.")

    keys = [_keys(result, labels) for result in (a, b)]
    shared, *rows = np.intersect1d(keys[0], keys[1], return_indices=True)
    shared, rows = shared[shared >= 0], [each[shared >= 0] for each in rows]
    if lost := sum(
        _n_significant(result) - _n_significant(result, own)
        for result, own in zip((a, b), rows, strict=True)
    ):
        notes.append(
            f"{lost:,} significant edge(s) were tested in only one of the results, and are not "
            "compared. Give both the same candidates."
        )
    first, second = a["weight"].values[rows[0]], b["weight"].values[rows[1]]
    errors = np.hypot(a["stderr"].values[rows[0]], b["stderr"].values[rows[1]])
    z, margins = (second - first) / errors, special.ndtri((1 + level) / 2) * errors
    statuses = [result["status"].sel(node=labels.to_numpy()).values for result in (a, b)]
    block = {
        "source": shared % len(labels),
        "target": shared // len(labels),
        "weight": second - first,
        "stderr": errors,
        "ci_lower": second - first - margins,
        "ci_upper": second - first + margins,
        "zscore": z,
        "pvalue": np.exp(log_pvalue(z)),
        "weight_a": first,
        "weight_b": second,
        "node": np.arange(len(labels)),
        "status": np.array(
            [Status[name.upper()] for name in np.where(statuses[0] == "ok", *statuses[::-1])]
        ),
    }
    assembly = Assembly([block], _node_table(a, b, labels), fdr=fdr, warn=notes.append)
    warn(notes)
    inputs = {
        f"fingerprint_{name}": each.attrs.get("fingerprint") for name, each in (("a", a), ("b", b))
    }
    result = assembly.in_memory(
        result_attrs("compare", {"fdr": fdr, "level": level, **inputs, "warnings": notes})
    )
    if out is None:
        return result
    save_result(result, out, overwrite=overwrite)
    return open_result(out)


def _keys(result: xr.Dataset, labels: pd.Index) -> np.ndarray:
    """Each edge as target × nodes + source among `labels`, or −1 if it has an end outside them."""
    places = labels.get_indexer(node_labels(result))
    sources, targets = (places[end_positions(result, end)] for end in ("source", "target"))
    return np.where((sources < 0) | (targets < 0), -1, targets * len(labels) + sources)


def _n_significant(result: xr.Dataset, rows: np.ndarray | slice = slice(None)) -> int:
    return int(result["significant"].values[rows].sum()) if "significant" in result else 0


def _node_table(a: xr.Dataset, b: xr.Dataset, labels: pd.Index) -> pd.DataFrame:
    """The user's node columns, and the mean of the two rates."""
    own = [
        str(name)
        for name, each in a.data_vars.items()
        if each.dims == ("node",) and name not in registry()
    ]
    table = pd.DataFrame({name: a[name].to_series() for name in own}, index=labels)
    return table.assign(rate=(a["rate"].to_series() + b["rate"].to_series()) / 2)
