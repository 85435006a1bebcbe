"""What sorters, simulators and imaging pipelines save, laid out as their own sources do."""

import datetime

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat

import hawkesdask as hd
from tests.readers import writers
from tests.readers.writers import NODES, RATE, SAMPLES, TIMES, TRAINS, assert_recording, write_hdf5

ACTIVE = np.random.default_rng(0).random((6, 200)) < 0.1
ACTIVITY = ACTIVE * np.float32(2.5)


def assert_raster(events, rows, rate=10):
    assert events.resolution == pytest.approx(1 / rate)
    assert np.array_equal(events.bin(1 / rate), ACTIVE[rows])


def test_sonata_populations_number_their_own_nodes(tmp_path):
    arrays = {}
    for population, own in (("v1", NODES < 300), ("lgn", NODES == 300)):
        arrays[f"spikes/{population}/timestamps"] = TIMES[own] * 1000
        arrays[f"spikes/{population}/node_ids"] = np.where(NODES == 7, 1, 0)[own].astype("u8")
    file = write_hdf5(tmp_path / "spikes.h5", arrays)
    with pytest.warns(hd.HawkesWarning, match="more than one population"):
        events = hd.read(file)
    assert_recording(events, ("v1/0", "v1/1", "lgn/0"))
    assert events.nodes["population"].tolist() == ["lgn", "v1", "v1"]
    assert hd.read(file, variable="v1").nodes.index.tolist() == [0, 1]


@pytest.mark.parametrize("names", [("spikes/timestamps", "spikes/gids"), ("t", "unit")])
def test_a_unit_in_an_attribute_is_followed(tmp_path, names):
    file = write_hdf5(tmp_path / "a.h5", dict(zip(names, (TIMES * 1e6, NODES), strict=True)))
    with h5py.File(file, "r+") as content:
        content[names[0]].attrs["units"] = np.bytes_("us")
    assert_recording(hd.read(file))


def test_phy_tables_and_positions_after_a_merge(tmp_path):
    folder = writers.write_phy(tmp_path / "sorted")
    (folder / "params.py").write_text(f"sample_rate = np.float32({RATE}.0)\r\n")
    (folder / "cluster_group.tsv").unlink()
    (folder / "cluster_groups.csv").write_text("cluster_id,group\n2,good\n300,noise\n")
    (folder / "cluster_KSLabel.tsv").write_text("cluster_id\tKSLabel\n0\tmua\n7\tgood\n")
    (folder / "cluster_si_unit_ids.tsv").write_text("cluster_id\tsi_unit_id\n2\ta\n7\tb\n300\tc\n")
    of_spike = np.searchsorted([2, 7, 300], NODES)
    of_spike[np.flatnonzero(NODES == 300)[:3]] = 0
    templates = np.zeros((3, 5, 2), np.float32)
    templates[[0, 1, 2], 2, [1, 0, 1]] = -1
    for name, values in {
        "spike_templates": of_spike,
        "templates": templates,
        "template_ind": [[0, 1], [3, -1], [1, 2]],
        "channel_positions": [[0, 10], [1, 20], [2, 30], [3, 40]],
        "channel_shanks": [0, 0, 1, 1],
    }.items():
        np.save(folder / name, values)
    nodes = hd.read(folder).nodes
    assert nodes["group"].to_dict() == {2: "good", 7: "unsorted", 300: "noise"}
    assert nodes["si_unit_id"].tolist() == ["a", "b", "c"]
    assert nodes[["x", "y", "shank"]].to_numpy().tolist() == [[1, 20, 0], [3, 40, 1], [2, 30, 1]]

    (folder / "templates.npy").unlink()
    np.save(folder / "spike_positions.npy", np.column_stack([NODES, TIMES]))
    expected = [[node, train.mean()] for node, train in TRAINS.items()]
    np.testing.assert_allclose(hd.read(folder).nodes[["x", "y"]], expected)


def test_alf_revisions_parts_and_timescales(tmp_path):
    folder = tmp_path / "probe00"
    for revision in ("#2023-01-01#", "#2024-05-06#"):
        (folder / revision).mkdir(parents=True)
    for old in (folder, folder / "#2023-01-01#"):
        np.save(old / "spikes.times.npy", [1.0, 2.0])
        np.save(old / "spikes.clusters.npy", [0, 0])
        np.save(old / "clusters.depths.npy", [5.0])
    new = folder / "#2024-05-06#"
    np.save(new / "spikes.times.a.npy", TIMES[:40])
    np.save(new / "spikes.times.b.npy", TIMES[40:])
    np.save(new / "spikes.times_ephysClock.npy", TIMES + 1)
    np.save(new / "spikes.clusters.npy", NODES)
    with pytest.warns(hd.HawkesWarning, match="revision #2024-05-06#"):
        events = hd.read(folder)
    assert_recording(events)
    assert "depths" not in events.nodes
    assert hd.read(folder / "spikes.times.npy").nodes["depths"].tolist() == [5]
    with pytest.warns(hd.HawkesWarning, match="timescale ephysClock"):
        assert hd.read(new / "spikes.times_ephysClock.npy").intervals[0, 0] == TIMES[0] + 1


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("form", ["numpy_folder", "zarr", "npz", "analyzer"])
def test_what_spikeinterface_saves(tmp_path, form):
    core = pytest.importorskip("spikeinterface.core")
    units = {f"u{node}": SAMPLES[node == NODES] for node in TRAINS}
    sorting = core.NumpySorting.from_unit_dict([units, units], float(RATE))
    sorting.set_property("group", [4, 4, 9])
    path = tmp_path / {"npz": "a.npz", "zarr": "a.zarr"}.get(form, "a")
    if form == "npz":
        core.NpzSortingExtractor.write_sorting(sorting, path)
    elif form == "analyzer":
        recording = core.generate_recording(2, float(RATE), [60.0, 60.0], seed=0)
        core.create_sorting_analyzer(sorting, recording, "binary_folder", path, sparse=False)
    else:
        sorting.save(folder=path, format=form)
    events = hd.read(path)
    first, second = events.intervals
    assert_recording(events.restrict([first]), ("u2", "u7", "u300"))
    np.testing.assert_allclose(events.restrict([second]).to_dataframe()["time"], second[0] + TIMES)
    assert form == "npz" or events.nodes["group"].tolist() == [4, 4, 9]
    assert form != "analyzer" or events.intervals.tolist() == [[0, 60], [61, 121]]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_sorting_starts_when_its_recording_does():
    core = pytest.importorskip("spikeinterface.core")
    sorting = core.NumpySorting.from_samples_and_labels([SAMPLES], [NODES], RATE)
    recording = core.generate_recording(2, float(RATE), [60.0], seed=0)
    recording.shift_times(500.0)
    sorting.register_recording(recording)
    for thing in (sorting, core.create_sorting_analyzer(sorting, recording, sparse=False)):
        events = hd.from_trains(thing)
        assert events.intervals.tolist() == [[500, 560]]
        np.testing.assert_allclose(events.to_dataframe()["time"], 500 + TIMES, rtol=1e-14)


def test_what_pynapple_saves(tmp_path):
    nap = pytest.importorskip("pynapple")
    support = nap.IntervalSet([0, 70], [60, 80])
    trains = {node: nap.Ts(train, time_support=support) for node, train in TRAINS.items()}
    group = nap.TsGroup(trains | {400: nap.Ts(np.empty(0))}, time_support=support)
    group.save(str(tmp_path / "a.npz"))
    events = hd.read(tmp_path / "a.npz")
    assert_recording(events.query("count > 0"))
    assert (events.n_nodes, events.duration, events.notes) == (4, 70, ())
    nap.IntervalSet(0, 30).save(str(tmp_path / "epochs.npz"))
    assert hd.read(tmp_path / "a.npz", intervals=tmp_path / "epochs.npz").duration == 30
    group.set_info(depth=np.arange(4))
    group.save(str(tmp_path / "a.npz"))
    with pytest.warns(hd.HawkesWarning, match="metadata are pickled"):
        hd.read(tmp_path / "a.npz")


def write_verdicts(folder, accepted, chances):
    folder.mkdir(parents=True, exist_ok=True)
    np.save(folder / "iscell.npy", np.column_stack([accepted, chances]))


def test_suite2p_follows_the_view_that_was_curated(tmp_path):
    chances, edited = np.array([0.9, 0.8, 0.7, 0.9, 0.8, 0.7]), np.array([1, 0, 1, 1, 0, 1])
    for in_planes, in_combined, followed in ((edited, 1, "planes"), (1, edited, "combined view")):
        for name, rows in (("plane2", slice(0, 3)), ("plane10", slice(3, 6))):
            write_verdicts(tmp_path / name, (np.ones(6) * in_planes)[rows], chances[rows])
            np.save(tmp_path / name / "spks.npy", ACTIVITY[rows])
        write_verdicts(tmp_path / "combined", np.ones(6) * in_combined, chances)
        with pytest.warns(hd.HawkesWarning, match=f"The {followed} w.* followed|Left out"):
            events = hd.read(tmp_path, sample_rate=10, threshold=1)
        assert any(f"The {followed} w" in note for note in events.notes)
        assert events.nodes["plane"].tolist() == [10, 10, 2, 2]
        assert_raster(events, [3, 5, 0, 2])


def test_fall_mat_and_caiman_state_their_rate_and_their_cells(tmp_path):
    verdicts = np.column_stack([[1, 0, 1, 0, 1, 0], np.ones(6)])
    content = {"F": ACTIVITY + 9, "spks": ACTIVITY, "iscell": verdicts, "ops": {"fs": 10}}
    savemat(tmp_path / "Fall.mat", content)
    estimates = {"estimates/S": ACTIVITY, "estimates/C": ACTIVITY + 9, "params/data/fr": 10.0}
    write_hdf5(tmp_path / "a.hdf5", estimates | {"estimates/idx_components": [0, 2, 4]})
    for name in ("Fall.mat", "a.hdf5"):
        with pytest.warns(hd.HawkesWarning, match="Left out 3 regions"):
            assert_raster(hd.read(tmp_path / name, threshold=1), [0, 2, 4])
        assert hd.read(tmp_path / name, threshold=1, keep_noise=True).n_nodes == 6
    write_hdf5(tmp_path / "a.hdf5", estimates | {"estimates/idx_components": "NoneType"})
    assert_raster(hd.read(tmp_path / "a.hdf5", threshold=1), slice(None))


def test_nwb_imaging_with_a_pause(tmp_path):
    pynwb = pytest.importorskip("pynwb")
    nwb = pynwb.NWBFile("test", "test", datetime.datetime(2024, 1, 1, tzinfo=datetime.UTC))
    plane = nwb.create_imaging_plane(
        name="plane",
        optical_channel=pynwb.ophys.OpticalChannel(
            name="a", description="a", emission_lambda=510.0
        ),
        description="plane",
        device=nwb.create_device(name="scope"),
        excitation_lambda=920.0,
        indicator="GCaMP",
        location="V1",
    )
    segmentation, traces = pynwb.ophys.ImageSegmentation(), pynwb.ophys.Fluorescence()
    nwb.create_processing_module("ophys", "imaging").add([segmentation, traces])
    table = segmentation.create_plane_segmentation(name="a", description="a", imaging_plane=plane)
    for region in range(6):
        table.add_roi(id=10 + region, pixel_mask=[(region, 0, 1.0)])
    table.add_column("iscell", "verdicts", np.column_stack([np.arange(6) != 1, np.ones(6)]))
    rois = table.create_roi_table_region(description="all", region=list(range(6)))
    stamps = 7 + np.arange(200) / 10 + 30 * (np.arange(200) >= 120)
    shared = {"rois": rois, "unit": "a"}
    raw = traces.create_roi_response_series(
        name="Raw", data=ACTIVITY.T + 9, timestamps=stamps, **shared
    )
    traces.create_roi_response_series(name="Deconvolved", data=ACTIVITY.T, timestamps=raw, **shared)
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb", "w") as file:
        file.write(nwb)
    events = hd.read(tmp_path / "a.nwb", threshold=1)
    assert events.nodes.index.tolist() == [10, 12, 13, 14, 15]
    np.testing.assert_allclose(events.intervals, [[6.95, 18.95], [48.95, 56.95]])
    assert_raster(events, [0, 2, 3, 4, 5])
    assert hd.read(tmp_path / "a.nwb", variable="Raw", threshold=10).n_events == events.n_events


def test_nwb_with_repeated_ids_an_aborted_trial_and_an_open_fault(tmp_path):
    more = {
        "units/id": [0, 1, 0],
        "intervals/trials/start_time": [0.0, 20.0, 40.0],
        "intervals/trials/stop_time": [10.0, 30.0, np.nan],
    }
    file = write_hdf5(tmp_path / "a.nwb", writers.nwb_arrays(**more))
    with pytest.warns(hd.HawkesWarning, match="same id"):
        events = hd.read(file)
    assert_recording(events, (0, 1, 2))
    assert events.nodes["unit_id"].tolist() == [0, 1, 0]
    with pytest.raises(hd.InputError, match=r"row 2 of trials .* skip_invalid"):
        hd.read(file, intervals="trials")
    more |= {
        "intervals/invalid_times/start_time": [25.0],
        "intervals/invalid_times/stop_time": [np.nan],
    }
    write_hdf5(file, writers.nwb_arrays(**more))
    assert hd.read(file, intervals="trials", skip_invalid=True).intervals.tolist() == [
        [0, 10],
        [20, 25],
    ]


def test_sjemea_brings_positions_and_its_window(tmp_path):
    events = hd.read(writers.write_sjemea(tmp_path / "a.h5"))
    assert events.intervals.tolist() == [[0, 60]]
    assert events.nodes[["x", "y"]].to_numpy().tolist() == [[1, 4], [2, 5], [3, 6]]


def test_wave_clus_files_number_their_own_classes(tmp_path):
    for name, own in (("times_1.mat", NODES < 300), ("times_2.mat", NODES == 300)):
        rows = np.column_stack([np.where(NODES == 7, 2, 1), TIMES * 1000])[own]
        savemat(tmp_path / name, {"cluster_class": [[0, 0.5], *rows], "spikes": np.ones((9, 9))})
    with pytest.warns(hd.HawkesWarning, match="1 spike of class 0"):
        events = hd.read(tmp_path / "times_*.mat")
    assert_recording(events, ("times_1.mat/1", "times_1.mat/2", "times_2.mat/1"))


def test_a_sparse_raster_beside_a_function_handle_in_mat_7_3(tmp_path):
    matrix = sparse.csc_array(ACTIVE)
    arrays = {"X/data": matrix.data.astype("u1"), "X/ir": matrix.indices, "X/jc": matrix.indptr}
    arrays |= {"f/function_handle/workspace": np.ones((3, 3)), "when": np.ones((2, 6), "u4")}
    with h5py.File(write_hdf5(tmp_path / "a.mat", arrays, userblock_size=512), "r+") as file:
        file["X"].attrs["MATLAB_sparse"] = np.uint64(6)
        file["f"].attrs["MATLAB_class"] = np.bytes_("function_handle")
        file["when"].attrs["MATLAB_object_decode"] = 3
    assert_raster(hd.read(tmp_path / "a.mat", sample_rate=10), slice(None))


@pytest.mark.parametrize(
    ("columns", "options", "labels"),
    [
        ({"Electrode": ["D3_11", "D3_12", "A1_11"]}, {}, ("D3_11", "D3_12", "A1_11")),
        ({"Well": ["D3", "D3", "A1"], "channel": [1, 2, 3]}, {}, (1, 2, 3)),
        ({"Well Label": ["D3", "D3", "A1"], "channel": [1, 2, 1]}, {}, ("D3/1", "D3/2", "A1/1")),
        (
            {"well": ["D3", "D3", "A1"], "e": [1, 2, 1]},
            {"node": "well,e"},
            ("D3_1", "D3_2", "A1_1"),
        ),
    ],
)
def test_any_plate_gives_its_wells(tmp_path, columns, options, labels):
    table = pd.DataFrame(columns, index=list(TRAINS)).loc[NODES].assign(time=TIMES)
    table.to_csv(tmp_path / "plate.csv", index=False)
    with pytest.warns(hd.HawkesWarning, match="2 wells|more than one well"):
        events = hd.read(tmp_path / "plate.csv", **options)
    assert_recording(events, labels)
    assert events.nodes["well"][list(labels)].tolist() == ["D3", "D3", "A1"]
