import pickle

import numpy as np
import pandas as pd
import pytest

import hawkesdask as hd
from hawkesdask.events.stored_chunks import StoredChunks

MAKERS = {
    "shift": lambda events, **out: events.shuffle(seed=1, **out),
    "jitter": lambda events, **out: events.shuffle(seed=1, method="jitter", width=0.5, **out),
    "pool": lambda events, **out: events.groupby("region").pool(**out),
    "trials": lambda events, **out: hd.concat([events, events], **out),
    "nodes": lambda events, **out: hd.concat(
        [events.query("region == 1"), events.query("region != 1")], dim="node", **out
    ),
    "all": lambda events, **out: (
        hd.concat([events.shuffle(seed=2), events]).groupby("region").pool(**out)
    ),
}


@pytest.fixture(params=[0, 0.001])
def stored(request, tmp_path):
    random = np.random.default_rng(0)
    trains = [np.unique(random.integers(0, 20_001, 200)) / 1000 for _ in range(12)]
    events = hd.from_trains(trains, intervals=[(0, 20)], resolution=request.param)
    return events.assign(region=np.arange(12) % 3).to_zarr(
        tmp_path / "a.zarr", block_nodes=4, chunk_events=256
    )


@pytest.fixture
def chunks_read(monkeypatch):
    read, seen = StoredChunks.read, []

    def counting(self, chunks):
        seen.extend(chunks)
        return read(self, chunks)

    monkeypatch.setattr(StoredChunks, "read", counting)
    return seen


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_describing_reads_nothing_and_gives_what_writing_does(stored, make, chunks_read, tmp_path):
    lazy = make(stored)
    part = lazy.query("count > 0").sel(node=[2, 1], time=slice(3, 9)).assign(seen=True)
    table, shown = lazy.nodes, repr(part)
    assert not chunks_read and "until they are read" in shown
    written = make(stored, out=tmp_path / "b.zarr")
    pd.testing.assert_frame_equal(table, written.nodes, check_names=False)
    assert part.fingerprint == written.sel(node=[2, 1], time=slice(3, 9)).fingerprint
    assert pickle.loads(pickle.dumps(lazy)).fingerprint == written.fingerprint


def test_a_shuffle_is_made_once_and_only_for_the_nodes_selected(stored, chunks_read):
    lazy = stored.shuffle()
    few = lazy.sel(node=[0, 1]).to_dataframe()
    assert 0 < len(chunks_read) <= 4
    whole = lazy.to_dataframe()
    assert few["time"].tolist() == whole.query("node < 2")["time"].tolist()
    chunks_read.clear()
    assert lazy.sel(node=[5], time=slice(0, 10)).n_events > 0 and not chunks_read


def test_pynapple_gets_the_selection_and_gives_it_back(stored):
    pytest.importorskip("pynapple")
    events = stored.query("region > 0").restrict([(1, 4), (4, 6), (9, 12.5)])
    group = events.to_pynapple()
    np.testing.assert_allclose(group.time_support.values, events.intervals, atol=2e-6)
    assert list(group["region"]) == events.nodes["region"].tolist()
    pd.testing.assert_frame_equal(hd.from_trains(group).to_dataframe(), events.to_dataframe())


def test_pynapple_keeps_each_nodes_columns_whatever_the_labels():
    pytest.importorskip("pynapple")
    for labels in ([9, 3, 5], ["z", "a", "m"]):
        trains = dict(zip(labels, ([1.0, 2.0], [], [3.0]), strict=True))
        events = hd.from_trains(trains, intervals=[(0, 4)])
        group = events.assign(spikes=lambda nodes: nodes["count"]).to_pynapple()
        assert list(group["spikes"]) == [len(group[key]) for key in group]
    assert list(group["label"]) == events.nodes.index.tolist()
