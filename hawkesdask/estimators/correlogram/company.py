"""Whether a pair's extra coincidences also occur when no third node joins them.

A synapse relays any event of its source. An unseen driver that sweeps many cells makes two of them
coincide only while others fire too, each at its own usual lag. So where third nodes join a peak's
coincidences more often than they join either node's events, the peak is tested again on the
target's isolated events: those that no such node joins.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from hawkesdask.estimators.correlogram.evidence import weigh
from hawkesdask.estimators.correlogram.neighbourhood import Neighbourhood
from hawkesdask.estimators.correlogram.partial import excess_of
from hawkesdask.estimators.correlogram.scale import BINS
from hawkesdask.estimators.correlogram.search import Curves, Search, medians
from hawkesdask.estimators.correlogram.tally import Marks, filled
from hawkesdask.estimators.correlogram.thresholds import Thresholds
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.correlogram.lags import convolved


class _Suspects(NamedTuple):
    """Third nodes that join a peak more often than they join the target's other events."""

    peaks: Ints  # places among the target's peaks
    thirds: Ints  # places among its rows
    seen: Floats  # (suspect, span): the third's events around the peak's coincidences
    expected: Floats  # the same, if those were any events of the target
    coincidences: Ints
    least_z: Floats


class _Peaked(NamedTuple):
    """One target: its `peaks` and all its `rows`, and the `marks` of each peak's coincidences."""

    peaks: Ints
    rows: Ints
    marks: Marks

    @classmethod
    def of(cls, block: Neighbourhood, peaks: Ints, cores: Flags) -> "_Peaked":
        target = block.targets[peaks[0]]
        rows = np.arange(*np.searchsorted(block.targets, [target, target + 1]))
        is_own = peaks[:, None] == rows
        masks = is_own[:, :, None] & cores[peaks, None]
        return cls(peaks, rows, Marks(target, block.sources[rows], masks, ~is_own))


def evidence_without_company(block: Neighbourhood, peaks: Ints, shapes: Ints) -> Floats:
    """The `isolated_evidence` of the rows `peaks`, which have these shapes."""
    search, targets, isolated = block.search, block.targets, block.counts.copy()
    raised, cores = raised_spans(block.counts, search.limits), np.zeros(isolated.shape, bool)
    cores[peaks] = search.templates.cores[shapes]
    for batch in block.batches(peaks, np.bincount(targets)[targets[peaks]]) if len(peaks) else ():
        by_target = np.split(peaks[batch], np.flatnonzero(np.diff(targets[peaks[batch]])) + 1)
        peaked = [_Peaked.of(block, own, cores) for own in by_target]
        company = _company(block, peaked, cores, raised)
        for own, marks, (counts, _) in zip(
            by_target, company, block.counter.marked(company), strict=True
        ):
            isolated[own] -= counts[marks.counted]
    isolated = filled(isolated[peaks], search.scale.exposures(block.feed.intervals))
    return isolated_evidence(
        block.curves.take(peaks), isolated, shapes, block.spectra[peaks], search
    )


def _company(
    block: Neighbourhood, peaked: list[_Peaked], cores: Flags, raised: Flags
) -> list[Marks]:
    """For each target, the marks of the events that have company for each of its peaks."""
    limits, suspects, ends = block.search.limits, [], []
    counted = block.counter.marked([each.marks for each in peaked])
    for (peaks, rows, marks), (seen, totals) in zip(peaked, counted, strict=True):
        usual = block.counts[rows] / block.feed.counts[marks.target]
        found = _suspects(seen, usual, totals, marks.counted, raised[rows], limits)
        suspects.append(found)
        ends.append([peaks[found.peaks], rows[found.thirds]])

    # The source's own companions come along with any event that it relays.
    peaks, thirds = np.hstack(ends)
    every = _Suspects(*map(np.concatenate, zip(*suspects, strict=True)))
    brought = _brought(block, peaks, cores[peaks], thirds) * every.coincidences[:, None]
    spans = _spanning(limits.company_span)
    z = joining_z(every.seen, every.expected + brought @ spans, limits)
    joined = ((z > every.least_z[:, None]) & raised[thirds]) @ spans > 0

    company = []
    for (_, _, marks), found in zip(peaked, suspects, strict=True):
        masks = np.zeros_like(marks.masks)
        masks[found.peaks, found.thirds], joined = np.split(joined, [len(found.peaks)])
        company.append(marks._replace(masks=masks, counted=~marks.counted))
    return company


def raised_spans(counts: Floats, limits: Thresholds) -> Flags:
    """(row, bin): the spans in which a correlogram is above its median. Company is sought there."""
    spans = _spanning(limits.company_span)
    sums, sizes = counts @ spans, spans.sum(axis=0)
    usual = medians(sums / sizes) * sizes
    return sums - usual > limits.raised_z * np.sqrt(usual + 1)


def _suspects(
    seen: Floats, usual: Floats, totals: Ints, counted: Flags, raised: Flags, limits: Thresholds
) -> _Suspects:
    """From one target's counts by (peak, third node, bin), and each third's `usual` for one event.

    The lags that are not `raised` give each peak a level and a variance, since coincidences come
    in clumps and at busy times. Single spans are weak evidence, so they are believed only if all
    the raised ones together have a surplus, for this peak or for all the target's peaks.
    """
    spans = _spanning(limits.company_span)

    def total(values: Floats, bins: Flags) -> Floats:
        return values.reshape(len(values), -1) @ bins.ravel().astype(float)

    def due(values: Floats, bins: Flags) -> Floats:
        return factors @ (values * bins).sum(axis=1)

    factors, spanned = totals[:, None] * counted.astype(float), usual @ spans
    factors *= ((total(seen, ~raised) + 1) / (due(usual, ~raised) + 1))[:, None]
    surplus = total(seen, raised) - due(usual, raised)
    seen = (seen.reshape(-1, len(BINS)) @ spans).reshape(seen.shape)
    expected = factors[:, :, None] * spanned
    variances = total((seen - expected) ** 2, ~raised)
    spreads = np.sqrt(np.maximum(variances / (due(spanned, ~raised) + 1), 1))
    pooled = surplus / np.sqrt(due(usual, raised) + 1) / spreads
    (rows,) = np.nonzero(np.maximum(pooled, pooled.sum() / np.sqrt(len(pooled))) > limits.company_z)

    least = limits.company_z * spreads
    is_joined = joining_z(seen[rows], expected[rows], limits) > least[rows, None, None]
    peaks, thirds = np.nonzero((is_joined & raised).any(axis=2))
    at = rows[peaks], thirds
    return _Suspects(*at, seen[at], expected[at], totals[at[0]], least[at[0]])


def _brought(block: Neighbourhood, peaks: Ints, cores: Flags, thirds: Ints) -> Floats:
    """(row, bin): the third's extra events for each coincidence, from its lags to the source."""
    sources, lags = block.sources[peaks], block.counts[peaks] * cores
    between = excess_of(block.counter.between(block.sources[thirds], sources))
    lags /= np.maximum(lags.sum(axis=1, keepdims=True), 1) * block.feed.counts[sources, None]
    return np.maximum(convolved(between, lags), 0)


def joining_z(seen: Floats, expected: Floats, limits: Thresholds) -> Floats:
    """The root of the Poisson deviance, where `seen` is many times `expected`, and else 0."""
    z, expected = np.zeros(seen.shape), expected + limits.least_level
    is_many = seen > limits.company_ratio * expected
    seen, expected = seen[is_many], expected[is_many]
    z[is_many] = np.sqrt(2 * np.abs(special.xlogy(seen, seen / expected) - seen + expected))
    return z


@cache
def _spanning(span: int) -> Floats:
    """``curves @ _spanning(span)`` is their sum over the `span` bins around each."""
    return 1.0 * (np.abs(BINS[:, None] - BINS) <= span // 2)


def isolated_evidence(
    curves: Curves, isolated: Floats, shapes: Ints, spectra: Floats, search: Search
) -> Floats:
    """The evidence for a peak in the `isolated` counts, or infinity if they hold enough of it.

    Their share q is that of the counts n outside the peak's window. They fall short by
    q·n − isolated. Some company always goes unseen, so that is as doubtful as anything subtracted.
    """
    templates, limits, counts = search.templates, search.limits, curves.counts
    outside = ~templates.windows[shapes]
    shares = ((isolated * outside).sum(axis=1) + 1) / ((counts * outside).sum(axis=1) + 2)
    filters = (templates.units @ search.tables.narrow)[shapes]
    shortfalls = counts * shares[:, None] - isolated
    due = (filters * counts).sum(axis=1) * shares
    rows = (filters * shortfalls).sum(axis=1) > (1 - limits.isolated_part) * np.abs(due)

    alone = Curves.of(isolated[rows], (curves.chance * shares)[rows], limits)
    alone = alone._replace(chance=np.minimum(alone.chance, alone.levels))
    found = weigh(alone, shortfalls[rows], spectra[rows], search)
    evidence = np.full(len(counts), np.inf)
    evidence[rows] = np.where(found.sizes > 0, found.evidence, 0)
    return evidence
