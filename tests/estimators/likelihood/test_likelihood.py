"""The maximum-likelihood estimate and its asymptotic intervals, against independent answers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime, minimize
from scipy.stats import norm

import hawkesdask as hd
from hawkesdask.model.filters import Filters
from hawkesdask.numerics.moments.decay import ramp
from hawkesdask.numerics.moments.decayed_states import decayed_states
from hawkesdask.numerics.moments.lag_table import START
from hawkesdask.numerics.solvers.linear_likelihood import Likelihood, maximise, warm_start
from hawkesdask.numerics.streams.merge import merge_trains
from tests.estimators.likelihood import naive_sets as naive

pytestmark = pytest.mark.filterwarnings("ignore:.*asymptotic intervals rest on")

KERNELS = {
    "exponential": naive.KERNEL,
    "delayed": hd.Exponential(0.02, delay=0.005),
    "gamma": hd.Gamma(2, 0.01),
    "gaussian": hd.Gaussian(0.02, 0.01),
    "steps": hd.Steps([0, 0.02, 0.06]),
    "basis": hd.Basis([hd.Exponential(0.01), hd.Triangle(0.1)]),
    "by source": {0: naive.KERNEL, 1: hd.Triangle(0.05), 2: hd.Gamma(2, 0.01)},
}


def parameters(result, target):
    rows = result["target"].values == target
    values = result.get("coefficient", result["weight"]).values[rows]
    return np.concatenate([[result["baseline"].values[target]], values.ravel()])


def random_problem(seed, size=5, count=60):
    rng = np.random.default_rng(seed)
    values = rng.exponential(size=(size, count)) * (rng.random((size, count)) < 0.5)
    values[0] = 1
    return values, values.sum(axis=1) * rng.uniform(0.3, 2, size)


def test_score_and_information_match_finite_differences():
    values, mass = random_problem(0)
    likelihood = Likelihood(lambda: [values[:, :25].copy(), values[:, 25:].copy()], mass)
    theta = np.array([2.0, 0.3, -0.1, 0.0, 0.5])
    slope = approx_fprime(theta, lambda at: likelihood.value_and_score(at)[0], 1e-7)
    curvature = approx_fprime(theta, lambda at: likelihood.value_and_score(at)[1], 1e-7)
    np.testing.assert_allclose(likelihood.value_and_score(theta)[1], slope, rtol=1e-5)
    np.testing.assert_allclose(likelihood.information(theta), -curvature, rtol=1e-5)
    terms = (values / (theta @ values)) ** 2
    effective = terms.sum(axis=1) ** 2 / (terms**2).sum(axis=1)
    np.testing.assert_allclose(likelihood.effective_events(theta), effective)


@given(
    st.integers(0, 10**6), st.sampled_from([0.0, -0.2, -50.0]), st.integers(2, 40), st.booleans()
)
def test_the_maximum_meets_the_optimality_conditions(seed, floor, count, warm):
    values, mass = random_problem(seed, count=count)
    mass += 0.01
    lower, free = np.array([0.0, *[floor] * 4]), np.ones(5, dtype=bool)
    start = np.array([1.0, 0, 0, 0, 0])
    if warm:
        start = warm_start(values, mass, start, lower, free)
    found = maximise(Likelihood(lambda: [values], mass), start, lower, free)
    score = (values / (found.theta @ values)).sum(axis=1) - mass
    assert found.converged
    assert (found.theta >= lower).all() and (found.theta @ values > 0).all()
    assert np.where(found.theta > lower, np.abs(score), score).max() < 1e-6 * mass.max()


@pytest.mark.parametrize("resolution", [None, 0.005])
@pytest.mark.parametrize("name", KERNELS)
def test_estimates_and_intervals_match_a_naive_likelihood(name, resolution):
    kernel, events = KERNELS[name], naive.recording(resolution=resolution).restrict(naive.TRIALS)
    result = hd.confidence_sets(events, kernel, method="asymptotic", level=0.9)
    values = naive.values_at(events, kernel, naive.trains(events)[1])
    mass, theta = naive.masses(events, kernel), parameters(result, 1)
    scaled = values / (theta @ values)
    covariance = np.linalg.inv(scaled @ scaled.T)
    step = covariance @ (scaled.sum(axis=1) - mass)
    assert np.abs(step / np.sqrt(np.diag(covariance))).max() < 1e-4
    value = np.log(theta @ values).sum() - theta @ mass
    assert result["max_log_likelihood"][1] == pytest.approx(value, rel=1e-6)

    totals = np.kron(np.eye(3), np.ones((len(theta) - 1) // 3))
    errors = np.sqrt(np.diag(totals @ covariance[1:, 1:] @ totals.T))
    row = result.isel(edge=result["target"].values == 1)
    radius = norm.isf(0.1 / (2 * len(theta))) * errors
    np.testing.assert_allclose(row["stderr"], errors, rtol=1e-4)
    np.testing.assert_allclose(row["ci_upper"] - totals @ theta[1:], radius, rtol=1e-4)
    np.testing.assert_allclose(totals @ theta[1:] - row["ci_lower"], radius, rtol=1e-4)


def test_nonnegative_estimate_matches_the_maximum_of_ticks_likelihood():
    hawkes = pytest.importorskip("tick.hawkes")
    events = naive.recording()
    model = hawkes.ModelHawkesExpKernLogLik(decay=1 / naive.KERNEL.tau)
    model.fit([train.copy() for train in naive.trains(events)], end_times=40.0)
    peer = minimize(
        model.loss,
        np.r_[[8.0] * 3, [0.1] * 9],
        jac=model.grad,
        bounds=[(1e-3, None)] * 3 + [(0, None)] * 9,
        options={"ftol": 1e-15, "gtol": 1e-11},
    ).x
    result = hd.confidence_sets(events, naive.KERNEL, method="asymptotic", nonnegative=True)
    np.testing.assert_allclose(result["baseline"], peer[:3], atol=1e-4)
    np.testing.assert_allclose(result["weight"], peer[3:], atol=1e-5)
    np.testing.assert_array_equal(result["at_bound"], peer[3:] == 0)
    assert result["at_bound"].any() and (result["ci_lower"] >= 0).all()


@pytest.mark.parametrize("baseline", [7.0, [9.0, 7.0, 8.0], {2: 8.0, 0: 9.0, 1: 7.0}])
def test_a_given_baseline_is_kept_and_is_no_parameter(baseline):
    events = naive.recording()
    result = hd.confidence_sets(events, naive.KERNEL, method="asymptotic", baseline=baseline)
    theta = parameters(result, 1)
    values = naive.values_at(events, naive.KERNEL, naive.trains(events)[1])
    scaled = (values / (theta @ values))[1:]
    radius = norm.isf(0.05 / 6) * np.sqrt(np.diag(np.linalg.inv(scaled @ scaled.T)))
    assert theta[0] == result["baseline_lower"][1] == result["baseline_upper"][1] == 7.0
    np.testing.assert_allclose(
        scaled.sum(axis=1), naive.masses(events, naive.KERNEL)[1:], rtol=1e-6
    )
    np.testing.assert_allclose(result["ci_upper"][3:6] - theta[1:], radius, rtol=1e-5)
    assert (result["n_parameters"] == 3).all()


@pytest.fixture(scope="module")
def wide():
    """Seventy nodes, with x at the events of node 5 and its integral."""
    kernel = naive.KERNEL
    network = hd.network("random", n_nodes=70, sources=2, weight=0.2, kernel=kernel, rate=10.0)
    events = hd.simulate(network, 60, seed=0)
    trains = naive.trains(events)
    values = np.ones((71, len(trains[5])))
    for row, train in enumerate(trains, 1):
        lags = trains[5][:, None] - train
        values[row] = (np.exp(-lags.clip(0, 1) / 0.02) / 0.02 * (lags > 0)).sum(axis=1)
    return events, values, naive.masses(events, kernel)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_many_parameters_in_single_precision_reach_the_same_maximum(wide, nonnegative):
    events, values, mass = wide
    options = {"nonnegative": nonnegative, "candidates": [(source, 5) for source in range(70)]}
    result = hd.confidence_sets(events, naive.KERNEL, method="asymptotic", **options)
    theta = parameters(result, 5)
    scaled = values / (theta @ values)
    score = scaled.sum(axis=1) - mass
    score /= np.linalg.norm(scaled, axis=1)
    assert np.where((theta == 0) & nonnegative, score, np.abs(score)).max() < 1e-3
    errors = np.sqrt(np.diag(np.linalg.inv(scaled @ scaled.T)))[1:]
    np.testing.assert_allclose(result["stderr"][5:75], errors, rtol=5e-3)
    assert (result["status"] == "ok").all()


@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.0125]), st.sampled_from([0.002, 0.01, 1.0]))
def test_the_shared_stream_gives_each_sources_filtered_past(seed, delay, tau):
    rng = np.random.default_rng(seed)
    times = np.sort(np.floor(rng.uniform(0, 8000, (4, 60))), axis=1)
    points = np.sort(np.floor(rng.uniform(0, 8000, 200)))
    pieces = np.array([[0, 0, 3000.0, 0], [3000, 3000, 5000, 0], [3000, 5000, 8000, 0]])
    table = Filters.of([hd.Exponential(tau, delay=delay)], 0.001, True).table
    found = np.empty((4, 200))
    stream = ramp(*merge_trains(np.arange(5) * 60, times.ravel(), np.arange(4)), tau * 1000)
    decayed_states(stream, tau * 1000, table.rows[0, START], delay * 1000, points, pieces, found)
    lags = points[:, None] - times[:, None, :] - delay * 1000
    counts = (lags > 0) & ((points[:, None] < 3000) | (times[:, None, :] >= 3000))
    wanted = (np.exp(-np.abs(lags) / (tau * 1000)) * counts).sum(axis=2) / (tau * 1000)
    np.testing.assert_allclose(found, wanted, rtol=1e-10, atol=1e-11)
