import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hawkesdask as hd

pytestmark = pytest.mark.filterwarnings("ignore::hawkesdask.HawkesWarning")


def on_clock(rate, size=20_000, duration=200, seed=0):
    return np.random.default_rng(seed).integers(int(rate * duration), size=size)


def as_events(times, **options):
    return hd.from_arrays(times, np.arange(len(times)) % 7, **options)


def assert_exact_ticks(times, ticks, rate):
    events = as_events(times)
    assert events.resolution == pytest.approx(1 / rate, rel=1e-6)
    found = events.feed().stream(0, 7)[0]
    assert np.array_equal(found - found[0], np.sort(ticks) - ticks.min())


def printed(pattern):
    return lambda times: np.array([float(pattern % time) for time in times])


@pytest.mark.parametrize(
    ("rate", "spoil"),
    [
        (1000, lambda t: t),
        (1000, lambda t: t + 0.0005),
        (1000, lambda t: t + 1.7e9 + 0.123456),
        (1000, lambda t: t - 150),
        (1000, np.float32),
        (500, printed("%.3f")),
        (200, printed("%.3f")),
        (30_000, lambda t: t + np.pi),
        (30_000, lambda t: t + 1.7e9),
        (30_000, printed("%.5f")),
        (30_000, printed("%.6f")),
        (30_000, printed("%.8g")),
        (30_000, np.float32),
        (30_000.2347, lambda t: t),
        (30_000.2347, printed("%.6f")),
        (24_414.0625, printed("%.6f")),
        (40_000, printed("%.5f")),
        (1024, lambda t: t),
        (1024, np.float32),
        (29.97, printed("%.3f")),
        (30, printed("%.2f")),
        (30, printed("%g")),
        (2.3, printed("%.2f")),
        (1, lambda t: t),
    ],
)
def test_the_true_grid_is_found(rate, spoil):
    ticks = on_clock(rate, size=4000)
    assert_exact_ticks(spoil(ticks / rate), ticks, rate)


@given(
    rate=st.floats(5, 50_000),
    phase=st.floats(-1000, 1000),
    size=st.sampled_from([100, 1000, 10_000]),
    decimals=st.sampled_from([6, 9, 15]),
)
def test_any_rate_and_phase_is_found(rate, phase, size, decimals):
    ticks = on_clock(rate, size, seed=size)
    assert_exact_ticks(np.round(ticks / rate + phase, decimals), ticks, rate)


def test_one_refractory_neuron_shows_its_clock():
    ticks = np.cumsum(90 + on_clock(30_000, size=500, duration=2))
    assert_exact_ticks(ticks / 30_000, ticks, 30_000)


def test_times_added_up_step_by_step_keep_their_clock():
    ticks = on_clock(10_000, duration=100)
    assert_exact_ticks(np.cumsum(np.full(10**6, 1e-4))[ticks], ticks, 10_000)


def test_too_few_decimals_make_the_last_decimal_the_clock():
    assert as_events(np.round(on_clock(30_000) / 30_000, 4)).resolution == 1e-4


def test_a_few_events_on_a_finer_grid_are_noticed():
    ticks = 10 * on_clock(1000, size=200_000, duration=1000)
    ticks[100_000:100_003] += [1, 3, 7]
    assert_exact_ticks(ticks / 10_000, ticks, 10_000)


@given(
    size=st.sampled_from([5, 60, 500, 20_000]),
    duration=st.sampled_from([0.5, 600, 1e5]),
    spoil=st.sampled_from([np.float64, np.float32, lambda t: t + 1.7e9, lambda t: t.round(6)]),
    seed=st.integers(0, 1000),
)
def test_no_clock_is_invented_for_continuous_times(size, duration, spoil, seed):
    times = np.random.default_rng(seed).uniform(0, duration, size)
    assert as_events(spoil(times)).resolution == 0


def test_locking_to_a_rhythm_is_not_a_clock():
    times = on_clock(10) / 10 + np.random.default_rng(1).normal(0, 2e-4, 20_000)
    assert as_events(times).resolution == 0
    assert as_events(times.round(4)).resolution == 1e-4


def test_the_clock_does_not_depend_on_the_order_of_the_events():
    times = np.round(on_clock(30_000.2347, size=200_000) / 30_000.2347, 6)
    assert as_events(times).feed().clock == as_events(np.sort(times)).feed().clock


def test_resolution_overrides_what_is_found():
    assert as_events(on_clock(1000) / 1000, resolution=0).resolution == 0
    events = as_events([0.0, 0.0123, 0.0377, 0.0551, 0.074, 0.1], resolution=0.01)
    assert events.feed().stream(0, 7)[0].tolist() == [0, 1, 4, 6, 7, 10]
    assert events.to_dataframe()["time"][1] == 0.0123
    centres = as_events([0.005, 0.015, 0.045], resolution=0.01, intervals=[(0, 0.1)]).feed()
    assert np.diff(centres.stream(0, 7)[0]).tolist() == [1, 3]
    assert centres.exposure == 10


def test_only_ticks_inside_an_interval_count_as_exposure():
    events = as_events(np.arange(100) / 10).restrict([(0.04, 0.96)])
    assert (events.n_events, events.feed().exposure) == (9, 9)


def test_a_blurred_or_mixed_clock_is_reported():
    late = as_events(np.float32(on_clock(30_000, duration=3600) / 30_000))
    assert any("float32" in note for note in late.notes)
    ticks = on_clock(100)
    mixed = as_events(ticks / 100 + np.sqrt(ticks // 1000) / 1000)
    assert mixed.resolution == 0
    assert any("resolution=" in note for note in mixed.notes)


@pytest.mark.parametrize("resolution", [-1, np.nan, "1ms", 1e-300])
def test_an_impossible_resolution_is_refused(resolution):
    with pytest.raises(hd.InputError, match="resolution"):
        as_events([1.0, 2.0], resolution=resolution)
