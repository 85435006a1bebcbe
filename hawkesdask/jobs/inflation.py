"""Whether the bulk of pairs behaves as the model's null says, and the sample that shows it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from hawkesdask.events.feed import Feed
from hawkesdask.jobs.planning.blocks import FEWEST_EVENTS, TargetBlock, block_of
from hawkesdask.jobs.planning.candidates import Candidates
from hawkesdask.jobs.planning.sampling import sample_runs
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.numerics.arrays import Flags, Floats, Ints

#: With fewer pairs (ten nodes) there is no bulk to speak of.
FEWEST_PAIRS = 90
# So many targets, each with so many random sources, give over a thousand pairs.
_TARGETS = 64
_PROBES = 24
# A pair beyond this z-score may be an edge, and is no part of the bulk.
_EDGE = 4.0
# The bulk is too wide beyond this median z², and off centre beyond this median z. Each is an
# allowance for weak edges, to which three standard errors, as multiples of 1/√pairs, are added.
_WIDE = (1.12, 7.0)
_SHIFTED = (0.12, 3.75)
#: What the option `null` may be.
NULLS = ("auto", "model", "empirical")
_MEDIAN_SQUARE = special.ndtri(0.75) ** 2


class Inflation(NamedTuple):
    """The median z² of `n_pairs` pairs over its value under the null, and the verdict."""

    factor: float
    n_pairs: int
    found: bool

    def calls_for_empirical(self, asked: str) -> bool:
        """Whether pairs are tested on their correlograms, given the option `null`."""
        return self.n_pairs > 0 and (asked == "empirical" or (asked == "auto" and self.found))


def measure_inflation(zscores: Floats, chances: Floats) -> Inflation:
    """Judge a fair sample of pairs, by the half of them with the most `chances` to coincide.

    Pairs beyond |z| = 4 may be edges, and are set aside unless they are over a third of all.
    """
    n_pairs = len(zscores)
    if n_pairs < FEWEST_PAIRS:
        return Inflation(np.nan, n_pairs, False)
    busiest = zscores[np.argsort(-chances, kind="stable")[: max(n_pairs // 2, 4 * FEWEST_PAIRS)]]
    bulk = busiest[np.abs(busiest) < _EDGE]
    crowded = len(bulk) < 2 / 3 * len(busiest)
    bulk = busiest if crowded else bulk
    factor, noise = float(np.median(bulk**2) / _MEDIAN_SQUARE), 1 / np.sqrt(len(bulk))
    wide = factor > _WIDE[0] + _WIDE[1] * noise
    shifted = abs(np.median(bulk)) > _SHIFTED[0] + _SHIFTED[1] * noise
    return Inflation(factor, n_pairs, bool(crowded or wide or shifted))


class Pilot(NamedTuple):
    """Some targets with their candidates and with probes: sources drawn at random."""

    blocks: list[TargetBlock]
    probes: Ints | None  # as target × nodes + source; None where all pairs are in
    n_nodes: int

    @classmethod
    def of(cls, feed: Feed, candidates: Candidates, seed: int) -> "Pilot":
        active = np.flatnonzero(feed.counts >= FEWEST_EVENTS)
        groups = None if candidates.family is None else candidates.family.groups
        random = np.random.default_rng(seed)
        sources = {}
        probes = [np.empty(0, np.int64)]
        sampled = np.concatenate([[], *sample_runs(feed, _TARGETS)]).astype(int)
        for target in np.intersect1d(sampled, active).tolist():
            drawn = active if groups is None else active[groups[active] == groups[target]]
            if len(drawn) > 2 * _PROBES:
                # Busy nodes say more about shared input, and slow ones must not be left out.
                odds = np.sqrt(feed.counts[drawn]).cumsum()
                drawn = drawn[np.searchsorted(odds, random.random(_PROBES) * odds[-1])]
            sources[target] = np.union1d(candidates.sources(target), drawn)
            probes.append(target * feed.n_nodes + drawn)
        halves = [half.tolist() for half in np.array_split(list(sources), 2) if len(half)]
        blocks = [block_of({target: sources[target] for target in half}) for half in halves]
        return cls(blocks, None if candidates.is_all else np.concatenate(probes), feed.n_nodes)

    def probe_pairs(self) -> tuple[Ints, Ints]:
        """The sources and targets of the fair sample, each unordered pair once."""
        sources = np.concatenate([np.asarray(block.sources) for block in self.blocks])
        targets = np.concatenate(
            [np.repeat(block.targets, np.diff(np.asarray(block.offsets))) for block in self.blocks]
        )
        pairs = np.column_stack([sources, targets])[self.is_probe(sources, targets)]
        pairs = np.unique(np.sort(pairs, axis=1), axis=0)
        return pairs[:, 0], pairs[:, 1]

    def inflation(self, tested: Iterable[Block], counts: Ints) -> Inflation:
        """Of the probes among the rows of a model's test."""
        zscores = [np.empty(0)]
        chances = [np.empty(0)]
        for block in tested:
            sources, targets = block["source"], block["target"]
            probes = self.is_probe(sources, targets) & np.isfinite(block["stderr"])
            zscores.append(block["zscore"][probes])
            chances.append(counts[sources[probes]] * counts[targets[probes]].astype(float))
        return measure_inflation(np.concatenate(zscores), np.concatenate(chances))

    def is_probe(self, sources: Ints, targets: Ints) -> Flags:
        """Which pairs are a fair sample of all pairs of different nodes."""
        keys = targets.astype(np.int64) * self.n_nodes + sources
        return (sources != targets) & (self.probes is None or np.isin(keys, self.probes))


def report_null(job: Job, asked: str, used: str, inflation: Inflation) -> dict[str, Any]:
    """Say what was found of shared input, and give the attributes that record it."""
    if inflation.n_pairs < FEWEST_PAIRS and asked == "auto" and used == "model":
        job.warn(
            f"There are too few pairs to check for shared input: {inflation.n_pairs}, where "
            f"{FEWEST_PAIRS} are needed. The p-values assume that there is none. If there may be "
            "some, give null='empirical' or no kernel, which test against each pair's background."
        )
    elif inflation.found and used == "model":
        job.warn(
            "Most pairs fire together more than the model allows, which suggests shared input. "
            "Many edges may be false; null='auto' corrects for it."
        )
    factor = inflation.factor if np.isfinite(inflation.factor) else None
    return {"null_used": used, "inflation": factor, "calibration_pairs": inflation.n_pairs}
