"""Times that cannot mean what they seem are named, and ordinary ones raise no doubt."""

import numpy as np
import pandas as pd
import pytest

import hawkesdask as hd
from hawkesdask.readers.common import doubts
from hawkesdask.readers.tables import vectors
from tests.readers import writers
from tests.readers.writers import NODES, TRAINS, WIDE, assert_recording


def session(seed, duration=60, size=600, start=0):
    rng = np.random.default_rng(seed)
    times = start + np.sort(rng.uniform(0, duration, size))
    return pd.DataFrame({"time": times, "node": rng.integers(5, size=size)})


ONE = session(0)
ORDINARY = {
    "by node": ONE.sort_values(["node", "time"]),
    "shuffled": ONE.sample(frac=1, random_state=0),
    "reversed": ONE[::-1],
    "by second": ONE.sample(frac=1, random_state=0).sort_values("time", key=np.floor),
    "parts out of order": pd.concat([session(k, start=60 * k) for k in sorted(range(25), key=str)]),
    "two clusters merged": ONE.sort_values(["node", "time"]).replace({"node": {4: 3}}),
}
RESTARTING = {
    "two sessions": pd.concat([ONE, session(1)]),
    "a short second one": pd.concat([ONE, session(1, 8, 80)]),
    "by node": pd.concat([ONE, session(1)]).sort_values("node", kind="stable"),
    "brief trials": pd.concat([session(seed, 1, 10) for seed in range(60)]),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_no_order_of_one_recording_looks_like_a_restart(name):
    assert not hd.from_dataframe(ORDINARY[name]).notes


def test_a_restart_survives_thinning(monkeypatch):
    monkeypatch.setattr(doubts, "_MOST_KEPT", 2000)
    trials = pd.concat([session(seed, 1, 50) for seed in range(400)])
    sessions = pd.concat([session(seed, 600, 10_000) for seed in range(2)])
    for table in (sessions, trials, trials.sort_values("node", kind="stable")):
        with pytest.warns(hd.HawkesWarning, match="start again"):
            hd.from_dataframe(table)
    assert not hd.from_dataframe(sessions.sample(frac=1, random_state=0)).notes


@pytest.mark.parametrize("name", RESTARTING)
def test_times_that_restart(name):
    with pytest.warns(hd.HawkesWarning, match="start again.*concat"):
        hd.from_arrays(RESTARTING[name]["time"], RESTARTING[name]["node"])


@pytest.mark.parametrize("dtype", [np.int32, np.uint32])
def test_a_sorted_folder_is_unwrapped(tmp_path, dtype, monkeypatch):
    monkeypatch.setattr(vectors, "BATCH", 100)
    folder, samples = writers.write_phy(tmp_path / "sorted"), np.arange(1, 1001) * 10**7
    np.save(folder / "spike_times.npy", samples.astype(dtype))
    np.save(folder / "spike_clusters.npy", np.resize(NODES, 1000))
    with pytest.warns(hd.HawkesWarning, match="wrapped around"):
        assert np.array_equal(hd.read(folder).to_dataframe()["time"], samples / writers.RATE)


def test_counts_that_overflowed_elsewhere():
    samples = np.arange(1, 301) * 10**7
    for stored in (samples.astype(np.int32), np.minimum(samples, 2**31 - 1)):
        with pytest.warns(hd.HawkesWarning, match="32-bit|same time"):
            events = hd.from_arrays(stored, [0] * 300, sample_rate=30_000)
        assert any("32-bit" in note for note in events.notes)


@pytest.mark.parametrize("duration", [20, 3600])
def test_milliseconds_without_a_unit(duration):
    table = session(0, duration, 20 * duration)
    with pytest.warns(hd.HawkesWarning, match="milliseconds.*time_unit"):
        hd.from_arrays(table["time"] * 1000, table["node"])
    assert not hd.from_arrays(table["time"] * 1000, table["node"], time_unit="s").notes
    assert not hd.from_arrays(1.7e9 + table["time"] * 1000, table["node"]).notes


def test_intervals_in_another_unit():
    with pytest.warns(hd.HawkesWarning, match="intervals span 60,000 s"):
        hd.from_dataframe(ONE, intervals=[(0, 60_000)])


@pytest.mark.parametrize("filling", [0, -1])
def test_padding_is_no_event(tmp_path, filling):
    padded = WIDE.fillna(filling)
    padded.to_csv(tmp_path / "a.csv", index=False)
    np.save(tmp_path / "a.npy", padded.to_numpy().T)
    np.savetxt(tmp_path / "a.txt", padded.to_numpy().T)
    np.savez(tmp_path / "a.npz", **padded)
    for read, labels in (
        (lambda: hd.read(tmp_path / "a.csv"), tuple(TRAINS)),
        (lambda: hd.read(tmp_path / "a.npz", layout="wide"), tuple(TRAINS)),
        (lambda: hd.read(tmp_path / "a.npy", layout="rows"), (0, 1, 2)),
        (lambda: hd.read(tmp_path / "a.txt"), (0, 1, 2)),
        (lambda: hd.from_trains(padded.to_numpy().T), (0, 1, 2)),
    ):
        with pytest.warns(hd.HawkesWarning, match=f"Left out {WIDE.isna().sum().sum()} values"):
            assert_recording(read(), labels)
    assert hd.from_trains([[0, 1, 2, 3, 4], [4, 2, 3, 1, 0]]).n_events == 10


def test_a_raster_that_may_be_the_wrong_way_round(tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).random((3000, 40)) < 0.1)
    with pytest.warns(hd.HawkesWarning, match="pass transpose=True"):
        hd.read(tmp_path / "a.npy", sample_rate=30)
    assert not hd.read(tmp_path / "a.npy", sample_rate=30, transpose=True).notes


def test_labels_that_look_alike(tmp_path):
    (tmp_path / "a.csv").write_text("time,node\n1,unit 1\n2,unit\xa01\u200b\n", encoding="utf-8")
    assert hd.read(tmp_path / "a.csv").nodes["count"].to_dict() == {"unit 1": 2}
    with pytest.warns(hd.HawkesWarning, match="spaces or letter case"):
        hd.from_arrays([1, 2], ["Unit 1", "unit1"])
