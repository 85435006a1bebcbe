"""The statistics by which pairs are screened."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from hawkesdask.estimators.screening.scan import Scorer, TileEvents, zeroed
from hawkesdask.events.clock import Clock
from hawkesdask.events.feed import Feed
from hawkesdask.model.correlations import width
from hawkesdask.model.kernels import KernelSet
from hawkesdask.model.tabulate import tabulate
from hawkesdask.model.time_scales import plain_tau
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.moments.decay import Ramp, add_tile_sums, deal, ramp
from hawkesdask.numerics.moments.lag_table import table_values
from hawkesdask.numerics.pairs.marginals import add_exponential_marginals
from hawkesdask.numerics.pairs.pair_counts import add_coincidences
from hawkesdask.numerics.pairs.tile_scores import (
    best_filter_scores,
    cells_reaching,
    count_within_intervals,
    standardise_sums,
)

# Rows of a tile that are summed at once: 512 KiB, within a second-level cache.
_ROWS = 128
# Other kernels are taken in cells of lag: eight to the narrowest component, up to where 2% of the
# mass is left, but no more than keep a target's row of a tile in the second-level cache.
_CELLS_PER_WIDTH = 8
_LEFT_MASS = 0.02
_MOST_CELLS = 96
_PROBED_LAGS = 512
# In τ. An earlier event adds under 1e-10, which a float32 sum cannot show.
_REACH = 24
# Two sortings of one spike differ by less than this, and a synapse takes longer.
_SHARED_SECONDS = 0.0005
# Shared events must be so far above chance, and so many, that luck rarely gives them.
_CLEAR_DEVIATIONS = 8
_FEWEST_SHARED = 10
# A shared rate may add up to about so many times the coincidences of chance.
_MOST_GAIN = 4


def kernel_scorer(feed: Feed, kernels: KernelSet) -> Scorer:
    """The cross-covariance weighted by the kernel, as a z-score."""
    clock = feed.clock
    if tau := plain_tau(kernels):
        return ExponentialScorer(tau / clock.unit, float(clock.sampled))
    table = tabulate(kernels, clock.unit, clock.sampled)
    each = [
        table_values(table, k, np.linspace(0, table.reach, _PROBED_LAGS + 1))
        for k in range(len(kernels.kernels))
    ]
    left = np.max([np.abs(mass[-1] - mass).max(axis=1) for _, mass in each], axis=0)
    span = table.reach * (np.flatnonzero(left > _LEFT_MASS).max(initial=0) + 1) / _PROBED_LAGS
    singles = table._replace(n_components=1)
    narrowest = min(width(singles, row) for row in range(len(table.rows)))
    step = max(narrowest / _CELLS_PER_WIDTH, span / _MOST_CELLS)
    step = float(np.ceil(step)) if clock.sampled else step
    edges = step * np.arange(np.ceil(span / step) + 1)
    masses = [table_values(table, k, edges)[1] for k in range(len(kernels.kernels))]
    filters = np.diff(masses, axis=1).swapaxes(1, 2)
    if kernels.n_components > 1:
        filters = np.concatenate([filters, filters.sum(axis=1, keepdims=True)], axis=1)
    return FilterScorer.of(feed, 0.0, step, filters, kernels.index)


@dataclass(frozen=True)
class ExponentialScorer:
    """Σ e^(−lag/τ) over all pairs of events, against its distribution for a Poisson target."""

    tau: float
    tick: float
    lead = 0.0
    bytes_per_pair = 12
    n_tries = 1

    @property
    def reach(self) -> float:
        return _REACH * self.tau

    def begin(self, n_targets: int, n_sources: int, spare: dict[str, Any]) -> Any:
        return zeroed(spare, (n_targets, n_sources)), np.zeros((2, n_sources)), spare

    def add(self, sums: Any, tile: TileEvents) -> None:
        rows, marginals, spare = sums
        if spare.get("targets") is not tile.targets:
            spare.update(targets=tile.targets, ramps=self._target_ramps(tile, len(rows)))
        stream = tile.source_times, tile.source_ids
        sources = ramp(*stream, self.tau, np.float32)
        for first, targets in zip(range(0, len(rows), _ROWS), spare["ramps"], strict=True):
            add_tile_sums(targets, sources, tile.pieces, rows[first : first + _ROWS])
        add_exponential_marginals(*stream, tile.pieces, self.tau, self.tick, marginals)

    def _target_ramps(self, tile: TileEvents, n_targets: int) -> list[Ramp]:
        offsets, times, ids = deal(*tile.targets.stream, _ROWS, -(-n_targets // _ROWS))
        return [ramp(times[a:b], ids[a:b], self.tau, np.float32) for a, b in pairwise(offsets)]

    def scores(self, sums: Any, feed: Feed, targets: Ints, sources: Ints, cutoffs: Floats) -> Any:
        rows, marginals, _ = sums
        rates = feed.counts[targets] / feed.exposure
        standardise_sums(rows, rates, *self.null_moments(marginals, feed.exposure), cutoffs)
        return rows

    @staticmethod
    def null_moments(marginals: Floats, exposure: float) -> tuple[Floats, Floats, Floats]:
        """The sum's mean, deviation and skew for a Poisson target of unit rate, by source.

        They are ∫s, √∫(s − s̄)² and ∫s³ over the deviation cubed, from the `marginals` ∫s and ∫s².
        """
        means, squares = marginals
        spreads = np.sqrt(np.maximum(squares - means**2 / exposure, 0))
        with np.errstate(divide="ignore", invalid="ignore"):
            # For isolated events ∫s³ = (4/3)·(∫s²)²/∫s.
            return means, spreads, 4 / 3 * spreads / means


@dataclass(frozen=True, eq=False)
class PairCounter:
    """Counts pairs in `n_lags` cells from `first_lag` on, or shares them among as many knots."""

    first_lag: float
    step: float
    n_lags: int
    on_knots: bool

    @property
    def reach(self) -> float:
        return self.first_lag + self.step * self.n_lags

    @property
    def lead(self) -> float:
        return max(self.step - self.first_lag, 0.0)

    @property
    def bytes_per_pair(self) -> int:
        return 4 * self.n_lags + 12

    @property
    def n_tries(self) -> int:
        return 1

    def begin(self, n_targets: int, n_sources: int, spare: dict[str, Any]) -> Any:
        return zeroed(spare, (n_targets, n_sources, self.n_lags))

    def add(self, sums: Any, tile: TileEvents) -> None:
        sources = *tile[1:3], tile.source_amplitudes
        self.count(tile.targets.trains, sources, tile.pieces, tile.closings, sums)

    def count(
        self, targets: Any, sources: Any, pieces: Floats, closings: Floats, counts: Floats
    ) -> None:
        """Add the pairs of the targets' trains with the sources' (times, ids, amplitudes)."""
        offsets, target_times = targets
        times, ids, amplitudes = sources
        count_within_intervals(
            offsets,
            target_times,
            times,
            ids,
            pieces,
            closings,
            self.first_lag,
            self.step,
            self.on_knots,
            counts,
            (targets.amplitudes, amplitudes) if len(amplitudes) else None,
        )


def shared_exposure(intervals: Floats, lags: Floats) -> Floats:
    """For each lag, the time t at which t and t + lag lie in the same interval."""
    lengths = np.sort(intervals[:, 1] - intervals[:, 0])
    longer = np.searchsorted(lengths, np.abs(lags))
    totals = np.append(np.cumsum(lengths[::-1])[::-1], 0)
    return totals[longer] - np.abs(lags) * (len(lengths) - longer)


@dataclass(frozen=True, eq=False)
class FilterScorer(PairCounter):
    """The most extreme z-score among linear filters of the counts by lag.

    `filters` is (kinds, filters, lags), and source j takes those of kind ``kinds[j]``.
    """

    filters: Floats
    kinds: Ints
    shares: Floats

    @classmethod
    def of(
        cls,
        feed: Feed,
        first_lag: float,
        step: float,
        filters: Floats,
        kinds: Ints,
    ) -> "FilterScorer":
        n_lags = filters.shape[-1]
        lags = first_lag + step * (np.arange(n_lags) + 0.5)
        shares = shared_exposure(feed.intervals, lags) / feed.exposure
        norms = np.sqrt(np.maximum(filters**2 @ shares, 1e-300))
        filters = (filters / norms[..., None]).astype(np.float32)
        return cls(first_lag, step, n_lags, False, filters, kinds, shares.astype(np.float32))

    @property
    def n_tries(self) -> int:
        return self.filters.shape[1]

    def scores(self, sums: Any, feed: Feed, targets: Ints, sources: Ints, cutoffs: Floats) -> Any:
        scores = np.empty(sums.shape[:2], np.float32)
        kinds = self.kinds[sources]
        chances = feed.counts[sources] * (self.step / feed.exposure)
        for kind in np.unique(kinds):
            chosen = slice(None) if len(self.filters) == 1 else np.flatnonzero(kinds == kind)
            filters = self.filters[kind]
            row = np.empty(len(chances[chosen]), np.float32)
            means = filters @ self.shares
            skews = np.abs(filters**3 @ self.shares)
            for place, target in enumerate(targets):
                counts = sums[place, chosen]
                levels = (feed.counts[target] * chances[chosen]).astype(np.float32)
                best_filter_scores(filters @ counts.T, levels, means, skews, cutoffs[place], row)
                scores[place, chosen] = row
        return scores


@dataclass(frozen=True, eq=False)
class OverlapScorer(PairCounter):
    """The share of the sparser node's events that the other has too, beyond chance."""

    @classmethod
    def of(cls, clock: Clock) -> "OverlapScorer":
        half = _SHARED_SECONDS / clock.unit
        half = np.floor(half * (1 + 1e-9)) + 0.5 if clock.sampled else half
        return cls(-half, 2 * half, 1, False)

    def add(self, sums: Any, tile: TileEvents) -> None:
        sources = tile.source_times, tile.source_ids
        add_coincidences(*tile.targets.stream, *sources, self.step / 2, sums[:, :, 0])

    def scores(self, sums: Any, feed: Feed, targets: Ints, sources: Ints, cutoffs: Floats) -> Any:
        shared = sums[:, :, 0]
        least_chance = feed.counts[targets] * feed.counts[sources].min() * self.step / feed.exposure
        rows, columns = np.divmod(cells_reaching(shared, _beyond(least_chance)), len(sources))
        found = shared[rows, columns]
        shared.fill(0)
        shared[rows, columns] = self.shares(found, feed, targets[rows], sources[columns])
        return shared

    def shares(self, found: Floats, feed: Feed, targets: Ints, sources: Ints) -> Floats:
        """(found − chance) / the sparser's events for listed pairs, or 0 if chance could do it."""
        later = feed.counts[targets]
        earlier = feed.counts[sources]
        chance = later * (self.step / feed.exposure) * earlier
        # Pooled nodes meet several times an event by chance, and a shared rate multiplies that.
        possible = np.maximum(np.minimum(later, earlier), _MOST_GAIN * chance)
        shares = np.minimum((found - chance) / np.maximum(possible, 1), 1)
        return np.where(found >= _beyond(chance), shares, 0)


def _beyond(chance: Floats) -> Floats:
    return np.maximum(chance + _CLEAR_DEVIATIONS * np.sqrt(chance), _FEWEST_SHARED)
