"""From traces to events."""

import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from scipy import io, optimize, signal, sparse

import hawkesdask as hd
from hawkesdask.numerics.deconvolution import deconvolve
from hawkesdask.readers.rasters import traces as traces_module

RATE, DECAY, NOISE = 10, 0.7, 0.05
RNG = np.random.default_rng(0)
SPIKES = (RNG.random((6, 3000)) < 0.02) * RNG.uniform(0.5, 1.5, (6, 3000))
CALCIUM = signal.lfilter([1], [1, -np.exp(-1 / (DECAY * RATE))], SPIKES)
DFF = (CALCIUM + NOISE * RNG.standard_normal(SPIKES.shape)).astype(np.float32)
RAW = ((1 + DFF) * np.linspace(500, 300, 3000)).astype(np.float32)


def assert_activity(events, rows=slice(None)):
    found = events.bin(1 / RATE).values[:, :3000]
    assert min(np.corrcoef(*each)[0, 1] for each in zip(found, SPIKES[rows], strict=True)) > 0.97
    assert found.sum() == pytest.approx(SPIKES[rows].sum(), rel=0.15)


@given(st.integers(0, 10**6), st.floats(0.05, 0.99), st.floats(0, 1))
def test_deconvolution_solves_its_problem(seed, decay, penalty):
    rng = np.random.default_rng(seed)
    trace, follows = rng.standard_normal(40) + 0.5, rng.random(40) < 0.9
    follows[0] = False
    runs, lags = np.cumsum(~follows), np.subtract.outer(np.arange(40), np.arange(40))
    design = (lags >= 0) * (runs[:, None] == runs) * decay ** np.abs(lags)
    wanted = optimize.nnls(design, trace - penalty * np.linalg.solve(design.T, np.ones(40)))[0]
    np.testing.assert_allclose(
        deconvolve(trace, follows, decay, penalty), wanted * follows, atol=1e-8
    )


@pytest.mark.parametrize(
    ("traces", "said"),
    [
        (RAW, "fluorescence"),
        (RAW.astype("u2"), "fluorescence"),
        (DFF, "ΔF/F"),
        (CALCIUM, "ΔF/F"),
        (SPIKES, "deconvolved activity"),
    ],
)
def test_it_tells_what_the_traces_are(traces, said):
    events = hd.from_traces(traces, RATE)
    assert f"are {said}" in events.choices[0] and said in repr(events)
    assert_activity(events)
    if traces is not SPIKES:
        assert events.nodes["decay"].median() == pytest.approx(DECAY, rel=0.15)
    if traces is RAW or traces is DFF:
        np.testing.assert_allclose(events.nodes["noise"], NOISE, rtol=0.3)


def test_each_choice_has_an_option():
    usual = hd.from_traces(RAW, RATE)
    stated = hd.from_traces(RAW, RATE, decay=np.linspace(0.5, 1, 6), noise=0.2, baseline_window=20)
    assert stated.nodes["decay"].iloc[-1] == 1 and "over 20 s" in stated.choices[0]
    assert stated.n_events < usual.n_events < hd.from_traces(RAW, RATE, shrinkage=0).n_events
    assert hd.from_traces(RAW, RATE, signal="dff").bin(300).sum() > 100 * usual.bin(300).sum()


def test_every_container_gives_the_same(tmp_path, client, monkeypatch):
    wanted = hd.from_traces(RAW, RATE).fingerprint
    monkeypatch.setattr(traces_module, "_BLOCK", 3000)
    monkeypatch.setattr(traces_module, "_WAVE", 4)
    lazy = da.from_array(RAW, chunks=(4, 500))
    stored = zarr.create_array(tmp_path / "a.zarr", data=RAW, chunks=(2, 700))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["a"], file["b"] = RAW, RAW.T
        for traces in (lazy, stored, file["a"], xr.DataArray(lazy.T, dims=("frame", "cell"))):
            assert hd.from_traces(traces, RATE, client=client).fingerprint == wanted
        assert hd.from_traces(file["b"], RATE, transpose=True).fingerprint == wanted
    assert hd.from_traces(lazy.T, RATE, transpose=True).fingerprint == wanted
    hd.from_traces(RAW, RATE, out=tmp_path / "events.zarr")
    assert "fluorescence" in hd.read(tmp_path / "events.zarr").choices[0]
    assert hd.read(tmp_path / "a.zarr", sample_rate=RATE).fingerprint == wanted


def test_a_dataarray_brings_labels_columns_and_times():
    coords = {"time": 5 + np.arange(3000) / RATE, "cell": list("fedcba"), "x": ("cell", range(6))}
    events = hd.from_traces(xr.DataArray(DFF.T, coords, ("time", "cell")))
    assert events.nodes["x"].to_dict() == dict(zip("fedcba", range(6), strict=True))
    np.testing.assert_allclose(events.intervals, [[4.95, 304.95]])
    assert_activity(events)


def test_missing_frames_are_unobserved_and_odd_cells_get_a_status():
    traces = RAW.copy()
    traces[:, 1000:1500] = traces[0, 2000:2010] = traces[5] = np.nan
    traces[3], traces[4] = 7, traces[4].clip(max=600)
    with pytest.warns(hd.HawkesWarning, match="'saturated'.*saturation=1"):
        events = hd.from_traces(traces, RATE, bad_frames=[2500])
    wanted = np.array([[0, 1000], [1500, 2000], [2010, 2500], [2501, 3000]])
    np.testing.assert_allclose(events.intervals, (wanted - 0.5) / RATE)
    statuses = ["ok"] * 3 + ["flat", "saturated", "missing"]
    assert events.nodes["status"].tolist() == hd.infer(events)["status"].values.tolist() == statuses
    assert not events.to_dataframe()["time"].isin(wanted[:, 0] / RATE).any()
    assert hd.from_traces(traces, RATE, saturation=1).nodes["count"][4] > 30


def test_cells_that_lack_different_frames_do_not_cost_the_recording():
    traces = DFF.copy()
    for cell in range(6):
        traces[cell, 500 * cell :][:400] = np.nan
    with pytest.warns(hd.HawkesWarning, match="lack different frames"):
        assert hd.from_traces(traces, RATE).duration == pytest.approx(300)


@pytest.mark.parametrize(
    ("traces", "options", "message"),
    [
        (DFF[0], {}, "cells by frames"),
        (DFF.T, {}, "transpose=True"),
        (DFF * np.nan, {}, "0 usable frames"),
        (DFF, {"sample_rate": None}, "sample_rate="),
        (DFF, {"offsets": np.arange(6)}, "frame lasts 0.1 s"),
        (DFF, {"offsets": [0, 0]}, "each of the 6 cells"),
        (DFF, {"decay": -1}, "above zero"),
        (DFF, {"signal": "raw"}, "signal must be"),
        (DFF, {"bad_frames": [3000]}, "bad_frames must"),
    ],
)
def test_bad_input_is_named(traces, options, message):
    with pytest.raises(hd.InputError, match=message):
        hd.from_traces(traces, **{"sample_rate": RATE} | options)


def test_counts_and_thresholds_give_plain_events(tmp_path):
    np.save(tmp_path / "a.npy", np.rint(SPIKES))
    np.save(tmp_path / "b.npy", SPIKES)
    for name, options in (("a", {}), ("b", {"threshold": 0.1})):
        events = hd.read(tmp_path / f"{name}.npy", sample_rate=RATE, **options)
        assert not events.has_amplitudes and events.n_events == np.count_nonzero(SPIKES)
    assert hd.read(tmp_path / "a.npy", sample_rate=RATE, signal="deconvolved").has_amplitudes


TABLE = pd.DataFrame(DFF.T, columns=[f"cell{number}" for number in range(6)])
TIMED = TABLE.set_axis(pd.Index(np.arange(3000) / RATE, name="time"))
TEXTS = {
    "timed": (TIMED.to_csv(), {}),
    "in ms": (
        TIMED.set_axis(pd.Index(np.arange(3000) * 100, name="Time (ms)")).to_csv(
            sep=";", decimal=","
        ),
        {},
    ),
    "numbered": (TABLE.to_csv(), {"sample_rate": RATE}),
    "named": (TABLE.to_csv(index=False, sep="\t"), {"sample_rate": RATE}),
    "rows": (TABLE.T.to_csv(header=False, index=False, sep=" "), {"sample_rate": RATE}),
    "labelled rows": (TABLE.T.to_csv(), {"sample_rate": RATE}),
    "columns": (TABLE.to_csv(header=False, index=False), {"sample_rate": RATE, "transpose": True}),
}


@pytest.mark.parametrize("name", TEXTS)
def test_text(tmp_path, name):
    (tmp_path / "a.csv").write_text(TEXTS[name][0])
    events = hd.read(tmp_path / "a.csv", **TEXTS[name][1])
    assert_activity(events)
    assert events.nodes.index[1] == (1 if name in ("rows", "columns") else "cell1")


def test_a_word_in_a_text_raster_is_named(tmp_path):
    (tmp_path / "a.csv").write_text(TIMED.to_csv() + "300,1,2,oops,4,5,6\n")
    with pytest.raises(hd.InputError, match="line 3002 has 'oops'"):
        hd.read(tmp_path / "a.csv")


def test_inscopix(tmp_path):
    head = " , " + ", ".join(f"C{number}" for number in range(6))
    verdicts = "Time(s)/Cell Status, rejected" + ", accepted" * 4 + ", undecided"
    (tmp_path / "a.csv").write_text(f"{head}\n{verdicts}\n{TIMED.to_csv(header=False)}")
    rows = "".join(f"C{number},accepted,{number},9\n" for number in range(6))
    (tmp_path / "a-props.csv").write_text(f"Name,Status,CentroidX,CentroidY\n{rows}")
    events = hd.read(tmp_path / "a.csv")
    assert events.nodes["x"].to_dict() == {f"C{number}": number for number in range(1, 6)}
    assert_activity(events, slice(1, None))


def test_suite2p_gives_offsets_by_plane_or_by_row(tmp_path):
    for plane in range(2):
        (tmp_path / f"plane{plane}").mkdir()
        np.save(tmp_path / f"plane{plane}/spks.npy", SPIKES[3 * plane :][:3])
        np.save(tmp_path / f"plane{plane}/iscell.npy", np.ones((3, 2)))
    events = hd.read(tmp_path, sample_rate=RATE)
    assert events.nodes["frame_offset"].tolist() == [0] * 3 + [0.05] * 3
    assert_activity(events)
    assert "frame_offset" not in hd.read(tmp_path, sample_rate=RATE, threshold=0.1).nodes

    stat = np.array([{"med": [100.0 * cell, 7]} for cell in range(6)])
    ops = {"fs": RATE, "Ly": 500, "nplanes": 2, "badframes": np.arange(3000) == 9}
    io.savemat(
        tmp_path / "Fall.mat", {"spks": SPIKES, "iscell": np.ones((6, 2)), "stat": stat, "ops": ops}
    )
    events = hd.read(tmp_path / "Fall.mat")
    np.testing.assert_allclose(events.nodes["frame_offset"], np.arange(6) / 100)
    assert len(events.intervals) == 2 and (events.nodes["x"] == 7).all()
    assert not hd.read(tmp_path / "Fall.mat", offsets=0).nodes["frame_offset"].any()


@pytest.mark.parametrize("method", ["greedy_roi", "corr_pnr"])
def test_caiman(tmp_path, method):
    images = np.zeros((6, 20, 30))
    images[np.arange(6), 2 * np.arange(6), 5] = 1
    footprints = sparse.csc_array(np.array([image.ravel(order="F") for image in images]).T)
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file["estimates/C"], file["estimates/S"], file["dims"] = CALCIUM, "NoneType", [20, 30]
        file["params/data/fr"], file["params/init/method_init"] = RATE, method
        for name in ("data", "indices", "indptr"):
            file[f"estimates/A/{name}"] = getattr(footprints, name)
    events = hd.read(tmp_path / "a.hdf5")
    assert_activity(events)
    assert events.nodes[["x", "y"]].values.tolist() == [[5, 2 * cell] for cell in range(6)]
    assert ("frame_offset" in events.nodes) == (method == "greedy_roi")


def test_minian(tmp_path):
    coords = {"unit_id": [1, 2, 5, 9, 10, 12], "frame": 2 * np.arange(3000)}
    for name, values in (("S", SPIKES), ("C", CALCIUM), ("b0", SPIKES + 1)):
        array = xr.DataArray(values, coords, name=name)
        array.to_zarr(tmp_path / f"{name}.zarr", zarr_format=2, consolidated=False)
    for path in (tmp_path, tmp_path / "C.zarr"):
        events = hd.read(path, sample_rate=RATE)
        assert events.nodes.index.tolist() == coords["unit_id"]
        assert_activity(events)


def test_nwb_planes_that_start_in_turn(tmp_path):
    with h5py.File(tmp_path / "a.nwb", "w") as file:
        for plane in range(2):
            for name, values in (("Fluorescence", RAW), ("Neuropil", RAW[::-1])):
                series = file.create_group(f"processing/ophys/{name}/plane{plane}")
                series["data"], series["rois"] = values[3 * plane :][:3].T, range(3)
                series["starting_time"] = 4 + plane / 25
                series["starting_time"].attrs["rate"] = RATE
    events = hd.read(tmp_path / "a.nwb")
    np.testing.assert_allclose(events.nodes["frame_offset"], [0] * 3 + [0.04] * 3)
    assert_activity(events)


def test_the_worm_and_the_fish_read_in_one_call(data):
    worm = hd.read(data / "worm" / "traces.csv.gz")
    assert worm.n_nodes == 146 and "AVAR" in worm.nodes.index
    assert 1 / worm.resolution == pytest.approx(1.66, abs=0.01)
    fish = hd.read(data / "zebrafish" / "hindbrain.npz", sample_rate=5.81)
    assert fish.nodes[["x", "y"]].shape == (139, 2) and fish.has_amplitudes
