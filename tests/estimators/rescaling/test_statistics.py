"""The streamed tests against SciPy and statsmodels."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

from hawkesdask.estimators.rescaling.statistics import MOST_HELD, PROBABILITIES, IntervalTests


def streamed(intervals, block_size=100):
    tests = IntervalTests(len(intervals), block_size)
    for batch in np.split(intervals, [0, 3, 4, 250, 1111]):
        tests.add(batch)
    return tests.results()


@pytest.mark.parametrize(("size", "tolerance"), [(2050, 1e-12), (MOST_HELD + 50, 2 / MOST_HELD)])
def test_each_statistic_equals_a_librarys(size, tolerance):
    intervals = np.random.default_rng(0).exponential(1.01, size)
    found, whole = streamed(intervals), stats.kstest(intervals, "expon")
    assert found["ks_statistic"] == pytest.approx(whole.statistic, abs=tolerance)
    assert found["ks_pvalue"] == pytest.approx(whole.pvalue, rel=1e3 * tolerance)
    below = stats.ecdf(intervals).cdf.evaluate(found["rescaled_quantile"])
    np.testing.assert_allclose(below, PROBABILITIES, rtol=0, atol=1 / size + 2 * tolerance)

    uniform = stats.expon.cdf(intervals)
    box = acorr_ljungbox(uniform, [10])["lb_pvalue"].item()
    assert found["independence_pvalue"] == pytest.approx(box, abs=0.02)
    neighbours = np.corrcoef(uniform[1:], uniform[:-1])[0, 1]
    assert found["serial_correlation"] == pytest.approx(neighbours, abs=1e-3)


def test_blocks_are_tested_as_scipy_would():
    intervals = np.random.default_rng(0).exponential(1.15, 3050)
    found, rows = streamed(intervals), intervals[:3000].reshape(-1, 100)
    blocks = stats.ks_1samp(rows, stats.expon.cdf, axis=1).pvalue
    assert found["block_rejection_rate"] == np.mean(blocks < 0.05)
    assert found["block_pvalue"] == pytest.approx(stats.combine_pvalues(blocks).pvalue, rel=1e-2)


def test_exponential_but_dependent_intervals_fail_only_the_independence_test():
    normal = np.random.default_rng(0).normal(size=3002)
    found = streamed(stats.expon.ppf(stats.norm.cdf(0.96 * normal[2:] + 0.28 * normal[:-2])))
    assert found["ks_pvalue"] > 0.001
    assert found["independence_pvalue"] < 1e-10


def test_few_intervals_give_no_answer():
    assert np.isnan(streamed(np.ones(9))["ks_pvalue"])
    assert np.isnan(streamed(np.arange(50.0))["block_pvalue"])
