"""What is borrowed works with today's libraries, and the plain ways give the same without it."""

import sys

import numpy as np
import pytest
import xarray as xr

import hawkesdask as hd
from hawkesdask.borrowed import compiler, dask_columns
from hawkesdask.numerics.jit import loop
from hawkesdask.results import pair_index, stored_values

KERNEL = hd.Exponential(0.005)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    network = hd.network("chain", n_nodes=4, weight=0.3, kernel=KERNEL, rate=5)
    out = tmp_path_factory.mktemp("borrowed") / "net.zarr"
    hd.infer(hd.simulate(network, 60, seed=0), KERNEL, out=out)
    return out


def test_the_quick_ways_are_taken():
    assert dask_columns.columns_work() and pair_index._lazy_index_works()
    assert compiler.without_reference_counts()


@pytest.mark.parametrize("falls_back", [False, True])
@pytest.mark.parametrize(
    "query",
    [
        lambda weight: weight.groupby("source").median(),
        lambda weight: weight.groupby_bins(weight.compute(), [-1, 0.1, 1]).count(),
        lambda weight: weight.where(weight.round(1).clip(0, 1) > 0, drop=True),
        lambda weight: weight.where(weight > weight.median().values, drop=True),
        lambda weight: (weight - weight[::-1]).sel(edge=["0->1"]),
    ],
)
def test_a_stored_result_answers_as_plain_xarray_does(path, query, falls_back, monkeypatch):
    if falls_back:
        monkeypatch.setattr(stored_values, "columns_work", lambda: False)
        monkeypatch.setattr(pair_index, "_lazy_index_works", lambda: False)
    stored, plain = hd.open_result(path), xr.open_zarr(path, consolidated=False).load()
    assert bool(stored["weight"].chunks) != falls_back
    np.testing.assert_allclose(query(stored["weight"]), query(plain["weight"]))
    assert stored.hawkes.edges()["target"].tolist() == [1, 2, 3]


def test_plain_to_netcdf_keeps_a_result(path, tmp_path):
    stored = hd.open_result(path)
    stored.to_netcdf(tmp_path / "net.nc")
    with xr.open_dataset(tmp_path / "net.nc") as saved:
        assert saved.hawkes.edges().equals(stored.hawkes.edges())
        assert saved.attrs == stored.attrs


def test_a_loop_runs_without_numbas_private_cache(monkeypatch):
    monkeypatch.setitem(sys.modules, "hawkesdask.borrowed.loop_cache", None)
    twice = loop(lambda value: 2 * value)
    assert twice(21) == 42 and twice.stats.cache_path is None
