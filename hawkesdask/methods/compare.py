"""`compare`: the edges that differ between two conditions."""

import os

import xarray as xr

from hawkesdask.checks import fraction
from hawkesdask.engine.guard import protects_inputs
from hawkesdask.events.notes import warn
from hawkesdask.results.assemble import Assembly, result_attrs
from hawkesdask.results.comparison import Comparison
from hawkesdask.results.store import save_result


@protects_inputs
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

    The results must come from separate stretches of time. Give both the same kernel, or let
    `infer` choose it for both, so that the weights mean the same. Give both the same candidates,
    so that no pair is missing.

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
        `pvalue`, `qvalue` and `significant`. `weight_a` and `weight_b` are the two weights. A
        pair with a `flag` in either result keeps it, and is never significant.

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
    fdr = fraction("fdr", fdr)
    level = fraction("level", level)
    comparison = Comparison(a, b)
    notes = comparison.notes()
    assembly = Assembly(
        [comparison.block(level)],
        comparison.nodes(),
        fdr=fdr,
        n_pairs=comparison.n_pairs,
        warn=notes.append,
    )
    result = assembly.in_memory({})
    notes += comparison.rate_notes(result)
    warn(notes)
    attrs = {
        "fdr": fdr,
        "level": level,
        "n_pairs": comparison.n_pairs,
        "fingerprint_a": a.attrs.get("fingerprint"),
        "fingerprint_b": b.attrs.get("fingerprint"),
        "warnings": notes,
    }
    result = result.assign_attrs(result_attrs("compare", attrs))
    return result if out is None else save_result(result, out, overwrite=overwrite)
