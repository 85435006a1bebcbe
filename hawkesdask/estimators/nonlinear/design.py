"""One target's design, at its events and on a grid, in slabs of bounded size.

Slabs are kept while they fit the memory budget, and the others are built again at each pass. So are
the events: a long recording costs more time, but no more memory.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.nonlinear.columns import Columns
from hawkesdask.estimators.nonlinear.model import NonlinearModel
from hawkesdask.events.feed import Feed, Trains
from hawkesdask.events.windows import Window
from hawkesdask.jobs.reading.integration_grid import FOLDS, IntegrationGrid, first_step
from hawkesdask.jobs.reading.trains import shared_trains
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.moments.design_rows import Rows, pack_rows

# Shares of the memory budget. A target has two designs at a time, and reading doubles the events.
_EVENT_SHARE = 1 / 6
_DESIGN_SHARE = 1 / 6
_SLAB_SHARE = 1 / 16
# Larger slabs are no faster, and only raise the peak.
_LARGEST_SLAB = 32 * 2**20
# Times, durations, predictors, residuals and the like.
_BYTES_BESIDE_A_ROW = 96


@dataclass(frozen=True, eq=False)
class NonlinearTarget:
    """A node and its candidate `sources`, itself included. `held` has their events, if they fit."""

    feed: Feed
    model: NonlinearModel
    position: int
    sources: Ints
    held: Trains | None

    @property
    def own(self) -> Flags:
        """Which source is the target itself."""
        return self.sources == self.position

    @property
    def seconds(self) -> float:
        return self.feed.exposure * self.feed.clock.unit

    @property
    def rate(self) -> float:
        return self.feed.counts[self.position] / self.seconds

    @cached_property
    def columns(self) -> Columns:
        return replace(self.model.columns, n_sources=len(self.sources))

    @property
    def width(self) -> int:
        return self.columns.width

    @property
    def to_strength(self) -> float:
        """What turns a penalty on the time-averaged loss into one on the summed loss.

        Linear least squares is ∫λ² dt − 2∫λ dN throughout the package, which is twice this loss.
        """
        options = self.model.options
        return self.seconds / (
            2 if options.link is None and options.weighting != "likelihood" else 1
        )

    def source_columns(self) -> list[Ints]:
        """The columns through which each source acts."""
        return [self.columns.of_source(*each) for each in enumerate(self.own)]

    def densities(self) -> list[Floats]:
        """For each source, those columns' kernels at the result's lags."""
        model = self.model.terms
        kinds = model.kernels.of(self.sources, self.position).tolist()
        tables = {kind: model.kernels.kernels[kind].density(model.lags) for kind in set(kinds)}
        return [
            model.history.density(model.lags) if is_own and model.history else tables[kind]
            for kind, is_own in zip(kinds, self.own, strict=True)
        ]

    @property
    def first_step(self) -> float:
        """The grid step that was asked for, or else the one to try first."""
        return self.model.options.grid_step or first_step(self.model.time_scale, self.rate)


def targets_in(
    feed: Feed, model: NonlinearModel, sources: Mapping[int, Ints]
) -> Iterator[NonlinearTarget]:
    """Each target in `sources`. As many as the budget allows share one reading of the events."""
    for run, held in shared_trains(feed, sources, _EVENT_SHARE * model.memory / 8):
        for position in run:
            own = sources[position]
            yield NonlinearTarget(
                feed, model, position, own, None if held is None else held.pick(own)
            )


class Slab(NamedTuple):
    """Points in time order. A mass is the seconds that a point stands for, or −1 at an event."""

    fold: int
    times: Floats
    masses: Floats
    rows: Rows

    @property
    def durations(self) -> Floats:
        return np.maximum(self.masses, 0.0)


class GridDesign:
    """The columns at the events and on a grid of `step` seconds. Filtered pasts are in 1/s."""

    def __init__(self, target: NonlinearTarget, step: float) -> None:
        feed = target.feed
        model = target.model
        self.target = target
        self.grid = IntegrationGrid(feed, step)
        n_points = self.grid.n_points + feed.counts[target.position]
        size = n_points * (4 * target.width + _BYTES_BESIDE_A_ROW)
        size += 16 * feed.counts[target.sources].sum()
        per_fold = math.ceil(size / FOLDS / min(_SLAB_SHARE * model.memory, _LARGEST_SLAB))
        self._windows = self.grid.windows(per_fold, model.terms.reach)
        self._kept: dict[int, Slab] = {}
        self._room = _DESIGN_SHARE * model.memory

    def __iter__(self) -> Iterator[Slab]:
        for number, window in enumerate(self._windows):
            slab = self._kept.get(number)
            if slab is None:
                slab = self._build(window)
                if (size := slab.rows.nbytes + 2 * slab.times.nbytes) <= self._room:
                    self._kept[number] = slab
                    self._room = self._room - size
            yield slab

    def _build(self, window: Window) -> Slab:
        target = self.target
        pieces = window.pieces
        trains = target.held or target.feed.trains(
            target.sources, window.start, window.stop + target.model.terms.lead
        )
        place = int(np.searchsorted(target.sources, target.position))
        own = trains.times[trains.offsets[place] : trains.offsets[place + 1]]
        events = own[slice(*np.searchsorted(own, [pieces[0, 1], window.stop]))]

        points, durations = self.grid.points(pieces)
        places = np.searchsorted(points, events)
        times = np.insert(points, places, events)
        masses = np.insert(durations, places, -1.0)

        values = target.columns.at(target.feed, target.sources, place, trains, times, pieces)
        return Slab(self.grid.fold(window), times, masses, pack_rows(values))
