import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import false_discovery_control

from hawkesdask.results.fdr import benjamini_hochberg
from tests.engine.toy import toy, toy_events

PVALUES = st.floats(0, 1) | st.floats(0, 1e-3) | st.sampled_from([0.0, -0.0, 0.01, 1.0, np.nan])


@given(st.lists(PVALUES, min_size=1, max_size=40), st.integers(0, 500), st.sampled_from([4, 10**6]))
def test_qvalues_are_scipys_with_untested_pairs_as_ones(pvalues, n_untested, max_held):
    pvalues = np.array(pvalues)
    family = np.concatenate([np.nan_to_num(pvalues, nan=1.0), np.ones(n_untested)])
    expected = np.atleast_1d(false_discovery_control(family))[: len(pvalues)]
    expected[np.isnan(pvalues)] = np.nan
    adjust = benjamini_hochberg(lambda: np.array_split(pvalues, 3), len(family), max_held=max_held)
    np.testing.assert_allclose(adjust(pvalues), expected, rtol=1e-12, atol=1e-300)


def test_sorting_range_by_range_changes_nothing():
    pvalues = np.random.default_rng(0).uniform(size=50_000) ** 4
    adjust = benjamini_hochberg(lambda: np.array_split(pvalues, 7), len(pvalues), max_held=3000)
    np.testing.assert_allclose(adjust(pvalues), false_discovery_control(pvalues), rtol=1e-12)


def test_self_effects_are_a_family_of_their_own():
    result = toy(toy_events())
    own = (result.source == result.target).values
    for family in (own, ~own):
        expected = false_discovery_control(result.pvalue[family])
        np.testing.assert_allclose(result.qvalue[family], expected)
        np.testing.assert_array_equal(result.significant[family], expected <= 0.05)
