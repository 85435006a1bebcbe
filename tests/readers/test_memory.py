"""Awkward events in arrays, trains and tables."""

import numpy as np
import pandas as pd
import pytest

import hawkesdask as hd
from tests.readers.writers import NODES, RATE, SAMPLES, TABLE, TIMES, TRAINS, WIDE, assert_recording


def test_every_way_in_gives_the_same_events():
    order = np.random.default_rng(0).permutation(90)
    ways = [
        hd.from_arrays(TIMES[order], NODES[order]),
        hd.from_arrays(TIMES.tolist(), NODES.astype(float)),
        hd.from_arrays(SAMPLES, NODES, sample_rate=RATE),
        hd.from_arrays(pd.to_timedelta(SAMPLES * 50, unit="us"), pd.Series(NODES, dtype="Int64")),
        hd.from_trains(TRAINS),
        hd.from_dataframe(TABLE.iloc[order]),
        hd.from_dataframe(TABLE.set_index("time").astype("category")),
        hd.from_dataframe(TABLE.set_axis([0, 1], axis="columns"), time=0, node=1),
        hd.from_dataframe(WIDE),
    ]
    for events in ways:
        assert_recording(events)
    assert len({events.fingerprint for events in ways}) == 1


def test_the_callers_arrays_are_neither_changed_nor_kept():
    times, nodes = TIMES[::-1].copy(), NODES[::-1].copy()
    events = hd.from_arrays(times, nodes)
    assert np.array_equal(times, TIMES[::-1])
    times[:] = 0
    assert_recording(events)


def test_labels_and_silent_nodes_are_kept():
    assert list(hd.from_arrays([1, 2, 3], ["007", "7", "Ch1.18"]).nodes.index) == [
        "007",
        "7",
        "Ch1.18",
    ]
    assert list(hd.from_arrays([1, 2], [b"b", b"a"]).nodes.index) == ["a", "b"]
    assert list(hd.from_arrays([1, 2], [2**62 + 1, -4]).nodes.index) == [-4, 2**62 + 1]
    assert hd.from_trains([[1, 2], [], [3]]).nodes["count"].tolist() == [2, 0, 1]
    labels = pd.Categorical(["b", "b"], categories=["a", "b"])
    assert hd.from_arrays([1, 2], labels).nodes["count"].to_dict() == {"a": 0, "b": 2}


def test_equal_times_on_one_node_are_kept_or_merged():
    times, nodes = [1.0, 1.0, 1.0, 1.0, 2.0], ["a", "b", "a", "a", "a"]
    with pytest.warns(hd.HawkesWarning, match=r"Kept 2 events .* merge_duplicates=True") as heard:
        events = hd.from_arrays(times, nodes)
    assert heard[0].filename == __file__
    assert (events.n_events, events.notes) == (5, (str(heard[0].message),))
    merged = hd.from_arrays(times, nodes, merge_duplicates=True)
    assert (merged.nodes["count"].tolist(), merged.notes) == ([2, 1], ())


def test_unix_times_negative_times_and_dates_are_the_same_ticks():
    dates = pd.Timestamp("2024-03-01 12:00", tz="Europe/Oslo") + pd.to_timedelta(SAMPLES * 50, "us")
    expected = hd.from_arrays(TIMES, NODES).feed().stream(0, 3)[0]
    for times in (TIMES + 1.7e9, TIMES - 1000, dates, dates.tz_localize(None), dates.astype(str)):
        assert np.array_equal(hd.from_arrays(times, NODES).feed().stream(0, 3)[0], expected)
    events = hd.from_dataframe(TABLE.assign(time=dates))
    assert events.sel(time=slice("2024-03-01T11:00:30Z", None)).n_events == (TIMES >= 30).sum()


def test_events_outside_the_intervals_are_counted():
    with pytest.warns(hd.HawkesWarning, match=f"Left out {(TIMES > 30).sum()} events"):
        events = hd.from_arrays(TIMES, NODES, intervals=(0, 30))
    assert (events.n_events, events.window_assumed) == ((TIMES <= 30).sum(), False)


def test_a_bad_time_is_an_error_with_its_place_or_is_skipped():
    times = np.ma.array([1.0, np.inf, 2.0, 3.0], mask=[0, 0, 0, 1])
    with pytest.raises(hd.InputError, match=r"event 1 has the time inf.*skip_invalid"):
        hd.from_arrays(times, [0, 0, 0, 0])
    with pytest.raises(hd.InputError, match="event 1 of node 'a'"):
        hd.from_trains({"a": times})
    with pytest.raises(hd.InputError, match="row 1 has no node"):
        hd.from_dataframe(pd.DataFrame({"time": [1, 2], "node": ["a", None]}))
    with pytest.warns(hd.HawkesWarning, match="Skipped 2 invalid rows"):
        assert hd.from_arrays(times, [0, 0, 0, 0], skip_invalid=True).n_events == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hd.from_arrays([1, 2], [1]), "one length"),
        (lambda: hd.from_arrays([[1, 2], [3]], [1, 2]), "from_trains"),
        (lambda: hd.from_arrays(NODES, TIMES), "swapped"),
        (lambda: hd.from_arrays(["a", "b"], [1, 2]), "numbers, dates"),
        (lambda: hd.from_arrays([], []), "no events"),
        (lambda: hd.from_arrays([1.0], [0]), "intervals="),
        (lambda: hd.from_arrays([0, 1e300], [0, 0]), "time_unit="),
        (lambda: hd.from_trains([1.0, 2.0]), "flat list"),
        (lambda: hd.from_trains([[[1.0], [2.0, 3.0]]]), "flat list"),
        (lambda: hd.from_trains({1: [1.0], "1": [2.0]}), "twice"),
        (lambda: hd.from_trains("spikes.csv"), "use read"),
        (lambda: hd.from_dataframe([1, 2]), "DataFrame"),
        (lambda: hd.read(TABLE), "from_dataframe"),
    ],
)
def test_bad_arguments_name_their_cause(call, message):
    with pytest.raises(hd.InputError, match=message):
        call()
