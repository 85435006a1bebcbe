"""Methods on events with amplitudes. An amplitude of k must weigh as k events at one time."""

import numpy as np
import pandas as pd
import pytest

import hawkesdask as hd

KERNEL = hd.Exponential(0.01)
SPANS = [(0, 70), (80, 150)]


@pytest.fixture(scope="module", params=[0, 0.002])
def twins(request):
    chain = hd.network("chain", n_nodes=4, weight=0.3, kernel=KERNEL, rate=6)
    table = hd.simulate(chain, 150, seed=0).to_dataframe()
    times = table["time"].round(3) * 2 if request.param else table["time"]
    sizes = np.random.default_rng(0).integers(1, 4, len(table))
    shared = {"intervals": SPANS, "resolution": request.param}
    weighed = hd.from_arrays(times, table["node"], amplitude=sizes, **shared)
    return weighed, hd.from_arrays(times.repeat(sizes), table["node"].repeat(sizes), **shared)


LIGHT = pd.DataFrame({"time": np.arange(0, 150, 5.0), "light": np.arange(30) % 2})
SAME = {
    "fit": (lambda e: hd.fit(e, hd.Gamma(2, 0.005), penalty=1.0), ["weight", "baseline"]),
    "terms": (
        lambda e: hd.fit(e, KERNEL, penalty=1.0, history=True, covariates=LIGHT, memory="300kB"),
        ["weight", "baseline", "history_weight", "covariate_weight"],
    ),
    "inar": (lambda e: hd.fit_inar(e, 0.004, 0.02), ["kernel", "stderr", "pvalue", "baseline"]),
    "inar terms": (lambda e: hd.fit_inar(e, 0.004, 0.02, covariates=LIGHT), ["kernel", "stderr"]),
    "screen": (lambda e: hd.screen_covariance(e, 0.05, keep=2), ["score"]),
    "curves": (lambda e: hd.cross_covariance(e, [(0, 1), (2, 1)], 0.05), ["covariance"]),
}


@pytest.mark.parametrize("method", SAME)
def test_an_amplitude_is_so_many_events(twins, method):
    call, names = SAME[method]
    weighed, repeated = map(call, twins)
    for name in names:
        np.testing.assert_allclose(weighed[name], repeated[name], rtol=2e-3, atol=1e-5)


@pytest.mark.parametrize("kernel", [KERNEL, hd.Steps([0, 0.01, 0.03])])
def test_a_model_is_scored_on_amplitudes(twins, kernel):
    model = hd.fit(twins[1], kernel, penalty=1.0)
    scores = [hd.held_out_score(each, model)["bits_per_event"] for each in twins]
    np.testing.assert_allclose(*scores, rtol=1e-3, atol=1e-4)
    np.testing.assert_allclose(
        *(hd.intensity(each, model, np.arange(1, 60, 0.1)) for each in twins)
    )


def rescaled(events, units):
    table = events.to_dataframe()
    table["amplitude"] *= np.float32(units)[table["node"]]
    return hd.from_dataframe(table, intervals=SPANS, resolution=events.resolution)


def test_no_test_depends_on_a_nodes_unit(twins):
    events, other = twins[0], rescaled(twins[0], [2**-10, 1, 2**8, 2**-12])
    for call in (lambda e: hd.fit_inar(e, 0.004, 0.02), hd.infer):
        np.testing.assert_allclose(call(events)["zscore"], call(other)["zscore"], atol=2e-3)
    np.testing.assert_allclose(hd.fit(events)["bits"], hd.fit(other)["bits"], atol=1e-4)


def test_errors_allow_for_amplitudes():
    rng = np.random.default_rng(0)
    times, nodes = rng.uniform(0, 150, 60_000), rng.integers(60, size=60_000)
    events = hd.from_arrays(times, nodes, amplitude=rng.lognormal(-3, 1, 60_000))
    fitted = hd.fit(events, KERNEL, penalty=1e9, covariates=LIGHT)
    assert 0.7 < (fitted["covariate_weight"] / fitted["covariate_stderr"]).std() < 1.3
    assert (hd.fit_inar(events, 0.01, 0.02)["pvalue"] < 0.002).mean() < 0.006


def test_the_best_model_learns_from_amplitudes_and_can_be_simulated():
    rng = np.random.default_rng(0)
    source = rng.exponential(1, 30_000) * (rng.random(30_000) < 0.2)
    target = rng.poisson(0.05 + 0.5 * np.roll(source, 1) * (np.roll(source, 1) > 1)) * 0.01
    nodes, frames = np.nonzero(raster := np.array([source, target]))
    events = hd.from_arrays(frames, nodes, amplitude=raster[nodes, frames], sample_rate=30)
    bits = []
    for each in (events, events.unweighted()):
        model = hd.fit(each.sel(time=slice(0, 800)))
        bits.append(hd.held_out_score(each.sel(time=slice(800, None)), model)["bits_per_event"][1])
    assert bits[0] > bits[1] + 0.3
    model = hd.fit(events)
    np.testing.assert_allclose(hd.simulate(model, 1000, seed=0).nodes["rate"], model["rate"], 0.3)


@pytest.mark.parametrize(
    "call",
    [
        lambda e: hd.infer(e, KERNEL),
        lambda e: hd.fit(e, KERNEL, link=hd.Exp()),
        lambda e: hd.confidence_sets(e, KERNEL),
        lambda e: hd.stability(e, KERNEL),
        lambda e: hd.screen(e, KERNEL),
        lambda e: hd.calibrate(e, KERNEL),
        lambda e: hd.goodness_of_fit(e, hd.fit(e, KERNEL)),
    ],
)
def test_a_method_that_cannot_use_them_says_so(twins, call):
    with pytest.raises(hd.InputError, match=r"amplitudes.*unweighted"):
        call(twins[0])
