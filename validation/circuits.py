"""Small recordings with known edges, each meant to break one assumption of the default test.

They are made without the package. Each function takes a seed, and gives times, nodes and the
weight of each (source, target) edge.
"""

import numpy as np

SAMPLE_RATE = 30_000


def _poisson(rng, rate, duration):
    return rng.uniform(0, duration, rng.poisson(rate * duration))


def _some(rng, times, share):
    return times[rng.random(len(times)) < share]


def _quiet(rng, n_nodes, duration):
    return [_poisson(rng, rate, duration) for rate in rng.lognormal(np.log(3), 0.5, n_nodes)]


def _wired(rng, trains, truth=None):
    """With about one more weak synapse a node. Relayed events are relayed in turn."""
    n_nodes, truth = len(trains), dict(truth or {})
    for source in range(n_nodes):
        target = (source + rng.integers(1, n_nodes)) % n_nodes
        truth.setdefault((source, int(target)), rng.uniform(0.03, 0.08))
    delays = {edge: rng.uniform(0.001, 0.003) for edge in truth}
    parts, latest = [[train] for train in trains], trains
    for _ in range(4):
        arriving = [[np.empty(0)] for _ in trains]
        for (source, target), weight in truth.items():
            sent = _some(rng, latest[source], weight)
            arriving[target].append(sent + delays[source, target] + rng.gamma(2, 4e-4, len(sent)))
        latest = [np.concatenate(each) for each in arriving]
        for own, new in zip(parts, latest, strict=True):
            own.append(new)
    ticks = [np.unique(np.round(np.concatenate(own) * SAMPLE_RATE)) for own in parts]
    nodes = np.repeat(np.arange(n_nodes), [len(each) for each in ticks])
    return np.concatenate(ticks) / SAMPLE_RATE, nodes, truth


def swept(seed, n_nodes=80, duration=600):
    """An unseen driver sweeps groups of 20 cells in order. Each joins half of the sweeps."""
    rng = np.random.default_rng(seed)
    trains = _quiet(rng, n_nodes, duration)
    for first in range(0, n_nodes, 20):
        starts = _poisson(rng, 0.6, duration)
        for node, lag in enumerate(rng.uniform(0.001, 0.005, 20).cumsum(), first):
            joined = _some(rng, starts, 0.5)
            trains[node] = np.append(trains[node], rng.normal(joined + lag, 0.001))
    return _wired(rng, trains)


def hubs(seed, n_nodes=80, duration=600):
    """Three cells each drive 15 others, some strongly. That must not pass for an unseen driver."""
    rng = np.random.default_rng(seed)
    targets = rng.permutation(np.arange(3, n_nodes))[:45].reshape(3, 15).tolist()
    truth = {(hub, each): rng.choice([0.04, 0.4]) for hub in range(3) for each in targets[hub]}
    return _wired(rng, _quiet(rng, n_nodes, duration), truth)


def ripples(seed, n_nodes=80, duration=600):
    """Half of the cells lock to bouts of a rhythm of 150 Hz, each at its own phase."""
    rng = np.random.default_rng(seed)
    trains, starts = _quiet(rng, n_nodes, duration), _poisson(rng, 0.7, duration)
    cycles = (starts[:, None] + np.arange(8) / 150).ravel()
    for node in range(n_nodes // 2):
        locked = _some(rng, cycles, rng.uniform(0.02, 0.15)) + rng.uniform(0, 0.003)
        trains[node] = np.append(trains[node], rng.normal(locked, 0.0007))
    return _wired(rng, trains)


def up_states(seed, n_nodes=80, duration=600):
    """Cells fire only in up states, which each enters with a burst at its own latency."""
    rng = np.random.default_rng(seed)
    flips = rng.gamma(4, 0.1, 4 * duration).cumsum()
    flips, trains = flips[flips < duration], []
    for train in _quiet(rng, n_nodes, duration):
        latency = rng.uniform(0, 0.06)
        onsets = rng.normal(_some(rng, flips[::2], 0.4) + latency, 0.004)
        trains.append(np.append(train[np.searchsorted(flips, train - latency) % 2 == 1], onsets))
    return _wired(rng, trains)


def focal_seizure(seed, n_nodes=80, duration=600):
    """For 20 s, discharges travel through a quarter of the cells, 2 ms from each to the next."""
    rng = np.random.default_rng(seed)
    trains = _quiet(rng, n_nodes, duration)
    discharges = duration / 3 + np.arange(0, 20, 0.1)
    for node in range(n_nodes // 4):
        fired = np.repeat(discharges, rng.poisson(3, len(discharges))) + 0.002 * node
        trains[node] = np.append(trains[node], fired + rng.gamma(2, 0.003, len(fired)))
    return _wired(rng, trains)


def splits(seed, n_nodes=80, duration=600):
    """A sorter deals the spikes of each of ten bursting cells between two units at random."""
    rng = np.random.default_rng(seed)
    trains = _quiet(rng, n_nodes, duration)
    for first in range(0, 20, 2):
        parts, pace = [trains[first]], rng.uniform(0.003, 0.012)
        for _ in range(3):
            going = _some(rng, parts[-1], 0.5)
            parts.append(going + pace * rng.lognormal(0, 0.2, len(going)))
        spikes = np.sort(np.concatenate(parts))
        spikes = spikes[np.diff(spikes, prepend=-1) > 0.002]
        is_first = rng.random(len(spikes)) < 0.5
        trains[first : first + 2] = spikes[is_first], spikes[~is_first]
    return _wired(rng, trains)


def triplets(seed, n_nodes=81, duration=600):
    """Each unseen driver reaches just three cells, which leaves a pair only one witness."""
    rng = np.random.default_rng(seed)
    trains = _quiet(rng, n_nodes, duration)
    for first in range(0, n_nodes // 3, 3):
        starts = _poisson(rng, 1, duration)
        for node in range(first, first + 3):
            joined = _some(rng, starts, 0.5) + rng.uniform(0, 0.01)
            trains[node] = np.append(trains[node], rng.normal(joined, 0.001))
    return _wired(rng, trains)


#: `triplets` is left out: it shows a limit, which the manual states.
CIRCUITS = {
    each.__name__: each for each in (swept, hubs, ripples, up_states, focal_seizure, splits)
}
