import numpy as np
import pytest
from scipy import sparse, stats

import hawkesdask as hd
from hawkesdask.estimators.screening import bit_sweep, cost
from hawkesdask.estimators.screening.bit_sweep import Binning
from hawkesdask.numerics.pairs.listed_sums import listed_sums

KERNEL = hd.Exponential(0.01)


def scores_of(result):
    ends = zip(result["source"].values.tolist(), result["target"].values.tolist(), strict=True)
    return dict(zip(ends, result["score"].values.tolist(), strict=True))


@pytest.fixture
def by_bits(monkeypatch):
    """Take the bit sweep wherever it is possible, as a large network would."""
    monkeypatch.setattr(cost, "_DEARER", 0)
    monkeypatch.setattr(cost, "_BRIEF_SECONDS", 0)


@pytest.fixture(scope="module")
def signed():
    weights = lambda random, size: random.choice([0.15, -0.12], size)  # noqa: E731
    network = hd.network(
        "random", n_nodes=600, sources=2, weight=weights, kernel=KERNEL, baseline=12, seed=0
    )
    return network, hd.simulate(network, 100, seed=0)


@pytest.mark.parametrize(("resolution", "duration"), [(0, 400), (0.001, 400), (0, 90)])
def test_the_shortlist_is_the_pairs_whose_plain_count_is_beyond_its_quantiles(resolution, duration):
    random = np.random.default_rng(0)
    sizes = [0, 1, 15, 16, 17, 9000, 70_000, *random.integers(0, 300, 593)]
    trains = [np.unique(random.integers(0, duration * 1000, size)) / 1000 for size in sizes]
    events = hd.from_trains(trains, intervals=[(0, duration)], resolution=resolution)
    feed = events.restrict([(0, 30.0005), (31, 31.02), (32, duration)]).feed()
    binning = Binning.of(feed, 0.01 / feed.clock.unit)
    binned = binning.binned(feed.trains(np.arange(600)))
    assert binning.n_tables == (1 if duration < 100 else 5 if resolution else 4)

    nodes, bins = np.repeat(np.arange(600), feed.counts), binned.times.astype(int)
    fired = sparse.csr_array((np.ones(len(bins)), (nodes, bins)), (600, binning.n_bins))
    shape = (binning.n_bins,) * 2
    window = sparse.diags_array([1.0] * 4, offsets=range(binning.n_back + 1), shape=shape)
    covered = fired @ window > 0
    chances = binning.chances(feed, binned)
    # Up to four of the bins counted here lie beyond the end of each of the three intervals.
    np.testing.assert_allclose(chances * feed.exposure / binning.width, covered.sum(1), atol=12)

    sweep = bit_sweep.BitSweep(None, cost.PairFamily(600), binning)
    listed = np.zeros((600, 600), bool)
    for pairs in sweep.shortlists(binned, binned, chances):
        listed[pairs] = True
    hits, means = (fired @ covered.T).toarray(), np.outer(feed.counts, chances)
    width, skew = sweep.bar * np.sqrt(means * (1 - chances)), (1 - 2 * chances) * sweep.bar**2 / 6
    wanted = hits >= np.maximum(means + width + skew, 1)
    wanted |= hits < means - width + np.minimum(skew, means / 3)
    told = chances < 0.63
    assert (listed == wanted)[:, told].all() and listed[feed.counts > 0][:, ~told].all()
    assert listed[5, (feed.counts > 100) & told].mean() < 3 * 2 * stats.norm.sf(sweep.bar)


def test_listed_sums_are_the_sums_over_all_pairs_of_events():
    random = np.random.default_rng(0)
    trains = [np.unique(random.integers(0, 4000, size)) + 0.5 for size in (0, 1, 40, 900)]
    trains.append(np.arange(2000.5, 2100))
    both = np.cumsum([0, *map(len, trains)]), np.concatenate(trains)
    sources, targets = np.divmod(np.arange(25, dtype=np.int32), 5)
    sums, near = listed_sums(*both, *both, targets, sources, 4001.0, 7.0, 0.5)
    for pair, (source, target) in enumerate(zip(sources, targets, strict=True)):
        lags = np.subtract.outer(trains[target], trains[source])
        assert sums[pair] == pytest.approx(np.exp(-lags[lags > 0] / 7).sum(), rel=1e-5, abs=1e-6)
        assert near[pair] == (lags == 0).sum()


@pytest.mark.parametrize("kind", ["plain", "trials on a clock"])
def test_the_bit_sweep_keeps_the_strong_pairs_with_the_dense_sweeps_scores(signed, kind, by_bits):
    events = signed[1]
    if kind != "plain":
        table = events.to_dataframe().round({"time": 3}).drop_duplicates()
        events = hd.from_dataframe(table, intervals=[(0, 100)], resolution=0.001)
        events = events.restrict([(k, k + 0.9) for k in range(100)])
    dense = scores_of(hd.screen(events, KERNEL, threshold=1.5))
    found = scores_of(hd.screen(events, KERNEL))
    assert len(found) < 13 * 600
    assert list(found.values()) == pytest.approx([dense[pair] for pair in found], abs=2e-3)
    for sign in (1, -1):
        strong = [pair in found for pair, score in dense.items() if sign * score > 4]
        assert len(strong) > 200 and np.mean(strong) > 0.99


def test_tiles_workers_and_groups_do_not_change_what_is_kept(
    signed, by_bits, monkeypatch, client, tmp_path
):
    events = signed[1].assign(side=np.arange(600) % 2)
    whole = hd.screen(events, KERNEL, within="side")
    assert not ((whole["source"] - whole["target"]) % 2).any()
    monkeypatch.setattr(bit_sweep, "_SIDE_EVENTS", 150_000)
    stored = events.to_zarr(tmp_path / "events.zarr", block_nodes=70)
    tiled = hd.screen(stored, KERNEL, within="side", client=client, out=tmp_path / "kept.zarr")
    assert scores_of(tiled) == scores_of(whole)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["events.zarr", "kept.zarr"]


def test_the_bit_sweep_finds_copies_and_double_counts(by_bits):
    random = np.random.default_rng(0)
    trains = [np.sort(random.uniform(0, 100, 400)) for _ in range(200)]
    trains[7] = trains[150]
    trains[20] = np.union1d(trains[20][::2], trains[3][::2] - 0.0003)
    with pytest.warns(hd.HawkesWarning) as caught:
        kept = hd.screen(hd.from_trains(trains, intervals=[(-1, 100)]), KERNEL)
    assert np.flatnonzero(kept["overlap"]).tolist() == [3, 7, 20, 150]
    assert kept["overlap"][20] == pytest.approx(0.5, abs=0.02)
    assert ["7 and 150" in str(each.message) for each in caught] == [True, False]


def test_the_sweep_is_chosen_by_cost():
    network = hd.network("independent", n_nodes=20_000, kernel=KERNEL, rate=1)
    feed = hd.simulate(network, 10, seed=0).feed()
    family = cost.PairFamily(20_000)
    brief, slow = (
        cost.SweepCosts(feed, cost.ExponentialScorer(tau, 0), family) for tau in (0.01, 5)
    )
    assert brief.cheaper_sweep() is not None
    assert brief.cheaper_sweep(share=0.5) is None
    sweep = slow.cheaper_sweep()
    assert bit_sweep.sample_share(feed, sweep, np.arange(100))["share"] > 0.9
