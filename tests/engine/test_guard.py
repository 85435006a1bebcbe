"""Only what hawkesdask wrote is ever replaced, and never what the run reads."""

import os
import shutil
import zipfile

import numpy as np
import pytest
import xarray as xr
import zarr

import hawkesdask as hd
from hawkesdask.cli.main import run
from hawkesdask.engine.output import whole_file
from tests.engine.toy import Stopped, toy, toy_events

EVENTS = toy_events()
WRITERS = {
    "events": lambda out, **options: EVENTS.to_zarr(out, **options),
    "result": lambda out, **options: toy(EVENTS, out=out, **options),
}


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    for kind, write in WRITERS.items():
        write(folder / kind)
    return folder


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_refused(folder, action, message):
    before = snapshot(folder)
    with pytest.raises(hd.HawkesError, match=message):
        action()
    assert snapshot(folder) == before


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_store_of_another_program_is_kept(tmp_path, kind, zarr_format):
    zarr.open_group("a.zarr", zarr_format=zarr_format).create_array("time", data=np.ones(3))
    assert_refused(tmp_path, lambda: WRITERS[kind]("a.zarr", overwrite=True), "never replaced")


def test_one_kind_of_store_never_replaces_the_other_or_a_copy_made_by_xarray(tmp_path, originals):
    shutil.copytree(originals / "result", "a.zarr")
    assert_refused(tmp_path, lambda: EVENTS.to_zarr("a.zarr", overwrite=True), "holds a result")
    xr.Dataset(attrs=hd.open_result("a.zarr").attrs).to_zarr("b.zarr", consolidated=False)
    assert_refused(tmp_path, lambda: toy(EVENTS, out="b.zarr", overwrite=True), "never replaced")


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize(
    "added",
    [
        "a.zarr/notes.txt",
        "a.zarr/.notes",
        "a.zarr/curated/c/0",
        "a.zarr/time/c/notes.txt",
        "a.zarr.partial/lock",
        "a.zarr.partial/ready",
        "a.zarr.partial/checkpoints/model.pt",
        "a.zarr.partial/staged/notes.txt",
        "a.zarr.partial/replaced/notes.txt",
    ],
)
def test_a_file_of_the_user_inside_a_store_is_kept(tmp_path, originals, kind, added):
    shutil.copytree(originals / kind, "a.zarr")
    (tmp_path / added).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / added).write_text("mine")
    name = added.partition("/")[2]
    assert_refused(tmp_path, lambda: WRITERS[kind]("a.zarr", overwrite=True), name)


@pytest.mark.parametrize("kind", WRITERS)
def test_our_store_is_replaced_despite_damage_and_the_litter_of_a_file_browser(
    tmp_path, originals, kind
):
    shutil.copytree(originals / kind, "a.zarr")
    (tmp_path / "a.zarr/.DS_Store").write_text("icons")
    (tmp_path / "a.zarr/zarr.json").write_text('{"attrib')
    WRITERS[kind]("a.zarr", overwrite=True)
    assert run(["verify", "a.zarr"]) == 0


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda events, **where: events.sel(time=slice(0, 5)).to_zarr(where["out"], overwrite=True),
        lambda events, **where: events.shuffle(seed=0, **where),
        lambda events, **where: hd.concat(
            [events.sel(node="n00"), events.sel(node="n01")], dim="node", **where
        ),
        lambda events, **where: hd.read("a.zarr", resolution=0.5, **where),
    ],
)
def test_events_never_replace_their_own_source(tmp_path, originals, rewrite):
    shutil.copytree(originals / "events", "a.zarr")
    os.symlink(".", "here")
    events = hd.read("a.zarr")
    with pytest.raises(hd.InputError, match="also an input"):
        rewrite(events, out=f"file://{tmp_path}/here/a.zarr/", overwrite=True)
    assert hd.read("a.zarr").fingerprint == EVENTS.fingerprint


def test_a_command_never_replaces_an_export_that_it_reads(tmp_path, originals, capsys):
    toy(EVENTS).hawkes.export("pairs.csv")
    os.link("pairs.csv", "linked.csv")
    before = snapshot(tmp_path)
    command = ["fit", originals / "events", "--tau=0.01", "--candidates=pairs.csv", "-o", "a.zarr"]
    assert run([*command, "--edges=linked.csv", "--overwrite"]) == 2
    assert "also an input" in capsys.readouterr().err
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("out", [".", "..", "../inner/"])
def test_the_current_folder_is_never_replaced(tmp_path, monkeypatch, out):
    (tmp_path / "inner").mkdir()
    monkeypatch.chdir(tmp_path / "inner")
    assert_refused(tmp_path, lambda: EVENTS.to_zarr(out, overwrite=True), "current folder")


@pytest.mark.parametrize("newcomer", ["file", "folder", "store"])
def test_an_interrupted_move_is_no_licence_for_what_comes_later(tmp_path, monkeypatch, newcomer):
    def stop(source, target):
        raise Stopped

    toy_events(seed=1).to_zarr("other.zarr")
    with monkeypatch.context() as patch, pytest.raises(Stopped):
        patch.setattr(os, "rename", stop)
        EVENTS.to_zarr("a.zarr", overwrite=True)
    if newcomer == "store":
        os.rename("other.zarr", "a.zarr")
    else:
        file = tmp_path / ("a.zarr" if newcomer == "file" else "a.zarr/notes.txt")
        file.parent.mkdir(exist_ok=True)
        file.write_text("mine")
    assert_refused(tmp_path, lambda: EVENTS.to_zarr("a.zarr"), "exists")


def write(path, text, overwrite=False):
    with whole_file(path, overwrite) as draft:
        draft.write_text(text)


@pytest.mark.parametrize("has_attributes", [True, False])
def test_a_file_is_replaced_only_while_it_is_as_we_wrote_it(tmp_path, monkeypatch, has_attributes):
    if not has_attributes:
        monkeypatch.delattr(os, "setxattr", raising=False)
    file = tmp_path / "edges.csv"
    write(file, "first")
    assert_refused(tmp_path, lambda: write(file, "second"), "replace it with overwrite")
    write(file, "second", overwrite=True)
    assert file.read_text() == "second"
    with file.open("a") as edited:
        edited.write(", checked")
    assert_refused(tmp_path, lambda: write(file, "third", overwrite=True), "never replaced")
    (tmp_path / "mine.csv").write_text("mine")
    assert_refused(tmp_path, lambda: write("mine.csv", "", overwrite=True), "never replaced")


def test_an_open_result_never_shows_a_later_run(tmp_path):
    first = toy(EVENTS, out="a.zarr")
    toy(EVENTS, out="a.zarr", overwrite=True)
    assert first.weight.max() == 11
    second = toy(EVENTS, 2.0, out="a.zarr", overwrite=True)
    for values in (first.weight.variable, second.weight.variable - first.weight.variable):
        with pytest.raises(hd.StoreError, match="replaced"):
            values.compute()


def test_a_rerun_never_returns_other_node_columns():
    columns = {"region": "V1", "baseline": np.nan, "good": True, "a/b": np.arange(12)}
    events = EVENTS.assign(**columns)
    xr.testing.assert_identical(toy(events, out="a.zarr"), toy(events, out="a.zarr"))
    others = {
        "region": events.assign(region="CA1"),
        "baseline": events.assign(baseline=1.0),
        "depth": events.assign(depth=3),
        "good": EVENTS,
    }
    for name, other in others.items():
        with pytest.raises(hd.StoreError, match=f"different node columns .*{name}"):
            toy(other, out="a.zarr")


@pytest.mark.parametrize(
    "command",
    [
        "convert EVENTS a.zarr",
        "simulate chain --nodes=3 --duration=5 -o a.zarr --truth b.zarr",
        "report RESULT -o a.html",
        *(
            f"screen EVENTS --tau=0.01 -o a.zarr --edges=a.{suffix}"
            for suffix in ("csv", "xlsx", "parquet", "graphml", "nc")
        ),
    ],
)
def test_a_finished_command_can_be_repeated(tmp_path, originals, command):
    places = {"EVENTS": originals / "events", "RESULT": originals / "result"}
    words = [places.get(word, word) for word in command.split()]
    assert run(words) == 0
    before = snapshot(tmp_path)
    assert run(words) == 0
    assert snapshot(tmp_path) == before


def test_a_workbook_holds_no_date(tmp_path):

    toy(EVENTS).hawkes.export("a.xlsx")
    with zipfile.ZipFile("a.xlsx") as workbook:
        assert {member.date_time[0] for member in workbook.infolist()} == {1980}
        assert b"dcterms:modified" not in workbook.read("docProps/core.xml")


def test_outputs_of_one_command_never_collide(tmp_path, originals, capsys):
    assert run(["screen", originals / "events", "--tau=1", "-o", "a.csv", "--edges=./a.csv"]) == 2
    assert run(["simulate", "-o", "a.zarr", "--truth", "a.zarr/truth.zarr"]) == 2
    assert capsys.readouterr().err.count("Two outputs collide") == 2
    assert not list(tmp_path.iterdir())
