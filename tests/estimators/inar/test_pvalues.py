"""Intervals, and p-values that stay honest with few coincidences."""

import numpy as np
import pytest
from scipy import stats

import hawkesdask as hd
from tests.estimators.inar import naive_inar as naive

pytestmark = pytest.mark.filterwarnings("ignore::hawkesdask.HawkesWarning")


def between(result):
    return result.isel(edge=(result["source"] != result["target"]).values)


def independent(n_nodes, rate, own_weight, duration, resolution=None):
    edges = [(node, node, own_weight) for node in range(n_nodes)]
    net = hd.network(edges, kernel=hd.Exponential(0.005), rate=rate)
    return hd.simulate(net, duration, seed=0, resolution=resolution)


@pytest.mark.parametrize(
    ("own_weight", "resolution"), [(0.0, None), (0.0, 0.001), (0.5, None)], ids=str
)
def test_independent_sparse_nodes_give_no_edges(own_weight, resolution):
    result = between(hd.fit_inar(independent(150, 1.0, own_weight, 200, resolution), 0.005, 0.02))
    # The estimate over its robust error would call dozens of these pairs connected.
    assert (np.abs(result["weight"] / result["stderr"]) > 5).sum() > 48
    assert not result["significant"].any()
    assert result["kernel_qvalue"].min() > 0.05
    for name in ("pvalue", "kernel_pvalue"):
        for level in (1e-2, 1e-3, 1e-4):
            most = stats.poisson.isf(1e-3, 1.2 * level * result[name].size)
            assert (result[name] <= level).sum() <= most


def test_pvalues_are_uniform_when_coincidences_are_many():
    result = between(hd.fit_inar(independent(40, 20.0, 0.0, 200), 0.02, 0.06))
    assert stats.kstest(result["pvalue"], "uniform").pvalue > 0.001
    assert stats.kstest(result["kernel_pvalue"].values.ravel(), "uniform").pvalue > 0.001
    np.testing.assert_allclose(2 * stats.norm.sf(np.abs(result["zscore"])), result["pvalue"])


def test_a_few_coincidences_get_about_their_poisson_tail():
    rng = np.random.default_rng(0)
    source = np.arange(1.0, 1000, 5) + rng.uniform(0, 1, 200)
    target = np.concatenate([source[:8] + 0.01, source[8:] + rng.uniform(1, 3, 192)])
    events = hd.from_trains([source, target], intervals=[(0, 1000)])
    edge = hd.fit_inar(events, 0.005, 0.02).hawkes.sel(source=0, target=1)
    exact = 2 * stats.poisson.sf(7, 200 * 200 * 0.02 / 1000)
    assert exact / 5 < edge["pvalue"].item() < exact * 5


def test_inhibition_is_found():
    net = hd.network([(0, 1, -0.3)], kernel=hd.Steps([0, 0.02]), baseline=20.0)
    edge = hd.fit_inar(hd.simulate(net, 100, seed=0), 0.005, 0.02).hawkes.sel(source=0, target=1)
    assert edge["zscore"].item() < -8


def test_qvalues_count_every_pair_and_lag():
    events = hd.from_trains(naive.chain(0, n_nodes=6), intervals=[(0, 200)])
    result = hd.fit_inar(events, 0.1, 0.3, candidates=[(0, 1), (1, 2), (5, 0)])
    pairs = between(result)
    for prefix, n_tests in (("", 30), ("kernel_", 90)):
        pvalues = pairs[f"{prefix}pvalue"].values.ravel()
        padded = np.pad(pvalues, (0, n_tests - len(pvalues)), constant_values=1)
        expected = stats.false_discovery_control(padded)[: len(pvalues)]
        np.testing.assert_allclose(pairs[f"{prefix}qvalue"].values.ravel(), expected)
    expected = stats.false_discovery_control(result["baseline_pvalue"])
    np.testing.assert_allclose(result["baseline_qvalue"], expected)


@pytest.mark.parametrize(
    ("name", "prefix"), [("weight", ""), ("kernel", "kernel_"), ("baseline", "baseline_")]
)
def test_intervals_follow_the_level(name, prefix):
    result = hd.fit_inar(hd.from_trains(naive.chain(1)), 0.1, 0.3, level=0.8)
    lower, upper = stats.norm.interval(0.8, result[name], result[f"{prefix}stderr"])
    np.testing.assert_allclose(result[f"{prefix}ci_lower"], lower)
    np.testing.assert_allclose(result[f"{prefix}ci_upper"], upper)
