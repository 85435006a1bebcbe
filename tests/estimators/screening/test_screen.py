import numpy as np
import pytest

import hawkesdask as hd
from hawkesdask.estimators.screening.scan import Scan, plan_strips
from hawkesdask.estimators.screening.scorers import ExponentialScorer
from hawkesdask.estimators.screening.selection import Rule
from hawkesdask.jobs.planning.pairs import PairFamily
from tests.estimators.linear import naive

EXPONENTIAL = hd.Exponential(0.01)


def pairs_of(result):
    return list(
        zip(result["source"].values.tolist(), result["target"].values.tolist(), strict=True)
    )


@pytest.fixture(scope="module")
def signed():
    weights = lambda random, size: random.choice([0.3, -0.15], size)  # noqa: E731
    network = hd.network(
        "random", n_nodes=120, sources=2, weight=weights, kernel=EXPONENTIAL, baseline=20, seed=0
    )
    return network, hd.simulate(network, 100, seed=0)


@pytest.mark.parametrize("kind", ["plain", "ties", "gaps", "clock"])
def test_score_is_the_standardised_kernel_weighted_covariance(kind):
    data = naive.recording(kind)
    scores = hd.screen(data.events(), EXPONENTIAL, keep=3).hawkes.matrix("score").values
    gram, sums = naive.least_squares(data, [EXPONENTIAL] * 4, 1)
    rate, means = sums[-1] / gram[-1, -1], gram[-1, :-1]
    spreads = np.sqrt(rate * (np.diag(gram)[:-1] - means**2 / gram[-1, -1]))
    skews = 4 / 3 * spreads / (rate * means)
    excess = (sums[:-1] - rate * means) / spreads * skews
    wanted = np.sign(excess) * np.sqrt(2 * ((1 + excess) * np.log1p(excess) - excess)) / skews
    np.testing.assert_allclose(scores[[0, 2, 3], 1], wanted[[0, 2, 3]], atol=1e-3)


@pytest.mark.parametrize("kernel", [EXPONENTIAL, hd.Gamma(1.5, 0.006), hd.Steps([0, 0.005, 0.02])])
def test_the_strongest_sources_of_either_sign_are_kept(signed, kernel):
    network, events = signed
    kept = hd.screen(events, kernel, keep=5)
    assert kept.sizes["edge"] == 5 * 120
    scores = dict(zip(pairs_of(kept), kept["score"].values, strict=True))
    assert [np.sign(scores[pair]) for pair in pairs_of(network)] == np.sign(
        network["weight"]
    ).values.tolist()


def test_selection_equals_sorting_the_whole_matrix(signed, tmp_path):
    everything = hd.screen(signed[1], EXPONENTIAL, threshold=0)
    sizes = np.nan_to_num(abs(everything.hawkes.matrix("score").values))
    stored = signed[1].to_zarr(tmp_path / "events.zarr", block_nodes=17)
    for options, wanted in (
        ({"keep": 4}, sizes >= np.sort(sizes, axis=0)[-4]),
        ({"threshold": 2.5}, sizes > 2.5),
        ({"keep": 3, "threshold": 2.5}, (sizes > 2.5) & (sizes >= np.sort(sizes, axis=0)[-3])),
    ):
        assert sorted(pairs_of(hd.screen(stored, EXPONENTIAL, **options))) == list(
            map(tuple, np.argwhere(wanted))
        )


def test_by_default_a_hub_keeps_all_its_strong_sources():
    edges = [(source, 0, 0.15) for source in range(1, 31)]
    network = hd.network(edges, n_nodes=150, kernel=hd.Exponential(0.003), baseline=5)
    kept = pairs_of(hd.screen(hd.simulate(network, 200, seed=0), hd.Exponential(0.003)))
    assert set(pairs_of(network)) <= set(kept)
    assert len(kept) < 13 * 150


def test_by_default_a_long_recording_keeps_weak_edges_and_not_echoes():
    kernel, weak = hd.Exponential(0.01), 41
    chains = [(1 + 5 * k + j, 1 + 5 * k, 0.2) for k in range(8) for j in range(1, 5)]
    direct = [(1 + 5 * k, 0, 0.2) for k in range(8)]
    network = hd.network([*chains, *direct, (weak, 0, 0.022)], kernel=kernel, baseline=2)
    events = hd.simulate(network, 10_000, seed=0)
    everything = hd.screen(events, kernel, threshold=0)
    sizes = abs(everything.hawkes.matrix("score").sel(target=0).to_series()).dropna()
    assert (sizes > 3).sum() >= 38 and (sizes > sizes[weak]).sum() > 12
    kept = {source for source, target in pairs_of(hd.screen(events, kernel)) if target == 0}
    assert kept >= {weak, *(source for source, _, _ in direct)} and len(kept) <= 15


def test_tasks_are_balanced_when_rates_differ_a_thousandfold():
    rates = np.where(np.arange(3000) < 300, 100, 0.1)
    network = hd.network("independent", n_nodes=3000, kernel=EXPONENTIAL, rate=rates)
    feed = hd.simulate(network, 10, seed=0).feed()
    scan = Scan(((ExponentialScorer(0.01, 0.0), Rule(1, 1, 0)),), 2**29, PairFamily(3000))
    ranges = [strip.targets for (strip,) in plan_strips(feed, scan)]
    assert [node for each in ranges for node in each] == list(range(3000))
    assert max(feed.counts[each].sum() for each in ranges) < feed.counts.sum() / 6


def printed_covariance(data, source, target, lags, bandwidth):
    """Equation (8), with an Epanechnikov kernel of unit mass."""
    apart = np.subtract.outer(data.trains[target], data.trains[source]).ravel()
    apart = apart[(np.abs(apart) < 1) & ((apart != 0) | (source != target))]
    smoothed = 0.75 * np.maximum(1 - ((apart[:, None] - lags) / bandwidth) ** 2, 0).sum(axis=0)
    return smoothed / (12 * bandwidth) - len(data.trains[source]) * len(data.trains[target]) / 144


def test_covariance_curves_and_norms_are_as_printed():
    data = naive.recording("ties")
    pairs = [(0, 1), (1, 0), (2, 2), (0, 3)]
    curves = hd.cross_covariance(data.events(), pairs, 0.05, bandwidth=0.008)
    scores, standardised = (
        hd.screen_covariance(
            data.events(), 0.05, bandwidth=0.008, standardize=choice
        ).hawkes.matrix("score")
        for choice in (False, True)
    )
    lags, rates = curves["lag"].values, data.events().nodes["rate"]
    assert lags[[0, -1]] == pytest.approx([-0.05, 0.05])
    for (source, target), curve in zip(pairs, curves["covariance"].values, strict=True):
        wanted = printed_covariance(data, source, target, lags, 0.008)
        np.testing.assert_allclose(curve, wanted, atol=0.02 * np.abs(wanted).max())
        if source != target:
            norm = np.sqrt(np.trapezoid(wanted**2, lags))
            assert scores[source, target] == pytest.approx(norm, rel=0.005)
            assert standardised[source, target] == pytest.approx(
                norm / np.sqrt(rates[source] * rates[target]), rel=0.005
            )


def test_short_trials_do_not_bend_the_covariance():
    network = hd.network("independent", n_nodes=2, kernel=EXPONENTIAL, rate=200)
    trials = hd.simulate(network, 200, seed=0).restrict([(k / 4, k / 4 + 0.15) for k in range(800)])
    curve = hd.cross_covariance(trials, [(0, 1)], 0.05, bandwidth=0.02)["covariance"]
    assert abs(curve).max() < 0.02 * 200**2


def test_total_keeps_the_strongest_pairs_of_all(signed):
    scores = hd.screen_covariance(signed[1], 0.03, threshold=0)["score"].values
    kept = hd.screen_covariance(signed[1], 0.03, total=100)
    np.testing.assert_allclose(np.sort(kept["score"]), np.sort(scores)[-100:], rtol=1e-6)
    fitted = hd.fit(signed[1], hd.Steps([0, 0.01, 0.03]), candidates=kept)
    assert set(pairs_of(fitted)) == set(pairs_of(kept)) | {(node, node) for node in range(120)}


def test_bandwidth_by_rule_and_by_cross_validation():
    def chosen(sd, bandwidth, max_lag):
        network = hd.network("chain", n_nodes=6, weight=0.4, kernel=hd.Gaussian(0.03, sd), rate=5)
        return hd.screen_covariance(
            hd.simulate(network, 300, seed=0), max_lag, bandwidth=bandwidth
        ).attrs["bandwidth"]

    assert chosen(0.01, "rule", 5) == pytest.approx(300 ** (-1 / 6))
    narrow, wide = chosen(0.002, "cv", 0.1), chosen(0.012, "cv", 0.1)
    assert 0.001 < narrow < 0.004 and 2.5 * narrow < wide < 0.03
