"""The pairs that a run may test, and so corrects over."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.nodes import COMPUTED, some
from hawkesdask.numerics.arrays import Flags, Ints

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events

#: The wells of a plate are separate cultures, so this column parts the pairs without being asked.
WELL = "well"


@dataclass(frozen=True, eq=False)
class PairFamily:
    """All ordered pairs of different nodes, or those that share a value of the node `column`.

    `groups` holds the int32 code of each node's value. `asked` says that the user named the column.
    """

    n_nodes: int
    column: str | None = None
    groups: Ints | None = None
    asked: bool = False

    @classmethod
    def of(cls, events: "Events", within: str | bool | None = None) -> "PairFamily":
        """What the option `within` means: a column, None for wells if any, or False for all."""
        if not hasattr(events, "feed"):
            return cls(0)  # left for the job to refuse
        if within is False:
            return cls(events.n_nodes)
        table = events.nodes.drop(columns=list(COMPUTED))
        if within is None and (WELL not in table or table[WELL].nunique() < 2):
            return cls(events.n_nodes)
        column = WELL if within is None else within
        if not isinstance(column, str) or column not in table:
            known = f"they have {some(table.columns, 30)}" if table.shape[1] else "they have none"
            raise InputError(
                f"within={within!r} is not a column of the events' nodes; {known}. "
                "Add one with Events.assign or Events.join."
            )
        groups = pd.factorize(table[column])[0].astype(np.int32)
        if (groups < 0).any():
            raise InputError(
                f"Pairs are tested within each value of the node column {column!r}, but it has no "
                f"value for {some(table.index[groups < 0])}. Fill it in, leave those nodes out "
                "with Events.query, or test all pairs with within=False."
            )
        family = cls(events.n_nodes, column, groups, within is not None)
        if family.n_pairs == 0:
            raise InputError(
                f"No two nodes share a value of {column!r}, so there is no pair to test within "
                "it. Name a coarser column, or test all pairs with within=False."
            )
        return family

    @property
    def sizes(self) -> Ints:
        """The number of nodes in each group."""
        return np.array([self.n_nodes]) if self.groups is None else np.bincount(self.groups)

    @property
    def n_pairs(self) -> int:
        """The number of ordered pairs of different nodes."""
        return int(self.sizes @ (self.sizes - 1))

    def n_pairs_among(self, is_counted: Flags) -> int:
        """The same among some of the nodes."""
        sizes = np.diff(np.cumsum([0, *is_counted[self.order]])[self.bounds])
        return int(sizes @ (sizes - 1))

    @property
    def usual_size(self) -> int:
        """The size of a node's group, on average over the nodes."""
        return round(self.n_pairs / self.n_nodes) + 1

    @cached_property
    def order(self) -> Ints:
        """The positions of the nodes, group by group, and rising within each group."""
        if self.groups is None:
            return np.arange(self.n_nodes)
        return np.argsort(self.groups, kind="stable")

    @property
    def bounds(self) -> Ints:
        """Where each group begins in `order`, and the number of nodes."""
        return np.concatenate([[0], np.cumsum(self.sizes)])

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what was cached, so that a checkpoint's key is the same on every run."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def holds(self, sources: Ints, targets: Ints) -> Flags:
        """Which of these pairs lie within one group."""
        if self.groups is None:
            return np.ones(len(sources), bool)
        return self.groups[sources] == self.groups[targets]

    def every_pair(self) -> tuple[Ints, Ints]:
        """The sources and the targets of all the pairs, and of each node with itself."""
        members = np.split(self.order, self.bounds[1:-1])
        sources = np.concatenate([np.tile(group, len(group)) for group in members])
        targets = np.concatenate([np.repeat(group, len(group)) for group in members])
        return sources, targets
