import numpy as np
import pytest
from scipy import stats

import hawkesdask as hd
from hawkesdask.numerics.moments.weighted_information import Intensity, add_weighted_moments
from hawkesdask.numerics.solvers.projection import exact_projection, lasso_projection
from hawkesdask.numerics.streams.merge import merge_trains
from tests.estimators.linear import naive
from tests.estimators.linear.naive import row

EXPONENTIAL = hd.Exponential(0.01)


@pytest.mark.parametrize(
    ("kind", "tolerance"),
    [("plain", 1e-5), ("ties", 1e-5), ("gaps", 1e-5), ("clock", 1e-7), ("fine clock", 1e-4)],
)
def test_weighted_moments_match_quadrature(kind, tolerance):
    data = naive.recording(kind)
    weights, baseline, floor = np.array([0.5, 0.0, -0.15, 0.0]), 12.0, 4.0
    times, lengths = naive.quadrature(data, [EXPONENTIAL], np.arange(0, 12, 0.0005))

    def weighted(times):
        columns = naive.histories(data, [EXPONENTIAL] * 4, times)
        inverse = 1 / np.maximum(baseline + columns @ weights, floor)
        return np.column_stack([columns * 0.01, np.ones(len(times))]), inverse

    feed = data.events().feed()
    unit, tau = feed.clock.unit, 0.01 / feed.clock.unit
    intensity = Intensity(
        baseline * unit, weights / tau, floor * unit, tau, float(feed.clock.sampled)
    )
    information, observed = np.zeros((5, 5)), np.zeros(5)
    for window in feed.windows(reach=40 * tau, max_events=300, folds=3):
        stream = merge_trains(*feed.trains(range(4), window.start, window.stop), np.arange(4))
        add_weighted_moments(*stream, 1, intensity, window.pieces, information, observed)

    columns, inverse = weighted(times)
    assert (inverse == 1 / floor).any()
    wanted = columns.T * (inverse * lengths) @ columns
    np.testing.assert_allclose((information + information.T) * unit**2, wanted, rtol=tolerance)
    columns, inverse = weighted(data.trains[1])
    np.testing.assert_allclose(observed * unit, inverse @ columns, rtol=1e-7)


@pytest.mark.parametrize("kind", ["plain", "ties", "gaps", "clock"])
def test_estimates_and_errors_are_the_papers(kind):
    """Equations (18) to (31), with the variance given by the one clear edge."""
    data = naive.recording(kind)
    fitted = hd.fit(data.events(), EXPONENTIAL, penalty=20.0)
    tested = hd.score_test(data.events(), fitted, null="model")
    times, lengths = naive.quadrature(data, [EXPONENTIAL])
    lasso, counts = np.append(row(fitted, 1), fitted["baseline"][1]), list(map(len, data.trains))
    baseline = (counts[1] - lasso[0] * counts[0]) / lengths.sum()

    def scaled(times):
        columns = np.column_stack(
            [naive.histories(data, [EXPONENTIAL] * 4, times), np.ones(len(times))]
        )
        sigma = np.sqrt(baseline + lasso[0] * columns[:, 0])
        return columns / sigma[:, None], sigma

    (z, _), (z_at_events, sigma_at_events) = scaled(times), scaled(data.trains[1])
    for source in range(4):
        others, roots = np.arange(5) != source, np.sqrt(lengths)
        contrast = np.eye(5)[source]
        contrast[others] = -np.linalg.lstsq(z[:, others] * roots[:, None], z[:, source] * roots)[0]
        score = (z_at_events @ contrast / sigma_at_events).sum() - lengths @ (
            z @ contrast * (z @ lasso)
        )
        upsilon = lengths @ (z @ contrast) ** 2
        one_step = lasso[source] + score / upsilon
        assert row(tested, 1)[source] == pytest.approx(one_step, abs=1e-6)
        if source == 0:
            # The error follows the fitted variance, of which 1/Υ is the limit.
            assert row(tested, 1, "stderr")[0] == pytest.approx(upsilon**-0.5, rel=0.1)
        else:
            assert row(tested, 1, "zscore")[source] == pytest.approx(
                one_step * upsilon**0.5, abs=0.3
            )


@pytest.mark.parametrize("kind", ["gaps", "clock"])
def test_unix_times_give_the_same_network(kind):
    data = naive.recording(kind)
    near, far = (hd.infer(data.events(shift), EXPONENTIAL, null="model") for shift in (0, 1.7e9))
    np.testing.assert_allclose(far["weight"], near["weight"], atol=1e-5)
    np.testing.assert_allclose(far["zscore"], near["zscore"], atol=1e-3)


def test_nodewise_lasso_solves_its_problem_and_tends_to_the_exact_projection():
    from sklearn.linear_model import Lasso

    random = np.random.default_rng(0)
    design = random.normal(size=(400, 6)) @ (np.eye(6) + 0.3 * np.eye(6, k=1))
    design /= np.linalg.norm(design, axis=0)
    response, start = random.normal(size=400), random.normal(size=6)
    moments = design.T @ design, design.T @ response
    found = lasso_projection(*moments, start, np.ones(6), 0.05)
    lasso = Lasso(0.05 / 400, fit_intercept=False, tol=1e-12).fit(design[:, 1:], design[:, 0])
    residual = design[:, 0] - lasso.predict(design[:, 1:])
    slope = residual @ design[:, 0]
    assert 0 < np.count_nonzero(lasso.coef_) < 5
    assert found.estimates[0] == pytest.approx(
        start[0] + residual @ (response - design @ start) / slope
    )
    assert found.covariance[0, 0] == pytest.approx(residual @ residual / slope**2)
    nearly_exact = lasso_projection(*moments, start, np.ones(6), 1e-9)
    np.testing.assert_allclose(
        nearly_exact.estimates, exact_projection(*moments).estimates, atol=1e-6
    )


@pytest.fixture(scope="module")
def random_network():
    network = hd.network(
        "random", n_nodes=40, sources=2, weight=0.25, kernel=EXPONENTIAL, rate=4, seed=0
    )
    truth = network.hawkes.matrix("weight").fillna(0).values.T.ravel()
    return hd.simulate(network, 150, seed=0), truth


@pytest.mark.parametrize("projection", ["exact", "lasso"])
def test_pvalues_are_uniform_and_intervals_cover(random_network, projection):
    events, truth = random_network
    tested = hd.score_test(events, hd.fit(events, EXPONENTIAL), projection=projection)
    assert tested.attrs["null_used"] == "model"
    assert stats.kstest(tested["pvalue"][truth == 0], "uniform").pvalue > 0.001
    covered = ((tested["ci_lower"] <= truth) & (truth <= tested["ci_upper"])).values
    assert 0.93 < covered.mean() < 0.975
    assert covered[truth != 0].mean() > 0.87
    assert tested["significant"][truth != 0].all()


def test_many_candidates_on_a_short_record_keep_the_level():
    kernel = hd.Exponential(1.0)
    network = hd.network("independent", n_nodes=50, kernel=kernel, rate=0.28)
    tested = hd.infer(hd.simulate(network, 200, seed=0), kernel, null="model", history=False)
    assert 0.03 < (tested["pvalue"] < 0.05).mean() < 0.065


def test_a_basis_gets_a_joint_test_and_a_shape_with_errors(random_network):
    events, truth = random_network
    edges = np.array([0, 0.005, 0.01, 0.02, 0.05])
    tested = hd.infer(events, hd.Steps(edges), null="model", history=False)
    assert stats.kstest(tested["pvalue"][truth == 0], "uniform").pvalue > 0.001
    assert tested["significant"][truth != 0].all()
    np.testing.assert_allclose(tested["lag"], (edges[1:] + edges[:-1]) / 2)
    shape = 0.25 * np.diff(EXPONENTIAL.mass(edges)[:, 0]) / np.diff(edges)
    errors = ((tested["kernel"] - shape) / tested["kernel_stderr"])[truth != 0]
    assert abs(errors.mean()) < 0.2
    assert 0.85 < errors.std() < 1.15


def test_groups_are_tested_jointly_and_their_regions_cover(random_network):
    events, truth = random_network
    groups = {f"g{first}": list(range(first, first + 4)) for first in range(0, 40, 4)}
    tested = hd.score_test(events, hd.fit(events, EXPONENTIAL, candidates=5), groups=groups)
    true_weights = truth.reshape(40, 10, 4)
    connected = true_weights.any(axis=2)
    assert (tested["group_dof"] == 4).all()
    assert stats.kstest(tested["group_pvalue"].values[~connected], "uniform").pvalue > 0.001
    assert (tested["group_pvalue"].values[connected] < 1e-4).all()
    covered = [
        hd.in_region(tested, true_weights[target, number], target=target, group=name)
        for target in range(0, 40, 2)
        for number, name in enumerate(groups)
    ]
    assert 0.9 < np.mean(covered) < 0.995


def test_infer_is_screen_then_fit_then_test(random_network):
    events, _ = random_network
    kept = hd.screen(events, EXPONENTIAL, keep=6)
    chained = hd.score_test(events, hd.fit(events, EXPONENTIAL, candidates=kept))
    direct = hd.infer(events, EXPONENTIAL, candidates=6)
    assert set(chained.variables) == set(direct.variables) - {"overlap"}
    for name in ("source", "weight", "stderr", "zscore", "lasso_weight", "baseline", "penalty"):
        np.testing.assert_allclose(chained[name], direct[name], rtol=1e-9)


def test_qvalues_count_all_pairs(random_network):
    tested = hd.infer(random_network[0], EXPONENTIAL, candidates=4)
    pairs = tested.isel(edge=(tested["source"] != tested["target"]).values)
    padded = np.pad(pairs["pvalue"], (0, 40 * 39 - pairs.sizes["edge"]), constant_values=1)
    np.testing.assert_allclose(
        pairs["qvalue"], stats.false_discovery_control(padded)[: pairs.sizes["edge"]]
    )


def test_zscore_is_the_signed_quantile_and_stays_finite():
    network = hd.network(
        [(0, 1, 0.9), (0, 2, -0.2)], kernel=hd.Exponential(0.001), baseline=[10, 1, 200]
    )
    tested = hd.infer(hd.simulate(network, 600, seed=0), hd.Exponential(0.001), null="model")
    assert row(tested, 1, "pvalue")[0] == 0
    assert 40 < row(tested, 1, "zscore")[0] < np.inf
    assert row(tested, 2, "zscore")[0] < -10
    assert (np.sign(tested["zscore"]) * np.sign(tested["weight"]) >= 0).all()
    np.testing.assert_allclose(
        tested["pvalue"], 2 * stats.norm.sf(abs(tested["zscore"])), atol=1e-300
    )


@pytest.mark.parametrize(("rate", "resolution"), [(0.5, None), (8.0, 0.001)])
def test_independent_nodes_give_no_edge_when_sparse_or_on_a_clock(rate, resolution):
    kernel = hd.Exponential(0.005)
    network = hd.network("independent", n_nodes=200, kernel=kernel, rate=rate)
    tested = hd.infer(
        hd.simulate(network, 200, seed=0, resolution=resolution), kernel, null="model", fdr=0.01
    )
    assert tested.attrs["screened"]
    assert len(tested.hawkes.edges()) == 0


def test_sources_kept_for_their_noise_do_not_inflate_the_tail_when_events_are_few():
    kernel = hd.Exponential(0.01)
    network = hd.network("independent", n_nodes=1000, kernel=kernel, rate=1)
    tested = hd.infer(hd.simulate(network, 25, seed=0), kernel, null="model", history=False)
    pvalues = tested["pvalue"].values[(tested["source"] != tested["target"]).values]
    for level in (1e-4, 1e-5):
        assert (pvalues < level).sum() <= level * 1000 * 999
