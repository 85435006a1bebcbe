"""Kirchner's nonparametric estimate of every kernel, with its errors."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from hawkesdask.checks import fraction, one_of, positive
from hawkesdask.engine.guard import protects_inputs
from hawkesdask.errors import InputError
from hawkesdask.estimators.inar.blocks import InarSettings, fit_block
from hawkesdask.estimators.inar.grid import lags_to_cover
from hawkesdask.estimators.inar.lags import (
    beyond_support,
    bin_width,
    check_order,
    resolve_bins,
    tidy,
    warn_of_limits,
    window_bins,
)
from hawkesdask.estimators.inar.plan import first_candidates, inar_blocks, significant_sources
from hawkesdask.estimators.inar.summary import spectral_radii, with_qvalues
from hawkesdask.estimators.inar.windows import check_window, window_bounds
from hawkesdask.estimators.shared_input import choose_terms
from hawkesdask.jobs.options import candidate_attrs
from hawkesdask.jobs.planning.candidates import candidates_key
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.running.job import Job
from hawkesdask.jobs.running.views import in_units
from hawkesdask.model.kernels import KernelSet, Steps
from hawkesdask.terms.statement import AskedTerms

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events


@protects_inputs
def fit_inar(
    events: "Events",
    bin_size: float | None = None,
    support: float | None = None,
    *,
    candidates: Any = None,
    within: str | bool | None = None,
    covariates: Any = None,
    stimuli: Any = None,
    shared: int | str | None = None,
    coarse_bin_size: float | None = None,
    coarse_level: float = 0.95,
    window: Any = None,
    shift: bool = False,
    max_support: float | None = None,
    criterion: str = "robust_aic",
    level: float = 0.95,
    fdr: float = 0.05,
    out: str | os.PathLike[str] | None = None,
    client: Any = None,
    overwrite: bool = False,
    memory: int | str | None = None,
) -> xr.Dataset:
    """Estimate each kernel's shape by least squares on bin counts (Kirchner, 2017).

    Each target's count in a bin is regressed on its sources' counts in the ⌈support / bin_size⌉
    bins before. No history crosses a gap between observation intervals.

    Parameters
    ----------
    events : Events
    bin_size : float, optional
        Seconds; on a sampled clock, a whole number of ticks. Effects within a bin are missed. By
        default it is halved until the baselines settle.
    support : float, optional
        The longest lag in seconds. By default it minimises AIC.
    candidates : int, "all", Dataset or pairs, optional
        The sources of each target, as in `fit`. By default all nodes while nodes × (lags + 1) is
        at most 2,500 and a tenth of the bins, and otherwise 16 screened sources.
    within : str or False, optional
        As for `infer`: only pairs that share a value of this node column.
    covariates, stimuli, shared
        As for `fit`. The bin size and the support are chosen without them.
    coarse_bin_size : float, optional
        Fit in two steps: first at this bin size, then at `bin_size` on the edges that were found.
    coarse_level : float
        The first step keeps the edges with a p-value of at most ``1 - coarse_level``.
    window : float or sequence of (start, stop), optional
        Fit each window by itself: successive ones of this many observed seconds, or those listed.
        The ``window_*`` variables hold the fits, and the others their average.
    shift : bool
        Label the k-th value with the lag (k − ½)·bin_size instead of k·bin_size.
    max_support : float, optional
        The longest support that AIC may choose.
    criterion : {"robust_aic", "aic"}
        The first charges each coefficient for its robust variance, which keeps bursts from
        lengthening the support. The second is the paper's. They agree when rates are steady.
    level : float
        Confidence level of the intervals.
    fdr : float
        False discovery rate for `significant`, over all pairs.
    out, client, overwrite, memory
        A Zarr path to write to and resume from, a Dask client, whether to replace `out`, and the
        memory that one task may use.

    Returns
    -------
    xarray.Dataset
        `kernel` (edge, lag) in Hz per source event, its integral `weight` and `baseline`, each
        with a robust error, an interval, a p-value and a q-value. The attributes hold `bin_size`,
        `support` and `spectral_radius`. A chosen support adds `aic`, and a chosen bin size
        `trial_baseline`.

    See Also
    --------
    smooth_kernels, fit_decay, goodness_of_fit

    Examples
    --------
    >>> import hawkesdask as hd
    >>> truth = hd.network([("call", "reply", 0.5)], kernel=hd.Steps([0.1, 0.2]), baseline=3.0)
    >>> edges = hd.fit_inar(hd.simulate(truth, 3000, seed=0), 0.02, 0.3).hawkes.edges()
    >>> edges[["source", "target", "weight"]].round(1).values.tolist()
    [['call', 'reply', 0.5]]
    """
    lengths = {
        name: None if value is None else positive(name, value)
        for name, value in (
            ("bin_size", bin_size),
            ("support", support),
            ("coarse_bin_size", coarse_bin_size),
            ("max_support", max_support),
        )
    }
    check_order(**lengths)
    family = PairFamily.of(events, within)
    asked = AskedTerms.check(events, None, covariates, stimuli, None, shared)
    options = (
        lengths
        | asked.options
        | {
            "candidates": candidates_key(candidates),
            "within": family.column,
            "coarse_level": fraction("coarse_level", coarse_level),
            "window": (window := check_window(window)),
            "criterion": one_of("criterion", criterion, ("aic", "robust_aic")),
            "shift": one_of("shift", shift, (False, True)),
            "level": fraction("level", level),
            "fdr": fraction("fdr", fdr),
        }
    )
    with Job(
        "fit_inar",
        events,
        options,
        out=out,
        client=client,
        overwrite=overwrite,
        memory=memory,
        weighs=True,
    ) as job:
        if job.finished:
            return job.result()
        feed = job.feed
        unit = job.feed.clock.unit
        if not feed.counts.any():
            raise InputError("There are no events to fit. Check the selection and the intervals.")
        # The fit counts amplitudes in each node's usual one, and its result is scaled back.
        fitting = in_units(job, feed.dispersions) if feed.has_amplitudes else job
        bounds = window_bounds(feed, window)
        by_window = window is not None
        width, n_lags, coords, extra = resolve_bins(
            fitting, bin_size, support, max_support, criterion
        )

        fine = first = InarSettings(
            window_bins(job, bounds, width, n_lags), by_window, level, job.memory
        )
        if coarse_bin_size is not None:
            coarse_width = bin_width(job, "coarse_bin_size", coarse_bin_size)
            grids = window_bins(
                job, bounds, coarse_width, lags_to_cover(n_lags * width, coarse_width)
            )
            first = InarSettings(grids, by_window, coarse_level, job.memory)
        kernel, wanted = first_candidates(job, candidates, family, first.grids)
        edges = tidy(np.arange(n_lags + 1) * width * unit)
        # Counts in bins k apart span the lags up to k + 1 bins.
        spanned = KernelSet.resolve(Steps([0, edges[-1] + edges[1]]), events.nodes.index)
        terms, sources, _ = choose_terms(
            job, asked, spanned, candidates, family, usual=wanted, screen_with=kernel
        )
        terms, whole_history = beyond_support(terms, edges)
        if terms.signals or terms.history:
            is_single = first is fine
            fine = replace(fine, terms=terms)
            first = fine if is_single else replace(first, terms=terms)
        if first is not fine:
            sources = significant_sources(fitting, first, sources)
        blocks = fitting.map("fit", fit_block, fine, inar_blocks(job, fine, sources))

        radius = spectral_radii(blocks, "weight", feed.n_nodes)[0]
        warn_of_limits(job, fine, radius)
        coords["lag"] = tidy(edges[1:] - shift * edges[1] / 2)
        if by_window:
            coords["window"] = np.arange(len(bounds))
            coords["window_start"], coords["window_stop"] = feed.clock.to_seconds(bounds.T)
            extra["window_spectral_radius"] = spectral_radii(blocks, "window_weight", feed.n_nodes)
        stated = replace(terms, history=whole_history).stated
        coords, extra = {**coords, **stated.coords}, {**extra, **stated.variables}
        attrs = {
            **stated.attrs,
            "bin_size": edges[1],
            "support": edges[-1],
            "kernel": Steps(edges).to_json(),
            "spectral_radius": radius,
            **candidate_attrs(sources),
        }
        blocks = with_qvalues(blocks, feed.n_nodes, sources.n_pairs, n_lags)
        return job.finish(blocks, attrs=attrs, coords=coords, fdr=fdr, extra=extra)
