import warnings

import numpy as np
import pandas as pd
import pytest
import zarr
from scipy import sparse
from scipy.io import savemat

import hawkesdask as hd
from hawkesdask.readers.rasters import raster
from tests.readers import writers
from tests.readers.writers import NODES, SAMPLES, TABLE, TIMES, assert_recording, nwb_arrays


@pytest.mark.parametrize("name", writers.WRITERS)
def test_every_format_is_recognised_and_gives_the_same_events(name, tmp_path):
    writers.WRITERS[name](tmp_path / name)
    with warnings.catch_warnings(action="ignore" if name == "axion.csv" else "error"):
        events = hd.read(tmp_path / name)
    assert_recording(events, writers.LABELS.get(name, (2, 7, 300)))
    assert events.resolution == 1 / writers.RATE


@pytest.mark.filterwarnings("ignore::hawkesdask.HawkesWarning")
@pytest.mark.parametrize(
    ("path", "options", "n_nodes", "n_events", "rate"),
    [
        ("phy_neuropixels", {"sample_rate": 30_000}, 404, 379_321, 30_000),
        ("nwb", {}, 35, 214_278, None),
        ("retina", {}, 1240, 448_089, 7702),
        ("olfactory", {}, 14, 39_743, 30_000),
        ("neurosuite_hc3", {}, 84, 223_042, 20_000),
        ("neurosuite_hc3", {"keep_noise": True}, 100, 405_114, 20_000),
        ("alf_ibl", {}, 3, 47_748, None),
        ("axion", {}, 269, 100_957, 12_500),
        ("nest/*-ex-*", {"skip_invalid": True}, 50, 5611, 10_000),
        ("nest/*-in-*", {}, 31, 1128, 10_000),
        ("lobster", {"time": 0, "node": 1}, 5, 57_515, None),
        ("ground_truth/lif_common_input", {}, 20, 259_299, 10_000),
        ("ground_truth/lif_spycon", {}, 20, 93_699, 20_000),
        ("ground_truth/izhikevich_a", {}, 100, 719_505, 1000),
        ("ground_truth/izhikevich_b", {}, 100, 655_002, 1000),
    ],
)
def test_public_recordings_have_their_published_counts(
    data, path, options, n_nodes, n_events, rate
):
    events = hd.read(data / path, **options)
    assert (events.n_nodes, events.n_events) == (n_nodes, n_events)
    assert events.resolution == (1 / rate if rate else 0)


def test_public_recordings_bring_their_columns_and_faults(data):
    assert hd.read(data / "retina").nodes.loc["Ch1.30", ["x", "y"]].tolist() == [0, 1218]
    with pytest.warns(hd.HawkesWarning, match="91 events at the same time"):
        hd.read(data / "phy_neuropixels", sample_rate=30_000)
    with pytest.warns(hd.HawkesWarning, match="20 wells"):
        assert len(hd.read(data / "axion").groupby("well")) == 20
    with pytest.raises(hd.InputError, match=r"line 5612 .* cut off"):
        hd.read(data / "nest")
    trials = hd.read(data / "olfactory").restrict(pd.read_csv(data / "olfactory/laser.csv"))
    assert len(trials.intervals) == 80


def test_phy_variants(tmp_path):
    folder = writers.write_phy(tmp_path / "sorted")
    assert hd.read(folder / "params.py").nodes["group"].tolist() == ["good", "unsorted", "noise"]
    with pytest.warns(hd.HawkesWarning, match="source says 20000 Hz"):
        assert hd.read(folder, sample_rate=40_000).intervals[0, 1] == TIMES[-1] / 2

    (folder / "spike_clusters.npy").rename(folder / "spike_templates.npy")
    np.save(folder / "spike_times.npy", SAMPLES - 10**6)
    (folder / "cluster_group.tsv").write_text("cluster_id\tKSLabel\n2\tmua\n7\tgood\n9\tmua\n")
    (folder / "cluster_info.tsv").write_text("id\tdepth\tgroup\n300\t40\t\n2\t20\tgood\n")
    events = hd.read(tmp_path)
    assert events.intervals[0, 0] == pytest.approx(TIMES[0] - 50)
    assert events.nodes["group"].to_dict() == {2: "good", 7: "good", 9: "mua", 300: "unsorted"}
    assert events.nodes["depth"].dropna().to_dict() == {2: 20, 300: 40}

    (folder / "params.py").write_text("sample_rate = __import__('os').getpid()\n")
    with pytest.raises(hd.InputError, match="sample_rate="):
        hd.read(folder)


def test_two_probes_keep_their_nodes_apart(tmp_path):
    for probe in ("imec0", "imec1"):
        writers.write_phy(tmp_path / probe)
    with pytest.raises(hd.InputError, match="glob"):
        hd.read(tmp_path)
    nodes = hd.read(tmp_path / "imec*").nodes
    assert nodes["count"].sum() == 180
    assert nodes["group"][["imec0/2", "imec1/300"]].tolist() == ["good", "noise"]


@pytest.mark.filterwarnings("ignore:Left out")
def test_nwb_intervals_and_columns(tmp_path):
    more = {
        "units/quality": np.array([b"good", b"mua", b"good"]),
        "units/rate": [1.0, 2.0, 3.0],
        "units/waveform_mean": np.zeros((3, 5)),
        "units/amplitudes": [1.0, 2.0, 3.0],
        "units/amplitudes_index": [0, 0, 3],
        "units/electrodes": [1, 0, 1],
        "general/extracellular_ephys/electrodes/id": [10, 11],
        "general/extracellular_ephys/electrodes/location": np.array([b"CA1", b"CA3"]),
        "units/obs_intervals": [[0.0, 60], [0, 30], [35, 60], [0, 55]],
        "units/obs_intervals_index": np.uint8([1, 3, 4]),
        "intervals/invalid_times/start_time": [10.0],
        "intervals/invalid_times/stop_time": [12.0],
        "intervals/trials/start_time": [5.0, 20.0, 25.0],
        "intervals/trials/stop_time": [15.0, 25.0, 40.0],
    }
    file = writers.write_hdf5(tmp_path / "a.nwb", nwb_arrays(**more))
    with pytest.warns(hd.HawkesWarning, match="observed at different times"):
        events = hd.read(file)
    assert events.intervals.tolist() == [[0, 10], [12, 30], [35, 55]]
    assert set(events.nodes) == {"count", "rate", "quality", "rate_given", "electrodes", "location"}
    assert events.nodes["location"].to_dict() == {2: "CA3", 7: "CA1", 300: "CA3"}
    trials = hd.read(file, intervals="trials").intervals.tolist()
    assert trials == [[5, 10], [12, 15], [20, 25], [25, 30], [35, 40]]
    assert hd.read(file, intervals=[(0, 60)]).intervals.tolist() == [[0, 10], [12, 60]]
    with pytest.raises(hd.InputError, match="'trials'"):
        hd.read(file, intervals="epochs")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_nothing_is_unpickled(tmp_path):
    import pickle

    trap = np.array([Trap(tmp_path / "sprung")] * 3)
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "a.npz", times=trap, nodes=[1, 2, 3])
    for name in ("a.npy", "a.npz"):
        with pytest.raises(hd.InputError, match="unpickling"):
            hd.read(tmp_path / name)

    store = writers.write_zarr(tmp_path / "a.zarr", nwb_arrays(**{"units/group": [1, 2, 3]}))
    (store / "units/group/.zarray").write_text(
        '{"zarr_format": 2, "shape": [3], "chunks": [3], "dtype": "<i8", "order": "C", '
        '"fill_value": 0, "compressor": null, "filters": [{"id": "pickle", "protocol": 5}]}'
    )
    (store / "units/group/0").write_bytes(pickle.dumps(trap))
    assert_recording(hd.read(store))
    assert not (tmp_path / "sprung").exists()


def test_a_missing_chunk_of_a_foreign_zarr_is_not_read_as_zeros(tmp_path):
    root = zarr.open_group(tmp_path / "a.zarr", mode="w")
    root.create_array("time", data=TIMES, chunks=(30,))
    root.create_array("node", data=np.where(np.arange(90) < 30, 0, NODES), chunks=(30,))
    with pytest.warns(hd.HawkesWarning, match="1 of the 3 chunks of node"):
        assert hd.read(tmp_path / "a.zarr").nodes["count"][0] == 30
    (tmp_path / "a.zarr/time/c/1").unlink()
    with pytest.raises(hd.InputError, match="chunks of time are missing"):
        hd.read(tmp_path / "a.zarr")


def test_alf_rows_describe_clusters_by_id(tmp_path):
    folder = writers.write_alf(tmp_path / "alf")
    np.save(folder / "clusters.depths.npy", 10.0 * np.arange(301))
    np.save(folder / "clusters.waveforms.npy", np.zeros((301, 4)))
    pd.DataFrame({"cluster_id": [300, 7], "label": [1.0, 0.5]}).to_parquet(
        folder / "clusters.metrics.pqt"
    )
    nodes = hd.read(folder).nodes
    assert nodes.loc[7].tolist()[2:] == [70, 0.5]
    assert (len(nodes), (nodes["count"] > 0).sum()) == (301, 3)


def test_neurosuite_variants(tmp_path):
    folder = writers.write_neurosuite(tmp_path / "rat", "rat.1.{shank}.{kind}")
    shanks = hd.read(folder / "rat.1.xml").nodes["shank"]
    assert (shanks.tolist(), shanks.dtype) == ([1, 1, 10], int)
    (folder / "rat.1.10.res").write_text("10\n20\n30\n")
    (folder / "rat.1.10.clu").write_text("3\n0\n2\n1\n")
    with pytest.warns(hd.HawkesWarning, match="2 spikes of clusters 0 and 1"):
        assert list(hd.read(folder).nodes.index) == ["s1c2", "s1c7", "s10c2"]
    assert hd.read(folder / "rat.1.10.clu", keep_noise=True).n_nodes == 3
    (folder / "rat.1.10.clu").write_text("3\n0\n2\n")
    with pytest.raises(hd.InputError, match="different numbers"):
        hd.read(folder)


def test_the_files_of_nest_threads_are_one_recording(tmp_path):
    header = writers.NEST_HEADER
    (tmp_path / "a-0.dat").write_text(header + writers.nest_lines(slice(0, None, 2)))
    commented = header.replace("sender", "# sender")
    (tmp_path / "a-1.dat").write_text(commented + writers.nest_lines(slice(1, None, 2)))
    (tmp_path / "a-2.dat").write_text(header)
    assert_recording(hd.read(tmp_path))
    assert_recording(hd.read(tmp_path / "a-*.dat"))


def test_arrays_that_could_be_read_two_ways_are_asked_about(tmp_path):
    np.savez(tmp_path / "a.npz", TIMES, np.sort(NODES))
    with pytest.raises(hd.InputError, match="pass time= and node="):
        hd.read(tmp_path / "a.npz")
    assert hd.read(tmp_path / "a.npz", time="arr_0", node="arr_1").n_nodes == 3


def test_matlab_labels_in_a_char_matrix_lose_their_padding(tmp_path):
    savemat(tmp_path / "a.mat", {"t": TIMES, "unit": NODES.astype(str)})
    assert_recording(hd.read(tmp_path / "a.mat"), ("2", "7", "300"))


def test_folders_of_tables(tmp_path):
    TABLE.to_parquet(tmp_path / "parts", partition_cols=["node"])
    assert_recording(hd.read(tmp_path / "parts"))
    (tmp_path / "units").mkdir()
    for node, train in writers.TRAINS.items():
        np.savetxt(tmp_path / f"units/{node}.txt", train)
    (tmp_path / "units/nodes.csv").write_text("unit;depth\n300;1,5\n7;2\n2;3\n")
    assert_recording(events := hd.read(tmp_path / "units"))
    assert events.nodes["depth"][300] == 1.5


COUNTS = np.random.default_rng(1).poisson(0.3, (5, 40)) * [[1], [1], [0], [1], [1]]


@pytest.mark.filterwarnings("ignore:Kept")
@pytest.mark.parametrize(
    ("name", "write", "options"),
    [
        ("a.npy", np.save, {}),
        ("a.npz", lambda path, m: np.savez(path, S=m, t=[1, 2], id=[3, 4]), {"format": "raster"}),
        ("a.npy", lambda path, m: np.save(path, m.T), {"transpose": True}),
        ("a.npz", lambda path, m: sparse.save_npz(path, sparse.csc_array(m)), {}),
        ("a.mat", lambda path, m: savemat(path, {"S": sparse.csc_array(m * 1.0), "fs": 8}), {}),
        ("a.h5", lambda path, m: writers.write_hdf5(path, {"S": m, "F": m + 1}), {"variable": "S"}),
        ("a.zarr", lambda path, m: zarr.create_array(path, data=m, chunks=(2, 7)), {}),
    ],
)
def test_a_raster_of_counts_comes_back_when_binned(name, write, options, tmp_path, monkeypatch):
    monkeypatch.setattr(raster, "TILE", 30)
    write(tmp_path / name, COUNTS)
    events = hd.read(tmp_path / name, sample_rate=8, **options)
    assert (events.resolution, events.duration, events.feed().exposure) == (0.125, 5, 40)
    assert np.array_equal(events.bin(0.125), COUNTS)


def test_suite2p_needs_a_rate(tmp_path):
    plane = tmp_path / "suite2p/plane0"
    plane.mkdir(parents=True)
    np.save(plane / "spks.npy", np.float32(COUNTS * 0.7))
    np.save(plane / "iscell.npy", [[1, 0.9], [0, 0.1], [1, 0.8], [1, 0.7], [1, 0.6]])
    with pytest.raises(hd.InputError, match="sample_rate="):
        hd.read(tmp_path)
    weighed = hd.read(tmp_path, sample_rate=8, signal="deconvolved").bin(0.125)
    np.testing.assert_allclose(weighed, 0.7 * COUNTS[[0, 2, 3, 4]], rtol=1e-6)
    with pytest.warns(hd.HawkesWarning, match="1 region"):
        events = hd.read(tmp_path, sample_rate=8, threshold=1.0)
    assert events.nodes["cell_probability"].to_dict() == {0: 0.9, 2: 0.8, 3: 0.7, 4: 0.6}
    assert np.array_equal(events.bin(0.125), COUNTS[[0, 2, 3, 4]] > 1)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("long.csv", {"format": "xls"}, "format must be one of"),
        ("long.csv", {"format": "parquet"}, "not in the format"),
        ("long.csv", {"threshold": 1}, "threshold= does not apply"),
        ("long.csv", {"time": "onset"}, "names none of the columns 'time', 'node'"),
        ("long.csv", {"time_unit": "furlongs"}, "time_unit must be"),
        ("long.csv", {"sample_rate": 0}, "positive"),
        ("long.csv", {"sample_rate": 30_000}, "not whole"),
        ("long.csv", {"intervals": "trials"}, "only NWB"),
        ("long.csv", {"intervals": [(100, 200)]}, "no event lies inside"),
        ("long.npz", {"variable": "spikes"}, "no variable 'spikes'"),
        ("units.nwb", {"time": "t"}, "time= does not apply"),
        ("units.nwb", {"sample_rate": 30_000}, "sample_rate= does not apply"),
    ],
)
def test_a_wrong_option_is_refused(name, options, message, tmp_path):
    writers.WRITERS[name](tmp_path / name)
    with pytest.raises(hd.InputError, match=message):
        hd.read(tmp_path / name, **options)


def test_conversion_refuses_an_existing_store_before_reading(tmp_path):
    writers.WRITERS["long.csv"](tmp_path / "a.csv")
    assert_recording(hd.read(tmp_path / "a.csv", out=tmp_path / "a.zarr"))
    (tmp_path / "a.csv").write_text("damaged")
    with pytest.raises(hd.StoreError, match="overwrite"):
        hd.read(tmp_path / "a.csv", out=tmp_path / "a.zarr")
    with pytest.raises(hd.InputError):
        hd.read(tmp_path / "a.csv", out=tmp_path / "a.zarr", overwrite=True)
    assert_recording(hd.read(tmp_path / "a.zarr"))
    with pytest.raises(hd.InputError, match="no file or folder"):
        hd.read(tmp_path / "b.csv")
