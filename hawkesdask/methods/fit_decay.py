"""Exponential and power-law curves fitted to the kernel values that `fit_inar` estimates."""

import warnings

import numpy as np
import xarray as xr

from hawkesdask.checks import non_negative, one_of, positive
from hawkesdask.errors import HawkesWarning, InputError
from hawkesdask.estimators.inar.values import check_inar_result, map_edges
from hawkesdask.numerics.arrays import Floats

_N_RATES = 96
_N_REFINEMENTS = 30
# The curve may fall by e^0.01 over all lags at the slowest, and by e^10 in one bin at the fastest.
_SLOWEST, _FASTEST = 0.01, 10.0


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
    lags, slack = result["lag"].to_numpy(), 1e-6 * result.attrs["bin_size"]
    used = lags >= non_negative("min_lag", min_lag) - slack
    if max_lag is not None:
        used &= lags <= positive("max_lag", max_lag) + slack
    if used.sum() < 3:
        raise InputError(
            f"A curve needs at least 3 lags, and {used.sum()} are in range. Widen min_lag= and "
            "max_lag=, or give fit_inar a smaller bin_size=."
        )
    # Both shapes are height·exp(−rate·x), with x counted from the first lag that is fitted.
    axis = np.log(offset + lags) if is_power else lags
    zero = axis[used][0]
    cutoff = (offset + min_lag) or result.attrs["bin_size"] / 2

    def fit(values: Floats, errors: Floats) -> tuple[Floats, ...]:
        values, errors, x = values[:, used], errors[:, used], axis[used] - zero
        height, rate = _least_squares(x, values)
        curve = np.full((len(values), len(lags)), np.nan)
        curve[:, used] = fitted = height[:, None] * np.exp(-rate[:, None] * x)
        by_height, by_rate = _sensitivities(x, height, rate)
        amplitude = height * np.exp(rate * zero)
        by_amplitude = amplitude[:, None] * (by_height / height[:, None] + zero * by_rate)
        amplitude_stderr = np.linalg.norm(by_amplitude * errors, axis=1)
        rate_stderr = np.linalg.norm(by_rate * errors, axis=1)
        misfit = np.sum((values - fitted) ** 2, axis=1) / np.mean(errors**2, axis=1) / (len(x) - 2)
        if is_power:
            mass = amplitude * np.where(rate <= 1, np.inf, cutoff ** (1 - rate) / (rate - 1))
            return amplitude, amplitude_stderr, rate, rate_stderr, mass, misfit, curve
        mass = height * np.exp(rate * (zero - min_lag)) / rate
        return amplitude, amplitude_stderr, 1 / rate, rate_stderr / rate**2, mass, misfit, curve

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


def _least_squares(x: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The height and rate of height·exp(−rate·x) nearest to each line of `values`.

    The height is linear, which leaves a search over the rate: on a grid, then by bisection.
    """
    rates = np.geomspace(_SLOWEST / x[-1], _FASTEST / x[1], _N_RATES)
    curves = np.exp(-np.outer(x, rates))
    best = np.argmax((values @ curves) ** 2 / np.sum(curves**2, axis=0), axis=1)
    inside = (best > 0) & (best < _N_RATES - 1)
    low, high = rates[np.maximum(best - 1, 0)], rates[np.minimum(best + 1, _N_RATES - 1)]
    for _ in range(_N_REFINEMENTS):
        rate = (low + high) / 2
        curve = np.exp(-rate[:, None] * x)
        height = np.sum(values * curve, axis=1) / np.sum(curve**2, axis=1)
        too_fast = height * (((values - height[:, None] * curve) * curve) @ x) > 0
        low, high = np.where(too_fast, low, rate), np.where(too_fast, rate, high)
    return np.where(inside, height, np.nan), np.where(inside, rate, np.nan)


def _sensitivities(x: Floats, height: Floats, rate: Floats) -> tuple[Floats, Floats]:
    """The derivatives of the fitted height and rate by each value: the rows of (JᵀJ)⁻¹Jᵀ."""
    first = np.exp(-rate[:, None] * x)
    second = -height[:, None] * x * first
    a, b, c = (
        np.sum(product, axis=1, keepdims=True) for product in (first**2, first * second, second**2)
    )
    return (c * first - b * second) / (a * c - b**2), (a * second - b * first) / (a * c - b**2)
