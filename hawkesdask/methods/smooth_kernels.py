"""Cubic smoothing splines through the kernel values that `fit_inar` estimates."""

import xarray as xr

from hawkesdask.checks import positive
from hawkesdask.errors import InputError
from hawkesdask.estimators.inar.splines import SplineSmoother
from hawkesdask.estimators.inar.values import check_inar_result, map_edges

_SMOOTHED = (
    "kernel",
    "kernel_stderr",
    "kernel_ci_lower",
    "kernel_ci_upper",
    "coefficient",
    "smoothing_dof",
)


def smooth_kernels(result: xr.Dataset, *, bandwidth: float | None = None) -> xr.Dataset:
    """Replace each edge's estimated values by a cubic smoothing spline through them.

    The spline keeps the sum of the values, so weights, their tests and the spectral radius stay
    as they are. The result can be simulated from and checked like any other.

    Parameters
    ----------
    result : xarray.Dataset
        From `fit_inar`.
    bandwidth : float, optional
        The width in seconds over which values are averaged. By default each edge gets the one
        with the least estimated squared error (Mallows' Cp, from `kernel_stderr`).

    Returns
    -------
    xarray.Dataset
        `result` with `kernel`, its errors and its intervals smoothed, and with `smoothing_dof`.
        The errors take the lags as independent and leave out the bias of smoothing. P-values of
        single lags are dropped.

    Examples
    --------
    >>> import numpy as np, hawkesdask as hd
    >>> times = np.random.default_rng(0).uniform(0, 1000, 5000)
    >>> fit = hd.fit_inar(hd.from_trains([times], intervals=[(0, 1000)]), 0.05, 2.0)
    >>> smooth = hd.smooth_kernels(fit, bandwidth=0.2)
    >>> bool(smooth["kernel"].std() < fit["kernel"].std() / 2)
    True
    """
    check_inar_result(result, "smooth_kernels")
    bin_size = result.attrs["bin_size"]
    n_lags = result.sizes["lag"]
    if n_lags < 3 or n_lags != round(result.attrs["support"] / bin_size):
        raise InputError(
            f"Smoothing needs all of a fit's lags, and at least 3, but there are {n_lags}. "
            "Give fit_inar a smaller bin_size=, and do not select lags."
        )
    width = None if bandwidth is None else positive("bandwidth", bandwidth) / bin_size
    smooth = SplineSmoother(n_lags, width, bin_size, result.attrs["level"])
    smoothed = result.assign(map_edges(result, smooth, _SMOOTHED))
    smoothed = smoothed.drop_vars(["kernel_pvalue", "kernel_qvalue"], errors="ignore")
    return smoothed.assign_attrs(smoothing_bandwidth=bandwidth or "auto")
