"""The task that tests a block of targets, each given its own past and its other sources."""

from dataclasses import dataclass

import numpy as np

from hawkesdask.estimators.correlogram import flags
from hawkesdask.estimators.correlogram.company import evidence_without_company
from hawkesdask.estimators.correlogram.effects import FORWARD
from hawkesdask.estimators.correlogram.estimates import estimate
from hawkesdask.estimators.correlogram.evidence import likelihoods, weigh
from hawkesdask.estimators.correlogram.neighbourhood import Neighbourhood
from hawkesdask.estimators.correlogram.search import Search
from hawkesdask.estimators.correlogram.tally import NodeCounts, present
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.planning.blocks import TargetBlock
from hawkesdask.jobs.running.job import Block
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.results.variables.correlogram import Flag
from hawkesdask.terms.statement import Terms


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
    terms: Terms | None = None


def judge_block(feed: Feed, judging: Judging, targets: TargetBlock) -> Block:
    """The rows of some targets, each with its `evidence`: ln E."""
    search, limits = judging.search, judging.search.limits
    block = Neighbourhood.of(feed, judging.nodes, search, judging.memory, targets, judging.terms)
    gains, sizes = block.effects.gains[:, FORWARD], block.effects.sizes[:, FORWARD]
    least = max(float(np.log(judging.n_sources / limits.chance_sources)), limits.beyond_gain)
    is_promising = gains + limits.beyond_gain > least
    explained, echoes = np.zeros((2, *block.counts.shape))
    explained[is_promising], echoes[is_promising] = block.explained(np.flatnonzero(is_promising))

    centres = flags.centre_scores(block.curves, block.spectra)
    rows = np.flatnonzero(is_promising | (centres != 0) | judging.tests_all)
    curves = block.curves.take(rows).less(explained[rows])
    found = weigh(curves, curves.counts - curves.partial, block.spectra[rows], search)
    # What is subtracted may explain an effect away, but never make one of the other sign.
    evidence = np.where(is_promising[rows] & (found.sizes * sizes[rows] < 0), 0, found.evidence)
    is_peak = (evidence > least) & (found.sizes > 0)
    alone = np.full(len(rows), np.inf)
    alone[is_peak] = evidence_without_company(block, rows[is_peak], found.shapes[is_peak])
    result = {
        "source": block.sources[rows].astype(np.int32),
        "target": block.targets[rows].astype(np.int32),
        "evidence": np.minimum(evidence, alone),
        "z": found.z,
    }
    if judging.is_learning:
        return result | likelihoods(found, search)

    events = _events_while_present(judging.nodes, result["source"], result["target"])
    exposures = search.scale.exposures(feed.intervals)
    own_past = block.own_past[rows]
    result |= estimate(
        curves, own_past, echoes[rows], found, block.spectra[rows], exposures, search
    )
    result["exposure"] *= events[:, 0]
    is_indirect = (gains[rows] > 2 * limits.effect_cost) & (abs(found.sizes) < abs(sizes[rows]))
    others = np.select([alone < evidence, is_indirect], [Flag.ARTEFACT, Flag.INDIRECT], Flag.NONE)
    peaks = events * flags.own_peaks(
        judging.nodes.repeats[np.c_[result["source"], result["target"]]]
    )
    result |= flags.causes(curves, found.joined, centres[rows], others, peaks, search.scale)
    return result | {"correlogram": block.counts[rows].astype(np.float32)}


def _events_while_present(nodes: NodeCounts, sources: Ints, targets: Ints) -> Floats:
    """(row, 2): the source's events while the target is present, and the reverse."""
    first, second = nodes.periods[sources], nodes.periods[targets]
    return np.column_stack([(first * present(second)).sum(1), (second * present(first)).sum(1)])
