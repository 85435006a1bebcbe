"""The feed against plain NumPy on the same events."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hawkesdask as hd
from hawkesdask.events import spool
from hawkesdask.events.build import Findings, build_events, events_from_batches
from hawkesdask.events.layout import Chunking
from hawkesdask.events.nodes import as_node_table

INTERVALS = [(1.0, 3.0), (3.0, 5.5), (7.0, 9.0)]
N_NODES = 11

pytestmark = pytest.mark.filterwarnings("ignore::hawkesdask.HawkesWarning")


def random_events(seed, resolution, offset=0.0, chunking=None, size=600):
    """Events, and the clock times and nodes that they should hold, by time and then node."""
    rng = np.random.default_rng(seed)
    ticks, nodes = rng.integers(1001, size=size), rng.integers(N_NODES - 1, size=size)
    times = ticks / 100 if resolution else np.append(rng.uniform(0, 10, size - 3), [1, 3, 9])
    found = Findings(
        as_node_table(range(N_NODES)), intervals=np.add(INTERVALS, offset), resolution=resolution
    )
    events = build_events([(times + offset, nodes)], lambda: found, chunking=chunking)
    inside = np.any([(times >= a) & (times <= b) for a, b in INTERVALS], axis=0)
    units = ticks - 100.0 if resolution else (times + offset) - (1 + offset)
    order = np.lexsort((nodes[inside], units[inside]))
    return events, units[inside][order], nodes[inside][order]


@given(
    seed=st.integers(0, 10**6),
    resolution=st.sampled_from([0, 0.01]),
    offset=st.sampled_from([0.0, -20.0, 1.7e9]),
    block_nodes=st.sampled_from([1, 3, 1024]),
    chunk_events=st.sampled_from([7, 100, 65536]),
    nodes=st.sets(st.integers(0, N_NODES - 1)),
    span=st.tuples(st.integers(-100, 900), st.integers(0, 900)),
)
def test_trains_and_streams_hold_exactly_what_was_asked_for(
    seed, resolution, offset, block_nodes, chunk_events, nodes, span
):
    chunking = Chunking(block_nodes, chunk_events)
    events, times, ids = random_events(seed, resolution, offset, chunking)
    feed, nodes = events.feed(), sorted(nodes)
    start, stop = np.cumsum(span) * (1 if resolution else 0.01)
    during = (times >= start) & (times < stop)
    assert feed.counts.tolist() == np.bincount(ids, minlength=N_NODES).tolist()

    offsets, found = feed.trains(nodes, start, stop)
    assert len(offsets) == len(nodes) + 1
    for row, node in enumerate(nodes):
        assert (
            found[offsets[row] : offsets[row + 1]].tolist()
            == times[during & (ids == node)].tolist()
        )

    chosen = during & (ids >= 2) & (ids < 9)
    found, found_ids = feed.stream(2, 9, start, stop)
    assert found.tolist() == times[chosen].tolist()
    assert found_ids.tolist() == (ids[chosen] - 2).tolist()


def test_a_shared_boundary_belongs_to_the_later_interval():
    feed = random_events(0, 0.01)[0].feed()
    assert feed.intervals.tolist() == [[0, 200], [200, 451], [600, 801]]
    assert feed.exposure == 652


def test_positions_count_only_the_selected_nodes():
    events, times, ids = random_events(1, 0.01, chunking=Chunking(4, 50))
    feed = events.sel(node=[1, 2, 9]).feed()
    assert feed.block_bounds.tolist() == [0, 2, 3]
    assert feed.trains([2]).times.tolist() == times[ids == 9].tolist()
    with pytest.raises(ValueError, match="sorted"):
        feed.trains([2, 1])


@given(resolution=st.sampled_from([0, 0.01]), folds=st.integers(1, 5), most=st.integers(20, 900))
def test_windows_tile_the_exposure_in_equal_folds(resolution, folds, most):
    feed = random_events(2, resolution)[0].feed()
    reach = 30 if resolution else 0.3
    windows = feed.windows(reach=reach, max_events=most, folds=folds)
    opening, start, stop, fold = np.concatenate([window.pieces for window in windows]).T
    assert (start < stop).all()
    assert (stop[:-1] <= start[1:]).all()
    for a, b in feed.intervals:
        inside = opening == a
        assert [*start[inside], b] == [a, *stop[inside]]
    shares = np.bincount(fold.astype(int), stop - start)
    assert shares == pytest.approx([feed.exposure / folds] * folds, abs=1 if resolution else 1e-9)
    for window in windows:
        assert window.start == max(window.pieces[0, 0], window.pieces[0, 1] - reach)
        assert window.stop == window.pieces[-1, 2]
    assert not resolution or (start % 1 == 0).all()


def test_windows_stay_small_through_a_burst():
    rng = np.random.default_rng(3)
    times = np.append(rng.uniform(0, 1000, 20_000), rng.uniform(500, 501, 80_000))
    feed = hd.from_arrays(times, rng.integers(20, size=len(times))).feed()
    windows = feed.windows(slice(0, 10), reach=0, max_events=8000)
    sizes = [len(feed.stream(0, 10, window.start, window.stop)[0]) for window in windows]
    assert max(sizes) <= 8000
    assert len(sizes) <= 10


def test_a_very_busy_block_is_cut_short():
    counts = np.full(8192, 1000)
    counts[:8] = 10**7
    sizes = np.diff(Chunking().block_bounds(counts))
    assert sizes[0] < 8
    assert sizes.max() == 1024
    assert sizes.sum() == 8192


def test_conversion_in_small_pieces_is_right_and_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "BATCH", 2**14)
    monkeypatch.setattr("hawkesdask.events.sorting._BEFORE_SPILLING", 2**14)

    def batches():
        rng = np.random.default_rng(4)
        for _ in range(100):
            yield rng.integers(10**6, size=10_000) / 1000, rng.integers(2500, size=10_000)

    nodes = as_node_table(range(2500))
    events_from_batches([next(batches())], nodes, None, out=tmp_path / "warm.zarr")
    tracemalloc.start()
    stored = events_from_batches(batches(), nodes, None, out=tmp_path / "events.zarr")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6e6  # the events alone take 16e6 bytes

    times, ids = map(np.concatenate, zip(*batches(), strict=True))
    order, table = np.lexsort((ids, times)), stored.to_dataframe()
    assert np.array_equal(table["time"], times[order])
    assert np.array_equal(table["node"], ids[order])
    assert stored.resolution == 0.001
    assert len(pickle.dumps(stored.feed())) < 200_000


def test_too_many_events_for_memory_go_to_a_store_that_lives_as_long_as_they_do(monkeypatch):
    expected = random_events(5, 0)[0]
    monkeypatch.setattr("hawkesdask.events.sorting.IN_MEMORY", 100)
    with warnings.catch_warnings(action="ignore"):
        part = random_events(5, 0)[0].sel(node=[0, 1])
        address = part.feed().address
        assert part.to_dataframe().equals(expected.sel(node=[0, 1]).to_dataframe())
        del part
    assert not address.exists()


def read_on_worker(feed):
    feed.check()
    return feed.trains([0, 7], 10, 500)


def test_a_worker_process_reads_the_same(client, tmp_path):
    events = random_events(6, 0.01)[0]
    for source in (events, events.to_zarr(tmp_path / "events.zarr", block_nodes=3)):
        found = client.submit(read_on_worker, source.feed(), pure=False).result()
        assert np.array_equal(found.times, events.feed().trains([0, 7], 10, 500).times)
