"""The autoregression given further terms: signals, a longer own history and backgrounds.

By Frisch, Waugh and Lovell it is the plain one on what those terms leave of each row. They have a
value in every bin, so the rows are formed, a batch at a time, and not only counted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hawkesdask.estimators.inar.equations import Regression, n_columns
from hawkesdask.estimators.inar.grid import Bins
from hawkesdask.estimators.inar.least_squares import SolvedRegression, solve
from hawkesdask.estimators.inar.sandwich import with_totals
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.reading.reader import BYTES_PER_EVENT
from hawkesdask.jobs.reading.trains import HeldTrains, shared_trains
from hawkesdask.numerics.arrays import Floats, expand_runs
from hawkesdask.numerics.solvers.projection import exact_projection
from hawkesdask.terms.statement import Terms

# Numbers in a batch of rows: 8 MiB.
_BATCH = 2**21


def adjusted_fits(
    feed: Feed, grid: Bins, regressions: Sequence[Regression], terms: Terms, memory: int
) -> Iterator["Adjusted"]:
    """Each regression in turn, of one target each. As many as fit share a reading of the events."""
    by_target = {int(each.targets[0]): each for each in regressions}
    sources = {target: each.sources for target, each in by_target.items()}
    for run, held in shared_trains(feed, sources, memory / BYTES_PER_EVENT):
        yield from (Adjusted(feed, grid, by_target[each], terms, held, memory) for each in run)


class Adjusted:
    """One target's regression. `solution` and `variances` are those of the plain one."""

    def __init__(
        self,
        feed: Feed,
        grid: Bins,
        regression: Regression,
        terms: Terms,
        held: HeldTrains | None,
        memory: int,
    ) -> None:
        self._feed, self._grid, self._terms = feed, grid, terms
        self._sources, self._slot = regression.sources, int(regression.target_slots[0])
        self._trains = held and held.pick(regression.sources)
        self._centres = terms.signals.moments(feed.intervals)[0]
        d = len(self._sources)
        size = n_columns(d, grid.n_lags)
        self._width = size + terms.n_others(d)
        self._kept: list[Floats] | None = [] if 4 * self._width * grid.n_rows < memory / 2 else None

        whole = sum(map(_products, self._batches()), np.zeros((self._width, self._width)))
        gram, others = whole[:size, :size], whole[size:]
        means = others[:, size - 1] / gram[-1, -1]
        crossed = others - np.outer(means, whole[size - 1])
        projection = exact_projection(crossed[:, size:], crossed[:, 0])
        slopes = projection.covariance @ crossed[:, :size]
        solution = solve(gram - crossed[:, :size].T @ slopes, regression)
        self.solution: SolvedRegression = replace(solution, coincidences=gram[d:, [self._slot]])

        # A row gives its residual, and its influence on each estimate, by one product each.
        left = np.vstack([np.eye(size), -slopes])
        left[size - 1] += means @ slopes
        residual = left[:, self._slot] - left[:, d:] @ solution.coefficients[:, 0]
        influences = left[:, d:] @ solution.inverse
        self.weights = -residual[size:]
        on_others = np.vstack([np.zeros((size, len(means))), projection.covariance])
        on_others[size - 1] = -means @ projection.covariance
        on_others -= influences @ slopes[:, d:].T
        n_signals = terms.signals.size
        reported = np.vstack([with_totals(influences.T, d), on_others.T[:n_signals]])
        variances = np.zeros(len(reported))
        for rows in self._batches():
            squares = np.square(reported.astype(np.float32) @ rows)
            variances += squares @ np.square(residual.astype(np.float32) @ rows)
        self.variances, of_signals = np.split(variances[:, None], [len(variances) - n_signals])
        self.errors = np.where(projection.confounded[:n_signals], np.inf, np.sqrt(of_signals[:, 0]))
        # The baseline holds where signals and history are zero, and takes in the backgrounds' mean.
        n_held = n_signals + terms.n_history
        offsets = means[:n_held] + np.append(self._centres, np.zeros(terms.n_history))
        self.solution.coefficients[-1] -= self.weights[:n_held] @ offsets
        self._kept = self._trains = None

    def _batches(self) -> Iterator[Floats]:
        """(column, row): the counts by lag, the constant and the terms' `others`."""
        if self._kept:
            yield from self._kept
            return
        step = max(_BATCH // self._width, 1)
        for low in range(0, int(self._grid.firsts[-1]), step):
            if len(self._grid.pieces(low, low + step)):
                rows = self._rows(low, low + step)
                if self._kept is not None:
                    self._kept.append(rows)
                yield rows

    def _rows(self, low: int, high: int) -> Floats:
        feed, grid, terms, d = self._feed, self._grid, self._terms, len(self._sources)
        runs, oldest = grid.pieces(low, high), low - grid.n_lags
        homes = np.searchsorted(grid.firsts[1:-1], runs[:, 0], side="right")
        owners, bins = expand_runs(runs[:, 0], runs[:, 1] - runs[:, 0])
        zeros = grid.origins[homes] - grid.firsts[homes] * grid.width
        # A bin's own events are no part of its past, so the terms are taken as it opens.
        points = zeros[owners] + bins * grid.width + feed.clock.sampled
        pieces = np.column_stack([grid.origins[homes], zeros[:, None] + runs * grid.width])
        back = max(terms.reach, (grid.n_lags + 2) * grid.width)
        ends = points[0] - back, points[-1] + terms.lead + 2 * grid.width
        trains = (self._trains or feed.trains(self._sources, *ends)).between(*ends)

        offsets, numbers = binned = grid.binned(trains, oldest, high)
        counts = np.zeros((d, high - oldest), np.float32)
        np.add.at(
            counts,
            (np.repeat(np.arange(d), np.diff(offsets)), numbers.astype(int) - oldest),
            binned.sizes.astype(np.float32),
        )
        rows, size = np.ones((self._width, len(bins)), np.float32), n_columns(d, grid.n_lags)
        for lag in range(grid.n_lags + 1):
            rows[lag * d : (lag + 1) * d] = counts[:, bins - oldest - lag]
        rates = feed.totals[self._sources] / (feed.exposure * feed.clock.unit)
        terms.others(trains, self._slot, rates, points, pieces, rows[size:], self._centres)
        # A signal counts by its value in the middle of the bin.
        rows[size:][: terms.signals.size] = (
            terms.signals.at(points + grid.width / 2) - self._centres
        ).T
        return rows


def _products(rows: Floats) -> Floats:
    wide = rows.astype(float)
    return wide @ wide.T
