"""The test on activity: `infer` on traces, and `directed=False`."""

import networkx
import numpy as np
import pandas as pd
import pytest

import hawkesdask as hd
from hawkesdask.cli.main import run
from hawkesdask.estimators.activity import statistic
from hawkesdask.estimators.activity.series import Series
from hawkesdask.jobs.running.job import Job
from hawkesdask.terms.signals import Signals
from validation.imaging import filmed, found_pairs

SMALL = {"n_cells": 28, "seconds": 700, "weight": 0.4}


def events_of(raster, rate=30, **options):
    nodes, frames = np.nonzero(raster)
    return hd.from_arrays(
        frames, nodes, amplitude=raster[nodes, frames], sample_rate=rate, **options
    )


def sparse_activity(rng, shape, share=0.05):
    return rng.exponential(1, shape) * (rng.random(shape) < share)


@pytest.fixture(scope="module")
def scanned():
    traces, nodes, offsets, truth = filmed(0, scanned=True, **SMALL)
    return hd.from_traces(traces, 30, offsets=offsets, node_table=nodes), truth


@pytest.fixture(scope="module")
def net(scanned):
    return hd.infer(scanned[0])


@pytest.mark.parametrize("reach", [0, 2])
def test_contrasts_are_those_of_a_plain_regression(reach):
    rng = np.random.default_rng(0)
    rows, size = rng.standard_normal((4, 3000)), 3000
    target = 0.3 * np.roll(rows[0], reach // 2) + rng.standard_normal(size) * (1 + rows[1] ** 2)
    delays, lags = np.array([0.2, -0.4, 0.0]), np.arange(-reach, reach + 1)
    found = statistic.contrasts(target.astype("f4"), rows.astype("f4"), delays, reach)

    design = np.array([np.roll(np.pad(row, reach), lag) for row in rows for lag in lags]).T
    solver, padded = np.linalg.pinv(design), np.pad(target, reach)
    weights, residual = (solver @ padded).reshape(4, -1), padded - design @ solver @ padded
    np.testing.assert_allclose(found.weights, weights[:3], atol=1e-4)
    for source, delay in enumerate(delays if reach else []):
        columns, u = slice(source * len(lags), (source + 1) * len(lags)), lags + delay
        influence = (u * np.exp(-(u**2) / 2)) @ solver[columns]
        left = residual + design[:, columns] @ weights[source]
        sums = pd.Series((influence * left)[reach:-reach]).groupby(np.arange(size) // 32).sum()
        wanted = max(np.linalg.norm(sums), np.linalg.norm(influence) * residual.std())
        assert found.direction_stderr[source] == pytest.approx(wanted, rel=0.01)
        assert found.link[source] == pytest.approx(np.exp(-(u**2) / 2) @ weights[source], abs=2e-4)


def test_series_have_no_drift_and_join_no_intervals():
    rng = np.random.default_rng(0)
    events = events_of(sparse_activity(rng, (2, 400), 0.5), 1, intervals=[(0, 99), (150, 399)])
    with Job("test", events, {}, weighs=True) as job:
        series = Series.of(job, None, Signals([]))
        amplitudes = series.amplitudes(job.feed, np.arange(2))
    rows, table = series.centred(amplitudes.toarray()), events.to_dataframe().query("node == 1")
    whole = table.set_index("time")["amplitude"].reindex(np.r_[:100, 150:400], fill_value=0)
    stretches = np.r_[np.arange(100) // 32, 9 + np.arange(250) // 32]
    weights = series.weights[series.columns]
    means = np.bincount(stretches, weights * whole) / np.bincount(stretches, weights).clip(1e-9)
    wanted = weights * (whole - means[stretches])
    np.testing.assert_allclose(rows[1], np.insert(wanted, 100, np.zeros(8)), atol=1e-5)
    courses = rng.standard_normal((3, series.size)).astype("f4")
    np.testing.assert_allclose(series.products(amplitudes, courses), rows @ courses.T, atol=1e-3)


@pytest.mark.parametrize("share", [0.005, 0.1, 0.9])
def test_unrelated_cells_give_no_small_pvalues(share):
    rng = np.random.default_rng(1)
    gains = np.exp(np.sin(np.arange(6000) / 300)) * rng.lognormal(0, 1, (50, 1))
    events = events_of(sparse_activity(rng, (50, 6000), share) * gains)
    for directed in (False, True):
        pvalues = hd.infer(events, directed=directed)["pvalue"]
        assert (pvalues < 0.01).sum() < 0.02 * 50 * 49 / (2 - directed) and pvalues.min() > 1e-5


def test_edges_are_found_under_a_scan(scanned, net):
    found, truth = found_pairs(net), scanned[1]
    assert len(found - truth) <= 2 and len(found & truth) >= len(truth) - 1
    assert 0 < net.hawkes.edges()["delay"].median() < 0.03 and "scan_axis" not in net.attrs


def test_workers_stores_and_numbering_change_nothing(scanned, net, client, tmp_path):
    stored = scanned[0].to_zarr(tmp_path / "a.zarr", block_nodes=5)
    other = hd.infer(stored, client=client, out=tmp_path / "net.zarr", memory="2MB")
    np.testing.assert_allclose(other["zscore"], net["zscore"], atol=0.01)
    assert found_pairs(hd.infer(stored, out=tmp_path / "net.zarr")) == found_pairs(net)
    table = stored.to_dataframe().assign(node=lambda rows: 27 - rows["node"])
    offsets = stored.nodes[["frame_offset"]].set_axis(27 - stored.nodes.index)
    turned = hd.from_dataframe(table, intervals=stored.intervals, node_table=offsets)
    assert {(27 - a, 27 - b) for a, b in found_pairs(hd.infer(turned))} == found_pairs(net)


def test_a_scan_that_is_not_given_is_noticed():
    traces, nodes, offsets, _ = filmed(0, 48, 600, 10, weight=0, together=1.0, scanned=True)
    events = hd.from_traces(traces, 10, node_table=nodes)
    with pytest.warns(hd.HawkesWarning, match="along 'y'.*offsets="):
        hd.infer(events)
    check = hd.calibrate(events, rounds=1)
    assert "along 'y'" in check.attrs["verdict"] and check["false_discovery_upper"] == 1
    known = hd.infer(events.assign(frame_offset=offsets))
    assert "scan_axis" not in known.attrs and len(found_pairs(known)) <= 1


@pytest.mark.parametrize("trouble", [{"rise": (0.02, 0.1)}, {"wave": 0.01}])
def test_latencies_give_no_direction(trouble):
    traces, *_ = filmed(0, 36, 700, weight=0, together=1.0, **trouble)
    result = hd.infer(hd.from_traces(traces, 30))
    assert result.attrs["n_linked"] > 150 and len(found_pairs(result)) <= 2
    assert result["latency"].std() > 0.004


def test_a_chain_is_not_taken_for_latencies_nor_a_path_for_an_edge():
    rng = np.random.default_rng(0)
    raster = sparse_activity(rng, (8, 20_000))
    for node in range(7):
        raster[node + 1] += np.roll(raster[node], 1) * (rng.random(20_000) < 0.3)
    edges = hd.infer(events_of(raster), fdr=0.01).hawkes.edges()
    assert edges[["source", "target"]].values.tolist() == [[node, node + 1] for node in range(7)]
    np.testing.assert_allclose(edges["delay"], 1 / 30, rtol=0.25)


def test_a_stimulus_is_allowed_for():
    rng = np.random.default_rng(0)
    raster, onsets = sparse_activity(rng, (3, 20_000)), np.arange(20, 19_900, 60)
    raster[0, onsets + 2] += 2
    raster[1, onsets + 3] += 2
    assert found_pairs(hd.infer(events_of(raster))) == {(0, 1)}
    assert not found_pairs(hd.infer(events_of(raster), stimuli=onsets / 30))


def test_flow_between_planes_is_not_made_by_their_order():
    rng = np.random.default_rng(0)
    planes, fine = np.arange(60) % 3, rng.gamma(0.3, 1, 3 * 4000 + 3)
    drive = np.array([fine[plane:][: 3 * 4000].reshape(-1, 3).sum(axis=1) for plane in planes])
    events = events_of(rng.poisson(0.3 * drive) * 0.1, 2).assign(plane=planes)
    assert found_pairs(hd.infer(events, between="plane"))
    assert not found_pairs(hd.infer(events.assign(frame_offset=planes / 6), between="plane"))


@pytest.fixture(scope="module")
def links():
    """0–1 and 1–2 fire together. 3 and 4 share light, and so would 5 and 6, were they near."""
    rng = np.random.default_rng(0)
    raster, drives = sparse_activity(rng, (40, 20_000)), sparse_activity(rng, (2, 20_000), 0.02)
    raster[:3] += [drives[0], drives[0] + drives[1], drives[1]]
    raster[3:7] += 0.1 * raster[[4, 3, 6, 5]]
    places = np.arange(40.0)
    places[6] = 100
    return hd.infer(events_of(raster, 2).assign(x=places, y=0), directed=False, fdr=0.01)


def test_a_link_is_one_row_and_shared_light_is_flagged(links):
    assert links.attrs["directed"] == 0 and links.attrs["n_pairs"] == 40 * 39 // 2
    assert (links["source"] < links["target"]).all()
    assert found_pairs(links) == {(0, 1), (1, 2), (5, 6)}
    rows = links.hawkes.edges(significant_only=False).query("flag != ''")
    assert rows[["source", "target", "flag"]].values.tolist() == [[3, 4, "shared_light"]]


def test_queries_and_exports_know_that_links_have_no_direction(links, tmp_path):
    assert len(links.hawkes.edges(source=1)) == len(links.hawkes.edges(target=1)) == 2
    matrix = links.hawkes.matrix("weight")
    np.testing.assert_array_equal(matrix, matrix.T)
    assert links.hawkes.matrix("weight", source=[2], target=[1]).item() == matrix[1, 2] > 0.1
    assert not links.hawkes.to_networkx().is_directed()
    links.hawkes.export(tmp_path / "a.graphml")
    assert not networkx.read_graphml(tmp_path / "a.graphml").is_directed()
    links.hawkes.report(tmp_path / "a.html")
    assert "3 undirected links" in (tmp_path / "a.html").read_text()
    with pytest.raises(hd.InputError, match="states no model"):
        hd.simulate(links, 10)


@pytest.mark.parametrize("directed", [True, False])
def test_calibrate_plants_amplitudes(scanned, directed):
    check = hd.calibrate(scanned[0], weights=[0.002, 0.4], rounds=2, directed=directed)
    assert check["recall"][0] < 0.2 and check["recall"][1] > 0.8
    assert check["false_discovery_lower"] < 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drift": 10}, "Leave out drift"),
        ({"directed": False, "kernel": hd.Exponential(0.1)}, "Leave out a kernel"),
        ({"directed": False, "between": "x"}, "directed flow"),
        ({"max_lag": 100}, "too short"),
        ({"max_lag": 4, "candidates": "all"}, "Give fewer"),
    ],
)
def test_what_does_not_apply_is_refused(scanned, options, message):
    with pytest.raises(hd.InputError, match=message):
        hd.infer(scanned[0], **options)


def test_the_commands(tmp_path, capsys):
    traces = filmed(0, 14, 300, weight=0.5)[0]
    traces[3] = 100
    np.save(tmp_path / "a.npy", traces)
    given = [str(tmp_path / "a.npy"), "--sample-rate", "30", "--decay", "0.5", "-q"]
    for more, said in (([], "Edges: "), (["--undirected"], "Links, without direction: ")):
        assert run(["infer", *given, "-o", str(tmp_path / "net.zarr"), "--overwrite", *more]) == 0
        printed = capsys.readouterr().out
        assert said in printed and "are fluorescence" in printed and "13 ok, 1 flat" in printed
    page = str(tmp_path / "a.html")
    assert run(["report", str(tmp_path / "net.zarr"), "-o", page]) == 0
