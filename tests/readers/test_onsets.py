"""Only the first frame of each run of activity, whatever holds the frames."""

import numpy as np
import pytest

import hawkesdask as hd
from hawkesdask.cli.main import run
from hawkesdask.readers.rasters import raster

RATE = 30
_rng = np.random.default_rng(0)
_starts = _rng.random((6, 900)) < 0.02
TRANSIENTS = np.array([np.convolve(row, np.ones(8))[:900] for row in _starts]).astype(int)
ONSETS = np.diff((TRANSIENTS > 0).astype(int), prepend=0) > 0


@pytest.fixture
def file(tmp_path):
    np.save(tmp_path / "raster.npy", TRANSIENTS)
    return tmp_path / "raster.npy"


def frames(events):
    table, active = events.to_dataframe(), np.zeros(ONSETS.shape, int)
    np.add.at(active, (table["node"], np.rint(table["time"] * RATE).astype(int)), 1)
    return active


def test_onsets_of_a_raster_a_store_and_arrays(file, tmp_path, monkeypatch):
    monkeypatch.setattr(raster, "TILE", 100)
    store = tmp_path / "events.zarr"
    table = hd.read(file, sample_rate=RATE, out=store).to_dataframe().sample(frac=1, random_state=0)
    for events in (
        hd.read(file, sample_rate=RATE, onsets=True),
        hd.read(store, onsets=True),
        hd.from_dataframe(table, onsets=True),
    ):
        assert np.array_equal(frames(events), ONSETS)
        assert not events.notes


def test_a_run_under_way_when_an_interval_opens_has_no_onset_there(file):
    starts = np.arange(5, 880, 20)
    intervals = np.column_stack([starts, starts + 10]) / RATE
    observed = np.isin(np.arange(900), starts[:, None] + np.arange(11))
    events = hd.read(file, sample_rate=RATE, onsets=True, intervals=intervals)
    assert np.array_equal(frames(events), ONSETS & observed)


def test_long_runs_get_a_warning_and_busy_nodes_none(file):
    with pytest.warns(hd.HawkesWarning, match="frames in a row.*onsets=True"):
        hd.read(file, sample_rate=RATE, merge_duplicates=True)
    busy = np.random.default_rng(1).random((3, 900)) < [[0.9], [0.7], [0.01]]
    np.save(file, busy)
    assert not hd.read(file, sample_rate=RATE).notes


def test_continuous_times_have_no_frames():
    with pytest.raises(hd.InputError, match="resolution="):
        hd.from_arrays(np.random.default_rng(2).random(200), [0] * 200, onsets=True)


def test_the_flag(file, tmp_path):
    assert run(["convert", file, tmp_path / "a.zarr", "--sample-rate", "30", "--onsets"]) == 0
    assert np.array_equal(frames(hd.read(tmp_path / "a.zarr")), ONSETS)
