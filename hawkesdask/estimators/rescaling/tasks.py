"""The tasks that check, score and evaluate a model, each for a block of nodes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hawkesdask.estimators.rescaling.model import LaidModel, NodePredictor
from hawkesdask.estimators.rescaling.rescale import rescale
from hawkesdask.estimators.rescaling.spans import CuttingPlan, recipe_for, spans
from hawkesdask.estimators.rescaling.statistics import FEWEST_INTERVALS, MOST_HELD, IntervalTests
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.collector import Collector, status_by_count
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.numerics.arrays import Floats

# Every node of a block keeps its tests open while the time goes by, so blocks stay small.
_MOST_NODES = 256


class RescalingWork(NamedTuple):
    """The model, a task's memory, and the one setting that is the task's own."""

    model: LaidModel
    memory: int
    setting: Any = None


def node_blocks(job: Job, nodes: Sequence[NodePredictor]) -> list[Sequence[NodePredictor]]:
    """Blocks of even cost, whose held intervals take at most a quarter of a task's memory."""
    counts = job.feed.counts
    costs = [counts[node.sources].sum() + counts[node.position] for node in nodes]
    most = np.clip(job.memory // 4 // (8 * min(counts.max() + 1, MOST_HELD)), 1, _MOST_NODES)
    return [nodes[block.start : block.stop] for block in job.target_blocks(costs, max_targets=most)]


def check_nodes(feed: Feed, shared: RescalingWork, nodes: Sequence[NodePredictor]) -> Block:
    """The tests of the rescaled intervals. The setting is the number of events in a block."""
    positions = np.array([node.position for node in nodes])
    tests = [IntervalTests(count, shared.setting) for count in feed.counts[positions]]
    expected = np.zeros(len(nodes))
    for index, intervals, count in rescale(feed, shared.model, nodes, shared.memory // 2):
        tests[index].add(intervals)
        expected[index] += count
    collector = Collector(feed, positions)
    for position, test in zip(positions.tolist(), tests, strict=True):
        collector.set_node(position, **test.results())
    status = status_by_count(feed.counts[positions], FEWEST_INTERVALS)
    return collector.arrays() | {"expected_count": expected, "status": status}


def list_intervals(feed: Feed, shared: RescalingWork, nodes: Sequence[NodePredictor]) -> Block:
    """Every rescaled interval, node after node."""
    found: list[list[Floats]] = [[] for _ in nodes]
    for index, intervals, _ in rescale(feed, shared.model, nodes, shared.memory // 2):
        found[index].append(intervals)
    times = feed.trains([node.position for node in nodes]).times
    return {"time": times, "interval": np.concatenate([part for parts in found for part in parts])}


def score_nodes(feed: Feed, shared: RescalingWork, nodes: Sequence[NodePredictor]) -> Block:
    """The log-likelihood and its gain. The setting is the floor, as a share of the mean rate."""
    positions = np.array([node.position for node in nodes])
    unit = feed.clock.unit
    counts = feed.totals[positions]
    duration = feed.exposure * unit
    observed = np.where(counts > 0, counts, 1) / duration
    stated = np.array([node.rate for node in nodes])
    rates = np.where(stated > 0, stated, observed)
    logs = np.zeros(len(nodes))
    expected = np.zeros(len(nodes))
    floored = np.zeros(len(nodes), int)
    recipes = [recipe_for(feed, shared.model, node) for node in nodes]
    for span in spans(feed, shared.model, recipes, shared.memory):
        for index, recipe in enumerate(recipes):
            at_events = span.intensity(recipe.node, span.events_of(recipe.node))
            floor = shared.setting * rates[index]
            logs[index] += np.log(np.maximum(at_events, floor)) @ span.sizes_of(recipe.node)
            floored[index] += np.sum(at_events < floor)
            edges, cell_rates = span.cells(recipe, np.empty(0))
            expected[index] += cell_rates @ np.diff(edges) * unit
    gain = logs - expected - counts * (np.log(observed) - 1)
    return {
        "node": positions,
        "log_likelihood": logs - expected,
        "bits_per_event": gain / np.log(2) / np.where(counts > 0, counts, np.nan),
        "expected_count": expected,
        "n_floored": floored,
        "status": status_by_count(feed.counts[positions], 1),
    }


def trace_nodes(feed: Feed, shared: RescalingWork, nodes: Sequence[NodePredictor]) -> Block:
    """The intensity at the setting's sorted times, in clock units; NaN outside the intervals."""
    points = shared.setting
    values = np.full((len(nodes), len(points)), np.nan)
    recipes = [CuttingPlan(node, [], unrounded=False) for node in nodes]
    for span in spans(feed, shared.model, recipes, shared.memory):
        bounds = span.pieces[:, 1:3].ravel()
        first, stop = np.searchsorted(points, bounds[[0, -1]])
        inside = first + np.flatnonzero(np.searchsorted(bounds, points[first:stop], "right") % 2)
        for row, node in zip(values, nodes, strict=True):
            row[inside] = span.intensity(node, points[inside])
    return {"intensity": values}
