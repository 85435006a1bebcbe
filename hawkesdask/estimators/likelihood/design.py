"""One target's view of the events: its sources' filtered pasts, within a memory budget."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hawkesdask.errors import InputError
from hawkesdask.estimators.likelihood.settings import SetOptions
from hawkesdask.events.feed import Feed, Trains
from hawkesdask.events.windows import cut_windows
from hawkesdask.jobs.reading.integration_grid import IntegrationGrid, first_step
from hawkesdask.jobs.reading.reader import Reader
from hawkesdask.jobs.reading.split import time_at
from hawkesdask.jobs.reading.trains import HeldTrains
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.moments.decay import Ramp
from hawkesdask.numerics.moments.decayed_states import decayed_states
from hawkesdask.numerics.moments.history_mass import history_masses
from hawkesdask.numerics.moments.lag_table import START

# A point's time, width and their scratch; and about a dozen square matrices of doubles.
_BYTES_PER_GRID_POINT = 64
_BYTES_PER_MATRIX_ENTRY = 100
# Grid points filtered at once, so that they are multiplied while still in the cache.
_CACHED_POINTS = 3072
# Smaller chunks would spend their time in Python, whatever the budget.
_FEWEST_POINTS = 64
# With more parameters than this, x at the events is held in single precision.
_WIDE = 64


def check_width(n_parameters: int, memory: int, settings: SetOptions) -> None:
    """Refuse a target whose square matrices alone would exceed the budget."""
    # Corollary 1's directions are kept for every checkpoint.
    matrices = 10 if (settings.method, settings.directions) == ("polyhedral", "fisher") else 1
    needed = _BYTES_PER_MATRIX_ENTRY * matrices * n_parameters**2
    if needed > memory:
        raise InputError(
            f"A target with {n_parameters:,} parameters needs {needed / 2**20:.3g} MiB, but a task "
            f"may use {memory / 2**20:.3g} MiB. Give fewer candidates, or more memory."
        )


class EvidenceStretch(NamedTuple):
    """Pieces of time, as in a feed's window, with the target's events in them and all trains."""

    pieces: Floats
    events: Floats
    trains: Trains

    @property
    def length(self) -> float:
        return float((self.pieces[:, 2] - self.pieces[:, 1]).sum())


@dataclass(frozen=True, eq=False)
class LikelihoodDesign:
    """The vector x(t) for which the target's intensity, per clock unit, is θᵀx(t).

    θ is the baseline in Hz, then each source's coefficients in turn, then those of the terms'
    `others`. With an own history, the target's columns as a source stay zero. `sources` are sorted
    positions. Without `held` trains, every pass over the time reads the feed window by window.
    A `stream` of the sources' events, which targets may share, is a quicker way to x at events.
    """

    feed: Feed
    settings: SetOptions
    target: int
    sources: Ints
    memory: int
    held: HeldTrains | None = None
    stream: Ramp | None = None

    @property
    def n_filtered(self) -> int:
        """The columns before the others."""
        return 1 + len(self.sources) * self.settings.terms.kernels.n_components

    @property
    def size(self) -> int:
        return self.n_filtered + int(self.settings.terms.n_others(len(self.sources)))

    @property
    def of_signals(self) -> slice:
        return slice(self.n_filtered, self.n_filtered + self.settings.terms.signals.size)

    @property
    def of_history(self) -> slice:
        return slice(self.of_signals.stop, self.of_signals.stop + self.settings.terms.n_history)

    @cached_property
    def owners(self) -> Ints:
        """By column: 1 + its source's place, −1 if it is unused, or else its own number."""
        terms, owners = self.settings.terms, np.arange(self.size)
        owners[1 : self.n_filtered] = (
            1 + np.arange(self.n_filtered - 1) // terms.kernels.n_components
        )
        if terms.history:
            owners[owners == self._place + 1] = -1
            owners[self.of_history] = self._place + 1
        return owners

    @property
    def n_parameters(self) -> int:
        """The paper's D: the columns in use, without a baseline that is given."""
        return int((self.owners >= 0).sum()) - int(
            not np.isnan(self.settings.baselines[self.target])
        )

    @property
    def is_profiled(self) -> Flags:
        """The columns that are estimated and not bounded: with backgrounds, all the others."""
        return (self.owners > len(self.sources)) & self.settings.terms.has_backgrounds

    @property
    def is_wide(self) -> bool:
        return self.size > _WIDE

    @property
    def dtype(self) -> type:
        """The type of x at the events."""
        return np.float32 if self.is_wide else np.float64

    @property
    def unit(self) -> float:
        return self.feed.clock.unit

    @cached_property
    def spans(self) -> Floats:
        """The intervals that count as evidence."""
        spans = np.maximum(self.feed.intervals, self.settings.begin)
        return spans[spans[:, 1] > spans[:, 0]]

    @cached_property
    def exposure(self) -> float:
        return float(np.diff(self.spans).sum())

    @cached_property
    def scales(self) -> Floats:
        """The time scale of the kernel of each column after the first; infinite for a signal."""
        terms, others = self.settings.terms, self.settings.other_scales
        parts = [
            self.settings.scales[self._kernel_of_source].ravel(),
            np.full(terms.signals.size, np.inf),
        ]
        parts += others[-1:] * bool(terms.history)
        return np.concatenate(
            parts + others[:1] * ((len(self.sources) - 1) * terms.has_backgrounds)
        )

    @cached_property
    def heights(self) -> Floats:
        """By column after the first: about the height of one event, or a signal's range."""
        heights = 1 / (2 * self.scales)
        heights[np.isinf(self.scales)] = self.settings.terms.signals.peaks * self.unit
        return heights

    @cached_property
    def varies(self) -> Flags:
        """Which columns are other than constant while evidence is gathered. The first counts."""
        terms, found = self.settings.terms, self.totals[1] > 1e-9
        found[self.of_signals] = terms.signals.moments(self.spans)[1] > 0
        is_present = np.delete(self.feed.counts[self.sources] > 0, self._place)
        found[self.of_history.stop :] = np.repeat(is_present, 2 * terms.has_backgrounds)
        return found

    @cached_property
    def totals(self) -> tuple[int, Floats]:
        """The number of the target's events, and ∫x dt."""
        count = 0
        mass = np.zeros(self.size)
        mass[0] = self.exposure * self.unit
        table = self.settings.terms.filters.table
        for stretch in self.stretches():
            count += len(stretch.events)
            mass[1 : self.n_filtered] += history_masses(
                table, self._kernel_of_source, *stretch.trains, stretch.pieces
            )
            if self.size > self.n_filtered:
                others = stretch.trains, self._place, self._rates, stretch.pieces
                mass[self.n_filtered :] += self.settings.terms.masses_of_others(*others) * self.unit
        mass[self.owners < 0] = 0
        return count, mass

    def stretches(self) -> Iterator[EvidenceStretch]:
        """The time in order, in as few stretches as fit: one, if the trains are held."""
        return self._stretches(np.empty(0))

    def all_events(self) -> Iterator[Floats]:
        """x at every event of the target, in chunks."""
        for stretch in self.stretches():
            yield from self.at_events(stretch)

    def held_events(self) -> Floats | None:
        """x at every event of the target in one array, if that fits."""
        if self.totals[0] > self._points_that_fit(8):
            return None
        chunks = list(self.all_events())
        return chunks[0] if len(chunks) == 1 else np.concatenate(chunks, axis=1)

    def segments(self, checkpoints: Floats) -> Iterator[tuple[int, EvidenceStretch]]:
        """The time in order, each stretch with the number of `checkpoints` (shares) before it."""
        sampled = self.feed.clock.sampled
        marks = time_at(self.spans, checkpoints, sampled)
        most = max(self.memory // (8 * _BYTES_PER_GRID_POINT), 16 * _FEWEST_POINTS)
        parts = self._grid.n_points // most + 1
        cuts = time_at(self.spans, np.arange(1, parts) / parts, sampled)
        for stretch in self._stretches(np.union1d(marks, cuts)):
            yield int(np.searchsorted(marks, stretch.pieces[0, 1], side="right")), stretch

    def at_events(self, stretch: EvidenceStretch) -> Iterator[Floats]:
        """x at the target's events in a stretch, in chunks of shape (size, events)."""
        chunk = self._points_that_fit(8)
        for first in range(0, len(stretch.events), chunk):
            points = stretch.events[first : first + chunk]
            yield self._values(stretch, points, self.dtype, self.stream)

    def on_grid(self, stretch: EvidenceStretch, dtype: type) -> Iterator[tuple[Floats, Floats]]:
        """x at the grid's points in a stretch, in chunks, with the clock units each stands for."""
        points, seconds = self._grid.points(stretch.pieces)
        widths: Floats = (seconds / self.unit).astype(dtype)
        chunk = min(_CACHED_POINTS, self._points_that_fit(128))
        for first in range(0, len(points), chunk):
            part = slice(first, first + chunk)
            yield self._values(stretch, points[part], dtype, None), widths[part]

    def _values(
        self, stretch: EvidenceStretch, points: Floats, dtype: type, stream: Ramp | None
    ) -> Floats:
        values: Floats = np.empty((self.size, len(points)), dtype)
        values[0] = self.unit
        first, last = np.searchsorted(stretch.pieces[:, 1], points[[0, -1]], side="right")
        pieces = stretch.pieces[first - 1 : last]
        filters = self.settings.terms.filters
        filtered, others = values[1 : self.n_filtered], values[self.n_filtered :]
        if stream is None:
            filters.apply(self._kernel_of_source, stretch.trains, points, pieces, out=filtered)
        else:
            onset = filters.table.rows[0, START]
            (tau, delay) = filters.exponentials[0, :2]
            decayed_states(stream, tau, onset, delay, points, pieces, filtered)
        if len(others):
            self.settings.terms.others(
                stretch.trains, self._place, self._rates, points, pieces, others
            )
            others *= self.unit
            values[self.owners < 0] = 0
        return values

    def _points_that_fit(self, copies: int) -> int:
        return max(self.memory // (8 * copies * self.size), _FEWEST_POINTS)

    def _stretches(self, cuts: Floats) -> Iterator[EvidenceStretch]:
        cuts = np.union1d(cuts, self.spans[:1, 0])
        for whole, held in self._reads():
            trains = held.pick(self.sources)
            own = held.pick(np.array([self.target])).times
            for part in cut_windows(whole[:, 1:3], cuts, 0.0, 1, self.feed.clock.sampled):
                pieces = part.pieces
                if pieces[0, 1] < self.spans[0, 0]:
                    continue
                pieces[:, 0] = whole[np.searchsorted(whole[:, 1], pieces[:, 1], "right") - 1, 0]
                first, last = np.searchsorted(own, [pieces[0, 1], pieces[-1, 2]])
                yield EvidenceStretch(pieces, own[first:last], trains)

    def _reads(self) -> Iterator[tuple[Floats, HeldTrains]]:
        """Pieces of time, in order, with the trains that they need."""
        if self.held is not None:
            yield self.feed.intervals[:, [0, 0, 1]], self.held
            return
        nodes = np.union1d(self.sources, [self.target])
        terms = self.settings.terms
        # The last window, and x at its events, are still held while the next is read.
        for window, trains in Reader(self.feed, nodes, self.memory // 2, terms.reach, terms.lead):
            yield window.pieces, HeldTrains(nodes, trains)

    @cached_property
    def _place(self) -> int:
        return int(self.sources.searchsorted(self.target))

    @cached_property
    def _rates(self) -> Floats:
        return self.feed.counts[self.sources] / (self.feed.exposure * self.unit)

    @cached_property
    def _kernel_of_source(self) -> Ints:
        return self.settings.terms.kernels.of(self.sources, self.target)

    @cached_property
    def _grid(self) -> IntegrationGrid:
        rate = max(self.totals[0], 1) / (self.exposure * self.unit)
        step = self.settings.grid_step or first_step(
            float(self.scales[: self.n_filtered - 1].min()) * self.unit, rate
        )
        return IntegrationGrid(self.feed, step)
