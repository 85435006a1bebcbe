"""Amplitudes stay with their events."""

import json

import numpy as np
import pandas as pd
import pytest
import zarr

import hawkesdask as hd
from hawkesdask.events import sorting
from hawkesdask.events.verify import verify_store


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    places = rng.choice(7 * 1000, 900, replace=False)
    columns = {"time": places // 7 / 10, "node": places % 7}
    return pd.DataFrame(columns | {"amplitude": rng.exponential(2, 900).astype(np.float32)})


def made(table, **options):
    return hd.from_dataframe(table, amplitude="amplitude", intervals=[(0, 100)], **options)


def assert_holds(events, table):
    wanted = table.sort_values(["time", "node"], ignore_index=True)
    pd.testing.assert_frame_equal(events.to_dataframe(), wanted, check_dtype=False)


@pytest.mark.parametrize("spills", [False, True])
def test_through_a_store_and_selections(table, tmp_path, monkeypatch, spills):
    monkeypatch.setattr(sorting, "_BEFORE_SPILLING", 100 if spills else 10**6)
    first = made(table, out=tmp_path / "a.zarr")
    events = first.to_zarr(tmp_path / "b.zarr", block_nodes=2, chunk_events=50)
    assert events.fingerprint == made(table).fingerprint
    assert events.fingerprint != made(table.assign(amplitude=1.0)).fingerprint
    assert_holds(events, table)
    assert_holds(hd.from_dataframe(events.to_dataframe()), table)
    part = events.sel(node=[1, 4, 5]).restrict([(3, 20), (50, 70)])
    wanted = table.query("node in [1, 4, 5] and (3 <= time <= 20 or 50 <= time <= 70)")
    assert_holds(part, wanted)
    feed, by_node = part.feed(), wanted.sort_values(["node", "time"])
    np.testing.assert_array_equal(feed.trains(slice(None)).amplitudes, by_node["amplitude"])
    np.testing.assert_allclose(feed.totals, by_node.groupby("node")["amplitude"].sum(), rtol=1e-6)
    assert part.to_dask_dataframe()["amplitude"].count().compute() == len(wanted)


def test_only_a_store_with_amplitudes_has_the_newer_version(table, tmp_path):
    made(table).to_zarr(tmp_path / "a.zarr")
    made(table).unweighted().to_zarr(tmp_path / "b.zarr")
    roots = [json.loads((tmp_path / f"{name}.zarr/zarr.json").read_text()) for name in "ab"]
    assert [root["attributes"]["format_version"] for root in roots] == [2, 1]
    assert not (tmp_path / "b.zarr/amplitude").exists()
    stored = zarr.open_array(tmp_path / "a.zarr/amplitude", mode="r")[:]
    np.testing.assert_array_equal(np.sort(stored), np.sort(table["amplitude"]))
    (tmp_path / "a.zarr/amplitude/c/0").write_bytes(b"")
    assert "amplitude/c/0" in verify_store(tmp_path / "a.zarr")[1][0]
    with pytest.raises(hd.StoreError, match="amplitude/c/0"):
        hd.read(tmp_path / "a.zarr").to_dataframe()


def test_bin_pool_concat_and_shuffle(table):
    events = made(table)
    sums = table.groupby(["node", table["time"] // 25])["amplitude"].sum().unstack()
    np.testing.assert_allclose(events.bin(25), sums, rtol=1e-6)
    pooled = events.assign(side=np.arange(7) % 2).groupby("side").pool()
    np.testing.assert_allclose(pooled.bin(25), sums.groupby(sums.index % 2).sum(), rtol=1e-6)
    assert_holds(hd.concat([events.sel(node=[0, 1]), events.query("node > 1")], dim="node"), table)
    with pytest.warns(hd.HawkesWarning, match="amplitude 1"):
        mixed = hd.concat([events.sel(node=[0]).unweighted(), events.query("node > 0")], dim="node")
    assert_holds(mixed, table.assign(amplitude=table["amplitude"].where(table["node"] > 0, 1)))
    moved = events.shuffle(seed=0).to_dataframe().merge(table, on=["node", "amplitude"])
    assert len(moved) == len(table) and (moved["time_x"] != moved["time_y"]).mean() > 0.8
    assert_holds(events.unweighted(2.0), table.query("amplitude > 2").drop(columns="amplitude"))


@pytest.mark.parametrize("suffix", ["csv", "parquet", "npz"])
def test_a_file_gives_amplitudes_only_when_asked(table, tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    if suffix == "npz":
        np.savez(path, **table)
    else:
        getattr(table, f"to_{suffix}")(path, index=False)
    assert not hd.read(path).has_amplitudes
    assert_holds(hd.read(path, amplitude="amplitude"), table)


@pytest.mark.parametrize("bad", [0, -1, np.nan, np.inf, 1e300])
def test_a_bad_amplitude_is_named(bad):
    with pytest.raises(hd.InputError, match="event 1 has the amplitude"):
        hd.from_arrays([1, 2, 3], [0, 0, 1], amplitude=[1, bad, 2])
    assert (
        hd.from_arrays([1, 2, 3], [0, 0, 1], amplitude=[1, bad, 2], skip_invalid=True).n_events == 2
    )


def test_nothing_drops_them_in_silence(table):
    with pytest.raises(hd.InputError, match="would drop amplitudes"):
        made(table, merge_duplicates=True)
    with pytest.raises(hd.InputError, match="one entry for each event"):
        made(table[["time", "amplitude"]], layout="wide")
