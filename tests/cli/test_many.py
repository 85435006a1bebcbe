"""Many recordings in one call or command."""

import os
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import hawkesdask as hd
from hawkesdask.cli.main import run
from hawkesdask.engine.address import Address
from hawkesdask.jobs.running.batch import named_recordings, run_batch
from tests.engine.toy import Stopped, recorded_steps, toy, toy_events

KERNEL = hd.Exponential(0.01)
OPTIONS = {"null": "model", "history": False}


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def days():
    """Two recordings in milliseconds, with a bad one between them."""
    network = hd.network("chain", n_nodes=4, weight=0.4, kernel=KERNEL, rate=5)
    for day in (1, 3):
        table = hd.simulate(network, 60, seed=day).to_dataframe()
        table.assign(time=table["time"] * 1000).to_csv(f"day{day}.csv", index=False)
    Path("day2.csv").write_text("time,node\n")


def test_each_recording_gets_what_infer_gives_and_a_bad_one_stops_no_other(days, client):
    reading = {"time_unit": "ms"}
    with pytest.warns(hd.HawkesWarning, match="'day2' has no result"):
        results = hd.infer_many(
            "day*.csv", KERNEL, out="nets", read_options=reading, client=client, **OPTIONS
        )
    assert list(results.failures) == ["day2"]
    assert sorted(os.listdir("nets")) == ["day1.zarr", "day3.zarr"]
    for name, result in results.items():
        expected = hd.infer(hd.read(f"{name}.csv", **reading), KERNEL, **OPTIONS)
        xr.testing.assert_allclose(result.weight.compute(), expected.weight)
    assert hd.stack(results)["recording"].values.tolist() == ["day1", "day3"]


def test_the_command_reports_a_bad_recording_and_can_be_repeated_once_it_is_mended(days, capsys):
    options = ["--tau=0.01", "--time-unit=ms", "--null=model", "--history=no", "--fdr=0.001"]
    command = ["infer-many", "*.csv", "-o", ".", "--edges=csv", *options]
    assert run(command) == 2
    printed = capsys.readouterr()
    assert "Finished: 2 of 3 recordings" in printed.out
    assert "\n  day2: " in printed.err
    assert len(pd.read_csv("day3.edges.csv")) == 3

    Path("day2.csv").write_text(Path("day1.csv").read_text())
    assert run(command) == 0
    printed = capsys.readouterr()
    assert "Finished: 3 of 3 recordings" in printed.out
    assert printed.err.count("from an earlier run") == 2


def test_a_stopped_batch_resumes_within_its_recording():
    def batch():
        return run_batch([toy_events(0), toy_events(1)], "nets", lambda e, out: toy(e, out=out))

    with pytest.raises(Stopped), recorded_steps(stop_at=("describe", 2)):
        batch()
    with recorded_steps() as steps:
        run_batch([toy_events(0)], "nets", lambda events, out: toy(events, out=out))
    assert steps["describe"].reused == 2
    xr.testing.assert_identical(batch()["1"].compute(), toy(toy_events(1)))


@pytest.mark.parametrize(
    ("recordings", "names"),
    [
        ("*/sorted", ["m1_sorted", "m2_sorted"]),
        ("m1/../m[1]/sorted", ["m1_sorted"]),
        (["m1/sorted", "m2/sorted", "./m1/sorted/"], ["m1_sorted", "m2_sorted"]),
        (["a.csv.gz", "dose0.5", "b[1].nwb"], ["a", "dose0.5", "b[1]"]),
        (["a.csv", "a.nwb"], ["a_csv", "a_nwb"]),
        (["m1", "nets"], ["m1"]),
    ],
)
def test_recordings_are_named_by_what_tells_them_apart(recordings, names):
    for folder in ("m1/sorted", "m2/sorted", "nets/m1.zarr.partial"):
        os.makedirs(folder)
    assert list(named_recordings(recordings, Address.of("nets"))) == names


@pytest.mark.parametrize(
    ("recordings", "options", "message"),
    [
        ([], {}, "no recordings"),
        ({"../a": "a.csv"}, {}, "no slash"),
        (["A.csv", "a.csv"], {}, "name of its own"),
        (["a.csv"], {"fdrr": 0.1}, "fdrr= is not an option"),
        (["a.csv"], {"read_options": {"out": "a.zarr"}}, "out= is not an option"),
    ],
)
def test_what_would_fail_every_recording_is_refused_at_once(recordings, options, message):
    with pytest.raises(hd.InputError, match=message):
        hd.infer_many(recordings, **options)
