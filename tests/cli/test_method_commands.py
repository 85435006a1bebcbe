"""Each method's command gives what the library call gives, or one message and exit status 2."""

import re
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import hawkesdask as hd
from hawkesdask.cli.main import run
from hawkesdask.readers import read as reading

KERNEL = hd.Exponential(0.01)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("events") / "events.zarr"
    nodes = pd.DataFrame({"side": ["left", "right"] * 3})
    network = hd.network("chain", nodes=nodes, weight=0.4, kernel=KERNEL, rate=5)
    hd.simulate(network, 100, seed=0, out=path)
    return path


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stored(command, store, out="out.zarr"):
    name, *options = command.split()
    assert run([name, store, *options, "-o", out]) == 0
    return hd.open_result(out)


def test_infer_writes_the_result_the_edges_and_a_summary(store, capsys):
    result = stored("infer --tau 0.01 --fdr 0.001 --null model --edges edges.csv", store)
    expected = hd.infer(hd.read(store), KERNEL, fdr=0.001, null="model")
    xr.testing.assert_identical(result, expected)
    edges = pd.read_csv("edges.csv")
    assert sorted(zip(edges.source, edges.target, strict=True)) == [(i, i + 1) for i in range(5)]
    assert "Edges: 5 significant (5 excitatory, 0 inhibitory)" in capsys.readouterr().out
    assert run(["report", "out.zarr"]) == 0
    with open("report.html", encoding="utf-8") as page:
        assert "<table" in page.read()
    assert run(["report", "out.zarr", "--title", "Another"]) == 2


def test_the_steps_chain_as_in_the_library(store):
    events = hd.read(store)
    screened = stored("screen --tau 0.01 --keep 2", store, "pairs.zarr")
    xr.testing.assert_identical(screened, hd.screen(events, KERNEL, keep=2))
    fit = stored("fit --tau 0.01 --penalty 0.5 --candidates pairs.zarr", store, "fit.zarr")
    xr.testing.assert_identical(fit, hd.fit(events, KERNEL, penalty=0.5, candidates=screened))
    tested = stored("score-test fit.zarr --null model --level 0.9 --groups side", store)
    expected = hd.score_test(events, fit, null="model", level=0.9, groups="side")
    xr.testing.assert_identical(tested, expected)
    assert run(["score-test", store, "fit.zarr", "-o", "fit.zarr", "--overwrite"]) == 2


def test_within_keeps_the_pairs_of_one_group_and_none_lifts_that(store):
    hd.read(store).assign(well=[1, 1, 1, 2, 2, 2]).to_zarr("plate.zarr")

    def crosses(column, out, flag=""):
        result = stored(f"screen --tau 0.01 {flag}", "plate.zarr", out)
        return bool(
            (result[column].sel(node=result.source) != result[column].sel(node=result.target)).any()
        )

    assert not crosses("side", "a.zarr", "--within side")
    assert not crosses("well", "b.zarr")
    assert crosses("well", "c.zarr", "--within none")


def test_help_puts_the_usual_options_first_and_shows_no_value_for_a_switch(capsys):
    assert run(["infer", "--help"]) == 0
    page = capsys.readouterr().out
    places = [page.index(flag) for flag in ("--out", "--fdr", "--help", "--tau", "--tls-key")]
    assert places == sorted(places)
    assert not re.search(r"<bool>|\b(bulk|inflation|pilot|tick)\b", page)


def test_calibrate_prints_the_verdict_and_the_report_shows_it(store, capsys):
    options = "--tau 0.01 --null model --history no"
    check = stored(f"calibrate {options} --weights 0.3 --rounds 1", store, "check.zarr")
    printed = capsys.readouterr().out
    assert f"Verdict: {check.attrs['verdict']}" in printed
    assert f"weight 0.3: {check['recall'].values[0]:.0%} found" in printed
    stored(f"infer {options}", store)
    assert run(["report", "out.zarr", "-o", "plain.html"]) == 0
    assert run(["report", "out.zarr", "--events", store, "--calibration", "check.zarr"]) == 0
    assert "planted" in Path("report.html").read_text("utf-8")
    assert Path("report.html").stat().st_size > Path("plain.html").stat().st_size


def test_screen_covariance(store):
    result = stored("screen-covariance --max-lag 0.05 --bandwidth 0.004 --keep 2", store)
    expected = hd.screen_covariance(hd.read(store), 0.05, bandwidth=0.004, keep=2)
    xr.testing.assert_identical(result, expected)


def test_tables_of_candidates_and_covariates_reach_the_fit(store):
    covariates = pd.DataFrame({"time": [10.0, 40.0], "light": [1.0, 0.0]})
    covariates.to_csv("light.tsv", sep="\t", index=False)
    pd.DataFrame({"source": [0, 4], "target": [1, 2]}).to_csv("pairs.csv", index=False)
    terms = "--covariates light.tsv --candidates pairs.csv --history steps:0,0.1 --drift 50"
    options = {"candidates": [(0, 1), (4, 2)], "history": hd.Steps([0, 0.1]), "drift": 50}
    expected = hd.fit(hd.read(store), KERNEL, covariates=covariates, **options)
    xr.testing.assert_equal(stored(f"fit --tau 0.01 {terms}", store), expected)


def test_compare(store):
    halves = [hd.read(store).sel(time=slice(start, start + 50)) for start in (0, 50)]
    a, b = (hd.infer(halves[i], KERNEL, null="model", out=f"{i}.zarr") for i in range(2))
    xr.testing.assert_identical(
        stored("compare 1.zarr --fdr 0.2", "0.zarr"), hd.compare(a, b, fdr=0.2)
    )


def test_plan_writes_nothing(store, tmp_path, capsys):
    assert run(["infer", store, "--tau", "0.01", "--plan", "-o", "out.zarr"]) == 0
    table = [line.split() for line in capsys.readouterr().out.splitlines()[2:]]
    assert table[-1][0] == "all"
    assert int(table[-1][1]) == sum(int(row[1]) for row in table[:-1]) > 0
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("is_terminal", [False, True])
def test_progress_goes_to_standard_error(store, capsys, monkeypatch, is_terminal):
    stored("screen --tau 0.01", store)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    stored("screen --tau 0.01", store)
    printed = capsys.readouterr()
    assert "from an earlier run" in printed.err
    assert "earlier" not in printed.out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--tau 0", "--tau must be a number above zero"),
        ("--tau nan", "--tau must be"),
        ("--fdr 1", "--fdr must lie strictly between"),
        ("--workers 0", "--workers must be a whole number"),
        ("--null none", "--null must be one of"),
        ("--penalty -1", "--penalty takes cv or a number"),
        ("--kernel cosine:1", "--kernel takes exponential:TAU"),
        ("--kernel gamma:1", "--kernel takes"),
        ("--kernel absent.json", "absent.json"),
        ("--tau 1 --kernel triangle:1", "not both"),
        ("--tau 1 --max-lag 1", "not both"),
        ("--history maybe", "--history"),
        ("--memory 2", "must be a size"),
        ("--candidates 0", "--candidates must be"),
        ("--candidates some", "--candidates takes"),
        ("--covariates absent.csv", "Cannot read absent.csv"),
        ("--intervals 0:1:2", "START:STOP"),
        ("--workers 2 --scheduler-file absent.json", "only one of"),
        ("--tls-cert absent.pem", "need --scheduler"),
        ("--scheduler-file absent.json --tls-cert absent.pem", "needs both"),
        ("--scheduler-file absent.json --tls-cert a.pem --tls-ca-file b.pem", "Cannot load"),
        ("--edges absent/edges.csv", "folder that exists"),
        ("--edges edges.doc", ".csv"),
        ("--edges taken.csv", "already exists"),
        ("-o taken.csv --overwrite", "never replaced"),
        ("-o taken.csv/out.zarr", "taken.csv"),
    ],
)
def test_bad_options_are_refused_before_the_input_is_read(
    options, message, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr(reading, "read", lambda *path, **options: pytest.fail("input was read"))
    (tmp_path / "taken.csv").write_text("mine")
    assert run(["infer", "events.csv", "-o", "out.zarr", *options.split()]) == 2
    printed = capsys.readouterr()
    assert printed.out == ""
    assert printed.err.startswith("error: ")
    assert printed.err.count("\n") == 1
    assert message in printed.err
    assert [each.name for each in tmp_path.iterdir()] == ["taken.csv"]


def test_a_model_is_fitted_with_stimuli_and_simulated_with_nodes_silent(store, capsys):
    Path("trials.csv").write_text("start,stop\n" + "".join(f"{k},{k}.5\n" for k in range(1, 99, 3)))
    model = stored("fit --stimuli trials.csv --shared 1", store, "model.zarr")
    assert model.attrs["shared_rank"] == 1 and model.sizes["presentation"] == 33
    assert re.search(
        r"Bits an event: .* own, .* shared, .* stimuli, .* edges", capsys.readouterr().out
    )
    for number, silence in enumerate(("0,2,4", "side == 'left'")):
        options = ["--silence", silence, "--stimuli", "trials.csv", "--duration", "100"]
        assert run(["simulate", "model.zarr", "-o", f"{number}.zarr", *options]) == 0
        assert (hd.read(f"{number}.zarr").nodes["count"] > 0).tolist() == [False, True] * 3
    assert run(["simulate", "model.zarr", "-o", "none.zarr", "--silence", "0,9"]) == 2
    assert "'9'" in capsys.readouterr().err


@pytest.mark.parametrize(
    "command",
    [
        "infer --tau 0.01",
        "stability --tau 0.01 --replicates 3",
        "confidence-sets --tau 0.01",
        "fit-inar --bin-size 0.01 --support 0.03",
    ],
)
def test_every_method_takes_shared_terms(store, command):
    result = stored(f"{command} --shared side", store)
    assert result["shared_component"].values.tolist() == ["left", "right"]


def test_infer_finds_the_flow_between_groups(store):
    assert stored("infer --between side", store)["node"].values.tolist() == ["left", "right"]


def test_the_report_reads_events_as_infer_does_and_messages_name_flags(tmp_path, capsys):
    kernel = hd.Exponential(0.005)
    network = hd.network("chain", n_nodes=4, weight=0.4, kernel=kernel, rate=9)
    table = hd.simulate(network, 60, seed=0).to_dataframe()
    file, net, page = (tmp_path / name for name in ("a.csv", "net.zarr", "a.html"))
    table.assign(time=table["time"] * 1000).to_csv(file, index=False)
    assert run(["infer", file, "--time-unit=ms", "-o", tmp_path / "default.zarr"]) == 0
    said = capsys.readouterr().out
    assert "--max-lag" in said and "max_lag" not in said
    assert run(["infer", file, "--time-unit=ms", "--tau=0.005", "-o", net]) == 0
    assert run(["report", net, "--events", file, "--time-unit=ms", "-o", page]) == 0
    text = page.read_text("utf-8")
    assert "counted from the events" in text and "are not the ones" not in text
