"""Recordings with known edges and the blemishes of real ones, made without the package.

Neurons lie along a probe or across a field of view. Each fires at a rate that shared inputs
modulate. Bursts and synapses add spikes, inhibition and refractoriness take some away, and the
recording's faults come last. Each blemish can be left out, to learn which one misleads a method.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy import signal

SPIKE_BLEMISHES = (
    *("state", "local_input", "rhythm", "synchrony", "bursts", "mutual"),
    *("drift", "split", "duplicates", "dead_time", "artefact"),
)
FRAME_BLEMISHES = ("state", "ensembles", "runs", "crosstalk", "drift", "motion")

SAMPLE_RATE = 30_000
REFRACTORY = 0.0015
#: Shared inputs are constant over steps of this many seconds.
STEP = 0.002
#: Neighbours that share fast input and a channel group, and those that share a rhythm.
CLUSTER, REGION = 12, 60
INTERNEURONS = 0.2
#: The share of the neurons that each fault of the recording touches.
AFFECTED = 0.06


class Recording(NamedTuple):
    """Events in seconds on a clock of `resolution`, and the sign of each (source, target) edge."""

    times: np.ndarray
    nodes: np.ndarray
    resolution: float
    edges: dict[tuple[int, int], int]


class Synapse(NamedTuple):
    """`strength` is the chance of a relayed spike or, if negative, of a suppressed one."""

    source: int
    target: int
    strength: float
    delay: float


def spikes(
    n_nodes: int = 240,
    duration: float = 900,
    seed: int = 0,
    blemishes: Collection[str] = SPIKE_BLEMISHES,
) -> Recording:
    """Sorted spikes of about 4 Hz. Split units and duplicates add nodes after the neurons."""
    wiring, firing, faults = np.random.default_rng(seed).spawn(3)
    is_interneuron = wiring.random(n_nodes) < INTERNEURONS
    rates = wiring.lognormal(np.where(is_interneuron, np.log(7), np.log(1.8)), 0.7)
    synapses = _wire(is_interneuron, "mutual" in blemishes, wiring)
    trains = _driven(rates, duration, blemishes, firing)
    if "bursts" in blemishes:
        for node in np.flatnonzero(~is_interneuron & (firing.random(n_nodes) < 0.6)):
            trains[node] = _with_bursts(trains[node], firing)
    trains = _through_synapses([_refractory(train) for train in trains], synapses, firing)
    edges = {(each.source, each.target): int(np.sign(each.strength)) for each in synapses}
    _spoil(trains, edges, duration, blemishes, faults)
    samples = [np.round(train[(train > 0) & (train < duration)] * SAMPLE_RATE) for train in trains]
    return _recording(samples, 1 / SAMPLE_RATE, edges)


def frames(
    n_nodes: int = 400,
    n_frames: int = 18_000,
    seed: int = 0,
    blemishes: Collection[str] = FRAME_BLEMISHES,
    frame_rate: float = 15,
) -> Recording:
    """Deconvolved activity in about 2% of the frames. An edge acts on the next frame."""
    rng = np.random.default_rng(seed)
    chances = rng.lognormal(np.log(0.012), 0.6, (n_nodes, 1))
    state = _fluctuation(n_frames, 10 * frame_rate, rng) * 0.5 * ("state" in blemishes)
    active = np.array([rng.random(n_frames) < each * np.exp(state) for each in chances])
    for _ in range(n_nodes // 8 * ("ensembles" in blemishes)):
        moments = rng.uniform(2, n_frames - 3, rng.poisson(0.008 * n_frames))
        for node in rng.choice(n_nodes, 10, replace=False):
            joined = moments[rng.random(len(moments)) < 0.4]
            active[node, (joined + rng.normal(0, 0.3, len(joined)).clip(-2, 2)).astype(int)] = True

    sources = rng.permutation(n_nodes)[: n_nodes // 2]
    targets = (sources + rng.integers(2, n_nodes - 1, len(sources))) % n_nodes
    for source, target in zip(sources, targets, strict=True):
        relayed = rng.random(n_frames - 1) < rng.uniform(0.05, 0.2)
        active[target, 1:] |= active[source, :-1] & relayed
    if "runs" in blemishes:
        active[:, 1:] |= active[:, :-1] & (rng.random((n_nodes, n_frames - 1), np.float32) < 0.15)
    for node in _some(n_nodes - 1, "crosstalk" in blemishes, rng):
        active[node + 1] |= active[node] & (rng.random(n_frames) < 0.3)
    for node in _some(n_nodes, "drift" in blemishes, rng):
        active[node, rng.integers(n_frames // 4, n_frames) :] = False
    for frame in rng.integers(n_frames, size=40 * ("motion" in blemishes)):
        active[:, frame] |= rng.random(n_nodes) < 0.3
    edges = dict.fromkeys(zip(sources.tolist(), targets.tolist(), strict=True), 1)
    return _recording([np.flatnonzero(row) for row in active], 1 / frame_rate, edges)


def _recording(samples, resolution, edges):
    samples = [np.unique(each) for each in samples]
    nodes = np.repeat(np.arange(len(samples)), [len(each) for each in samples])
    return Recording(np.concatenate(samples) * resolution, nodes, resolution, edges)


def _some(n_nodes, is_wanted, rng):
    return rng.choice(n_nodes, round(AFFECTED * n_nodes) * is_wanted, replace=False).tolist()


def _fluctuation(size, steps, rng):
    """Noise of unit variance that forgets itself in so many steps."""
    memory = np.exp(-1 / steps)
    noise = signal.lfilter([1], [1, -memory], rng.standard_normal(size))
    return noise / noise.std()


def _wire(is_interneuron, has_mutual, rng):
    """Two targets a neuron, mostly near it, with one sign for each source."""
    n_nodes = len(is_interneuron)
    pairs = set()
    for source in np.repeat(np.arange(n_nodes), 2).tolist():
        target = (source + round(rng.laplace(0, 15))) % n_nodes
        pairs.add((source, target))
        if rng.random() < 0.1 and has_mutual:
            pairs.add((target, source))
    synapses = []
    for source, target in sorted(pairs):
        if source == target or (not has_mutual and source > target and (target, source) in pairs):
            continue
        strength = min(rng.lognormal(np.log(0.025), 0.7), 0.25)
        if is_interneuron[source]:
            strength = -rng.uniform(0.4, 0.9)
        synapses.append(Synapse(source, target, strength, rng.uniform(0.001, 0.004)))
    return synapses


def _driven(rates, duration, blemishes, rng):
    """Spikes under the shared inputs. A region's rhythm travels from cluster to cluster."""
    n_steps = round(duration / STEP)
    state = 0.4 * np.tanh(2 * _fluctuation(n_steps, 1 / STEP, rng)) * ("state" in blemishes)
    trains = []
    for first in range(0, len(rates), CLUSTER):
        if first % REGION == 0:
            frequency = rng.choice([8, 20, 45]) * (1 + 0.15 * _fluctuation(n_steps, 25, rng))
            phase = 2 * np.pi * STEP * np.cumsum(frequency)
        drive = state + 0.4 * np.cos(phase - first % REGION / 40) * ("rhythm" in blemishes)
        if "local_input" in blemishes:
            steps = rng.uniform(0.01, 0.1) / STEP
            drive += rng.uniform(0.3, 0.8) * _fluctuation(n_steps, steps, rng)
        total = np.cumsum(np.exp(drive))
        volleys = rng.uniform(0, duration, rng.poisson(duration))
        jitter = rng.uniform(0.0003, 0.0015)
        is_synchronous = "synchrony" in blemishes and rng.random() < 0.4
        for rate in rates[first : first + CLUSTER]:
            steps = np.searchsorted(total, total[-1] * rng.random(rng.poisson(rate * duration)))
            joined = volleys[rng.random(len(volleys)) < rng.uniform(0.1, 0.3) * is_synchronous]
            own = (steps + rng.random(len(steps))) * STEP
            trains.append(np.append(own, rng.normal(joined, jitter)))
    return trains


def _with_bursts(train, rng):
    """Each spike of a burst is followed by another with one chance, at the neuron's own pace."""
    chance = rng.uniform(0.15, 0.5)
    pace = rng.uniform(0.003, 0.007)
    parts = [train]
    while len(parts[-1]):
        going = parts[-1][rng.random(len(parts[-1])) < chance]
        parts.append(going + pace * rng.lognormal(0, 0.25, len(going)))
    return np.concatenate(parts)


def _refractory(train):
    train = np.sort(train)
    return train[np.diff(train, prepend=-1) >= REFRACTORY]


def _since(times, train):
    """For each time, how long ago the sorted train last fired."""
    return times - np.append(-np.inf, train)[np.searchsorted(train, times)]


def _through_synapses(trains, synapses, rng):
    """Relayed spikes are relayed in turn, for three steps, which makes indirect paths."""
    latest = trains
    for _ in range(3):
        arriving = [[np.empty(0)] for _ in trains]
        for source, target, strength, delay in synapses:
            passed = latest[source][rng.random(len(latest[source])) < strength]
            arriving[target].append(passed + delay * rng.lognormal(0.15, 0.25, len(passed)))
        latest = [np.concatenate(parts) for parts in arriving]
        trains = [_refractory(np.append(*parts)) for parts in zip(trains, latest, strict=True)]
    for source, target, strength, delay in synapses:
        if strength < 0:
            since = _since(trains[target] - delay, trains[source])
            depth = -strength * np.exp(-((since / 0.006) ** 2))
            trains[target] = trains[target][rng.random(len(since)) >= depth]
    return trains


def _spoil(trains, edges, duration, blemishes, rng):
    """Add the faults of recording and sorting. A node made from a neuron inherits its edges."""
    n_neurons = len(trains)

    def add_node(neuron, train):
        new = len(trains)
        trains.append(np.sort(train))
        for (source, target), sign in list(edges.items()):
            if neuron in (source, target):
                edges[(new, target) if source == neuron else (source, new)] = sign

    for node in _some(n_neurons, "drift" in blemishes, rng) * 2:
        middle = rng.uniform(0.2, 0.8) * duration
        seen = 0.5 + 0.5 * np.tanh(rng.choice([-40, 40]) * (trains[node] - middle) / duration)
        if (kept := rng.random(len(seen)) < seen).mean() > 0.2:
            trains[node] = trains[node][kept]
    for node in _some(n_neurons, "split" in blemishes, rng):
        moment = rng.uniform(0.3, 0.7) * duration
        is_late = trains[node] > rng.normal(moment, 0.02 * duration, len(trains[node]))
        add_node(node, trains[node][is_late])
        trains[node] = trains[node][~is_late]
    for node in _some(n_neurons, "duplicates" in blemishes, rng):
        copied = trains[node][rng.random(len(trains[node])) < rng.uniform(0.1, 0.5)]
        copied = rng.normal(copied + rng.uniform(-0.0003, 0.0003), 0.00005)
        add_node(node, np.append(copied, rng.uniform(0, duration, len(copied))))
    if "dead_time" in blemishes:  # three neighbours share a channel, blind for 0.8 ms after a spike
        for first in range(0, n_neurons - 2, 3):
            channel = np.sort(np.concatenate(trains[first : first + 3]))
            for node in range(first, first + 3):
                trains[node] = trains[node][_since(trains[node], channel) > 0.0008]
    if (
        "artefact" in blemishes
    ):  # each pulse of a stimulus looks like a spike on a fifth of the nodes
        pulses = np.arange(1, duration, 2.5)
        for node in np.flatnonzero(rng.random(len(trains)) < 0.2):
            seen = pulses[rng.random(len(pulses)) < 0.6] + rng.uniform(0, 0.0006)
            trains[node] = np.append(trains[node], rng.normal(seen, 0.0001))
