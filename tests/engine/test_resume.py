"""Checkpoints, refusals and overwriting."""

import os
import subprocess
import sys
import threading

import pytest
import xarray as xr

import hawkesdask as hd
from hawkesdask.engine import locks
from hawkesdask.engine.address import Address
from hawkesdask.engine.output import Output
from hawkesdask.jobs.running.job import Job
from hawkesdask.results.store import verify_result
from tests.engine.toy import Stopped, count_events, recorded_steps, stop_midway, toy, toy_events

EVENTS = toy_events()


@pytest.fixture
def folder(tmp_path):
    return Address.of(tmp_path)


@pytest.fixture
def out(folder):
    return (folder / "net.zarr").url


def test_a_stopped_run_is_unreadable_until_it_is_resumed(folder, out):
    stop_midway(EVENTS, out=out)
    with pytest.raises(hd.StoreError, match="unfinished"):
        hd.open_result(out)
    for address in (out, out + ".partial"):
        with pytest.raises((FileNotFoundError, ValueError)):
            xr.open_zarr(address, consolidated=False)

    with recorded_steps() as steps:
        toy(EVENTS, out=out)
    assert (steps["count"].reused, steps["describe"].reused) == (12, 2)
    xr.testing.assert_equal(xr.open_zarr(out, consolidated=False), toy(EVENTS))
    assert folder.names() == ["net.zarr"]


def test_the_same_run_again_returns_the_result_without_work(out):
    first = toy(EVENTS, out=out)
    with recorded_steps() as steps:
        xr.testing.assert_identical(toy(EVENTS, out=out), first)
    assert "count" not in steps


@pytest.mark.parametrize("first_run", [stop_midway, toy])
def test_another_input_or_option_is_refused_unless_overwriting(out, first_run):
    first_run(EVENTS, out=out)
    with pytest.raises(hd.StoreError, match=r"scale was 1\.0, not 2\.0.*--overwrite"):
        toy(EVENTS, scale=2.0, out=out)
    with pytest.raises(hd.StoreError, match="different events"):
        toy(toy_events(seed=1), out=out)
    with pytest.raises(hd.StoreError, match="by toy, not other"), Job("other", EVENTS, {}, out=out):
        pass
    xr.testing.assert_identical(toy(EVENTS, 2.0, out=out, overwrite=True), toy(EVENTS, 2.0))


def test_the_old_result_stays_until_the_new_one_is_whole(out):
    toy(EVENTS, out=out)
    stop_midway(EVENTS, scale=2.0, out=out, overwrite=True)
    assert hd.open_result(out).weight.max() == 11
    with recorded_steps() as steps:
        assert toy(EVENTS, 2.0, out=out, overwrite=True).weight.max() == 22
    assert steps["describe"].reused == 2


def test_a_run_stopped_between_two_renames_is_completed(out, monkeypatch):
    toy(EVENTS, out=out)
    rename = os.rename

    def stop_before_the_second(source, target):
        if target == out:
            raise Stopped
        rename(source, target)

    with monkeypatch.context() as patch, pytest.raises(Stopped):
        patch.setattr(os, "rename", stop_before_the_second)
        toy(EVENTS, 2.0, out=out, overwrite=True)
    with pytest.raises(hd.StoreError, match="unfinished"):
        hd.open_result(out)
    assert toy(EVENTS, 2.0, out=out).weight.max() == 22


def test_a_damaged_checkpoint_is_redone(out, tmp_path):
    stop_midway(EVENTS, out=out)
    truncated, altered = sorted(tmp_path.glob("*.partial/checkpoints/count-*/*.npz"))[:2]
    truncated.write_bytes(truncated.read_bytes()[:100])
    altered.write_bytes(altered.read_bytes().replace(b"<i8", b"<f8"))
    with recorded_steps() as steps:
        resumed = toy(EVENTS, out=out)
    xr.testing.assert_identical(resumed, toy(EVENTS))
    assert steps["count"].reused == 10


def test_a_resumed_run_keeps_its_first_memory_budget(out):
    stop_midway(EVENTS, out=out, memory="64MiB")
    with pytest.warns(hd.HawkesWarning, match="keeps its first memory budget"):
        assert toy(EVENTS, out=out, memory="1GiB").attrs["memory"] == 2**26


def test_checkpoints_of_other_items_are_not_mixed_in(out):
    for node in (0, 1):
        with Job("toy", EVENTS, {}, out=out) as job:
            counted = job.sum("count", count_events, None, [node])["events"]
        assert counted == EVENTS.nodes["count"].iloc[node]


def test_bad_input_found_midway_leaves_nothing_in_the_way(folder, out):
    with pytest.raises(hd.InputError), Job("toy", EVENTS, {}, out=out) as job:
        job.map("count", count_events, None, [0])
        raise hd.InputError("no such candidate")
    assert folder.names() == []


def test_other_data_is_never_overwritten(tmp_path):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis/draft.txt").write_text("mine")
    EVENTS.to_zarr(tmp_path / "events.zarr")
    for name in ("thesis", "thesis/draft.txt", "events.zarr"):
        with pytest.raises(hd.StoreError, match="never replace"):
            toy(EVENTS, out=tmp_path / name, overwrite=True)
    assert (tmp_path / "thesis/draft.txt").read_text() == "mine"
    assert sorted(each.name for each in tmp_path.iterdir()) == ["events.zarr", "thesis"]


def test_a_second_run_on_one_output_is_turned_away(out):
    with Job("toy", EVENTS, {}, out=out) as job:
        with pytest.raises(hd.StoreError, match="Another run is writing"):
            toy(EVENTS, out=out, overwrite=True)
        job.finish([])
    assert verify_result(out)[1] == []


def test_racing_writers_never_hold_the_lock_together(out):
    inside = set()
    most = []

    def race():
        for _ in range(100):
            try:
                with Output(out):
                    inside.add(threading.get_ident())
                    os.listdir(out + ".partial")
                    most.append(len(inside))
                    inside.remove(threading.get_ident())
            except hd.StoreError as error:
                most.append(1 if "Another run" in str(error) else error)

    racers = [threading.Thread(target=race) for _ in range(4)]
    for racer in racers:
        racer.start()
    for racer in racers:
        racer.join()
    assert most == [1] * 400


def test_the_lease_of_a_dead_process_is_taken_at_once(folder, monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 1e6)
    code = f"import hawkesdask.engine.locks as locks; locks.Lease(locks.Address({folder.url!r}))"
    subprocess.run([sys.executable, "-c", code], check=True)
    lease = locks.Lease(folder)
    assert folder.names() == ["0", "1"]
    lease.release()
    assert folder.names() == []
