"""A recording made ready for the check, and the surrogates with known edges that it gives."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hawkesdask.errors import InputError
from hawkesdask.estimators.calibration.design import CheckDesign
from hawkesdask.estimators.calibration.planting import Planted, choose_edges, with_edges
from hawkesdask.estimators.calibration.real_edges import RealEdges
from hawkesdask.estimators.calibration.surrogate import dithered, reversed_in_blocks
from hawkesdask.events.build import build_events
from hawkesdask.events.collection import Events
from hawkesdask.events.recipe import findings_like
from hawkesdask.model.kernels import KernelSet
from hawkesdask.numerics.arrays import Floats, Ints

#: A node with fewer events could show no edge of a likely weight, and is given none.
FEWEST_TO_PLANT = 20
# So many planted edges in all fix a proportion of 5% to about ±3%...
_WANTED_EDGES = 400
# ...but the smallest recordings stop at so many rounds.
_MOST_ROUNDS = 12


def plantable(pairs: Ints, counts: Ints) -> Ints:
    """Those of the (pair, 2) `pairs` whose nodes have enough events. There must be one."""
    pairs = pairs[(counts[pairs].min(axis=1) >= FEWEST_TO_PLANT) & (pairs[:, 0] != pairs[:, 1])]
    if len(pairs) == 0:
        raise InputError(
            f"No edge can be planted: that needs a pair to test whose nodes have {FEWEST_TO_PLANT} "
            "events each. In a large recording, first select the nodes that matter with "
            "Events.sel or Events.query."
        )
    return pairs


def rounds_for(n_nodes: int) -> int:
    """With about one edge planted for each of so many nodes."""
    return int(np.clip(round(_WANTED_EDGES / n_nodes), 1, _MOST_ROUNDS))


class Hybrids:
    """Surrogates of `events` with edges planted among `pairs`.

    `is_linked` marks the pairs that real edges join, which are neither planted nor counted.
    """

    def __init__(
        self,
        events: Events,
        real: RealEdges,
        kernels: KernelSet | None,
        pairs: Ints,
        weights: Floats | None,
    ) -> None:
        self._events = events
        self._real = real
        self._feed = feed = events.feed()
        offsets, times = feed.trains(np.arange(feed.n_nodes))
        self._trains = np.split(times, offsets[1:-1])
        self.is_linked = real.linked(feed.n_nodes)
        is_free = ~self.is_linked[pairs[:, 0], pairs[:, 1]]
        if not is_free.any():  # as with two nodes: dithering alone must then remove their edges
            self.is_linked[:] = False
        self._free = pairs[is_free] if is_free.any() else pairs
        self.design = CheckDesign.of(real, kernels, may_reverse=bool(is_free.any()))
        self._active = np.unique(self._free)
        if weights is None:
            weights = self.design.default_weights(feed.counts[self._active], feed.exposure)
        self.weights = weights

    @property
    def usual_rounds(self) -> int:
        return rounds_for(len(self._active))

    @property
    def attrs(self) -> dict[str, Any]:
        """What a result records of the surrogate."""
        if self.design.dither is None:
            return {"surrogate": "reversed"}
        return {"surrogate": "dithered", "dither": self.design.dither.width * self._feed.clock.unit}

    def draw(self, rng: np.random.Generator) -> tuple[Events, Planted]:
        """A new surrogate, and the edges in it."""
        feed, design = self._feed, self.design
        if design.dither is None:
            trains = reversed_in_blocks(self._trains, feed.intervals, rng)
        else:
            caused = self._real.caused(self._trains, rng)
            trains = dithered(self._trains, caused, feed.intervals, design.dither, rng)
        planted = choose_edges(self._free, self.weights, feed.counts, feed.exposure, design, rng)
        trains = with_edges(trains, planted, self.weights, feed.intervals, design, rng)
        found = findings_like(self._events._record)
        return build_events(self._batches(trains), lambda: found), planted

    def _batches(self, trains: Sequence[Floats]) -> Iterator[tuple[Floats, Ints]]:
        for node, train in enumerate(trains):
            if len(train):
                yield self._feed.clock.to_seconds(train), np.full(len(train), node, np.int32)
