"""Bursts, stimuli, drift, shared input and unknown kernels."""

import json

import numpy as np
import pandas as pd
import pytest

import hawkesdask as hd
from hawkesdask.model.kernels import kernel_from_json

EXPONENTIAL = hd.Exponential(0.005)


def found(result):
    return set(map(tuple, result.hawkes.edges(fdr=0.005)[["source", "target"]].values.tolist()))


def modulated(modulation, n_nodes=20, duration=300, seed=0):
    """Independent trains whose rates follow modulation(t) in [0, 1], each with its own gain."""
    random, trains = np.random.default_rng(seed), []
    for gain in random.uniform(0.5, 0.95, n_nodes):
        times = np.sort(random.uniform(0, duration, random.poisson(25 * duration)))
        trains.append(times[random.random(len(times)) < 1 - gain + gain * modulation(times)])
    return trains


def with_edges(trains, pairs, weight=0.15, seed=0):
    """Add events to each target, 2 ms and a little after a share of its source's."""
    random, trains = np.random.default_rng(seed), list(trains)
    for source, target in pairs:
        causes = trains[source][random.random(len(trains[source])) < weight]
        trains[target] = np.append(
            trains[target], causes + 0.002 + random.exponential(0.002, len(causes))
        )
    return hd.from_trains(trains, intervals=[(0, 300.1)])


def pulses(times):
    return 1.0 * (times % 1.0 < 0.2)


PULSES = pd.DataFrame(
    {"time": np.repeat(np.arange(300), 2) + np.tile([0, 0.2], 300), "on": [1, 0] * 300}
)
WIRING = {(0, 1), (2, 3), (4, 5)}


@pytest.mark.parametrize(
    ("kernel", "kind"),
    [
        (EXPONENTIAL, hd.Exponential),
        (hd.Exponential(0.2), hd.Exponential),
        (hd.Gaussian(0.012, 0.002), hd.Gaussian),
    ],
)
def test_the_kernel_is_chosen_from_the_data(kernel, kind):
    rate = 2 if kernel.reach > 1 else 5
    network = hd.network("chain", n_nodes=16, weight=0.3, kernel=kernel, rate=rate)
    chain, n_false = {(node, node + 1) for node in range(15)}, 0
    for seed in range(4):
        result = hd.infer(hd.simulate(network, 3000 / rate, seed=seed))
        chosen = kernel_from_json(result.attrs["kernel"])
        lags = np.linspace(0, kernel.reach, 500)
        assert np.abs(chosen.mass(lags) - kernel.mass(lags)).max() < 0.05
        assert isinstance(chosen, kind | hd.Gamma)
        assert found(result) >= chain
        n_false += len(found(result) - chain)
    # A false discovery rate of 0.005 allows 0.3 false edges beside these 60.
    assert n_false <= 1


def test_the_models_null_without_a_kernel_is_the_papers_test_with_the_chosen_one():
    network = hd.network("chain", n_nodes=8, weight=0.3, kernel=EXPONENTIAL, rate=5)
    events = hd.simulate(network, 200, seed=0)
    result = hd.infer(events, null="model")
    wanted = hd.infer(events, result.hawkes.kernel_basis, null="model")
    assert result.attrs["null_used"] == "model"
    np.testing.assert_array_equal(result["zscore"], wanted["zscore"])


def test_each_edge_gets_its_own_delay_and_chains_are_not_edges():
    delays = dict(enumerate([0.002, 0.015, 0.006, 0.01] * 3))
    kernels = {node: hd.Exponential(0.002, delay=delay) for node, delay in delays.items()}
    network = hd.network("chain", n_nodes=12, weight=0.4, kernel=kernels, rate=6)
    result = hd.infer(hd.simulate(network, 300, seed=0))
    assert found(result) == {(node, node + 1) for node in range(11)}
    edges = result.hawkes.edges(fdr=0.005)
    np.testing.assert_allclose(edges["delay"], edges["source"].map(delays) + 0.001, atol=0.0011)
    np.testing.assert_allclose(edges["weight"], 0.4, atol=0.08)
    assert result["kernel"].dims == result["kernel_stderr"].dims == ("edge", "lag")


def test_bursts_do_not_become_edges():
    random, trains = np.random.default_rng(0), []
    for _ in range(12):
        onsets = random.uniform(0, 300, 900)
        trains.append(
            np.concatenate([onsets + 0.012 * k + random.normal(0, 0.001, 900) for k in range(3)])
        )
    events = with_edges(trains, WIRING, 0.5)
    kernel = hd.Exponential(0.004)
    assert found(hd.infer(events, kernel, null="model", history=False)) > WIRING
    result = hd.infer(events, kernel, null="model")
    assert "history_weight" in result and found(result) == WIRING


def test_a_stimulus_is_explained_by_its_covariate():
    events = with_edges(modulated(pulses), WIRING)
    with pytest.warns(hd.HawkesWarning, match="shared input"):
        assert len(found(hd.infer(events, EXPONENTIAL, null="model"))) > 100
    result = hd.infer(events, EXPONENTIAL, covariates=PULSES)
    assert found(result) == WIRING and result.attrs["null_used"] == "model"
    assert (result["covariate_weight"].sel(covariate="on")[6:] > 10).all()
    again = hd.score_test(events, hd.fit(events, EXPONENTIAL, covariates=PULSES))
    assert found(again) == WIRING and again.attrs["null_used"] == "model"


def test_drift_is_explained_by_a_slow_baseline():
    events = with_edges(modulated(lambda times: np.sin(times / 20) ** 2), WIRING)
    result = hd.infer(events, EXPONENTIAL, drift=3.0)
    assert found(result) == WIRING and result.attrs["null_used"] == "model"
    assert (
        np.corrcoef(result["drift_baseline"][10], np.sin((result["drift_start"] + 1.5) / 20) ** 2)[
            0, 1
        ]
        > 0.8
    )


@pytest.mark.parametrize(("kernel", "candidates"), [(None, None), (None, 4), (EXPONENTIAL, 4)])
def test_unobserved_shared_input_is_measured_and_corrected(kernel, candidates):
    events = with_edges(modulated(lambda times: np.sin(20 * times) ** 4, n_nodes=14), WIRING)
    result = hd.infer(events, kernel, candidates=candidates)
    assert result.attrs["null_used"] == "empirical" and result.attrs["inflation"] > 3
    assert found(result) == WIRING


def test_slow_input_is_found_even_where_regression_on_many_sources_hides_it():
    from validation.error_rates import sharing

    events = sharing(lambda times: 1.0 * (times % 2 < 0.25), seed=1, n_nodes=60).sel(
        time=slice(0, 300)
    )
    result = hd.infer(events, EXPONENTIAL, history=False)
    assert result.attrs["null_used"] == "empirical" and not found(result)


def test_score_test_takes_the_empirical_null_and_keeps_the_fits_weights():
    events = with_edges(modulated(pulses, n_nodes=10), WIRING)
    fitted = hd.fit(events, hd.Steps([0.001, 0.004, 0.01]))
    tested = hd.score_test(events, fitted, groups={"wired": [0, 9], "not": [7, 8]})
    assert tested.attrs["null_used"] == "empirical" and found(tested) == WIRING
    np.testing.assert_allclose(tested["lasso_weight"], fitted["weight"], atol=1e-12)
    wired, unwired = tested["group_pvalue"].sel(node=1).values
    assert wired < 1e-6 and unwired > 1e-3


def test_too_few_pairs_to_calibrate_is_said():
    events = with_edges(modulated(pulses, n_nodes=4), [(0, 1)])
    with pytest.warns(hd.HawkesWarning, match="too few pairs"):
        assert hd.infer(events, EXPONENTIAL).attrs["null_used"] == "model"
    assert found(hd.infer(events, EXPONENTIAL, null="empirical")) == {(0, 1)}
    assert found(hd.infer(events)) == {(0, 1)}


def test_a_strong_edge_is_not_mirrored_as_inhibition_in_reverse():
    network = hd.network("chain", n_nodes=6, weight=0.3, kernel=EXPONENTIAL, rate=6)
    result = hd.infer(hd.simulate(network, 100, seed=0), EXPONENTIAL, null="empirical")
    assert found(result) == {(node, node + 1) for node in range(5)}


def test_double_counting_is_flagged_and_gives_no_edge():
    random = np.random.default_rng(0)
    trains = modulated(np.ones_like, n_nodes=14)
    for first in range(6, 14, 2):
        twice = trains[first][::3] + random.normal(0, 0.0004, len(trains[first][::3]))
        trains[first + 1] = np.append(trains[first + 1], twice)
    with pytest.warns(hd.HawkesWarning, match="double counting"):
        result = hd.infer(with_edges(trains, WIRING))
    assert (result["flag"] == "duplicate").sum() == 8
    assert found(result) == WIRING


def test_trials_with_different_rates_and_no_history_across_gaps():
    network = hd.network([(0, 1, 0.3)], n_nodes=10, kernel=EXPONENTIAL, baseline=20)
    trials = hd.simulate(network, 200, seed=0).restrict([(k / 4, k / 4 + 0.1) for k in range(800)])
    result = hd.infer(trials, EXPONENTIAL, null="empirical")
    assert found(result) == {(0, 1)}
    edge = result.hawkes.edges(source=0, target=1).iloc[0]
    assert abs(edge["weight"] - 0.3) < 3 * edge["stderr"] < 0.08


def test_a_split_screens_on_the_first_part_and_tests_on_the_rest():
    network = hd.network("chain", n_nodes=30, weight=0.3, kernel=EXPONENTIAL, rate=5)
    events = hd.simulate(network, 200, seed=0)
    result = hd.infer(events, EXPONENTIAL, candidates=3, split=0.25)
    kept = hd.screen(events.sel(time=slice(0, 50)), EXPONENTIAL, keep=3)
    wanted = hd.infer(events.sel(time=slice(50, 200)), EXPONENTIAL, candidates=kept)
    np.testing.assert_array_equal(result["source"], wanted["source"])
    np.testing.assert_allclose(result["zscore"], wanted["zscore"], atol=1e-6)
    assert len(found(hd.infer(events, candidates=3, split=0.5))) == 29


def test_compare_finds_the_edge_that_changed():
    def tested(weight, seed, **options):
        network = hd.network(
            [(0, 1, 0.3), (1, 2, weight)], n_nodes=12, kernel=EXPONENTIAL, baseline=5
        )
        return hd.infer(hd.simulate(network, 300, seed=seed), EXPONENTIAL, **options)

    a, b = tested(0.1, 1), tested(0.3, 2)
    result = hd.compare(a, b)
    assert found(result) == {(1, 2)}
    np.testing.assert_allclose(result["weight"], b["weight"] - a["weight"])
    assert 0.8 < result["zscore"][abs(result["zscore"]) < 4].std() < 1.1
    with pytest.warns(hd.HawkesWarning, match="only one of the results"):
        partial = hd.compare(a, tested(0.3, 2, candidates=[(1, 2)]))
    assert partial.sizes["edge"] == 13 and "only one" in json.loads(partial.attrs["warnings"])[0]
    with pytest.raises(hd.InputError, match="tested results"):
        hd.compare(a, hd.network("chain", n_nodes=3, weight=0.1, kernel=EXPONENTIAL, rate=1))


def test_simulated_neurons_with_known_wiring(data):
    from validation.ground_truth import accuracy, public_set

    events, wired = public_set(data / "ground_truth" / "lif_spycon")
    measured = accuracy(hd.infer(events), wired)
    assert measured["AP"] >= 0.9 and measured["MCC"] >= 0.72
