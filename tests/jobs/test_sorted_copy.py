from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import hawkesdask as hd
from hawkesdask.events.stored_chunks import StoredChunks
from hawkesdask.jobs.reading import sorted_copy
from hawkesdask.jobs.reading.sorted_copy import with_sorted_copy
from hawkesdask.jobs.running.job import Job

KERNEL = hd.Exponential(0.01)


@pytest.fixture
def events(tmp_path):
    rates = np.where(np.arange(200) % 7, 4.0, 1e-9)
    network = hd.network("independent", n_nodes=200, kernel=KERNEL, rate=rates)
    stored = hd.simulate(network, 80, seed=0).to_zarr(tmp_path / "events.zarr", block_nodes=64)
    return stored.sel(node=slice(3, 190)).restrict([(1, 30), (35, 80)])


def assert_same_reads(feed, plain):
    random = np.random.default_rng(0)
    for size in (1, 2, 20, 187):
        nodes = np.sort(random.choice(feed.n_nodes, size, replace=False))
        for span in ((), (20.0, 60.0), (31.0, 32.0)):
            for read in ("trains", "stream_of"):
                found, wanted = (getattr(each, read)(nodes, *span) for each in (feed, plain))
                for one, other in zip(found, wanted, strict=True):
                    np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize("memory", ["100kB", None])
def test_the_copy_gives_what_the_store_does_without_reading_it(events, memory, monkeypatch):
    with Job("test", events, {}, memory=memory) as job:
        assert with_sorted_copy(job, events.n_events) is job
        feed = with_sorted_copy(job, np.inf).feed
        assert with_sorted_copy(job, 0).feed.copy is feed.copy
        assert_same_reads(feed, job.feed)
        monkeypatch.delattr(StoredChunks, "read")
        assert len(feed.trains([5, 100]).times) == feed.counts[[5, 100]].sum()
    assert not Path(feed.copy.folder).exists()


def test_a_damaged_copy_is_passed_over(events):
    with Job("test", events, {}) as job:
        feed = with_sorted_copy(job, np.inf).feed
        missing, short, altered = sorted(Path(feed.copy.folder).glob("*.times"))
        missing.unlink()
        short.write_bytes(short.read_bytes()[:1000])
        altered.write_bytes(altered.read_bytes()[::-1])
        assert_same_reads(feed, job.feed)


@pytest.mark.filterwarnings("ignore:Status")
@pytest.mark.parametrize("is_shared", [True, False])
def test_the_result_is_the_same_with_the_copy_or_where_workers_cannot_see_it(
    events, is_shared, monkeypatch, tmp_path
):
    options = {"candidates": 3, "memory": "1MiB", "penalty": 1.0}
    wanted = hd.fit(events, KERNEL, **options)
    write, written = sorted_copy.write_trains, []

    def write_trains(feed, folder, file):
        block = write(feed, folder if is_shared else str(tmp_path / "elsewhere"), file)
        written.append(len(block["checksums"]) * block["is_written"])
        return block

    monkeypatch.setattr(sorted_copy, "_FEWEST_READ", 0)
    monkeypatch.setattr(sorted_copy, "write_trains", write_trains)
    xr.testing.assert_allclose(hd.fit(events, KERNEL, **options), wanted, rtol=1e-8, atol=1e-12)
    assert written and sum(written) == events.n_nodes * is_shared
    assert not (tmp_path / "elsewhere").exists()
