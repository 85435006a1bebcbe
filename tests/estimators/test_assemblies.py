"""`assemblies`."""

import numpy as np
import pandas as pd
import pytest

import hawkesdask as hd
from hawkesdask.cli.main import run
from hawkesdask.engine.progress import listening
from hawkesdask.estimators.assemblies import tasks
from hawkesdask.jobs.reading.cells import Cells
from hawkesdask.jobs.running.job import Job
from validation.assemblies import drifting, filmed, grouped, score
from validation.joint_model import pairs_of, wandering


@pytest.fixture(scope="module")
def three():
    return grouped(np.random.default_rng(0), [40, 60, 80], n_free=60, state=0.2)


@pytest.fixture(scope="module")
def found(three):
    return hd.assemblies(three[0])


def test_the_passes_match_dense_arithmetic_across_gaps_and_windows():
    rng = np.random.default_rng(0)
    spans = [(0, 70.5), (100, 164)]
    times = np.concatenate([rng.uniform(*span, 900) for span in spans])
    nodes = rng.integers(5, size=len(times))
    events = hd.from_arrays(times, nodes, intervals=spans)
    edges = [np.arange(a, b + 1) for a, b in [(0, 32), (32, 64), (64, 70), (100, 132), (132, 164)]]
    parts = [np.histogram2d(nodes, times, [np.arange(6), each])[0] for each in edges]
    parts = [part - part.mean(axis=1, keepdims=True) for part in parts]
    products = np.array([part @ part.T for part in parts])
    between = products * (1 - np.eye(5))
    directions, own = rng.standard_normal((5, 2)).astype(np.float32), np.array([0, 1, 1, 0, 1])

    with Job("test", events, {}) as job:
        stretches = tasks.Stretches.of(Cells.over(job.feed, 1.0))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(tasks, "_MOST_STRETCHES", 2)
            windows = stretches.windows(job)
        assert len(windows) == 3
        variances = job.sum("a", tasks.own_variances, stretches, windows)
        product = job.sum("b", tasks.multiply, (stretches, directions), windows)
        shared = job.sum("c", tasks.shared_variances, (stretches, directions), windows)
        agreed = job.sum("d", tasks.agreements, (stretches, directions, own), windows)

    close = {"rtol": 1e-3, "atol": 0.02}
    np.testing.assert_allclose(variances["variances"], np.diag(products.sum(axis=0)), **close)
    np.testing.assert_allclose(product["products"], products.sum(axis=0) @ directions, **close)
    np.testing.assert_allclose(product["gram"], directions.T @ product["products"], **close)
    for got, wanted in [
        (shared, np.einsum("ik,sij,jk->sk", directions, between, directions)),
        (agreed, (between @ directions)[:, np.arange(5), own]),
    ]:
        np.testing.assert_allclose(got["sums"], wanted.sum(axis=0), **close)
        np.testing.assert_allclose(got["squares"], (wanted**2).sum(axis=0), **close)


def test_groups_are_found_from_the_largest_with_their_loadings_and_courses(three, found):
    events, groups = three
    labels = found["assembly"].values
    assert found["group"].values.tolist() == [0, 1, 2]
    assert [np.bincount(labels[groups == g] + 1).argmax() - 1 for g in range(3)] == [2, 1, 0]
    wrong, recall = score(labels, groups)
    assert wrong < 0.15 and recall > 0.95

    table = events.to_dataframe()
    counts = np.histogram2d(table["node"], table["time"], [range(241), np.arange(3601) / 2])[0]
    np.testing.assert_allclose(found["time"], np.arange(3600) / 2)
    members = np.flatnonzero(labels == 0)
    np.testing.assert_allclose(found["time_course"][0], 2 * counts[members].mean(0), atol=1e-5)
    rest = counts[members].sum(axis=0) - counts[members]
    plain = [
        np.corrcoef(counts[node], others)[0, 1] for node, others in zip(members, rest, strict=True)
    ]
    np.testing.assert_allclose(found["loading"][members], plain, atol=0.05)
    assert found["loading"].isnull().values.tolist() == (labels < 0).tolist()


@pytest.mark.parametrize("seed", range(3))
def test_independent_cells_give_none_though_they_drift(seed, tmp_path):
    events = drifting(np.random.default_rng(seed), n_nodes=200)[0]
    found = hd.assemblies(events, out=tmp_path / "none.zarr")
    assert (found["assembly"] == -1).all() and found["time_course"].shape == (0, 3600)


def test_numbering_memory_and_workers_change_nothing(three, found, client, tmp_path):
    table, order = three[0].to_dataframe(), np.random.default_rng(1).permutation(240)
    renamed = hd.from_arrays((2 * table["time"]).astype(int), order[table["node"]], sample_rate=2)
    assert (
        hd.assemblies(renamed)["assembly"].values[order].tolist()
        == found["assembly"].values.tolist()
    )
    stored = three[0].to_zarr(tmp_path / "events.zarr")
    again = hd.assemblies(stored, client=client, memory="4MiB", out=tmp_path / "found.zarr")
    assert again["assembly"].equals(found["assembly"])
    np.testing.assert_allclose(again["loading"], found["loading"], atol=1e-4)


def test_a_stopped_run_resumes_from_its_totals(three, found, tmp_path):
    def stop(step):
        if step.stage == "members-1":
            raise KeyboardInterrupt

    with listening(stop), pytest.raises(KeyboardInterrupt):
        hd.assemblies(three[0], out=tmp_path / "found.zarr")
    steps = []
    with listening(steps.append):
        again = hd.assemblies(three[0], out=tmp_path / "found.zarr")
    assert all(step.reused for step in steps if step.stage.startswith("components"))
    assert again["assembly"].equals(found["assembly"])


def test_a_given_number_is_kept_and_too_high_a_one_is_warned_of(three):
    assert hd.assemblies(three[0], 2).sizes["group"] == 2
    with pytest.warns(hd.HawkesWarning, match="some of the n=8 assemblies fit noise"):
        hd.assemblies(three[0], 8)


def test_what_cannot_be_answered_is_named(three):
    with pytest.raises(hd.InputError, match=r"n=81 is too many.*up to 80"):
        hd.assemblies(three[0], 81)
    with pytest.raises(hd.InputError, match="too short for assemblies: it has 201 bins"):
        hd.assemblies(three[0].sel(time=slice(0, 100)))
    with pytest.raises(hd.InputError, match="bin_size"):
        hd.assemblies(three[0], bin_size=0)


def test_one_command_goes_from_a_raster_to_the_map_and_its_report(tmp_path, monkeypatch, capsys):
    rng, groups = np.random.default_rng(0), np.repeat([0, 1, 2], [70, 60, 50])
    drives = wandering(rng, 3600, 3, 0.3)
    drives[1:, 1] += 0.4 * drives[:-1, 0]
    raster = filmed(rng, 0.6 * drives[:, groups], 0.2).bin(0.5).transpose("node", ...).values
    monkeypatch.chdir(tmp_path)
    np.save("raster.npy", raster)
    words = ["assemblies", "raster.npy", "--sample-rate", "2", "-o", "groups.zarr"]
    assert run([*words, "--report", "map.html"]) == 2
    assert "Add --flow" in capsys.readouterr().err
    outputs = ["--flow", "map.zarr", "--report", "map.html", "--edges", "map.csv", "--fdr", "0.01"]
    for _ in range(2):
        assert run([*words, *outputs]) == 0
    assert "Assemblies: 3, with 180 of 180 nodes" in capsys.readouterr().out
    assert pairs_of(hd.open_result("map.zarr")) == {(0, 1)}
    assert len(pd.read_csv("map.csv")) == 1 and "<html" in (tmp_path / "map.html").read_text()
