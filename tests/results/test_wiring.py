"""Delays, regions and signs: the queries, and the numbers in their pictures."""

from itertools import product

import numpy as np
import pytest
from matplotlib.figure import Figure

import hawkesdask as hd


def test_delays_are_counted_by_sign(evidenced):
    counts = evidenced.hawkes.delays([0, 0.002, 0.003, 0.004])
    assert counts.sel(sign="excitatory").values.tolist() == [1, 0, 1]
    assert counts.sel(sign="inhibitory").values.tolist() == [0, 1, 0]
    ax = evidenced.hawkes.plot.delays([0, 0.002, 0.004], ax=Figure().subplots())
    heights, bounds, _ = ax.patches[0].get_data()
    assert (heights.tolist(), bounds.tolist()) == ([1, 1], [0, 2, 4])


@pytest.mark.parametrize("stretch", [0, 1, 7, 1000])
def test_the_default_bins_lose_no_delay(evidenced, stretch):
    hawkes = evidenced.assign(delay=evidenced["delay"] * [1, 1, stretch, 1, 1, 1, 1]).hawkes
    assert hawkes.delays().sum("delay").values.tolist() == [2, 1]
    assert "3 edges" in hawkes.plot.delays(ax=Figure().subplots()).get_title("left")


def test_the_matrix_between_regions_has_sources_down(stored):
    table = stored.hawkes.region_matrix()
    square = table.sel(source="V1", target="V2")
    assert (square["n_pairs"], square["probability"].values.tolist()) == (4, [0.25, 0.25])
    assert table["probability"].sel(source="V2", target="V1").values.tolist() == [0.25, 0]
    ax = stored.hawkes.plot.region_matrix(ax=Figure().subplots())
    assert ax.images[0].get_array()[1:, 1:].tolist() == [[0, 50], [25, 0]]


def test_signs_by_source_and_by_chance():
    edges = [(0, 1, 0.1), (0, 2, 0.1), (0, 3, -0.1), (1, 0, 0.1), (1, 2, 0.1), (2, 0, -0.1)]
    hawkes = hd.network(edges, kernel=hd.Exponential(1), baseline=1).hawkes
    signs = hawkes.source_signs()
    np.testing.assert_allclose(signs["excitatory_share"], [2 / 3, 1, 0, np.nan])
    assert signs["minority_share"] == pytest.approx(1 / 5)
    by_chance = 0
    for dealt in product([0, 1], repeat=5):
        first = sum(dealt[:3])
        second = sum(dealt[3:])
        against = min(first, 3 - first) + min(second, 2 - second)
        by_chance += 0.8 ** sum(dealt) * 0.2 ** (5 - sum(dealt)) * against / 5
    assert signs["minority_share_by_chance"] == pytest.approx(by_chance)
    ax = hawkes.plot.source_signs(min_edges=2, ax=Figure().subplots())
    assert np.flatnonzero(ax.containers[0].datavalues).tolist() == [7, 10]


@pytest.mark.parametrize(
    "name", ["positions", "connection_probability", "delays", "region_matrix", "source_signs"]
)
def test_a_result_with_no_edges_found_is_drawn_empty(evidenced, name):
    hawkes = evidenced.assign(significant=evidenced["significant"] & False).hawkes
    getattr(hawkes, name)()
    title = getattr(hawkes.plot, name)(ax=Figure().subplots()).get_title("left")
    assert name == "connection_probability" or " 0 " in f" {title}"


def test_what_is_missing_is_named(result):
    with pytest.raises(hd.InputError, match="without a kernel"):
        result.hawkes.delays()
    with pytest.raises(hd.InputError, match="no node variable 'region'"):
        result.drop_vars("region").hawkes.region_matrix()
    with pytest.raises(hd.InputError, match="'excitatory' or 'inhibitory'"):
        result.hawkes.plot.region_matrix(sign="+")
