"""Definition 3.6 and its errors against statsmodels."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.api import VAR

import hawkesdask as hd
from hawkesdask.estimators.inar import sandwich
from hawkesdask.estimators.inar.equations import Regression, binned_sources, gram_matrices
from hawkesdask.estimators.inar.grid import Bins
from hawkesdask.numerics.moments.bin_counts import add_moving_powers
from tests.estimators.inar import naive_inar as naive

pytestmark = pytest.mark.filterwarnings("ignore::hawkesdask.HawkesWarning")

TRIALS = [(0.0, 50.33), (60.0, 60.2), (61.0, 120.0), (120.0, 200.0)]


def assert_matches(result, expected, target):
    edges = result.isel(edge=result["target"].values == target).sel(node=target)
    for name, values in expected.items():
        np.testing.assert_allclose(edges[name], values, rtol=1e-8, atol=1e-10, err_msg=name)


def test_estimates_equal_the_var_of_statsmodels():
    trains = naive.chain(0)
    result = hd.fit_inar(hd.from_trains(trains, intervals=[(0, 200)]), 0.05, 0.3)
    var = VAR(naive.bin_counts(trains, 0, 200, 0.05).astype(float)).fit(6)
    kernels = var.coefs[:, result["target"], result["source"]].T / 0.05
    np.testing.assert_allclose(result["kernel"], kernels, rtol=0, atol=1e-8)
    np.testing.assert_allclose(result["baseline"], var.intercept / 0.05, rtol=0, atol=1e-8)
    radius = np.abs(np.linalg.eigvals(var.coefs.sum(axis=0))).max()
    assert result.attrs["spectral_radius"] == pytest.approx(radius, rel=1e-8)
    np.testing.assert_allclose(result["lag"], 0.05 * np.arange(1, 7))


@pytest.mark.parametrize("way", [sandwich.ByTarget, sandwich.ByRow])
@pytest.mark.parametrize(("bin_size", "n_lags"), [(0.01, 7), (0.7, 1)])
def test_errors_equal_hc0_across_trials(monkeypatch, way, bin_size, n_lags):
    monkeypatch.setattr(sandwich, "_cheaper", lambda *_: way)
    trains = naive.chain(1)
    events = hd.from_trains(trains, intervals=TRIALS)
    result = hd.fit_inar(events, bin_size, bin_size * n_lags, memory=80_000)
    for target in range(3):
        assert_matches(result, naive.fit(trains, TRIALS, bin_size, n_lags, target), target)


def test_a_sampled_clock_at_unix_times_puts_ticks_on_an_edge_in_the_earlier_bin():
    trains = [np.round(train, 2) for train in naive.chain(2)]
    start = 1_700_000_000
    events = hd.from_trains([t + start for t in trains], intervals=[(start, start + 200)])
    assert events.resolution == pytest.approx(0.01)
    assert_matches(hd.fit_inar(events, 0.03, 0.12), naive.fit(trains, [(0, 200)], 0.03, 4, 1), 1)


@given(
    ticks=st.lists(st.lists(st.integers(0, 60), min_size=1, max_size=40), min_size=1, max_size=3),
    gap=st.integers(1, 50),
    width=st.integers(1, 3),
    n_lags=st.integers(1, 4),
    memory=st.sampled_from([300, 2**20]),
)
def test_the_gram_matrix_is_that_of_the_design(ticks, gap, width, n_lags, memory):
    intervals = [(0, gap), (gap + 2, 60)]
    feed = hd.from_trains(ticks, intervals=intervals, resolution=1.0).feed()
    grid = Bins.over(feed.intervals, True, width, n_lags)
    everyone = [Regression(np.arange(len(ticks)), np.arange(len(ticks)))]
    gram = gram_matrices(binned_sources(feed, grid, everyone, memory), everyone)[0]
    rows = np.hstack(naive.design(ticks, intervals, width, n_lags))
    np.testing.assert_array_equal(gram, rows.T @ rows)


@given(bins=st.lists(st.integers(0, 40), max_size=30), span=st.integers(1, 5))
def test_moving_powers(bins, span):
    bins, sums = np.sort(np.array(bins, float)), np.zeros((1, 4))
    add_moving_powers(
        np.array([0, len(bins)]), bins, np.empty(0), np.array([[5, 17], [22, 38]]), span, sums
    )
    counts = [np.sum((bins >= row - span) & (bins < row)) for row in np.r_[5:17, 22:38]]
    np.testing.assert_array_equal(sums[0], np.power.outer(counts, [1, 2, 3, 4]).sum(axis=0))


def test_candidates_restrict_each_regression():
    trains = naive.chain(3, n_nodes=4)
    events = hd.from_trains(trains, intervals=TRIALS)
    result = hd.fit_inar(events, 0.05, 0.2, candidates=[(0, 1), (3, 1), (1, 2)])
    for target, sources in enumerate([[0], [0, 1, 3], [1, 2], [3]]):
        assert_matches(result, naive.fit(trains, TRIALS, 0.05, 4, target, sources), target)


def test_two_steps_refit_what_the_coarse_bin_finds():
    trains = naive.chain(4, n_nodes=6, duration=400, delay=0.2)
    events = hd.from_trains(trains, intervals=[(0, 400)])
    coarse = hd.fit_inar(events, 0.2, 0.6)
    kept = (coarse["pvalue"] <= 0.01) | (coarse["source"] == coarse["target"])
    result = hd.fit_inar(events, 0.05, 0.6, coarse_bin_size=0.2, coarse_level=0.99)
    for end in ("source", "target"):
        np.testing.assert_array_equal(result[end], coarse[end][kept])
    assert (result["target"] - result["source"] == 1).sum() == 5
    sources = result["source"].values[result["target"].values == 3].tolist()
    assert_matches(result, naive.fit(trains, [(0, 400)], 0.05, 12, 3, sources), 3)


def test_many_nodes_are_screened_and_their_edges_found():
    net = hd.network(
        "random", n_nodes=60, sources=2, weight=0.25, kernel=hd.Exponential(0.01), rate=5.0
    )
    result = hd.fit_inar(hd.simulate(net, 100, seed=0), 0.005, 0.04, candidates=6)
    assert result.sizes["edge"] <= 60 * 7
    found, true = (
        {*zip(e["source"], e["target"], strict=True)}
        for e in (result.hawkes.edges(), net.hawkes.edges())
    )
    assert len(found & true) > 0.5 * len(true)
    assert len(found - true) < 0.1 * len(found)


def test_the_default_screens_when_the_bins_are_too_few_for_all_pairs():
    events = hd.from_trains(naive.chain(0, n_nodes=20), intervals=[(0, 200)])
    assert hd.fit_inar(events, 0.1, 0.2).sizes["edge"] == 20 * 20
    assert hd.fit_inar(events.sel(time=slice(0, 30)), 0.1, 0.2).sizes["edge"] == 20 * 17


def test_windows_are_separate_fits_and_the_result_is_their_average():
    trains = naive.chain(5)
    events = hd.from_trains(trains, intervals=[(0, 60), (70, 200)])
    result = hd.fit_inar(events, 0.1, 0.3, window=60)
    bounds = np.column_stack([result["window_start"], result["window_stop"]])
    np.testing.assert_allclose(bounds, [(0, 60), (70, 130), (130, 200)], atol=1e-9)
    fits = [naive.fit(trains, [tuple(ends)], 0.1, 3, 2) for ends in bounds.round()]
    for window, fit in enumerate(fits):
        assert_matches(result.sel(window=window), {f"window_{k}": v for k, v in fit.items()}, 2)
    mean = {name: np.mean([fit[name] for fit in fits], axis=0) for name in fits[0]}
    for name in ("stderr", "kernel_stderr", "baseline_stderr"):
        mean[name] = np.linalg.norm([fit[name] for fit in fits], axis=0) / 3
    assert_matches(result, mean, 2)
    matrix = result["window_weight"].values[:, 1].reshape(3, 3)
    assert result["window_spectral_radius"][1] == pytest.approx(
        abs(np.linalg.eigvals(matrix)).max()
    )
    listed = hd.fit_inar(events, 0.1, 0.3, window=[(0, 65), (130, 200)])
    np.testing.assert_allclose(listed["window_weight"], result["window_weight"][:, [0, 2]])


def test_a_node_that_is_silent_in_one_window_is_averaged_over_the_others():
    trains = naive.chain(6)
    trains[1] = trains[1][trains[1] > 100]
    result = hd.fit_inar(hd.from_trains(trains, intervals=[(0, 200)]), 0.1, 0.3, window=100)
    edge = result.hawkes.sel(source=1, target=2)
    assert np.isnan(edge["window_weight"][0, 0])
    assert edge["weight"].item() == edge["window_weight"][0, 1].item()
    assert set(result["status"].values) == {"ok"}


def test_the_shift_moves_only_the_lags():
    events = hd.from_trains(naive.chain(7), intervals=[(0, 200)])
    plain, shifted = (hd.fit_inar(events, 0.1, 0.25, shift=shift) for shift in (False, True))
    assert plain["lag"].values.tolist() == [0.1, 0.2, 0.3]
    assert shifted["lag"].values.tolist() == [0.05, 0.15, 0.25]
    np.testing.assert_array_equal(shifted["kernel"], plain["kernel"])


@pytest.mark.parametrize("candidates", ["all", 2])
def test_workers_chunks_and_memory_do_not_change_the_answer(client, tmp_path, candidates):
    events = hd.from_trains(naive.chain(8, n_nodes=5), intervals=TRIALS)
    stored = events.to_zarr(tmp_path / "events.zarr", block_nodes=2, chunk_events=300)
    options = {"support": 0.3, "candidates": candidates, "window": 90.0}
    expected = hd.fit_inar(events, 0.1, **options)
    where = {"client": client, "memory": 100_000, "out": tmp_path / "fit.zarr"}
    for _ in range(2):
        result = hd.fit_inar(stored, 0.1, **options, **where)
        xr.testing.assert_allclose(result.compute(), expected, rtol=1e-8, atol=1e-12)
