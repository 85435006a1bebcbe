"""A block of targets with their sources: the rows that one task counts and judges."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hawkesdask.estimators.correlogram import partial
from hawkesdask.estimators.correlogram.effects import FORWARD, Effects, decompose, fit_effects
from hawkesdask.estimators.correlogram.outside import Expectations
from hawkesdask.estimators.correlogram.scale import BINS, HALF
from hawkesdask.estimators.correlogram.search import Curves, Search
from hawkesdask.estimators.correlogram.tally import LagCounter, NodeCounts, filled
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.planning.blocks import TargetBlock
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.correlogram.lags import convolved
from hawkesdask.terms.statement import Terms

#: A row holds about this many bytes while it is judged, and so does a path through a third node.
ROW_BYTES = 16 * 8 * len(BINS)


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """Rows by target and then source. `counter` counts more among their nodes."""

    feed: Feed
    nodes: NodeCounts
    search: Search
    memory: int
    counter: LagCounter
    sources: Ints
    targets: Ints
    counts: Floats
    #: Less what the signals and the target's own past explain, and the `effects` that are left.
    curves: Curves
    effects: Effects
    #: The product of the two nodes' spectra.
    spectra: Floats
    #: What the target's own past explains.
    own_past: Floats

    @classmethod
    def of(
        cls,
        feed: Feed,
        nodes: NodeCounts,
        search: Search,
        memory: int,
        block: TargetBlock,
        terms: Terms | None = None,
    ) -> "Neighbourhood":
        ends: list[ArrayLike] = [np.empty((2, 0), np.int64)]
        ends += [np.broadcast_arrays(own[own != each], each) for each, own, _ in block.usable(feed)]
        sources, targets = np.hstack(ends)
        counter = LagCounter(feed, np.union1d(sources, targets), search.scale, memory)
        counts = counter.counts(sources, targets)
        chance = nodes.chance(feed, search.scale, sources, targets)
        exposures = search.scale.exposures(feed.intervals)
        curves = Curves.of(filled(counts, exposures), chance, search.limits)
        noise = 0.0
        if terms and terms.signals and len(sources):
            expectations = Expectations(feed, terms, search.scale, memory)
            expected = filled(expectations.counts(sources, targets), exposures)
            curves, noise = curves.less(partial.excess_of(expected)), expectations.noise

        distinct, places = np.unique(targets, return_inverse=True)
        clustered = partial.clustering(nodes.repeats[distinct])
        history = partial.own_history(clustered, search.limits)
        own_past = convolved(partial.excess_of(curves.partial), history[places])
        curves = curves.less(own_past)
        spectra = partial.spectra_of(clustered, history)[places] * (1 + noise)
        spectra *= partial.spectra_of(partial.clustering(nodes.repeats[sources]))
        effects = fit_effects(curves, search)
        found = counts, curves, effects, spectra, own_past
        return cls(feed, nodes, search, memory, counter, sources, targets, *found)

    def batches(self, rows: Ints, n_paths: Ints) -> list[Ints]:
        """Places in `rows`, in batches of whole targets whose rows' paths fit in memory."""
        targets = self.targets[rows]
        before = (n_paths.cumsum() - n_paths)[np.searchsorted(targets, targets)]
        cuts = np.flatnonzero(np.diff(before * ROW_BYTES // self.memory)) + 1
        return np.split(np.arange(len(rows)), cuts)

    def explained(self, rows: Ints) -> tuple[Floats, Floats]:
        """What `through_sources` gives for these rows. Those with an effect are the sources."""
        search, effects = self.search, self.effects.take(rows)
        sources, targets = self.sources[rows], self.targets[rows]
        split = decompose(self.curves.take(rows), effects, search)
        is_source = np.abs(split.forward).sum(axis=1) > 0
        curves = search.templates.shapes[effects.shapes[:, FORWARD]]
        curves[is_source] += split.misfit[is_source] / effects.sizes[is_source, :1]
        order = np.lexsort((-effects.gains[:, FORWARD], ~is_source, targets))
        ranks = np.arange(len(rows)) - np.searchsorted(targets, targets)
        is_source[order[ranks >= search.limits.most_sources]] = False
        own = partial.clustering(self.nodes.repeats[sources]) + (BINS == 0)
        own *= self.feed.counts[sources, None]

        parts = []
        for batch in self.batches(rows, np.bincount(targets, is_source)[targets]):
            paths = partial.Paths.of(targets[batch], is_source[batch])
            ends = sources[batch[paths.rows]], sources[batch[paths.through]]
            between = partial.excess_of(self.counter.between(*ends))
            fewer = np.minimum(*(self.feed.counts[each] for each in ends))
            between[between[:, HALF] > search.limits.copied_share * fewer] = 0
            found = effects.take(batch), curves[batch]
            parts.append(partial.through_sources(*found, paths, between, own[batch], search))
        explained, echoes = map(np.concatenate, zip(*parts, strict=True))
        return explained, echoes
