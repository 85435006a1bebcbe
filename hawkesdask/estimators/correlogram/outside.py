"""What stimuli, covariates and the population's past explain of a correlogram.

Each gives a target an expected rate r(t) beyond its mean, and the correlogram then expects
Σ r(s + lag) over the source's events s. For covariates r is their least-squares fit. For stimuli it
is the target's mean response, bin by bin, on the other presentations of the same kind.
"""

from functools import cached_property

import numpy as np

from hawkesdask.estimators.correlogram.scale import BINS, Scale
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.reading.reader import Reader
from hawkesdask.numerics.arrays import Floats, Ints, expand_runs
from hawkesdask.numerics.correlogram.lags import add_expected_lags
from hawkesdask.numerics.solvers.projection import exact_projection
from hawkesdask.terms.signals import Signal, exposures_between
from hawkesdask.terms.statement import Terms
from hawkesdask.terms.stimuli import Stimuli

# Responses are followed for at most so many bins in all. Later ones are slow, and so are smooth.
_MOST_BINS = 2**21


class Expectations:
    """Fits one target after another to the signals of some terms, within one task."""

    def __init__(self, feed: Feed, terms: Terms, scale: Scale, memory: int) -> None:
        self._feed, self._scale, self._memory = feed, scale, memory
        self._parts = [
            _LeastSquares(feed, part) for part in terms.signals if part.name != "stimulus"
        ]
        self._responses = _Responses(feed, terms.stimuli, scale) if terms.stimuli else None

    @property
    def noise(self) -> float:
        """The variance that the expected counts add, as a share of that of the counts."""
        return self._responses.noise if self._responses else 0.0

    def counts(self, sources: Ints, targets: Ints) -> Floats:
        """(row, bin), for rows in order of target."""
        feed, scale = self._feed, self._scale
        found = np.zeros((len(sources), len(BINS)))
        reader = Reader(feed, np.union1d(sources, targets), self._memory, 0)
        # On a sampled clock a bin's ticks each count from their start.
        edges = (
            np.append(BINS, BINS[-1] + 1) + scale.shift - 0.5
        ) * scale.step + feed.clock.sampled / 2
        for target in np.unique(targets).tolist():
            rows, own = (
                slice(*np.searchsorted(targets, [target, target + 1])),
                reader.train(target).times,
            )
            for part in filter(None, [*self._parts, self._responses]):
                knots, rows_at, lengths = part.knots
                totals = np.append(0, np.cumsum(part.rates(own)[rows_at] * lengths))
                for _, trains in reader:
                    add_expected_lags(
                        *trains, reader.rows(sources[rows]), knots, totals, edges, found[rows]
                    )
        return found


class _Fitted:
    """A rate in steps from `changes` on, of which the first is minus infinity."""

    def __init__(self, feed: Feed, changes: Floats) -> None:
        self._feed, self._changes = feed, changes
        self._exposures = exposures_between(changes, feed.intervals)

    @cached_property
    def knots(self) -> tuple[Floats, Ints, Floats]:
        """The changes and the intervals' ends, and after each its step and the observed time."""
        knots = np.union1d(self._changes[1:], self._feed.intervals)
        rows = np.searchsorted(self._changes, knots[:-1], side="right") - 1
        return knots, rows, exposures_between(knots, self._feed.intervals)[:-1]

    def _beyond_mean(self, times: Floats) -> Floats:
        rows = np.searchsorted(self._changes, times, side="right") - 1
        counts = np.bincount(rows, minlength=len(self._changes))
        return counts - self._exposures * (len(times) / self._feed.exposure)


class _LeastSquares(_Fitted):
    def __init__(self, feed: Feed, signal: Signal) -> None:
        super().__init__(feed, signal.changes)
        self._values = signal.values - self._exposures @ signal.values / feed.exposure
        gram = self._values.T * self._exposures @ self._values
        self._inverse = exact_projection(gram, gram[0]).covariance

    def rates(self, times: Floats) -> Floats:
        return self._values @ (self._inverse @ (self._beyond_mean(times) @ self._values))


class _Responses(_Fitted):
    """Each presentation has its bins until it is over or the next begins, and one step after."""

    def __init__(self, feed: Feed, stimuli: Stimuli, scale: Scale) -> None:
        starts, ends = feed.clock.first_units([stimuli.starts, stimuli.ends])
        sizes = (np.minimum(ends, np.append(starts[1:], np.inf)) - starts) // scale.step
        sizes = np.minimum(sizes, _MOST_BINS // len(starts)).astype(np.int64)
        shown, bins = expand_runs(0 * sizes, sizes + 1)
        super().__init__(feed, np.append(-np.inf, starts[shown] + bins * scale.step))
        self._cells = np.append(
            0, (bins < sizes[shown]) * (1 + stimuli.kinds[shown] * sizes.max() + bins)
        )
        others = np.bincount(self._cells, self._exposures)[self._cells] - self._exposures
        self._per_other = (
            (self._cells > 0) * (others > scale.step / 2) / np.maximum(others, scale.step / 2)
        )
        self.noise = float(self._exposures**2 @ self._per_other / feed.exposure)

    def rates(self, times: Floats) -> Floats:
        own = self._beyond_mean(times)
        return (np.bincount(self._cells, own)[self._cells] - own) * self._per_other
