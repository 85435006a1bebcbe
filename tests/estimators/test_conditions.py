"""Weights by condition: their values, their test, and what is refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import hawkesdask as hd
from hawkesdask.cli.main import run
from hawkesdask.estimators.conditions.statistic import judge
from hawkesdask.estimators.conditions.weights import Measured
from hawkesdask.numerics.correlogram.by_group import add_lags_by_group
from validation.conditions import KINDS, recording

KERNEL = hd.Exponential(0.002, delay=0.001)
DOSES = pd.DataFrame({"start": [0, 201, 402], "stop": [200, 401, 602], "condition": [0, 1, 3]})


def network(dose):
    edges = [(0, 1, 0.2), (2, 3, 0.1 + 0.1 * dose), (3, 4, 0.15)]
    return hd.network(edges, kernel=KERNEL, baseline=8)


@pytest.fixture(scope="module")
def events():
    return hd.concat([hd.simulate(network(dose), 200, seed=dose) for dose in (0, 1, 3)])


@pytest.fixture(scope="module")
def net(events):
    return hd.infer(events)


@given(st.integers(0, 999))
def test_lags_are_those_of_all_pairs(seed):
    rng = np.random.default_rng(seed)
    causes, times = (np.sort(rng.integers(60, size=n)).astype(float) for n in (20, 40))
    sizes, amplitudes, groups = rng.random(20), rng.random(40), rng.integers(2, size=20)
    spans = np.array([[0.0, 25], [25, 60]])[(causes >= 25) * 1]
    counts, exposures = np.zeros((2, 7)), np.zeros((2, 8))
    add_lags_by_group(causes, sizes, groups, spans, times, amplitudes, 3.0, counts, exposures)
    for group, place in np.ndindex(2, 7):
        middles, own = causes[:, None] + 3 * (place - 3), sizes * (groups == group)
        is_near = (np.abs(times - middles) <= 1) & (times >= spans[:, :1]) & (times < spans[:, 1:])
        assert counts[group, place] == pytest.approx(own @ is_near @ amplitudes)
        is_seen = (middles >= spans[:, :1]) & (middles < spans[:, 1:])
        assert exposures[group, : place + 1].sum() == pytest.approx((own @ is_seen).item())


def test_at_one_rate_the_test_is_the_poisson_likelihood_ratio():
    counts, ones = np.array([[3.0, 9, 0, 14]]), np.ones((1, 4))
    found = judge(Measured(counts - 2, 2 * ones, ones, ones, 0 * ones), None)
    expected = stats.power_divergence(counts[0], lambda_="log-likelihood").pvalue
    assert found["pvalue"].item() == pytest.approx(expected)


@pytest.mark.parametrize("source", ["default", "kernel", "fit", "truth"])
def test_weights_and_the_trend_are_the_true_ones(events, net, source):
    made = {"kernel": lambda: hd.infer(events, KERNEL), "fit": lambda: hd.fit(events)}
    net = made[source]() if source in made else network(0) if source == "truth" else net
    found = hd.by_condition(events, net, DOSES, fdr=0.001).sel(edge=["0->1", "2->3", "3->4"])
    truth = np.array([[0.2] * 3, [0.1, 0.2, 0.4], [0.15] * 3])
    assert (abs(found["weight"] - truth) < 3 * found["stderr"]).all()
    assert (found["stderr"] < 0.03).all()
    assert found["significant"].values.tolist() == [False, True, False]
    assert (found["trend_qvalue"] < 0.001).values.tolist() == [False, True, False]
    assert found["change"][1] == pytest.approx(0.3, abs=0.07)
    assert 0.07 < found["trend"][1] < 0.11
    assert found["duration"].values.tolist() == [200] * 3


@pytest.mark.parametrize(
    "second",
    [
        {"lost": 0.8},
        {"target_rate": 4},
        {"source_bursts": 1.5},
        {"synchrony": 0.003},
        KINDS["locked_stimulus"],
    ],
)
def test_a_fixed_synapse_does_not_differ_when_something_else_does(second):
    events, table = recording(0, n_pairs=20, **second)
    found = hd.by_condition(events, hd.infer(events), table)
    assert found.sizes["edge"] >= 18 and found["significant"].sum() <= 1


def test_compare_says_when_a_change_only_follows_the_target():
    events = recording(0, n_pairs=5, lost=0.8)[0]
    halves = [hd.infer(events.sel(time=slice(t, t + 600)), KERNEL) for t in (0, 600)]
    with pytest.warns(hd.HawkesWarning, match="only follows the rate of the target"):
        hd.compare(*halves)
    events = recording(0, n_pairs=5, gain=4)[0]
    changes = hd.compare(*(hd.infer(events.sel(time=slice(t, t + 600)), KERNEL) for t in (0, 600)))
    assert changes["significant"].sum() >= 5 and "follows" not in changes.attrs["warnings"]


def test_amplitudes_scale_the_weights_and_not_the_test(events):
    table = events.to_dataframe()
    weighed = hd.from_arrays(
        table["time"],
        table["node"],
        amplitude=1.0 + 2 * (table["node"] == 3),
        intervals=events.intervals,
    )
    plain, found = (hd.by_condition(each, network(0), DOSES) for each in (events, weighed))
    np.testing.assert_allclose(found["weight"], plain["weight"] * [[1], [3], [1 / 3]], rtol=0.02)
    np.testing.assert_allclose(found["stderr"], plain["stderr"] * [[1], [3], [1 / 3]], rtol=0.02)


def test_workers_windows_and_the_command_give_the_same(events, net, tmp_path, client, capsys):
    expected = hd.by_condition(events, net, DOSES)
    stored = events.to_zarr(tmp_path / "a.zarr", block_nodes=2, chunk_events=500)
    found = hd.by_condition(stored, net, DOSES, client=client, memory=100_000, out=tmp_path / "b")
    xr.testing.assert_allclose(found.compute(), expected)
    hd.infer(stored, out=tmp_path / "net.zarr")
    DOSES.rename(columns={"condition": "dose"}).assign(rat=1).to_csv(tmp_path / "t.csv", sep=";")
    given = [str(tmp_path / name) for name in ("a.zarr", "net.zarr", "t.csv", "c.zarr", "c.csv")]
    command = ["by-condition", *given[:3], "-o", given[3], "--edges", given[4]]
    assert run(command) == 2 and "--column" in capsys.readouterr().err
    assert run([*command, "--column", "dose"]) == 0
    assert "1 significant (1 up, 0 down)" in capsys.readouterr().out
    weights = pd.read_csv(given[4])[["weight_0", "weight_1", "weight_3"]]
    np.testing.assert_allclose(weights, expected["weight"].sel(edge=["2->3"]))


def test_periods_categories_and_the_plot(events, net):
    periods = hd.by_condition(events, net, 200)
    assert periods["condition"].values.tolist() == [0, 200, 400]
    named = DOSES.assign(condition=["none", "low", "high"])
    found = hd.by_condition(events, net, named)
    assert "trend" not in found and found["condition"].values.tolist() == ["none", "low", "high"]
    ranked = named.astype({"condition": pd.CategoricalDtype(["high", "low", "none"], ordered=True)})
    assert hd.by_condition(events, net, ranked)["trend"].sel(edge="2->3") < 0
    ax = found.hawkes.plot.course(2, 3, ax=Figure().subplots())
    np.testing.assert_allclose(
        ax.lines[0].get_ydata().astype(float), found["weight"].sel(edge="2->3")
    )
    assert found.sel(condition="high").hawkes.matrix().sel(source=2, target=3) > 0.3
    with pytest.raises(hd.InputError, match="for each condition"):
        found.hawkes.matrix()


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        (DOSES.drop(columns="condition"), "no column 'condition'"),
        (DOSES.drop(columns="stop"), "no column stop"),
        (DOSES.assign(stop=602), "overlap at 201 s"),
        (DOSES.assign(condition=1), "give 1 condition,"),
        (DOSES * [1000, 1000, 1], "No time was observed.*condition 1, 3"),
        (5000, "give 0 conditions"),
        (0.01, "60,200 conditions"),
        (-1, "conditions must be"),
        ("trials", "no table of that name"),
    ],
)
def test_conditions_that_cannot_be_used_are_named(events, net, conditions, message):
    with pytest.raises(hd.InputError, match=message):
        hd.by_condition(events, net, conditions)


def test_a_condition_without_events_and_a_network_without_edges(events, net):
    with pytest.warns(hd.HawkesWarning, match="condition 1 has no events"):
        found = hd.by_condition(events, net, DOSES.assign(stop=[200, 201.001, 602]))
    assert found["weight"].sel(condition=1).isnull().all() and found["significant"].sel(edge="2->3")
    with pytest.warns(hd.HawkesWarning, match="no edges"):
        assert hd.by_condition(events, net.hawkes.sel(node=[0, 4]), DOSES).hawkes.edges().empty
    with pytest.raises(hd.InputError, match="no node is labelled 4"):
        hd.by_condition(events.sel(node=range(4)), net, DOSES)


def test_a_part_of_a_result_says_that_its_rates_will_not_fall(net):
    with pytest.warns(hd.HawkesWarning, match="silence="):
        hd.simulate(net.hawkes.sel(node=[1, 2, 3]), 1, seed=0)


def test_white_counts_have_an_own_weight_within_its_error():
    counts = np.random.default_rng(3).poisson(20, (12, 1000))
    nodes, frames = (each.ravel().repeat(counts.ravel()) for each in np.indices(counts.shape))
    rows = hd.infer(hd.from_arrays(frames / 2, nodes)).hawkes.edges(
        significant_only=False, self_edges=True
    )
    assert rows.query("source == target")["zscore"].abs().max() < 4


def test_covariate_weights_are_stacked(events):
    light = pd.DataFrame({"time": np.arange(60.0), "light": np.arange(60) % 2})
    fit = hd.fit(events.sel(time=slice(0, 60)), KERNEL, covariates=light)
    np.testing.assert_array_equal(
        hd.stack([fit, fit])["covariate_weight"][1], fit["covariate_weight"]
    )
