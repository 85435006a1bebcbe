import numpy as np
import pytest
from scipy import stats

import hawkesdask as hd
from hawkesdask.jobs.planning.pairs import PairFamily

KERNEL = hd.Exponential(0.005)


def pairs_of(result):
    return set(zip(result["source"].values.tolist(), result["target"].values.tolist(), strict=True))


@pytest.fixture(scope="module")
def plate():
    """Three interleaved wells. Node k drives k + 3 in its own well, and 0 drives 1 across wells."""
    edges = [(0, 1, 0.3), *((node, node + 3, 0.3) for node in range(42))]
    network = hd.network(edges, kernel=KERNEL, baseline=5)
    return hd.simulate(network, 60, seed=0).assign(well=np.array(["A", "B", "C"] * 15))


def test_wells_part_the_pairs_unless_told_otherwise(plate):
    assert PairFamily.of(plate).n_pairs == 3 * 15 * 14
    assert PairFamily.of(plate, False).n_pairs == 45 * 44
    assert PairFamily.of(plate.assign(well="A")).groups is None
    assert PairFamily.of(plate.assign(half=np.arange(45) < 5), "half").n_pairs == 5 * 4 + 40 * 39


@pytest.mark.parametrize(
    ("values", "within", "words"),
    [
        (0, "area", "not a column.*'well'"),
        (0, True, "not a column"),
        (0, "rate", "not a column"),
        ([None, *"a" * 44], "region", "no value for 0"),
        (range(45), "region", "No two nodes"),
    ],
)
def test_a_column_that_cannot_group_is_refused(plate, values, within, words):
    with pytest.raises(hd.InputError, match=words):
        hd.screen(plate.assign(region=values), KERNEL, within=within)


@pytest.mark.parametrize("kernel", [KERNEL, hd.Gamma(2, 0.002)])
def test_screening_within_groups_is_screening_each_alone(plate, kernel, client):
    kept = hd.screen(plate, kernel, keep=2, client=client)
    alone = [hd.screen(well, kernel, keep=2) for _, well in plate.groupby("well")]
    assert pairs_of(kept) == set().union(*map(pairs_of, alone))
    assert (np.diff(kept["target"]) >= 0).all()
    assert (0, 1) in pairs_of(hd.screen(plate, kernel, keep=2, within=False))


@pytest.mark.parametrize("candidates", [None, 3])
def test_a_fit_and_its_test_stay_within_wells_and_correct_over_those_pairs(plate, candidates):
    tested = hd.score_test(plate, hd.fit(plate, KERNEL, candidates=candidates), null="model")
    assert not ((tested["source"] - tested["target"]) % 3).any()
    apart = (tested["source"] != tested["target"]).values
    pvalues = np.append(tested["pvalue"].values[apart], np.ones(630 - apart.sum()))
    wanted = stats.false_discovery_control(pvalues)[: apart.sum()]
    np.testing.assert_allclose(tested["qvalue"].values[apart], wanted, rtol=1e-9)


def test_listed_pairs_overrule_wells_but_not_a_named_column(plate):
    listed = [(0, 1), (0, 3)]
    assert (0, 1) in pairs_of(hd.fit(plate, KERNEL, candidates=listed))
    assert pairs_of(hd.fit(plate, KERNEL, candidates=listed, within="well")) & set(listed) == {
        (0, 3)
    }


def test_shared_frames_are_not_blamed_on_a_spike_sorter():
    random = np.random.default_rng(0)
    active = random.random((4, 6000)) < 0.03
    active[1, :3000] = active[0, :3000]
    events = hd.from_trains([np.flatnonzero(row) / 30 for row in active], resolution=1 / 30)
    with pytest.warns(hd.HawkesWarning, match="same frame.*0 and 1") as caught:
        hd.screen(events, hd.Exponential(0.1))
    assert not any(
        "sorter" in str(each.message) or "0.5 ms" in str(each.message) for each in caught
    )
