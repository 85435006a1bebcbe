"""Choosing known edges, and adding their effects to trains."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.calibration.design import CheckDesign
from hawkesdask.estimators.calibration.lags import LagProfile, followers
from hawkesdask.estimators.calibration.surrogate import least_interval, spaced
from hawkesdask.numerics.arrays import Floats, Ints

# The most edges that a node sends or receives. That makes nearly one edge a node, which is about
# what recordings from probes show.
_MOST_DEGREE = 2
# A target with no event of its own within so many mean intervals is absent, and does not respond.
_ABSENT_INTERVALS = 10


class Planted(NamedTuple):
    """Known edges. `pairs` is (edge, 2), and `levels` the place of each weight in the list."""

    pairs: Ints
    levels: Ints


def choose_edges(
    free: Ints,
    weights: Floats,
    counts: Ints,
    exposure: float,
    design: CheckDesign,
    rng: np.random.Generator,
) -> Planted:
    """Give each weight in turn one of the `free` pairs, until no more fit.

    No node is both a source and a target, so there are no chains. Excitation at most doubles its
    target's events, and inhibition goes only to a target that has the events to lose.
    """
    sources, targets = free.T
    # All excitatory weights draw from the same pairs, so that their recalls can be compared.
    has_room = weights.max() * counts[sources] <= counts[targets]
    has_room |= not has_room.any()
    deepest = counts[targets] / exposure / design.peaks(sources)
    sent = np.zeros(len(counts), int)
    received = np.zeros(len(counts), int)
    levels: dict[tuple[int, int], int] = {}

    def open_pairs(weight: float) -> Iterator[tuple[int, int]]:
        suited = free[has_room if weight > 0 else -weight <= deepest]
        for source, target in rng.permutation(suited).tolist():
            is_chain = received[source] or sent[target]
            is_full = max(sent[source], received[target]) >= _MOST_DEGREE
            if not (is_chain or is_full or (source, target) in levels):
                yield source, target

    queues = {int(level): open_pairs(weights[level]) for level in rng.permutation(len(weights))}
    while queues:
        for level in list(queues):
            if (pair := next(queues[level], None)) is None:
                del queues[level]
                continue
            levels[pair] = level
            sent[pair[0]] += 1
            received[pair[1]] += 1
    return Planted(np.array(list(levels), int).reshape(-1, 2), np.array([*levels.values()], int))


def with_edges(
    trains: Sequence[Floats],
    planted: Planted,
    weights: Floats,
    spans: Floats,
    design: CheckDesign,
    rng: np.random.Generator,
) -> list[Floats]:
    """The trains in which each source event gives or takes `weight` target events, on average."""
    changed = list(trains)
    exposure = np.diff(spans).sum()
    for (source, target), weight in zip(planted.pairs, weights[planted.levels], strict=True):
        profile = design.profile(source, weight, rng)
        rate = len(trains[target]) / exposure
        own = changed[target]
        if weight > 0:
            added = _relayed(trains[source], weight, profile, spans, rng)
            added = added[_distance(added, trains[target]) < _ABSENT_INTERVALS / rate]
            refractory = least_interval(trains[target], profile.mean)
            changed[target] = spaced(np.append(own, added), refractory)
        else:
            places, lags = followers(trains[source], own, profile.reach)
            ends = _ends(own[places] - lags, spans)
            drops = -weight / rate * profile.density(lags) * (own[places] < ends)
            changed[target] = own[rng.random(len(own)) >= np.bincount(places, drops, len(own))]
    return changed


def _relayed(
    source: Floats, weight: float, profile: LagProfile, spans: Floats, rng: np.random.Generator
) -> Floats:
    parents = source[rng.random(len(source)) < weight]
    children = parents + profile.draw(len(parents), rng)
    return children[children < _ends(parents, spans)]


def _ends(times: Floats, spans: Floats) -> Floats:
    """The end of each time's observation interval, beyond which it has no effect."""
    return spans[np.maximum(np.searchsorted(spans[:, 0], times, side="right") - 1, 0), 1]


def _distance(times: Floats, train: Floats) -> Floats:
    """From each time to the train's nearest event."""
    padded = np.concatenate([[-np.inf], train, [np.inf]])
    after = np.searchsorted(padded, times)
    return np.minimum(padded[after] - times, times - padded[after - 1])
