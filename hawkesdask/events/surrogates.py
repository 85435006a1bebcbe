"""Surrogate events in which no node drives another."""

from collections.abc import Callable, Iterator

import numpy as np

from hawkesdask.errors import InputError
from hawkesdask.events.layout import Columns
from hawkesdask.events.recipe import batches_of
from hawkesdask.events.record import Record
from hawkesdask.events.selection import Selection
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.streams.select_events import add_digests


def shuffler(
    record: Record,
    read: Callable[[Ints], Selection],
    seed: int | None,
    method: str,
    width: float | None,
) -> Callable[[Ints], Iterator[Columns]]:
    """The batches of the recipe of `Events.shuffle`. `read` selects nodes of the original."""
    clock = record.clock
    spans = clock.spans(record.intervals)
    if method not in ("shift", "jitter", "trials"):
        raise InputError(f"method must be 'shift', 'jitter' or 'trials'; got {method!r}")
    if (method == "jitter") != (width is not None):
        raise InputError("width=, in seconds, goes with method='jitter', and only with that")
    if width is not None and not (2 * clock.resolution <= width < np.inf and width > 0):
        raise InputError(f"width must be positive and at least two ticks of the clock; got {width}")
    lengths = spans[:, 1] - spans[:, 0]
    slack = 1 if clock.sampled else 1e-6 * lengths.min()
    if method == "trials" and (len(spans) < 2 or np.ptp(lengths) > slack):
        raise InputError(
            "method='trials' needs two or more intervals of equal length; use restrict"
        )
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number from 0, or None; got {seed!r}") from None
    node_keys = rng.integers(2**64, size=len(record.nodes), dtype=np.uint64)
    whole = np.floor if clock.sampled else np.positive
    if method == "trials":
        trials = np.tile(np.arange(len(spans), dtype=np.int32), (len(record.nodes), 1))
        destinations = rng.permuted(trials, axis=1)

    def batches(wanted: Ints) -> Iterator[Columns]:
        for seconds, indices, *amplitudes in batches_of(read(wanted)):
            nodes = wanted[indices]
            times = clock.to_units(seconds)
            span = np.searchsorted(spans[:, 0], times, side="right") - 1
            since = times - spans[span, 0]
            if method == "trials":
                span = destinations[nodes, span]
            elif width is None:
                since += whole(_uniform(node_keys[nodes], span) * lengths[span])
            else:
                step = np.rint(width / clock.unit) if clock.sampled else width
                first = np.floor(since / step) * step
                room = np.minimum(step, lengths[span] - first)
                since = first + whole(_uniform(node_keys[nodes], seconds.view(np.uint64)) * room)
            moved = clock.to_seconds(spans[span, 0] + since % lengths[span])
            if not clock.sampled:  # rounding must not carry an event out of its interval
                moved = np.clip(moved, *record.intervals[span].T)
            yield moved, indices, *amplitudes

    return batches


def _uniform(node_keys: Ints, counters: Ints) -> Floats:
    """Random numbers in [0, 1) that depend on their keys alone, and so not on the chunking."""
    bits = np.zeros(len(node_keys), np.uint64)
    add_digests(node_keys + counters.astype(np.uint64), np.arange(len(bits), dtype=np.int32), bits)
    return (bits >> np.uint64(11)) * 2.0**-53
