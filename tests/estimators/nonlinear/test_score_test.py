import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import hawkesdask as hd

KERNEL = hd.Exponential(0.05)
STEPS = hd.Steps([0, 0.03, 0.1])


def fit_and_test(events, kernel=KERNEL, groups=None, null="model", **options):
    fit = hd.fit(events, kernel, **{"link": hd.Exp()} | options)
    return hd.score_test(events, fit, null=null, groups=groups, fdr=0.01)


def pairs(result):
    return set(result.hawkes.edges()[["source", "target"]].itertuples(index=False, name=None))


def poisson_glm(design, counts):
    statsmodels = pytest.importorskip("statsmodels.api")
    offset = np.full(len(design), np.log(0.01))
    return statsmodels.GLM(counts, design, statsmodels.families.Poisson(), offset=offset).fit()


@pytest.mark.parametrize("kernel", [KERNEL, STEPS])
def test_estimates_errors_and_tests_are_the_glms(ticked, tick_design, kernel):
    result = fit_and_test(ticked, kernel, {"two": [0, 3]}, penalty=0, grid_step=0.01)
    rows = result.isel(edge=(result["target"] == 2).values)
    design, counts = tick_design(ticked, kernel)
    full, size = poisson_glm(design, counts[:, 2]), kernel.n_components
    totals = np.c_[np.zeros(4), np.kron(np.eye(4), np.ones(size))]
    covariance = totals @ full.cov_params() @ totals.T
    np.testing.assert_allclose(rows["weight"], totals @ full.params, rtol=1e-4)
    np.testing.assert_allclose(rows["stderr"], np.sqrt(np.diag(covariance)), rtol=1e-3)

    def deviance(sources):
        kept = ~totals[sources].any(axis=0)
        return poisson_glm(design[:, kept], counts[:, 2]).deviance - full.deviance

    # The likelihood-ratio test is another test, but agrees closely with this many events.
    ratio_z = [stats.norm.isf(stats.chi2.sf(deviance([j]), size) / 2) for j in range(4)]
    np.testing.assert_allclose(np.abs(rows["zscore"]), ratio_z, atol=0.15, rtol=0.05)
    group = result.sel(node=2, group="two")
    assert group["group_dof"] == 2 * size
    assert np.sqrt(group["group_statistic"]) == pytest.approx(np.sqrt(deviance([0, 3])), abs=0.15)
    np.testing.assert_allclose(
        group["group_covariance"], covariance[::3, ::3], rtol=1e-3, atol=1e-9
    )


def test_excitation_and_inhibition_are_found_and_covered(events, network):
    fit = hd.fit(events, KERNEL, link=hd.Exp())
    result = hd.score_test(events, fit, null="model", fdr=0.01)
    assert pairs(result) == {(0, 1), (1, 2)}
    truth = network.hawkes.matrix("weight").fillna(0)
    errors = (result.hawkes.matrix("weight") - truth) / result.hawkes.matrix("stderr")
    assert np.abs(errors).max() < 3.5
    np.testing.assert_array_equal(result["lasso_weight"], fit["weight"])
    np.testing.assert_array_equal(np.sign(result["zscore"]), np.sign(result["weight"]))


@pytest.mark.parametrize("link", [None, hd.Softplus(), hd.Arctan(0, 40)])
def test_other_links_find_the_same_edges(events, link):
    assert pairs(fit_and_test(events, link=link, weighting="likelihood")) == {(0, 1), (1, 2)}


def test_tail_of_few_coincidences_is_the_poisson_tail():
    source = np.arange(100) + 0.5
    background = np.random.default_rng(0).uniform(0, 100, 300)
    background = background[np.abs(background % 1 - 0.505) > 0.005]
    target = np.sort(np.r_[background, source[:12] + 0.004])
    events = hd.from_trains([source, target], intervals=[(0, 100)], resolution=0.0)
    result = fit_and_test(events, hd.Steps([0, 0.01]), penalty=0.5, grid_step=0.002)
    exact = stats.binom.sf(11, len(target), 0.01)
    found = float(result.hawkes.matrix("pvalue").sel(source=0, target=1))
    assert exact < 1e-4 and 0.7 < found / (2 * exact) < 3


@pytest.mark.filterwarnings("ignore:Kept")
def test_independent_nodes_on_a_coarse_clock_have_uniform_pvalues():
    kernel = hd.Exponential(0.005)
    network = hd.network("independent", n_nodes=16, kernel=kernel, rate=20.0)
    result = fit_and_test(hd.simulate(network, 30, seed=0, resolution=0.002), kernel, null="auto")
    assert stats.kstest(result["pvalue"], "uniform").pvalue > 0.001
    assert abs(result["zscore"].mean()) < 0.25 and result.attrs["null_used"] == "model"


@pytest.fixture(scope="module")
def stimulated():
    """Twelve unconnected nodes that fire four times as fast while a light is on."""
    rng = np.random.default_rng(0)
    trains = [np.sort(rng.uniform(0, 60, 1200)) for _ in range(12)]
    trains = [train[(train % 2 < 1) | (rng.random(1200) < 0.25)] for train in trains]
    light = pd.DataFrame({"time": np.arange(60.0), "light": 1000 + 5.0 * (np.arange(60) % 2 == 0)})
    return hd.from_trains(trains, intervals=[(0, 60)]), light.assign(constant=3.0)


def test_a_covariate_explains_a_shared_stimulus(stimulated):
    events, light = stimulated
    result = fit_and_test(events, covariates=light, penalty=1.0)
    assert not pairs(result)
    slopes = result["covariate_weight"]
    assert slopes.sel(covariate="light").mean() == pytest.approx(np.log(4) / 5, rel=0.1)
    assert (slopes.sel(covariate="constant") == 0).all()
    dark = result["baseline"] + 1000 * slopes.sel(covariate="light")
    assert dark.mean() == pytest.approx(np.log(5), abs=0.1)


@pytest.mark.parametrize("candidates", ["all", 3])
def test_unobserved_shared_input_is_noticed_and_allowed_for(stimulated, candidates):
    events, kernel = stimulated[0], hd.Exponential(0.02)
    fit = hd.fit(events, kernel, link=hd.Exp(), penalty=10.0, candidates=candidates)
    with pytest.warns(hd.HawkesWarning, match="shared input"):
        naive, careful = (hd.score_test(events, fit, null=null) for null in ("model", "auto"))
    assert careful.attrs["null_used"] == "empirical" and careful.attrs["inflation"] > 1.5
    assert len(pairs(careful)) <= 1 < len(pairs(naive))
    assert (careful["stderr"] > naive["stderr"]).all()


def test_own_history_is_the_glms_and_is_tested_jointly(ticked, tick_design):
    result = fit_and_test(ticked, history=STEPS, penalty=0, grid_step=0.01)
    design, counts = tick_design(ticked, {0: KERNEL, 1: KERNEL, 2: KERNEL, 3: STEPS})
    glm = poisson_glm(design, counts[:, 3])
    np.testing.assert_allclose(result["history_weight"].sel(node=3), glm.params[-2:], rtol=1e-3)
    own = result.isel(edge=-1)
    assert own["weight"] == pytest.approx(glm.params[-2:].sum(), rel=1e-3)
    assert own["stderr"] == pytest.approx(np.sqrt(glm.cov_params()[-2:, -2:].sum()), rel=1e-3)


def test_copies_and_silent_nodes_get_no_discovery(events):
    table = events.to_dataframe()
    trains = {
        name: table["time"][table["node"] == node].values
        for name, node in zip("abc", (0, 0, 1), strict=True)
    }
    with pytest.warns(hd.HawkesWarning):
        result = fit_and_test(
            hd.from_trains(trains | {"d": []}, intervals=[(0, 120)]), groups=[["a", "b"], ["d"]]
        )
    assert list(result["status"].values) == ["collinear", "collinear", "ok", "silent"]
    assert not pairs(result) and np.isinf(result["stderr"][result["source"] == "a"]).all()
    together = result.sel(node="c", group=0)
    assert together["group_dof"] == 1 and together["group_pvalue"] < 1e-6


def test_stored_fit_is_tested_alike_on_workers_and_on_other_events(events, client, tmp_path):
    fit = hd.fit(events.sel(time=slice(0, 60)), KERNEL, link=hd.Exp(), out=tmp_path / "fit.zarr")
    later = events.sel(time=slice(60, 120))
    result = hd.score_test(later, fit, null="model")
    xr.testing.assert_equal(result, hd.score_test(later, fit, null="model", client=client))
    own = fit_and_test(later)
    np.testing.assert_allclose(result["zscore"], own["zscore"], atol=0.3, rtol=0.1)
    with pytest.raises(hd.InputError, match="other nodes"):
        hd.score_test(events.sel(node=[0, 1]), fit)


def test_a_penalised_baseline_does_not_reach_the_null_model(events):
    free, shrunken = (
        fit_and_test(events, penalty=3.0, penalize_baseline=on) for on in (False, True)
    )
    assert (shrunken["baseline"] < free["baseline"] - 0.1).all()
    np.testing.assert_allclose(shrunken["zscore"], free["zscore"], atol=0.02, rtol=0.02)


@pytest.mark.filterwarnings("ignore::hawkesdask.HawkesWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(
    sizes=st.lists(st.sampled_from([3, 0, 1, 8, 50]), min_size=1, max_size=3).filter(any),
    duration=st.sampled_from([0.02, 1.0, 10.0]),
    kernel=st.sampled_from([STEPS, hd.Gamma(0.7, 0.03), hd.Exponential(0.02, delay=0.5)]),
    link=st.sampled_from([hd.Exp(), hd.Softplus(), hd.Sigmoid(), hd.Arctan(1, 20)]),
    weighting=st.sampled_from(["none", "likelihood", "least_squares"]),
    penalty=st.sampled_from(["cv", 0, 1.0]),
)
def test_scanty_data_give_an_answer_or_a_status(sizes, duration, kernel, link, weighting, penalty):
    rng = np.random.default_rng(0)
    trains = [1.7e9 + np.sort(rng.uniform(0, duration, size)) for size in sizes]
    events = hd.from_trains(trains, intervals=[(1.7e9, 1.7e9 + duration)], resolution=0.0)
    result = fit_and_test(events, kernel, link=link, weighting=weighting, penalty=penalty)
    answered = result["status"].sel(node=result["target"]).values == "ok"
    assert np.isfinite(result["pvalue"][answered] + result["weight"][answered]).all()
    assert ((result["status"] == "silent") == (np.array(sizes) == 0)).all()


@pytest.mark.filterwarnings("ignore::hawkesdask.HawkesWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_an_overfitted_least_squares_fit_gives_no_extreme_pvalue():
    rng = np.random.default_rng(0)
    for _ in range(8):
        trains = [np.sort(rng.uniform(0, 1, size)) for size in (50, 4)]
        events = hd.from_trains(trains, intervals=[(0, 1)])
        result = fit_and_test(events, hd.Exponential(0.02), weighting="least_squares", penalty=1.0)
        assert not (result["pvalue"] < 1e-4).any()
