"""One target's columns, at its events and at a sample of the time.

The integral of the intensity is taken by importance sampling. Some points are spread evenly, and
others drawn where a brief term acts: after the target's events, after its sources', and in the
steps of a stimulus. Each stands for the inverse of the density of them all.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hawkesdask.events.feed import Feed, Trains
from hawkesdask.events.windows import Window
from hawkesdask.jobs.reading.cells import Cells
from hawkesdask.jobs.reading.reader import Reader
from hawkesdask.jobs.reading.split import time_at
from hawkesdask.jobs.reading.trains import pick_rows
from hawkesdask.model.filters import Filters
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.moments.design_rows import DenseRows
from hawkesdask.numerics.moments.lag_table import START, STOP, TOTAL
from hawkesdask.numerics.solvers.soft_poisson import Points
from hawkesdask.terms.levels import OwnLevels
from hawkesdask.terms.signals import exposures_between
from hawkesdask.terms.statement import Terms

# Even points: so many for each event, within these bounds. More gain under 0.005 bits an event.
_POINTS_PER_EVENT = 3
_EVEN_POINTS = (5_000, 30_000)
# Points in each step of the own history, under each edge, and in each step of a kind of stimulus.
_PER_STEP = 100
_PER_EDGE = 200
_PER_RESPONSE = 12
# A busier target is fitted to a sample of so many of its events, which bounds the memory.
_MOST_EVENTS = 40_000


class Regime(NamedTuple):
    """A link's `knee` as a share of the mean rate, and the Gaussian priors that suit it.

    All are in knees. `history_spread` is for an event's effect, summed over the cells after it.
    """

    knee: float
    history_spread: float
    level_mean: float
    level_spread: float
    #: The precisions of a shared weight that are tried.
    penalties: tuple[float, ...]


#: Synapses add. A higher knee predicts a little better on real probes, but its simulations swing
#: far more than they do.
SPIKES = Regime(0.5, np.inf, 0.0, 2.5, (150.0, 20.0, 3.0))
#: What outlasts a frame is a state, which multiplies the rate, so the link is nearly exponential.
#: A cell has too few events to learn its own terms, and is expected to follow its five levels.
FRAMES = Regime(10.0, 0.35, 0.2, 0.1, (400.0, 150.0, 50.0))


class Sources(NamedTuple):
    """A target's sources, and each edge's `shares` of its weight in the steps of the kernel."""

    target: int
    nodes: Ints
    shares: Floats


@dataclass(frozen=True, eq=False)
class Predictors:
    """What all targets share. Columns are the constant, signals, history, levels and edges."""

    terms: Terms
    levels: OwnLevels
    regime: Regime
    history: Filters
    #: The signals' means over the observed time. Stimuli keep their zero, and so stay sparse.
    centres: Floats

    @classmethod
    def of(cls, feed: Feed, terms: Terms, levels: OwnLevels, regime: Regime) -> "Predictors":
        assert terms.history
        means = terms.signals.moments(feed.intervals)[0] * (terms.signals.owners != "stimulus")
        history = Filters.of([terms.history], feed.clock.unit, feed.clock.sampled)
        return cls(terms, levels, regime, history, means)

    def kinds(self, n_edges: int) -> np.ndarray:
        """What each column is."""
        sizes = {
            "history": self.terms.n_history,
            "level": len(self.levels.lengths),
            "edge": n_edges,
        }
        return np.concatenate(
            [["constant"], self.terms.signals.owners, np.repeat(list(sizes), list(sizes.values()))]
        )


class TargetDesign:
    """`values` by (column, point), and by point `times` and `masses`: seconds, or −count."""

    def __init__(
        self, predictors: Predictors, sources: Sources, reader: Reader, train: Trains
    ) -> None:
        feed = self._feed = reader.feed
        self._predictors, self._sources, self._reader, self._own = (
            predictors,
            sources,
            reader,
            train,
        )
        own = train.times
        self.rate = feed.totals[sources.target] / (feed.exposure * feed.clock.unit)
        self.knee = predictors.regime.knee * self.rate
        self.kinds = predictors.kinds(len(sources.nodes))
        #: The priors' means.
        self.means = predictors.regime.level_mean * (self.kinds == "level")
        # The draws follow the node's own times, and not its number.
        self._rng = np.random.default_rng([len(own), int(np.float64(own.sum()).view(np.uint64))])
        self._n_even = int(np.clip(_POINTS_PER_EVENT * len(own), *_EVEN_POINTS))
        self._is_exact = feed.clock.sampled and feed.exposure <= 2 * self._n_even
        self._n_even = int(feed.exposure) if self._is_exact else self._n_even
        shares = np.arange(self._n_even) + (
            0.5 if self._is_exact else self._rng.random(self._n_even)
        )
        self._spread = np.append(
            time_at(feed.intervals, shares / self._n_even, feed.clock.sampled), self._in_stimuli()
        )
        self._cells = Cells.over(feed, predictors.levels.cell / feed.clock.unit)
        self._own_cells = self._cells.of(own)
        parts = [self._part(window, trains) for window, trains in reader]
        self.values, self.times, self.masses = (
            np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)
        )

    def points(self, is_used: Flags | bool = True) -> list[Points]:
        """For the solver, whose intensity is in knees. Most points lie in no stimulus."""
        masses = np.where(self.masses < 0, self.masses, self.masses * self.knee) * is_used
        is_stimulus = self.kinds == "stimulus"
        if not is_stimulus.any():
            return [Points(DenseRows(self.values), np.arange(len(self.kinds)), masses)]
        inside, rest = self.values[is_stimulus].any(axis=0), np.flatnonzero(~is_stimulus)
        return [
            Points(DenseRows(self.values[np.ix_(own, chosen)]), own, masses[chosen])
            for own, chosen in ((np.arange(len(self.kinds)), inside), (rest, ~inside))
        ]

    def _in_stimuli(self) -> Floats:
        """Points in the steps of the stimuli. Their density by row of the signal is kept."""
        self._stimuli = next(iter(self._predictors.terms.signals.named("stimulus")), None)
        if self._stimuli is None or self._is_exact:
            self._stimuli = None
            return np.empty(0)
        changes, values = self._stimuli.changes, self._stimuli.values
        totals = exposures_between(changes, self._feed.intervals) @ values
        self._densities = values @ (_PER_RESPONSE / np.where(totals > 0, totals, np.inf))
        lengths = np.diff(changes[1:])
        running = np.append(0, np.cumsum(self._densities[1:-1] * lengths))
        times = np.interp(np.arange(self._rng.random(), running[-1]), running, changes[1:])
        return np.floor(times) if self._feed.clock.sampled else times

    def _after(self, filters: Filters, train: Trains, numbers: Floats, total: float) -> Floats:
        """Points at a random lag in each step after random events: `numbers` for a `total`."""
        rng, rows, sizes = self._rng, filters.table.rows, train.sizes.cumsum()
        held = sizes[-1] if len(sizes) else 0
        drawn = np.floor(numbers * held / total + rng.random(len(numbers))).astype(int)
        steps = np.repeat(np.arange(len(numbers)), drawn * (not self._is_exact))
        lags = rows[steps, STOP] - rng.random(len(steps)) * (rows[steps, STOP] - rows[steps, START])
        origins = train.times[sizes.searchsorted(held * rng.random(len(steps)))]
        times = origins + (np.ceil(lags) if self._feed.clock.sampled else lags)
        closings = self._feed.intervals[:, 1]
        return times[times < closings[np.searchsorted(closings, origins, side="right")]]

    def _part(self, window: Window, trains: Trains) -> tuple[Floats, Floats, Floats]:
        feed, (target, nodes, shares), terms = self._feed, self._sources, self._predictors.terms
        own, *others = (
            pick_rows(trains, self._reader.rows(np.array([each]))) for each in (target, *nodes)
        )
        history = self._predictors.history
        in_steps = np.full(terms.n_history, _PER_STEP)
        drawn = [self._spread, self._after(history, own, in_steps, feed.totals[target])]
        for node, train, numbers in zip(nodes, others, _PER_EDGE * np.abs(shares), strict=True):
            drawn.append(self._after(terms.filters, train, numbers, feed.totals[node]))
        every = -(-len(self._own.times) // _MOST_EVENTS)
        times, sizes = np.concatenate([self._own.times[::every], *drawn]), self._own.sizes[::every]
        sizes = np.pad(sizes * feed.totals[target] / sizes.sum(), (0, len(times) - len(sizes)))
        order = np.argsort(times, kind="stable")
        order = order[
            np.searchsorted(window.pieces[:, 1:3].ravel(), times[order], "right") % 2 == 1
        ]
        times, sizes = times[order], sizes[order]

        values, kinds, unit = (
            np.ones((len(self.kinds), len(times)), np.float32),
            self.kinds,
            feed.clock.unit,
        )
        first = 1 + terms.n_others(1)
        terms.others(
            own, 0, np.zeros(1), times, window.pieces, values[1:first], self._predictors.centres
        )
        levels = self._predictors.levels.at(
            self._own_cells, self._own.amplitudes, self._cells.of(times), self.rate
        )
        values[kinds == "level"] = levels
        density = (
            _per_mass(history, in_steps) @ values[kinds == "history"] * (unit / feed.totals[target])
        )
        for row, node, train, own_shares in zip(
            np.flatnonzero(kinds == "edge"), nodes, others, shares, strict=True
        ):
            steps = terms.filters.apply(
                np.zeros(1, np.int64), train, times, window.pieces, dtype=np.float32
            )
            values[row] = own_shares @ steps / unit
            density += (
                _per_mass(terms.filters, _PER_EDGE * np.abs(own_shares)) @ steps / feed.totals[node]
            )
        if self._stimuli:
            density += self._densities[self._stimuli.rows(times)]
        density = density * (not self._is_exact) + self._n_even / feed.exposure
        return values, times, np.where(sizes > 0, -sizes, unit / density)


def _per_mass(filters: Filters, numbers: Floats) -> Floats:
    """On a coarse clock a step's density does not add up to one."""
    return numbers / np.maximum(filters.table.rows[:, TOTAL], np.finfo(np.float32).tiny)
