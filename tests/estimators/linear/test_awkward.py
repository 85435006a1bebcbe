"""Awkward events, bad options, and the same answer however the work is divided."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hawkesdask as hd

KERNEL = hd.Exponential(0.005)
MODES = [
    {"kernel": KERNEL},
    {"kernel": hd.Steps([0, 0.004, 0.015])},
    {"kernel": KERNEL, "null": "empirical"},
    {},
]


@pytest.fixture(scope="module")
def trains():
    network = hd.network("chain", n_nodes=6, weight=0.3, kernel=KERNEL, rate=6)
    table = hd.simulate(network, 100, seed=0).to_dataframe()
    return {f"Ch{node}": table["time"][table["node"] == node].to_numpy() for node in range(6)}


def infer(trains, **options):
    return hd.infer(hd.from_trains(trains, intervals=[(0, 100)]), **options)


@pytest.mark.parametrize("options", MODES)
def test_silent_and_lone_nodes_get_a_status_and_change_nothing(trains, options):
    with pytest.warns(hd.HawkesWarning, match="silent"):
        result = infer({**trains, "none": [], "one": [3.0]}, **options)
    assert result["status"].sel(node=["Ch0", "none", "one"]).values.tolist() == [
        "ok",
        "silent",
        "too_few_events",
    ]
    np.testing.assert_allclose(result["weight"], infer(trains, **options)["weight"], atol=1e-3)


@pytest.mark.parametrize("options", MODES)
@pytest.mark.parametrize("parts", [["Ch1"], ["Ch1", "Ch3"]])
def test_copies_and_sums_are_flagged_without_absurd_weights(trains, parts, options):
    with pytest.warns(hd.HawkesWarning, match="copies"):
        result = infer(
            {**trains, "twin": np.concatenate([trains[part] for part in parts])}, **options
        )
    assert set(result["node"][result["status"] == "collinear"].values) == {"twin", *parts}
    assert abs(result["weight"]).max() < 1.5
    assert not result["zscore"].isnull().any()
    assert result.hawkes.edges(source="Ch4", fdr=0.005)["target"].tolist() == ["Ch5"]


def test_nothing_to_test_is_an_empty_result_or_a_clear_error():
    events = hd.from_trains({"a": [1.0], "b": []}, intervals=[(0, 10)])
    for null in ("auto", "empirical"):
        assert hd.infer(events, KERNEL, null=null).sizes["edge"] == 0
    with pytest.raises(hd.InputError, match="cannot be chosen"):
        hd.infer(events)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fdr": 1.0}, "fdr"),
        ({"level": 0}, "level"),
        ({"null": "robust"}, "null must be one of"),
        ({"kernel": 0.005}, "kernel must be a kernel"),
        ({"candidates": 0}, "candidates"),
        ({"candidates": "some"}, "candidates must be"),
        ({"candidates": [("Ch0", "Ch9")]}, "no node labelled 'Ch9'"),
        ({"penalty": -1}, "penalty"),
        ({"history": 3}, "history"),
        ({"kernel": KERNEL, "max_lag": 0.1}, "not both"),
        ({"drift": 1e-4}, "longer drift"),
        ({"covariates": pd.DataFrame({"speed": [1.0]})}, "no times"),
        (
            {"covariates": pd.DataFrame({"time": [0, 1], "speed": [1, np.nan]})},
            "'speed' is missing.*row 1",
        ),
        ({"covariates": pd.DataFrame({"time": [0], "odour": ["mint"]})}, "get_dummies"),
    ],
)
def test_bad_options_name_their_cause(trains, options, message):
    with pytest.raises(hd.InputError, match=message):
        infer(trains, **options)


def test_a_kernel_between_the_clocks_ticks_is_refused(trains):
    events = hd.from_trains({node: np.unique(times.round(1)) for node, times in trains.items()})
    with pytest.raises(hd.InputError, match=r"advances in steps of 0\.1 s"):
        hd.infer(events, KERNEL)


def test_constant_and_repeated_covariates_change_nothing(trains):
    table = pd.DataFrame({"time": np.arange(100.0), "wave": np.sin(np.arange(100))})
    plain = infer(trains, kernel=KERNEL, covariates=table)
    awkward = infer(
        trains, kernel=KERNEL, covariates=table.assign(twice=2 * table["wave"], flat=7.0)
    )
    np.testing.assert_allclose(awkward["zscore"], plain["zscore"], atol=1e-6)


@pytest.mark.parametrize(
    "options", [*MODES, {"kernel": KERNEL, "candidates": "all", "drift": 10.0}]
)
def test_threads_processes_chunks_and_budgets_agree(options, client, tmp_path):
    network = hd.network("random", n_nodes=12, sources=1, weight=0.3, kernel=KERNEL, rate=6, seed=0)
    events = hd.simulate(network, 80, seed=0).restrict([(0, 30), (31, 80)])
    options = {"candidates": 3} | options
    wanted = hd.infer(events, **options)
    stored = events.to_zarr(tmp_path / "events.zarr", block_nodes=5, chunk_events=1500)
    hd.infer(stored, **options, client=client, memory="200KiB", out=tmp_path / "net.zarr")
    result = xr.open_zarr(tmp_path / "net.zarr", consolidated=False).load()
    assert result.attrs["kernel"] == wanted.attrs["kernel"]
    xr.testing.assert_allclose(result, wanted, rtol=1e-5, atol=1e-7)
