"""Smoothing, and curves fitted to the estimated values."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import make_smoothing_spline
from scipy.optimize import curve_fit

import hawkesdask as hd

TAU = 0.2


@pytest.fixture(scope="module")
def fit():
    net = hd.network([(0, 1, 0.6)], kernel=hd.Exponential(TAU), baseline=3.0)
    return hd.fit_inar(hd.simulate(net, 3000, seed=0), 0.02, 1.2)


@pytest.fixture(scope="module")
def edge(fit):
    return fit.hawkes.sel(source=0, target=1)


def test_the_spline_is_scipys(edge):
    steps = np.arange(60.0)
    smoother = np.column_stack(
        [make_smoothing_spline(steps, y, lam=3.0**4)(steps) for y in np.eye(60)]
    )
    smooth = hd.smooth_kernels(edge, bandwidth=0.06)
    np.testing.assert_allclose(smooth["kernel"][0], smoother @ edge["kernel"].values[0], atol=1e-8)
    variance = smoother**2 @ edge["kernel_stderr"].values[0] ** 2
    np.testing.assert_allclose(smooth["kernel_stderr"][0] ** 2, variance)
    assert smooth["smoothing_dof"].item() == pytest.approx(np.trace(smoother))


def test_smoothing_keeps_the_weights_and_comes_nearer_the_truth(fit):
    smooth = hd.smooth_kernels(fit)
    np.testing.assert_allclose(smooth["kernel"].sum("lag") * 0.02, fit["weight"], atol=1e-9)
    truth = 0.6 / TAU * np.exp(-fit["lag"] / TAU) * ((fit["source"] == 0) & (fit["target"] == 1))
    errors = [float(((each["kernel"] - truth) ** 2).mean()) for each in (fit, smooth)]
    assert errors[1] < errors[0] / 4


def test_a_smoothed_fit_can_be_simulated_from(fit):
    again = hd.fit_inar(hd.simulate(hd.smooth_kernels(fit), 3000, seed=1), 0.02, 1.2)
    curve = hd.fit_decay(again.hawkes.sel(source=0, target=1))
    assert curve["weight"].item() == pytest.approx(0.6, abs=0.15)
    assert curve["tau"].item() == pytest.approx(TAU, rel=0.2)


@pytest.mark.parametrize(
    ("options", "name", "curve"),
    [
        ({}, "tau", lambda t, a, tau: a * np.exp(-t / tau)),
        ({"shape": "power_law", "offset": 0.3}, "exponent", lambda t, a, k: a * (0.3 + t) ** -k),
    ],
)
def test_curves_equal_those_of_scipy(edge, options, name, curve):
    result = hd.fit_decay(edge, min_lag=0.06, max_lag=1.0, **options).isel(edge=0)
    part = edge.isel(edge=0, lag=slice(2, 50))
    lags, values = part["lag"].values, part["kernel"].values
    best = curve_fit(curve, lags, values, p0=[1, 1], xtol=1e-13, ftol=1e-13)[0]
    np.testing.assert_allclose([result["amplitude"], result[name]], best, rtol=1e-5)
    slopes = [
        (curve(lags, *(best + h)) - curve(lags, *(best - h))) / 2e-6 for h in 1e-6 * np.eye(2)
    ]
    errors = np.linalg.norm(
        np.linalg.pinv(np.transpose(slopes)) * part["kernel_stderr"].values, axis=1
    )
    np.testing.assert_allclose(
        [result["amplitude_stderr"], result[f"{name}_stderr"]], errors, rtol=1e-4
    )
    mass = quad(curve, 0.06, np.inf, args=tuple(best))[0]
    assert result["extrapolated_weight"] == pytest.approx(mass, rel=1e-4)
    np.testing.assert_allclose(result["decay_curve"][2:50], curve(lags, *best), rtol=1e-4)


def test_the_true_shape_is_recovered_and_the_wrong_one_fits_worse(edge):
    right, wrong = hd.fit_decay(edge), hd.fit_decay(edge, "power_law")
    assert abs(right["tau"] - TAU) < 3 * right["tau_stderr"]
    assert right["reduced_chi_square"] < 1.6 < 3 < wrong["reduced_chi_square"]
    assert wrong["exponent"] < 1
    assert wrong["extrapolated_weight"] == np.inf


def test_values_that_rise_get_no_curve(edge):
    rising = edge.assign(kernel=edge["kernel"].copy(data=edge["kernel"].values[:, ::-1]))
    with pytest.warns(hd.HawkesWarning, match="do not decay"):
        assert np.isnan(hd.fit_decay(rising)["tau"]).all()


def test_bad_input_is_refused(fit):
    with pytest.raises(hd.InputError, match="result of fit_inar"):
        hd.smooth_kernels(fit.drop_vars("kernel"))
    with pytest.raises(hd.InputError, match="already smoothed"):
        hd.fit_decay(hd.smooth_kernels(fit))
    with pytest.raises(hd.InputError, match="do not select lags"):
        hd.smooth_kernels(fit.isel(lag=slice(10)))
    with pytest.raises(hd.InputError, match="at least 3 lags"):
        hd.fit_decay(fit, max_lag=0.04)
    with pytest.raises(hd.InputError, match="belongs to a power law"):
        hd.fit_decay(fit, offset=1.0)
