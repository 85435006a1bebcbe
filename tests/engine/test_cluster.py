import os
import shutil
import threading
import time
import warnings

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import hawkesdask as hd
from hawkesdask.engine import cluster, workers
from hawkesdask.engine.compiling import on_compiling
from hawkesdask.engine.progress import listening
from hawkesdask.jobs.running.job import Job
from tests.engine.toy import recorded_steps, stop_midway, toy, toy_events


def test_workers_and_threads_give_the_same_result_and_share_checkpoints(client, tmp_path):
    events = toy_events()
    xr.testing.assert_equal(toy(events, client=client), toy(events))
    stored = events.to_zarr(tmp_path / "events.zarr", chunk_events=100)
    stop_midway(stored, out=tmp_path / "net.zarr", client=client)
    with recorded_steps() as steps:
        resumed = toy(events, out=tmp_path / "net.zarr")
    xr.testing.assert_equal(resumed, toy(events))
    assert steps["describe"].reused >= 2  # workers save some that the client never hears of
    assert client.compute(resumed.weight.data.max()).result() == 11


class Traveller:
    """Counts how often it is sent, and arrives as a number that is new each time."""

    departures = 0

    def __reduce__(self):
        self.departures += 1
        return time.monotonic_ns, ()


def where(feed, arrival, item):
    return {"pid": os.getpid(), "arrival": arrival or 0, "item": item}


@pytest.mark.parametrize("n_tasks", [2, 150])
def test_tasks_spread_over_workers_and_shared_is_sent_once(client, n_tasks):
    sizes = []
    names = set()
    shared = Traveller()

    def look(step):
        if step.done % 50 == 1:
            keys = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.tasks))
            sizes.append(len(keys))
            names.update(key[0].split("-")[0] for key in keys if isinstance(key, tuple))

    with listening(look), Job("toy", toy_events(), {}, client=client) as job:
        blocks = job.map("locate", where, shared, range(n_tasks))
    assert [block["item"] for block in blocks] == list(range(n_tasks))
    assert len({int(block["pid"]) for block in blocks}) == 2
    assert shared.departures == 1
    # Dask may drop the copy of a worker that is idle, which then fetches it from another.
    assert len({int(block["arrival"]) for block in blocks}) <= max(2, n_tasks // 10)
    assert max(sizes) < 110
    assert "locate" in names


def test_the_active_client_is_used_without_being_named(client):
    with client.as_current(), Job("toy", toy_events(), {}) as job:
        assert job.map("locate", where, None, [0])[0]["pid"] != os.getpid()


def test_a_method_called_inside_a_task_does_not_wait_on_the_cluster(client):
    results = client.gather(client.map(lambda scale: toy(toy_events(), scale), [1.0, 2.0]))
    assert [np.max(result.weight.values) for result in results] == [11, 22]


@pytest.mark.parametrize("check", [workers, cluster], ids=["at the start", "in a task"])
def test_a_worker_of_another_version_is_refused(client, monkeypatch, check):
    monkeypatch.setattr(check, "__version__", "99.0")
    with pytest.raises(hd.HawkesError, match=f"has hawkesdask {hd.__version__}.* has 99.0"):
        toy(toy_events(), client=client)


def test_a_store_that_workers_cannot_see_is_refused_before_any_task(client, tmp_path):
    events = toy_events().to_zarr(tmp_path / "events.zarr")
    shutil.rmtree(tmp_path / "events.zarr")
    with recorded_steps() as steps, pytest.raises(hd.StoreError, match=r"Worker .* cannot read"):
        toy(events, client=client)
    assert not steps


def test_a_damaged_chunk_of_events_is_named_from_a_worker(client, tmp_path):
    events = toy_events().to_zarr(tmp_path / "events.zarr", chunk_events=100)
    (tmp_path / "events.zarr/time/c/3").unlink()
    with pytest.raises(hd.StoreError, match="time/c/3"):
        toy(events, client=client)


def compile_a_loop(feed, shared, item):
    import numba

    return {"next": numba.njit(lambda number: number + 1)(item)}


@pytest.mark.parametrize("on_workers", [False, True])
def test_compiling_is_noticed_wherever_it_happens(client, on_workers):
    noticed = threading.Event()
    events = toy_events()
    with (
        on_compiling(noticed.set),
        Job("toy", events, {}, client=client if on_workers else None) as job,
    ):
        job.map("locate", where, None, [0])
        assert not noticed.is_set()
        assert job.map("compile", compile_a_loop, None, [1])[0]["next"] == 2
        assert noticed.wait(60)


@pytest.mark.parametrize("moment", ["while a task waits", "before its result is fetched"])
def test_a_run_with_no_worker_left_says_so_and_goes_on_with_a_new_one(monkeypatch, moment):
    monkeypatch.setattr(cluster, "_LOOK_SECONDS", 0.1)
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    said = []
    with (
        LocalCluster(
            n_workers=1, processes=False, worker_dashboard_address="127.0.0.1:0", **local
        ) as small,
        Client(small, set_as_default=False) as client,
        warnings.catch_warnings(action="always", category=hd.HawkesWarning),
    ):

        def lose_the_worker():
            small.sync(small.workers.pop(0).close)
            small.worker_spec.clear()

        def bring_a_worker(message, *rest):
            said.append(str(message))
            small.scale(1)

        def fetch_too_late(flow, batch, fetch=cluster._Flow._fetch):
            lose_the_worker()
            return fetch(flow, batch)

        warnings.showwarning = bring_a_worker
        with Job("toy", toy_events(), {}, client=client) as job:
            if moment == "while a task waits":
                lose_the_worker()
            else:
                monkeypatch.setattr(cluster._Flow, "_fetch", fetch_too_late)
            assert job.map("locate", where, None, [7])[0]["item"] == 7
    assert "lost every worker, and stage 'locate' has 1 of" in said[0]


def test_workers_paused_for_memory_end_the_run_with_an_error(monkeypatch):
    monkeypatch.setattr(cluster, "_LOOK_SECONDS", 0.2)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.worker.memory.pause": 0.001}),
        LocalCluster(
            n_workers=1, memory_limit="4GiB", worker_dashboard_address="127.0.0.1:0", **local
        ) as small,
        Client(small, set_as_default=False) as client,
    ):
        deadline = time.monotonic() + 60
        while not workers.all_paused(client) and time.monotonic() < deadline:
            time.sleep(0.05)
        with pytest.raises(hd.HawkesError, match="memory limit"):
            toy(toy_events(), client=client)
