"""The intervals between a node's events, measured by the integral of its intensity.

Under the right model they are independent Exp(1) draws. The integral runs on across gaps, so
that no interval is cut short by the end of a trial.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from hawkesdask.estimators.rescaling.model import LaidModel, NodePredictor
from hawkesdask.estimators.rescaling.spans import CuttingPlan, Span, recipe_for, spans
from hawkesdask.events.feed import Feed
from hawkesdask.numerics.arrays import Flags, Floats

# With no repeated tick where chance would give this many, a tick holds one event at most.
_TELLING_REPEATS = 3
# The largest chance of an event in a tick, so that −log(1 − p) is finite.
_ALMOST_SURE = 1 - 1e-9
# Keeps a running sum finite and precise under a model that explodes.
_LARGEST_MASS = 1e6
# An event as read, with the scratch of sorting it by node.
_BYTES_PER_EVENT = 48


def rescale(
    feed: Feed, model: LaidModel, nodes: Sequence[NodePredictor], memory: int
) -> Iterator[tuple[int, Floats, float]]:
    """Yield, span by span, an index into `nodes`, its next intervals and its expected count."""
    binary = _one_per_tick(feed, nodes, memory)
    recipes = [
        recipe_for(feed, model, node, unrounded=bool(model.continuous and not flag), refine=flag)
        for node, flag in zip(nodes, binary, strict=True)
    ]
    since_last = np.zeros(len(nodes))
    for span in spans(feed, model, recipes, memory):
        for index, recipe in enumerate(recipes):
            ends, restarts, total, expected = _positions(feed, span, recipe, binary[index])
            restarts = np.concatenate([[-since_last[index]], restarts])
            since_last[index] = total - restarts[-1]
            yield index, np.maximum(ends - restarts[:-1], 0), expected


def _positions(
    feed: Feed, span: Span, recipe: CuttingPlan, binary: bool
) -> tuple[Floats, Floats, float, float]:
    """In rescaled time: where each event ends an interval, where the next starts, and the span's
    length. Last, the expected number of events."""
    times = span.events_of(recipe.node)
    on_ticks = feed.clock.sampled and not recipe.unrounded
    if recipe.unrounded:
        times = times + span.places_of(recipe.node)
    edges, rates = span.cells(recipe, np.concatenate([times, times + 1]) if on_ticks else times)
    lengths = np.diff(edges)
    per_unit = rates * feed.clock.unit
    expected = float(per_unit @ lengths)
    if binary:
        # A tick with chance p of its one event stands for −log(1 − p) of rescaled time.
        per_unit = -np.log1p(-np.minimum(per_unit, _ALMOST_SURE))
    masses = np.minimum(per_unit * lengths, _LARGEST_MASS)
    running = np.concatenate([[0], np.cumsum(masses)])
    cells = np.searchsorted(edges, times)
    ends = running[cells]
    if binary:
        ends -= np.log1p(span.places_of(recipe.node) * np.expm1(-masses[cells]))
        return ends, running[cells + 1], running[-1], expected
    if on_ticks:
        ends += span.places_of(recipe.node) * masses[cells]
    return ends, ends, running[-1], expected


def _one_per_tick(feed: Feed, nodes: Sequence[NodePredictor], memory: int) -> Flags:
    """Whether each node's ticks are yes-or-no, as in a raster, instead of counts."""
    positions = np.array([node.position for node in nodes])
    binary = feed.counts[positions] ** 2.0 / (2 * feed.exposure) >= _TELLING_REPEATS
    binary &= feed.clock.sampled
    if binary.any():
        for window in feed.windows(positions, reach=0, max_events=memory / _BYTES_PER_EVENT):
            offsets, ticks = feed.trains(positions, window.start, window.stop)
            for index in np.flatnonzero(binary):
                binary[index] = np.diff(ticks[offsets[index] : offsets[index + 1]]).all()
    return binary
