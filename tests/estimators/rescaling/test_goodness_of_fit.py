"""Calibration, power, and what is refused."""

import numpy as np
import pytest
from scipy import stats

import hawkesdask as hd
from hawkesdask.cli.main import run

pytestmark = pytest.mark.filterwarnings("ignore:Kept")

KERNEL = hd.Exponential(0.01)
TESTS = ["ks_pvalue", "independence_pvalue", "block_pvalue"]


def pairs(n_pairs, own=0.4, cross=0.4, kernel=KERNEL, **options):
    """Independent pairs, in which one node acts on itself and on the other."""
    edges = [(2 * k, 2 * k + j, w) for k in range(n_pairs) for j, w in enumerate([own, cross])]
    return hd.network(edges, kernel=kernel, **{"baseline": 10.0} | options)


def assert_uniform(check):
    for name in TESTS:
        assert stats.kstest(check[name], "uniform").pvalue > 0.001, name


@pytest.mark.parametrize(
    ("model", "resolution"),
    [
        ({}, None),
        ({}, 0.002),
        ({"own": -0.2, "cross": -0.1}, None),
        ({"own": -0.05, "cross": 0.01, "link": hd.Exp(), "baseline": 2.5}, None),
    ],
    ids=["linear", "sampled", "inhibition", "link"],
)
def test_pvalues_are_uniform_under_the_true_model(model, resolution):
    net = pairs(30, **model)
    assert_uniform(hd.goodness_of_fit(hd.simulate(net, 100, seed=0, resolution=resolution), net))


def test_short_trials_do_not_bias_the_intervals():
    net = hd.network("independent", n_nodes=50, kernel=KERNEL, rate=2.0)
    events = hd.simulate(net, 1000, seed=0).restrict([(k, k + 0.3) for k in range(1000)])
    assert_uniform(hd.goodness_of_fit(events, net))


@pytest.mark.parametrize("binary", [True, False], ids=["raster", "counts"])
def test_a_clock_as_coarse_as_the_intervals_keeps_the_calibration(binary):
    rng = np.random.default_rng(0)
    counts = rng.random((50, 5000)) < 0.4 if binary else rng.poisson(0.4, (50, 5000))
    trains = [np.repeat(np.arange(5000) * 0.1, row) for row in counts]
    events = hd.from_trains(trains, intervals=[(0, 499.9)])
    net = hd.network("independent", n_nodes=50, kernel=KERNEL, rate=4.0)
    assert_uniform(hd.goodness_of_fit(events, net))
    assert_uniform(hd.goodness_of_fit(events, net.assign_attrs(method="fit")))


def test_a_wrong_kernel_is_rejected():
    events = hd.simulate(pairs(2), 600, seed=0)
    check = hd.goodness_of_fit(events, pairs(2, kernel=hd.Exponential(0.1)))
    assert (check["ks_qvalue"] < 1e-3).all()
    assert (check["block_pvalue"] < 0.05).all()
    np.testing.assert_allclose(
        check["ks_qvalue"], stats.false_discovery_control(check["ks_pvalue"])
    )


def test_a_time_reversed_process_has_the_same_estimate_and_is_rejected():
    net = hd.network([(0, 0, 0.8)], kernel=hd.Exponential(0.1), baseline=1.0)
    forward = hd.simulate(net, 20_000, seed=0)
    backward = hd.from_trains([20_000 - forward.to_dataframe()["time"]], intervals=[(0, 20_000)])
    fits = [hd.fit_inar(events, 0.02, 0.5) for events in (forward, backward)]
    assert fits[0]["weight"].item() == pytest.approx(fits[1]["weight"].item(), abs=1e-3)
    assert hd.goodness_of_fit(forward, net)["ks_pvalue"] > 0.001
    assert hd.goodness_of_fit(backward, net)["ks_pvalue"] < 1e-6
    assert hd.goodness_of_fit(backward, fits[1])["ks_pvalue"] < 1e-6


def test_the_true_model_scores_best_and_a_score_on_the_fitted_events_warns():
    events = hd.simulate(pairs(1), 200, seed=0)
    models = [pairs(1, kernel=hd.Exponential(tau)) for tau in (0.002, 0.01, 0.05)]
    scores = np.array([hd.held_out_score(events, model)["bits_per_event"] for model in models])
    assert scores.argmax(axis=0).tolist() == [1, 1]
    with pytest.warns(hd.HawkesWarning, match="these very events"):
        hd.held_out_score(events, hd.fit_inar(events, 0.01, 0.05))


def test_nodes_are_matched_by_label_and_each_gets_a_status():
    edges = [("a", "b", 0.5)]
    net = hd.network(edges, kernel=KERNEL, baseline=5.0, nodes=["quiet", "few", "b", "a", "absent"])
    table = hd.simulate(net, 100, seed=0).to_dataframe()
    trains = {name: table["time"][table["node"] == name].to_numpy() for name in "ab"}
    events = hd.from_trains(
        trains | {"few": [1.0], "new": [2.0], "quiet": []}, intervals=[(0, 100)]
    )
    with pytest.warns(hd.HawkesWarning, match="Status"):
        check = hd.goodness_of_fit(events, net)
    assert check["status"].values.tolist() == ["ok", "ok", "too_few_events", "not_fitted", "silent"]
    assert check["expected_count"].sel(node="b") == pytest.approx(500 + len(trains["a"]) / 2, abs=1)
    with pytest.raises(hd.InputError, match="input from 'a'"):
        hd.goodness_of_fit(events.sel(node="b"), net)


def test_bad_arguments_name_their_cause():
    net = pairs(1)
    events = hd.simulate(net, 10, seed=0)
    for call, message in [
        (lambda: hd.goodness_of_fit(net, events), "The order is"),
        (lambda: hd.goodness_of_fit(events, net.drop_vars("baseline")), "states no model"),
        (lambda: hd.goodness_of_fit(events, net, block_size=2), "block_size"),
        (lambda: hd.goodness_of_fit(events, net, nodes=7), "no node is labelled 7"),
        (lambda: hd.goodness_of_fit(hd.from_trains({"x": [1.0, 2.0]}), net), "no model for any"),
        (lambda: hd.held_out_score(events, net, floor=0), "floor"),
        (lambda: hd.intensity(events, net, [np.nan]), "finite times"),
    ]:
        with pytest.raises(hd.InputError, match=message):
            call()


def test_the_command_checks_and_scores_a_stored_fit(tmp_path, capsys):
    events = hd.simulate(pairs(1), 100, seed=0, out=tmp_path / "events.zarr")
    fit = hd.fit_inar(hd.simulate(pairs(1), 300, seed=1), 0.005, 0.05, out=tmp_path / "fit.zarr")
    command = ["goodness-of-fit", f"{tmp_path}/events.zarr", f"{tmp_path}/fit.zarr", "-o"]
    assert run([*command, f"{tmp_path}/check.zarr"]) == 0
    assert "of 2 nodes" in capsys.readouterr().out
    expected = hd.goodness_of_fit(events, fit)["ks_pvalue"]
    np.testing.assert_allclose(hd.open_result(tmp_path / "check.zarr")["ks_pvalue"], expected)
    assert run([*command, f"{tmp_path}/score.zarr", "--score"]) == 0
    assert "bits per event" in capsys.readouterr().out
