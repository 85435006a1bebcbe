import numpy as np
import pytest
from scipy import stats

import hawkesdask as hd
from hawkesdask.estimators.screening import bit_sweep, cost
from hawkesdask.estimators.screening.bit_sweep import Binning
from hawkesdask.estimators.screening.scan import zeroed
from hawkesdask.numerics.pairs import window_bits
from hawkesdask.numerics.pairs.listed_sums import listed_sums

KERNEL = hd.Exponential(0.01)


def scores_of(result):
    ends = zip(result["source"].values.tolist(), result["target"].values.tolist(), strict=True)
    return dict(zip(ends, result["score"].values.tolist(), strict=True))


def counts_in(planes):
    """(targets, sources): the numbers whose bits the planes hold."""
    bits = np.unpackbits(planes.view(np.uint8), axis=2, bitorder="little").astype(int)
    counts = np.einsum("tpb,p->tb", bits, 2 ** np.arange(planes.shape[1]))
    return counts.reshape(-1, 16, 32).swapaxes(1, 2).reshape(-1, 512)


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


@pytest.mark.parametrize("resolution", [0, 0.001])
def test_hits_and_chances_are_those_of_a_plain_count(resolution):
    random = np.random.default_rng(0)
    sizes = [0, 1, 15, 16, 17, 9000, *random.integers(0, 60, 594)]
    trains = [np.unique(random.integers(0, 500_000, size)) / 1000 for size in sizes]
    events = hd.from_trains(trains, intervals=[(0, 500)], resolution=resolution)
    feed = events.restrict([(0, 300.0005), (310, 310.02), (320, 500)]).feed()
    binning = Binning.of(feed, 0.01 / feed.clock.unit)
    binned = binning.binned(feed.trains(np.arange(600)))
    assert binning.n_bins > 3 * window_bits.TABLE_BINS
    bins = np.split(binned.times.astype(int), binned.offsets[1:-1])
    covered = [np.unique(np.add.outer(own, np.arange(binning.n_back + 1))) for own in bins]
    table = zeroed({}, (window_bits.TABLE_BINS + 1, 8), np.uint64)
    fired = zeroed({}, (binning.n_back + len(table), 8), np.uint64)
    for first in (0, 512):
        planes = zeroed({}, (600, 14, 8), np.uint64)
        window_bits.count_hits(binned, binned, first, fired, table, planes)
        for target, counts in enumerate(counts_in(planes)[:8]):
            wanted = [np.isin(bins[target], own).sum() for own in covered[first : first + 512]]
            assert counts[: len(wanted)].tolist() == wanted
    shares = np.array([len(own) for own in covered]) * binning.width / feed.exposure
    np.testing.assert_allclose(binning.chances(feed, binned), shares, atol=5e-5)


@pytest.mark.parametrize("n_planes", [6, 20])
def test_the_shortlist_is_the_counts_beyond_the_binomial_quantiles(n_planes):
    random, n = np.random.default_rng(0), 2**n_planes - 1
    planes = random.integers(0, 2**64, (40, n_planes, 8), np.uint64)
    counts = counts_in(planes)
    planes[:, :, :] = planes[:1]
    chances = np.clip(counts[0] / n + random.normal(0, 1.5 / np.sqrt(n), 512), 0.01, 0.99)
    cells = np.empty(512 * 40, np.int32)
    n_events = np.full(40, n)
    size = window_bits.outlying_hits(
        planes, np.arange(40), n_events, chances, np.full(512, 3.0), cells
    )
    listed = np.isin(np.arange(512), cells[:size])
    tails = np.minimum(
        stats.binom.cdf(counts[0], n, chances), stats.binom.sf(counts[0] - 1, n, chances)
    )
    assert size == 40 * listed.sum() and 100 < listed.sum() < 400 and not planes.any()
    assert tails[listed].max() < 0.02 and tails[~listed].min() > 0.001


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
