"""The curves behind an edge: a result's own, and those counted from the events."""

import dask
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import hawkesdask as hd
from hawkesdask.results import recount
from hawkesdask.results.store import save_result


def test_the_strongest_edges_come_with_their_own_curves(evidenced):
    curves = evidenced.hawkes.correlograms(n=2)
    assert curves["edge"].values.tolist() == ["b->d", "b->c"]
    assert curves["correlogram"].sel(bin=2).values.tolist() == [31 + 40, 34 - 20]
    assert curves["autocorrelogram"].sel(node="c").values.tolist() == [0, 3, 6]
    named = evidenced.hawkes.correlograms([("b", "a"), ("d", "b")])
    assert named["flag"].values.tolist() == ["synchrony", ""]
    assert named["lag"].sel(bin=-5).values.tolist() == [-0.005, -0.01]


def test_a_stored_result_gives_the_same_on_worker_processes(evidenced, client, tmp_path):
    stored = save_result(evidenced, tmp_path / "net.zarr").chunk(edge=2)
    rows = evidenced.hawkes.edges()[::-1]
    with dask.config.set(scheduler=client):
        xr.testing.assert_equal(
            stored.hawkes.correlograms(rows), evidenced.hawkes.correlograms(rows)
        )


@pytest.mark.parametrize(("resolution", "tau"), [(0, 1.7), (1, 1), (1, 15)])
def test_counts_from_events_match_a_count_over_all_pairs(resolution, tau, monkeypatch):
    monkeypatch.setattr(recount, "_MOST_EVENTS_HELD", 500)
    rng = np.random.default_rng(0)
    trains = {
        name: np.sort(rng.choice(np.r_[100:500, 505:1100], 200, replace=False)) for name in "cab"
    }
    if not resolution:
        trains = {name: times + rng.random(200) for name, times in trains.items()}
    events = hd.from_trains(trains, intervals=[(100, 500), (505, 1100)], resolution=resolution)
    network = hd.network([("a", "b", 0.1), ("c", "a", 0.1)], kernel=hd.Exponential(tau), baseline=1)
    pairs = [("c", "a"), ("b", "a"), ("a", "b")]
    curves = network.hawkes.correlograms(pairs, events=events)
    width = curves["bin_width"].values[0]
    for source, target in pairs:
        edge = curves.sel(edge=(source, target))
        together = np.equal.outer(trains[target] > 502, trains[source] > 502)
        lags = np.subtract.outer(trains[target], trains[source])[together]
        wanted = [(np.abs(lags - lag) < width / 2).sum() for lag in edge["lag"].values]
        assert edge["correlogram"].values.tolist() == wanted
        assert sum(wanted) == pytest.approx(edge["correlogram_background"].values.sum(), rel=0.1)
    assert curves["correlogram_effect"].sel(edge=("b", "a")).isnull().all()
    own = curves.sel(node="a")
    assert own["autocorrelogram"].values.mean() == pytest.approx(0.2, rel=0.1)
    assert own["rate_course"].values.mean() == pytest.approx(0.2, rel=0.03)
    assert own["period"][0] == 100


@pytest.mark.parametrize("resolution", [0, 0.005])
def test_the_true_effect_on_the_background_explains_the_counts(resolution):
    network = hd.network([(0, 1, 0.4)], kernel=hd.Triangle(0.02), baseline=[0.5, 10])
    events = hd.simulate(network, 4000, seed=0)
    if resolution:
        # On a clock, the model is that each cause has effects at the later steps only.
        rng = np.random.default_rng(0)
        causes, others = (rng.integers(0, 799_990, size) for size in (2000, 40_000))
        steps = np.arange(1, 5)
        means = 0.4 * resolution * hd.Triangle(0.02).density(steps * resolution).ravel()
        effects = np.repeat(causes[:, None] + steps, rng.poisson(means, (2000, 4)).ravel())
        trains = [np.sort(each) * resolution for each in (causes, np.r_[others, effects])]
        events = hd.from_trains(trains, intervals=[(0, 4000)], resolution=resolution)
    edge = network.hawkes.correlograms(events=events).isel(edge=0)
    expected = edge["correlogram_background"] + edge["correlogram_effect"]
    assert edge["correlogram_effect"].sum() > 400
    assert abs((edge["correlogram"] - expected) / np.sqrt(expected)).max() < 4


def test_the_grid_draws_counts_background_and_effect(evidenced):
    figure = evidenced.hawkes.plot.correlograms(columns=2, max_lag=0.003, figure=Figure())
    assert len(figure.axes) == 3
    counts, bounds, _ = figure.axes[0].patches[0].get_data()
    assert counts.tolist() == [32, 31, 32, 31, 32, 71, 32]
    np.testing.assert_allclose(bounds, np.arange(-3.5, 4))
    background, fitted = (line.get_ydata().tolist() for line in figure.axes[0].lines[:2])
    assert (background, fitted) == ([31] * 7, [31] * 5 + [71, 31])


def test_a_row_of_the_grid_shows_both_nodes(evidenced):
    figure = evidenced.hawkes.plot.correlograms([("b", "a")], nodes=True, figure=Figure())
    pair, source, target, rates = figure.axes
    assert "flagged: synchrony" in pair.get_title("left")
    assert [ax.patches[0].get_data()[0].max() for ax in (source, target)] == [4, 8]
    assert [line.get_ydata().tolist() for line in rates.lines] == [[3, 1], [6, 2]]


def test_what_is_missing_is_named(result, evidenced):
    strangers = hd.from_trains({"b": [1.0], "z": [2.0]})
    for call, message in [
        (lambda: result.hawkes.correlograms(), "events="),
        (lambda: result.hawkes.correlograms(events=strangers), "no node is labelled"),
        (lambda: result.hawkes.correlograms(events="spikes.csv"), "must be Events"),
        (lambda: evidenced.hawkes.correlograms([("a", "d")]), "no row from 'a' to 'd'"),
        (lambda: evidenced.hawkes.correlograms(("b", "d")), "list of"),
        (lambda: evidenced.hawkes.plot.correlograms([]), "0 edges to draw"),
    ]:
        with pytest.raises(hd.InputError, match=message):
            call()
