"""The cache, the lanes, and work that moves to the workers or is cut by time."""

import shutil
from itertools import cycle

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import hawkesdask as hd
from hawkesdask.engine import checkpoints
from hawkesdask.engine.address import Address
from hawkesdask.engine.disk_cache import DiskCache
from hawkesdask.engine.lanes import Lanes
from hawkesdask.events import sorting, spool
from hawkesdask.jobs.planning import tiles
from hawkesdask.results import writing
from tests.engine.toy import recorded_steps

KERNEL = hd.Exponential(0.002, delay=0.001)


@pytest.fixture(scope="module")
def events():
    truth = hd.network("chain", n_nodes=40, weight=0.2, kernel=KERNEL, rate=6)
    return hd.simulate(truth, 100, seed=0, resolution=1 / 30_000)


@given(st.lists(st.integers(1, 120), max_size=40))
def test_the_cache_holds_the_newest_entries_whole_and_within_its_limit(tmp_path_factory, sizes):
    folder = tmp_path_factory.getbasetemp()
    cache, contents = DiskCache(str(folder), 100), [bytes([k]) * n for k, n in enumerate(sizes)]
    for key, content in enumerate(contents):
        cache.put(key, content)
        assert (key in cache) == (len(content) <= 100)
        held = [each for each in range(key + 1) if each in cache]
        assert [cache.get(each) for each in held] == [contents[each] for each in held]
        assert sum(sizes[each] for each in held) <= 100
    cache.close()


def test_a_cache_without_a_disk_only_misses(tmp_path):
    cache = DiskCache(str(tmp_path / "absent"), 100)
    cache.put("a", b"1")
    assert cache.get("a") is None


@given(st.integers(0, 300), st.lists(st.integers(1, 4), max_size=5), st.booleans())
def test_lanes_give_each_item_once_even_to_workers_that_join(size, counts, in_order):
    threads = {f"worker {number}": count for number, count in enumerate(counts)}
    lanes, taken = Lanes(range(size), threads, in_order), []
    for worker in cycle([*list(threads)[1:], "late"]):
        if not lanes.n_waiting:
            break
        taken += lanes.take(worker, 6)
        lanes.note(1, 0.01, 10)
    assert (taken if in_order else sorted(taken)) == list(range(size))


def test_the_blocks_that_workers_need_grow_with_the_root_of_their_number():
    every = tiles.tiles_of([0] * 400, 12)
    assert len({(column, row) for column, rows in every for row in rows}) == 400 * 401 // 2

    def stores_fetched(n_workers):
        runs = np.array_split(np.arange(len(every)), n_workers)
        return sum(len({b for k in run for b in (every[k][0], *every[k][1])}) for run in runs) / 400

    assert all(stores_fetched(n) < 2.2 * np.sqrt(n) for n in (4, 16, 64, 256))


@pytest.mark.parametrize("method", [hd.infer, lambda *a, **k: hd.infer(*a, KERNEL, **k)])
def test_workers_write_the_checkpoints_and_the_chunks(
    events, method, client, tmp_path, monkeypatch
):
    expected, written, write = method(events, memory="300kB"), [], Address.write
    monkeypatch.setattr(Address, "write", lambda *a: written.append(a[0].url) or write(*a))
    found = method(events, client=client, out=tmp_path / "net.zarr", memory="300kB")
    xr.testing.assert_identical(found.compute(), expected)
    assert not [url for url in written if "/weight/c/" in url or "correlograms-" in url]
    assert [each.name for each in tmp_path.iterdir()] == ["net.zarr"]


def test_the_client_never_loads_the_defaults_curves(events, client, tmp_path, monkeypatch):
    loaded, load = [], checkpoints.SavedBlocks._load
    monkeypatch.setattr(
        checkpoints.SavedBlocks, "_load", lambda *a: loaded.append(a[0]._folder.url) or load(*a)
    )
    hd.infer(events, client=client, out=tmp_path / "net.zarr")
    assert loaded and not [url for url in loaded if "correlograms-" in url]


def test_chunks_that_cross_blocks_and_tasks_are_whole(events, client, tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "_MOST_EDGES_PER_CHUNK", 7)
    events = events.sel(node=events.nodes.index[:12], time=slice(0, 50))
    expected = hd.infer(events, memory="60kB")
    assert expected.sizes["edge"] > 2 * 7
    xr.testing.assert_identical(
        hd.infer(events, out=tmp_path / "a", memory="60kB").compute(), expected
    )
    found = hd.infer(events, client=client, out=tmp_path / "b", memory="60kB")
    xr.testing.assert_identical(found.compute(), expected)
    assert (tmp_path / "a/_inventory/zarr.json").read_text() == (
        tmp_path / "b/_inventory/zarr.json"
    ).read_text()


def test_a_late_task_writes_nothing(tmp_path):
    saved = checkpoints.SavedBlocks(Address(str(tmp_path / "stage")), 1, "run")
    receipt = saved.deliver(0, {"a": np.arange(3)}, Address(str(tmp_path / "gone")), ())
    assert not list(tmp_path.iterdir())
    saved.accept(0, receipt)
    assert saved[0]["a"].tolist() == [0, 1, 2]


def test_parts_of_the_time_change_nothing(events, monkeypatch):
    gappy = events.restrict([(0, 41.3), (50, 100)])
    expected = hd.infer(gappy)
    monkeypatch.setattr(tiles, "_PART_EVENTS", 3000)
    with recorded_steps() as steps:
        xr.testing.assert_identical(hd.infer(gappy), expected)
    assert min(steps[stage].total for stage in ("nodes", "crowds", "decoy-screen-counts")) > 5


def test_workers_sort_and_write_the_same_store(client, tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    times, nodes = rng.integers(10**6, size=700_000) / 1000, rng.integers(1100, size=700_000)
    np.savez(tmp_path / "a.npz", time=times, node=nodes)
    monkeypatch.setattr(sorting, "_BEFORE_SPILLING", 1000)
    monkeypatch.setattr(spool, "BATCH", 2**17)
    options = {"intervals": [(3, 500), (600, 990)]}
    hd.read(tmp_path / "a.npz", out=tmp_path / "here", **options)
    with recorded_steps() as steps:
        hd.read(tmp_path / "a.npz", out=tmp_path / "there", client=client, **options)
    assert 2 < steps["convert"].total < 10
    here, there = (Address(str(tmp_path / name)) for name in ("here", "there"))
    assert here.files() == there.files()
    assert all((here / name).read() == (there / name).read() for name in here.files())
    shutil.rmtree(tmp_path / "here")
    assert sorted(each.name for each in tmp_path.iterdir()) == ["a.npz", "there"]


def test_a_store_with_amplitudes_can_be_replaced(tmp_path):
    events = hd.from_arrays([0.5, 1.5], [0, 1], amplitude=[2, 3])
    events.to_zarr(tmp_path / "a.zarr")
    assert events.sel(node=0).to_zarr(tmp_path / "a.zarr", overwrite=True).n_events == 1
