import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hawkesdask as hd
from hawkesdask.estimators.nonlinear.problem import TargetLoss
from hawkesdask.jobs.reading.integration_grid import IntegrationGrid
from hawkesdask.model.time_scales import time_scale
from hawkesdask.numerics.moments.design_rows import DenseRows, SparseRows

LINKS = [None, hd.Sigmoid(1, 30), hd.Arctan(), hd.Softplus(), hd.Exp()]
WEIGHTINGS = ["none", "likelihood", "least_squares"]
KERNEL = hd.Exponential(0.05)


@pytest.mark.parametrize("weighting", WEIGHTINGS)
@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("size", [0.02, -0.3])
def test_gradient_matches_finite_differences(events, make_target, link, weighting, size):
    # The larger weights take the predictor off the table, and a linear one below its floor.
    problem = TargetLoss(make_target(events, KERNEL, link, weighting), 0.02)
    point = problem.start + size * np.array([1, 1, 0.5, 0.2, 1])
    gradient = problem.evaluate(point).gradients.sum(axis=0)
    differences = [
        (problem.evaluate(point + step).losses - problem.evaluate(point - step).losses).sum() / 2e-6
        for step in 1e-6 * np.eye(5)
    ]
    np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("weighting", WEIGHTINGS)
@pytest.mark.parametrize("link", LINKS)
def test_gradient_and_curvature_are_the_papers(ticked, make_target, tick_design, link, weighting):
    target = make_target(ticked, KERNEL, link, weighting)
    problem = TargetLoss(target, 0.01)
    point = problem.start + np.array([0.1, 0.02, -0.01, 0.01, 0.0])
    design, counts = tick_design(ticked, KERNEL)

    h = (lambda x: x) if link is None else link.scaled(target.rate)
    predictors = design @ point
    rates, slopes = h(predictors), (h(predictors + 1e-5) - h(predictors - 1e-5)) / 2e-5
    weights = {"none": 1, "likelihood": slopes / rates, "least_squares": slopes}[weighting]
    _, gradients, curvatures = problem.evaluate(point, curvature=True)
    wanted = design.T @ (weights * (0.01 * rates - counts[:, 1]))
    np.testing.assert_allclose(gradients.sum(axis=0), wanted, rtol=1e-5)
    wanted = design.T * (0.01 * weights * slopes) @ design
    np.testing.assert_allclose(curvatures.sum(axis=0), wanted, rtol=1e-5)


def test_sparse_and_dense_rows_are_the_same_matrix():
    rng = np.random.default_rng(0)
    values = (rng.random((7, 5000)) * (rng.random((7, 5000)) < 0.2)).astype(np.float32)
    matrix, beta, weights = values.T.astype(float), rng.normal(size=(2, 7)), rng.random(5000)
    gram = matrix.T * weights @ matrix
    for rows in DenseRows(values), SparseRows(values):
        np.testing.assert_allclose(rows.predict(beta[0]), matrix @ beta[0], atol=1e-12)
        np.testing.assert_allclose(rows.combine(beta), beta @ matrix.T, atol=1e-6)
        np.testing.assert_allclose(rows.correlate(weights), weights @ matrix)
        np.testing.assert_allclose(rows.gram(weights), gram, rtol=1e-5)
        np.testing.assert_allclose(rows.squares(weights), np.diag(gram), rtol=1e-6)


@given(step=st.floats(0.004, 3), per_fold=st.integers(1, 9), sampled=st.booleans())
def test_grid_covers_the_intervals_however_it_is_cut(events, ticked, step, per_fold, sampled):
    feed = (ticked if sampled else events.restrict([(1, 1.001), (2, 50), (60, 99)])).feed()
    grid = IntegrationGrid(feed, step)

    def joined(windows):
        return np.concatenate([grid.points(window.pieces) for window in windows], axis=1)

    windows = grid.windows(per_fold, 0.0)
    points, durations = joined(windows)
    np.testing.assert_allclose(points, joined(grid.windows(1, 0.0))[0], rtol=1e-13)
    assert durations.sum() == pytest.approx(feed.exposure * feed.clock.unit)
    assert (np.diff(points) > 0).all()
    assert (np.searchsorted(feed.intervals.ravel(), points, side="right") % 2 == 1).all()
    assert [grid.fold(window) for window in windows] == list(np.repeat(range(5), per_fold))


def test_time_scale_is_that_of_the_narrowest_component():
    assert time_scale([hd.Exponential(0.02, delay=1.0)]) == pytest.approx(0.02, rel=1e-3)
    assert time_scale([hd.Exponential(0.02), hd.Steps([0, 0.004, 1])]) == pytest.approx(0.002)
