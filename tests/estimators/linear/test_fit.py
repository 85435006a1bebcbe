import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import hawkesdask as hd
from tests.estimators.linear import naive
from tests.estimators.linear.naive import row

KINDS = ["plain", "ties", "gaps", "clock", "fine clock"]
EXPONENTIAL = hd.Exponential(0.01)
STEPS = hd.Steps([0.002, 0.005, 0.01, 0.03])
RING = [
    (source, target) for source in range(4) for target in range(4) if (source, target) != (3, 0)
]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("candidates", ["all", RING])
@pytest.mark.parametrize(
    ("kernel", "tolerance"),
    [
        (EXPONENTIAL, 1e-8),
        (STEPS, 1e-8),
        (hd.Exponential(0.006, delay=0.003, support=0.021), 1e-4),
        (hd.Gamma(2.5, 0.004), 1e-4),
        (hd.Gaussian(0.01, 0.003), 1e-4),
        (hd.Basis([hd.Triangle(0.02), hd.Tabulated([0.004, 0.01, 0.03], [0, 1, 0])]), 3e-4),
    ],
)
def test_least_squares_matches_quadrature(kind, candidates, kernel, tolerance):
    data = naive.recording(kind)
    fitted = hd.fit(data.events(), kernel, penalty=0, candidates=candidates)
    wanted = np.linalg.solve(*naive.least_squares(data, [kernel] * 4, 1))
    name = "coefficient" if kernel.n_components > 1 else "weight"
    np.testing.assert_allclose(row(fitted, 1, name).ravel(), wanted[:-1], atol=tolerance)
    np.testing.assert_allclose(fitted["baseline"][1], wanted[-1], atol=100 * tolerance)


@pytest.mark.parametrize("kind", ["gaps", "clock"])
def test_kernels_may_differ_by_source(kind):
    data = naive.recording(kind)
    kernels = [EXPONENTIAL, hd.Steps([0.001, 0.013]), hd.Triangle(0.02), EXPONENTIAL]
    fitted = hd.fit(data.events(), dict(enumerate(kernels)), penalty=0)
    wanted = np.linalg.solve(*naive.least_squares(data, kernels, 2))
    np.testing.assert_allclose(row(fitted, 2), wanted[:-1], atol=1e-4)


@pytest.mark.parametrize("kind", ["gaps", "clock"])
@pytest.mark.parametrize("candidates", ["all", RING])
def test_history_covariates_and_drift_match_quadrature(kind, candidates):
    data, own = naive.recording(kind), hd.Steps([0, 0.004, 0.016, 0.064, 0.1])
    changes = np.arange(1.0003, 12, 0.37)
    values = np.random.default_rng(0).normal(size=(len(changes), 2)) * [1, 1e4]
    table = pd.DataFrame({"time": changes, "light": values[:, 0], "speed": values[:, 1]})
    options = {"history": own, "covariates": table, "drift": 2.0, "candidates": candidates}
    fitted = hd.fit(data.events(), STEPS, penalty=0, **options)
    starts = fitted["drift_start"].values

    def others(times):
        held = np.vstack([[0, 0], values])[np.searchsorted(changes, times, side="right")]
        return np.hstack([held, np.eye(5)[np.searchsorted(starts, times + 1e-9) - 1]])

    moments = naive.least_squares(data, [STEPS, own, STEPS, STEPS], 1, others, [*changes, *starts])
    wanted = np.linalg.solve(*moments)
    np.testing.assert_allclose(row(fitted, 1, "coefficient")[0], wanted[:3], atol=1e-7)
    np.testing.assert_allclose(fitted["history_weight"][1], wanted[3:7], atol=1e-7)
    np.testing.assert_allclose(row(fitted, 1)[1], wanted[3:7].sum(), atol=1e-7)
    np.testing.assert_allclose(fitted["covariate_weight"][1], wanted[13:15], rtol=1e-6)
    np.testing.assert_allclose(fitted["drift_baseline"][1], wanted[15:], rtol=1e-6)


def test_lasso_matches_tick():
    hawkes = pytest.importorskip("tick.hawkes")
    from tick.prox import ProxL1
    from tick.solver import AGD

    network = hd.network(
        "random", n_nodes=8, sources=2, weight=0.2, kernel=EXPONENTIAL, rate=5, seed=0
    )
    events, duration, penalty = hd.simulate(network, 100, seed=0), 100.0, 12.0
    table = events.to_dataframe()
    model = hawkes.ModelHawkesSumExpKernLeastSq(decays=np.array([100.0]))
    model.fit([np.array(table["time"][table["node"] == node]) for node in range(8)], duration)
    prox = ProxL1(penalty * duration / events.n_events, range=(8, 72), positive=False)
    solver = AGD(step=0.02, linesearch=False, max_iter=30_000, tol=0, verbose=False)
    theirs = solver.set_model(model).set_prox(prox).solve(np.full(72, 0.01))
    ours = hd.fit(events, EXPONENTIAL, penalty=penalty)
    assert 16 <= np.count_nonzero(theirs[8:]) < 60
    np.testing.assert_allclose(ours["weight"], theirs[8:], atol=1e-6)
    np.testing.assert_allclose(ours["baseline"], theirs[:8], atol=1e-6)


def test_group_lasso_minimises_the_stated_objective():
    data, penalty = naive.recording("plain"), 700.0
    gram, sums = naive.least_squares(data, [STEPS] * 4, 1)

    def objective(point):
        norms = np.linalg.norm(point[:-1].reshape(4, 3), axis=1)
        return (point @ gram @ point - 2 * sums @ point) / 12 + penalty * norms.sum()

    fitted = hd.fit(data.events(), STEPS, penalty=penalty)
    ours = np.append(row(fitted, 1, "coefficient"), fitted["baseline"][1])
    assert 0 < np.count_nonzero(row(fitted, 1)) < 4
    best = optimize.minimize(objective, ours + 0.01, method="Powell", tol=1e-12)
    assert objective(ours) <= best.fun + 1e-9
    assert objective(ours) == pytest.approx(best.fun, rel=1e-4)


def test_cross_validation_trains_on_the_past_and_scores_the_next_fold():
    from sklearn.linear_model import Lasso

    data = naive.recording("plain", seed=3)
    times, weights = naive.quadrature(data, [EXPONENTIAL], np.arange(5) * 2.4)
    design = naive.histories(data, [EXPONENTIAL] * 4, times)
    at_events = naive.histories(data, [EXPONENTIAL] * 4, data.trains[1])
    folds = []
    for fold in range(5):
        inside = times // 2.4 == fold
        mean = weights[inside] @ design[inside] / 2.4
        centred = design[inside] - mean
        sums = (at_events[data.trains[1] // 2.4 == fold] - mean).sum(axis=0)
        folds.append((centred.T * weights[inside] @ centred, sums))

    def loss(penalty):
        total = 0
        for fold in range(1, 5):
            gram, sums = (sum(each[part] for each in folds[:fold]) for part in (0, 1))
            root = np.linalg.cholesky(gram)
            lasso = Lasso(penalty * 2.4 * fold / 8, fit_intercept=False, tol=1e-12)
            beta = lasso.fit(root.T, np.linalg.solve(root, sums)).coef_
            total += beta @ folds[fold][0] @ beta - 2 * folds[fold][1] @ beta
        return total

    largest = 2 * np.abs((at_events - weights @ design / 12).sum(axis=0)).max() / 12
    wanted = min(largest * np.geomspace(1, 1e-3, 25), key=loss)
    assert wanted < largest
    assert hd.fit(data.events(), EXPONENTIAL)["penalty"][1] == pytest.approx(wanted, rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*too few pairs")
def test_an_explosive_fit_is_reported_and_cannot_be_simulated():
    times = np.log1p(np.arange(1, 4000) + np.random.default_rng(0).random(3999))
    events = hd.from_trains({"a": times})
    with pytest.warns(hd.HawkesWarning, match="spectral radius"):
        fitted = hd.fit(events, hd.Exponential(0.3), penalty=0)
    assert fitted.attrs["spectral_radius"] > 1
    with pytest.raises(hd.InputError, match="spectral radius"):
        hd.simulate(fitted, 10, seed=0)
