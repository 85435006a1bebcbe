"""Positions and connection probability, against counts over every pair."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats
from scipy.spatial.distance import cdist

import hawkesdask as hd
from hawkesdask.results import anatomy


def placed(columns, weights=None):
    nodes = pd.DataFrame(columns)
    weights = np.eye(len(nodes), k=1) * 0.1 if weights is None else weights
    return hd.network(weights, rows="source", nodes=nodes, kernel=hd.Exponential(1), baseline=1)


@pytest.mark.parametrize(
    ("names", "chosen"),
    [
        (["y", "x", "depth"], ["x", "y"]),
        (["depth_um", "ccf_dv", "ccf_ap", "ccf_lr"], ["ccf_ap", "ccf_lr", "ccf_dv"]),
        (["X_um", "Y_um", "Z_um"], ["X_um", "Y_um", "Z_um"]),
        (["amplitude", "depth_um"], ["depth_um"]),
    ],
)
def test_the_usual_columns_are_found(names, chosen):
    network = placed({name: [0.0, 1, 3] for name in names})
    assert network.hawkes.positions()["axis"].values.tolist() == chosen


def test_positions_give_both_ends_and_the_length(evidenced):
    edge = evidenced.hawkes.positions().sel(edge=("b", "c"), axis="depth_um")
    names = ("source_position", "target_position", "distance", "weight")
    assert [edge[name].item() for name in names] == [30, 70, 40, -0.2]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 3), st.integers(0, 99), st.sampled_from([5, [0, 1, 2, 9], [1.5, 2, 3]]))
def test_probability_matches_a_count_over_all_pairs(n_axes, seed, bins):
    rng = np.random.default_rng(seed)
    places = rng.integers(0, 5, (30, n_axes)).astype(float)  # a grid, with ties and shared places
    places[0] = np.nan
    weights = rng.normal(size=(30, 30)) * (rng.random((30, 30)) < 0.2)
    fitted = rng.random(30) < 0.8
    network = placed(dict(zip("abc", places.T, strict=False)), weights * fitted)
    network["status"] = "node", np.where(fitted, "ok", "not_fitted")
    table = network.hawkes.connection_probability(list("abc"[:n_axes]), bins=bins)
    distances = np.where(np.eye(30, dtype=bool) | ~fitted, np.nan, cdist(places, places))
    for place, row in enumerate(
        table.isel(distance=each) for each in range(table.sizes["distance"])
    ):
        low, high = row["distance_lower"].item(), row["distance_upper"].item()
        inside = (distances >= low if place == 0 else distances > low) & (distances <= high + 1e-12)
        assert row["n_pairs"] == inside.sum()
        found = [(inside & (weights > 0)).sum(), (inside & (weights < 0)).sum()]
        assert row["n_edges"].values.tolist() == found
        if inside.any():
            excitatory = row.sel(sign="excitatory")
            assert excitatory["probability"] == found[0] / inside.sum()
            interval = [excitatory[f"probability_{end}"].item() for end in ("lower", "upper")]
            assert interval == pytest.approx(
                stats.binomtest(found[0], inside.sum()).proportion_ci()
            )
    if bins == 5:
        assert table["n_pairs"].sum() == np.isfinite(distances).sum()


def test_only_the_tested_pairs_can_be_the_denominator(evidenced):
    table = evidenced.hawkes.connection_probability(bins=[0, 50, 500], tested_only=True)
    assert table["n_pairs"].values.tolist() == [3, 3]
    np.testing.assert_allclose(table["probability"], [[2 / 3, 0], [1 / 3, 0]])


def test_many_nodes_have_their_pairs_estimated(monkeypatch):
    x, y = np.random.default_rng(0).random((2, 5000))
    hawkes = hd.network(
        [(0, 1, 0.1)], nodes=pd.DataFrame({"x": x, "y": y}), kernel=hd.Exponential(1), baseline=1
    ).hawkes
    bins = [0, 0.02, 0.2, 2]
    exact = hawkes.connection_probability(bins=bins)["n_pairs"]
    monkeypatch.setattr(anatomy, "_MOST_COUNTED_EXACTLY", 4000)
    np.testing.assert_allclose(
        hawkes.connection_probability(bins=bins)["n_pairs"], exact, rtol=0.02
    )


def test_the_plot_of_probability_is_the_query_in_percent(evidenced):
    ax = evidenced.hawkes.plot.connection_probability(bins=[0, 100, 200], ax=Figure().subplots())
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[50, 100 * 2 / 6], [150, 0]])
    np.testing.assert_allclose(ax.lines[1].get_xydata(), [[50, 100 / 6], [150, 0]])


def test_on_a_probe_excitation_arcs_right_and_inhibition_left(evidenced):
    with pytest.warns(hd.HawkesWarning, match="1 node with no position"):
        ax = evidenced.hawkes.plot.positions(ax=Figure().subplots())
    _, inhibitory, strongest = ax.collections[0].get_segments()
    np.testing.assert_allclose(
        inhibitory[[0, 12, -1]], [[0, 30], [-(40**0.5), 50], [0, 70]], atol=1e-9
    )
    np.testing.assert_allclose(strongest[[0, 12, -1]], [[0, 30], [30**0.5, 15], [0, 0]], atol=1e-9)
    assert ax.yaxis_inverted()


def test_nodes_in_a_line_are_drawn_as_a_probe_unless_told_otherwise():
    network = placed({"x": [0.0, 1, 2], "y": [0.0, 2, 4], "z": [0.0, 9, 18]})
    assert network.hawkes.plot.positions(ax=Figure().subplots()).get_ylabel() == "z"
    volume = Figure().add_subplot(projection="3d")
    assert network.hawkes.plot.positions(list("xyz"), ax=volume).get_zlabel() == "z"
    with pytest.raises(hd.InputError, match="projection='3d'"):
        network.hawkes.plot.positions(list("xyz"), ax=Figure().subplots())


def test_too_many_edges_become_a_shading_of_all_of_them():
    weights = np.zeros((4, 4))
    weights[0, 1] = 0.5
    weights[2, 3] = -0.001
    network = placed({"x": [0.0, 1, 0, 1], "y": [0.0, 0, 1, 1]}, weights)
    ax = network.hawkes.plot.positions(max_edges=1, ax=Figure().subplots())
    bottom, middle, top = ax.images[0].get_array()[[0, 200, -1], 200]
    assert bottom[0] > bottom[2] and top[2] > top[0]
    assert [bottom[3], middle[3], top[3]] == pytest.approx([1, 0, 1], abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Events.assign"),
        ({"position": "region"}, "numeric node columns"),
        ({"position": "rate", "bins": [2, 1]}, "rising"),
        ({"position": "rate", "bins": 0}, "whole number"),
    ],
)
def test_bad_positions_and_bins_are_refused(result, options, message):
    with pytest.raises(hd.InputError, match=message):
        result.hawkes.connection_probability(**options)
