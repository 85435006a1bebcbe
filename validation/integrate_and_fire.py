"""Networks of leaky integrate-and-fire neurons with known wiring, which are not Hawkes processes.

Most neurons are hidden. Each has adaptation, a refractory period and private noise, and may burst,
drift and share noise or a rhythm with the others. Synapses have log-normal strengths and delays.
"""

from dataclasses import dataclass

import numba
import numpy as np

import hawkesdask as hd

STEP = 0.0005


@dataclass(frozen=True)
class Circuit:
    """Potentials are in units of the distance from rest to threshold; times are seconds."""

    n_seen: int = 40
    n_hidden: int = 120
    density: float = 0.05
    strength: float = 0.12
    delays: tuple[float, float] = (0.001, 0.004)
    synapse_tau: float = 0.0015
    shared: float = 0.0
    shared_tau: float = 0.03
    rhythm: float = 0.0
    drift: float = 0.0
    burst: float = 0.0
    duration: float = 1200.0


CIRCUITS = {
    "hidden": Circuit(),
    "shared noise": Circuit(shared=0.1),
    "bursts and drift": Circuit(burst=0.5, drift=0.08),
    "rhythm, long delays": Circuit(rhythm=0.08, delays=(0.002, 0.015), shared=0.04),
    "everything": Circuit(shared=0.08, shared_tau=0.015, burst=0.4, drift=0.06, synapse_tau=0.003),
}


def simulate(circuit, seed):
    """The events of the seen neurons, and the signs of their synapses as [target, source]."""
    random = np.random.default_rng(seed)
    size = circuit.n_seen + circuit.n_hidden
    sign = np.where(random.random(size) < 0.8, 1.0, -2.5)
    wired = (random.random((size, size)) < circuit.density) & ~np.eye(size, dtype=bool)
    weights = wired * sign * circuit.strength * random.lognormal(0, 0.35, (size, size))
    delays = np.round(random.uniform(*circuit.delays, (size, size)) / STEP).astype(np.int64)
    gains = random.uniform(0, 1, (size, 5)) * [*[circuit.shared] * 3, circuit.rhythm, circuit.drift]
    times, nodes = _run(
        weights,
        delays,
        random.normal(0.52, 0.05, size),
        gains,
        np.array([*[circuit.shared_tau] * 3, 0.0, 30.0]),
        circuit.burst * (random.random(size) < 0.6),
        circuit.synapse_tau,
        int(circuit.duration / STEP),
        circuit.n_seen,
        random,
    )
    trains = {node: times[nodes == node] for node in range(circuit.n_seen)}
    events = hd.from_trains(trains, intervals=[(0, circuit.duration)])
    return events, np.sign(weights[: circuit.n_seen, : circuit.n_seen])


@numba.njit(cache=True)
def _run(weights, delays, drive, gains, shared_taus, burst, synapse_tau, n_steps, n_seen, random):
    size, depth, membrane_tau = len(drive), 64, 0.02
    potential, current, adaptation = np.zeros(size), np.zeros(size), np.zeros(size)
    resting, arriving = np.zeros(size, np.int64), np.zeros((depth, size))
    shared, noise = np.zeros(5), 0.25 * np.sqrt(2 * STEP / membrane_tau)
    times, nodes = [], []
    for step in range(n_steps):
        for k in (0, 1, 2, 4):
            share = STEP / shared_taus[k]
            shared[k] += np.sqrt(2 * share) * random.standard_normal() - share * shared[k]
        shared[3] = 2 * np.sin(2 * np.pi * 8 * step * STEP)
        for i in range(size):
            current[i] += arriving[step % depth, i] - current[i] * STEP / synapse_tau
            arriving[step % depth, i] = 0
            adaptation[i] *= 1 - STEP / 0.1
            if resting[i] > 0:
                resting[i] -= 1
                continue
            pull = drive[i] - adaptation[i] - potential[i]
            for k in range(5):
                pull += 2 * gains[i, k] * shared[k]
            potential[i] += pull * STEP / membrane_tau + current[i] * STEP / synapse_tau
            potential[i] += noise * random.standard_normal()
            if potential[i] < 1:
                continue
            potential[i] = 0.97 if random.random() < burst[i] else 0.0
            resting[i] = 6
            adaptation[i] += 0.1
            for target in np.flatnonzero(weights[:, i]):
                arriving[(step + delays[target, i]) % depth, target] += weights[target, i]
            if i < n_seen:
                times.append(step * STEP)
                nodes.append(i)
    return np.array(times), np.array(nodes)
