"""`cross_covariance`: the curves behind the edge screening of Chen, Witten and Shojaie."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from hawkesdask.engine.guard import protects_inputs
from hawkesdask.errors import InputError
from hawkesdask.estimators.screening.covariance import (
    CovarianceScorer,
    pair_counts,
    resolve_bandwidth,
    smoothing_options,
)
from hawkesdask.jobs.planning.candidates import candidates_key, pair_positions
from hawkesdask.jobs.running.job import Job

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events

# The curves are one array in memory: 1.6 GB at this many values.
_MOST_VALUES = 2 * 10**8


@protects_inputs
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
    options = {**smoothing_options(max_lag, bandwidth), "pairs": candidates_key(pairs)}
    where = {"out": out, "client": client, "overwrite": overwrite, "memory": memory}
    with Job("cross_covariance", events, options, **where, weighs=True) as job:
        if job.finished:
            return job.result()
        sources, targets = pair_positions(events, pairs)
        width = resolve_bandwidth(job, bandwidth, max_lag, (sources, targets))
        scorer = CovarianceScorer.of(job.feed, max_lag, width, False)
        if len(sources) * scorer.n_lags > _MOST_VALUES:
            raise InputError(
                f"The curves of {len(sources):,} pairs are too large. Choose fewer pairs."
            )
        rates = job.feed.totals / (job.feed.exposure * job.feed.clock.unit)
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
