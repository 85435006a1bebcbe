"""Surrogates for the test on activity, which keep each event's amplitude and its spread."""

import numpy as np
import pandas as pd
import xarray as xr

from hawkesdask.estimators.calibration.planting import Planted
from hawkesdask.estimators.calibration.rounds import rounds_for
from hawkesdask.events.build import build_events
from hawkesdask.events.collection import Events
from hawkesdask.events.layout import Columns
from hawkesdask.events.offsets import frame_offsets
from hawkesdask.events.recipe import findings_like
from hawkesdask.jobs.reading.cells import Cells
from hawkesdask.numerics.arrays import Floats, Ints

# Each node is rotated within blocks of so many bins, which keeps whatever is slower.
_BLOCK = 64
# An event is spread over a few bins, so events are passed on in runs of so many.
_RUN = 8
# A planted edge acts after this share of a bin, as a synapse does at about 30 Hz.
_DELAY = 0.4
# The default weights, in standard errors of the recording's own.
_LEVELS = np.array([4.0, 8.0, 16.0, 32.0])


class WeighedHybrids:
    """Surrogates of `events` with one edge a node, among `pairs`. `own` is the test's result.

    A weight is the share of the source's events that the target repeats, at its own amplitude.
    """

    def __init__(
        self, events: Events, own: xr.Dataset, pairs: Ints, weights: Floats | None
    ) -> None:
        self._events, self._feed, self._directed = events, events.feed(), own.attrs["directed"]
        self._pairs = pairs if self._directed else np.unique(np.sort(pairs, axis=1), axis=0)
        self._bin = own.attrs["cell"] / self._feed.clock.unit
        self._trains = self._feed.trains(slice(None))
        self._blocks = Cells.over(self._feed, _BLOCK * self._bin)
        self.is_linked = np.zeros((events.n_nodes,) * 2, bool)
        usual = np.minimum(_LEVELS * float(own["stderr"].median()), 1)
        self.weights = (
            pd.unique(np.array([float(f"{each:.2g}") for each in usual]))
            if weights is None
            else weights
        )
        self.usual_rounds = rounds_for(len(np.unique(self._pairs)))
        self.attrs = {"surrogate": "rotated"}

    def draw(self, rng: np.random.Generator) -> tuple[Events, Planted]:
        """A new surrogate, and the edges in it."""
        feed, n_nodes = self._feed, self._feed.n_nodes
        trains = [self._rotated(node, rng) for node in range(n_nodes)]
        drawn = rng.permutation(self._pairs)
        drawn = drawn[np.sort(np.unique(np.sort(drawn, axis=1), axis=0, return_index=True)[1])]
        pairs = drawn[: len(np.unique(self._pairs))]
        levels = rng.integers(len(self.weights), size=len(pairs))
        offsets = frame_offsets(self._events.nodes, feed.clock) / feed.clock.unit
        runs, added = Cells.over(feed, _RUN * self._bin), []
        for (source, target), weight in zip(pairs, self.weights[levels], strict=True):
            times, _, amplitudes = trains[source]
            homes = runs.of(times)
            is_passed = (rng.random(runs.size) < weight)[homes]
            delay = self._directed * _DELAY * self._bin + offsets[source] - offsets[target]
            lags = np.floor(delay + rng.random(runs.size))[homes] if feed.clock.sampled else delay
            scale = feed.dispersions[target] / feed.dispersions[source]
            added.append(
                (
                    (times + lags)[is_passed],
                    np.full(is_passed.sum(), target),
                    amplitudes[is_passed] * scale,
                )
            )
        found = findings_like(self._events._record)
        batches = (
            (feed.clock.to_seconds(times), *rest[: 1 + feed.has_amplitudes])
            for times, *rest in trains + added
        )
        return build_events(batches, lambda: found), Planted(pairs, levels)

    def _rotated(self, node: int, rng: np.random.Generator) -> Columns:
        feed, blocks = self._feed, self._blocks
        train, starts = (
            self._trains.pieces([slice(*self._trains.offsets[node : node + 2])]),
            blocks.starts,
        )
        ends = np.repeat(blocks.intervals[:, 1], np.diff(blocks.firsts))
        lengths, homes = np.minimum(ends - starts, blocks.width), blocks.of(train.times)
        turns = rng.random(blocks.size) * lengths
        turns = np.floor(turns) if feed.clock.sampled else turns
        times = starts[homes] + (train.times - starts[homes] + turns[homes]) % lengths[homes]
        return times, np.full(len(times), node), train.sizes
