import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hawkesdask.numerics.pairs.pair_counts import add_coincidences, add_knot_counts, add_lag_counts
from hawkesdask.numerics.pairs.tile_scores import cells_reaching
from hawkesdask.numerics.probability import tails
from hawkesdask.numerics.solvers.lasso import solve_lasso
from hawkesdask.numerics.streams.merge import merge_trains

SEEDS = st.integers(0, 2**32 - 1)


def random_trains(random, span, most=150):
    """Three trains of whole-number times, as offsets and times."""
    trains = [np.sort(random.integers(0, span, random.integers(most))) * 1.0 for _ in range(3)]
    return trains, np.cumsum([0, *map(len, trains)]), np.concatenate(trains)


@given(SEEDS, st.sampled_from([3, 200, 10**6]))
def test_merging_is_a_stable_sort(seed, span):
    trains, offsets, times = random_trains(np.random.default_rng(seed), span)
    merged, slots = merge_trains(offsets, times, np.array([2, 0]))
    wanted = sorted([(time, 0) for time in trains[2]] + [(time, 1) for time in trains[0]])
    assert list(zip(merged, slots, strict=True)) == wanted


@given(SEEDS, st.sampled_from([1, 3, 49]), st.integers(-100, 20))
def test_pairs_are_counted_by_lag_exactly(seed, step, first):
    random = np.random.default_rng(seed)
    _, offsets, times = random_trains(random, 3000, 30)
    ids = np.repeat(np.arange(3, dtype=np.int32), np.diff(offsets))
    earlier = np.sort(random.integers(0, 3000, 2000)) * 1.0
    counts, knots = np.zeros((2, 3, 1, 6))
    add_lag_counts(times, ids, earlier, np.zeros(2000, np.int32), float(first), float(step), counts)
    add_knot_counts(times, ids, earlier, np.zeros(2000, np.int32), float(first), float(step), knots)
    heights = random.normal(size=6)
    for node in range(3):
        lags = np.subtract.outer(times[ids == node], earlier).ravel()
        wanted = np.histogram(lags, first + 0.5 + step * np.arange(7))[0]
        assert counts[node, 0].tolist() == wanted.tolist()
        inside = lags[(lags > first) & (lags <= first + 5 * step)]
        total = np.interp(inside, first + step * np.arange(6), heights).sum()
        assert knots[node, 0] @ heights == pytest.approx(total, abs=1e-9)


@given(SEEDS, st.sampled_from([5, 3000, 10**5]), st.sampled_from([0, 3, 2500]))
def test_coincidences_are_counted_exactly(seed, span, n_earlier):
    random = np.random.default_rng(seed)
    later, earlier = (np.sort(random.integers(0, span, n)) * 1.0 for n in (1100, n_earlier))
    rows, columns = random.integers(0, 3, 1100), random.integers(0, 4, n_earlier)
    counts, lags = np.zeros((3, 4), np.float32), np.subtract.outer(later, earlier)
    add_coincidences(later, rows, earlier, columns, 2.0, counts)
    wanted = np.eye(3)[rows].T @ ((lags > -2) & (lags <= 2)) @ np.eye(4)[columns]
    assert counts.tolist() == wanted.tolist()


@given(SEEDS)
def test_cells_reach_a_cutoff_with_either_sign(seed):
    random = np.random.default_rng(seed)
    scores, cutoffs = random.integers(-5, 6, (7, 40)) * 1.0, random.integers(1, 8, 7) * 1.0
    wanted = np.flatnonzero(np.abs(scores) >= cutoffs[:, None])
    assert cells_reaching(scores, cutoffs).tolist() == wanted.tolist()


@given(SEEDS)
def test_the_group_lasso_meets_its_optimality_conditions(seed):
    random = np.random.default_rng(seed)
    design = random.normal(size=(30, 9)) + random.normal(size=(30, 1))
    design[:, 8] = design[:, 7]
    gram, linear = design.T @ design, design.T @ random.normal(size=30)
    bounds, beta = np.array([0, 1, 4, 5, 7, 9]), np.zeros(9)
    penalties = np.array([*random.uniform(0, 8, 2), 0, np.inf, random.uniform(0, 4)])
    assert solve_lasso(gram, linear, bounds, penalties, beta, 1e-11, 5000) <= 1e-11
    for part, pull, penalty in zip(
        np.split(beta, bounds[1:-1]),
        np.split(linear - gram @ beta, bounds[1:-1]),
        penalties,
        strict=True,
    ):
        if part.any():
            np.testing.assert_allclose(pull, penalty * part / np.linalg.norm(part), atol=1e-8)
        else:
            assert np.linalg.norm(pull) <= penalty + 1e-8


@pytest.mark.parametrize("mean", [0.02, 0.5, 4, 60])
def test_poisson_tails_are_close_and_never_much_too_small(mean):
    counts = np.arange(200)
    exact = np.where(
        counts > mean, stats.poisson.sf(counts - 1, mean), stats.poisson.cdf(counts, mean)
    )
    for count, wanted in zip(
        counts[(exact < 0.03) & (exact > 1e-14)],
        exact[(exact < 0.03) & (exact > 1e-14)],
        strict=True,
    ):
        z = tails.tail_z((count - mean) / np.sqrt(mean), np.array([mean * 1.0]), np.ones(1))
        # It may be cautious in the lower tail and for a single event, but never much too bold.
        assert 0.93 * stats.norm.isf(wanted) < abs(z) or count < mean or count == 1
        assert abs(z) < 1.02 * stats.norm.isf(wanted)


def test_the_tail_of_an_exponential_kernels_score_matches_simulation():
    random, size = np.random.default_rng(0), 2_000_000
    counts = random.poisson(8 * 1.5, size)
    sums = np.bincount(
        np.repeat(np.arange(size), counts), np.exp(-8 * random.random(counts.sum())), size
    )
    lags = (np.arange(400) + 0.5) / 50
    for tail in (1e-2, 1e-3, 1e-4):
        z = (np.quantile(sums, 1 - tail) - 1.5) / np.sqrt(0.75)
        found = stats.norm.sf(tails.tail_z(z, np.full(400, 1.5 / 50), np.exp(-lags)))
        assert 0.75 * tail < found < 1.3 * tail
        assert stats.norm.sf(z) < tail / 3


def test_joint_deviance_is_poissons_for_separate_steps():
    means, counts = np.array([20.0, 50, 80]), np.array([41, 44, 60])
    wanted = 2 * (counts * np.log(counts / means) - (counts - means)).sum()
    assert tails.joint_deviance(counts - means, np.diag(means), means, np.eye(3)) == pytest.approx(
        wanted, rel=0.01
    )


def test_chi_squared_tail_and_zscore_beyond_underflow():
    np.testing.assert_allclose(
        tails.chi_squared_log_pvalue(np.array([3.0, 5000]), 2), [-1.5, -2500]
    )
    log_p = tails.chi_squared_log_pvalue(np.array([60.0**2]), 1)
    assert tails.zscore(log_p, np.array([-1]))[0] == pytest.approx(-60, rel=1e-8)
