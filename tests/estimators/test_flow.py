"""`infer` between groups of nodes."""

import numpy as np
import pytest

import hawkesdask as hd
from hawkesdask.estimators.flow.statistic import LaggedCounts, flows_of
from hawkesdask.results.evidence import choose_pairs, evidence
from validation.joint_model import STEP, groups_with_drives, pairs_of, unequal, wandering, wired

pytestmark = pytest.mark.filterwarnings("ignore::hawkesdask.HawkesWarning")


@pytest.fixture(scope="module")
def ring():
    return wired(0, duration=150)


def test_the_weights_are_those_of_least_squares_on_windows():
    counts = np.random.default_rng(0).poisson(1.0, (3000, 2)).astype(np.float32)
    counts[3:, 1] += counts[:-3, 0]
    rows = np.arange(4, 2996)
    found = flows_of(LaggedCounts(counts, rows, np.array([1, 2, 4])))
    windows = [(1,), (2,), (3, 4)]
    columns = [np.mean([counts[rows - k, g] for k in lags], 0) for g in (0, 1) for lags in windows]
    wanted = np.linalg.lstsq(np.column_stack([*columns, rows * 0 + 1]), counts[rows, 1])[0]
    np.testing.assert_allclose(found.coefficient[:, 1].ravel(), wanted[:-1], atol=1e-3)
    assert found.zscore[0, 1] > 10 > 3 > abs(found.zscore[1, 0])


def test_synapses_between_groups_give_their_flow_with_its_weight_and_delay(ring, tmp_path):
    events, truth = ring
    events = events.assign(depth=np.arange(150.0))
    result = hd.infer(events, between="group", fdr=0.01, out=tmp_path / "flow.zarr")
    assert pairs_of(result) == set(truth)
    edges = result.hawkes.edges()
    np.testing.assert_allclose(edges["weight"], 0.15, atol=0.05)
    assert (edges["delay_lower"] < 0.01).all() and edges["delay"].between(0.006, 0.016).all()
    assert result["n_nodes"].values.tolist() == [30] * 5 and result["depth"][0] == 14.5
    assert hd.infer(events, between="group", fdr=0.01, out=tmp_path / "flow.zarr").equals(result)
    counted = evidence(result, choose_pairs(result, [(0, 1)], 1), events)["correlogram"]
    assert counted.max() > 500  # of the pooled events, and not of the nodes 0 and 1
    result.hawkes.report(tmp_path / "flow.html", events=events)
    assert (tmp_path / "flow.html").stat().st_size > 10_000


def test_a_state_that_groups_show_unequally_well_is_no_flow():
    assert not pairs_of(hd.infer(unequal(0, 30_000)[0], between="group", fdr=0.01))


def test_frames_work_and_pooled_nodes_are_no_copies():
    rng = np.random.default_rng(0)
    drives = wandering(rng, 4000, 3, 0.5) + wandering(rng, 4000, 1, 0.6)
    drives[1:, 2] += drives[:-1, 0]
    table = groups_with_drives(rng, drives, [100] * 3, rate=20).to_dataframe()
    frames = hd.from_arrays(table["time"] // STEP / 10, table["node"]).assign(
        group=np.arange(300) // 100
    )
    result = hd.infer(frames, between="group", fdr=0.01)
    assert pairs_of(result) == {(0, 2)} and result.hawkes.edges()["delay"].item() == pytest.approx(
        0.1, 0.3
    )
    for kernel in (None, hd.Exponential(0.1)):
        assert set(hd.infer(frames.groupby("group").pool(), kernel)["status"].values) == {"ok"}


def test_unequal_latencies_to_a_stimulus_are_no_flow_once_it_is_given():
    rng = np.random.default_rng(0)
    drives, onsets = wandering(rng, 40_000, 2, 0.5), np.arange(100, 39_800, 200)
    for group, latency in enumerate((4, 8)):
        drives[onsets[:, None] + latency + np.arange(4), group] += 4
    events = groups_with_drives(rng, drives, [60, 60])
    assert (0, 1) in pairs_of(hd.infer(events, between="group"))
    assert not pairs_of(hd.infer(events, between="group", stimuli=onsets * STEP, fdr=0.001))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"between": "region"}, "'region' is not a column"),
        ({"between": "one"}, "needs from 2"),
        ({"between": "group", "kernel": hd.Exponential(0.01), "split": 0.5}, "a kernel and split"),
        ({"between": "group", "max_lag": 1000}, "too short"),
    ],
)
def test_bad_options_are_named(ring, options, message):
    with pytest.raises(hd.InputError, match=message):
        hd.infer(ring[0].assign(one=1), **options)
