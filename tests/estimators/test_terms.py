"""Shared input, stimuli and kernels by pair, through every estimator that takes them."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import hawkesdask as hd
from validation.joint_model import evoked, pairs_of

pytestmark = pytest.mark.filterwarnings("ignore::hawkesdask.HawkesWarning")
KERNEL = hd.Exponential(0.002, delay=0.001)
METHODS = {
    "infer": lambda events, **terms: hd.infer(events, KERNEL, null="model", fdr=0.01, **terms),
    "score_test": lambda events, **terms: hd.score_test(
        events, hd.fit(events, KERNEL, **terms), null="model", fdr=0.01
    ),
    "nonlinear": lambda events, **terms: hd.score_test(
        events, hd.fit(events, KERNEL, link=hd.Softplus(), **terms), null="model", fdr=0.01
    ),
    "stability": lambda events, **terms: hd.stability(events, KERNEL, replicates=8, **terms),
    "sets": lambda events, **terms: hd.confidence_sets(events, KERNEL, **terms),
    "inar": lambda events, **terms: hd.fit_inar(events, 0.002, 0.008, fdr=0.01, **terms),
}


def relayed(rng, times, share):
    sent = times[rng.random(len(times)) < share]
    return sent + 0.001 + rng.exponential(0.002, len(sent))


@pytest.fixture(scope="module")
def sharing():
    """Five cells under one gain that wanders within 60 ms, and the one edge 0 → 1."""
    rng, step, size = np.random.default_rng(0), 0.005, 24_000
    gain = np.exp(0.9 * lfilter([0.39], [1, -0.92], rng.standard_normal(size)))
    counts = rng.poisson(12 * step * gain / gain.mean(), (5, size))
    trains = [(np.repeat(np.arange(size), n) + rng.random(n.sum())) * step for n in counts]
    trains[1] = np.append(trains[1], relayed(rng, trains[0], 0.25))
    return hd.from_trains(trains).assign(side=list("aabbb"))


@pytest.fixture(scope="module")
def stimulated():
    """A flash adds 30 Hz to node 0 if bright and 10 Hz if dim. Node 1 only relays node 0."""
    rng = np.random.default_rng(0)
    starts = np.arange(1.0, 199, 1.5)
    table = pd.DataFrame({"start": starts, "stop": starts + 0.4, "light": ["bright", "dim"] * 66})
    lit = np.repeat(starts, rng.poisson(np.where(table["light"] == "dim", 4, 12)))
    first = np.append(rng.uniform(0, 200, 1600), lit + rng.uniform(0, 0.4, len(lit)))
    second = np.append(rng.uniform(0, 200, 1600), relayed(rng, first, 0.3))
    return hd.from_trains([first, second], intervals=[(0, 200.5)]), table


def warns_of_sharing(result):
    return any(
        "shared input" in text and "too few" not in text
        for text in json.loads(result.attrs["warnings"])
    )


@pytest.mark.parametrize("method", METHODS)
def test_shared_input_is_warned_of_and_then_allowed_for(sharing, method):
    plain, allowed = (METHODS[method](sharing, shared=shared) for shared in (None, "auto"))
    assert warns_of_sharing(plain) and not warns_of_sharing(allowed)
    assert len(pairs_of(plain)) > 5
    assert pairs_of(allowed) == {(0, 1)}
    assert allowed.hawkes.edges()["weight"].item() == pytest.approx(0.25, abs=0.08)
    assert hd.held_out_score(sharing, allowed)["expected_count"].values == pytest.approx(
        sharing.nodes["count"].to_numpy(), 0.1
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("shared", "components"), [(1, [0]), ("side", ["a", "b"])])
def test_a_rank_or_a_column_adds_the_past_of_the_population(sharing, method, shared, components):
    result = METHODS[method](sharing, shared=shared)
    assert result["shared_component"].values.tolist() == components
    assert (0, 1) in pairs_of(result) and len(pairs_of(result)) <= 2
    assert result["shared_weight"].sum(["shared_scale", "shared_component"]).mean() > 0


@pytest.mark.parametrize("method", ["infer", "sets", "inar"])
def test_where_the_model_holds_auto_adds_nothing(method):
    network = hd.network("chain", n_nodes=6, weight=0.4, kernel=KERNEL, rate=10)
    events = hd.simulate(network, 100, seed=0)
    plain, allowed = (METHODS[method](events, shared=shared) for shared in (None, "auto"))
    assert not warns_of_sharing(plain)
    np.testing.assert_array_equal(plain["weight"], allowed["weight"])


def test_backgrounds_are_least_squares_on_boxes_around_each_event(sharing):
    table = sharing.sel(node=[0, 1, 2], time=slice(0, 60)).to_dataframe()
    ticks, nodes = (table["time"].to_numpy() * 2000).astype(int), table["node"].to_numpy(int)
    # With quiet ends, no box reaches beyond the recording.
    events = hd.from_arrays((ticks + 200) / 2000, nodes, intervals=[(0, 60.2)], resolution=0.0005)
    found = hd.fit(
        events, hd.Steps([0, 0.004]), shared="auto", penalty=0.0, history=hd.Steps([0, 0.01])
    )
    counts = np.array([np.bincount(ticks[nodes == node] + 200, None, 120_401) for node in range(3)])

    def box(node, first, last):
        return sum(np.roll(counts[node], lag) for lag in range(first, last + 1)) / (
            last - first + 1
        )

    columns = [box(0, 1, 8), box(2, 1, 8), box(1, 1, 20), np.ones(120_401)]
    columns += [box(node, *lags) for node in (0, 2) for lags in ((-15, 16), (-6, 0))]
    wanted = np.linalg.lstsq(np.array(columns).T, counts[1])[0]
    np.testing.assert_allclose(found.hawkes.matrix("weight").values[[0, 2, 1], 1], wanted[:3], 1e-6)


@pytest.mark.parametrize("method", [*METHODS, "default", "predictive"])
def test_each_kind_of_stimulus_gets_its_direct_response_with_errors(stimulated, method):
    events, table = stimulated
    result = (METHODS | {"default": hd.infer, "predictive": hd.fit})[method](events, stimuli=table)
    assert result["stimulus"].values.tolist() == ["light=bright", "light=dim"]
    truth = np.multiply.outer([[30, 10], [0, 0]], result["stimulus_lag"].values < 0.4)
    z = (result["stimulus_weight"] - truth) / result["stimulus_stderr"]
    # The predictive link bends, so only the others state the rate itself.
    if method != "predictive":
        assert abs(z.median()) < 0.4 and 0.7 < (z.quantile(0.84) - z.quantile(0.16)) / 2 < 1.4
    during = result["stimulus_weight"].sel(stimulus_lag=slice(0.05, 0.4)).mean("stimulus_lag")
    np.testing.assert_allclose(during, [[30, 10], [0, 0]], atol=5)


@pytest.mark.parametrize("link", [None, hd.Exp()])
def test_a_covariates_error_is_that_of_two_poisson_rates(stimulated, link):
    events, table = stimulated
    times = table[["start", "stop"]].to_numpy().ravel()
    lit = pd.DataFrame({"time": times, "lit": [1, 0] * len(table)})
    alone = events.sel(node=[0])
    result = hd.fit(alone, KERNEL, covariates=lit, link=link, penalty=1e6)
    inside = alone.restrict(table[["start", "stop"]])
    counts = np.array([inside.n_events, alone.n_events - inside.n_events])
    lengths = np.array([inside.duration, alone.duration - inside.duration])
    variance = (1 / counts if link else counts / lengths**2).sum()
    assert result["covariate_stderr"].item() == pytest.approx(np.sqrt(variance), 0.01)


def test_stimuli_and_covariates_take_part_in_the_default_test():
    events, table, truth = evoked(0, duration=400)
    assert len(pairs_of(hd.infer(events)) - set(truth)) >= 4
    assert pairs_of(hd.infer(events, stimuli=table)) == set(truth)
    # Each node's own response, as a covariate in steps of 1 ms.
    lags = np.arange(0.016, 0.028, 0.001)
    shapes = {k: np.exp(-(((lags + 0.0005 - 0.02 - 0.003 * k) / 0.0007) ** 2) / 2) for k in (0, 1)}
    columns = {
        f"{node}": np.outer(table["kind"] == node // 2, shapes[node % 2]).ravel()
        for node in range(12)
    }
    covariates = pd.DataFrame(
        {"time": np.add.outer(table["start"].to_numpy(), lags).ravel(), **columns}
    )
    assert pairs_of(hd.infer(events, covariates=covariates)) == set(truth)


def test_stimuli_come_as_onsets_as_a_file_or_by_name(stimulated, tmp_path):
    events, table = stimulated
    table.rename(columns={"start": "Onset (s)"}).to_csv(tmp_path / "trials.csv", index=False)
    named = events._derive(tables={"trials": table}).to_zarr(tmp_path / "events.zarr")
    wanted = hd.fit(events, KERNEL, stimuli=table)["stimulus_weight"]
    for given in (tmp_path / "trials.csv", str(tmp_path / "trials.csv"), "trials"):
        np.testing.assert_allclose(hd.fit(named, KERNEL, stimuli=given)["stimulus_weight"], wanted)
    bare = hd.fit(events, KERNEL, stimuli=table["start"].tolist())["stimulus_weight"]
    assert bare.sel(node=0, stimulus_lag=slice(0, 0.38)).mean() == pytest.approx(20, abs=3)


def test_a_column_that_leaves_too_few_repeats_is_named_and_left_out(stimulated):
    events, table = stimulated
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        with pytest.warns(hd.HawkesWarning, match="'trial' were not used"):
            result = hd.fit(events, KERNEL, stimuli=table.assign(trial=range(len(table))))
    assert result.sizes["stimulus"] == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stimuli": [3.0, 5000.0]}, "stimuli at 5000.0 s lie outside"),
        ({"stimuli": "trails"}, "'trails' is no file"),
        ({"stimuli": pd.DataFrame({"a": [1], "b": [2]})}, "no column of onsets among 'a', 'b'"),
        ({"stimuli": {"start": [2.0], "stop": [1.0]}}, "Row 0 of stimuli runs from 2 to 1"),
        ({"stimuli": []}, "no rows"),
        ({"shared": "region"}, "'region' is not a column"),
        ({"shared": 3}, "too high a rank"),
        ({"shared": 0.5}, "'auto', a rank or a node column"),
        ({"kernel": {(0, 7): KERNEL}}, "no node labelled 7"),
    ],
)
def test_bad_terms_are_named(stimulated, options, message):
    for method in (hd.infer, hd.fit):
        with pytest.raises(hd.InputError, match=message):
            method(stimulated[0], **options)


def test_drift_under_a_link_is_a_baseline_for_each_stretch():
    rates = np.array([5, 10, 20, 10, 40])
    times = np.concatenate(
        [20 * k + np.linspace(0, 20, 20 * r, endpoint=False) for k, r in enumerate(rates)]
    )
    events = hd.from_trains([times], intervals=[(0, 100)], resolution=0)
    result = hd.fit(events, KERNEL, link=hd.Exp(), drift=20, penalty=1e6)
    np.testing.assert_allclose(np.exp(result["drift_baseline"][0]), rates, 0.01)


@pytest.mark.parametrize("link", [None, hd.Softplus()])
def test_one_source_may_have_a_kernel_for_each_target(link):
    kernels = {(0, 1): hd.Steps([0.001, 0.003]), (0, 2): hd.Steps([0.02, 0.03])}
    truth = hd.network([(0, 1, 0.3), (0, 2, 0.3)], kernel=kernels, baseline=8.0)
    events = hd.simulate(truth, 200, seed=0)
    assert hd.fit(events, kernels[0, 1]).hawkes.matrix("weight").values[0, 2] < 0.05
    for result in (hd.fit(events, kernels, link=link), hd.confidence_sets(events, kernels)):
        np.testing.assert_allclose(result.hawkes.matrix("weight").values[0, 1:], 0.3, atol=0.05)
        assert result.hawkes.kernel_basis[0, 2] == kernels[0, 2]
