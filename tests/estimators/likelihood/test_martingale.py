"""The martingale set, its polyhedron and the linear programs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import hawkesdask as hd
from hawkesdask.estimators.likelihood import steered
from hawkesdask.estimators.likelihood.steered import CHECKPOINTS, steered_constraints
from hawkesdask.numerics.solvers.polyhedron import EmptyPolyhedron, extent, parallelepiped_extent
from tests.estimators.likelihood import naive_sets as naive

KERNEL, TICK = naive.KERNEL, 0.005


@pytest.fixture(scope="module")
def events():
    return naive.recording(resolution=TICK).restrict(naive.TRIALS)


@pytest.fixture
def stakes(monkeypatch):
    """Every choice of stakes that is made during a test."""
    chosen, choose = [], steered.RunningSums.stakes

    def record(past, threshold):
        chosen.append(choose(past, threshold))
        return chosen[-1]

    monkeypatch.setattr(steered.RunningSums, "stakes", record)
    return chosen


def region_of(events, target=1, kernel=KERNEL, **options):
    return hd.ConfidenceSet(events, hd.confidence_sets(events, kernel, **options), target)


def by_tick(events, target):
    """x in Hz, the target's count and the number of checkpoints passed, at every tick."""
    times = naive.ticks(events)
    counts = np.isin(np.round(times / TICK), np.round(naive.trains(events)[target] / TICK))
    segments = np.searchsorted(np.floor(CHECKPOINTS * len(times)), np.arange(len(times)), "right")
    return naive.values_at(events, KERNEL, times), counts, segments


@pytest.mark.parametrize("theta", [[8.0, 0.4, 0.0, 0.0], [6.0, 0.3, -0.5, 0.1]])
def test_steered_statistics_are_those_of_theorem_3_3(events, stakes, theta):
    region = region_of(events, grid_step=TICK)
    stakes.clear()
    found = region.statistics(theta[1:], baseline=theta[0])
    values, counts, segments = by_tick(events, 1)
    staked = np.empty((4, len(counts)))
    for segment, chosen in enumerate(stakes):
        x = values[:, segments == segment] * TICK
        staked[:, segments == segment] = np.clip(
            chosen.directions @ x * chosen.weights(x), -0.7, 0.7
        )
    exponents = np.log1p(np.concatenate([staked, -staked]))
    expected = np.maximum(theta @ values, 0) * TICK
    variance = (np.exp(exponents) - exponents - 1) @ expected
    np.testing.assert_allclose(found, exponents @ (counts - expected) - variance, atol=2e-3)
    assert region.threshold == pytest.approx(np.log(2 * 4 / 0.05))


def test_stakes_do_not_depend_on_what_comes_later(stakes):
    first, other = (
        naive.trains(naive.recording()),
        naive.trains(naive.recording(seed=1, baseline=20)),
    )
    changed = [np.r_[a[a < 20], b[b > 20]] for a, b in zip(first, other, strict=True)]
    for trains in (first, changed):
        design = naive.design_of(
            hd.from_trains(trains, intervals=[(0, 40)]), KERNEL, 1, grid_step=0.01
        )
        steered_constraints(design, np.arange(4), np.eye(4), 5.0)
    same = [
        np.array_equal(a.directions, b.directions) and np.array_equal(a.pilot, b.pilot)
        for a, b in zip(stakes[: len(stakes) // 2], stakes[len(stakes) // 2 :], strict=True)
    ]
    assert same == [start <= 0.5 for start in [0, *CHECKPOINTS]]


@pytest.mark.parametrize("weight", [0.4, -0.4])
def test_the_martingale_has_mean_one_at_the_truth_even_where_the_intensity_is_cut_off(weight):
    pairs = [(2 * pair, 2 * pair + 1, weight) for pair in range(80)]
    events = hd.simulate(hd.network(pairs, kernel=KERNEL, baseline=6.0), 10, seed=0)
    truth, samples = np.array([6.0, weight, 0.0]), []
    for source, target, _ in pairs:
        design = naive.design_of(events, KERNEL, target, sources=[source, target])
        offsets, gradients = steered_constraints(design, np.arange(3), np.eye(3), 0.15, truth)
        samples.append(np.exp(offsets + gradients @ truth))
    errors = np.std(samples, axis=0) / np.sqrt(len(samples))
    assert (errors > 0.01).all()
    assert (np.abs(np.mean(samples, axis=0) - 1) < 3.5 * errors).all()


def test_fisher_statistics_are_those_of_corollary_1(events):
    theta = np.array([8.0, 0.4, 0.02, 0.0])
    region = region_of(events, directions="fisher", grid_step=TICK)
    values, counts, segments = by_tick(events, 1)
    intensity, wanted = theta @ values, np.zeros(8)
    for segment in range(len(CHECKPOINTS) + 1):
        past, now = segments < segment, segments == segment
        if counts[past].sum() < 40:
            continue
        scaled = (values / intensity)[:, past & counts]
        inverse = np.linalg.inv(scaled @ scaled.T / past.sum())
        z = inverse * np.sqrt(2 * region.threshold / (len(counts) * np.diag(inverse)))[:, None]
        h = np.minimum(np.concatenate([z, -z]) @ (values / intensity)[:, now], 3)
        wanted += h @ counts[now] - np.expm1(h) @ intensity[now] * TICK
    np.testing.assert_allclose(region.statistics(theta[1:], baseline=8.0), wanted, rtol=1e-6)


@pytest.mark.parametrize("baseline", [None, 8.0])
def test_algorithm_1_is_the_tangent_at_the_estimate(events, baseline):
    region = region_of(events, directions="fisher", baseline=baseline)
    (matrix, bounds), at = region.polyhedron, region.estimate
    steps = 1e-6 * np.eye(len(at))
    slopes = [(region.statistics(at + h) - region.statistics(at - h)) / 2e-6 for h in steps]
    np.testing.assert_allclose(matrix, np.transpose(slopes), rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(matrix @ at - bounds, region.statistics(at) - region.threshold)


@pytest.mark.parametrize("baseline", [None, 8.0])
def test_the_steered_polyhedron_is_the_exact_set_where_no_weight_is_negative(events, baseline):
    region = region_of(events, baseline=baseline)
    matrix, bounds = region.polyhedron
    noise = np.random.default_rng(0).normal(size=(12, len(region.estimate)))
    points = np.abs(region.estimate + noise * [0.15, 0.1, 0.1, 2][: noise.shape[1]])
    inside = [region.contains(point) for point in points]
    assert inside == list((points @ matrix.T <= bounds).all(axis=1))
    assert 0 < sum(inside) < len(inside)


@pytest.mark.parametrize(
    "options",
    [{}, {"nonnegative": True}, {"directions": "fisher"}, {"kernel": hd.Steps([0, 0.02, 0.06])}],
    ids=str,
)
def test_intervals_are_the_polyhedrons_linear_programs(events, options):
    result = hd.confidence_sets(events, **{"kernel": KERNEL} | options)
    region = hd.ConfidenceSet(events, result, 1)
    matrix, bounds = region.polyhedron
    size = (matrix.shape[1] - 1) // 3
    limits = (0 if options.get("nonnegative") else None, None)
    lows = np.r_[result["ci_lower"][3:6], result["baseline_lower"][1]]
    highs = np.r_[result["ci_upper"][3:6], result["baseline_upper"][1]]
    for index in range(4):
        costs = (np.arange(matrix.shape[1]) // size == index).astype(float)
        ends = [sign * linprog(sign * costs, matrix, bounds, bounds=limits).fun for sign in (1, -1)]
        np.testing.assert_allclose([lows[index], highs[index]], ends, atol=1e-5)
        np.testing.assert_allclose(region.interval(costs), ends, atol=1e-5)


@given(st.integers(0, 10**6))
def test_a_parallelepiped_needs_no_solver(seed):
    rng = np.random.default_rng(seed)
    matrix = (np.eye(4) + 0.2 * rng.normal(size=(4, 4))) * 10.0 ** rng.integers(-2, 4, 4)
    low, high, objectives = -rng.random(4), rng.random(4), rng.normal(size=(2, 4))
    solved = extent(np.r_[matrix, -matrix], np.r_[high, -low], objectives, nonnegative=False)
    np.testing.assert_allclose(parallelepiped_extent(matrix, low, high, objectives), solved, 1e-6)


def test_unbounded_and_empty_polyhedra():
    matrix, objectives = np.array([[1.0, 0], [-1, 0], [1, 1]]), np.eye(2)
    ends = extent(matrix, np.array([2.0, 1, 3]), objectives, nonnegative=False)
    np.testing.assert_allclose(ends, [[-1, -np.inf], [2, 4]])
    assert parallelepiped_extent(matrix[:2], -np.ones(2), np.ones(2), objectives) is None
    with pytest.raises(EmptyPolyhedron):
        extent(matrix, np.array([-0.5, 1, 3]), objectives, nonnegative=True)


@pytest.mark.parametrize(("duration", "most"), [(15, np.inf), (400, 1.5)])
def test_intervals_cover_together_and_are_not_much_wider_than_asymptotic_ones(duration, most):
    network = hd.network("random", n_nodes=16, sources=3, weight=0.15, kernel=KERNEL, rate=6.0)
    events = hd.simulate(network, duration, seed=0)
    result = hd.confidence_sets(events, KERNEL)
    truth = np.zeros((16, 16))
    truth[network["target"], network["source"]] = network["weight"]
    low, high = (result[name].values.reshape(16, 16) for name in ("ci_lower", "ci_upper"))
    assert ((low <= truth) & (truth <= high)).all(axis=1).sum() >= 15
    asymptotic = 2 * 2.974 * result["stderr"].values.mean()
    assert asymptotic < (high - low).mean() < most * asymptotic


def test_the_default_grid_moves_no_end_by_much_of_a_standard_error():
    events = naive.recording(100)
    coarse, fine = (hd.confidence_sets(events, KERNEL, grid_step=step) for step in (None, 0.0005))
    for name in ("ci_lower", "ci_upper"):
        assert np.abs((coarse[name] - fine[name]) / fine["stderr"]).max() < 0.35
