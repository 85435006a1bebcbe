"""Aligned counts, summaries and groups, against pynapple and plain loops."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import hawkesdask as hd
from hawkesdask.events import aligned as aligning
from hawkesdask.events.selection import Selection

TRIALS = pd.DataFrame(
    {"start": [30.0, 3.0, 3.5, 59.0], "side": list("lrlr"), "region": 1, "width": 2.0}
)


@pytest.fixture(scope="module")
def events():
    rng = np.random.default_rng(0)
    trains = {
        name: rng.uniform(0, 60, n) for name, n in zip("abcde", (900, 300, 40, 1, 0), strict=True)
    }
    return hd.from_trains(trains, intervals=[(0, 60)]).assign(
        region=list("xxyyy"), kind=list("eieie")
    )


@given(st.integers(0, 999), st.booleans(), st.integers(1, 9))
def test_counts_are_those_of_a_loop_over_ticks(seed, is_sampled, width):
    rng = np.random.default_rng(seed)
    ticks, nodes = (
        np.r_[rng.integers(100, size=80), rng.integers(130, 200, 60)],
        rng.integers(3, size=140),
    )
    events = hd.from_arrays(
        ticks / 100, nodes, intervals=[(0, 0.995), (1.3, 1.995)], resolution=0.01 * is_sampled
    )
    onsets, lags = np.append(rng.integers(200, size=5), 50), np.arange(-2, 4) * width
    aligned = events.align(onsets / 100, (-2 * width / 100, 4 * width / 100))
    found, starts = aligned.bin(width / 100).values, onsets[:, None, None] + lags
    ours = (nodes[:, None] == np.arange(3))[:, None, :, None]
    inside = ticks[:, None, None, None] - starts
    expected = (ours & (inside >= 0) & (inside < width)).sum(axis=0)
    stops = starts + width + (not is_sampled)
    is_seen = ((starts >= 0) & (stops <= 100)) | ((starts >= 130) & (stops <= 200))
    np.testing.assert_array_equal(found, np.where(is_seen, expected, np.nan))
    table = aligned.to_dataframe()
    assert (
        table.groupby("trial").size().reindex(range(6), fill_value=0).tolist()
        == expected.sum(axis=(1, 2)).tolist()
    )
    np.testing.assert_allclose(
        table["time"] - table["lag"], onsets[table["trial"]] / 100, atol=1e-12
    )


def test_counts_and_intervals_are_pynapples(events):
    nap = pytest.importorskip("pynapple")
    busy, onsets = events.sel(node=["a", "b", "c"]), np.arange(1.0, 57, 3)
    units = busy.to_pynapple()
    tensor = nap.build_tensor(units, nap.IntervalSet(onsets - 0.5, onsets + 1.5), 0.25)
    np.testing.assert_array_equal(busy.align(onsets, (-0.5, 1.5)).bin(0.25), tensor.swapaxes(0, 1))
    gaps = [each.time_diff().values for each in units.values()]
    cv = np.array([each.std() / each.mean() for each in gaps])
    described = busy.describe()
    np.testing.assert_allclose(described["rate"], units.rate)
    np.testing.assert_allclose(described["cv"], cv)
    np.testing.assert_allclose(described["burstiness"], (cv - 1) / (cv + 1))
    for name, limit in (("burst_share", 0.01), ("refractory_violations", 0.0015)):
        np.testing.assert_allclose(described[name], [(each < limit).mean() for each in gaps])
    np.testing.assert_allclose(described["presence"], (units.count(0.6).values > 0).mean(axis=0))


def test_chunks_and_workers_change_nothing(events, tmp_path, client, monkeypatch):
    expected = events.align(TRIALS, (-1, 2)).bin(0.3).compute()
    stored = events.to_zarr(tmp_path / "a.zarr", block_nodes=2, chunk_events=64)
    monkeypatch.setattr(aligning, "CHUNK_CELLS", 40)
    counts = stored.align(TRIALS, (-1, 2)).bin(0.3)
    assert counts.data.numblocks == (2, 3, 1)
    xr.testing.assert_identical(counts.compute(scheduler=client), expected)
    with client.as_current():
        pd.testing.assert_frame_equal(stored.describe(), events.describe())


def test_columns_are_coordinates_and_nothing_is_read(events, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Selection, "scan", None)
        late = events.sel(time=slice(1, None))
        counts = late.align(TRIALS, (-0.3, 0.3)).bin(0.1)
        means = counts.groupby("node_region").sum().groupby("side").mean()
        assert late.bin(1).groupby("region").sum().sizes["region"] == 2
    assert counts["lag"].values.tolist() == [-0.3, -0.2, -0.1, 0, 0.1, 0.2]
    assert counts["trial_width"].dims == ("trial",)
    expected = counts.values[[0, 2], :2].sum(axis=1).mean(axis=0)
    np.testing.assert_allclose(means.sel(side="l", node_region="x"), expected)


def test_amplitudes_are_summed_and_a_file_names_its_trials(tmp_path):
    events = hd.from_arrays([1.1, 1.2, 5.3], [0, 0, 0], amplitude=[2, 0.5, 4], intervals=[(0, 9)])
    (tmp_path / "trials.csv").write_text("Rat 7\n\nTrial;Onset (ms)\n11;1000\n12;5000\n")
    aligned = events.align(tmp_path / "trials.csv", (0, 1))
    assert aligned.bin(1).values.ravel().tolist() == [2.5, 4]
    assert aligned.to_dataframe()["trial"].tolist() == [11, 11, 12]


def test_trials_that_cannot_be_used_are_named(events):
    with pytest.raises(hd.InputError, match=r"Every trial lies outside.*from 0 to 60 s"):
        events.align([3000, 9000], (0, 1))
    with pytest.warns(hd.HawkesWarning, match="1 of 2 trials lie outside"):
        assert events.align([3, 90], (0, 1)).bin(0.5).isel(trial=1).isnull().all()
    with pytest.raises(hd.InputError, match="no column of onsets"):
        events.align(TRIALS.drop(columns="start"), (0, 1))
    for window in (1.0, (1, 0), (0, np.inf), (0, 1, 2)):
        with pytest.raises(hd.InputError, match="window must be"):
            events.align(TRIALS, window)


def test_no_interval_between_events_crosses_a_gap():
    events = hd.from_trains({"a": [1, 2, 3, 11, 12], "b": [2]}, intervals=[(0, 4), (10, 14)])
    described = events.describe(burst=1.5)
    assert described.loc["a", ["cv", "burstiness", "burst_share"]].tolist() == [0, -1, 1]
    assert described.loc["b", ["cv", "burst_share"]].isna().all()
    assert described["presence"].tolist() == [0.05, 0.01]


def test_queries_and_groups_use_the_summaries(events):
    described = events.describe()
    assert list(events.query("presence > 0.5 and cv < 2").nodes.index) == ["a", "b"]
    assert list(events.assign(cv=range(5)).query("cv == 4").nodes.index) == ["e"]
    early = events.sel(time=slice(0, 9))
    assert early.describe().loc["a", "cv"] != described.loc["a", "cv"]
    groups, table = events.groupby(["region", "kind"]), events.nodes.join(described["cv"])
    for args, named in (
        ([{"rate": ["mean", "max"], "cv": "min"}], {}),
        ([], {"n": ("count", "sum")}),
    ):
        expected = table.groupby(["region", "kind"]).agg(*args, **named)
        pd.testing.assert_frame_equal(groups.agg(*args, **named), expected)
    assert groups.agg("sum")["count"].tolist() == [900, 300, 40, 1]
    assert list(groups["y", "e"].nodes.index) == ["c", "e"]
    pooled = groups.pool().nodes
    assert pooled.loc["y/e", ["count", "region", "kind"]].tolist() == [40, "y", "e"]
    with pytest.raises(hd.InputError, match="no node column 'depth'"):
        groups.agg({"depth": "mean"})


def test_plots_show_each_conditions_events_and_mean(events):
    aligned = events.align(TRIALS, (0, 2))
    ax = hd.plot_trials(aligned, "a", by="side", ax=Figure().subplots())
    rows = [int(mark[0, 1]) for mark in ax.collections[-1].get_segments()]
    sizes = aligned.to_dataframe().query("node == 'a'").groupby("trial").size()
    assert np.bincount(rows).tolist() == sizes[[0, 2, 1, 3]].tolist()
    ax = hd.plot_response(aligned, "a", by="side", width=0.5, ax=Figure().subplots())
    rates = aligned.bin(0.5).sel(node="a").groupby("side").mean() / 0.5
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines[:2]], rates)
    with pytest.raises(hd.InputError, match="no column 'contrast'"):
        hd.plot_response(aligned, by="contrast")
