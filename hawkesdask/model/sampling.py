"""Drawing the events of a process in batches of bounded size."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hawkesdask.errors import InputError
from hawkesdask.model.process import Process
from hawkesdask.model.tabulate import tabulate
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.moments.lag_table import LagTable
from hawkesdask.numerics.simulation import thinning
from hawkesdask.numerics.simulation.agenda import new_agenda
from hawkesdask.numerics.simulation.branching import Couplings, Past, offspring, prune
from hawkesdask.numerics.simulation.inputs import Drive, Feedback, InputState, advance_with_inputs
from hawkesdask.numerics.solvers.links import EXP
from hawkesdask.numerics.solvers.spectral import loop_gain, spectral_radius, stationary_rates

# Events drawn at once: enough to hide Python's overhead, in some tens of MiB.
BATCH_EVENTS = 2**19
# A radius that is 1 but for rounding counts as 1.
_CRITICAL = 1 - 1e-9
# Beyond this mean size of a family without the inhibition, pruning may waste most of its work.
_MOST_AMPLIFICATION = 10
# A node has exploded at this many times the highest resting rate, and so many events within a
# kernel's reach.
_RUNAWAY_FACTOR = 100
_RUNAWAY_EVENTS = 2000
# Baselines settle over so many cells, and are looked at so often. Steering acts within so many
# cells, or more slowly if a node has under so many events in them.
SETTLING_CELLS = 40_000
_SETTLING_LOOKS = 10
_STEERING_CELLS = 8_000
_STEERING_EVENTS = 30


class Batch(NamedTuple):
    """Events in any order, and the time up to which the simulation has come."""

    times: Floats
    nodes: Ints
    reached: float


class Sampler:
    """Draws from a process that starts at time zero with no past.

    A linear process is drawn as families of events, which inhibition then prunes. That needs
    kernels that are never negative, and families that end. Any other process is thinned node by
    node. `total_rate` is a rough figure for all nodes together, in Hz.
    """

    def __init__(self, process: Process, labels: Sequence[Any]) -> None:
        self._process = process
        self._labels = labels
        components, self._sources, self._targets, self._rows, self._weights = process.terms()
        self._table = tabulate(components)
        self._climbs = thinning.climbs_of(self._table)
        # What is left below zero by fitting a quadratic to a tail is no part of the kernel.
        signed = self._climbs.lowest < -1e-6 * self._climbs.highest
        self._signed_rows = signed[self._rows].any()
        if process.link is None:
            self._refuse_unstable()
        rates = self._resting = process.resting_rates
        excites = self._weights > 0
        ends = self._targets[excites], self._sources[excites]
        self._excitation = sparse.csr_array((self._weights[excites], ends), (len(rates),) * 2)
        self._inhibited = not excites.all() or (process.baseline < 0).any()
        self._has_inputs = bool(process.drive or process.feedback)
        self._branching = process.link is None and not (self._signed_rows or self._has_inputs)
        if self._branching:
            unchecked, settled = stationary_rates(self._excitation, rates)
            cheap = settled and unchecked.sum() <= _MOST_AMPLIFICATION * rates.sum()
            self._branching = bool(cheap) or not self._inhibited
            rates = unchecked if self._branching else rates
        self.total_rate = float(rates.sum())

    def batches(
        self, duration: float, rng: np.random.Generator, max_rate: float | None = None
    ) -> Iterator[Batch]:
        """The events in [0, duration)."""
        if self._branching:
            return self._branch(duration, rng)
        return self._thin([duration], rng, max_rate or self._runaway_rate())

    def settled_baselines(self) -> Floats:
        """The baselines at which a process with feedback keeps the rates that it was fitted to.

        In a trial run, each is steered against its node's excess of events. The mean correction in
        the later half is kept as far as it stands out from the noise of that run.
        """
        process, feedback = self._process, self._process.feedback
        assert feedback is not None
        inputs, rates = InputState.first(process.baseline, feedback), feedback.rates
        lasting = _STEERING_CELLS * feedback.cell
        inputs.steering[:] = np.minimum(rates * lasting / _STEERING_EVENTS, 1) / lasting
        duration, courses = SETTLING_CELLS * feedback.cell, []
        rng, stops = np.random.default_rng(0), np.linspace(duration / 2, duration, _SETTLING_LOOKS)
        for batch in self._thin(stops, rng, math.inf, inputs):
            courses += [inputs.rest - process.baseline] * (batch.reached in stops)
        noises = np.maximum(rates, np.finfo(float).tiny) / (duration / 2)
        moves = np.mean(courses, axis=0)
        return process.baseline + moves * max(1 - 1 / max(np.mean(moves**2 / noises), 1e-9), 0)

    def _refuse_unstable(self) -> None:
        radius = loop_gain(self._process.matrix(), floor=0.999)
        if radius >= _CRITICAL:
            raise InputError(
                f"The weights have a spectral radius of {radius:.4g}. A linear network needs one "
                "below 1 for its rates to stay finite. Scale the weights down, or use a bounded "
                "link such as hd.Sigmoid. In a fit, slow shared changes of rate are a common cause."
            )

    def _runaway_rate(self) -> float:
        """The rate that is taken for an explosion; infinite where there can be none."""
        process = self._process
        if process.link is not None and process.link.bounded:
            return math.inf
        # Under the exponential link, any loop of excitation can run away.
        excitation = self._excitation.sign() if process.link_code == EXP else self._excitation
        if (
            not (self._signed_rows or process.feedback)
            and spectral_radius(excitation, floor=0.999) < _CRITICAL
        ):
            return math.inf
        return max(
            _RUNAWAY_FACTOR * float(self._resting.max()), _RUNAWAY_EVENTS / self._table.reach
        )

    def _grouped(self, own: Ints, others: Ints, only: Any = slice(None)) -> Couplings:
        """Couplings by the node at their `own` end, with the inhibitory ones first."""
        order = np.arange(len(own))[only]
        order = order[np.argsort(2 * own[order] + (self._weights[order] > 0), kind="stable")]
        offsets = np.searchsorted(own[order], np.arange(self._process.n_nodes + 1))
        others = others[order].astype(np.int32)
        rows = self._rows[order].astype(np.int32)
        return Couplings(offsets, others, rows, self._weights[order])

    def _branch(self, duration: float, rng: np.random.Generator) -> Iterator[Batch]:
        """Window by window. Children that fall after a window start families in a later one."""
        size = self._process.n_nodes
        baseline = self._process.baseline
        outgoing = self._grouped(self._sources, self._targets, self._weights > 0)
        incoming = self._grouped(self._targets, self._sources)
        families = _Families(self._table, outgoing, rng)
        n_windows = max(1, math.ceil(self.total_rate * duration / max(BATCH_EVENTS, size)))
        times: Floats = np.empty(0)
        nodes: Ints = np.empty(0, np.int32)
        past = _no_past(size)
        count = 0
        for window in range(n_windows):
            start, stop = duration * window / n_windows, duration * (window + 1) / n_windows
            counts = rng.poisson(self._resting * (stop - start))
            nodes = np.r_[nodes, np.repeat(np.arange(size, dtype=np.int32), counts)]
            times = np.r_[times, rng.uniform(start, stop, counts.sum())]
            times, nodes, parents = families.grow(times, nodes, stop)
            later = times >= stop
            if self._inhibited:
                order = np.argsort(times)[: len(times) - later.sum()]
                past, first = _forget(past, count, start - self._table.reach, len(order))
                kept = np.zeros(len(times), dtype=bool)
                drawn = times, nodes, parents, order, rng.random(len(order))
                count = prune(self._table, incoming, baseline, past, first, *drawn, kept)
                yield Batch(past.times[first:count], past.ids[first:count], stop)
                later &= (parents < 0) | kept[parents]
            else:
                yield Batch(times[~later], nodes[~later], stop)
            later &= times < duration
            times, nodes = times[later], nodes[later]

    def _thin(
        self,
        stops: Any,
        rng: np.random.Generator,
        max_rate: float,
        inputs: InputState | None = None,
    ) -> Iterator[Batch]:
        """Up to the last of `stops`, with a batch ending at each."""
        process, stops = self._process, list(stops)
        incoming = self._grouped(self._targets, self._sources)
        outgoing = self._grouped(self._sources, self._targets)
        state = self._first_state(stops[-1])
        fixed: Any = self._table, self._climbs, incoming, outgoing, process.link_code, state
        advance: Any = thinning.advance
        if self._has_inputs:
            feedback = process.feedback or Feedback.none(process.n_nodes)
            inputs = inputs or InputState.first(process.baseline, feedback)
            advance, fixed = (
                advance_with_inputs,
                (*fixed, process.drive or Drive.none(), feedback, inputs),
            )
        past = _no_past(self._process.n_nodes)
        count = 0
        now = 0.0
        while stops:
            past, first = _forget(past, count, now - self._table.reach, BATCH_EVENTS)
            count, outcome = advance(*fixed, past, first, stops[0], max_rate, rng)
            now = min(float(state.agenda.times.min()), stops[0])
            del stops[: outcome == thinning.FINISHED]
            if outcome >= 0:
                raise InputError(
                    f"The activity runs away: by {now:.4g} s of simulated time, node "
                    f"{self._labels[outcome]!r} fires faster than {max_rate:.3g} Hz. Weaken the "
                    "excitation or use a bounded link. If such rates are meant, raise max_rate."
                )
            yield Batch(past.times[first:count], past.ids[first:count], now)

    def _first_state(self, duration: float) -> thinning.State:
        """Every node wakes at time zero, on its horizon, to set its first ceiling."""
        process = self._process
        size = self._process.n_nodes
        nodes = np.zeros((size, 8))
        nodes[:, thinning.BASELINE] = process.baseline
        nodes[:, thinning.SPAN] = duration
        nodes[:, thinning.LOW], nodes[:, thinning.HIGH] = process.low, process.high
        agenda = new_agenda(size, max(2 * self.total_rate, size / duration))
        return thinning.State(nodes, np.zeros(size, np.int64), agenda)


class _Families:
    """Draws the descendants of events, generation by generation."""

    def __init__(self, table: LagTable, outgoing: Couplings, rng: np.random.Generator) -> None:
        running_weights = np.r_[0.0, np.cumsum(outgoing.weights)]
        self._network = (table, outgoing, running_weights)
        self._rng = rng
        self._mean_children = np.diff(running_weights[outgoing.offsets])

    def grow(self, times: Floats, nodes: Ints, stop: float) -> tuple[Floats, Ints, Ints]:
        """These events and their descendants, with the index of each one's parent or −1.

        Events from `stop` on have no children yet.
        """
        generations = [(times, nodes, np.full(len(times), -1))]
        first = 0
        while len(times):
            n_children = self._rng.poisson(self._mean_children[nodes] * (times < stop))
            parents = np.repeat(np.arange(first, first + len(times)), n_children)
            first += len(times)
            uniforms = self._rng.random((len(parents), 2))
            times, nodes = offspring(*self._network, times, nodes, n_children, uniforms)
            generations.append((times, nodes, parents))
        times, nodes, parents = map(np.concatenate, zip(*generations, strict=True))
        return times, nodes, parents


def _no_past(n_nodes: int) -> Past:
    return Past(np.empty(0), np.empty(0, np.int32), np.empty(0, np.int64), np.full(n_nodes, -1))


def _forget(past: Past, count: int, before: float, room: int) -> tuple[Past, int]:
    """Those of the first `count` events that came since `before`, with room, and their number."""
    first = int(np.searchsorted(past.times[:count], before))
    times, ids, previous = (
        np.r_[column[first:count], np.zeros(room, column.dtype)] for column in past[:3]
    )
    return Past(times, ids, previous - first, past.latest - first), count - first
