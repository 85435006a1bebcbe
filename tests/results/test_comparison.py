import warnings

import numpy as np
import pytest
from scipy import stats

import hawkesdask as hd

CHANGES = np.array([0, 0.5, 0.04, 0.01, -0.3, 0.035, 0])


@pytest.fixture
def pair(result):
    a = result.assign(stderr=("edge", np.full(7, 0.01)), weight=result["weight"].fillna(0))
    return a, a.assign(weight=a["weight"] + CHANGES).isel(edge=slice(None, None, -1))


@pytest.mark.parametrize("n_pairs", [None, 8])
def test_the_correction_is_over_the_pairs_that_the_results_state(pair, n_pairs):
    a, b = pair if n_pairs is None else (each.assign_attrs(n_pairs=n_pairs) for each in pair)
    table = hd.compare(a, b).hawkes.edges(significant_only=False).sort_values("pvalue")
    pvalues = np.ones(n_pairs or 20)
    pvalues[:6] = np.sort(2 * stats.norm.sf(np.abs(CHANGES[1:]) / np.hypot(0.01, 0.01)))
    np.testing.assert_allclose(table["qvalue"], stats.false_discovery_control(pvalues)[:6])


def test_a_flagged_row_is_not_called_changed(pair):
    a, b = pair
    flagged = a.assign(flag=("edge", np.array(["", "synchrony", "", "", "", "", ""], dtype=object)))
    assert hd.compare(a, b)["significant"].sel(edge=("b", "d"))
    for changed in (hd.compare(flagged, b), hd.compare(b, flagged)):
        row = changed.sel(edge=("b", "d"))
        assert row["flag"] == "synchrony"
        assert not row["significant"]
        assert changed["significant"].sel(edge=("b", "c"))


def test_kernels_that_were_both_chosen_may_differ(pair):
    a = pair[0].assign_attrs(kernel=hd.Exponential(1).to_json(), kernel_chosen=True)
    b = pair[1]
    with pytest.warns(hd.HawkesWarning) as caught:
        hd.compare(a, b)
    assert any("different kernels" in str(each.message) for each in caught)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*different kernels")
        assert "kernels" not in hd.compare(a, b.assign_attrs(kernel_chosen=True)).attrs["warnings"]
