"""What the estimators share: trains read together, collected rows, and the family of pairs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hawkesdask as hd
from hawkesdask.jobs.collector import Collector
from hawkesdask.jobs.reading.trains import HeldTrains, shared_reads
from hawkesdask.results.variables import Status

KERNEL = hd.Exponential(0.01)
TRAINS = [np.arange(size) + node / 10 for node, size in enumerate([5, 0, 9, 2, 30, 7])]


@pytest.fixture(scope="module")
def feed():
    return hd.from_trains(TRAINS, resolution=0).feed()


@given(st.lists(st.sets(st.integers(0, 5)), min_size=6, max_size=6), st.integers(1, 60))
def test_shared_reads_give_every_target_its_trains_within_the_budget(feed, sets, most):
    sources = {target: np.array(sorted(own), np.int64) for target, own in enumerate(sets)}
    runs = list(shared_reads(feed, sources, most))
    assert [target for run, _ in runs for target in run] == list(sources)
    for run, nodes in runs:
        if nodes is None:
            assert sum(len(TRAINS[node]) for node in sets[run[0]] | set(run)) > most
            continue
        held = HeldTrains(nodes, feed.trains(nodes))
        assert len(held.trains.times) <= most
        for target in run:
            offsets, times = held.pick(sources[target])
            for row, node in enumerate(sources[target]):
                np.testing.assert_allclose(times[offsets[row] : offsets[row + 1]], TRAINS[node])


def test_a_collector_keeps_declared_variables_when_no_target_answers(feed):
    block = Collector(feed, np.array([1, 3]), {"coefficient": (4,)}, {"baseline": ()}).arrays()
    assert block["coefficient"].shape == (0, 4)
    assert np.isnan(block["baseline"]).all()
    assert block["status"].tolist() == [Status.SILENT, Status.TOO_FEW_EVENTS]


def test_a_collector_takes_undeclared_variables_as_they_come(feed):
    collector = Collector(feed, np.array([0, 2]))
    collector.add_edges(2, np.array([0, 4]), stable=np.array([True, False]))
    collector.set_node(2, n_fits=7, baseline=1.5)
    block = collector.arrays()
    assert block["target"].tolist() == [2, 2]
    assert block["stable"].dtype == bool
    assert block["n_fits"].tolist() == [0, 7]
    np.testing.assert_array_equal(block["baseline"], [np.nan, 1.5])


@pytest.mark.parametrize(
    "method",
    [
        lambda events, **more: hd.fit(events, KERNEL, link=hd.Softplus(), penalty=1.0, **more),
        lambda events, **more: hd.stability(events, KERNEL, replicates=1, **more),
        lambda events, **more: hd.confidence_sets(events, KERNEL, **more),
        lambda events, **more: hd.fit_inar(events, 0.01, 0.04, coarse_bin_size=0.02, **more),
    ],
    ids=["nonlinear", "stability", "confidence_sets", "fit_inar"],
)
def test_no_pair_joins_two_wells_unless_asked(method):
    chain = hd.network("chain", n_nodes=4, weight=0.5, kernel=KERNEL, rate=10)
    plate = hd.simulate(chain, 30, seed=0).assign(well=["A", "A", "B", "B"])

    def pairs(result):
        ends = zip(result["source"].values.tolist(), result["target"].values.tolist(), strict=True)
        return set(ends)

    parted = method(plate)
    assert {(0, 1), (2, 3)} <= pairs(parted)
    assert all(source // 2 == target // 2 for source, target in pairs(parted))
    assert parted.attrs["n_pairs"] == 4
    assert (1, 2) in pairs(method(plate, within=False))
