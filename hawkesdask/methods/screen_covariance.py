"""`screen_covariance`: the edge screening of Chen, Witten and Shojaie."""

from typing import TYPE_CHECKING, Any

import xarray as xr

from hawkesdask.checks import one_of, whole_number
from hawkesdask.estimators.screening.covariance import (
    CovarianceScorer,
    resolve_bandwidth,
    smoothing_options,
)
from hawkesdask.estimators.screening.scan import scan_pairs
from hawkesdask.estimators.screening.selection import Rule, check_rule, strongest
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.running.job import Job

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events

# More than the kernel's screen keeps, since this score has no null by which to set a bar.
_DEFAULT_KEEP = 32


def screen_covariance(
    events: "Events",
    max_lag: float,
    *,
    bandwidth: float | str = "rule",
    keep: int | None = None,
    threshold: float | None = None,
    total: int | None = None,
    standardize: bool = False,
    within: str | bool | None = None,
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
    within : str or False, optional
        As for `infer`: take only pairs that share a value of this node column.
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
    check_rule(keep, threshold)
    family = PairFamily.of(events, within)
    options = {
        **smoothing_options(max_lag, bandwidth),
        "keep": _DEFAULT_KEEP if keep is None and threshold is None and total is None else keep,
        "threshold": threshold,
        "total": total if total is None else whole_number("total", total),
        "standardize": one_of("standardize", standardize, (False, True)),
        "within": family.column,
    }
    where = {"out": out, "client": client, "overwrite": overwrite, "memory": memory}
    with Job("screen_covariance", events, options, **where, weighs=True) as job:
        if job.finished:
            return job.result()
        width = resolve_bandwidth(job, bandwidth, max_lag)
        no_threshold = 0.0 if options["keep"] is None else None
        rule = Rule.of(options["keep"], no_threshold if threshold is None else threshold, family)
        screen = (
            CovarianceScorer.of(job.feed, max_lag, width, standardize),
            rule._replace(total=total),
        )
        (blocks,) = scan_pairs(job, [screen], family=family)
        return job.finish(
            blocks if total is None else strongest(blocks, total), attrs={"bandwidth": width}
        )
