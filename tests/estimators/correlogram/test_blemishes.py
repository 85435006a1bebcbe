"""What the default says of recordings with artefacts, drift, frames and slow edges."""

import json

import numpy as np
import pandas as pd
import pytest

import hawkesdask as hd

DURATION = 400.0
WIRING = {(0, 1), (2, 3), (4, 5)}


def some(random, times, share):
    return times[random.random(len(times)) < share]


def poisson(random, rate, start=0.0, stop=DURATION):
    return random.uniform(start, stop, random.poisson(rate * (stop - start)))


def wired(random, n_nodes, edges=WIRING, weight=0.12, delay=0.002):
    trains = [poisson(random, 6) for _ in range(n_nodes)]
    for source, target in sorted(edges):
        causes = some(random, trains[source], weight)
        effects = causes + delay * (0.75 + random.gamma(2, 0.3, len(causes)))
        trains[target] = np.append(trains[target], effects)
    return trains


def recorded(trains):
    trains = [
        np.unique(np.round(each[(each > 0) & (each < DURATION)] * 2e4)) / 2e4 for each in trains
    ]
    return hd.from_trains(trains, intervals=[(0, DURATION)])


def found(result, fdr=0.002):
    return set(map(tuple, result.hawkes.edges(fdr=fdr)[["source", "target"]].values.tolist()))


def flags_among(result, nodes):
    rows = result.hawkes.edges(significant_only=False)
    rows = rows[rows["source"].isin(nodes) & rows["target"].isin(nodes)]
    assert not rows["significant"].any() and np.isfinite(rows[["weight", "pvalue"]]).all(axis=None)
    return set(rows["flag"])


@pytest.fixture(scope="module")
def blemished():
    """Three edges and a mutual pair, beside one blemish of each kind."""
    random = np.random.default_rng(0)
    trains = wired(random, 20, WIRING | {(6, 7), (7, 6)})
    twice, hidden = some(random, trains[8], 0.3), poisson(random, 4)
    trains[9] = np.append(trains[9], twice + random.uniform(-3e-4, 3e-4, len(twice)))
    for node in (10, 11):
        shared = some(random, hidden, 0.5)
        trains[node] = np.append(trains[node], shared + random.normal(0, 0.002, len(shared)))
    channel = np.sort(poisson(random, 60))
    channel = channel[np.diff(channel, prepend=-1) > 0.0015]
    is_first = random.random(len(channel)) < 0.5
    trains[12:14] = channel[is_first], channel[~is_first]
    stimuli = poisson(random, 1)
    for latency, node in enumerate(range(14, 20)):
        trains[node] = np.append(trains[node], some(random, stimuli, 0.8) + 0.001 * latency)
    neuron = poisson(random, 10)
    trains += [neuron[neuron < 100], neuron[neuron >= 100], poisson(random, 10, 50, 150)]
    return hd.infer(recorded(trains))


def test_only_the_true_edges_survive(blemished):
    assert found(blemished) == WIRING | {(6, 7), (7, 6)}


def test_each_artefact_is_named(blemished):
    assert flags_among(blemished, [8, 9]) == {"duplicate"}
    assert flags_among(blemished, [10, 11]) == {"synchrony"}
    assert flags_among(blemished, [12, 13]) == {"dead_time"}
    assert "artefact" in flags_among(blemished, range(14, 20))
    assert (blemished.hawkes.edges()["flag"] == "").all()


def test_presence_is_the_share_of_the_time(blemished):
    np.testing.assert_allclose(blemished["presence"], [1] * 20 + [0.25, 0.75, 0.25], atol=1 / 32)


def test_the_columns_tell_one_story(blemished):
    rows = blemished.hawkes.edges(significant_only=False)
    assert (np.sign(rows["weight"]) == np.sign(rows["zscore"])).all()
    excludes = (rows["ci_lower"] > 0) | (rows["ci_upper"] < 0)
    assert (excludes == (rows["pvalue"] < 0.05)).all()
    edges = rows.set_index(["source", "target"]).loc[sorted(WIRING)]
    assert (abs(edges["weight"] - 0.12) < 3 * edges["stderr"]).all() and edges[
        "stderr"
    ].max() < 0.02
    np.testing.assert_allclose(edges["delay"], 0.0025, atol=0.001)


def test_the_result_is_a_model_and_holds_its_evidence(blemished):
    edge = blemished.isel(edge=int(np.flatnonzero(blemished["significant"].values)[0]))
    fitted = edge["correlogram_background"] + edge["correlogram_effect"]
    assert float(fitted.sum()) == pytest.approx(float(edge["correlogram"].sum()), rel=0.05)
    rates = hd.simulate(blemished, 200, seed=0).nodes["rate"]
    np.testing.assert_allclose(rates[:8], blemished["rate"][:8], rtol=0.15)


def test_the_weight_is_per_source_event_while_the_target_is_present():
    random = np.random.default_rng(1)
    source, target = wired(random, 2, {(0, 1)}, weight=0.3)
    edge = hd.infer(recorded([source, target[target < 100]])).hawkes.edges(source=0).iloc[0]
    assert edge["weight"] == pytest.approx(0.3, abs=0.07)


def test_a_bursting_source_gains_no_reverse_edge_and_no_weight():
    random = np.random.default_rng(2)
    onsets = poisson(random, 4)
    source = np.concatenate(
        [onsets + 0.004 * k + random.normal(0, 3e-4, len(onsets)) for k in range(3)]
    )
    target = np.append(poisson(random, 3), some(random, source, 0.3) + 0.002)
    edges = hd.infer(recorded([source, target])).hawkes.edges()
    assert edges[["source", "target"]].values.tolist() == [[0, 1]]
    assert edges["weight"].iloc[0] == pytest.approx(0.3, abs=0.05)


def test_a_mutual_pair_with_no_delay_is_flagged_as_synchrony_and_needs_the_model():
    """Two decays back to back are exactly what shared input of that time constant gives."""
    mutual = {(0, 1), (1, 0), (2, 3), (3, 2)}
    edges, kernel = {(node, node + 1) for node in range(4, 40, 2)}, hd.Exponential(0.005)
    network = hd.network([(*edge, 0.2) for edge in edges | mutual], kernel=kernel, baseline=4)
    events = hd.simulate(network, DURATION, seed=0)
    result = hd.infer(events)
    assert found(result) == edges and "synchrony" in flags_among(result, range(4))
    assert found(hd.infer(events, kernel, null="model")) == edges | mutual


def test_slow_effects_beside_synapses_are_edges_only_when_asked_for():
    random = np.random.default_rng(3)
    quick, slow = wired(random, 8), wired(random, 8, weight=0.4, delay=0.12)
    slow_edges = {(source + 8, target + 8) for source, target in WIRING}
    assert found(hd.infer(recorded(quick + slow))) == WIRING
    assert found(hd.infer(recorded(quick + slow), max_lag=0.4)) >= slow_edges
    alone = hd.infer(recorded(slow))
    assert found(alone) == WIRING and json.loads(alone.attrs["time_scales"])[0] > 0.004


def test_coactivity_does_not_leak_into_the_next_frame():
    random = np.random.default_rng(4)
    state = np.convolve(random.random(20_000) < 0.02, [1, 1], "same")
    active = random.random((16, 20_000)) < 0.01 + 0.4 * np.outer(np.arange(16) >= 6, state)
    for source, target in WIRING:
        active[target, 1:] |= active[source, :-1] & (random.random(19_999) < 0.25)
    nodes, frames = np.nonzero(active)
    result = hd.infer(hd.from_arrays(frames / 30, nodes))
    assert found(result) == WIRING and "same_frame" in flags_among(result, range(6, 16))
    assert "sorter" not in result.attrs["warnings"]


def test_a_run_warns_when_edges_appear_where_none_can_be():
    random = np.random.default_rng(5)
    trains = wired(random, 12, set())
    for source in range(6):
        for lag in (0.002, 0.128):
            trains[source + 6] = np.append(
                trains[source + 6], some(random, trains[source], 0.1) + lag
            )
    with pytest.warns(hd.HawkesWarning, match="too long for any edge.*calibrate"):
        assert hd.infer(recorded(trains), max_lag=0.026).attrs["decoy_edges"] >= 6


def test_a_run_warns_when_most_edges_are_mirrored():
    pairs = {(node, node ^ 1) for node in range(12)}
    with pytest.warns(hd.HawkesWarning, match="same sign in reverse"):
        assert found(hd.infer(recorded(wired(np.random.default_rng(6), 12, pairs)))) == pairs


@pytest.fixture(scope="module")
def large():
    edges = {(node, (node + 77) % 150) for node in range(0, 150, 5)}
    events = recorded(wired(np.random.default_rng(7), 150, edges)).sel(time=slice(0, 100))
    return events.assign(side=np.arange(150) % 3 == 0), edges


def test_screening_keeps_the_edges_whatever_the_workers_and_the_memory(large, client, tmp_path):
    events, edges = large
    result = hd.infer(events)
    assert found(result) == edges and result.sizes["edge"] < 150**2 / 10
    other = hd.infer(events, client=client, memory="16MiB", out=tmp_path / "net.zarr")
    for name in ("source", "target", "flag", "correlogram"):
        np.testing.assert_array_equal(other[name], result[name])
    np.testing.assert_allclose(other["zscore"], result["zscore"], atol=1e-2)


def test_within_tests_and_corrects_over_the_pairs_of_a_group(large):
    events, edges = large
    result = hd.infer(events, within="side", candidates=3)
    assert found(result) == {(a, b) for a, b in edges if (a % 3 == 0) == (b % 3 == 0)}
    assert result.attrs["n_pairs"] == 50 * 49 + 100 * 99
    assert ((result["source"] % 3 == 0) == (result["target"] % 3 == 0)).all()
    assert result.sizes["edge"] == 150 * (3 + 1)


def test_covariates_are_fitted_beside_the_edges_found():
    random = np.random.default_rng(8)
    trains = wired(random, 8)
    lit = poisson(random, 10)
    trains[7] = np.append(trains[7], lit[lit % 2 < 1])
    light = pd.DataFrame({"time": np.arange(DURATION), "light": 1 - np.arange(DURATION) % 2})
    result = hd.infer(recorded(trains), covariates=light, drift=100)
    assert found(result) == WIRING and result.sizes["drift_start"] in (4, 5)
    np.testing.assert_allclose(result["covariate_weight"][:, 0], [0] * 7 + [10], atol=1)
