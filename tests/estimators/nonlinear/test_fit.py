import tracemalloc

import numpy as np
import pytest
import xarray as xr
from scipy import optimize

import hawkesdask as hd
from hawkesdask.estimators.nonlinear.cross_validation import cross_validate, penalty_ladder
from hawkesdask.estimators.nonlinear.problem import TargetLoss
from hawkesdask.estimators.nonlinear.target_fit import fit_target
from hawkesdask.numerics.solvers import proximal_newton
from validation import nonlinear_tables

KERNEL = hd.Exponential(0.05)
BASIS = hd.Basis([hd.Steps([0, 0.02, 0.05]), hd.Gamma(3, 0.03)])
BY_SOURCE = {0: KERNEL, 1: hd.Triangle(0.1), 2: hd.Gaussian(0.05, 0.02), 3: KERNEL}
TICK = 0.01


@pytest.mark.parametrize("kernel", [KERNEL, BASIS, BY_SOURCE])
def test_exponential_link_is_a_poisson_glm(ticked, tick_design, coefficients_of, kernel):
    statsmodels = pytest.importorskip("statsmodels.api")
    design, counts = tick_design(ticked, kernel)
    offset = np.full(len(design), np.log(TICK))
    glm = statsmodels.GLM(counts[:, 2], design, statsmodels.families.Poisson(), offset=offset).fit()
    fit = hd.fit(ticked, kernel, link=hd.Exp(), penalty=0, grid_step=TICK)
    np.testing.assert_allclose((coefficients_of(fit, 2) - glm.params) / glm.bse, 0, atol=1e-3)


@pytest.mark.parametrize("penalize_baseline", [False, True])
def test_poisson_lasso_matches_statsmodels(ticked, tick_design, coefficients_of, penalize_baseline):
    statsmodels = pytest.importorskip("statsmodels.api")
    design, counts = tick_design(ticked, KERNEL)
    offset = np.full(len(design), np.log(TICK))
    glm = statsmodels.GLM(counts[:, 2], design, statsmodels.families.Poisson(), offset=offset)
    alpha = 2.0 * TICK * np.r_[penalize_baseline, np.ones(4)]
    wanted = glm.fit_regularized(alpha=alpha, maxiter=500, cnvrg_tol=1e-9, zero_tol=1e-12).params
    options = {"penalty": 2.0, "penalize_baseline": penalize_baseline, "grid_step": TICK}
    found = coefficients_of(hd.fit(ticked, KERNEL, link=hd.Exp(), **options), 2)
    assert penalize_baseline or 0 < np.count_nonzero(wanted[1:]) < 4
    np.testing.assert_allclose(found, wanted, atol=2e-5)


@pytest.mark.parametrize("link", [None, hd.Softplus(), hd.Arctan(0, 40), hd.Sigmoid(0.5, 30)])
@pytest.mark.parametrize("weighting", ["likelihood", "least_squares"])
def test_reweighting_minimises_the_named_loss(
    ticked, tick_design, coefficients_of, link, weighting
):
    design, counts = tick_design(ticked, KERNEL)

    def loss(beta):
        rates = design @ beta if link is None else link(design @ beta)
        if weighting == "likelihood":
            return TICK * rates.sum() - counts[:, 1] @ np.log(np.abs(rates))
        return TICK * rates @ rates / 2 - counts[:, 1] @ rates

    start = np.r_[6.0 if link is None else link.inverse(6.0), np.zeros(4)]
    wanted = optimize.minimize(loss, start, method="BFGS", jac="3-point")
    fit = hd.fit(ticked, KERNEL, link=link, weighting=weighting, penalty=0, grid_step=TICK)
    np.testing.assert_allclose(coefficients_of(fit, 1), wanted.x, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("penalty", [0.1, 2.5, 50])
def test_group_lasso_meets_its_optimality_conditions(ticked, tick_design, coefficients_of, penalty):
    link = hd.Sigmoid(0, 30)
    fit = hd.fit(ticked, BASIS, link=link, penalty=penalty, penalize_baseline=True, grid_step=TICK)
    design, counts = tick_design(ticked, BASIS)
    beta = coefficients_of(fit, 1)
    pull = design.T @ (counts[:, 1] - TICK * link(design @ beta)) / (TICK * len(design))
    for group in [[0], *np.arange(1, 13).reshape(4, 3)]:
        if size := np.linalg.norm(beta[group]):
            np.testing.assert_allclose(pull[group], penalty * beta[group] / size, atol=3e-4)
        else:
            assert np.linalg.norm(pull[group]) <= penalty


@pytest.mark.parametrize(
    ("link", "weighting"),
    [(hd.Exp(), "none"), (hd.Arctan(0, 40), "likelihood"), (None, "likelihood")],
)
@pytest.mark.parametrize("position", [1, 2, 3])
def test_cross_validation_is_as_good_as_refitting_everywhere(
    events, make_target, link, weighting, position
):
    problem = TargetLoss(make_target(events, KERNEL, link, weighting, position), 0.02)
    ladder = penalty_ladder(problem, problem.null_fit())
    held_out = np.zeros(len(ladder))
    for fold, training in enumerate(1 - np.eye(5)):
        beta = problem.start
        for rung, strength in enumerate(ladder):
            penalty = problem.penalty(0.8 * strength)
            fit = proximal_newton.minimise(problem, penalty, beta, tolerance=1e-3, folds=training)
            beta = fit.coefficients
            held_out[rung] += fit.evaluation.losses[fold] / problem.dispersion
    chosen = ladder == cross_validate(problem).strength
    assert held_out[chosen] < held_out.min() + 0.05 < held_out.max() - 0.05


def test_default_fit_finds_excitation_and_inhibition(events):
    fit = hd.fit(events, KERNEL, link=hd.Exp())
    ranked = fit.hawkes.edges().sort_values("weight")[["source", "target"]].values.tolist()
    assert ranked[0] == [1, 2] and ranked[-1] == [0, 1]
    assert (fit["status"] == "ok").all() and (fit["violation"] <= 1e-4).all()
    assert hd.simulate(fit, 120, seed=0).n_events == pytest.approx(events.n_events, rel=0.1)


@pytest.mark.parametrize("clock", ["events", "ticked"])
def test_default_grid_errs_by_a_small_share_of_a_standard_error(request, clock):
    events = request.getfixturevalue(clock)
    fine = hd.fit(events, KERNEL, link=hd.Exp(), penalty=0, grid_step=0.001)
    default = hd.fit(events, KERNEL, link=hd.Exp(), penalty=0)
    errors = (default["weight"] - fine["weight"]) / hd.score_test(events, fine, null="model")[
        "stderr"
    ]
    assert np.sqrt(np.mean(errors**2)) < 0.1


def test_grid_is_refined_for_a_target_that_fires_in_sharp_bursts():
    edges, kernel = [(0, 1, 0.06)], hd.Exponential(0.01)
    network = hd.network(edges, n_nodes=2, kernel=kernel, baseline=[0.0, -1.0], link=hd.Exp())
    events = hd.simulate(network, 100, seed=0)
    fit = hd.fit(events, kernel, link=hd.Exp(), penalty=0.01)
    assert fit["grid_step"][1] < fit["grid_step"][0] / 2.9


@pytest.mark.parametrize("wanted", [1, 2, 7, 12])
def test_sparsity_gives_the_wanted_number_of_edges(events, wanted):
    fit = hd.fit(events, KERNEL, link=hd.Softplus(), sparsity=min(wanted / 12, 0.99))
    edges = fit.hawkes.edges()
    assert len(edges) == wanted and len(set(fit["penalty"].values)) == 1
    if wanted == 2:
        assert set(zip(edges["source"], edges["target"], strict=True)) == {(0, 1), (1, 2)}


def test_open_bounds_follow_each_nodes_rate(events):
    fit = hd.fit(events, KERNEL, link=hd.Arctan(), weighting="likelihood", penalty=0.1)
    np.testing.assert_allclose(fit["link_high"], 2 * fit["rate"])
    bounded = hd.Arctan(0, float(fit["link_high"][2]))
    fixed = hd.fit(events, KERNEL, link=bounded, weighting="likelihood", penalty=0.1)
    into = (fit["target"] == 2).values
    np.testing.assert_allclose(fit["weight"][into], fixed["weight"][into])


def test_answer_is_the_same_on_workers_and_from_a_store(ticked, client, tmp_path):
    options = {"kernel": BASIS, "link": hd.Softplus(), "weighting": "likelihood"}
    plain = hd.fit(ticked, **options)
    stored = ticked.to_zarr(tmp_path / "events.zarr", block_nodes=2, chunk_events=256)
    remote = hd.fit(stored, **options, client=client, out=tmp_path / "fit.zarr")
    xr.testing.assert_equal(plain, remote.compute())


def test_answer_is_the_same_when_neither_events_nor_design_fit_in_memory(ticked):
    options = {"kernel": KERNEL, "link": hd.Softplus(), "penalty": 0.1, "grid_step": 0.1}
    streamed, whole = hd.fit(ticked, **options, memory="100KiB"), hd.fit(ticked, **options)
    np.testing.assert_allclose(streamed["weight"], whole["weight"], atol=1e-6)


def test_a_long_recording_stays_within_the_memory_budget(events, make_target):
    times = np.sort(np.random.default_rng(0).uniform(0, 8000, (4, 48_000)))
    long, budget = hd.from_trains(list(times), intervals=[(0, 8000)]), 2**23
    fit_target(make_target(events, KERNEL, hd.Exp()), 1.0)  # loads the compiled loops
    peaks = []
    for memory in budget, None:
        tracemalloc.start()
        fit_target(make_target(long, KERNEL, hd.Exp(), memory=memory), 50.0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[0] < budget < peaks[1] / 4


def test_nodes_without_an_answer_are_named_and_spare_the_others():
    rng = np.random.default_rng(0)
    sizes = {"busy": 3000, "few": 2, "fine": 300, "silent": 0}
    trains = {name: np.sort(rng.uniform(0, 100, size)) for name, size in sizes.items()}
    events = hd.from_trains(trains, intervals=[(0, 100)])
    with pytest.warns(hd.HawkesWarning) as caught:
        fit = hd.fit(events, KERNEL, link=hd.Sigmoid(0, 10))
    assert any("beyond the link's bounds" in str(each.message) for each in caught)
    assert list(fit["status"].values) == ["unbounded", "too_few_events", "ok", "silent"]
    assert fit.sizes["edge"] == 4
    assert (np.isfinite(fit["weight"]) == (fit["target"] == "fine")).all()


def test_response_beyond_the_links_bounds_is_reported():
    network = hd.network([(0, 1, 0.9)], n_nodes=2, kernel=KERNEL, baseline=1.0)
    events = hd.simulate(network, 200, seed=0)
    with pytest.warns(hd.HawkesWarning):
        fit = hd.fit(events, KERNEL, link=hd.Sigmoid(), penalty=0.01)
    assert list(fit["status"].values) == ["ok", "unbounded"]
    with pytest.warns(hd.HawkesWarning, match="smaller penalty has no fit"):
        fit = hd.fit(events, KERNEL, link=hd.Sigmoid())
    assert list(fit["penalty_limited"].values) == [False, True]


def test_a_fit_that_stops_short_is_reported(events, monkeypatch):
    monkeypatch.setattr(proximal_newton, "MAX_STEPS", 1)
    with pytest.warns(hd.HawkesWarning, match="converged|short"):
        fit = hd.fit(events, KERNEL, link=hd.Exp(), penalty=0.1)
    assert fit["status"][1] == "not_converged" and fit["violation"][1] > 1e-4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"link": "exp"}, "link must be"),
        ({"weighting": "mle"}, "weighting must be"),
        ({"penalty": -1}, "penalty must be"),
        ({"penalty": "bic"}, "penalty must be"),
        ({"penalty": 1, "sparsity": 0.1}, "only one"),
        ({"sparsity": 0.01}, "less than one edge"),
        ({"sparsity": 0.5, "candidates": [(0, 1)]}, "only 1 pairs"),
        ({"grid_step": 0}, "grid_step must be"),
        ({"kernel": hd.Steps(np.arange(300) / 100)}, "above the budget"),
        ({"drift": 1e-5}, "longer drift"),
        ({"kernel": hd.Steps([0, 0.001, 0.1])}, "too narrow for the clock"),
    ],
)
def test_bad_options_are_refused(ticked, options, message):
    with pytest.raises(hd.InputError, match=message):
        hd.fit(ticked, **{"kernel": KERNEL, "link": hd.Exp()} | options)


def test_a_grid_that_misses_the_kernel_is_warned_of(events):
    with pytest.warns(hd.HawkesWarning, match="grid misses"):
        hd.fit(events, KERNEL, link=hd.Softplus(), penalty=1, grid_step=0.5)


@pytest.mark.filterwarnings("ignore::hawkesdask.HawkesWarning")
def test_a_node_just_under_the_bound_of_its_link_gets_the_fit_of_its_penalty():
    # Node 46 fires at 4.975 Hz under a bound of 5, so rough fits at small penalties run away.
    kernel, _, link = nonlinear_tables.SETTINGS[2]
    events = nonlinear_tables.simulate(2, nonlinear_tables.true_weights(2, "block", 60), 200, 10002)
    options = {"link": link, "grid_step": 0.1, "candidates": [(source, 46) for source in range(60)]}
    chosen = hd.fit(events, kernel, **options)
    given = hd.fit(events, kernel, penalty=chosen["penalty"].values[46], **options)
    assert chosen["status"].values[46] == given["status"].values[46] == "ok"
    weights = [fit.hawkes.matrix("weight").values[:, 46] for fit in (chosen, given)]
    np.testing.assert_allclose(*weights, atol=1e-2)
    assert np.abs(weights[0]).max() < 1
