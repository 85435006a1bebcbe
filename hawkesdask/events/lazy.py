"""What makes Events lazy: they describe which events they are, and read them only on demand."""

import os
import re
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.display import EventsSummary
from hawkesdask.events.firing import BURST, FIRING, REFRACTORY, firing_table
from hawkesdask.events.layout import Chunks, Layout
from hawkesdask.events.nodes import COMPUTED
from hawkesdask.events.packing import NodeTally
from hawkesdask.events.recipe import Recipe
from hawkesdask.events.record import Record
from hawkesdask.events.selection import Selection
from hawkesdask.numerics.arrays import Floats, Ints


class LazyEvents:
    """A record, with some nodes of a sequence or a recipe. `Events` adds the public methods."""

    # How each node fires, once that is known.
    _firing: pd.DataFrame | None = None

    def __init__(self, chunks: Chunks, layout: Layout, record: Record) -> None:
        spans = record.clock.spans(record.intervals)
        self._record = record
        # Where the events come from, and which of that source's nodes they are.
        self._positions: Ints = np.arange(len(layout.counts))
        self._source: Selection | Recipe = Selection(
            chunks, layout, record.clock, self._positions, spans
        )
        # By node, if known without reading.
        self._counts: Ints | None = layout.counts
        self._tallied: NodeTally | None = NodeTally.stored(layout)

    @classmethod
    def _of_recipe(
        cls, recipe: Recipe, out: str | os.PathLike[str] | None, overwrite: bool
    ) -> Self:
        """Events that are written to `out` now, or else made when they are first read."""
        if out is not None:
            return cls(*recipe.make(recipe.positions, out, overwrite))
        events = object.__new__(cls)
        events._record = recipe.record
        events._positions = recipe.positions
        events._source = recipe
        events._counts = recipe.counts
        events._tallied = None
        return events

    def _derive(self, positions: Ints | slice = slice(None), **changes: Any) -> Self:
        """These events with fewer nodes, or with changes to their record."""
        derived = object.__new__(type(self))
        derived._record = replace(
            self._record, **{"nodes": self._record.nodes.iloc[positions]} | changes
        )
        spans = derived._spans
        if len(derived._record.nodes) == 0 or len(spans) == 0:
            raise InputError(f"the selection holds no {'nodes' if len(spans) else 'clock tick'}")
        derived._positions = self._positions[positions]
        derived._source = self._source
        derived._counts = derived._tallied = None
        if np.array_equal(spans, self._spans):
            derived._counts = None if self._counts is None else self._counts[positions]
            derived._tallied = self._tallied and self._tallied.of(positions)
            derived._firing = None if self._firing is None else self._firing.iloc[positions]
        return derived

    @property
    def _spans(self) -> Floats:
        return self._record.clock.spans(self._record.intervals)

    @property
    def _extent(self) -> Floats:
        """The first and the last second of the recording, before any selection in time."""
        source = self._source
        if isinstance(source, Recipe):
            return source.record.intervals.flat[[0, -1]]
        return source.clock.to_seconds(source.spans.flat[[0, -1]] - [0, source.clock.sampled])

    @property
    def _selection(self) -> Selection:
        """The reader of these events, which makes them if they are only described so far."""
        if isinstance(self._source, Recipe):
            self._source = self._source.selection(self._positions)
            self._positions = np.arange(len(self._positions))
        stored = self._source.stored[self._positions]
        return replace(self._source, stored=stored, spans=self._spans)

    def _tally(self) -> NodeTally:
        if self._tallied is None:
            self._tallied = self._selection.tally()
            self._counts = self._tallied.counts
        return self._tallied

    def _count(self) -> Ints:
        return self._tally().counts if self._counts is None else self._counts

    def _node_table(self) -> pd.DataFrame:
        table = self._record.nodes.copy()
        counts = self._count()
        table.insert(0, "rate", counts / np.diff(self._record.intervals).sum())
        table.insert(0, "count", counts.copy())
        return table

    def _described(self, burst: float = BURST, refractory: float = REFRACTORY) -> pd.DataFrame:
        is_usual = (burst, refractory) == (BURST, REFRACTORY)
        if not is_usual or (table := self._firing) is None:
            table = firing_table(self._selection, burst, refractory)
            self._firing = table if is_usual else self._firing
        nodes = self._node_table()[list(COMPUTED)]
        return pd.concat([nodes, table.set_axis(nodes.index)], axis=1)

    def _columns_for(self, text: str) -> pd.DataFrame:
        """The user's columns, and those that `text` may name, which are computed only then."""
        words, table = set(re.findall(r"(?<!@)\b\w+", text)), self._record.nodes
        if words & set(COMPUTED):
            table = self._node_table()
        wanted = [name for name in FIRING if name in words and name not in table]
        return table.join(self._described()[wanted]) if wanted else table

    def __getstate__(self) -> dict[str, Any]:
        """A recipe cannot be pickled, so it is carried out."""
        return vars(self) | {
            "_source": self._selection,
            "_positions": np.arange(len(self._positions)),
        }

    def _summary(self) -> EventsSummary:
        table = self._record.nodes if self._counts is None else self._node_table()
        if isinstance(self._source, Recipe):
            return EventsSummary(self._record, table, "other events, until they are read")
        place = getattr(self._source.chunks, "address", "memory")
        return EventsSummary(self._record, table, str(place))

    def __repr__(self) -> str:
        return self._summary().as_text()

    def _repr_html_(self) -> str:
        return self._summary().as_html()
