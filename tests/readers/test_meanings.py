"""Files that parse easily, and mean something else than they first seem to."""

import h5py
import numpy as np
import pandas as pd
import pytest

import hawkesdask as hd
from tests.readers.writers import (
    NODES,
    RATE,
    SAMPLES,
    TIMES,
    assert_recording,
    nwb_arrays,
    write_hdf5,
)

pytestmark = pytest.mark.filterwarnings("ignore::hawkesdask.HawkesWarning")

RNG = np.random.default_rng(0)
ACTIVITY = RNG.integers(1, 6, (4, 600)) * (RNG.random((4, 600)) < 0.05)


@pytest.mark.parametrize("scope", ["electrode", "Area", "animal_id", "probe"])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_numbers_that_restart_are_different_nodes(scope, suffix, tmp_path):
    cells = np.arange(120) % 6
    table = pd.DataFrame({"time": RNG.uniform(0, 60, 120), "cluster": cells % 2, scope: cells // 2})
    getattr(table, f"to_{suffix}")(tmp_path / f"a.{suffix}", index=False)
    found = hd.read(tmp_path / f"a.{suffix}", node="cluster").to_dataframe()
    assert found["node"].tolist() == [f"{c // 2}/{c % 2}" for c in cells[table["time"].argsort()]]


def test_a_unit_that_peaks_on_a_neighbouring_electrode_stays_one(tmp_path):
    units = np.arange(120) % 6
    electrodes = units + (np.arange(120) % 5 == 0)
    table = pd.DataFrame({"time": np.arange(120) ** 1.1, "unit": units, "electrode": electrodes})
    table.to_csv(tmp_path / "a.csv", index=False)
    assert hd.read(tmp_path / "a.csv", node="unit").nodes["count"].tolist() == [20] * 6


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_row_for_every_frame_is_refused_and_the_advice_reads_it(order, tmp_path):
    nodes, frames = (each.ravel(order) for each in np.indices(ACTIVITY.shape))
    table = pd.DataFrame({"unit_id": nodes, "time": frames / 10, "S": ACTIVITY.ravel(order)})
    table.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(hd.InputError, match="amplitude='S'"):
        hd.read(tmp_path / "a.csv")
    found = hd.read(tmp_path / "a.csv", amplitude="S").to_dataframe()
    assert len(found) == np.count_nonzero(ACTIVITY)
    assert found.groupby("node")["amplitude"].sum().tolist() == ACTIVITY.sum(axis=1).tolist()


def test_the_rasters_of_two_planes_are_different_cells(tmp_path):
    for plane in (0, 1):
        np.save(tmp_path / f"plane{plane}.npy", ACTIVITY[2 * plane : 2 * plane + 2])
    events = hd.read(tmp_path / "plane*.npy", sample_rate=10, format="raster")
    assert events.nodes["count"].tolist() == ACTIVITY.sum(axis=1).tolist()


def test_dropped_frames_are_no_silence(tmp_path):
    activity = ACTIVITY.astype(float)
    activity[:, 100:400] = np.nan
    np.save(tmp_path / "a.npy", activity)
    events = hd.read(tmp_path / "a.npy", sample_rate=10, threshold=0.5)
    assert events.duration == pytest.approx(30) and events.n_events == (activity > 0).sum()


def test_lists_as_pandas_writes_them(tmp_path):
    trains = [np.sort(RNG.uniform(0, 60, size)).round(4) for size in (40, 2000)]
    table = pd.DataFrame({"unit": [3], "spike_times": trains[:1]})
    table.to_csv(tmp_path / "a.csv", index=False)
    np.testing.assert_array_equal(hd.read(tmp_path / "a.csv").to_dataframe()["time"], trains[0])
    table.assign(spike_times=trains[1:]).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(hd.InputError, match="shortened"):
        hd.read(tmp_path / "a.csv")


@pytest.mark.parametrize("place", [0, 2, 4])
@pytest.mark.parametrize("options", [{}, {"format": "raster"}])
def test_a_text_raster_has_its_times_in_any_column(place, options, tmp_path):
    table = pd.DataFrame(ACTIVITY.T, columns=["cell0", "cell1", "cell2", "cell3"])
    table.insert(place, "Time (ms)", 2000 + 100 * np.arange(600))
    table.to_csv(tmp_path / "a.csv", index=False)
    events = hd.read(tmp_path / "a.csv", **options)
    assert events.nodes.index.tolist() == ["cell0", "cell1", "cell2", "cell3"]
    np.testing.assert_allclose(events.intervals, [[1.95, 61.95]])
    np.testing.assert_array_equal(events.bin(0.1), ACTIVITY)


def test_open_ephys_numbers_clusters_afresh_on_each_electrode(tmp_path):
    np.save(tmp_path / "spike_times.npy", SAMPLES)
    np.save(tmp_path / "spike_clusters.npy", np.uint16(NODES == 7))
    np.save(tmp_path / "spike_electrode_indices.npy", np.uint16(1 + (NODES == 300)))
    assert_recording(hd.read(tmp_path, sample_rate=RATE), ("1_0", "1_1", "2_0"))


@pytest.mark.parametrize(
    ("labels", "expected"), [("12 21 47", (12, 21, 47)), ("a a b", (2, 7, 300))]
)
def test_mcs_stamps_follow_their_exponents_and_labels(labels, expected, tmp_path):
    stream, numbers, powers = "Data/Recording_0/TimeStampStream/Stream_0", (2, 7, 300), (-6, -9, -6)
    kind = [("TimeStampEntityID", "i4"), ("Label", "S8"), ("Exponent", "i4")]
    rows = list(zip(numbers, labels.split(), powers, strict=True))
    arrays = {f"{stream}/InfoTimeStamp": np.array(rows, kind)}
    for number, _, power in rows:
        stamps = SAMPLES[number == NODES] * (10**-power // RATE)
        arrays[f"{stream}/TimeStampEntity_{number}"] = stamps[None]
    assert_recording(hd.read(write_hdf5(tmp_path / "a.h5", arrays)), expected)


def write_series(path, data, modules=("ophys",), verdicts=None, **attrs):
    with h5py.File(path, "w") as file:
        for module in modules:
            table = file.create_group(f"processing/{module}/Segmentation/plane")
            table["id"] = [5, 6, 7, 8]
            if verdicts is not None:
                table["valid_roi"] = verdicts
            series = file.create_group(f"processing/{module}/Fluorescence/Deconvolved")
            series["data"], series["timestamps"] = data, np.arange(600) / 10
            series["rois"] = np.arange(4)
            series["rois"].attrs["table"] = table.ref
            series["data"].attrs.update(attrs)
    return path


@pytest.mark.parametrize(
    ("data", "attrs"),
    [(ACTIVITY, {}), (ACTIVITY.T * 4 + 8, {"conversion": 0.25, "offset": -2})],
    ids=["regions by frames", "scaled"],
)
def test_nwb_activity_is_read_in_its_unit_and_either_way_round(data, attrs, tmp_path):
    events = hd.read(write_series(tmp_path / "a.nwb", data, **attrs), threshold=2.5)
    assert events.nodes["count"].to_dict() == dict(enumerate((ACTIVITY > 2.5).sum(axis=1), 5))


def test_nwb_modules_number_their_own_regions_and_reject_some(tmp_path):
    file = write_series(tmp_path / "a.nwb", ACTIVITY.T, ("plane0", "plane1"), [1, 1, 0, 1])
    counts = {f"plane{p}/{5 + row}": ACTIVITY[row].sum() for p in (0, 1) for row in (0, 1, 3)}
    assert hd.read(file).nodes["count"].to_dict() == counts
    assert hd.read(file, keep_noise=True).n_nodes == 8


def test_nwb_times_in_samples_raise_a_doubt_and_take_a_rate(tmp_path):
    arrays = nwb_arrays()
    arrays["units/spike_times"] = np.rint(arrays["units/spike_times"] * RATE)
    file = write_hdf5(tmp_path / "a.nwb", arrays)
    assert any("samples" in note for note in hd.read(file).notes)
    assert_recording(hd.read(file, sample_rate=RATE))


def test_nwb_times_from_each_trials_start_raise_a_doubt(tmp_path):
    starts = np.arange(12) * 5.0
    arrays = {"units/id": [0], "units/spike_times": np.r_[TIMES % 4, TIMES / 15]}
    arrays |= {"units/spike_times_index": [180], "intervals/trials/start_time": starts}
    file = write_hdf5(tmp_path / "a.nwb", arrays | {"intervals/trials/stop_time": starts + 4})
    assert any("superimposed" in note for note in hd.read(file).notes)
