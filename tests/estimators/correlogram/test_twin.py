"""The default's final p-values, against the plain twin and against draws from the null."""

import importlib.util
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import hawkesdask as hd
from hawkesdask.estimators.correlogram.evidence import likelihoods, log_pvalues, weigh
from hawkesdask.estimators.correlogram.partial import burst_factors, clustering, spectra_of
from hawkesdask.estimators.correlogram.priors import learn_priors, null_spreads
from hawkesdask.estimators.correlogram.scale import BINS, HALF, Scale
from hawkesdask.estimators.correlogram.search import Curves, Search
from hawkesdask.estimators.correlogram.thresholds import THRESHOLDS
from hawkesdask.events.clock import Clock
from hawkesdask.numerics.correlogram.mixture import log_tail, poisson_root
from hawkesdask.numerics.probability.tails import zscore

spec = importlib.util.spec_from_file_location("twin", Path(__file__).with_name("twin.py"))
twin = importlib.util.module_from_spec(spec)
spec.loader.exec_module(twin)

SEARCH = Search.usual(Scale(0.001, Clock(0.0, 0.0)), THRESHOLDS)
STOP = 150_000


def circuit(has_crowds):
    """In ms: a bursting source, a chain, a mutual pair, inhibition, synchrony and a sequence."""
    random = np.random.default_rng(0)

    def some(times, share):
        return times[random.random(len(times)) < share]

    trains = [random.uniform(0, STOP, 700) for _ in range(9)]
    trains[0] = np.append(trains[0], some(trains[0], 0.4) + 5)
    for source, target in ((0, 1), (1, 2), (3, 2), (2, 3)):
        sent = some(trains[source], 0.25)
        trains[target] = np.append(trains[target], sent + random.gamma(6, 0.5, len(sent)))
    since = trains[4][:, None] - trains[1]
    trains[4] = trains[4][~((since > 1) & (since < 20)).any(axis=1)]
    starts = random.uniform(0, STOP, 150)
    for node, lag in zip(range(4, 9), (0, 0, 8, 15, 24), strict=True):
        trains[node] = np.append(trains[node], random.normal(some(starts, 0.7) + lag, 1))
    trains = [np.append(each, random.uniform(7e4, 7.2e4, 300 * has_crowds)) for each in trains]
    return [np.sort(each[(each > 0) & (each < STOP)]) for each in trains]


@pytest.mark.parametrize("has_crowds", [False, True])
def test_the_twin_gives_the_same_final_pvalues(has_crowds):
    trains = circuit(has_crowds)
    events = hd.from_trains([x / 1000 for x in trains], intervals=[(0, STOP / 1000)], resolution=0)
    result = hd.infer(events, history=False)
    rows = result.hawkes.edges(significant_only=False).set_index(["source", "target"])
    wanted = twin.pvalues(trains, STOP, SEARCH.templates)
    assert ("left_out_start" in result) == has_crowds
    assert {"artefact", "indirect", "synchrony"} <= set(rows["flag"])
    found = rows["pvalue"][list(wanted)]
    np.testing.assert_allclose(np.log(found), np.log(list(wanted.values())), 2e-3, 2e-3)


def test_the_manual_names_every_threshold():
    manual = (Path(__file__).parents[3] / "docs/real-neurons.md").read_text("utf-8")
    assert [each.name for each in fields(THRESHOLDS) if f"`{each.name}`" not in manual] == []


@pytest.mark.parametrize(("count", "mean"), [(3, 0.1), (12, 2), (70, 30), (0, 12), (8, 30)])
def test_the_tail_of_a_count_is_near_its_exact_mid_p_value(count, mean):
    z = poisson_root(count - mean, 0.0, float(mean), float(mean), 1.0)
    beyond = stats.poisson.sf(count, mean) if count > mean else stats.poisson.cdf(count - 1, mean)
    assert abs(z) == pytest.approx(
        -special.ndtri(beyond + stats.poisson.pmf(count, mean) / 2), 0.03
    )


def test_the_normal_tail_stays_exact_where_erfc_underflows():
    for z in (-3.0, 0.0, 8.0, 29.0, 31.0, 200.0):
        assert log_tail(z) == pytest.approx(special.log_ndtr(-z), 1e-5)


@pytest.mark.parametrize("level", [0.2, 3, 100])
@pytest.mark.parametrize("background", ["flat", "synchrony", "rhythm"])
def test_pvalues_keep_their_level_without_an_edge(level, background):
    random, size = np.random.default_rng(0), 3000
    widths, phases = random.uniform(0.3, 8, (size, 1)), random.uniform(0, 7, (size, 1))
    shapes = {
        "flat": np.zeros((size, len(BINS))),
        "synchrony": random.exponential(1, (size, 1)) * np.exp(-np.abs(BINS) / widths),
        "rhythm": 0.5 * np.cos(BINS / 7 + phases),
    }
    counts = 1.0 * random.poisson(level * (1 + shapes[background]))
    curves = Curves.of(counts, np.full(size, float(level)), THRESHOLDS)
    given = curves, 0 * counts, spectra_of(0 * counts)
    found = weigh(*given, SEARCH)
    sample = likelihoods(found, SEARCH) | found._asdict()
    search = learn_priors(SEARCH, sample, size, 1)
    found = weigh(*given, search)
    z = zscore(log_pvalues(found.evidence), found.z)
    z /= np.where(z > 0, *null_spreads(z, 0 * z, size, search))
    pvalues = 2 * stats.norm.sf(np.abs(z))
    for alpha in (0.05, 0.01, 0.001):
        assert (pvalues < alpha).sum() <= stats.binom.isf(1e-3, size, 1.2 * alpha), alpha
    assert (pvalues < 0.05).mean() > 0.01


def test_doublets_double_the_variance_of_a_wide_shape_only():
    repeats = 0.5 * (np.arange(HALF + 1) == 1)
    shapes = np.array([(BINS > 0) & (BINS <= 20), BINS == 3], float)
    factors = burst_factors(spectra_of(clustering(repeats[None])), shapes)
    np.testing.assert_allclose(factors, [[1 + 19 / 20, 1]], atol=1e-9)


def test_the_spread_is_that_of_most_rows_unless_no_path_could_give_it():
    z = np.random.default_rng(0).normal(size=400_000)
    z = np.concatenate([np.where(z > 0, 1.3 * z, z), np.full(2000, 9.0)])
    strong, weak = (null_spreads(z, np.full(len(z), path), len(z), SEARCH) for path in (2, 0.2))
    assert strong == pytest.approx((1.3, 1), abs=0.02)
    assert weak == pytest.approx((np.hypot(1, 0.4), 1), abs=0.02)
