"""Simulation against theory, and by time rescaling with a naive intensity."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import hawkesdask as hd
from hawkesdask.model import sampling
from hawkesdask.model.tabulate import tabulate
from hawkesdask.numerics.simulation.agenda import earliest, new_agenda, reschedule
from hawkesdask.numerics.simulation.branching import lag_at_share
from hawkesdask.results.fitted_model import fitted_model
from validation.simulation import (
    BY_SOURCE,
    CASES,
    EXCITATORY,
    FAST,
    SIGNED,
    rescaled_intervals,
    trains,
)


@pytest.mark.parametrize("case", CASES)
def test_rescaled_intervals_are_unit_exponential(case, monkeypatch):
    # Batches of a few events, so that what they carry over matters.
    monkeypatch.setattr(sampling, "BATCH_EVENTS", 8)
    edges, kernel, baseline, link = CASES[case]
    network = hd.network(edges, kernel=kernel, baseline=baseline, link=link, n_nodes=3)
    events = hd.simulate(network, 200, seed=0)
    for intervals in rescaled_intervals(network, events):
        assert len(intervals) > 400
        assert stats.kstest(intervals, "expon").pvalue > 1e-3
        assert abs(intervals.mean() - 1) < 3.5 / np.sqrt(len(intervals))


def test_time_rescaling_notices_the_wrong_direction():
    events = hd.simulate(hd.network(SIGNED, kernel=FAST, baseline=8), 100, seed=0)
    reverse = hd.network([(b, a, weight) for a, b, weight in SIGNED], kernel=FAST, baseline=8)
    assert min(stats.kstest(x, "expon").pvalue for x in rescaled_intervals(reverse, events)) < 1e-9


def test_counts_have_the_mean_and_covariance_of_theory():
    network = hd.network(EXCITATORY, kernel=hd.Gamma(0.8, 0.004), baseline=[3, 1, 2])
    gain = np.linalg.inv(np.eye(3) - network.hawkes.matrix().values.T)
    rates = gain @ [3, 1, 2]
    edges = np.arange(0, 40_001, 2)
    counts = [np.histogram(own, edges)[0] for own in trains(hd.simulate(network, 40_000, seed=0))]
    np.testing.assert_allclose(np.mean(counts, axis=1) / 2, rates, rtol=0.012)
    np.testing.assert_allclose(np.cov(counts) / 2, gain @ np.diag(rates) @ gain.T, rtol=0.06)


@pytest.mark.parametrize("link", [None, hd.Exp()])
def test_a_dead_time_gives_the_renewal_rate(link):
    weight, baseline = (-0.9, 40.0) if link is None else (-5.0, np.log(40))
    dead = hd.network([(0, 0, weight)], kernel=hd.Steps([0, 0.02]), baseline=baseline, link=link)
    (times,) = trains(hd.simulate(dead, 3000, seed=0))
    assert stats.kstest(np.diff(times), stats.expon(0.02, 1 / 40).cdf).pvalue > 1e-3
    assert np.diff(times).min() > 0.02


def test_the_exponential_link_has_the_mean_rate_of_campbells_theorem():
    kernel = hd.Exponential(0.01, delay=0.05)
    network = hd.network([(0, 1, 0.03)], kernel=kernel, baseline=np.log([10, 5]), link=hd.Exp())
    lags = np.arange(0, 0.3, 1e-6)
    wanted = 5 * np.exp(10 * np.expm1(0.03 * kernel.density(lags)).sum() * 1e-6)
    rate = hd.simulate(network, 20_000, seed=0).nodes["rate"][1]
    assert rate == pytest.approx(wanted, rel=0.03)


def test_pruning_and_thinning_agree_on_a_large_network(monkeypatch):
    options = {"n_nodes": 300, "sources": 6, "weight": 0.15, "inhibitory": 0.4, "baseline": 5}
    network = hd.network("random", kernel=FAST, **options)
    pruned = hd.simulate(network, 150, seed=0).nodes["count"]
    monkeypatch.setattr(sampling, "_MOST_AMPLIFICATION", 0)
    thinned = hd.simulate(network, 150, seed=0).nodes["count"]
    assert not pruned.equals(thinned)
    assert pruned.sum() == pytest.approx(thinned.sum(), rel=0.015)
    assert np.std((pruned - thinned) / np.sqrt(pruned + thinned)) < 1.35


def test_kernels_that_nearly_cancel_do_not_stall_the_exponential_link():
    basis = hd.Basis([hd.Exponential(0.01), hd.Exponential(0.0101)])
    network = hd.network([(0, 1, [1.0, -1.0])], kernel=basis, baseline=1, link=hd.Exp())
    assert 2 < hd.simulate(network, 50, seed=0).nodes["rate"][1] < 4


@pytest.mark.parametrize("kernel", [FAST, hd.Gamma(0.3, 0.01), *BY_SOURCE.values()], ids=repr)
def test_lags_invert_the_mass(kernel):
    table, shares = tabulate(kernel), np.linspace(1e-3, 1 - 1e-6, 200)
    lags = [lag_at_share(table, np.int32(0), share) for share in shares]
    np.testing.assert_allclose(kernel.mass(lags)[:, 0], shares, atol=1e-7)


@given(st.integers(1, 40), st.sampled_from([0.01, 1.0, 300.0]), st.integers(0, 99))
def test_the_agenda_always_gives_the_earliest(n_nodes, days_per_second, seed):
    rng, agenda = np.random.default_rng(seed), new_agenda(n_nodes, days_per_second)
    for _ in range(100):
        node = earliest(agenda)
        now = agenda.times[node]
        assert now == agenda.times.min()
        for moved in (node, *rng.integers(n_nodes, size=2).tolist()):
            reschedule(agenda, moved, now + rng.exponential())


@pytest.mark.parametrize("case", ["exponential", "inhibition", "sigmoid"])
def test_a_seed_fixes_the_events_in_memory_and_stored(case, tmp_path):
    edges, kernel, baseline, link = CASES[case]
    network = hd.network(edges, kernel=kernel, baseline=baseline, link=link)
    held = hd.simulate(network, 30, seed=3)
    stored = hd.simulate(network, 30, seed=3, out=tmp_path / "events.zarr")
    pd.testing.assert_frame_equal(held.to_dataframe(), stored.to_dataframe())
    assert held.fingerprint != hd.simulate(network, 30, seed=4).fingerprint
    with pytest.raises(hd.StoreError):
        hd.simulate(network, 30, seed=3, out=tmp_path / "events.zarr")


def test_batches_do_not_grow_with_the_duration(monkeypatch):
    monkeypatch.setattr(sampling, "BATCH_EVENTS", 1000)
    sampler = sampling.Sampler(fitted_model(hd.network(EXCITATORY, kernel=FAST, rate=9)), range(3))
    sizes = [len(batch.times) for batch in sampler.batches(2000, np.random.default_rng(0))]
    assert max(sizes) < 1400 < 50_000 < sum(sizes)


@pytest.mark.filterwarnings("ignore:Kept .* at the same time")
def test_a_clock_rounds_down_and_fills_its_last_tick():
    network = hd.network("independent", n_nodes=2000, kernel=FAST, rate=5)
    events = hd.simulate(network, 0.3, seed=0, resolution=0.1)
    assert events.resolution == 0.1
    counts = events.to_dataframe()["time"].round(9).value_counts().sort_index()
    assert counts.index.tolist() == [0, 0.1, 0.2, 0.3]
    np.testing.assert_allclose(counts, 1000, atol=120)


def test_burn_in_starts_at_the_stationary_rate():
    slow = hd.network("block", n_nodes=4000, weight=0.5, kernel=hd.Steps([2, 3]), baseline=1)
    assert hd.simulate(slow, 1, seed=0).n_events == pytest.approx(4000, rel=0.06)
    assert hd.simulate(slow, 1, seed=0, burn_in=25).n_events == pytest.approx(8000, rel=0.06)


def test_labels_columns_and_silent_nodes_are_kept():
    nodes = pd.DataFrame({"region": ["V1", "V2", "V1"], "score": [3, 2, 1]}, ["z", "007", "a"])
    network = hd.network([("z", "007", 0.2)], nodes=nodes, kernel=FAST, baseline=[5, 5, 0])
    table = hd.simulate(network, 10, seed=0).nodes
    assert table.index.tolist() == ["z", "007", "a"]
    assert table.columns.tolist() == ["count", "rate", "region", "score"]
    assert table["count"].gt(0).tolist() == [True, True, False]
    nothing = hd.network("independent", n_nodes=2, kernel=FAST, baseline=0)
    assert hd.simulate(nothing, 10, seed=0).n_events == 0


def test_a_tested_result_gives_its_significant_edges_and_keeps_its_rates():
    result = hd.network([(0, 1, 0.5), (0, 2, 0.5), (2, 2, 3.0)], kernel=FAST, baseline=1)
    result = result.assign(significant=("edge", [True, False, False]), rate=("node", [4.0, 6, 5]))
    events = hd.simulate(result, 3000, seed=0)
    np.testing.assert_allclose(events.nodes["rate"], [4, 6, 5], rtol=0.04)
    counts = [np.histogram(own, np.arange(3001))[0] for own in trains(events)]
    assert np.corrcoef(counts)[0, 1] > 0.3
    assert abs(np.corrcoef(counts)[0, 2]) < 0.07


def test_own_history_and_nodes_with_no_fit():
    result = hd.network([(0, 1, 0.5)], kernel=FAST, rate=[4, 6]).assign(
        baseline=("node", [4.0, np.nan]),
        history_weight=(("node", "history_component"), [[0.2, 0.3], [np.nan, np.nan]]),
    )
    result.attrs["history"] = hd.Steps([0, 0.01, 0.1]).to_json()
    with pytest.warns(hd.HawkesWarning, match="No fit for 1 node"):
        events = hd.simulate(result, 4000, seed=0)
    np.testing.assert_allclose(events.nodes["rate"], [8, 6], rtol=0.04)


@pytest.mark.parametrize(
    ("edges", "link", "message"),
    [
        ([(0, 0, 1.0)], None, "spectral radius of 1\\."),
        ([(0, 1, 4.0), (1, 0, 0.3)], None, "spectral radius of 1.095"),
        ([(0, 0, 0.1), (0, 1, 0.9), (1, 0, 0.3), (1, 1, 0.7)], None, "spectral radius of 1\\."),
        ([(n, n + 1, 3.0) for n in range(60)], None, "limit is"),
        ([(0, 0, 0.2)], hd.Exp(), "runs away"),
        ([(0, 0, 1.5)], hd.Softplus(), "runs away"),
    ],
)
def test_explosions_are_refused(edges, link, message, tmp_path):
    network = hd.network(edges, kernel=FAST, baseline=1, link=link)
    with pytest.raises(hd.InputError, match=message):
        hd.simulate(network, 100, seed=0, out=tmp_path / "events.zarr")
    assert not (tmp_path / "events.zarr").exists()


def test_large_weights_without_a_loop_are_stable():
    network = hd.network("chain", n_nodes=4, weight=2.0, kernel=FAST, baseline=1)
    rates = hd.simulate(network, 5000, seed=0).nodes["rate"]
    np.testing.assert_allclose(rates, [1, 3, 7, 15], rtol=0.05)


def test_bad_arguments_are_refused():
    network = hd.network(EXCITATORY, kernel=FAST, baseline=1)
    for arguments, options, message in [
        ((network, 0), {}, "duration"),
        ((network, 10), {"resolution": 30_000}, "period in seconds"),
        ((network, 10), {"seed": -1}, "seed"),
        ((network.drop_vars("baseline"), 10), {}, "no baseline"),
        (("net.zarr", 10), {}, "open_result"),
        ((network.isel(node=[0, 1]), 10), {}, "not among"),
    ]:
        with pytest.raises(hd.InputError, match=message):
            hd.simulate(*arguments, **options)
