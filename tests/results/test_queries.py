import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hawkesdask as hd
from hawkesdask.results.fitted_model import fitted_model


def pairs(table):
    return [
        source + target for source, target in zip(table["source"], table["target"], strict=True)
    ]


@pytest.fixture(params=["result", "stored"])
def either(request):
    return request.getfixturevalue(request.param)


def test_edges(either):
    edges = either.hawkes.edges
    assert pairs(edges()) == ["bd", "db", "bc"]
    assert edges()["weight"].tolist() == [0.4, 0.1, -0.2]
    assert pairs(edges(self_edges=True)) == ["dd", "bd", "db", "bc"]
    assert pairs(edges(significant_only=False)) == ["bd", "db", "ab", "bc", "ba", "ca"]
    assert pairs(edges(fdr=0.05)) == ["bd", "db", "bc", "ba"]
    assert pairs(edges(source="b", target=["c", "a"])) == ["bc"]
    assert pairs(edges(source={"region": "V2"})) == ["db"]
    assert pairs(edges(target=either["rate"] > 1.5)) == ["db", "bc"]
    assert edges(node_columns="region")["target_region"].tolist() == ["V2", "V1", "V2"]
    assert edges(source="e").columns.equals(edges().columns)
    assert edges(source="e").empty


def test_a_stored_result_gives_the_same_tables(result, stored):
    for query in ("edges", "nodes", "degrees", "hubs"):
        pd.testing.assert_frame_equal(
            getattr(stored.hawkes, query)(), getattr(result.hawkes, query)()
        )


def test_edges_follow_a_change_in_the_order_of_nodes(stored):
    assert pairs(stored.hawkes.edges()) == pairs(stored.sortby("node").hawkes.edges())


def test_queries_run_on_worker_processes(result, stored, client):
    with dask.config.set(scheduler=client):
        pd.testing.assert_frame_equal(stored.chunk(edge=3).hawkes.edges(), result.hawkes.edges())


def test_matrix_tells_untested_from_zero(either):
    matrix = either.hawkes.matrix("weight")
    assert matrix.sel(source="b", target="d") == 0.4
    assert matrix.sel(source="a", target="b") == 0.01
    assert matrix.sel(source="d", target="d") == 0.25
    assert matrix.count() == 6
    assert either.hawkes.matrix(significant_only=True).count() == 4
    part = either.hawkes.matrix("significant", source="b", target={"region": "V2"})
    assert part["target"].values.tolist() == ["d", "c"]
    assert part.values.tolist() == [[True, True]]


def test_the_matrix_carries_node_columns_on_both_ends(either):
    matrix = either.hawkes.matrix(target=["b", "c"])
    assert matrix["target_region"].values.tolist() == ["V1", "V2"]
    totals = matrix.groupby("source_region").sum().sum("target").to_series()
    assert totals.to_dict() == pytest.approx({"": 0, "V1": -0.19, "V2": 0.1})
    by_rate = either.hawkes.matrix(node_columns="rate").sortby("source_rate")
    assert by_rate["source"].values.tolist() == list("edbca")


def test_a_flagged_row_is_no_edge_at_any_rate(result):
    flags = np.array(["", "artefact", "", "", "", "", ""], dtype=object)
    hawkes = result.assign(flag=("edge", flags)).hawkes
    assert pairs(hawkes.edges(fdr=0.05)) == ["db", "bc", "ba"]
    assert hawkes.edges(significant_only=False)["flag"].tolist() == flags[1:].tolist()


def test_rows_that_a_join_added_are_no_edges(either):
    widened, _ = xr.align(either.hawkes.sel(source="d"), either, join="outer")
    assert pairs(widened.hawkes.edges()) == ["db"]
    assert len(widened.hawkes.edges(significant_only=False)) == 6


def test_the_kernel_comes_back_as_an_object():
    kernels = {0: hd.Exponential(0.01), 1: hd.Triangle(0.02)}
    for kernel in (kernels, kernels[0]):
        network = hd.network([(0, 1, 0.1)], kernel=kernel, baseline=1)
        assert network.hawkes.kernel_basis == kernel


def test_sel_keeps_nodes_and_edges_in_step(either):
    part = either.hawkes.sel(node=["b", "d", "a"], source=["b", "a"])
    assert part["node"].values.tolist() == ["d", "b", "a"]
    assert pairs(part.hawkes.edges(significant_only=False)) == ["bd", "ab", "ba"]
    assert (part["weight"].chunks is None) == (either["weight"].chunks is None)
    assert either.hawkes.sel(node="e").hawkes.edges().empty


def test_summaries(either):
    hubs = either.hawkes.hubs(2)
    assert hubs.index.tolist() == ["b", "d"]
    assert hubs.loc["b", ["out_degree", "out_inhibitory", "region"]].tolist() == [2, 1, "V1"]
    assert hubs.loc["b", ["out_weight", "out_strength"]].tolist() == pytest.approx([0.2, 0.6])
    table = either.hawkes.summarize("region")
    assert table.loc["V1", "V2"].tolist() == pytest.approx([4, 2, 1, 1, 0.2, 0.1, 0.5])
    assert table.loc["V1", "V1"][["n_pairs", "n_edges"]].tolist() == [2, 0]
    assert either.hawkes.spectral_radius() == pytest.approx((0.25 + np.sqrt(0.25**2 + 0.16)) / 2)


def test_a_fitted_history_replaces_the_self_rows_that_summarise_it():
    fit = hd.network([(0, 0, 0.5)], kernel=hd.Exponential(0.01), baseline=1)
    fit = fit.assign(history_weight=(("node", "history_component"), [[0.2, 0.3]]))
    fit.attrs["history"] = hd.Steps([0, 1, 2]).to_json()
    assert fit.hawkes.spectral_radius() == pytest.approx(0.5)
    assert fitted_model(fit).matrix().sum() == pytest.approx(0.5)


def test_what_counts_as_an_edge_without_a_test(result):
    fit = result.drop_vars("significant").assign(weight=("edge", [1, 0, 1, 0, -1, 0, np.nan]))
    assert pairs(fit.hawkes.edges()) == ["db", "bc"]
    assert pairs(fit.assign(stable=fit["weight"] < 0).hawkes.edges()) == ["bc"]
    assert len(fit.rename(weight="score").hawkes.edges()) == 6


@settings(max_examples=10)
@given(st.integers(1, 12), st.floats(0, 1), st.integers(0, 99))
def test_every_view_agrees_with_the_dense_matrix(size, density, seed):
    rng = np.random.default_rng(seed)
    weights = rng.normal(size=(size, size)) * (rng.random((size, size)) < density)
    labels = rng.permutation(100)[:size]
    kernel = hd.Exponential(1)
    hawkes = hd.network(weights, rows="source", nodes=labels, kernel=kernel, baseline=1).hawkes
    np.testing.assert_array_equal(hawkes.matrix(), weights)
    np.testing.assert_array_equal(
        hawkes.to_sparse(rows="target", self_edges=True).toarray(), weights.T
    )
    assert hawkes.spectral_radius(absolute=True) == pytest.approx(
        abs(np.linalg.eigvals(abs(weights))).max()
    )
    np.fill_diagonal(weights, 0)
    np.testing.assert_array_equal(hawkes.to_sparse().toarray(), weights)
    graph = hawkes.to_networkx()
    degrees = hawkes.degrees()
    assert dict(graph.out_degree) == degrees["out_degree"].to_dict()
    np.testing.assert_allclose(degrees["in_weight"], weights.sum(axis=0), atol=1e-12)
    np.testing.assert_allclose(
        [w for _, w in graph.in_degree(weight="weight")], degrees["in_weight"], atol=1e-12
    )


@pytest.mark.parametrize(
    ("query", "message"),
    [
        (lambda hawkes: hawkes.edges(source=17), "no node is labelled 17"),
        (lambda hawkes: hawkes.edges(source={"area": "V1"}), "no node variable 'area'"),
        (lambda hawkes: hawkes.edges(source={"region": "v1"}), "values include"),
        (lambda hawkes: hawkes.edges(fdr=5), "between 0 and 1"),
        (lambda hawkes: hawkes.matrix("baseline"), "no edge variable"),
        (lambda hawkes: hawkes.hubs(by="degree"), "out_degree"),
        (lambda hawkes: hawkes.to_sparse(rows="row"), "'source' or 'target'"),
        (lambda hawkes: xr.Dataset().hawkes.edges(), "no `node` dimension"),
    ],
)
def test_bad_queries_are_refused(result, query, message):
    with pytest.raises(hd.InputError, match=message):
        query(result.hawkes)


def test_a_matrix_too_large_is_refused_and_a_part_of_it_is_not():
    hawkes = hd.network("chain", n_nodes=100_000, weight=0.5, kernel=hd.Triangle(1), rate=1).hawkes
    with pytest.raises(hd.InputError, match="to_sparse"):
        hawkes.matrix()
    assert hawkes.matrix(source=slice(10, 12)).sum() == 1.5
