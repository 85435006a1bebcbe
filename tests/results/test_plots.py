"""The numbers behind each picture."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

import hawkesdask as hd
from hawkesdask.results.plots.edge import correlogram

KERNEL = hd.Exponential(0.01)


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def large():
    """Each node of region B, the first half, drives one of region A."""
    half = np.arange(50_000)
    nodes = pd.DataFrame({"region": np.repeat(["B", "A"], len(half)), "x": np.r_[half, half]})
    nodes["y"] = nodes["region"].eq("A") * 1.0
    edges = pd.DataFrame({"source": half, "target": half + len(half), "weight": 0.5})
    return hd.network(edges, nodes=nodes, kernel=KERNEL, baseline=1.0)


def texts(labels):
    return [label.get_text() for label in labels]


def arrows(ax):
    return [patch._posA_posB for patch in ax.get_children() if isinstance(patch, FancyArrowPatch)]


def test_the_matrix_has_sources_down_and_is_sorted_by_region(result, ax):
    result.hawkes.plot.matrix(ax=ax)
    order = list("ebadc")
    wanted = result.hawkes.matrix(significant_only=True).sel(source=order, target=order).fillna(0)
    np.testing.assert_array_equal(ax.images[0].get_array(), wanted.values * (1 - np.eye(5)))
    assert texts(ax.get_yticklabels()) == ["(none)", "V1", "V2"]


def test_a_large_matrix_is_a_small_image_of_means(large, ax):
    image = large.hawkes.plot.matrix(ax=ax).images[0].get_array()
    side = len(image)
    assert side <= 200
    assert image.mean() * 1e10 == pytest.approx(25_000, rel=0.01)
    assert image[side // 2 :, : side // 2].sum() == pytest.approx(image.sum())


def test_arrows_run_from_source_to_target(result, ax):
    placed = result.assign(x=("node", [0.0, 1, np.nan, 3, 4]), y=("node", [5.0, 6, 7, 8, 9]))
    with pytest.warns(hd.HawkesWarning, match="1 node with no position"):
        placed.hawkes.plot.graph(max_edges=1, ax=ax)
    np.testing.assert_array_equal(arrows(ax), [[[1, 6], [0, 5]]])


def test_a_large_graph_joins_regions_or_areas(large):
    by_region = arrows(large.hawkes.plot.graph(ax=Figure().subplots()))
    np.testing.assert_allclose(by_region, [[[24_999.5, 0], [24_999.5, 1]]])
    by_area = arrows(large.drop_vars("region").hawkes.plot.graph(ax=Figure().subplots()))
    assert np.array(by_area)[:, :, 1].tolist() == [[0, 1]] * 6


def test_the_raster_marks_each_event_in_its_row(ax):
    events = hd.from_trains({"a": [0.5, 3.1], "b": [1.2]}, intervals=[(0, 4)])
    hd.plot_raster(events.assign(depth=[2, 1]), time=slice(0, 2), by="depth", ax=ax)
    middles = [segment.mean(axis=0).tolist() for segment in ax.collections[0].get_segments()]
    np.testing.assert_allclose(middles, [[0.5, 1.5], [1.2, 0.5]])


@pytest.mark.filterwarnings("ignore:Kept .* at the same time")
def test_a_large_raster_shows_rates_and_gaps(large, ax):
    events = hd.simulate(large, 3, seed=0, resolution=0.02).restrict([(0, 1), (2, 3)])
    image = hd.plot_raster(events, ax=ax).images[0].get_array()
    rows = len(image)
    assert rows <= 200
    assert image[: rows // 2].mean() == pytest.approx(1.5, rel=0.02)
    assert image[rows // 2 + 1 :].mean() == pytest.approx(1.0, rel=0.02)
    assert image.mask.mean() == pytest.approx(1 / 3, abs=0.02)
    assert image.mean(axis=0).std() < 0.05, "the clock must not beat against the columns"


@pytest.mark.parametrize(("source", "target"), [(1, 0), (0, 0)])
@pytest.mark.parametrize("resolution", [0, 1])
def test_the_correlogram_matches_a_count_over_all_pairs(source, target, resolution):
    rng = np.random.default_rng(0)
    intervals = [(0, 40), (42, 99)]
    trains = [rng.permutation(np.r_[0:41, 42:100])[:30] * 1.0 for _ in range(2)]
    events = hd.from_trains(trains, intervals=intervals, resolution=resolution)
    edges, excess = correlogram(events, source, target, max_lag=12, bin_size=3)
    lags = np.subtract.outer(trains[target], trains[source])
    real = np.equal.outer(trains[target] > 41, trains[source] > 41) & (
        (lags != 0) | (source != target)
    )
    for low, value in zip(range(-6, 12, 3), excess, strict=True):
        moved = trains[source] + low + 1.5 + resolution / 2
        seen = np.where(trains[source] < 41, abs(moved - 20) <= 20, abs(moved - 70.5) <= 28.5).sum()
        count = (real & (lags > low) & (lags <= low + 3)).sum()
        assert value == pytest.approx(count / seen / 3 - 30 / (97 + 2 * resolution))
    np.testing.assert_allclose(edges, np.arange(-6, 13, 3) + resolution / 2)


@pytest.mark.parametrize(("link", "weight"), [(None, 0.5), (hd.Sigmoid(), 0.03)])
def test_the_true_kernel_lies_on_the_correlogram(link, weight, ax):
    network = hd.network([(0, 1, weight)], kernel=hd.Triangle(0.02), rate=[1, 30], link=link)
    events = hd.simulate(network, 4000, seed=0)
    network.hawkes.plot.kernel(0, 1, events=events, bin_size=0.002, ax=ax)
    values, edges, _ = ax.patches[0].get_data()
    curve = np.interp((edges[1:] + edges[:-1]) / 2, *ax.lines[0].get_data(), left=0)
    assert curve.max() > 20
    np.testing.assert_allclose(values, curve, atol=9)


def test_the_band_is_the_interval_times_the_shape(result, ax):
    result.hawkes.plot.kernel("b", "d", ax=ax)
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(43, rel=0.02)


def test_an_estimated_shape_is_drawn_with_its_errors(result, ax):
    estimated = result.assign(kernel=(("edge", "lag"), np.tile([3.0, 1.0], (7, 1))))
    estimated = estimated.assign(kernel_stderr=estimated["kernel"] / 3, lag=[0.01, 0.02])
    estimated.hawkes.plot.kernel("b", "d", ax=ax)
    assert ax.lines[0].get_xydata().tolist() == [[10, 3], [20, 1]]
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(4.96, abs=0.001)


def test_intervals_are_ranked_by_size(stored, ax):
    stored.hawkes.plot.intervals(2, ax=ax)
    assert texts(ax.get_yticklabels()) == ["b → d", "b → c"]
    np.testing.assert_allclose(ax.collections[0].get_segments()[1], [[-0.23, 1], [-0.17, 1]])


def test_screened_null_pvalues_lie_on_the_diagonal(large, ax):
    smallest = np.cumsum(np.random.default_rng(0).exponential(size=50_000)) / 1e10
    large.assign(pvalue=("edge", smallest)).hawkes.plot.calibration(ax=ax)
    expected, observed = ax.lines[1].get_data()
    assert len(expected) <= 300
    np.testing.assert_allclose(observed[expected < 7], expected[expected < 7], atol=0.04)


@pytest.mark.parametrize("n_nodes", [2, 12])
def test_the_qq_plot_of_the_true_model_is_the_diagonal(n_nodes, ax):
    network = hd.network("chain", n_nodes=n_nodes, weight=0.5, kernel=KERNEL, rate=10)
    hd.goodness_of_fit(hd.simulate(network, 300, seed=0), network).hawkes.plot.qq(ax=ax)
    assert len(ax.lines) == (3 if n_nodes == 2 else 5)
    expected, observed = ax.lines[1].get_data()
    np.testing.assert_allclose(observed[expected < 2], expected[expected < 2], atol=0.15)


@pytest.mark.filterwarnings("ignore:Glyph")
def test_labels_are_not_taken_for_mathematics(awkward, ax):
    awkward.hawkes.plot.matrix(ax=ax).figure.savefig(io.BytesIO(), format="svg")
    assert "\\$\\frac\\$" in texts(ax.get_yticklabels())


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda plot: plot.matrix(by="area"), "no node column"),
        (lambda plot: plot.graph(x="region", y="rate"), "numeric"),
        (lambda plot: plot.kernel("a", "c"), "not fitted"),
        (lambda plot: plot.kernel("b", "d", max_lag=-1), "max_lag"),
        (lambda plot: plot.qq(), "goodness_of_fit"),
        (lambda plot: hd.plot_raster(plot), "Events"),
    ],
)
def test_bad_plots_are_refused(result, draw, message):
    with pytest.raises(hd.InputError, match=message):
        draw(result.hawkes.plot)
