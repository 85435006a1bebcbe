"""Awkward events and bad options."""

import numpy as np
import pytest

import hawkesdask as hd
from hawkesdask.cli.main import run
from tests.estimators.inar import naive_inar as naive

WHOLE = [(0, 200)]


@pytest.fixture(scope="module")
def events():
    return hd.from_trains(naive.chain(0), intervals=WHOLE)


def test_silent_and_single_event_nodes_leave_the_rest_unaffected(events):
    more = hd.from_trains([*naive.chain(0), [], [17.0]], intervals=WHOLE)
    with pytest.warns(hd.HawkesWarning, match="Status"):
        result = hd.fit_inar(more, 0.1, 0.3)
    assert result["status"].values.tolist() == ["ok"] * 3 + ["silent", "too_few_events"]
    expected = hd.fit_inar(events, 0.1, 0.3)
    for name in ("source", "target", "weight", "stderr", "pvalue"):
        np.testing.assert_allclose(result[name], expected[name])
    assert np.isnan(result["baseline"][3:]).all()


@pytest.mark.filterwarnings("ignore::hawkesdask.HawkesWarning")
@pytest.mark.parametrize("parts", [[0], [0, 2]], ids=["copy", "sum"])
def test_a_copy_or_a_sum_is_flagged_and_is_no_source(events, parts):
    trains = naive.chain(0)
    more = hd.from_trains([*trains, np.concatenate([trains[j] for j in parts])], intervals=WHOLE)
    result = hd.fit_inar(more, 0.1, 0.3)
    assert np.flatnonzero(result["status"] == "collinear").tolist() == [*parts, 3]
    assert 3 not in result["source"]
    np.testing.assert_allclose(result["weight"][:9], hd.fit_inar(events, 0.1, 0.3)["weight"])
    assert np.isfinite(hd.fit_inar(more)["aic"]).all()


@pytest.mark.filterwarnings("ignore:Kept")
def test_a_bin_is_rounded_to_whole_ticks_with_a_warning():
    events = hd.from_trains(naive.chain(0), intervals=WHOLE, resolution=0.02)
    with pytest.warns(hd.HawkesWarning, match="whole number of the clock's steps"):
        assert hd.fit_inar(events, 0.055, 0.3).attrs["bin_size"] == pytest.approx(0.06)


def test_trials_shorter_than_the_support_are_counted(events):
    with pytest.warns(hd.HawkesWarning, match="^2 observation intervals"):
        hd.fit_inar(events.restrict([(0, 0.2), (1, 1.3), (2, 200)]), 0.1, 0.3)


def test_an_unstable_fit_is_reported():
    times = np.log(np.random.default_rng(0).uniform(1, np.exp(8), 20_000))
    with pytest.warns(hd.HawkesWarning, match="spectral radius"):
        result = hd.fit_inar(hd.from_trains([times], intervals=[(0, 8)]), 0.1, 0.2)
    with pytest.raises(hd.InputError, match="spectral radius"):
        hd.simulate(result, 10)


@pytest.mark.filterwarnings("ignore::hawkesdask.HawkesWarning")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bin_size": 0}, "bin_size must be"),
        ({"support": float("nan")}, "support must be"),
        ({"bin_size": 1.0, "support": 0.1}, "longer than the support"),
        ({"coarse_bin_size": 0.01}, "finer than bin_size"),
        ({"max_support": 1.0}, "only one of the two"),
        ({"level": 95}, "level must"),
        ({"fdr": 0}, "fdr must"),
        ({"window": [(10, 5)]}, "in order"),
        ({"window": "hourly"}, "window must"),
        ({"window": 1.0}, "in the shortest window"),
        ({"window": [(300, 400)]}, "only 0 bins"),
        ({"support": 500.0}, "only 0 bins"),
        ({"support": 500.0, "bin_size": None}, "too short to choose a bin size"),
        ({"bin_size": 1e-5}, "MiB in one task"),
    ],
)
def test_bad_options_name_their_cause(events, options, message):
    with pytest.raises(hd.InputError, match=message):
        hd.fit_inar(events, **{"bin_size": 0.1, "support": 0.3} | options)


def test_the_command_writes_what_the_library_gives(events, tmp_path, capsys):
    events.to_zarr(tmp_path / "events.zarr")
    options = ["--bin-size", "0.1", "--support", "0.3", "--window", "100", "--shift"]
    assert run(["fit-inar", f"{tmp_path}/events.zarr", "-o", f"{tmp_path}/fit.zarr", *options]) == 0
    assert "Bin size 0.1 s, support 0.3 s" in capsys.readouterr().out
    result, expected = (
        hd.open_result(tmp_path / "fit.zarr"),
        hd.fit_inar(events, 0.1, 0.3, window=100),
    )
    np.testing.assert_allclose(result["window_kernel"], expected["window_kernel"])
    assert result["lag"][0] == pytest.approx(0.05)
