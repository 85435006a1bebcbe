"""The p-value of a correlogram, against exact tails, a slow twin and draws from the null."""

import numpy as np
import pytest
from scipy import special, stats

from hawkesdask.estimators.correlogram.backgrounds import USUAL
from hawkesdask.estimators.correlogram.evidence import Search, burst_factors, burst_spectra, weigh
from hawkesdask.estimators.correlogram.learning import learn_spreads
from hawkesdask.estimators.correlogram.scale import BINS, HALF, Scale
from hawkesdask.estimators.correlogram.scouting import _calibrated
from hawkesdask.estimators.correlogram.tally import Tally
from hawkesdask.estimators.correlogram.templates import Templates, default_templates
from hawkesdask.estimators.correlogram.verdicts import log_pvalues
from hawkesdask.events.clock import Clock
from hawkesdask.numerics.correlogram.mixture import log_tail, poisson_root

SCALE = Scale(0.001, Clock(0.0, 0.0))


def tally_of(counts, chance):
    size = len(counts)
    rest = np.full(size, float(chance)), np.zeros((size, 2, HALF + 1)), np.full((size, 2), 1e4)
    return Tally(counts.astype(float), np.ones(len(BINS)), *rest)


@pytest.mark.parametrize(("count", "mean"), [(3, 0.1), (12, 2), (70, 30), (0, 12), (8, 30)])
def test_the_tail_of_a_count_is_near_its_exact_mid_p_value(count, mean):
    z = poisson_root(count - mean, 0.0, float(mean), float(mean), 1.0)
    beyond = stats.poisson.sf(count, mean) if count > mean else stats.poisson.cdf(count - 1, mean)
    assert abs(z) == pytest.approx(
        -special.ndtri(beyond + stats.poisson.pmf(count, mean) / 2), 0.03
    )


def test_the_normal_tail_stays_exact_where_erfc_underflows():
    for z in (-3.0, 0.0, 8.0, 29.0, 31.0, 200.0):
        assert log_tail(z) == pytest.approx(special.log_ndtr(-z), 1e-5)


def test_the_mixture_agrees_with_dense_algebra_at_large_counts():
    level, shape = 1e6, default_templates().shapes[20]
    counts = np.random.default_rng(0).poisson(level + np.outer([3e3, 6e3, -7e3], shape))
    search = Search.usual(SCALE, Templates(shape[None]))
    found = weigh(tally_of(counts, level), search, np.ones((3, 1)))
    inverses = USUAL.inverses.astype(float).transpose(2, 0, 1)
    for residual, evidence in zip((counts - level) / np.sqrt(level), found.evidence, strict=True):
        z = inverses @ shape @ residual / np.sqrt(inverses @ shape @ shape)
        fits = (np.linalg.slogdet(inverses)[1] - inverses @ residual @ residual + z**2) / 2
        weights = special.softmax(
            fits + np.log(USUAL.usual_priors / np.sqrt(inverses @ shape @ shape))
        )
        tail = weights @ special.ndtr(-z * np.sign(z[weights.argmax()]))
        assert evidence == pytest.approx(np.log(0.5 / tail), abs=0.15)


@pytest.mark.parametrize("level", [0.2, 3, 100])
@pytest.mark.parametrize("background", ["flat", "synchrony", "rhythm"])
def test_pvalues_keep_their_level_without_an_edge(level, background):
    random, size = np.random.default_rng(0), 1500
    widths, phases = random.uniform(0.3, 8, (size, 1)), random.uniform(0, 7, (size, 1))
    shapes = {
        "flat": np.zeros((size, len(BINS))),
        "synchrony": random.exponential(1, (size, 1)) * np.exp(-np.abs(BINS) / widths),
        "rhythm": 0.5 * np.cos(BINS / 7 + phases),
    }
    tally = tally_of(random.poisson(level * (1 + shapes[background])), level)
    search = Search.usual(SCALE, default_templates())
    found = _calibrated(tally, search, np.ones(size))[2]
    pvalues = np.exp(log_pvalues(found.evidence))
    for alpha in (0.05, 0.01, 0.001):
        assert (pvalues < alpha).sum() <= stats.binom.isf(1e-3, 2 * size, 1.2 * alpha), alpha
    assert (pvalues < 0.05).mean() > 0.01


def test_doublets_double_the_variance_of_a_wide_shape_only():
    tally = tally_of(np.ones((1, len(BINS))), 1)
    tally.repeats[0, 0, 1] = 0.5
    wide, narrow = (BINS > 0) & (BINS <= 20), BINS == 3
    factors = burst_factors(
        burst_spectra(tally.repeats).prod(axis=1),
        Templates.of(np.array([wide, narrow], float)).shapes,
    )
    np.testing.assert_allclose(factors, [[1 + 19 / 20, 1]], atol=1e-9)


def test_the_spread_is_that_of_most_rows_on_each_side():
    z = np.random.default_rng(0).normal(size=40_000)
    z = np.concatenate([np.where(z > 0, 1.5 * z, z), np.full(2000, 9.0)])
    assert learn_spreads(z, np.ones(len(z))) == pytest.approx((1.5, 1), abs=0.06)
