"""Whether the bulk of pairs behaves as the model's null says, and the sample that shows it."""

from typing import NamedTuple

import numpy as np
from scipy import special

from hawkesdask.events.feed import Feed
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.targets.blocks import FEWEST_EVENTS, TargetBlock, block_of
from hawkesdask.targets.candidates import Candidates

#: With fewer pairs (ten nodes) there is no bulk to speak of.
FEWEST_PAIRS = 90
_RUNS, _PROBES = 8, 24
_EDGE = 4.0
_MEDIAN_SQUARE = special.ndtri(0.75) ** 2


class Inflation(NamedTuple):
    """The median z² of `n_pairs` pairs over its value under the null, and the verdict."""

    factor: float
    n_pairs: int
    found: bool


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
    # Each limit is an allowance for weak edges, plus three standard errors.
    wide, shifted = factor > 1.12 + 7 * noise, abs(np.median(bulk)) > 0.12 + 3.75 * noise
    return Inflation(factor, n_pairs, bool(crowded or wide or shifted))


def pilot_runs(feed: Feed, n_targets: int) -> list[range]:
    """A few runs of consecutive targets, spread evenly over the nodes that have events."""
    active = np.flatnonzero(feed.counts >= FEWEST_EVENTS)
    if len(active) <= n_targets:
        runs = np.array_split(active, 2)
    else:
        size = n_targets // _RUNS
        firsts = np.linspace(0, len(active) - size, _RUNS).astype(int)
        runs = [active[first : first + size] for first in firsts]
    return [range(run[0], run[-1] + 1) for run in runs if len(run)]


class Pilot(NamedTuple):
    """Some targets with their candidates and with probes: sources drawn at random."""

    blocks: list[TargetBlock]
    probes: Ints | None  # as target × nodes + source; None where all pairs are in
    n_nodes: int

    @classmethod
    def of(cls, feed: Feed, candidates: Candidates, runs: list[range], seed: int) -> "Pilot":
        active = np.flatnonzero(feed.counts >= FEWEST_EVENTS)
        # Busy nodes say more about shared input, and slow ones must not be left out.
        odds = np.sqrt(feed.counts[active]).cumsum()
        random, sources, probes = np.random.default_rng(seed), {}, [np.empty(0, np.int64)]
        for target in np.intersect1d(np.concatenate([[], *runs]).astype(int), active).tolist():
            drawn = active[np.searchsorted(odds, random.random(_PROBES) * odds[-1])]
            drawn = active if len(active) <= 2 * _PROBES else drawn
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

    def is_probe(self, sources: Ints, targets: Ints) -> Flags:
        """Which pairs are a fair sample of all pairs of different nodes."""
        keys = targets.astype(np.int64) * self.n_nodes + sources
        return (sources != targets) & (self.probes is None or np.isin(keys, self.probes))
