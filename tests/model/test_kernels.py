import pickle
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import hawkesdask as hd
from hawkesdask.model.kernels import KernelSet, kernel_from_json, read_kernel
from hawkesdask.model.tabulate import tabulate
from hawkesdask.numerics.moments.lag_table import table_values

STRAIGHT = [
    hd.Triangle(0.02),
    hd.Steps([0.001, 0.003, 0.007, 0.021]),
    hd.Tabulated([0.002, 0.004, 0.01, 0.03], [1, 5, -0.5, 0.2]),
]
CURVED = [
    hd.Exponential(0.01),
    hd.Exponential(0.01, delay=0.003, support=0.018),
    hd.Exponential(1e-4, support=5.0),
    hd.Gamma(0.5, 0.01),
    hd.Gamma(1.5, 0.004),
    hd.Gamma(40, 0.001),
    hd.Gaussian(0.002, 0.003),
    hd.Gaussian(0.5, 0.001),
    hd.Basis([hd.Exponential(0.002), hd.Steps([0, 0.01, 0.1]), hd.Gamma(2, 0.02)]),
]
KERNELS = STRAIGHT + CURVED


@pytest.mark.parametrize(
    ("kernel", "law"),
    [
        (hd.Exponential(0.01, delay=0.002), stats.expon(0.002, 0.01)),
        (hd.Exponential(0.01, delay=0.002, support=0.03), stats.truncexpon(3, 0.002, 0.01)),
        (hd.Gamma(2.5, 0.004), stats.gamma(2.5, scale=0.004)),
        (hd.Gaussian(0.004, 0.008), stats.truncnorm(-0.5, np.inf, 0.004, 0.008)),
        (hd.Triangle(0.02), stats.triang(0, scale=0.02)),
        (hd.Steps([0.01, 0.03]), stats.uniform(0.01, 0.02)),
        (hd.Tabulated([0, 0.01, 0.04], [0, 3, 0]), stats.triang(0.25, scale=0.04)),
    ],
)
def test_shapes_match_scipy(kernel, law):
    lags = np.random.default_rng(0).uniform(-0.01, 0.06, 200)
    np.testing.assert_allclose(kernel.density(lags)[:, 0], law.pdf(lags), rtol=1e-10)
    np.testing.assert_allclose(kernel.mass(lags)[:, 0], law.cdf(lags), atol=1e-12)
    assert law.sf(kernel.reach) < 1e-9 < law.sf(0.95 * kernel.reach)


def test_signed_table_has_the_mass_of_its_density():
    kernel = STRAIGHT[2]
    for start, stop in pairwise([0, 0.003, 0.009, 0.02, 0.05]):
        area = integrate.quad(lambda x: kernel.density(x)[0, 0], start, stop, points=kernel.lags)
        assert np.diff(kernel.mass([start, stop])[:, 0]) == pytest.approx(area[0])


@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
def test_unit_mass_causality_and_round_trips(kernel):
    np.testing.assert_allclose(kernel.mass([kernel.reach, np.inf]), 1, atol=1e-9, rtol=0)
    assert not kernel.density([-1, 0, kernel.start, np.inf]).any()
    assert kernel_from_json(kernel.to_json()) == kernel
    assert hash(pickle.loads(pickle.dumps(kernel))) == hash(kernel)


@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
def test_table_follows_the_kernel(kernel):
    shares = np.random.default_rng(0).uniform(0, 1.05, 3000)
    lags = np.r_[kernel.reach * shares, kernel.reach * shares**3, kernel.breakpoints, -1]
    density, mass = table_values(tabulate(kernel), 0, lags)
    wanted = kernel.density(lags)
    tolerance = 1e-12 if kernel in STRAIGHT else 1e-6
    np.testing.assert_allclose(density, wanted, rtol=tolerance, atol=tolerance / kernel.reach)
    np.testing.assert_allclose(mass, kernel.mass(lags), rtol=0, atol=tolerance)


@pytest.mark.parametrize("unit", [1e-3, 1 / 30_000, 0.05])
@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
def test_sampled_table_sums_whole_ticks(kernel, unit):
    ticks = np.arange(-1.0, kernel.reach / unit + 3)
    density, mass = table_values(tabulate(kernel, unit, True), 0, ticks)
    wanted = kernel.density(ticks * unit) * unit
    wanted[ticks * unit > kernel.reach * (1 + 1e-9)] = 0  # the table ends at the reach
    np.testing.assert_allclose(density, wanted, rtol=1e-6, atol=1e-6 * unit / kernel.reach)
    np.testing.assert_allclose(mass, np.cumsum(density, axis=0), rtol=1e-10, atol=1e-13)


@given(
    st.sampled_from([10, 1000, 20_000, 30_000, 44_100]),
    st.lists(st.integers(0, 400), min_size=2, max_size=6, unique=True).map(sorted),
)
def test_a_lag_on_an_edge_belongs_to_the_earlier_step(sample_rate, edges):
    kernel = hd.Steps(np.array(edges) / sample_rate)
    ticks = np.arange(402.0)
    wanted = (ticks[:, None] > edges[:-1]) & (ticks[:, None] <= edges[1:])
    density, mass = table_values(tabulate(kernel, 1 / sample_rate, True), 0, ticks)
    np.testing.assert_array_equal(density > 0, wanted)
    np.testing.assert_array_equal(kernel.density(ticks * (1 / sample_rate)) > 0, wanted)
    np.testing.assert_allclose(mass[-1], 1)


def test_a_nanosecond_clock_needs_no_larger_table():
    table = tabulate(hd.Exponential(10.0), 1e-9, True)
    assert len(table.cells) < 1000
    assert table_values(table, 0, np.array([1e10]))[1] == pytest.approx(1 - np.exp(-1))


def test_kernels_by_source_follow_labels():
    fast, slow = hd.Exponential(0.002), hd.Gamma(2, 0.01)
    chosen = KernelSet.resolve({"a": slow, "b": fast, "c": slow}, np.array(["b", "a", "c"]))
    assert chosen.kernels == (fast, slow)
    assert chosen.index.tolist() == [0, 1, 1]
    assert KernelSet.from_json(chosen.to_json(), ["c", "b"]).kernels == (slow, fast)
    assert read_kernel(KernelSet.resolve({1: fast, 2: fast}, [1, 2]).to_json()) == fast
    density, _ = table_values(tabulate(chosen), 1, np.array([0.01]))
    np.testing.assert_allclose(density, slow.density(0.01), rtol=1e-6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hd.Exponential(0), "tau must be"),
        (lambda: hd.Exponential("5ms"), "tau must be"),
        (lambda: hd.Exponential(1, delay=-1), "delay must be"),
        (lambda: hd.Gamma(np.nan, 1), "shape must be"),
        (lambda: hd.Gaussian(1, np.inf), "sd must be"),
        (lambda: hd.Steps([0.1]), "two or more"),
        (lambda: hd.Steps([0, 0.2, 0.1]), "rise strictly"),
        (lambda: hd.Tabulated([0, 1], [1, 2, 3]), "one value for each"),
        (lambda: hd.Tabulated([0, 1], [-1, 0]), "negative weight"),
        (lambda: hd.Basis([]), "one or more"),
        (lambda: hd.Basis([hd.Steps([0, 1, 2]), hd.Steps([1, 2])]), "twice"),
        (lambda: KernelSet.resolve(0.005, [0]), "hd.Exponential"),
        (lambda: KernelSet.resolve({0: hd.Triangle(1)}, [0, 1]), "such as 1"),
        (lambda: KernelSet.resolve(dict(enumerate(STRAIGHT)), [0, 1]), "numbers of components"),
        (lambda: kernel_from_json('{"type": "Cauchy"}'), "does not describe"),
    ],
)
def test_bad_kernels_are_refused(build, message):
    with pytest.raises(hd.InputError, match=message):
        build()
