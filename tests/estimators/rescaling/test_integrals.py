"""The intensity and its integral against sums written out and integrated by quadrature."""

import numpy as np
import pytest
import xarray as xr

import hawkesdask as hd

pytestmark = pytest.mark.filterwarnings("ignore:Left out", "ignore:Kept", "ignore:Status")

TRIALS = [(0.0, 4.0), (4.0, 7.5), (7.6, 12.0)]
EXPONENTIAL = hd.Exponential(0.05)
BASIS = hd.Basis([hd.Steps([0.01, 0.05, 0.2]), hd.Exponential(0.1, delay=0.02)])
BY_SOURCE = {0: hd.Gamma(2, 0.03), 1: hd.Triangle(0.1), 2: hd.Exponential(0.1, support=0.2)}
HISTORY, HISTORY_WEIGHT = hd.Steps([0, 0.02, 0.3]), [-0.1, 0.1]

# kernel, the weights of 0 → 1, 1 → 1 and 2 → 1, link, baseline, own history, tolerance
MODELS = {
    "exponential": (EXPONENTIAL, [0.5, 0.2, 0.1], None, 3.0, False, 1e-5),
    "basis": (BASIS, [[0.1, 0.2, 0.3], [0, 0.1, 0.1], [0.2, 0, 0]], None, 3.0, False, 1e-5),
    "by source": (BY_SOURCE, [0.5, 0.2, 0.1], None, 3.0, False, 1e-5),
    "inhibition": (EXPONENTIAL, [0.5, -0.3, -0.4], None, 3.0, False, 2e-3),
    "history": (EXPONENTIAL, [0.5, 0.0, 0.1], None, 3.0, True, 2e-3),
    "exp link": (EXPONENTIAL, [0.05, -0.2, 0.02], hd.Exp(), 1.5, False, 2e-3),
    "sigmoid": (BY_SOURCE, [0.2, -0.1, 0.1], hd.Sigmoid(1.0, 9.0), 0.0, False, 2e-3),
    "softplus": (
        BASIS,
        [[0.1, -0.2, 0.3], [0, 0, 0], [-1, 0, 0]],
        hd.Softplus(),
        2.0,
        True,
        2e-3,
    ),
}


def trains(resolution=0.0, source_rate=5):
    rng = np.random.default_rng(0)
    times = [np.sort(rng.uniform(0, 12, 12 * rate)) for rate in (source_rate, 5, 5)]
    return [np.round(each / resolution) * resolution for each in times] if resolution else times


def result_of(name):
    kernel, weights, link, baseline, has_history, _ = MODELS[name]
    edges = [(source, 1, weight) for source, weight in enumerate(weights)]
    result = hd.network(edges, kernel=kernel, link=link, baseline=baseline)
    if has_history:
        result["history_weight"] = (("node", "history_component"), [[0, 0], HISTORY_WEIGHT, [0, 0]])
        result.attrs["history"] = HISTORY.to_json()
    return result


def naive_intensity(name, times, points):
    kernel, weights, link, baseline, has_history, _ = MODELS[name]
    terms = [
        (j, kernel[j] if isinstance(kernel, dict) else kernel, w) for j, w in enumerate(weights)
    ]
    openings = np.array(TRIALS)[np.searchsorted(np.array(TRIALS)[:, 0], points + 1e-9) - 1, 0]
    predictor = np.full(len(points), baseline)
    for source, shape, weight in terms + [(1, HISTORY, HISTORY_WEIGHT)] * has_history:
        for time in times[source]:
            near = (time >= openings - 1e-9) & (points > time + 1e-9) & (points < time + 2.2)
            predictor[near] += shape.density(points[near] - time) @ np.atleast_1d(weight)
    return np.maximum(predictor, 0) if link is None else link(predictor)


def naive_compensator(name, times):
    """The integral up to each event of node 1 and to the end, by Gauss's rule between all kinks."""
    kinks = np.add.outer(np.concatenate(times), [0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3]).ravel()
    edges = np.unique(np.r_[kinks[kinks < 12], np.ravel(TRIALS), np.linspace(0, 12, 3001)])
    middles, lengths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    rates = sum(naive_intensity(name, times, middles + s * lengths / 12**0.5) for s in (-1, 1)) / 2
    running = np.r_[0, np.cumsum(rates * lengths * ~((middles > 7.5) & (middles < 7.6)))]
    own = times[1][(times[1] <= 7.5) | (times[1] >= 7.6)]
    return own, running[np.searchsorted(edges, own)], running[-1]


@pytest.mark.parametrize(
    ("name", "source_rate"), [*((name, 5) for name in MODELS), ("inhibition", 40), ("exp link", 20)]
)
def test_intervals_intensity_and_likelihood(name, source_rate):
    times, tolerance = trains(source_rate=source_rate), MODELS[name][-1]
    events, result = hd.from_trains(times, intervals=TRIALS), result_of(name)
    own, at_events, total = naive_compensator(name, times)

    table = hd.rescaled_intervals(events, result, nodes=1)
    np.testing.assert_allclose(table["time"], own)
    expected = np.diff(at_events, prepend=0)
    np.testing.assert_allclose(table["interval"], expected, rtol=tolerance, atol=tolerance)

    rates = naive_intensity(name, times, own)
    found = hd.intensity(events, result, np.r_[own[::-1], 7.55, -1], nodes=[1]).values[0]
    np.testing.assert_allclose(found, np.r_[rates[::-1], np.nan, np.nan], rtol=1e-4, atol=1e-4)

    score = hd.held_out_score(events, result.drop_vars("rate"), nodes=1).sel(node=1)
    floor, n = 0.01 * len(own) / 11.9, len(own)
    logs = np.log(np.maximum(rates, floor)).sum()
    assert score["expected_count"] == pytest.approx(total, rel=tolerance)
    assert score["log_likelihood"] + score["expected_count"] == pytest.approx(logs, abs=1e-3)
    assert score["n_floored"] == np.sum(rates < floor)
    gain = score["log_likelihood"] - (n * np.log(n / 11.9) - n)
    assert score["bits_per_event"] == pytest.approx(gain / n / np.log(2))


@pytest.mark.parametrize("name", ["exponential", "basis", "inhibition", "exp link", "softplus"])
def test_on_a_sampled_clock_the_integral_is_a_sum_over_ticks(name):
    times = trains(0.01)
    events = hd.from_trains(times, intervals=TRIALS, resolution=0.01)
    ticks = np.r_[0:751, 760:1201] * 0.01
    rates = naive_intensity(name, times, ticks)
    found = hd.intensity(events, result_of(name), ticks, nodes=1)
    np.testing.assert_allclose(found[0], rates, rtol=1e-4, atol=1e-4)
    score = hd.held_out_score(events, result_of(name)).sel(node=1)
    assert score["expected_count"] == pytest.approx(rates.sum() * 0.01, rel=MODELS[name][-1])


@pytest.mark.parametrize(("name", "resolution"), [("softplus", 0), ("history", 0.001)])
def test_workers_chunks_and_memory_do_not_change_the_answer(client, tmp_path, name, resolution):
    events = hd.from_trains(trains(resolution), intervals=TRIALS, resolution=resolution)
    stored = events.to_zarr(tmp_path / "events.zarr", block_nodes=2, chunk_events=32)
    for method, options in ((hd.goodness_of_fit, {"block_size": 10}), (hd.held_out_score, {})):
        where = {"client": client, "memory": 100_000, "out": tmp_path / method.__name__}
        found = method(stored, result_of(name), **options, **where).compute()
        xr.testing.assert_allclose(found, method(events, result_of(name), **options), rtol=1e-6)
        with pytest.raises(hd.StoreError, match="different options"):
            method(stored, result_of("exponential"), **options, **where)


def test_estimated_kernels_are_steps_over_their_bins():
    times = trains(source_rate=20)
    events = hd.from_trains(times, intervals=[(0, 12)])
    fit = hd.fit_inar(events, 0.1, 0.3)
    points = np.linspace(0.5, 11.5, 40)
    expected = np.full(40, fit["baseline"].values[1])
    for source, values in enumerate(fit["kernel"].values[3:6]):
        steps = np.ceil(np.subtract.outer(points, times[source]) / 0.1).clip(0, 4).astype(int)
        expected += np.r_[0, values, 0][steps].sum(axis=1)
    found = hd.intensity(events, fit, points, nodes=1, significant_only=False)
    np.testing.assert_allclose(found[0], np.maximum(expected, 0), atol=1e-9)


def test_covariates_and_drift_add_to_the_predictor():
    times = trains()
    events, plain = hd.from_trains(times, intervals=[(0, 12)]), result_of("exponential")
    result = plain.assign(
        covariate_weight=(("node", "covariate"), [[2.0, 0.5]] * 3),
        drift_baseline=(("node", "drift_start"), [[1.0, 5.0]] * 3),
    ).assign_coords(covariate=["light", "speed"], drift_start=[0.0, 7.0])
    table = {"time": [1.0, 2.5, 9.0], "speed": [0, 4, 2], "unused": [1, 2, 3], "light": [1, 0, 1]}
    points, gains = [0.5, 2.0, 3.0, 8.0, 10.0], [-2, 0, 0, 4, 5]
    found = hd.intensity(events, result, points, covariates=table)
    np.testing.assert_allclose(found, hd.intensity(events, plain, points) + gains)
    found = hd.goodness_of_fit(events, result, covariates=table)["expected_count"]
    expected = hd.goodness_of_fit(events, plain)["expected_count"]
    np.testing.assert_allclose(found, expected + np.dot(gains, [1, 1.5, 4.5, 2, 3]))
    with pytest.raises(hd.InputError, match="fitted with the covariates 'light', 'speed'"):
        hd.goodness_of_fit(events, result)
    with pytest.raises(hd.InputError, match="fitted without covariates"):
        hd.goodness_of_fit(events, plain, covariates=table)
