"""What only a joint test gets right: unseen drivers, hubs, crowds, and one answer a recording."""

import numpy as np
import pytest

import hawkesdask as hd
from validation import circuits
from validation.calibration import WEAKENED, with_thresholds
from validation.hard_trials import measure


def qvalues(times, nodes, **options):
    edges = hd.infer(hd.from_arrays(times, nodes), **options).hawkes.edges()
    return edges.set_index(["source", "target"])["qvalue"].to_dict()


@pytest.mark.parametrize("circuit", [circuits.swept, circuits.hubs])
def test_what_others_explain_is_no_edge(circuit):
    recording = circuit(0, n_nodes=60, duration=400)
    false, recall, _ = measure(*recording)
    assert false <= 0.12 and recall >= 0.9
    with with_thresholds(WEAKENED):
        assert measure(*recording)[0] > 0.4


def test_a_seizure_is_left_out_and_the_result_says_when(tmp_path):
    times, nodes, truth = circuits.swept(1, n_nodes=20, duration=300)
    random = np.random.default_rng(1)
    discharges = 100.1 + random.integers(80, size=20_000) / 8 + random.normal(0, 0.012, 20_000)
    times, nodes = np.append(times, discharges), np.append(nodes, random.integers(20, size=20_000))
    with pytest.warns(hd.HawkesWarning, match="fire at once.*seizure"):
        result = hd.infer(hd.from_arrays(times, nodes), out=tmp_path / "net.zarr")
    starts, stops = result["left_out_start"].values, result["left_out_stop"].values
    is_out = np.searchsorted(np.column_stack([starts, stops]).ravel(), times) % 2 == 1
    assert is_out[-20_000:].mean() > 0.98 and is_out[:-20_000].mean() < 0.1
    assert result.attrs["left_out_events"] == pytest.approx(is_out.mean(), abs=0.01)
    assert result.attrs["left_out_time"] == pytest.approx((stops - starts).sum() / 300, abs=0.001)
    found = set(map(tuple, result.hawkes.edges()[["source", "target"]].values.tolist()))
    assert len(found & set(truth)) >= 0.8 * len(truth)


def test_the_answer_depends_on_neither_labels_nor_seed():
    times, nodes, _ = circuits.swept(2, n_nodes=140, duration=150)
    numbers = np.random.default_rng(0).permutation(140)
    usual = {(numbers[a], numbers[b]): q for (a, b), q in qvalues(times, nodes).items()}
    assert len(usual) > 50
    assert qvalues(times, numbers[nodes], seed=1) == pytest.approx(usual, rel=1e-2, abs=1e-12)


def test_listing_only_true_edges_does_not_widen_the_null():
    times, nodes, truth = circuits.hubs(3, n_nodes=50, duration=150)
    assert len(qvalues(times, nodes, candidates=list(truth))) > 0.7 * len(truth)


def test_calibrate_says_no_to_a_test_that_takes_sequences_for_edges():
    times, nodes, truth = circuits.swept(4, n_nodes=40, duration=400)
    events = hd.from_arrays(times, nodes)
    with with_thresholds(WEAKENED), pytest.warns(hd.HawkesWarning, match="other nodes fire too"):
        false, check = measure(times, nodes, truth)[0], hd.calibrate(events, rounds=1)
    assert 0.3 < check["false_discovery_lower"] < false <= check["false_discovery_upper"]
    sound = hd.calibrate(events, rounds=1)
    false = measure(times, nodes, truth)[0]
    assert sound["n_checked"] >= 30 and false <= sound["false_discovery_upper"] < 0.35
    assert "Not checked: paths through unrecorded neurons" in sound.attrs["verdict"]
