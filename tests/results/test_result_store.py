import json
import re
import shutil
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import xarray as xr

import hawkesdask as hd
from hawkesdask.jobs.running.job import Job
from hawkesdask.results import store, writing
from tests.engine.toy import toy, toy_events


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("result") / "net.zarr"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writing, "_MOST_EDGES_PER_CHUNK", 50)
        toy(toy_events(), out=path)
    return path


@pytest.fixture
def path(original, tmp_path):
    return shutil.copytree(original, tmp_path / "net.zarr")


@pytest.mark.filterwarnings("error")
def test_the_stored_result_is_lazy_and_equals_the_one_in_memory(original):
    expected = toy(toy_events())
    stored = hd.open_result(original)
    assert stored.weight.chunks == ((50, 50, 44),)
    xr.testing.assert_identical(stored.compute(), expected)
    assert dict(stored.dtypes) == dict(expected.dtypes)
    xr.testing.assert_equal(xr.open_zarr(original, consolidated=False).compute(), expected)
    assert [each.name for each in original.parent.iterdir()] == ["net.zarr"]


QUERIES = {
    "group by a node column": lambda net: net.baseline.groupby(net.region).mean(),
    "group by a numeric one": lambda net: net.rate.groupby(net.depth).sum(),
    "group by status": lambda net: net.rate.groupby(net.status).max(),
    "group by source": lambda net: net.weight.groupby("source").sum(),
    "group by verdict": lambda net: net.weight.groupby(net.significant).mean(),
    "group by sign": lambda net: net.qvalue.groupby(net.weight > 0).min(),
    "where significant": lambda net: net.weight.where(net.significant, drop=True),
    "where all": lambda net: net[["weight", "kernel"]].where(net.qvalue < 0.01, drop=True).kernel,
    "where both": lambda net: net.weight.where(~net.significant & (abs(net.weight) > 3), drop=True),
    "where twice": lambda net: (some := net.weight[5:] * 2).where(some > some.mean(), drop=True),
    "where finite": lambda net: net.weight.where(np.isfinite(net.pvalue), drop=True),
    "where a region": lambda net: net.rate.where(net.region == "V1", drop=True),
    "mask": lambda net: net.isel(edge=net.weight <= -9).pvalue,
    "mask of nodes": lambda net: net.baseline.sel(node=net.rate > 5),
    "mask of ends": lambda net: net.weight[net.source.isin(["n01", "n02"])],
    "query": lambda net: net.query(edge="weight > 2 and qvalue < 0.5").weight,
    "sort": lambda net: net.sortby("qvalue").weight,
    "column by source": lambda net: net.weight.groupby(net.region.sel(node=net.source)).sum(),
}


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    events = toy_events().assign(region=["V1", "LGN", "CA1"] * 4, depth=[0.5, 1.5] * 6)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writing, "_MOST_EDGES_PER_CHUNK", 50)
        return toy(events, out=tmp_path_factory.mktemp("twin") / "net.zarr"), toy(events)


@pytest.mark.parametrize("query", QUERIES.values(), ids=QUERIES)
def test_a_stored_result_answers_as_one_in_memory_and_stays_lazy(twins, query):
    stored, held = map(query, twins)
    assert stored.chunks
    assert held.size
    xr.testing.assert_allclose(stored.compute(), held)


@pytest.mark.parametrize(
    "query",
    [*QUERIES.values(), lambda net: net.rate.groupby_bins(net.rate, [0, 5, 1e9]).sum().fillna(0)],
    ids=[*QUERIES, "group by bins of its own values"],
)
def test_a_stored_result_answers_alike_with_flox(twins, query):
    expected = query(twins[1])
    with xr.set_options(use_flox=True):
        xr.testing.assert_allclose(query(twins[0]).compute(), expected)


def test_stored_columns_mix_with_other_dask_arrays_and_travel_to_workers(twins, client):
    stored, held = twins
    mixed = stored.assign(other=held.weight.chunk(), total=stored.weight + held.pvalue.chunk())
    np.testing.assert_array_equal(mixed.compute().total, held.weight + held.pvalue)
    chosen = client.submit(lambda net: net.weight.where(net.weight > 9, drop=True), stored)
    assert sorted(chosen.result().values) == [10, 10, 11]


def test_opening_reads_no_values(twins, tmp_path):
    path = shutil.copytree(twins[0].encoding["source"], tmp_path / "net.zarr")
    for name in ("weight", "source", "significant", "region", "edge"):
        shutil.rmtree(path / name / "c")
    assert hd.open_result(path).sizes["edge"] == 144


def test_integer_labels_and_a_result_without_edges_are_stored(tmp_path):
    empty = {"source": np.zeros(0, int), "target": np.zeros(0, int), "pvalue": np.zeros(0)}
    with Job("toy", toy_events(labels=[7, 2**40]), {}, out=tmp_path / "net.zarr") as job:
        result = job.finish([empty], fdr=0.05)
    assert result.node.values.tolist() == [7, 2**40]
    assert result.qvalue.values.shape == (0,)
    assert store.verify_result(tmp_path / "net.zarr") == (3, [])


@pytest.mark.parametrize("chunk", ["weight/c/1", "source/c/2", "kernel/c/0/0", "baseline/c/0"])
@pytest.mark.parametrize("damage", ["deleted", "emptied", "truncated", "altered"])
def test_a_damaged_chunk_is_named(path, chunk, damage):
    content = (path / chunk).read_bytes()
    (path / chunk).unlink()
    if damage != "deleted":
        altered = content[:12] + bytes([content[12] ^ 1]) + content[13:]
        damaged = {"emptied": b"", "truncated": content[:-5], "altered": altered}
        (path / chunk).write_bytes(damaged[damage])
    with pytest.raises(hd.StoreError, match=re.escape(chunk)):
        hd.open_result(path)[chunk.split("/")[0]].compute()


def test_verify_lists_every_fault(path):
    n_chunks, faults = store.verify_result(path)
    assert (n_chunks, faults) == (
        len([each for each in path.glob("*/c/**/*") if each.is_file()]),
        [],
    )
    (path / "weight/c/0").unlink()
    (path / "qvalue/c/2").write_bytes(b"other bytes")
    assert len(store.verify_result(path)[1]) == 2


@pytest.mark.filterwarnings("ignore:Object at weight is not recognized")
@pytest.mark.parametrize("file", ["weight/zarr.json", "zarr.json"])
@pytest.mark.parametrize("content", [None, b'{"zarr_for'])
def test_damaged_metadata_is_an_error(path, file, content):
    (path / file).unlink() if content is None else (path / file).write_bytes(content)
    with pytest.raises(hd.HawkesError, match=r"net\.zarr"):
        hd.open_result(path)


def test_a_newer_format_is_refused(path):
    metadata = json.loads((path / "zarr.json").read_text())
    metadata["attributes"]["format_version"] += 1
    (path / "zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(hd.StoreError, match="Upgrade hawkesdask"):
        hd.open_result(path)


def test_what_is_not_a_result_is_refused(tmp_path):
    toy_events().to_zarr(tmp_path / "events.zarr")
    with pytest.raises(hd.InputError, match="not a hawkesdask result"):
        hd.open_result(tmp_path / "events.zarr")
    with pytest.raises(hd.InputError, match="does not exist"):
        hd.open_result(tmp_path / "absent.zarr")


def test_copies_made_by_xarray_and_by_save_result_open(original, tmp_path):
    part = hd.open_result(original).isel(edge=slice(3, 70))
    part.compute().drop_encoding().to_zarr(tmp_path / "a.zarr", consolidated=False)
    xr.testing.assert_identical(hd.open_result(tmp_path / "a.zarr"), part)
    xr.testing.assert_identical(store.save_result(part, tmp_path / "b.zarr"), part)
    assert store.verify_result(tmp_path / "b.zarr")[1] == []


def many_edges(feed, shared, item):
    ends = np.zeros(2**11, np.int64)
    return {"source": ends, "target": ends + 1, "kernel": np.full((2**11, 80), float(item))}


def test_edges_are_streamed_into_the_store(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "_MOST_EDGES_PER_CHUNK", 2**11)
    events = toy_events(labels=[0, 1])
    tracemalloc.start()
    with Job("toy", events, {}, out=tmp_path / "net.zarr") as job:
        result = job.finish(job.map("make", many_edges, None, range(48)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < result.nbytes / 3
    np.testing.assert_array_equal(result.kernel[:: 2**11, 0], range(48))


@pytest.mark.parametrize(
    "imports",
    [
        "import xarray, hawkesdask",
        "import hawkesdask, sys; assert not {'xarray', 'numpy'} & set(sys.modules); import xarray",
    ],
)
def test_the_accessor_is_there_in_either_order_of_import(imports):
    code = f"{imports}; assert hasattr(xarray.Dataset, 'hawkes')"
    subprocess.run([sys.executable, "-W", "error", "-c", code], check=True)


def test_variables_open_in_one_order_however_they_are_listed(tmp_path, monkeypatch):
    events = hd.from_trains({"a": [1.0, 2.0], "b": [1.01, 2.01]}, intervals=[(0, 3)])
    first = hd.screen(events, hd.Exponential(0.01), out=tmp_path / "pairs.zarr")

    def backwards(*arguments, open_zarr=xr.open_zarr, **options):
        opened = open_zarr(*arguments, **options)
        return opened[list(first.data_vars)[::-1] + list(opened.coords)]

    monkeypatch.setattr(xr, "open_zarr", backwards)
    assert list(hd.open_result(tmp_path / "pairs.zarr").variables) == list(first.variables)
