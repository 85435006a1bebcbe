"""Events that are described in terms of others, and made when they are first read."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hawkesdask.events.layout import Chunks, Columns, Layout
from hawkesdask.events.record import Record
from hawkesdask.events.selection import Selection
from hawkesdask.events.sorting import Findings, sort_events
from hawkesdask.numerics.arrays import Ints

Batches = Iterable[Columns]


def batches_of(selection: Selection) -> Iterator[Columns]:
    """The selected events, with their nodes' positions. Each batch is valid until the next."""
    return (columns for _, columns in selection.scan() if len(columns[0]))


def findings_like(record: Record, **changes: Any) -> Findings:
    """What is known of events that have this record, unless told otherwise."""
    same: dict[str, Any] = {
        "nodes": record.nodes,
        "intervals": record.intervals,
        "resolution": record.clock,
        "notes": list(record.notes),
        "window_assumed": record.window_assumed,
        "tables": record.tables,
        "has_amplitudes": record.has_amplitudes,
        "choices": record.choices,
        "name": record.name,
    }
    return Findings(derived=True, **same | changes)


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to make the events of a `record`.

    ``batches(wanted)`` yields the events of the nodes at the sorted positions `wanted`, each with
    its node's index in `wanted`. `counts` are the nodes' events, if known without reading.
    """

    record: Record
    batches: Callable[[Ints], Batches]
    counts: Ints | None
    _whole: list[Selection] = field(default_factory=list, repr=False)

    @property
    def positions(self) -> Ints:
        return np.arange(len(self.record.nodes))

    def make(
        self, wanted: Ints, out: str | os.PathLike[str] | None = None, overwrite: bool = False
    ) -> tuple[Chunks, Layout, Record]:
        """Sort some nodes' events into memory, or into a store."""
        found = findings_like(self.record, nodes=self.record.nodes.iloc[wanted])
        return sort_events(self.batches(wanted), lambda: found, out=out, overwrite=overwrite)

    def selection(self, wanted: Ints) -> Selection:
        """The events of some nodes. Once all have been made, they serve every later call."""
        if self._whole:
            return self._whole[0].narrow(wanted)
        chunks, layout, _ = self.make(wanted)
        clock = self.record.clock
        spans = clock.spans(self.record.intervals)
        made = Selection(chunks, layout, clock, np.arange(len(wanted)), spans)
        if len(wanted) == len(self.record.nodes):
            self._whole.append(made)
        return made


def relabelled(selection: Selection, labels: Ints, wanted: Ints) -> Batches:
    """The batches of a recipe in which node k of `selection` becomes the node ``labels[k]``."""
    members = np.flatnonzero(np.isin(labels, wanted))
    indices = np.searchsorted(wanted, labels[members])
    batches = batches_of(selection.narrow(members))
    return ((seconds, indices[own], *amplitudes) for seconds, own, *amplitudes in batches)
