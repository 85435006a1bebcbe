import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import hawkesdask as hd
from hawkesdask.events import tables
from hawkesdask.events.intervals import intersect, subtract, union

REGIONS = {"a": "V1", "b": "LGN", "c": "V1", "d": "V1", "quiet": "LGN"}


@pytest.fixture(scope="module", params=["continuous", "sampled"])
def events(request, tmp_path_factory):
    rng = np.random.default_rng(0)
    ticks = rng.permutation(np.r_[0:40_001, 60_000:100_001])[:4000]
    ticks = np.union1d(ticks, [0, 20_000, 100_000])
    times = ticks / 1000
    if request.param == "continuous":
        times = np.where(ticks % 20_000, times - rng.uniform(0, 1e-3, len(ticks)), times)
    events = hd.from_arrays(
        times,
        rng.choice(list("abcd"), len(times), p=[0.1, 0.2, 0.3, 0.4]),
        intervals=[(0, 40), (60, 100)],
        node_table=pd.DataFrame({"region": REGIONS}),
    )
    path = tmp_path_factory.mktemp("queries") / "events.zarr"
    return events.to_zarr(path, block_nodes=2, chunk_events=1000)


def assert_rows(events, expected):
    pd.testing.assert_frame_equal(events.to_dataframe(), expected.reset_index(drop=True))
    counts = expected["node"].value_counts().reindex(events.nodes.index, fill_value=0)
    assert events.nodes["count"].tolist() == counts.tolist()


def test_selections_match_pandas(events):
    table, least = events.to_dataframe(), 12
    assert_rows(events.sel(node=["d", "a"]), table.query("node in ['a', 'd']"))
    assert_rows(events.sel(node=slice("b", "c")), table.query("node in ['b', 'c']"))
    assert_rows(events.sel(node=events.nodes["rate"] > least), table.query("node in ['c', 'd']"))
    assert_rows(events.query("region == 'V1' and rate < @least"), table.query("node == 'a'"))
    part = events.sel(time=slice(20, 70))
    assert_rows(part, table.query("20 <= time <= 70"))
    assert part.intervals.tolist() == [[20, 40], [60, 70]]
    assert part.nodes["rate"].sum() == pytest.approx(part.n_events / 30)
    trials = part.restrict(pd.DataFrame({"Start": [65, 0], "Stop": [99, 25], "kind": ["x", "y"]}))
    assert_rows(trials, table.query("20 <= time <= 25 or 65 <= time <= 70"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda e: e.sel(node="z"), "no node is labelled 'z'"),
        (lambda e: e.sel(node=[]), "no nodes"),
        (lambda e: e.sel(time=5), "slice"),
        (lambda e: e.sel(time=slice("soon", None)), "seconds or dates"),
        (lambda e: e.sel(time=slice(45, 55)), "nothing was observed"),
        (lambda e: e.restrict([(0, 10), (5, 20)]), "overlap"),
        (lambda e: e.restrict([(3, 2)]), "before its stop"),
        (lambda e: e.restrict([1, 2, 3]), "pairs"),
        (lambda e: e.query("area == 'V1'"), "'region'"),
        (lambda e: e.query("rate"), "true or false"),
        (lambda e: e.query("rate > 1e9"), "no node satisfies"),
        (lambda e: e.assign(rate=1), "another name"),
        (lambda e: e.assign(depth=[1, 2]), "5 values"),
        (lambda e: e.join(pd.DataFrame({"depth": [1, 2]})), "match no node"),
        (lambda e: e.join(pd.DataFrame({"node": ["a", "a"], "depth": 1})), "several rows"),
        (lambda e: e.groupby("area"), "no node column"),
        (lambda e: e.bin(0), "positive"),
        (lambda e: e.bin(1e-9), "limits"),
        (lambda e: e.shuffle(method="jitter"), "width="),
        (lambda e: e.sel(time=slice(5, None)).shuffle(method="trials"), "equal length"),
        (lambda e: hd.concat([e, e], dim="node"), "distinct"),
        (lambda e: e.to_zarr("unused.zarr", block_nodes=0), "block_nodes"),
    ],
)
def test_a_bad_query_names_its_cause(events, call, message):
    with pytest.raises(hd.InputError, match=message):
        call(events)


def test_columns_are_added_without_changing_the_original(events):
    more = events.assign(probe=1, depth=[5, 4, 3, 2, 1], twice=lambda nodes: 2 * nodes["depth"])
    assert more.nodes.loc["b", ["probe", "depth", "twice"]].tolist() == [1, 4, 8]
    with pytest.warns(hd.HawkesWarning, match="no row for 'b', 'c', 'quiet'"):
        joined = events.join(pd.DataFrame({"node": ["d", "z", "a"], "x": [1, 2, 3], "rate": 0}))
    assert joined.nodes["x"].dropna().to_dict() == {"a": 3, "d": 1}
    assert joined.nodes["rate"].equals(events.nodes["rate"])
    nodes, intervals = events.nodes, events.intervals
    nodes.loc[:, "count"] = intervals[:] = 0
    assert list(events.nodes) == ["count", "rate", "region"]
    assert (events.n_events > 4000, events.duration) == (True, 80)


def test_groups_are_iterated_counted_and_pooled(events):
    groups, table = events.groupby("region"), events.to_dataframe()
    pooled = table.assign(node=table["node"].map(REGIONS))
    assert {name: list(group.nodes.index) for name, group in groups} == {
        "LGN": ["b", "quiet"],
        "V1": ["a", "c", "d"],
    }
    assert groups.count()["count"].to_dict() == pooled["node"].value_counts().to_dict()
    assert groups.count()["n_nodes"].tolist() == [2, 3]
    assert_rows(groups.pool(), pooled)
    assert groups.pool().feed().clock == events.feed().clock


def test_concat_undoes_a_split(events):
    halves = [events.sel(time=slice(20, None)), events.sel(time=slice(None, 20))]
    assert halves[0].n_events + halves[1].n_events == events.n_events + 1
    joined = hd.concat(halves)
    assert_rows(joined, events.to_dataframe())
    assert joined.intervals.tolist() == [[0, 20], [20, 40], [60, 100]]
    by_node = hd.concat(
        [events.sel(node=["a", "b"]), events.sel(node=slice("c", None))], dim="node"
    )
    assert by_node.fingerprint == events.fingerprint
    assert by_node.nodes.equals(events.nodes)


def test_overlapping_trials_are_laid_end_to_end_on_one_clock():
    first = hd.from_trains({"a": [0.0, 0.5], "b": [1.0]}, resolution=0.01)
    second = hd.from_trains({"b": [0.003, 0.013], "c": [0.503]}, resolution=0.01)
    with pytest.warns(hd.HawkesWarning, match="'a', 'c' count as silent"):
        feed = hd.concat([first, second]).feed()
    times, nodes = feed.stream(0, 3)
    assert (times.tolist(), nodes.tolist()) == ([0, 50, 100, 200, 201, 250], [0, 0, 1, 1, 1, 2])
    assert feed.intervals.tolist() == [[0, 101], [200, 251]]


@pytest.mark.parametrize("width", [0.1, 7.0])
def test_bins_match_a_histogram(events, width, monkeypatch):
    monkeypatch.setattr(tables, "CHUNK_CELLS", 600)
    counts, table = events.bin(width), events.to_dataframe()
    edges = np.round([*np.arange(0, 40, width), *np.arange(60, 100 - 1e-9, width), 100], 9)
    assert counts["time"].values == pytest.approx(edges[:-1])
    assert counts["width"].sum() == pytest.approx(80)
    expected = [np.histogram(table["time"][table["node"] == node], edges)[0] for node in REGIONS]
    assert np.array_equal(counts.sel(node=list(REGIONS)), expected)


def test_a_dask_table_is_the_same_table(events, monkeypatch, client):
    monkeypatch.setattr(tables, "_PARTITION_EVENTS", 1500)
    lazy = events.to_dask_dataframe()
    assert lazy.npartitions > 2
    assert_rows(events, client.compute(lazy).result())
    assert hd.from_dataframe(lazy, intervals=events.intervals).n_events == events.n_events


@pytest.mark.parametrize("options", [{}, {"method": "jitter", "width": 0.5}, {"method": "trials"}])
def test_a_shuffle_keeps_counts_and_clock_and_ignores_chunking(events, options):
    shuffled = events.shuffle(seed=1, **options)
    assert shuffled.nodes.equals(events.nodes)
    assert shuffled.feed().clock == events.feed().clock
    assert shuffled.fingerprint != events.fingerprint
    rechunked = hd.concat([events])
    assert rechunked.shuffle(seed=1, **options).fingerprint == shuffled.fingerprint
    assert events.shuffle(seed=2, **options).fingerprint != shuffled.fingerprint


def test_a_shuffle_removes_coupling_and_keeps_what_it_promises():
    source = np.sort(np.random.default_rng(1).uniform(0, 999.9, 5000))
    trials = [(start, start + 10) for start in range(0, 1000, 10)]
    events = hd.from_trains([source, source + 0.002], intervals=trials)

    def trains(**options):
        table = events.shuffle(seed=0, **options).to_dataframe()
        return [table["time"][table["node"] == node].to_numpy() for node in (0, 1)]

    shifted, jittered = trains(), trains(method="jitter", width=1.0)
    permuted = trains(method="trials")
    for first, second in (shifted, jittered, permuted):
        follow = np.searchsorted(second, first + 0.003) - np.searchsorted(second, first + 0.001)
        assert follow.sum() < 250  # 5,000 before, and about 50 by chance
    kept = np.isin(np.diff(shifted[0]).round(8), np.diff(source).round(8))
    assert kept.mean() > 0.95
    assert np.array_equal(np.floor(jittered[0]), np.floor(source))
    assert stats.kstest(jittered[0] % 1, "uniform").pvalue > 1e-3
    assert np.sort(permuted[0] % 10) == pytest.approx(np.sort(source % 10))


def test_the_reprs_tell_what_was_assumed_and_escape_labels():
    events = hd.from_arrays([1.0, 2.5], ["<script>", "b"]).assign(note="<b>")
    assert "2 nodes, 2 events, 1.5 s" in repr(events)
    assert "first to last event" in repr(events)
    assert "first to last" not in repr(events.sel(time=slice(1.2, 2)))
    assert "&lt;script&gt;" in events._repr_html_()
    assert "<script>" not in events._repr_html_()


rows = st.lists(st.tuples(st.integers(0, 30), st.integers(1, 9)), min_size=1, max_size=6)


@given(rows, rows)
def test_interval_algebra_matches_sets_of_cells(first, second):
    def cells(intervals):
        found = [cell for start, stop in intervals for cell in range(int(start), int(stop))]
        assert found == sorted(set(found))
        return set(found)

    a, b = (np.cumsum(pairs, axis=1, dtype=float) for pairs in (first, second))
    assert cells(union(a)) == set().union(*(cells([row]) for row in a))
    assert cells(intersect(union(a), union(b))) == cells(union(a)) & cells(union(b))
    assert cells(subtract(union(a), b)) == cells(union(a)) - cells(union(b))
