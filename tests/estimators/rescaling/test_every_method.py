"""The results of the other methods, read back as models."""

import tracemalloc

import numpy as np
import pytest

import hawkesdask as hd

pytestmark = pytest.mark.filterwarnings("ignore::hawkesdask.HawkesWarning")

KERNEL, OWN = hd.Exponential(0.02), hd.Steps([0, 0.02, 0.1])
TRUTH = hd.network([(0, 0, 0.3), (0, 1, 0.4), (1, 2, 0.4)], kernel=KERNEL, baseline=10.0)
LIGHT = {"time": np.arange(0.0, 200, 7), "light": np.arange(29) % 2}
METHODS = {
    "lasso": lambda events: hd.fit(events, KERNEL, penalty=0.01),
    "basis": lambda events: hd.fit(events, hd.Steps([0, 0.01, 0.03, 0.08]), penalty=0.01),
    "history, covariates": lambda events: hd.fit(
        events, KERNEL, penalty=0.01, history=OWN, covariates=LIGHT
    ),
    "drift": lambda events: hd.fit(events, KERNEL, penalty=0.01, drift=50.0),
    "infer": lambda events: hd.infer(events, KERNEL),
    "infer, no kernel": hd.infer,
    "link": lambda events: hd.fit(
        events, KERNEL, penalty=0.01, link=hd.Softplus(), history=OWN, covariates=LIGHT
    ),
    "likelihood": lambda events: hd.confidence_sets(events, KERNEL, method="asymptotic"),
    "inar": lambda events: hd.fit_inar(events, 0.002, 0.08),
}


@pytest.mark.parametrize(
    ("method", "resolution"),
    [*((name, None) for name in METHODS), ("lasso", 0.002), ("infer", 0.002), ("link", 0.002)],
)
def test_a_fit_expects_the_events_that_it_was_fitted_to(method, resolution):
    """Each of these fits has a free baseline, whose equation is ∫ λ dt = the number of events."""
    events = hd.simulate(TRUTH, 200, seed=0, resolution=resolution)
    result = METHODS[method](events)
    check = hd.goodness_of_fit(events, result)
    np.testing.assert_allclose(check["expected_count"], events.nodes["count"], rtol=0.005)
    assert (check["ks_pvalue"] > 0.001).all()
    assert (hd.held_out_score(events, result)["bits_per_event"] > 0.02).all()


@pytest.mark.parametrize(
    "method",
    [
        lambda events, **where: hd.goodness_of_fit(events, TRUTH, nodes=1, **where),
        lambda events, **where: hd.fit_inar(events, 0.05, 0.1, **where),
    ],
    ids=["goodness_of_fit", "fit_inar"],
)
def test_memory_does_not_grow_with_the_recording(method, tmp_path):
    peaks = []
    for duration in (50, 3000, 12_000):
        events = hd.simulate(TRUTH, duration, seed=0)
        events = events.to_zarr(tmp_path / "events.zarr", chunk_events=16384, overwrite=True)
        tracemalloc.start()
        method(events, memory="4MiB")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < min(1.2 * peaks[1], 4 * 2**20)
