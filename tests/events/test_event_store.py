import errno
import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hawkesdask as hd
from hawkesdask.engine.address import Address
from hawkesdask.events.build import events_from_batches
from hawkesdask.events.verify import verify_store


def some_events(seed=0):
    rng = np.random.default_rng(seed)
    times, nodes = rng.uniform(0, 100, 2000), rng.choice(["007", "a/b", "é", "x" * 300], 2000)
    events = hd.from_arrays(times, nodes, intervals=[(0, 40), (40, 100)])
    return events.assign(depth=[1.5, np.nan, 3, 4], region=pd.Categorical(["V1", None, "V1", "V2"]))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "events.zarr"
    some_events().to_zarr(path, block_nodes=2, chunk_events=300)
    return path


@pytest.fixture
def store(original, tmp_path):
    return shutil.copytree(original, tmp_path / "events.zarr")


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.to_dataframe(), expected.to_dataframe())
    pd.testing.assert_frame_equal(found.nodes, expected.nodes)
    assert np.array_equal(found.intervals, expected.intervals)
    assert (found.fingerprint, found.notes) == (expected.fingerprint, expected.notes)


def test_a_store_gives_back_what_was_put_in(store, tmp_path):
    assert_same(hd.read(store), some_events())
    part = hd.read(store).sel(node=["007", "é"]).restrict([(10, 20), (35, 60)])
    assert_same(part.to_zarr(tmp_path / "part.zarr", block_nodes=1, chunk_events=64), part)
    assert verify_store(store) == (14, [])


def test_events_with_no_event_can_be_stored(tmp_path):
    silent = hd.from_trains({"a": [], "b": []}, intervals=[(0, 1)])
    assert_same(silent.to_zarr(tmp_path / "silent.zarr"), silent)


def test_the_fingerprint_follows_content_and_selection():
    events = some_events()
    table = events.to_dataframe()
    nudged = table.assign(time=table["time"].where(table.index != 5, table["time"][5] + 1e-9))
    others = [
        events,
        events.sel(node="007"),
        events.sel(time=slice(0, 99)),
        hd.from_dataframe(nudged, intervals=events.intervals),
        hd.from_dataframe(table, intervals=[(0, 100)]),
        hd.from_dataframe(table, intervals=events.intervals, resolution=1e-5),
    ]
    assert len({other.fingerprint for other in others}) == len(others)
    again = hd.from_dataframe(table[::-1], intervals=events.intervals)
    assert again.fingerprint == events.fingerprint


def test_zarr_itself_reads_the_chunks(store):
    plain = xr.open_zarr(store, consolidated=False, mask_and_scale=False)
    assert np.array_equal(np.sort(plain["time"]), some_events().to_dataframe()["time"])
    assert set(plain["id"].values) == {0, 1}


def flip_a_bit(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)


DAMAGE = {
    "missing": lambda file: file.unlink(),
    "cut short": lambda file: file.write_bytes(file.read_bytes()[:-9]),
    "altered": flip_a_bit,
    "another place": lambda file: shutil.copy(file.with_name("1"), file),
}


@pytest.mark.parametrize("chunk", ["time/c/2", "id/c/2"])
@pytest.mark.parametrize("fault", DAMAGE)
def test_a_damaged_chunk_is_named(store, chunk, fault):
    DAMAGE[fault](store / chunk)
    events = hd.read(store)
    with pytest.raises(hd.StoreError, match=f"{chunk} of {re.escape(str(store))} .*{fault}"):
        events.feed().trains([0, 1])
    (problem,) = verify_store(store)[1]
    assert chunk in problem
    assert len(events.sel(node="é").to_dataframe()) == events.nodes["count"]["é"]


@pytest.mark.parametrize("name", ["index/counts/c/0", "index/nodes/zarr.json", "zarr.json"])
@pytest.mark.parametrize("fault", ["missing", "cut short"])
def test_a_damaged_index_never_opens(store, name, fault):
    DAMAGE[fault](store / name)
    with pytest.raises(hd.StoreError, match=name.removesuffix("/zarr.json")):
        hd.read(store)


@pytest.mark.parametrize(
    ("change", "message"), [({"format_version": 3}, "Upgrade"), ({"chunk_events": 150}, "altered")]
)
def test_changed_attributes_are_refused(store, change, message):
    metadata = json.loads((store / "zarr.json").read_text())
    metadata["attributes"] |= change
    (store / "zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(hd.StoreError, match=message):
        hd.read(store)


def test_a_store_is_replaced_only_on_request_and_an_open_one_says_so(store):
    before = hd.read(store)
    with pytest.raises(hd.StoreError, match="overwrite"):
        some_events(1).to_zarr(store)
    after = some_events().sel(time=slice(0, 50)).to_zarr(store, overwrite=True)
    assert_same(after, some_events().sel(time=slice(0, 50)))
    for use in (before.to_dataframe, before.feed().check):
        with pytest.raises(hd.StoreError, match="replaced"):
            use()


def test_a_full_disk_leaves_the_old_store(store, monkeypatch):
    write = Address.write

    def fill_up(address, content):
        if address.url.endswith("time/c/3"):
            with address.explained("write"):
                raise OSError(errno.ENOSPC, "No space left on device")
        write(address, content)

    monkeypatch.setattr(Address, "write", fill_up)
    with pytest.raises(hd.StoreError, match="disk is full"):
        some_events(1).to_zarr(store, overwrite=True, chunk_events=100)
    assert_same(hd.read(store), some_events())
    assert [path.name for path in store.parent.iterdir()] == [store.name]


def test_a_second_writer_is_turned_away(tmp_path):
    path = tmp_path / "events.zarr"

    def batches():
        with pytest.raises(hd.StoreError, match="Another run"):
            some_events().to_zarr(path, overwrite=True)
        yield np.array([1.0, 2.0]), np.array([0, 0])

    assert events_from_batches(batches(), pd.DataFrame(index=[0]), None, out=path).n_events == 2


def test_a_killed_writer_leaves_nothing_that_opens(tmp_path):
    path = tmp_path / "events.zarr"
    script = (
        "import os, sys, hawkesdask as hd, hawkesdask.engine.output as output\n"
        "output.Output.publish = lambda self: os._exit(9)\n"
        "hd.from_arrays([1.0, 2.0], [0, 1]).to_zarr(sys.argv[1])"
    )
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == 9
    with pytest.raises(hd.StoreError, match="unfinished"):
        hd.read(path)
    assert_same(some_events().to_zarr(path), some_events())


def test_a_selection_reads_only_the_chunks_that_it_needs(tmp_path, monkeypatch):
    # Four blocks of two nodes, each in ten chunks of ten seconds.
    times = np.arange(1000) / 10
    events = hd.from_trains([times + 0.01 * node for node in range(8)])
    events = events.to_zarr(tmp_path / "events.zarr", block_nodes=2, chunk_events=200)
    opened = []
    read = Address.read
    monkeypatch.setattr(Address, "read", lambda self: opened.append(self.url) or read(self))

    def chunks_read():
        found = sorted(int(url.rpartition("/")[2]) for url in opened if "/time/c/" in url)
        opened.clear()
        return found

    part = events.query("rate > 1 and node in [2, 3, 7]").restrict([(21, 39), (95, 96)])
    lazy = part.bin(1.0), part.to_dask_dataframe(), repr(part), events.nodes, part.duration
    assert chunks_read() == []
    assert len(part.to_dataframe()) == 3 * 190
    assert chunks_read() == [12, 13, 19, 32, 33, 39]
    assert lazy[0].sel(node=7).sum() == 190
    assert chunks_read() == [32, 33, 39]


def test_a_store_is_read_again_with_other_options(store):
    events = hd.read(store, resolution=0.5, merge_duplicates=True, intervals=[(0, 10)])
    table = some_events().sel(time=slice(0, 10)).to_dataframe()
    clock = events.feed().clock
    assert events.resolution == 0.5
    assert events.n_events == len(
        table.assign(time=clock.to_units(table["time"])).drop_duplicates()
    )
    with pytest.raises(hd.InputError, match="sample_rate= does not apply"):
        hd.read(store, sample_rate=30_000)
