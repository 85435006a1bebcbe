import json
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

import hawkesdask as hd
from hawkesdask import checks
from hawkesdask.engine.blocks import balanced_blocks
from hawkesdask.engine.memory import MIB, default_budget, parse_budget
from hawkesdask.jobs.running.job import Job
from hawkesdask.results import variables
from hawkesdask.results.variables import Status
from tests.engine.toy import toy, toy_events


def test_a_result_has_labels_rates_and_provenance():
    events = toy_events()
    result = toy(events, scale=0.5)
    edge = (result.source == "n07") & (result.target == "n02")
    assert result.weight[edge].item() == 2.5
    assert result.kernel[edge].values.tolist() == [[7, 2]]
    np.testing.assert_array_equal(result.baseline, events.nodes["count"])
    np.testing.assert_allclose(result.rate, events.nodes["count"] / 10)
    assert set(result.status.values) == {"ok"}
    assert result.lag.attrs["units"] == "s"
    assert result.attrs["total"] == 600
    assert result.attrs["scale"] == 0.5
    assert result.attrs["fingerprint"] == events.fingerprint
    assert result.attrs["hawkesdask_version"] == hd.__version__


def test_nodes_without_an_answer_are_named_and_the_warning_is_kept():
    block = {
        "node": np.array([0, 1, 2]),
        "status": np.array([Status.OK, Status.NOT_CONVERGED, Status.OK]),
        "baseline": np.ones(3),
    }
    with (
        Job("toy", toy_events(), {}) as job,
        pytest.warns(hd.HawkesWarning, match="not_converged.*1 of 12 nodes: n01") as caught,
    ):
        result = job.finish([block])
    assert caught[0].filename == __file__
    assert result.status.values[:4].tolist() == ["ok", "not_converged", "ok", "not_fitted"]
    assert np.isnan(result.baseline[3])
    assert json.loads(result.attrs["warnings"]) == [str(caught[0].message)]
    assert "edge" not in result.dims


def test_node_columns_of_every_kind_survive_storage(tmp_path):
    columns = {
        "region": pd.Categorical(["V1", None, "CA1"] * 4),
        "depth": pd.array([1, None, 3] * 4, dtype="Int64"),
        "good": [True, False] * 6,
        "day": pd.date_range("2020-01-01", periods=12),
        "status": ["mine"] * 12,
        "µV/ms": np.arange(12.0),
    }
    events = toy_events().assign(**columns)
    with pytest.warns(hd.HawkesWarning, match="node column"):
        held, stored = toy(events), toy(events, out=tmp_path / "net.zarr")
    xr.testing.assert_identical(stored.compute(), held)
    assert held.region.values[:3].tolist() == ["V1", "", "CA1"]
    np.testing.assert_array_equal(held.depth[:3], [1, np.nan, 3])
    assert (held.status[0], held.node_status[0], held["µV_ms"][5]) == ("ok", "mine", 5)


def test_a_sum_is_taken_in_item_order_when_tasks_end_in_reverse():
    terms = [1e16, 1.0, -1e16, 1.0]
    ended = [threading.Event() for _ in range(5)]
    ended[4].set()

    def term(feed, shared, index):
        assert ended[index + 1].wait(60)
        ended[index].set()
        return {"x": np.array([terms[index]])}

    with dask.config.set(num_workers=4), Job("toy", toy_events(), {}) as job:
        assert job.sum("add", term, None, range(4))["x"] == ((1e16 + 1.0) - 1e16) + 1.0 == 1.0


def blas_threads(feed=None, shared=None, item=None):
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return {"threads": max(pool["num_threads"] for pool in pools)}


def test_blas_has_one_thread_inside_tasks_only():
    with threadpool_limits(2), Job("toy", toy_events(), {}) as job:
        outside = blas_threads()
        assert job.sum("look", blas_threads, None, range(3))["threads"] == 3
        assert blas_threads() == outside


def test_jobs_run_inside_a_thread_pool():
    events = toy_events()
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda scale: toy(events, scale), [1.0, 2.0, 3.0]))
    assert [result.weight.max().item() for result in results] == [11, 22, 33]


def test_a_failing_task_ends_the_stage():
    with Job("toy", toy_events(), {}) as job, pytest.raises(ZeroDivisionError):
        job.map("divide", lambda feed, shared, item: {"x": 1 / item}, None, [2, 1, 0, 3])


@pytest.mark.parametrize(
    ("events", "where", "message"),
    [
        ([1.0, 2.0], {}, "takes Events, not list"),
        (None, {"client": "a name"}, "must be a distributed.Client"),
        (None, {"memory": "lots"}, "memory must be a size"),
        (None, {"memory": 4}, "memory must be a size"),
        (None, {"out": ""}, "Expected a path"),
        (None, {"out": "nonsense://a/b.zarr"}, "known kind of URL"),
    ],
)
def test_bad_arguments_are_refused(events, where, message):
    with pytest.raises(hd.InputError, match=message):
        toy(events or toy_events(), **where)


@given(st.lists(st.floats(0, 1000), max_size=300), st.integers(1, 80))
def test_blocks_tile_the_targets_within_the_size_limit(costs, max_targets):
    blocks = balanced_blocks(costs, max_targets, 8)
    assert [target for block in blocks for target in block] == list(range(len(costs)))
    assert all(1 <= len(block) <= max_targets for block in blocks)


def test_blocks_are_even_when_rates_differ_a_thousandfold():
    costs = np.sort(np.random.default_rng(0).choice([1.0, 1000.0], 5000, p=[0.9, 0.1]))
    loads = [costs[block].sum() for block in balanced_blocks(costs, 256, 8)]
    assert max(loads) <= costs.sum() / 20 + 500
    assert len(loads) <= 41


def test_the_memory_budget_follows_the_smallest_worker():
    assert parse_budget("2GiB") == 2**31
    assert default_budget([(None, 1), (64 * 2**30, 2)]) == 512 * MIB
    assert default_budget([(64 * 2**30, 1), (1625 * MIB, 4)]) == 100 * MIB


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, "1", None, True])
@pytest.mark.parametrize("check", [checks.positive, checks.fraction, checks.whole_number])
def test_checks_name_the_option_that_they_refuse(check, value):
    with pytest.raises(hd.InputError, match=r"^tau must"):
        check("tau", value)


def test_topics_agree_on_the_variables_that_they_share():
    registry = variables.registry()
    for topic in vars(variables).values():
        for variable in getattr(topic, "VARIABLES", ()):
            assert registry[variable.name] == variable
            assert variable.description
