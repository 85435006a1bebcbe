import numpy as np
import pytest
import xarray as xr

import hawkesdask as hd
from hawkesdask.cli.main import run

KERNEL = hd.Exponential(0.05)
MODEL = {"kernel": KERNEL, "link": hd.Exp()}


def signed_edges(result):
    return set(
        result.hawkes.edges()[["source", "target", "sign"]].itertuples(index=False, name=None)
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sparsity": 2 / 12},
        {"link": None},
        {"link": hd.Arctan(0, 40), "weighting": "likelihood"},
        {"kernel": hd.Steps([0, 0.03, 0.1])},
    ],
)
def test_true_edges_are_stable_with_their_signs(events, options):
    result = hd.stability(events, replicates=8, **MODEL | options)
    assert signed_edges(result) == {(0, 1, 1), (1, 2, -1)}
    signed = result["excitatory_frequency"] + result["inhibitory_frequency"]
    np.testing.assert_allclose(result["frequency"], signed)


def test_every_replicate_has_the_wanted_sparsity(events):
    result = hd.stability(events, sparsity=5 / 12, replicates=6, **MODEL)
    between = result["frequency"].where(result["source"] != result["target"])
    assert between.sum() == pytest.approx(5)
    assert ((between > 0) & (between < 1)).any()


def test_a_replicate_is_the_glm_of_the_drawn_segments(ticked, tick_design, coefficients_of):
    statsmodels = pytest.importorskip("statsmodels.api")
    design, counts = tick_design(ticked, KERNEL)
    drawn = np.random.default_rng([3, 0]).integers(7, size=7)
    segment = np.arange(len(design)) * 7 // len(design)
    rows = np.concatenate([np.flatnonzero(segment == each) for each in drawn])
    offset = np.full(len(rows), np.log(0.01))
    family = statsmodels.families.Poisson()
    glm = statsmodels.GLM(counts[rows, 1], design[rows], family, offset=offset).fit()
    options = {"penalty": 0, "replicates": 1, "segments": 7, "seed": 3, "grid_step": 0.01}
    result = hd.stability(ticked, **MODEL, **options)
    np.testing.assert_allclose((coefficients_of(result, 1) - glm.params) / glm.bse, 0, atol=1e-3)


def test_result_depends_on_the_seed_and_not_on_the_workers(events, client):
    options = MODEL | {"penalty": "cv", "replicates": 4}
    result = hd.stability(events, **options)
    xr.testing.assert_equal(result, hd.stability(events, client=client, **options))
    assert not result["weight"].equals(hd.stability(events, seed=1, **options)["weight"])


def test_silent_node_has_no_frequencies():
    times = np.sort(np.random.default_rng(0).uniform(0, 50, 200))
    events = hd.from_trains({"a": times, "b": []}, intervals=[(0, 50)])
    with pytest.warns(hd.HawkesWarning):
        result = hd.stability(events, replicates=3, **MODEL)
    assert list(result["n_fits"].values) == [3, 0]
    assert list(result["target"].values) == ["a"]
    assert not result["stable"].any()


@pytest.mark.parametrize("name", ["replicates", "segments", "threshold", "seed", "penalty"])
def test_bad_options_are_refused(events, name):
    with pytest.raises(hd.InputError, match=name):
        hd.stability(events, KERNEL, **{name: -1})


def test_command(events, tmp_path, capsys):
    store, out = str(tmp_path / "events.zarr"), str(tmp_path / "stable.zarr")
    events.to_zarr(store)
    command = ["stability", store, "-o", out, "--tau", "0.05", "--link", "exp", "--replicates", "5"]
    assert run(command) == 0
    assert "2 stable" in capsys.readouterr().out
    assert signed_edges(hd.open_result(out)) == {(0, 1, 1), (1, 2, -1)}
    assert run([*command, "--overwrite", "--threshold", "2"]) == 2
    assert "threshold" in capsys.readouterr().err
