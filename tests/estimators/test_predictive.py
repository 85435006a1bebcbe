"""`fit` without a kernel, and what `simulate` makes of it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from scipy import optimize, signal

import hawkesdask as hd
from hawkesdask.numerics.moments.design_rows import DenseRows
from hawkesdask.numerics.solvers.soft_poisson import Points, fit_softplus
from validation.joint_model import groups_with_drives, pairs_of, wandering

pytestmark = pytest.mark.filterwarnings("ignore::hawkesdask.HawkesWarning")
KERNEL = hd.Exponential(0.003, delay=0.001)


@pytest.fixture(scope="module")
def events():
    """Twenty cells under one state, and apart from them the edge 20 → 21 and a bursting cell."""
    rng = np.random.default_rng(0)
    driven = groups_with_drives(rng, wandering(rng, 40_000, 1, 0.97), [20], 8).to_dataframe()
    network = hd.network([(20, 21, 0.4), (22, 22, 0.4)], kernel=KERNEL, baseline=6.0)
    table = pd.concat([driven, hd.simulate(network, 200, seed=0).to_dataframe()])
    return hd.from_arrays(table["time"], table["node"].astype(int), intervals=[(0, 200)])


@pytest.fixture(scope="module")
def model(events):
    return hd.fit(events.sel(time=slice(0, 150)))


def fano(events):
    counts = events.bin(0.1).sum("node").values
    return counts.var() / counts.mean()


def test_the_solver_finds_the_maximum_of_the_posterior():
    rng = np.random.default_rng(0)
    values = np.vstack([np.ones(400), rng.standard_normal((3, 400))]).astype(np.float32)
    masses, precisions = (
        np.where(values[1] + rng.standard_normal(400) > 0.5, -1, 0.3),
        np.arange(4.0),
    )

    def loss(beta):
        rates = np.logaddexp(0, beta @ values)
        return masses @ np.where(masses < 0, np.log(rates), rates) + precisions @ beta**2 / 2

    points = [Points(DenseRows(values), np.arange(4), masses)]
    found = fit_softplus(points, precisions, np.zeros(4), np.zeros(4), np.ones(4, bool))
    assert loss(found.coefficients) == pytest.approx(
        optimize.minimize(loss, np.zeros(4)).fun, abs=0.06
    )


def test_each_nodes_bits_come_from_the_terms_that_made_it(model):
    assert pairs_of(model) == {(20, 21)}
    largest = model["bits"].idxmax("term").values
    assert largest[21:].tolist() == ["edges", "own"] and set(largest[:20]) == {"shared"}
    assert abs(model["bits"].sel(node=20)).max() < 0.02


def test_the_bits_are_those_of_held_out_time(events, model):
    held = hd.held_out_score(events.sel(time=slice(150, 200)), model)["bits_per_event"]
    assert held.mean().item() == pytest.approx(model["bits"].sum("term").mean().item(), abs=0.03)
    lesser = hd.fit(events.sel(time=slice(0, 150)), shared=0)
    assert (
        hd.held_out_score(events.sel(time=slice(150, 200)), lesser)["bits_per_event"].mean()
        < held.mean() - 0.05
    )


def test_the_sampled_integral_agrees_with_the_exact_one(events, model):
    early = events.sel(time=slice(0, 150))
    expected = hd.held_out_score(early, model)["expected_count"]
    np.testing.assert_allclose(expected, early.nodes["count"], 0.04)


def test_the_intensity_uses_only_the_past(events, model):
    table, times = events.to_dataframe(), np.linspace(159, 160, 400)
    table = table[table["time"] < 160]
    cut = hd.from_arrays(table["time"], table["node"].astype(int), intervals=[(0, 200)])
    np.testing.assert_allclose(
        hd.intensity(cut, model, times), hd.intensity(events, model, times), 1e-6
    )


def test_a_simulation_keeps_the_rates_and_follows_the_models_own_intensity(events, model):
    drawn = hd.simulate(model, 200, seed=0)
    np.testing.assert_allclose(drawn.nodes["rate"], model["rate"], 0.2)
    assert 0.5 < fano(drawn) / fano(events) < 2
    # Without the levels there is nothing to settle or hold still, so the check is exact.
    plain = model.drop_vars("level_weight")
    assert hd.goodness_of_fit(hd.simulate(plain, 200, seed=0), plain)["ks_qvalue"].min() > 0.01


def test_independent_nodes_get_no_shared_terms_and_odd_ones_a_status():
    rng = np.random.default_rng(0)
    trains = [*(rng.uniform(0, 100, 600) for _ in range(12)), [], [5.0]]
    found = hd.fit(hd.from_trains(trains))
    assert found.attrs["shared_rank"] == 0
    assert found["status"].values[-3:].tolist() == ["ok", "silent", "too_few_events"]
    assert hd.simulate(found, 50, seed=0).nodes["count"].iloc[-2] == 0
    assert hd.fit(hd.from_trains(trains[:1]))["status"].item() == "ok"


def test_the_fit_is_the_same_from_a_store_on_worker_processes(events, tmp_path):
    some = events.sel(node=slice(14, 22), time=slice(0, 60)).to_zarr(tmp_path / "events.zarr")
    wanted = hd.fit(some, shared=2)
    with Client(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        stored = hd.fit(some, shared=2, client=client, out=tmp_path / "fit.zarr")
    for name in ("baseline", "shared_weight", "bits", "weight"):
        np.testing.assert_allclose(stored[name], wanted[name], 1e-6)
    assert hd.simulate(stored, 5, seed=0).n_events == hd.simulate(wanted, 5, seed=0).n_events
    windowed = hd.fit(some, shared=2, memory="100kB")
    np.testing.assert_allclose(windowed["bits"].sum("term"), wanted["bits"].sum("term"), atol=0.03)


@pytest.mark.parametrize("silence", [[20], "node == 20", "side == 'source'", {"side": "source"}])
def test_a_silenced_node_has_no_events_and_its_target_loses_its_input(model, silence):
    sides = xr.DataArray(np.where(model["node"] == 20, "source", "other"), dims="node")
    rates = hd.simulate(model.assign(side=sides), 200, silence=silence, seed=0).nodes["rate"]
    assert rates[20] == 0
    assert rates[21] == pytest.approx(6, 0.12) and rates[22] == pytest.approx(10, 0.15)


@pytest.mark.parametrize("link", [None, hd.Exp(), hd.Sigmoid(1, 60)])
def test_a_drive_adds_its_rate_and_silence_holds_under_any_link(link):
    baseline = 5.0 if link is None else float(link.inverse(5.0))
    network = hd.network("independent", n_nodes=3, kernel=KERNEL, link=link, baseline=baseline)
    drive = pd.DataFrame({"start": [0.0, 0.0], "stop": 100.0, "rate": 20.0, "node": [1, 2]})
    drawn = hd.simulate(network, 200, stimuli=drive, silence=2, seed=0, burn_in=3)
    np.testing.assert_allclose(
        drawn.bin(100.0).values[:, :2] / 100, [[5, 5], [25, 5], [0, 0]], 0.15
    )


def test_fitted_responses_are_replayed_at_other_times():
    network = hd.network("chain", n_nodes=2, weight=0.3, kernel=KERNEL, baseline=5.0)
    starts = np.arange(1.0, 299, 2)
    shown = pd.DataFrame({"start": starts, "stop": starts + 0.5})
    events = hd.simulate(network, 300, stimuli=shown.assign(rate=30.0, node=0), seed=0)
    for fitted in (hd.fit(events, stimuli=shown), hd.fit(events, KERNEL, stimuli=shown)):
        drawn = hd.simulate(fitted, 300, stimuli=starts + 1, seed=0)
        np.testing.assert_allclose(drawn.restrict(shown + 1).nodes["rate"], [35, 15.5], 0.15)
        np.testing.assert_allclose(drawn.restrict(shown).nodes["rate"], [5, 6.5], 0.25)


def test_inhibition_is_not_instability():
    network = hd.network([(0, 0, -1.5), (0, 1, 0.5)], kernel=KERNEL, baseline=5.0)
    assert 4 < hd.simulate(network, 100, seed=0).nodes["rate"][0] < 5.5
    with pytest.raises(hd.InputError, match="spectral radius"):
        hd.simulate(hd.network([(0, 0, -1.5), (1, 1, 1.1)], kernel=KERNEL, baseline=5.0), 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"silence": [99]}, "99"),
        ({"silence": "area == 'V1'"}, "area"),
        ({"stimuli": [1.0]}, "without stimuli"),
        ({"stimuli": {"start": [70.0], "stop": [71.0], "rate": [1.0]}}, "70.0 s lie outside"),
        ({"stimuli": {"start": [1.0], "rate": [1.0]}}, "needs a `stop`"),
    ],
)
def test_bad_experiments_are_named(model, options, message):
    with pytest.raises(hd.InputError, match=message):
        hd.simulate(model, 10, **options)


def test_options_of_the_lasso_need_a_kernel(events, model):
    with pytest.raises(hd.InputError, match="leave out link= and penalty="):
        hd.fit(events, link=hd.Exp(), penalty=1.0)
    with pytest.raises(hd.InputError, match="already tested"):
        hd.score_test(events, model)


def test_on_frames_the_model_follows_cells_whose_rates_wander():
    rng = np.random.default_rng(0)
    rates = 0.04 * np.exp(np.cumsum(rng.normal(0, 0.025, (60, 3000)), axis=1)).clip(0.1, 12)
    cells, frames = np.nonzero(raster := rng.random(rates.shape) < rates)
    events = hd.from_arrays(frames, cells, sample_rate=2)
    early, late = events.sel(time=slice(0, 1200)), events.sel(time=slice(1200.2, None))
    found = hd.held_out_score(late, hd.fit(early))["log_likelihood"].values
    means = raster[:, :2400].mean(axis=1, keepdims=True)
    running = means + signal.lfilter([0, 1e-3], [1, 1e-3 - 1], raster - means)
    by_frame = (raster * np.log(2 * running.clip(1e-6)) - running)[np.isfinite(found), 2401:]
    assert np.nansum(found) > by_frame.sum()
