"""Exponential and power-law curves fitted to the kernel values that `fit_inar` estimates."""

import warnings

import numpy as np
import xarray as xr

from hawkesdask.checks import non_negative, one_of, positive
from hawkesdask.errors import HawkesWarning, InputError
from hawkesdask.estimators.inar.decay import DecayFit
from hawkesdask.estimators.inar.values import check_inar_result, map_edges


def fit_decay(
    result: xr.Dataset,
    shape: str = "exponential",
    *,
    min_lag: float = 0.0,
    max_lag: float | None = None,
    offset: float = 0.0,
) -> xr.Dataset:
    """Fit a decaying curve to each edge's estimated values by nonlinear least squares.

    The values are fitted as they are, since a log-log line would lose the negative ones and
    find too slow a decay.

    Parameters
    ----------
    result : xarray.Dataset
        From `fit_inar`.
    shape : {"exponential", "power_law"}
        amplitude·exp(−lag / tau), or amplitude·(offset + lag)^(−exponent).
    min_lag, max_lag : float, optional
        The range of lags to fit, in seconds.
    offset : float
        Seconds added to the lag of a power law, which keep it finite at zero.

    Returns
    -------
    xarray.Dataset
        `result` with `amplitude` and `tau` or `exponent`, their errors, `decay_curve`,
        `reduced_chi_square`, and `extrapolated_weight`: the curve's mass from `min_lag` on, or for
        a power law with neither `min_lag` nor `offset`, from half a bin on. All are NaN for an
        edge whose values do not decay.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> truth = hd.network([("call", "reply", 0.5)], kernel=hd.Exponential(0.2), baseline=3.0)
    >>> events = hd.simulate(truth, 3000, seed=0)
    >>> edge = hd.fit_inar(events, 0.02, 1.0).hawkes.sel(source="call", target="reply")
    >>> hd.fit_decay(edge)["tau"].round(1).item()
    0.2
    """
    check_inar_result(result, "fit_decay")
    is_power = one_of("shape", shape, ("exponential", "power_law")) == "power_law"
    if non_negative("offset", offset) and not is_power:
        raise InputError("offset belongs to a power law. Give shape='power_law', or no offset.")
    lags = result["lag"].to_numpy()
    slack = 1e-6 * result.attrs["bin_size"]
    used = lags >= non_negative("min_lag", min_lag) - slack
    if max_lag is not None:
        used &= lags <= positive("max_lag", max_lag) + slack
    if used.sum() < 3:
        raise InputError(
            f"A curve needs at least 3 lags, and {used.sum()} are in range. Widen min_lag= and "
            "max_lag=, or give fit_inar a smaller bin_size=."
        )
    fit = DecayFit(lags, used, is_power, offset, min_lag, result.attrs["bin_size"])
    speed = "exponent" if is_power else "tau"
    names = ["amplitude", "amplitude_stderr", speed, f"{speed}_stderr"]
    names += ["extrapolated_weight", "reduced_chi_square", "decay_curve"]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        fitted = map_edges(result, fit, names)
    if n_failed := int((fitted[speed].isnull() & result.get("significant", False)).sum()):
        warnings.warn(
            f"The values of {n_failed:,} significant edges do not decay, or vanish within a bin, "
            "and get NaN. Try a later min_lag=, or a smaller bin_size=.",
            HawkesWarning,
            stacklevel=2,
        )
    earlier = ["tau", "tau_stderr", "exponent", "exponent_stderr"]
    result = result.drop_vars(earlier, errors="ignore").assign(fitted)
    return result.assign_attrs(decay_shape=shape, decay_offset=offset, decay_min_lag=min_lag)
