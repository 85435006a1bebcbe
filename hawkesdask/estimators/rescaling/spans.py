"""The intensity of a block of nodes and its integral, one span of time after another."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.rescaling.mesh import Cuts, multiples_within, plan_cuts
from hawkesdask.estimators.rescaling.model import LaidModel, NodePredictor
from hawkesdask.events.feed import Feed, Trains
from hawkesdask.events.windows import Window, cut_windows
from hawkesdask.jobs.reading.cells import Cells
from hawkesdask.jobs.reading.trains import pick_rows
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.moments.compensator import add_cell_masses, places_in_tick
from hawkesdask.numerics.solvers.links import LINEAR, link_values
from hawkesdask.terms.levels import OwnLevels

# An event with its place in its tick; a cell with its edge, mass, rate and their scratch.
_BYTES_PER_EVENT = 48
_BYTES_PER_CELL = 96
# Grid cells to a kernel's time scale. The cut-off at zero bends the predictor only now and then.
_PER_SCALE_WITH_LINK = 16
_PER_SCALE_IF_LINEAR = 3
# Filtered values formed at once: 2 MiB, which stays in the processor's cache.
_FILTERED_VALUES = 2**18
# In time scales. A span holds at least one stride, so this bounds its cells when events are rare.
_LONGEST_STRIDE = 256


class CuttingPlan(NamedTuple):
    """How to integrate a node: where to cut, and whether to spread events over their ticks."""

    node: NodePredictor
    cuts: list[Cuts]
    unrounded: bool


def recipe_for(
    feed: Feed,
    model: LaidModel,
    node: NodePredictor,
    *,
    unrounded: bool = False,
    refine: bool = False,
) -> CuttingPlan:
    """A linear intensity needs no cuts, unless `refine` asks for more than its sum."""
    cuts = []
    per_scale = _PER_SCALE_IF_LINEAR if model.link_code == LINEAR else _PER_SCALE_WITH_LINK
    if refine or not model.is_linear(node):
        own = node.sources == node.position
        for terms in (own, ~own):
            if terms.any():
                sources = np.unique(node.sources[terms])
                meshes = [model.meshes[each] for each in np.unique(node.components[terms])]
                rate = feed.counts[sources].sum() / feed.exposure
                sampled = feed.clock.sampled and not unrounded
                cuts.append(plan_cuts(sources, meshes, rate, per_scale, sampled))
    return CuttingPlan(node, cuts, unrounded)


def spans(
    feed: Feed, model: LaidModel, recipes: Sequence[CuttingPlan], memory: int
) -> Iterator["Span"]:
    """Spans that tile the observed time, each within `memory` while one node is worked on."""
    nodes = [recipe.node for recipe in recipes]
    read = np.unique(np.concatenate([np.append(node.sources, node.position) for node in nodes]))
    reach = model.on_clock.table.reach + 2 * feed.clock.sampled
    most_cells = memory / _BYTES_PER_CELL
    after_events = max(
        2 * feed.counts[recipe.node.position]
        + sum(feed.counts[cuts.sources].sum() * len(cuts.lags) for cuts in recipe.cuts)
        for recipe in recipes
    )
    cells_per_event = after_events / max(feed.counts[read].sum(), 1)
    most_events = memory / 2 / (_BYTES_PER_EVENT + _BYTES_PER_CELL * cells_per_event)
    by_events = feed.windows(read, reach=reach, max_events=max(most_events, 1))

    stride = _stride(feed, model)
    steps = [cuts.step for recipe in recipes for cuts in recipe.cuts]
    n_regular = feed.exposure * (2 / min(steps, default=np.inf) + 1 / stride)
    levels = _Levels(feed, model.levels, nodes) if model.levels else None
    n_regular += sum(len(part.changes) for part in model.signals) + (
        len(levels.starts) if levels else 0
    )
    by_cells = feed.windows(
        read[:0], reach=0, max_events=1, folds=int(2 * n_regular / most_cells) + 1
    )
    pieces = by_cells[0].pieces
    starts = [window.pieces[0, 1] for window in by_events[1:]]
    starts.extend(pieces[1:, 1][np.diff(pieces[:, 3]) > 0])
    # Spans end where every node's cells end anyway, so that the budget never changes an integral.
    ends = np.unique(np.floor(np.array(starts) / stride)) * stride
    for window in cut_windows(feed.intervals, ends, reach, 1, feed.clock.sampled):
        yield Span(feed, model, read, window, stride, levels)


def _stride(feed: Feed, model: LaidModel) -> float:
    """The spacing of the cuts that all nodes share: about a mean interval between events."""
    stride = feed.exposure / max(feed.counts.mean(), 1)
    stride = min(stride, _LONGEST_STRIDE * min(mesh.scale for mesh in model.meshes))
    return float(np.ceil(stride) if feed.clock.sampled else stride)


class _Levels:
    """What their own levels add to some nodes' predictors, which takes each one's whole past."""

    def __init__(self, feed: Feed, levels: OwnLevels, nodes: Sequence[NodePredictor]) -> None:
        self._levels, self._cells = levels, Cells.over(feed, levels.cell / feed.clock.unit)
        positions = sorted(node.position for node in nodes)
        trains = feed.trains(positions)
        columns = (
            np.split(each, trains.offsets[1:-1])
            for each in (self._cells.of(trains.times), trains.amplitudes)
        )
        self._events = dict(zip(positions, zip(*columns, strict=True), strict=True))
        self.starts = self._cells.starts

    def drive(self, node: NodePredictor, points: Floats) -> Floats:
        cells, amplitudes = self._events[node.position]
        return node.on_levels @ self._levels.at(
            cells, amplitudes, self._cells.of(points), node.rate
        )


class Span:
    """The events of some nodes within one window, history included."""

    def __init__(
        self,
        feed: Feed,
        model: LaidModel,
        read: Ints,
        window: Window,
        stride: float,
        levels: _Levels | None,
    ) -> None:
        self.pieces = window.pieces
        self._model = model
        self._read = read
        self._stride = stride
        self._levels = levels
        self._unit = feed.clock.unit
        self._trains = feed.trains(read, window.start, window.stop)

    @cached_property
    def _places(self) -> Floats:
        return places_in_tick(*self._trains, self._read)

    @cached_property
    def _unrounded(self) -> Trains:
        return Trains(
            self._trains.offsets, self._trains.times + self._places, self._trains.amplitudes
        )

    def events_of(self, node: NodePredictor) -> Floats:
        """The times of a node's events, without those that are only history."""
        return self._trains.times[self._own(node)]

    def sizes_of(self, node: NodePredictor) -> Floats:
        """The amplitudes of `events_of`, or ones."""
        return self._trains.pieces([self._own(node)]).sizes

    def places_of(self, node: NodePredictor) -> Floats:
        """Where in its tick, from 0 to 1, each of `events_of` is taken to lie."""
        return self._places[self._own(node)]

    def intensity(self, node: NodePredictor, points: Floats) -> Floats:
        """The intensity in Hz at sorted points in the pieces, from the events strictly before."""
        drive = np.zeros(len(points))
        if len(points):
            batch = max(_FILTERED_VALUES // len(points), 1)
            for start in range(0, len(node.sources), batch):
                terms = slice(start, start + batch)
                trains = self._gather(self._trains, node.sources[terms])
                filtered = self._model.on_clock.apply(
                    node.components[terms], trains, points, self.pieces
                )
                drive += node.weights[terms] @ filtered
        return self._link(node, drive / self._unit, points)

    def cells(self, recipe: CuttingPlan, cuts: Floats) -> tuple[Floats, Floats]:
        """Cell edges that include `cuts`, and each cell's mean intensity in Hz; 0 in a gap."""
        node = recipe.node
        model = self._model
        trains = self._unrounded if recipe.unrounded else self._trains
        filters = (recipe.unrounded and model.continuous) or model.on_clock
        edges = self._edges(recipe, trains, cuts)
        masses = np.zeros(len(edges) - 1)
        rows = np.searchsorted(self._read, node.sources)
        taus = filters.exponentials[:, 0]
        components, firsts = np.unique(node.components, return_index=True)
        for component, first, stop in zip(components, firsts, [*firsts[1:], None], strict=False):
            terms = rows[first:stop], node.weights[first:stop]
            tau = taus[component]
            add_cell_masses(
                filters.table,
                component,
                0,
                tau,
                *trains,
                trains.amplitudes,
                *terms,
                edges,
                self.pieces,
                masses,
            )
        lengths = np.diff(edges)
        rates = self._link(node, masses / (lengths * self._unit), edges[:-1] + lengths / 2)
        gaps = self.pieces[:-1, 2][self.pieces[:-1, 2] < self.pieces[1:, 1]]
        rates[np.searchsorted(edges, gaps)] = 0
        return edges, rates

    def _edges(self, recipe: CuttingPlan, trains: Trains, cuts: Floats) -> Floats:
        parts = [cuts, multiples_within(self.pieces, self._stride)]
        for sources, lags, step in recipe.cuts:
            if len(lags):
                times = self._gather(trains, sources).times
                closings = self.pieces[np.searchsorted(self.pieces[:-1, 2], times, side="right"), 2]
                parts.append(np.minimum(np.add.outer(lags, times), closings).ravel())
            if np.isfinite(step):
                parts.append(multiples_within(self.pieces, step))
        ends = self.pieces[0, 1], self.pieces[-1, 2]
        parts.append(self._model.signals.changes(*ends))
        if self._levels:
            parts.append(self._levels.starts[slice(*self._levels.starts.searchsorted(ends))])
        bounds = self.pieces[:, 1:3].ravel()
        inner = np.sort(np.concatenate(parts))
        inner = inner[np.searchsorted(bounds, inner, side="right") % 2 == 1]
        edges = np.insert(inner, np.searchsorted(inner, bounds), bounds)
        return edges[np.diff(edges, prepend=-np.inf) > 0]

    def _link(self, node: NodePredictor, drive: Floats, points: Floats) -> Floats:
        predictor = node.baseline + drive + self._model.signals.drive(node.on_signals, points)
        if self._levels:
            predictor += self._levels.drive(node, points)
        low, high = np.array([[node.low], [node.high]])
        return link_values(self._model.link_code, low, high, predictor)

    def _own(self, node: NodePredictor) -> slice:
        row = np.searchsorted(self._read, node.position)
        first, stop = self._trains.offsets[row : row + 2]
        return slice(
            first + np.searchsorted(self._trains.times[first:stop], self.pieces[0, 1]), stop
        )

    def _gather(self, trains: Trains, sources: Ints) -> Trains:
        return pick_rows(trains, np.searchsorted(self._read, sources))
