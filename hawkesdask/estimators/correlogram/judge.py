"""The task that tests a block of targets, each given its own past and its other sources."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.correlogram import company, flags, partial
from hawkesdask.estimators.correlogram.estimates import estimate
from hawkesdask.estimators.correlogram.evidence import likelihoods, weigh
from hawkesdask.estimators.correlogram.scale import BINS
from hawkesdask.estimators.correlogram.search import Curves, Rows, Search
from hawkesdask.estimators.correlogram.sides import (
    FORWARD,
    REVERSE,
    Effects,
    fit_effects,
    part_sides,
)
from hawkesdask.estimators.correlogram.tally import LagCounter, NodeCounts, filled, present
from hawkesdask.events.feed import Feed
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.correlogram.lags import convolved
from hawkesdask.targets.blocks import TargetBlock
from hawkesdask.targets.job import Block

#: A row holds about this many bytes while it is judged, and so does a path through a source.
ROW_BYTES = 16 * 8 * len(BINS)
# A row's ln X is about this much above the gain of its effect.
_BEYOND_GAIN = 2.0
# A sum of a few profiles is rounded by less than this.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Judging:
    """What the tasks of a test share. A target has `n_sources` possible sources."""

    search: Search
    nodes: NodeCounts
    n_sources: int
    memory: int
    #: Whether every row is given a p-value, or only those that may be edges or have a flag.
    tests_all: bool
    #: Whether the tasks give what priors are learnt from, in place of estimates.
    is_learning: bool = False

    @property
    def least_gain(self) -> float:
        """The gain from which a row may be an edge."""
        odds = self.n_sources / self.search.limits.chance_sources
        return max(float(np.log(odds)) - _BEYOND_GAIN, 0)


class _Pairs(NamedTuple):
    """A block's rows, by target."""

    sources: Ints
    targets: Ints
    counts: Floats
    #: With the target's own past subtracted.
    curves: Curves
    effects: Effects
    spectra: Floats


def judge_block(feed: Feed, judging: Judging, block: TargetBlock) -> Block:
    """The block's rows, and the bounds that lonely events set, as `cap_source` and so on."""
    search, limits = judging.search, judging.search.limits
    listed = [(target, sources[sources != target]) for target, sources, _ in block.usable(feed)]
    sources = np.concatenate([np.empty(0, np.int64), *(each for _, each in listed)])
    targets = np.repeat([each for each, _ in listed], [len(each) for _, each in listed]).astype(int)
    counter = LagCounter(feed, np.union1d(sources, targets), search.scale, judging.memory)
    pairs = _counted(feed, judging, counter, sources, targets)

    is_promising = pairs.effects.gains > judging.least_gain
    explained, echoes = np.zeros((2, *pairs.counts.shape))
    rows = np.flatnonzero(is_promising[:, FORWARD])
    explained[rows], echoes[rows] = _explained(feed, judging, counter, pairs, rows)
    curves = pairs.curves.less(explained)

    centres = flags.centre_scores(pairs.curves, pairs.spectra)
    rows = np.flatnonzero(is_promising[:, FORWARD] | (centres != 0) | judging.tests_all)
    tested = curves.take(rows)
    found = weigh(tested, pairs.spectra[rows], search)
    result: Rows = {
        "source": sources[rows].astype(np.int32),
        "target": targets[rows].astype(np.int32),
        "evidence": found.evidence,
        "z": found.z,
    }
    if judging.is_learning:
        result |= likelihoods(found, search) | {"level": tested.levels}
    else:
        ends = sources[rows], targets[rows]
        events = _events_while_present(judging.nodes, *ends)
        exposures = search.scale.exposures(feed.intervals)
        result |= estimate(tested, echoes[rows], found, pairs.spectra[rows], exposures, search)
        result["exposure"] *= events[:, 0]
        result["correlogram"] = pairs.counts[rows].astype(np.float32)
        is_explained = pairs.effects.gains[rows, FORWARD] > 2 * limits.effect_cost
        is_explained &= np.abs(found.sizes) < np.abs(pairs.effects.sizes[rows, FORWARD])
        result |= flags.causes(tested, found, centres[rows], is_explained, events, search.scale)
    is_peak = is_promising & (pairs.effects.sizes > 0)
    profiles = company.company_profiles(curves, explained, limits)
    return result | _caps(feed, search, counter, pairs, profiles, is_peak)


def _counted(
    feed: Feed, judging: Judging, counter: LagCounter, sources: Ints, targets: Ints
) -> _Pairs:
    search, nodes = judging.search, judging.nodes
    counts = counter.counts(sources, targets)
    chance = nodes.chance(feed, search.scale, sources, targets)
    curves = Curves.of(
        filled(counts, search.scale.exposures(feed.intervals)), chance, search.limits
    )

    distinct, places = np.unique(targets, return_inverse=True)
    clustered = partial.clustering(nodes.repeats[distinct])
    history = partial.own_history(clustered, search.limits)
    curves = curves.less(convolved(partial.excess_of(curves.counts), history[places]))
    spectra = partial.spectra_of(clustered, history)[places]
    spectra *= partial.spectra_of(partial.clustering(nodes.repeats[sources]))
    return _Pairs(sources, targets, counts, curves, fit_effects(curves, search), spectra)


def _explained(
    feed: Feed, judging: Judging, counter: LagCounter, pairs: _Pairs, rows: Ints
) -> tuple[Floats, Floats]:
    """What `through_sources` gives for these rows, of which those with an effect are sources."""
    search, effects = judging.search, pairs.effects.take(rows)
    sources, targets = pairs.sources[rows], pairs.targets[rows]
    is_source = part_sides(pairs.curves.take(rows), effects, search).forward.any(axis=1)
    order = np.lexsort((-effects.gains[:, FORWARD], ~is_source, targets))
    ranks = np.arange(len(rows)) - np.searchsorted(targets, targets)
    is_source[order[ranks >= search.limits.most_sources]] = False
    own = partial.clustering(judging.nodes.repeats[sources]) + (BINS == 0)
    own *= feed.counts[sources, None]

    # Paths far outnumber rows in a dense network, so a few targets are taken at a time.
    n_paths = np.bincount(targets, is_source)[targets].cumsum()
    batches = n_paths[np.searchsorted(targets, targets)] * ROW_BYTES // judging.memory
    parts = []
    for own_rows in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(batches)) + 1):
        chosen = targets[own_rows], is_source[own_rows]
        paths = partial.Paths.of(*chosen)
        between = partial.excess_of(counter.between(*(sources[own_rows[each]] for each in paths)))
        found = effects.take(own_rows)
        parts.append(partial.through_sources(found, *chosen, paths, between, own[own_rows], search))
    explained, echoes = map(np.concatenate, zip(*parts, strict=True))
    return explained, echoes


def _caps(
    feed: Feed, search: Search, counter: LagCounter, pairs: _Pairs, profiles: Floats, is_peak: Flags
) -> Block:
    """The evidence of the target's lonely events, for its peaks in both directions.

    An event is lonely if it has no more company than the target's events have on average.
    """
    sources, targets = pairs.sources, pairs.targets
    brought = (profiles * pairs.counts).sum(axis=1) / feed.counts[targets]
    usual = np.maximum(np.bincount(targets, brought)[targets] - brought, 0) + _ROUNDING
    is_peak = is_peak & [True, not search.scale.shift]
    is_needed = np.isin(targets, targets[is_peak.any(axis=1)]) & profiles.any(axis=1)
    rows = np.flatnonzero(is_needed | is_peak.any(axis=1))
    limits = np.where(is_peak[rows].any(axis=1), usual[rows], -1)
    lonely = counter.lonely(sources[rows], targets[rows], profiles[rows], limits)

    places, sides = np.nonzero(is_peak[rows])
    rows, is_reverse = rows[places], sides == REVERSE
    curves = pairs.curves.take(rows)
    counts, lonely = curves.counts, filled(lonely[places], search.scale.exposures(feed.intervals))
    counts[is_reverse], lonely[is_reverse] = counts[is_reverse, ::-1], lonely[is_reverse, ::-1]
    shapes = pairs.effects.shapes[rows, sides]
    caps = company.lonely_evidence(curves, lonely, shapes, pairs.spectra[rows], search)
    ends = np.where(is_reverse, [targets[rows], sources[rows]], [sources[rows], targets[rows]])
    is_set = np.isfinite(caps)
    return {"cap_source": ends[0, is_set], "cap_target": ends[1, is_set], "cap": caps[is_set]}


def _events_while_present(nodes: NodeCounts, sources: Ints, targets: Ints) -> Floats:
    """(row, 2): the source's events while the target is present, and the reverse."""
    first, second = nodes.periods[sources], nodes.periods[targets]
    return np.column_stack([(first * present(second)).sum(1), (second * present(first)).sum(1)])
