"""Files that parse easily, and mean something else than they first seem to."""

import numpy as np
import pandas as pd
import pytest

import hawkesdask as hd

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
