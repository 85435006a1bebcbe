"""Objects and files made by the field's own packages."""

import datetime

import numpy as np
import pytest

import hawkesdask as hd
from tests.readers.writers import NODES, RATE, SAMPLES, TIMES, TRAINS, assert_recording

REGIONS = ["CA1", "CA3", "CA1"]


def test_pynapple():
    nap = pytest.importorskip("pynapple")
    support = nap.IntervalSet(0, 60)
    trains = {node: nap.Ts(train, time_support=support) for node, train in TRAINS.items()}
    events = hd.from_trains(nap.TsGroup(trains, time_support=support, metadata={"area": REGIONS}))
    assert_recording(events)
    assert (events.intervals.tolist(), events.nodes["area"].tolist()) == ([[0, 60]], REGIONS)
    assert events.restrict(nap.IntervalSet([0, 30], [10, 40])).duration == 20


def test_neo():
    neo = pytest.importorskip("neo")

    def segment():
        segment = neo.Segment()
        for (node, train), area in zip(TRAINS.items(), REGIONS, strict=True):
            own = neo.SpikeTrain(train * 1000, 60_000, units="ms", name=f"u{node}", area=area)
            segment.spiketrains.append(own)
        return segment

    for thing in (segment(), segment().spiketrains, list(segment().spiketrains)):
        events = hd.from_trains(thing)
        assert_recording(events, ("u2", "u7", "u300"))
        assert (events.intervals.tolist(), events.nodes["area"].tolist()) == ([[0, 60]], REGIONS)
    assert_recording(hd.from_trains(dict(zip(TRAINS, segment().spiketrains, strict=True))))
    block = neo.Block()
    block.segments.extend([segment(), segment()])
    trials = hd.from_trains(block)
    assert (trials.n_events, trials.duration) == (180, pytest.approx(120))


def test_spikeinterface():
    core = pytest.importorskip("spikeinterface.core")
    sorting = core.NumpySorting.from_samples_and_labels([SAMPLES], [NODES], RATE)
    sorting.set_property("area", REGIONS)
    sorting.set_property("location", np.zeros((3, 2)))
    events = hd.from_trains(sorting)
    assert_recording(events)
    assert (events.resolution, events.nodes["area"].tolist()) == (1 / RATE, REGIONS)
    twice = core.NumpySorting.from_samples_and_labels([SAMPLES] * 2, [NODES] * 2, RATE)
    assert hd.from_trains(twice).n_events == 180


def test_a_file_written_by_pynwb(tmp_path):
    pynwb = pytest.importorskip("pynwb")
    nwb = pynwb.NWBFile("test", "test", datetime.datetime(2024, 1, 1, tzinfo=datetime.UTC))
    nwb.add_unit_column("area", "brain area")
    for (node, train), area in zip(TRAINS.items(), REGIONS, strict=True):
        nwb.add_unit(id=node, spike_times=train, area=area, obs_intervals=[[0.0, 70.0]])
    nwb.add_invalid_time_interval(61.0, 62.0)
    nwb.add_epoch(0.0, TIMES[-1] + 0.01)
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb", "w") as file:
        file.write(nwb)
    events = hd.read(tmp_path / "a.nwb")
    assert_recording(events)
    assert events.intervals.tolist() == [[0, 61], [62, 70]]
    assert events.nodes["area"].tolist() == REGIONS
    assert_recording(hd.read(tmp_path / "a.nwb", intervals="epochs"))
