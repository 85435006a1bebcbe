"""The counts and tiles, against slow and obvious twins."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import hawkesdask as hd
from hawkesdask.estimators.correlogram import screen
from hawkesdask.estimators.correlogram.crowding import count_active
from hawkesdask.estimators.correlogram.scale import BINS, HALF, Scale
from hawkesdask.estimators.correlogram.tally import LagCounter, Marks, count_nodes, present
from hawkesdask.estimators.correlogram.trains import spaced_trains, spans
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.planning.tiles import strips
from hawkesdask.jobs.reading.cells import Cells
from hawkesdask.jobs.reading.reader import Reader
from hawkesdask.numerics.correlogram.sweep import add_band_counts, pack_events, standing_out

SEEDS = st.integers(0, 2**32 - 1)
INTERVALS = [(-3.0, 4.0), (4.01, 4.03), (4.04, 9.0), (2000.0, 2003.0)]
NODES = np.arange(4)


def recording(seed, resolution):
    random = np.random.default_rng(seed)
    trains = [
        np.concatenate([random.uniform(a, b, int(rate * (b - a)) + 2) for a, b in INTERVALS])
        for rate in (3, 20, 60, 9)
    ]
    if resolution:
        trains = [np.round(train / resolution) * resolution for train in trains]
    return hd.from_trains(trains, intervals=INTERVALS, resolution=resolution).feed()


def naive_lags(feed, first, second):
    """Every lag within one interval, in clock units."""
    a, b = (feed.trains([node]).times for node in (first, second))
    homes = [np.searchsorted(feed.intervals[:, 0], each, side="right") for each in (a, b)]
    return (b - a[:, None])[homes[1] == homes[0][:, None]]


@pytest.mark.parametrize("resolution", [0, 1e-3, 1e-4])
@pytest.mark.parametrize(("memory", "shift"), [(2**30, 0), (2**14, 0), (2**14, 50)])
def test_correlograms_count_every_lag_within_an_interval(resolution, memory, shift):
    feed = recording(1, resolution)
    scale = Scale(Scale.near(0.001, feed.clock).step, feed.clock, shift)
    pairs = np.array([1, 2, 6, 11, 14])
    counts = LagCounter(feed, NODES, scale, memory).counts(*np.divmod(pairs, 4))
    edges = (np.arange(-HALF, HALF + 2) - 0.5 + shift) * scale.step
    wanted = [np.histogram(naive_lags(feed, *divmod(pair, 4)), edges)[0] for pair in pairs]
    np.testing.assert_array_equal(counts, wanted)
    assert len(spans(Reader(feed, NODES, memory, 0), NODES, NODES)) > 2 or memory > 2**20

    # The first node's own events by lag are never shifted, and none is paired with itself.
    own = np.histogram(naive_lags(feed, 0, 0), edges[HALF:] - shift * scale.step)[0]
    own[0] -= feed.counts[0]
    nodes = count_nodes(feed, (Scale(scale.step, feed.clock), memory), (NODES, (-np.inf, np.inf)))
    np.testing.assert_array_equal(nodes["repeats"][0], own)
    np.testing.assert_array_equal(nodes["periods"].sum(axis=1), feed.counts)


@given(SEEDS, st.sampled_from([2**30, 2**14]))
def test_marked_events_give_their_part_of_the_counts(seed, memory):
    feed, sources = recording(seed, 1e-3), np.array([0, 1, 3])
    counter = LagCounter(feed, NODES, Scale.near(0.001, feed.clock), memory)
    masks = np.zeros((2, 3, len(BINS)), bool)
    masks[0, 1, HALF + 3] = masks[1] = True
    ((counts, totals),) = counter.marked([Marks(2, sources, masks, np.ones((2, 3), bool))])
    whole = counter.counts(sources, np.full(3, 2))
    np.testing.assert_array_equal(counts[1], whole)
    assert counts[0, 1, HALF + 3] == whole[1, HALF + 3] >= totals[0]
    assert (counts[0] <= whole).all() and totals[0] < totals[1] <= feed.counts[2]


@given(SEEDS, st.sampled_from([2**30, 2**14]))
def test_a_node_is_active_once_in_a_window(seed, memory):
    feed = recording(seed, 1e-3)
    trains = [feed.trains([node]).times for node in NODES]
    wanted = [
        sum(((each >= first) & (each < min(first + 50, stop))).any() for each in trains)
        for start, stop in feed.intervals
        for first in np.arange(start, stop, 50)
    ]
    np.testing.assert_array_equal(
        count_active(feed, (Cells.over(feed, 50), memory), (NODES, (-np.inf, np.inf)))["active"],
        wanted,
    )


@given(SEEDS, st.sampled_from([1e-3, 1e-4]), st.sampled_from([2**30, 2**14]))
def test_the_sweep_counts_each_band(seed, resolution, memory):
    feed = recording(seed, resolution)
    scale = Scale.near(0.001, feed.clock)
    ends = np.array([0, 1, 2, 3, 4, 6, 9, 12, 15, 18, 21, 25]) + 0.5
    edges = np.concatenate([-ends[::-1], ends]) * scale.step
    counts = np.zeros((2, len(edges), 4), np.int32)
    for anchors, others in spaced_trains(
        Reader(feed, NODES, memory, 0), NODES[1:3], NODES, scale.reach
    ):
        screen._count(anchors, others, slice(None), scale, counts)
    for row, column in np.ndindex(2, 4):
        wanted = np.histogram(naive_lags(feed, row + 1, column), edges)[0]
        np.testing.assert_array_equal(counts[row, :-1, column], wanted)


@given(SEEDS)
def test_pairs_stand_out_by_the_formula(seed):
    random = np.random.default_rng(seed)
    counts = random.poisson(6, (3, 6, 300)).astype(np.int32)
    chance = random.uniform(20, 40, (3, 300)).astype(np.float32)
    windows, shares, gains = np.array([[0, 3], [2, 4]]), np.array([0.6, 0.4]), np.array([2.0, 0.5])
    found = standing_out(counts, windows, shares, gains, chance, 1)
    seen = [counts[:, first:last].sum(axis=1) for first, last in windows]
    expected = [0.6 * chance, 0.4 * counts[:, :5].sum(axis=1)]
    excess = np.subtract(seen, expected)
    wide, narrow = excess**2 / (expected + np.where(excess > 0, 0.22, 0.45) * excess)
    scores = np.maximum(2 * wide, 0.5 * narrow / 0.6)
    assert found[scores > 1 + 1e-4].all() and not found[scores < 1 - 1e-4].any()
    assert 0.1 < found.mean() < 0.9


@pytest.mark.parametrize("per_bin", range(1, 32, 2))
def test_every_lag_falls_in_its_band_however_many_there_are(per_bin):
    lags = np.repeat(np.arange(-28 * per_bin, 28 * per_bin), 50)
    packed, starts = pack_events(np.array([0, 0, len(lags)]), lags + 2000, 3, 500)
    counts, anchor = (
        np.zeros((1, 24, 2), np.int32),
        (np.array([0]), np.array([1]), np.array([2000])),
    )
    add_band_counts(*anchor, packed, starts, 3, per_bin, counts)
    ends = np.array([0, 1, 2, 3, 4, 6, 9, 12, 15, 18, 21, 25]) + 0.5
    wanted = np.histogram(lags, np.concatenate([-ends[::-1], ends]) * per_bin)[0]
    assert counts[0, :-1].T.tolist() == [[0] * 23, wanted.tolist()]


def test_the_score_is_near_the_deviance():
    counts, deviances = np.arange(11.0, 200), lambda n: 2 * (special.xlogy(n, n / 10) - n + 10)
    for seen in (counts, np.arange(10.0)):
        np.testing.assert_allclose(screen._poisson_z(seen, 10.0) ** 2, deviances(seen), rtol=0.2)


@given(SEEDS, st.integers(2, 400), st.sampled_from([1, 3, 40]))
def test_tiles_hold_each_pair_of_a_group_once(seed, n_nodes, n_groups):
    groups = np.unique(np.random.default_rng(seed).integers(0, n_groups, n_nodes), False, True)[1]
    family, seen = PairFamily(n_nodes, "group", groups), np.zeros((n_nodes, n_nodes), int)
    for strip in strips(family):
        for rows in strip.rows:
            seen[np.ix_(rows, strip.columns)] += 1
            seen[np.ix_(strip.columns, rows)] += rows is not strip.columns
    assert all(
        seen[a, b] == 1 for a, b in combinations(range(n_nodes), 2) if groups[a] == groups[b]
    )


def test_bins_are_even_about_zero_on_any_clock():
    for resolution in (1 / 30_000, 1e-4, 5e-4, 1e-3, 0.5):
        scale = Scale.near(0.001, recording(0, resolution).clock)
        assert scale.step % 2 == 1
        np.testing.assert_allclose(scale.profiles(hd.Steps([0, 9 * scale.seconds]))[0, BINS < 0], 0)


def test_presence_needs_enough_events_to_tell():
    steady, passing, slow = np.full(32, 50), np.repeat([0, 50, 1, 0], 8), np.tile([0, 1], 16)
    shares = present(np.array([steady, passing, slow, 0 * slow])).mean(axis=1)
    assert shares.tolist() == [1, 0.25, 1, 0]
