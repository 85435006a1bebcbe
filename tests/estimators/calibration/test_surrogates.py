"""A surrogate keeps what it says, and a planted edge has the weight that it is given."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hawkesdask as hd
from hawkesdask.estimators.calibration.design import CheckDesign
from hawkesdask.estimators.calibration.lags import LagProfile
from hawkesdask.estimators.calibration.planting import Planted, choose_edges, with_edges
from hawkesdask.estimators.calibration.surrogate import Dither, dithered, reversed_in_blocks
from hawkesdask.events.clock import Clock

SPANS = np.array([[0.0, 1000.0]])


def coincidences(source, target, low, high):
    return (np.searchsorted(target, source + high) - np.searchsorted(target, source + low)).sum()


def dither(trains, spans, how, rng):
    return dithered(trains, [np.zeros(len(each), bool) for each in trains], spans, how, rng)


def design_for(kernel, resolution=0.0):
    shapes = [LagProfile.of_kernel(kernel, Clock(0.0, resolution))]
    return CheckDesign(None, shapes, shapes)


@given(st.integers(0, 1000), st.booleans())
def test_events_stay_on_the_clock_and_in_their_interval(seed, is_reversed):
    rng = np.random.default_rng(seed)
    spans = np.array([[-50.0, 400.0], [400.0, 403.0], [900.0, 2000.0]])
    ticks = np.concatenate([np.arange(*span) for span in spans])
    trains = [ticks[rng.random(len(ticks)) < chance] for chance in (0, 0.002, 0.03)]
    if is_reversed:
        moved = reversed_in_blocks(trains, spans, rng)
    else:
        moved = dither(trains, spans, Dither(10, 3, True), rng)
    for before, after in zip(trains, moved, strict=True):
        assert np.isin(after, ticks).all() and (np.diff(after) > 0).all()
        for start, stop in spans[[0, 2]]:
            assert np.sum((start <= after) & (after < stop)) == np.sum(
                (start <= before) & (before < stop)
            )


def test_dithering_keeps_bursts_drift_and_synchrony_but_no_edge():
    rng = np.random.default_rng(0)
    onsets = np.sort(rng.choice(np.arange(0.5, 500, 0.03), 3000, replace=False))
    onsets += rng.uniform(0, 0.005, len(onsets))
    bursting = np.sort(np.append(onsets, onsets + 0.004))
    trains = [bursting, onsets + 0.003, onsets + 0.0001]
    source, target, twin = dither(trains, SPANS, Dither(0.01, 0.002, False), rng)
    assert np.isclose(np.diff(source), 0.004).sum() == 3000
    assert np.diff(source).min() > 0.0039 and source.max() < 501
    at_edge = coincidences(source, target, 0.0025, 0.0035)
    assert at_edge == pytest.approx(coincidences(source, target, 0.0045, 0.0055), rel=0.3)
    ahead, behind = (coincidences(source, twin, low, low + 0.0002) for low in (0, -0.0002))
    assert ahead + behind > 2400 and ahead == pytest.approx(behind, rel=0.15)


def test_reversal_keeps_coactivity_and_leaves_no_direction():
    rng = np.random.default_rng(0)
    frames = np.flatnonzero(rng.random(100_000) < 0.02).astype(float)
    trains = [frames, frames, frames + 1]
    source, twin, target = reversed_in_blocks(trains, np.array([[0.0, 100_001.0]]), rng)
    assert np.array_equal(source, twin)
    ahead, behind = (np.isin(source + lag, target).mean() for lag in (1, -1))
    assert (ahead, behind) == pytest.approx((0.5, 0.5), abs=0.05)


@pytest.mark.parametrize("resolution", [0.0, 0.001])
@pytest.mark.parametrize("weight", [0.1, -0.08])
def test_a_planted_edge_has_its_weight_by_the_linear_fit(weight, resolution):
    rng = np.random.default_rng(0)
    kernel = hd.Exponential(0.01)
    unit = resolution or 1
    trains = [np.sort(rng.uniform(0, 1000 / unit, size)) for size in (5000, 20_000)]
    trains = [np.unique(each // 1) if resolution else each for each in trains]
    planted = Planted(np.array([[0, 1]]), np.array([0]))
    design = design_for(kernel, resolution)
    source, target = with_edges(trains, planted, np.array([weight]), SPANS / unit, design, rng)
    events = hd.from_trains([source * unit, target * unit], intervals=SPANS)
    fitted = hd.fit(events, kernel, penalty=0).hawkes.edges(source=0, target=1)
    assert fitted["weight"].item() == pytest.approx(weight, abs=0.025)


@given(st.integers(0, 1000))
def test_planted_edges_make_no_chain_and_fit_their_targets(seed):
    rng = np.random.default_rng(seed)
    counts = rng.integers(100, 20_000, 30)
    free = np.argwhere(~np.eye(30, dtype=bool))
    weights = np.array([-0.1, 0.05, 0.5])
    pairs, levels = choose_edges(free, weights, counts, 1000, design_for(hd.Steps([0, 0.01])), rng)
    assert len(pairs) > 15 and not set(pairs[:, 0]) & set(pairs[:, 1])
    assert (counts[pairs[levels == 0, 1]] / 1000 * 0.01 >= 0.099).all()
    assert (weights[levels] * counts[pairs[:, 0]] <= counts[pairs[:, 1]]).all()
