"""Events and results on an S3 server that these tests start on loopback."""

import gc
import json
import os
import warnings
from collections import Counter
from types import SimpleNamespace

import pytest
import xarray as xr

import hawkesdask as hd
from hawkesdask.engine import locks, patience
from hawkesdask.engine.address import Address
from hawkesdask.engine.output import Output
from hawkesdask.events.stored_chunks import StoredChunks
from hawkesdask.results.store import save_result
from tests.engine.toy import Stopped, recorded_steps, stop_midway, toy, toy_events


@pytest.fixture(scope="module", autouse=True)
def bucket():
    """A bucket on an S3 server on loopback."""
    import s3fs
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    settings = {
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    server.start()
    settings["AWS_ENDPOINT_URL"] = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    with pytest.MonkeyPatch.context() as patch:
        for name, value in settings.items():
            patch.setenv(name, value)
        s3fs.S3FileSystem.clear_instance_cache()
        s3fs.S3FileSystem().mkdir("lab")
        yield
        # Every server in a process shows the same buckets.
        s3fs.S3FileSystem().rm("lab", recursive=True)
    # s3fs cannot close the connections that it made on Zarr's event loop.
    with warnings.catch_warnings(action="ignore", category=ResourceWarning):
        s3fs.S3FileSystem.clear_instance_cache()
        gc.collect()
    server.stop()


def use_settings(settings):
    import s3fs

    earlier = dict(os.environ)
    os.environ.clear()
    os.environ.update(settings)
    s3fs.S3FileSystem.clear_instance_cache()
    return earlier


def test_workers_read_from_a_bucket_and_a_run_resumes_there(client):
    events = toy_events()
    out = "s3://lab/run/net.zarr"
    stored = events.to_zarr("s3://lab/run/events.zarr", chunk_events=1024)
    earlier = client.run(use_settings, dict(os.environ))
    try:
        stop_midway(stored, out=out, client=client)
    finally:
        for worker, settings in earlier.items():
            client.run(use_settings, settings, workers=[worker])
    with pytest.raises(hd.StoreError, match="unfinished"):
        hd.open_result(out)

    with recorded_steps() as steps:
        result = toy(stored, out=out)
    assert steps["count"].reused == 12 and steps["describe"].reused >= 2
    xr.testing.assert_identical(result.qvalue.compute(), toy(events).qvalue)
    assert Address("s3://lab/run").names() == ["events.zarr", "net.zarr"]
    (Address(out) / "weight/c/0").remove()
    with pytest.raises(hd.StoreError, match="weight/c/0"):
        result.weight.compute()


def marker(name):
    return json.dumps({"attributes": {"format": "hawkesdask-events", "name": name}}).encode()


def publish(out, name, overwrite=False):
    with Output(out, overwrite=overwrite) as output:
        (output.staged / "time/c/0").write(name.encode())
        (output.staged / "zarr.json").write(marker(name))
        output.publish()


@pytest.mark.parametrize("pattern", ["day[1]", "day*", "day?"])
def test_a_name_is_never_a_pattern(pattern):
    publish("s3://lab/day1.zarr", "bystander", overwrite=True)
    for name in ("old", "new"):
        publish(f"s3://lab/{pattern}.zarr", name, overwrite=True)
    assert Address("s3://lab/day1.zarr/time/c/0").read() == b"bystander"
    assert Address(f"s3://lab/{pattern}.zarr/time/c/0").read() == b"new"
    assert Address(f"s3://lab/{pattern}.zarr.partial").files() == []


def test_a_result_under_an_odd_name_never_replaces_its_input_under_another_scheme():
    result = toy(toy_events(), out="s3://lab/net [a]?.zarr")
    xr.testing.assert_identical(result.compute(), toy(toy_events()))
    with pytest.raises(hd.InputError, match="also an input"):
        save_result(result, "s3a://lab/net [a]?.zarr/", overwrite=True)


def test_a_store_is_replaced_whole_even_if_the_copy_is_cut_short(monkeypatch):
    out = Address("s3://lab/replaced.zarr")
    publish(out, "old")
    with pytest.raises(hd.StoreError, match="already exists"):
        publish(out, "new")

    copy = out.filesystem.copy

    def copy_all_but_the_marker(sources, targets, **options):
        if targets == [(out / "zarr.json").url]:
            raise Stopped
        copy(sources, targets, **options)

    with monkeypatch.context() as patch, pytest.raises(Stopped):
        patch.setattr(out.filesystem, "copy", copy_all_but_the_marker)
        publish(out, "new", overwrite=True)
    assert out.names() == ["time"]
    with Output(out, overwrite=True):
        assert out.names() == ["time", "zarr.json"]
        assert (out / "zarr.json").read() == marker("new")


def test_a_living_holder_keeps_its_lease(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(locks, "LEASE_SECONDS", 6.0)
        with Output("s3://lab/busy.zarr"), pytest.raises(hd.StoreError, match="Another run"):
            publish("s3://lab/busy.zarr", "second")


def test_a_silent_holder_loses_its_lease_and_cannot_publish(monkeypatch):
    out = Address("s3://lab/contested.zarr")
    monkeypatch.setattr(locks.Lease, "_renew", lambda lease: None)
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0.1)
    with Output(out) as sleeper:
        publish(out, "newcomer")
        (sleeper.staged / "zarr.json").write(b"sleeper")
        with pytest.raises(hd.StoreError, match="took over"):
            sleeper.publish()
    assert (out / "zarr.json").read() == marker("newcomer")


def test_a_missing_bucket_is_one_clear_error():
    with pytest.raises(hd.StoreError, match=r"s3://absent/net\.zarr.*Check the bucket"):
        toy(toy_events(), out="s3://absent/net.zarr")


def test_a_process_fetches_each_chunk_once_and_no_checkpoint_of_its_own(monkeypatch):
    events, asked = toy_events().to_zarr("s3://lab/kept.zarr", chunk_events=100), Counter()
    fetch, read = StoredChunks._fetch, Address.read
    monkeypatch.setattr(StoredChunks, "_fetch", lambda *a: asked.update(a[1]) or fetch(*a))
    monkeypatch.setattr(
        Address, "read", lambda a: asked.update(["npz"] * ("npz" in a.url)) or read(a)
    )
    xr.testing.assert_equal(toy(events, out="s3://lab/kept-net.zarr"), toy(toy_events()))
    assert set(asked.values()) == {1} and "npz" not in asked


def test_a_bucket_that_has_answered_is_waited_for_and_that_is_said(monkeypatch):
    now, endpoint = [0.0], SimpleNamespace(host="http://bucket.invalid")
    monkeypatch.setattr(patience, "time", SimpleNamespace(monotonic=lambda: now[0]))

    def pause(status):
        return patience._pause(status and (SimpleNamespace(status_code=status), {}), endpoint)

    assert pause(None) is None and pause(200) is None
    with pytest.warns(hd.HawkesWarning, match="waits up to 300 s") as said:
        while seconds := pause(503 if now[0] < 100 else None):
            now[0] += seconds
    assert len(said) == 1 and 300 <= now[0] <= 305
    assert pause(404) is None and pause(500) > 0
