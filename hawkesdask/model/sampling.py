"""Drawing the events of a process in batches of bounded size."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hawkesdask.errors import InputError
from hawkesdask.model.process import Process
from hawkesdask.model.tabulate import tabulate
from hawkesdask.numerics import thinning
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.branching import Terms, offspring
from hawkesdask.numerics.links import EXP, link_terms
from hawkesdask.numerics.spectral import spectral_radius, stationary_rates

BATCH_EVENTS = 2**19
# A radius that is 1 but for rounding counts as 1.
_CRITICAL = 1 - 1e-9


class Batch(NamedTuple):
    """Events in any order, and the time up to which the simulation has come."""

    times: Floats
    nodes: Ints
    reached: float


class Sampler:
    """Draws from a process that starts at time zero with no past.

    A linear process with nothing negative in it is a branching process, and is drawn generation by
    generation. Any other is thinned. `total_rate` is a rough figure for all nodes together, in Hz.
    """

    def __init__(self, process: Process, labels: Sequence[Any]) -> None:
        self._process, self._labels = process, labels
        components, self._sources, self._targets, self._rows, self._weights = process.terms()
        self._table = tabulate(components)
        self._climbs = thinning.climbs_of(self._table)
        # What is left below zero by fitting a quadratic to a tail is no part of the kernel.
        signed = self._climbs.lowest < -1e-6 * self._climbs.highest
        self._signed_rows = signed[self._rows].any()
        self._branching = (
            process.link is None
            and not self._signed_rows
            and (self._weights > 0).all()
            and (process.baseline >= 0).all()
        )
        if process.link is None:
            self._refuse_unstable()
        self._resting = self._resting_rates()
        rates = self._resting
        if self._branching:
            rates, _ = stationary_rates(process.matrix(), process.baseline)
        self.total_rate = float(rates.sum())

    def batches(
        self, duration: float, rng: np.random.Generator, max_rate: float | None = None
    ) -> Iterator[Batch]:
        """The events in [0, duration)."""
        if self._branching:
            return self._branch(duration, rng)
        return self._thin(duration, rng, max_rate or self._runaway_rate())

    def _refuse_unstable(self) -> None:
        radius = spectral_radius(self._process.matrix(), floor=0.999)
        if radius >= _CRITICAL:
            raise InputError(
                f"The weights have a spectral radius of {radius:.4g}. A linear network needs one "
                "below 1 for its rates to stay finite. Scale the weights down, or use a bounded "
                "link such as hd.Sigmoid. In a fit, slow shared changes of rate are a common cause."
            )

    def _resting_rates(self) -> Floats:
        process = self._process
        if process.link is None:
            return np.maximum(process.baseline, 0.0)
        shares = link_terms(process.link_code, 0.0, 1.0, process.baseline)[1]
        return (
            process.low + (process.high - process.low) * shares if process.link.bounded else shares
        )

    def _runaway_rate(self) -> float:
        """The rate that is taken for an explosion; infinite where there can be none."""
        process, excites = self._process, self._weights > 0
        if process.link is not None and process.link.bounded:
            return math.inf
        if not self._signed_rows:
            ends = self._targets[excites], self._sources[excites]
            # Under the exponential link, any loop of excitation can run away.
            weights = np.ones(excites.sum()) if process.link_code == EXP else self._weights[excites]
            excitation = sparse.csr_array((weights, ends), shape=(process.n_nodes,) * 2)
            if spectral_radius(excitation, floor=0.999) < _CRITICAL:
                return math.inf
        return max(100 * self._resting.max(), 2000 / self._table.reach)

    def _grouped(self, own: Ints, others: Ints) -> Terms:
        order = np.argsort(own, kind="stable")
        offsets = np.searchsorted(own[order], np.arange(self._process.n_nodes + 1))
        others, rows = others[order].astype(np.int32), self._rows[order].astype(np.int32)
        return Terms(offsets, others, rows, self._weights[order])

    def _branch(self, duration: float, rng: np.random.Generator) -> Iterator[Batch]:
        """Each batch is the spontaneous events of one window, with all their descendants."""
        baseline = self._process.baseline
        outgoing = self._grouped(self._sources, self._targets)
        running_weights = np.r_[0.0, np.cumsum(outgoing.weights)]
        mean_children = np.diff(running_weights[outgoing.offsets])
        n_windows = max(1, math.ceil(self.total_rate * duration / max(BATCH_EVENTS, len(baseline))))
        width = duration / n_windows
        for window in range(n_windows):
            counts = rng.poisson(baseline * width)
            nodes = np.repeat(np.arange(len(baseline), dtype=np.int32), counts)
            times = (window + rng.random(len(nodes))) * width
            all_times, all_nodes = [times], [nodes]
            while len(times):
                n_children = rng.poisson(mean_children[nodes])
                uniforms = rng.random((n_children.sum(), 2))
                times, nodes = offspring(
                    self._table, outgoing, running_weights, times, nodes, n_children, uniforms
                )
                in_time = times < duration
                times, nodes = times[in_time], nodes[in_time]
                all_times.append(times)
                all_nodes.append(nodes)
            yield Batch(np.concatenate(all_times), np.concatenate(all_nodes), (window + 1) * width)

    def _thin(self, duration: float, rng: np.random.Generator, max_rate: float) -> Iterator[Batch]:
        incoming = self._grouped(self._targets, self._sources)
        outgoing = self._grouped(self._sources, self._targets)
        fixed = self._table, self._climbs, incoming, outgoing, self._process.link_code
        state, kept, outcome = self._first_state(duration), 0, thinning.FULL
        while outcome == thinning.FULL:
            count, outcome = thinning.advance(*fixed, state, kept, duration, max_rate, rng)
            now = min(float(state.wake_times[0]), duration)
            if outcome >= 0:
                raise InputError(
                    f"The activity runs away: by {now:.4g} s of simulated time, node "
                    f"{self._labels[outcome]!r} fires faster than {max_rate:.3g} Hz. Weaken the "
                    "excitation or use a bounded link. If such rates are meant, raise max_rate."
                )
            yield Batch(state.times[kept:count], state.ids[kept:count], now)
            state, kept = _forget(state, count, now - self._table.reach)

    def _first_state(self, duration: float) -> thinning.State:
        """Every node wakes at time zero, on its horizon, to set its first ceiling."""
        process, positions = self._process, np.arange(self._process.n_nodes)
        nodes, marks = np.zeros((len(positions), 8)), np.zeros((len(positions), 3), dtype=np.int64)
        nodes[:, thinning.BASELINE], nodes[:, thinning.SPAN] = process.baseline, duration
        nodes[:, thinning.LOW], nodes[:, thinning.HIGH] = process.low, process.high
        marks[:, thinning.LATEST], marks[:, thinning.PLACE] = -1, positions
        events = (np.empty(BATCH_EVENTS, dtype) for dtype in (float, np.int32, np.int64))
        return thinning.State(nodes, marks, np.zeros(len(positions)), positions, *events)


def _forget(state: thinning.State, count: int, before: float) -> tuple[thinning.State, int]:
    """New room for events, which starts with those since `before`, and their number."""
    first = int(np.searchsorted(state.times[:count], before))
    state.marks[:, thinning.LATEST] -= first
    times, ids, previous = (
        np.r_[column[first:count], np.zeros(BATCH_EVENTS, column.dtype)]
        for column in (state.times, state.ids, state.previous)
    )
    return state._replace(times=times, ids=ids, previous=previous - first), count - first
