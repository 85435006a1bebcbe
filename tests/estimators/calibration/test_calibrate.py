"""`calibrate` condemns a wrong model, clears a right one, and scales a sample to the whole."""

import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import hawkesdask as hd
from hawkesdask.estimators.calibration import sample, scoring
from hawkesdask.jobs.planning.pairs import PairFamily

KERNEL = hd.Exponential(0.005)
MODEL = {"null": "model", "penalty": 0.0}


@pytest.fixture(scope="module")
def chain():
    network = hd.network("chain", n_nodes=24, weight=0.4, kernel=KERNEL, rate=5)
    return hd.simulate(network, 200, seed=0)


def sharing_states(n_nodes, duration=100):
    """No edges, but each eight neighbours are active in the same seconds."""
    rng = np.random.default_rng(0)
    is_up = rng.random((n_nodes // 8, duration)) < 0.3
    trains = [rng.uniform(0, duration, 15 * duration) for _ in range(n_nodes)]
    trains = [each[is_up[node // 8, each.astype(int)]] for node, each in enumerate(trains)]
    return hd.from_trains(trains, intervals=[(0, duration)])


def test_the_right_model_is_cleared_despite_strong_real_edges(chain):
    check = hd.calibrate(chain, KERNEL, weights=[0.005, 0.2], rounds=4, **MODEL)
    assert check["false_discovery_lower"] < 0.05
    assert check["recall"].values[0] < 0.2 and check["recall"].values[1] == 1
    assert check.attrs["pairs_left_out"] >= 2 * 23


@pytest.mark.parametrize(("n_nodes", "sampled"), [(32, 32), (128, 64)])
def test_a_wrong_model_is_condemned_by_about_its_false_edges(n_nodes, sampled, monkeypatch):
    monkeypatch.setattr(sample, "MOST_NODES", sampled)
    events = sharing_states(n_nodes)
    options = {"kernel": hd.Exponential(0.02), "history": False, **MODEL}
    with pytest.warns(hd.HawkesWarning, match="q-values are too small"):
        check = hd.calibrate(events, rounds=1, **options)
    assert check.attrs["sampled_nodes"] == (check["status"] == "ok").sum() == sampled
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hd.HawkesWarning)
        all_false = hd.infer(events, **options).hawkes.edges()
    assert 0.5 < check["false_edges"] / len(all_false) < 2


def test_the_default_holds_on_frames_of_coactive_wells():
    rng = np.random.default_rng(0)
    active = rng.random((40, 6000)) < 0.02 + 0.3 * (rng.random(6000) < 0.03)
    nodes, frames = np.nonzero(active)
    events = hd.from_arrays(frames / 10, nodes).assign(well=np.arange(40) // 10)
    check = hd.calibrate(events, weights=[0.3], rounds=1)
    assert (check.attrs["surrogate"], check.attrs["within"]) == ("reversed", "well")
    assert check["false_discovery_lower"] < 0.05 and check["recall"].item() > 0.9


def test_a_stored_check_resumes_on_workers_and_leaves_no_scratch(
    chain, client, tmp_path, monkeypatch
):
    options = {"rounds": 1, "candidates": [(0, 5), (9, 2), (3, 4)], "weights": [0.2], **MODEL}
    out = tmp_path / "check.zarr"

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(scoring, "error_rates", interrupt)
        hd.calibrate(chain, KERNEL, out=out, client=client, **options)
    stored = hd.calibrate(chain, KERNEL, out=out, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["check.zarr"]
    assert stored["n_found"].item() == 2  # the third pair is a real edge
    xr.testing.assert_equal(hd.open_result(out).compute(), hd.calibrate(chain, KERNEL, **options))
    with pytest.raises(hd.StoreError, match="seed"):
        hd.calibrate(chain, KERNEL, out=out, seed=1, **options)


@pytest.mark.parametrize("n_groups", [1, 7])
def test_the_sampled_pairs_stand_for_all(n_groups):
    groups = np.arange(20_000) % n_groups
    family = PairFamily(20_000, "area", groups)
    taken = sample.sample_nodes(np.full(20_000, 3000), family, 2**27, np.random.default_rng(0))
    assert 3000 * len(taken.nodes) * 32 <= 2**27
    own = groups[taken.nodes]
    pairs = np.nonzero((own[:, None] == own) & ~np.eye(len(own), dtype=bool))
    assert taken.stands_for(*pairs).sum() == pytest.approx(family.n_pairs)


def test_the_rule_and_the_intervals_are_the_textbook_ones():
    pvalues = np.random.default_rng(0).random(500) ** 4
    found = scoring.discoveries(pvalues, np.ones(500), 0.05 / 500)
    assert np.array_equal(found, stats.false_discovery_control(pvalues) <= 0.05)
    counts = scoring.RoundCounts(np.array([50]), np.array([37]), np.ones(3), 3)
    rates = scoring.error_rates([counts], sample.NodeSample(np.arange(3), np.zeros(3)))
    for name, hits, size in (("false_discovery", 3, 40), ("recall", 37, 50)):
        ends = [rates[f"{name}_{end}"].item() for end in ("lower", "upper")]
        assert ends == pytest.approx(stats.binomtest(hits, size).proportion_ci())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [0]}, "weights must"),
        ({"weights": "strong"}, "weights must"),
        ({"rounds": 0}, "rounds must"),
        ({"fdr": 5}, "fdr must"),
        ({"frd": 0.05}, "frd= is not an option"),
        ({"candidates": [(1, 1)]}, "No edge can be planted"),
    ],
)
def test_bad_options_are_named(chain, options, message):
    with pytest.raises(hd.InputError, match=message):
        hd.calibrate(chain, **options)
