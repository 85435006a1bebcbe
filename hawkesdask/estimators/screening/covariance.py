"""The smoothed cross-covariance of Chen, Witten and Shojaie, from pair counts by lag."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hawkesdask.checks import positive
from hawkesdask.errors import InputError
from hawkesdask.estimators.screening.scan import scan_pairs
from hawkesdask.estimators.screening.scorers import PairCounter, shared_exposure
from hawkesdask.estimators.screening.selection import Rule
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.planning.sampling import sample_runs
from hawkesdask.jobs.reading.reader import Reader, closings
from hawkesdask.jobs.reading.trains import pick_rows
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.numerics.arrays import Floats, Ints

# A target's row of a tile is then 16 MiB, beyond any cache.
_MOST_KNOTS = 4096
# Cross-validation uses the strongest pair of so many targets, and never more than so many pairs.
_PILOT_TARGETS = 64
_MOST_PAIRS = 256
# The bandwidths that it tries, as shares of the longest lag, about a quarter apart.
_BANDWIDTH_SHARES = np.geomspace(1 / 100, 1 / 2, 18)
# Each task reads about the whole store, so it takes many pairs.
_PAIRS_PER_TASK = 2048


@dataclass(frozen=True, eq=False)
class CovarianceScorer(PairCounter):
    """‖V‖ over `lags`, in seconds, for V = counts·smoother − rate·rate."""

    lags: Floats
    smoother: Floats  # (knots, lags)
    widths: Floats  # of the lags, in the norm's integral
    standardize: bool

    @classmethod
    def of(
        cls, feed: Feed, max_lag: float, bandwidth: float, standardize: bool
    ) -> "CovarianceScorer":
        unit = feed.clock.unit
        exposure = feed.exposure
        span = max_lag / unit
        reach = bandwidth / unit
        # Four knots to a bandwidth give the norm to about 1%, and keep a large tile in the cache.
        step = span / np.ceil(span / reach * (4 if feed.n_nodes > 256 else 16) - 1e-9)
        step = max(np.floor(step + 1e-9), 1.0) if feed.clock.sampled else step
        inner = int(np.ceil(span / step - 0.5 - 1e-9))
        margin = int(np.ceil(reach / step - 1e-9))
        if inner + margin > _MOST_KNOTS / 2:
            raise InputError(
                f"A bandwidth of {bandwidth:.3g} s is too narrow for lags up to {max_lag:.3g} s. "
                "Make it at least a hundredth of max_lag."
            )
        knots, lags = (step * np.arange(-size, size + 1) for size in (inner + margin, inner))
        smoother = np.maximum(1 - ((knots[:, None] - lags) / reach) ** 2, 0)
        smoother /= smoother.sum(axis=0) * step * exposure * unit**2
        # Gaps take away pairs, beyond those that the ends of one interval do in the paper.
        seen = shared_exposure(feed.intervals, knots) / np.maximum(exposure - np.abs(knots), 1e-300)
        if seen.min() <= 0:
            raise InputError(
                "max_lag plus the bandwidth outlasts every observation interval. Lower it."
            )
        widths = np.minimum(lags + step / 2, span) - np.maximum(lags - step / 2, -span)
        smoother = smoother / seen[:, None]
        return cls(
            knots[0], step, len(knots), True, lags * unit, smoother, widths * unit, standardize
        )

    def curves(self, counts: Floats, rate_products: Floats) -> Floats:
        """(pairs, lags): V in Hz², from the pairs' counts at the knots."""
        return counts @ self.smoother - rate_products[:, None]

    def scores(self, sums: Any, feed: Feed, targets: Ints, sources: Ints, cutoffs: Floats) -> Any:
        rates = (feed.totals / (feed.exposure * feed.clock.unit)).astype(np.float32)
        noises = rates * feed.dispersions.astype(np.float32)
        roots = np.sqrt(self.widths).astype(np.float32)
        smoother = (self.smoother * roots).astype(np.float32)
        scores = np.empty(sums.shape[:2], np.float32)
        curves = np.empty((len(sources), len(roots)), np.float32)
        for place, target in enumerate(targets):
            products = rates[target] * rates[sources]
            np.matmul(sums[place], smoother, out=curves)
            curves -= products[:, None] * roots
            squares = np.einsum("sl,sl->s", curves, curves)
            if self.standardize:
                squares /= np.maximum(noises[target] * noises[sources], 1e-30)
            scores[place] = np.sqrt(squares)
        return scores


def pair_counts(job: Job, counter: PairCounter, sources: Ints, targets: Ints, stage: str) -> Floats:
    """(pairs, lags): the counts of chosen pairs."""
    parts = np.array_split(np.column_stack([sources, targets]), len(sources) // _PAIRS_PER_TASK + 1)
    blocks = job.map(stage, count_block, (counter, job.memory), parts)
    return np.concatenate([block["counts"] for block in blocks])


def count_block(feed: Feed, shared: tuple[PairCounter, int], pairs: Ints) -> Block:
    """The counts of some (source, target) pairs. No event pairs with itself."""
    counter, memory = shared
    counts = np.zeros((len(pairs), 1, 1, counter.n_lags))
    reader = Reader(feed, np.unique(pairs), memory, counter.reach, counter.lead)
    for window, trains in reader if len(pairs) else ():
        ends = closings(feed, window)
        for own, (source, target) in zip(counts, reader.rows(pairs), strict=True):
            train = pick_rows(trains, [source])
            stream = train.times, np.zeros(len(train.times), np.int32), train.amplitudes
            counter.count(
                pick_rows(trains, [target]),
                stream,
                window.pieces,
                ends,
                own,
            )
    own = pairs[:, 0] == pairs[:, 1]
    counts[own, 0, 0, counter.n_lags // 2] -= (feed.totals * feed.dispersions)[pairs[own, 0]]
    return {"counts": counts[:, 0, 0]}


def smoothing_options(max_lag: float, bandwidth: float | str) -> dict[str, Any]:
    """Check the options of the smoother, and give what a result records of them."""
    if isinstance(bandwidth, str) and bandwidth not in ("rule", "cv"):
        raise InputError(
            f"bandwidth must be 'rule', 'cv' or a number of seconds, not {bandwidth!r}."
        )
    width = bandwidth if isinstance(bandwidth, str) else positive("bandwidth", bandwidth)
    return {"max_lag": positive("max_lag", max_lag), "bandwidth": width}


def rule_bandwidth(duration: float, max_lag: float) -> float:
    """The paper's T^(−1/6), in the unit of time that makes max_lag its 5."""
    unit = max_lag / 5
    return unit * (duration / unit) ** (-1 / 6)


def resolve_bandwidth(
    job: Job, bandwidth: float | str, max_lag: float, pairs: tuple[Ints, Ints] | None = None
) -> float:
    """The bandwidth in seconds: given, by the rule, or by cross-validation on `pairs`.

    By default those are the strongest pair of each of some targets.
    """
    feed = job.feed
    by_rule = max(rule_bandwidth(job.events.duration, max_lag), feed.clock.resolution)
    if bandwidth != "cv":
        return by_rule if isinstance(bandwidth, str) else bandwidth
    if pairs is None:
        screen = CovarianceScorer.of(feed, max_lag, by_rule, True), Rule(1, 1, np.inf)
        blocks = scan_pairs(
            job, [screen], stage="bandwidth-pairs", targets=sample_runs(feed, _PILOT_TARGETS)
        )[0]
        pairs = tuple(
            np.concatenate([block[end] for block in blocks]) for end in ("source", "target")
        )  # type: ignore[assignment]
    assert pairs is not None
    step = max_lag / feed.clock.unit / 400
    step = max(np.floor(step), 1.0) if feed.clock.sampled else step
    half = int(1.5 * max_lag / feed.clock.unit / step) + 1
    counter = PairCounter(-(half + 0.5) * step, step, 2 * half + 1, False)
    counts = pair_counts(job, counter, pairs[0][:_MOST_PAIRS], pairs[1][:_MOST_PAIRS], "bandwidth")
    lags = np.arange(-half, half + 1) * step * feed.clock.unit
    inside = np.abs(lags) <= max_lag
    stress = 1 / np.maximum(counts.mean(axis=1), 1e-9)

    def loss(width: float) -> float:
        """The integrated squared error up to a constant, leaving out each pair of events."""
        smoother = np.maximum(1 - ((lags[:, None] - lags[inside]) / width) ** 2, 0)
        smoother /= smoother.sum(axis=0)
        smooth = counts @ smoother
        seen = counts[:, inside]
        return float(stress @ (smooth**2 - 2 * seen * (smooth - smoother.max())).sum(axis=1))

    return float(min(np.maximum(max_lag * _BANDWIDTH_SHARES, feed.clock.resolution), key=loss))
