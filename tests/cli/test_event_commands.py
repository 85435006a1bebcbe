"""info, convert, verify and simulate, and what all commands share."""

import json
import subprocess
import sys

import numpy as np
import pytest

import hawkesdask as hd
from hawkesdask.cli.console import with_flags
from hawkesdask.cli.files import read_pairs, with_labels
from hawkesdask.cli.main import run
from hawkesdask.cli.values import parse_kernels, parse_link
from tests.engine.toy import stop_midway, toy_events


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "spikes.csv"
    path.write_text("time,node\n1000,a\n1500,b\n4000,a\n9000,007\n")
    return path


def facts(capsys, *arguments):
    capsys.readouterr()
    assert run(["info", *arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_info_applies_the_input_options(table, capsys):
    found = facts(capsys, table, "--time-unit", "ms")
    assert (found["n_nodes"], found["n_events"], found["duration"]) == (3, 4, 8)
    assert found["window_assumed"]
    options = ["--sample-rate=500", "--intervals=0:4", "--intervals=6:20", "--query=count > 1"]
    found = facts(capsys, table, *options)
    assert (found["n_nodes"], found["n_events"], found["duration"]) == (1, 2, 18)


def test_the_summary_says_when_the_window_was_assumed(table, capsys):
    run(["info", table, "--time-unit=ms"])
    assert "first to last event" in capsys.readouterr().out
    run(["info", table, "--time-unit=ms", "--intervals=0:5"])
    printed = capsys.readouterr()
    assert "first to last" not in printed.out
    assert printed.err.startswith("warning: ")
    assert printed.err.count("\n") == 1


def test_convert_keeps_the_events_and_verify_names_damage(table, tmp_path, capsys):
    store = tmp_path / "events.zarr"
    assert run(["convert", table, store, "--time-unit=ms"]) == 0
    assert facts(capsys, store) == facts(capsys, table, "--time-unit=ms")
    assert run(["convert", table, store, "--time-unit=s"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert run(["convert", table, store, "--time-unit=s", "--query=count>1", "--overwrite"]) == 0
    assert hd.read(store).to_dataframe()["time"].tolist() == [1000, 4000]

    assert run(["verify", store]) == 0
    (store / "time/c/0").write_bytes(b"short")
    assert run(["verify", store]) == 2
    assert "time/c/0" in capsys.readouterr().err


def test_verify_says_that_a_stopped_run_is_unfinished(tmp_path, capsys):
    stop_midway(toy_events(), out=tmp_path / "net.zarr")
    assert run(["verify", tmp_path / "net.zarr"]) == 2
    assert "unfinished. If its run has stopped" in capsys.readouterr().err


def test_simulate_is_the_library_call(tmp_path):
    events, truth, again = (tmp_path / f"{name}.zarr" for name in ("events", "truth", "again"))
    options = ["--duration=20", "--seed=3"]
    wiring = ["chain", "--nodes=4", "--weight=0.4", "--tau=0.02", "--rate=2"]
    assert run(["simulate", *wiring, *options, "-o", events, "--truth", truth]) == 0
    network = hd.network("chain", n_nodes=4, weight=0.4, kernel=hd.Exponential(0.02), rate=2)
    expected = hd.simulate(network, 20, seed=3).fingerprint
    assert hd.read(events).fingerprint == expected
    assert run(["verify", truth]) == 0
    assert run(["simulate", truth, *options, "-o", again]) == 0
    assert hd.read(again).fingerprint == expected


def test_simulate_takes_a_table_of_edges(tmp_path):
    (tmp_path / "edges.csv").write_text("source;target;weight\n007;NA;0.5\n")
    assert run(["simulate", tmp_path / "edges.csv", "--duration=5", "-o", tmp_path / "e.zarr"]) == 0
    assert hd.read(tmp_path / "e.zarr").nodes.index.tolist() == ["007", "NA"]


def test_pairs_are_read_as_the_labels_are(tmp_path):
    path = tmp_path / "pairs.csv"
    path.write_text("source,target\n1,20\n")
    assert with_labels(read_pairs(str(path), ""), np.array([1, 20])).to_numpy().tolist() == [
        [1, 20]
    ]
    assert with_labels(read_pairs(str(path), ""), np.array(["1", "x"])).to_numpy().tolist() == [
        ["1", "20"]
    ]


def test_kernels_and_links_are_read_from_text(tmp_path):
    gamma = hd.Gamma(2, 0.003)
    (tmp_path / "gamma.json").write_text(gamma.to_json())
    for text in ("Gamma:2,3e-3", gamma.to_json(), str(tmp_path / "gamma.json")):
        assert parse_kernels([text]) == gamma
    basis = hd.Basis([hd.Exponential(0.01, delay=0.002), hd.Steps([0, 0.1, 0.2])])
    assert parse_kernels(["exponential:0.01,delay=0.002", "steps:0,0.1,0.2"]) == basis
    assert parse_link("sigmoid:1,5") == hd.Sigmoid(1, 5)
    assert parse_link("linear") is None


def test_messages_name_the_flags_that_the_command_has():
    flags = {"layout": "--layout", "skip_invalid": "--skip-invalid", "rate": "--rate"}
    text = "Pass layout='wide', skip_invalid=True, rate= (--rate) or rows=, not 'rate==1'."
    expected = "Pass --layout 'wide', --skip-invalid, --rate or rows=, not 'rate==1'."
    assert with_flags(text, flags) == expected


def test_help_loads_none_of_the_slow_libraries():
    command = [sys.executable, "-X", "importtime", "-m", "hawkesdask", "infer", "--help"]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert "Usage" in ended.stdout
    assert "typer" in loaded
    assert not loaded & {"numpy", "pandas", "xarray", "dask", "numba", "scipy", "zarr"}
