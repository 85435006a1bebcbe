"""The support by AIC, and the bin size by the settling of the baselines."""

import numpy as np
import pytest
from statsmodels.tsa.api import VAR

import hawkesdask as hd
from tests.estimators.inar import naive_inar as naive


def test_the_aic_curve_is_that_of_statsmodels():
    trains = naive.chain(0, delay=0.3)
    result = hd.fit_inar(
        hd.from_trains(trains, intervals=[(0, 200)]), 0.1, max_support=1.2, criterion="aic"
    )
    order = VAR(naive.bin_counts(trains, 0, 200, 0.1).astype(float)).select_order(12)
    # statsmodels also charges for the constants, the same at every order.
    np.testing.assert_allclose(np.diff(result["aic"]), np.diff(order.ics["aic"]), atol=1e-9)
    np.testing.assert_allclose(result["trial_support"], 0.1 * np.arange(13))
    assert result.sizes["lag"] == order.aic


def test_aic_finds_the_support_of_the_truncated_exponential():
    kernel = hd.Exponential(1.0, support=3.0)
    events = hd.simulate(hd.network([(0, 0, 0.95)], kernel=kernel, baseline=1.0), 2000, seed=0)
    assert hd.fit_inar(events, 0.5).attrs["support"] == pytest.approx(3.0, abs=1.0)


def test_bursts_lengthen_the_support_only_under_plain_aic():
    kernel = hd.Exponential(1.0, support=3.0)
    events = hd.simulate(hd.network([(0, 0, 0.95)], kernel=kernel, baseline=0.1), 20_000, seed=0)
    assert hd.fit_inar(events, 0.5).attrs["support"] == pytest.approx(3.0, abs=1.0)
    assert hd.fit_inar(events, 0.5, criterion="aic").attrs["support"] > 6


@pytest.mark.filterwarnings("ignore:A typical pair")
@pytest.mark.parametrize("n_nodes", [3, 14])
def test_effects_far_faster_than_the_rate_are_found(n_nodes):
    net = hd.network("chain", n_nodes=n_nodes, weight=0.4, kernel=hd.Steps([0.005, 0.02]), rate=2.0)
    result = hd.fit_inar(hd.simulate(net, 600, seed=0))
    assert 0.018 <= result.attrs["support"] <= 0.05
    edges = result.hawkes.edges()
    assert edges["weight"][edges["target"] == edges["source"] + 1].mean() == pytest.approx(
        0.4, abs=0.05
    )


def test_the_bin_is_the_first_at_which_the_baseline_has_settled():
    net = hd.network([(0, 0, 0.5)], kernel=hd.Exponential(0.2), baseline=2.0)
    events = hd.simulate(net, 5000, seed=0)
    result = hd.fit_inar(events, support=1.6).isel(node=0)
    sizes, curve = result["trial_bin_size"].values, result["trial_baseline"].values
    np.testing.assert_allclose(sizes, 0.4 / 2.0 ** np.arange(len(sizes)))
    changes = np.abs(np.diff(curve)) / result["trial_baseline_stderr"].values[1:]
    assert changes[-1] <= 1 < changes[:-1].min()
    assert result.attrs["bin_size"] == pytest.approx(sizes[-1])
    assert curve[1] == pytest.approx(hd.fit_inar(events, 0.2, 1.6)["baseline"].item())
    assert abs(result["baseline"] - 2.0) < 4 * result["baseline_stderr"] < curve[0] - 2.0


def test_a_search_that_finds_nothing_says_so():
    events = hd.simulate(
        hd.network("independent", n_nodes=3, kernel=hd.Exponential(1), rate=5.0), 300, seed=0
    )
    with pytest.warns(hd.HawkesWarning, match="no clear dependence"):
        hd.fit_inar(events)


def test_a_search_that_ends_at_its_limit_says_so():
    events = hd.from_trains(naive.chain(0, duration=3000, delay=0.5, share=0.9))
    with pytest.warns(hd.HawkesWarning, match="AIC still falls"):
        assert hd.fit_inar(events, 0.05, max_support=0.3).attrs["support"] == pytest.approx(0.3)


def test_baselines_that_never_settle_are_reported():
    net = hd.network([(0, 0, 0.6)], kernel=hd.Exponential(0.004), baseline=1.0)
    with pytest.warns(hd.HawkesWarning, match="had not settled"):
        hd.fit_inar(hd.simulate(net, 3000, seed=0), support=2.0)
