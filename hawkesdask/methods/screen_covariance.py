"""`screen_covariance` and `cross_covariance`: the edge screening of Chen, Witten and Shojaie."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from hawkesdask.checks import one_of, positive, whole_number
from hawkesdask.errors import InputError
from hawkesdask.estimators.screening.covariance import (
    CovarianceScorer,
    pair_counts,
    resolve_bandwidth,
)
from hawkesdask.estimators.screening.scan import scan_pairs
from hawkesdask.estimators.screening.selection import Rule
from hawkesdask.targets.candidates import candidates_key, pair_positions
from hawkesdask.targets.job import Block, Job

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events

_DEFAULT_KEEP = 32
_MOST_VALUES = 2 * 10**8


def screen_covariance(
    events: "Events",
    max_lag: float,
    *,
    bandwidth: float | str = "rule",
    keep: int | None = None,
    threshold: float | None = None,
    total: int | None = None,
    standardize: bool = False,
    out: Any = None,
    client: Any = None,
    overwrite: bool = False,
    memory: int | str | None = None,
) -> xr.Dataset:
    """Keep the pairs whose smoothed cross-covariance is largest, whatever the kernel's shape.

    The score is the L2 norm of the curve over lags from −`max_lag` to `max_lag`, so it is the
    same in both directions.

    Parameters
    ----------
    events : Events
    max_lag : float
        In seconds.
    bandwidth : float, "rule" or "cv"
        The half-width in seconds of the Epanechnikov smoother. "rule" is the paper's T^(−1/6), with
        time in units of a fifth of `max_lag`; "cv" cross-validates it on the strongest pairs.
    keep : int, optional
        The most sources to keep for a target. With no other selection it is 32.
    threshold : float, optional
        Keep only scores above this.
    total : int, optional
        The most ordered pairs to keep in all.
    standardize : bool
        Divide by the square root of the product of the two rates, so as not to favour fast nodes.
    out, client, overwrite, memory
        As for `infer`.

    Returns
    -------
    xarray.Dataset
        `score` on the pairs kept. Pass it as `candidates` to `fit` for the paper's constrained fit.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> network = hd.network([(0, 1, 0.3)], n_nodes=5, kernel=hd.Gamma(2, 0.003), baseline=5)
    >>> kept = hd.screen_covariance(hd.simulate(network, 200, seed=0), 0.05, total=2)
    >>> kept.source.values, kept.target.values
    (array([1, 0]), array([0, 1]))
    """
    Rule.of(keep, threshold, 1)
    options = {
        **_smoothing(max_lag, bandwidth),
        "keep": _DEFAULT_KEEP if keep is None and threshold is None and total is None else keep,
        "threshold": threshold,
        "total": total if total is None else whole_number("total", total),
        "standardize": one_of("standardize", standardize, (False, True)),
    }
    where = {"out": out, "client": client, "overwrite": overwrite, "memory": memory}
    with Job("screen_covariance", events, options, **where) as job:
        if job.finished:
            return job.result()
        width = resolve_bandwidth(job, bandwidth, max_lag)
        no_threshold = 0.0 if options["keep"] is None else None
        rule = Rule.of(
            options["keep"], no_threshold if threshold is None else threshold, events.n_nodes
        )
        screen = (
            CovarianceScorer.of(job.feed, max_lag, width, standardize),
            rule._replace(total=total),
        )
        (blocks,) = scan_pairs(job, [screen])
        return job.finish(
            blocks if total is None else _strongest(blocks, total), attrs={"bandwidth": width}
        )


def cross_covariance(
    events: "Events",
    pairs: Any,
    max_lag: float,
    *,
    bandwidth: float | str = "rule",
    out: Any = None,
    client: Any = None,
    overwrite: bool = False,
    memory: int | str | None = None,
) -> xr.Dataset:
    """The smoothed cross-covariance curves of chosen pairs.

    Parameters
    ----------
    events : Events
    pairs : list of (source, target), table or result
    max_lag, bandwidth, out, client, overwrite, memory
        As for `screen_covariance`.

    Returns
    -------
    xarray.Dataset
        `covariance` in Hz² by edge and lag, and its norm as `score`. At a positive lag the target
        follows the source.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> network = hd.network([(0, 1, 0.5)], kernel=hd.Gaussian(0.02, 0.002), baseline=5)
    >>> curves = hd.cross_covariance(hd.simulate(network, 200, seed=0), [(0, 1)], 0.05)
    >>> round(float(curves["covariance"][0].idxmax()), 2)
    0.02
    """
    options = {**_smoothing(max_lag, bandwidth), "pairs": candidates_key(pairs)}
    where = {"out": out, "client": client, "overwrite": overwrite, "memory": memory}
    with Job("cross_covariance", events, options, **where) as job:
        if job.finished:
            return job.result()
        sources, targets = pair_positions(events, pairs)
        width = resolve_bandwidth(job, bandwidth, max_lag, (sources, targets))
        scorer = CovarianceScorer.of(job.feed, max_lag, width, False)
        if len(sources) * scorer.n_lags > _MOST_VALUES:
            raise InputError(
                f"The curves of {len(sources):,} pairs are too large. Choose fewer pairs."
            )
        rates = job.feed.counts / (job.feed.exposure * job.feed.clock.unit)
        curves = scorer.curves(
            pair_counts(job, scorer, sources, targets, "curves"), rates[sources] * rates[targets]
        )
        block = {
            "source": sources,
            "target": targets,
            "covariance": curves,
            "score": np.sqrt(curves**2 @ scorer.widths),
        }
        return job.finish([block], attrs={"bandwidth": width}, coords={"lag": scorer.lags})


def _smoothing(max_lag: float, bandwidth: float | str) -> dict[str, Any]:
    if isinstance(bandwidth, str) and bandwidth not in ("rule", "cv"):
        raise InputError(
            f"bandwidth must be 'rule', 'cv' or a number of seconds, not {bandwidth!r}."
        )
    width = bandwidth if isinstance(bandwidth, str) else positive("bandwidth", bandwidth)
    return {"max_lag": positive("max_lag", max_lag), "bandwidth": width}


def _strongest(blocks: Sequence[Block], total: int) -> list[Block]:
    """The `total` pairs with the highest scores, in their order."""
    best = blocks[0]
    for place in range(1, len(blocks)):
        block = blocks[place]
        best = {name: np.concatenate([best[name], block[name]]) for name in block}
        kept = np.sort(np.argsort(-best["score"], kind="stable")[:total])
        best = {name: values[kept] for name, values in best.items()}
    return [best]
