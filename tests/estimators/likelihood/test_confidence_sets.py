"""The public calls: awkward input, the split, memory, workers and the command."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import hawkesdask as hd
from hawkesdask.cli.main import run
from hawkesdask.estimators.likelihood.blocks import solve_block
from hawkesdask.jobs.planning.blocks import TargetBlock
from hawkesdask.methods import confidence_sets as module
from tests.estimators.likelihood import naive_sets as naive

pytestmark = pytest.mark.filterwarnings("ignore:.*asymptotic intervals rest on")

KERNEL = naive.KERNEL
METHODS = ["polyhedral", "asymptotic"]
NUMBERS = ["weight", "stderr", "ci_lower", "ci_upper", "baseline", "baseline_lower"]


@pytest.fixture(scope="module")
def events():
    return naive.recording()


def with_node(events, train):
    return hd.from_trains([*naive.trains(events), train], intervals=events.intervals, resolution=0)


def edge(result, source, target):
    return result.isel(
        edge=int(np.argmax(((result.source == source) & (result.target == target)).values))
    )


def assert_same(a, b):
    xr.testing.assert_allclose(a[NUMBERS], b[NUMBERS], rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_silent_node_has_a_status_and_leaves_the_rest_alone(events, method):
    with pytest.warns(hd.HawkesWarning, match="silent"):
        result = hd.confidence_sets(with_node(events, []), KERNEL, method=method)
    assert result["status"].values.tolist() == ["ok"] * 3 + ["silent"]
    unknown = edge(result, 3, 1)
    assert (unknown.ci_lower, unknown.ci_upper, unknown.significant) == (-np.inf, np.inf, False)
    assert np.isnan(unknown.weight) and np.isnan(edge(result, 1, 3).ci_upper)
    alone = hd.confidence_sets(events, KERNEL, method=method)
    assert edge(result, 0, 1).weight == pytest.approx(float(edge(alone, 0, 1).weight), rel=1e-6)


def test_a_node_with_one_event_gets_no_answer_and_gives_no_edge(events):
    with pytest.warns(hd.HawkesWarning, match="too_few_events"):
        result = hd.confidence_sets(with_node(events, [17.0]), KERNEL)
    assert result["status"].values.tolist() == ["ok"] * 3 + ["too_few_events"]
    assert not edge(result, 3, 1).significant and edge(result, 0, 1).significant


@pytest.mark.filterwarnings("ignore:.*same time")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("parts", [[0], [0, 2]], ids=["copy", "sum"])
def test_copies_and_sums_are_flagged_and_the_other_sources_stay_bounded(events, method, parts):
    extra = np.sort(np.concatenate([naive.trains(events)[part] for part in parts]))
    with pytest.warns(hd.HawkesWarning, match="collinear"):
        result = hd.confidence_sets(with_node(events, extra), KERNEL, method=method)
    assert result["status"][1] == "collinear"
    row = result.isel(edge=result["target"].values == 1)
    assert np.isinf(row["ci_upper"]).values.tolist() == [each in [*parts, 3] for each in range(4)]
    single = edge(hd.confidence_sets(events, KERNEL, method=method), 0, 1).weight
    assert row["weight"][0] + row["weight"][3] == pytest.approx(float(single), rel=1e-5)
    assert np.abs(row["weight"]).max() < 0.5


def test_a_source_that_the_target_never_follows_rests_on_the_bound(events):
    own = naive.trains(events)[0]
    own = own[np.diff(own, prepend=-1) > 0.01]
    refractory, kernel = hd.from_trains([own], intervals=[(0, 40)]), hd.Steps([0, 0.01])
    with pytest.warns(hd.HawkesWarning, match="unbounded"):
        asymptotic = hd.confidence_sets(refractory, kernel, method="asymptotic")
    assert asymptotic["at_bound"].item() and asymptotic["ci_upper"].item() == np.inf
    result = hd.confidence_sets(refractory, kernel)
    assert result["status"].item() == "ok"
    assert -1 < result["weight"].item() == result["ci_lower"].item() < result["ci_upper"].item() < 0


def test_inhibition_is_fitted_and_empties_the_nonnegative_set():
    network = hd.network([(0, 1, -0.5)], kernel=KERNEL, baseline=10.0)
    events = hd.simulate(network, 100, seed=0)
    signed = hd.confidence_sets(events, KERNEL)
    assert edge(signed, 0, 1).ci_lower < -0.5 < edge(signed, 0, 1).ci_upper < 0
    assert hd.ConfidenceSet(events, signed, 1).contains({0: -0.5}, baseline=10.0)
    with pytest.warns(hd.HawkesWarning, match="empty_set"):
        result = hd.confidence_sets(events, KERNEL, nonnegative=True)
    assert result["status"].values.tolist() == ["ok", "empty_set"]
    assert edge(result, 0, 1).weight == 0 and np.isnan(edge(result, 0, 1).ci_upper)
    region = hd.ConfidenceSet(events, result, 1)
    assert np.isnan(region.interval({0: 1})).all()
    assert not region.contains({0: -0.5}, baseline=10.0)


def test_too_short_a_past_leaves_the_fisher_polyhedron_unbounded():
    with pytest.warns(hd.HawkesWarning, match="unbounded"):
        result = hd.confidence_sets(naive.recording(2), KERNEL, directions="fisher")
    assert (result["ci_lower"] == -np.inf).all() and (result["ci_upper"] == np.inf).all()


def test_thin_evidence_is_named_for_asymptotic_intervals():
    with pytest.warns(hd.HawkesWarning, match="rest on fewer than 10 events"):
        hd.confidence_sets(naive.recording(3), KERNEL, method="asymptotic")


def test_a_grid_with_no_point_before_the_first_checkpoints_is_warned_of(events):
    with pytest.warns(hd.HawkesWarning, match="too coarse"):
        result = hd.confidence_sets(events, KERNEL, grid_step=2.0)
    assert "failed" not in result["status"]


@pytest.mark.filterwarnings("ignore::hawkesdask.HawkesWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(
    seed=st.integers(0, 10**6),
    kernel=st.sampled_from([KERNEL, hd.Exponential(0.002), hd.Steps([0, 0.01, 0.1])]),
    options=st.sampled_from(
        [{}, {"method": "asymptotic"}, {"baseline": 0.1}, {"nonnegative": True}]
    ),
    resolution=st.sampled_from([0, 0.002]),
)
def test_sparse_and_bursty_trains_get_an_answer_or_a_reason(seed, kernel, options, resolution):
    rng = np.random.default_rng(seed)
    trains = [
        rng.uniform(*np.sort(rng.uniform(0, 5, 2)), rng.choice([1, 3, 10, 100])) for _ in range(3)
    ]
    trains = [np.round(each, 3) * 2 for each in [*trains, trains[0] + 0.002]]
    events = hd.from_trains(trains, intervals=[(0, 10.1)], resolution=resolution)
    result = hd.confidence_sets(events, kernel, **options)
    assert not {"failed", "not_converged"} & set(result["status"].values)
    rows = result.isel(edge=(result["status"].values == "ok")[result["target"]])
    assert ((rows.ci_lower <= rows.weight + 1e-9) & (rows.weight <= rows.ci_upper + 1e-9)).all()


def test_text_labels_and_unix_times_give_the_same_sets(events):
    trains = {name: train + 1.7e9 for name, train in zip("abc", naive.trains(events), strict=True)}
    moved = hd.from_trains(trains, intervals=[(1.7e9, 1.7e9 + 40)])
    result = hd.confidence_sets(moved, KERNEL)
    np.testing.assert_allclose(
        result.ci_upper, hd.confidence_sets(events, KERNEL).ci_upper, atol=1e-3
    )
    region = hd.ConfidenceSet(moved, result, "b")
    assert region.sources.tolist() == ["a", "b", "c"]
    assert region.contains({"a": 0.4}, baseline=8) and not region.contains({"c": 0.4}, baseline=8)


@pytest.fixture(scope="module")
def many():
    network = hd.network("random", n_nodes=12, sources=1, weight=0.4, kernel=KERNEL, rate=10.0)
    return hd.simulate(network, 40, seed=0)


def test_screening_sees_only_the_first_part_and_the_sets_only_the_rest(many):
    result = hd.confidence_sets(many, KERNEL, candidates=2)
    assert result.attrs["evidence_start"] == pytest.approx(10.0)
    screened = hd.screen(many.sel(time=slice(0, 10)), KERNEL, keep=2)
    later = hd.confidence_sets(many.sel(time=slice(10, 40)), KERNEL, candidates=screened)
    np.testing.assert_array_equal(result["source"], later["source"])
    # They differ by the history that reaches across the split.
    np.testing.assert_allclose(result["weight"], later["weight"], atol=0.01)
    np.testing.assert_allclose(result["stderr"], later["stderr"], rtol=0.05)
    region, own = hd.ConfidenceSet(many, result, 0), edge(result, 0, 0)
    np.testing.assert_allclose(region.interval({0: 1}), [own.ci_lower, own.ci_upper], atol=1e-5)


def test_screening_on_the_same_events_is_warned_of(many):
    for options in ({"candidates": 2, "split": 0}, {"candidates": hd.screen(many, KERNEL, keep=2)}):
        with pytest.warns(hd.HawkesWarning, match="voids"):
            result = hd.confidence_sets(many, KERNEL, method="asymptotic", **options)
        assert "evidence_start" not in result.attrs


def test_listed_pairs_use_all_of_the_time(events):
    result = hd.confidence_sets(events, KERNEL, candidates=[(0, 1)])
    pair = hd.confidence_sets(events.sel(node=[0, 1]), KERNEL)
    for name in ("weight", "ci_lower", "ci_upper"):
        assert edge(result, 0, 1)[name] == pytest.approx(float(edge(pair, 0, 1)[name]), rel=1e-4)


@pytest.mark.parametrize(
    "options", [{}, {"directions": "fisher"}, {"method": "asymptotic"}], ids=str
)
def test_the_answer_does_not_depend_on_memory_or_chunks(events, options, tmp_path):
    trials = events.restrict(naive.TRIALS)
    stored = trials.to_zarr(tmp_path / "events.zarr", block_nodes=2, chunk_events=256)
    small = hd.confidence_sets(stored, KERNEL, memory="40kB", **options)
    assert_same(small, hd.confidence_sets(trials, KERNEL, **options))


def test_a_task_stays_within_its_memory_on_a_long_recording(tmp_path):
    budget, peaks = 2**20, []
    for duration in (2, 1500):
        events = naive.recording(duration, baseline=25.0)
        events = events.to_zarr(tmp_path / f"{duration}.zarr", chunk_events=2**13)
        design = naive.design_of(events, KERNEL, 1, memory=1024)
        item = TargetBlock(np.array([1]))
        tracemalloc.start()
        block = solve_block(design.feed, (design.settings, budget), item)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[-1] < budget < 8 * events.n_events
    assert block["ci_lower"][0] < 0.4 < block["ci_upper"][0] < 0.45


def test_workers_and_a_resumed_store_give_the_same_result(many, client, tmp_path, monkeypatch):
    stored, out = many.to_zarr(tmp_path / "events.zarr"), tmp_path / "sets.zarr"
    wanted = hd.confidence_sets(many, KERNEL, candidates=2)
    with monkeypatch.context() as patch:
        patch.setattr(module.Job, "finish", lambda *_, **__: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            hd.confidence_sets(stored, KERNEL, candidates=2, out=out, client=client)
    monkeypatch.setattr("hawkesdask.estimators.likelihood.blocks.designs", None)
    result = hd.confidence_sets(stored, KERNEL, candidates=2, out=out)
    assert_same(result.compute(), wanted)
    assert hd.ConfidenceSet(stored, result, 3).sources.size == (wanted["target"] == 3).sum()
    with pytest.raises(hd.HawkesError, match="level"):
        hd.confidence_sets(stored, KERNEL, candidates=2, out=out, level=0.9)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"level": 95}, "level"),
        ({"method": "exact"}, "method"),
        ({"directions": None}, "directions"),
        ({"nonnegative": "no"}, "nonnegative"),
        ({"split": 1}, "split"),
        ({"grid_step": 0}, "grid_step"),
        ({"baseline": 0}, "baseline"),
        ({"baseline": [1, np.nan, 1]}, "baseline"),
        ({"baseline": [1, 2]}, "each of the 3 nodes"),
        ({"baseline": {0: 1, 1: 1}}, "no rate for 2"),
        ({"kernel": 0.01}, "kernel"),
        ({"memory": 1024}, "fewer candidates"),
        ({"events": "spikes.csv"}, "takes Events"),
    ],
)
def test_bad_options_are_refused(events, options, cause):
    with pytest.raises(hd.InputError, match=cause):
        hd.confidence_sets(**{"events": events, "kernel": KERNEL} | options)


def test_a_kernel_between_ticks_is_refused():
    with pytest.raises(hd.InputError, match="too narrow for the clock"):
        hd.confidence_sets(naive.recording(resolution=0.005), hd.Steps([0, 0.002, 0.02]))


def test_bad_questions_to_a_set_are_refused(events):
    result = hd.confidence_sets(events, KERNEL, candidates=[(0, 1)])
    region = hd.ConfidenceSet(events, result, 1)
    known = hd.ConfidenceSet(events, hd.confidence_sets(events, KERNEL, baseline=8), 1)
    for call, cause in [
        (lambda: hd.ConfidenceSet(naive.recording(seed=1), result, 1), "other events"),
        (lambda: hd.ConfidenceSet(events, xr.Dataset(), 1), "result of confidence_sets"),
        (lambda: hd.ConfidenceSet(events, result, 7), "7"),
        (lambda: hd.ConfidenceSet(events, result.isel(edge=[0, 2, 3]), 1), "lacks some edges"),
        (lambda: region.contains({0: 0.4}), "baseline="),
        (lambda: region.contains([0.4, np.nan], baseline=8), "finite"),
        (lambda: region.contains({2: 0.1}, baseline=8), "not among the sources"),
        (lambda: known.contains({0: 0.4}, baseline=8), "was given"),
    ]:
        with pytest.raises(hd.InputError, match=cause):
            call()


def test_the_command_gives_the_librarys_result(events, tmp_path, capsys):
    store, out = tmp_path / "events.zarr", tmp_path / "sets.zarr"
    events.to_zarr(store)
    arguments = ["confidence-sets", str(store), "-o", str(out), "--tau", "0.02"]
    assert run([*arguments, "--method", "exact"]) == 2
    assert "--method" in capsys.readouterr().err
    assert run([*arguments, "--level", "0.9", "--baseline", "8", "--nonnegative"]) == 0
    wanted = hd.confidence_sets(events, KERNEL, level=0.9, baseline=8, nonnegative=True)
    assert_same(hd.open_result(out).compute(), wanted)


def test_a_real_recording_gets_finite_intervals_around_its_estimates(data):
    events = hd.read(data / "ground_truth" / "lif_spycon")
    events = events.sel(node=events.nodes.index[:6], time=slice(None, events.intervals[0, 0] + 200))
    result = hd.confidence_sets(events, hd.Exponential(0.005))
    assert (result["status"] == "ok").all()
    assert ((result.ci_lower <= result.weight) & (result.weight <= result.ci_upper)).all()
    assert np.isfinite(result.ci_upper - result.ci_lower).all()
