"""Nodes grouped by columns."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.firing import FIRING
from hawkesdask.events.lazy import LazyEvents
from hawkesdask.events.nodes import COMPUTED, as_labels, some
from hawkesdask.events.notes import warn
from hawkesdask.events.recipe import Batches, Recipe, relabelled
from hawkesdask.numerics.arrays import Ints

Events = TypeVar("Events", bound=LazyEvents)


class Groups(Generic[Events]):
    """What `Events.groupby` returns. Iterate for (value, Events) pairs, or index by value."""

    def __init__(self, events: Events, column: str | list[str]) -> None:
        table = events._record.nodes
        is_list = isinstance(column, list | tuple) and len(column) > 0
        self._names: list[Any] = list(column) if is_list else [column]
        for name in self._names:
            if not isinstance(name, str) or name not in table:
                raise InputError(
                    f"there is no node column {name!r} to group by; there are "
                    f"{some(table.columns, 20) or 'none'}. Add one with assign or join"
                )
        missing, names = table[self._names].isna().any(axis=1).to_numpy(), self._names
        if missing.any():
            lacked = " or no ".join(map(repr, names))
            warn([f"The nodes {some(table.index[missing])} have no {lacked} and are in no group."])
        self._events = events._derive(np.flatnonzero(~missing))
        self._column = column
        keys = table.loc[~missing, names]
        if len(names) > 1:
            self._codes, values = pd.MultiIndex.from_frame(keys).factorize(sort=True)
            self._values: pd.Index = pd.MultiIndex.from_tuples(values.tolist(), names=names)
        else:
            self._codes, values = pd.factorize(keys[names[0]], sort=True)
            self._values = pd.Index(values.tolist(), name=names[0])

    def __len__(self) -> int:
        return len(self._values)

    def __iter__(self) -> Iterator[tuple[Any, Events]]:
        return ((value, self[value]) for value in self._values.tolist())

    def __getitem__(self, value: Any) -> Events:
        if value not in self._values:
            raise InputError(f"there is no group {value!r}; there are {some(self._values, 20)}")
        chosen = np.arange(len(self))[self._values.get_loc(value)]
        return self._events._derive(np.flatnonzero(np.isin(self._codes, chosen)))

    def __repr__(self) -> str:
        return f"<hawkesdask Events grouped by {self._column!r}: {some(self._values, 10)}>"

    def count(self) -> pd.DataFrame:
        """One row a group: `n_nodes`, the `count` of their events, and their total `rate`."""
        totals = self._events._node_table()[["count", "rate"]].groupby(self._codes).sum()
        totals.insert(0, "n_nodes", np.bincount(self._codes))
        return totals.set_axis(self._values)

    def agg(self, func: Any = None, **named: Any) -> pd.DataFrame:
        """One row a group, as pandas aggregates the node columns and those of `describe`.

        Parameters
        ----------
        func : str, function, list or dict, optional
            Such as ``{"rate": "mean", "cv": "median"}``. Without a dict, it applies to every
            numeric column of `nodes`.
        **named
            Such as ``mean_rate=("rate", "mean")``.
        """
        if func is None and not named:
            raise InputError("agg needs a function, such as 'mean' or {'rate': 'mean'}")
        wanted = list(func) if isinstance(func, Mapping) else []
        wanted += [each[0] for each in named.values() if isinstance(each, tuple)]
        table = self._events._columns_for(" ".join(map(str, wanted or COMPUTED)))
        if absent := [name for name in wanted if name not in table]:
            known = [*COMPUTED, *self._events._record.nodes.columns, *FIRING]
            raise InputError(f"there is no node column {some(absent)}; there are {some(known, 30)}")
        if not wanted:
            table = table.drop(columns=self._names).select_dtypes(["number", "bool"])
        return table.groupby(self._codes).agg(func, **named).set_axis(self._values)

    def pool(self, *, out: str | os.PathLike[str] | None = None, overwrite: bool = False) -> Events:
        """Events with one node for each group, which has all of its members' events.

        Without `out`, nothing is read until they are. Several columns give labels such as "V1/exc".

        Parameters
        ----------
        out : path or URL, optional
            A store to write, in bounded memory.
        overwrite : bool
            Replace an existing store at `out`.
        """
        nodes = pd.DataFrame({"n_nodes": np.bincount(self._codes)}, index=_as_nodes(self._values))
        if len(self._names) > 1:
            nodes[self._names] = self._values.to_frame().set_axis(nodes.index)
        events = self._events
        codes = self._codes

        def batches(wanted: Ints) -> Batches:
            return relabelled(events._selection, codes, wanted)

        known = events._counts
        counts = None if known is None else np.bincount(codes, known).astype(np.int64)
        recipe = Recipe(replace(events._record, nodes=nodes), batches, counts)
        return events._of_recipe(recipe, out, overwrite)


def _as_nodes(values: pd.Index) -> pd.Index:
    if values.nlevels > 1:
        return as_labels(["/".join(map(str, each)) for each in values])
    is_fractional = values.dtype.kind == "f" and (values % 1 != 0).any()
    return as_labels(values.astype(str) if is_fractional else values)


def group_table(nodes: pd.DataFrame, codes: Ints, values: pd.Index) -> pd.DataFrame:
    """The groups as nodes: their totals, the columns on which members agree, and means."""
    members = nodes[codes >= 0].groupby(codes[codes >= 0])
    table = members[["count", "rate"]].sum().assign(n_nodes=members.size())
    for name in nodes.columns.difference(table.columns, sort=False):
        if (members[name].nunique(dropna=False) == 1).all():
            table[name] = members[name].first()
        elif nodes[name].dtype.kind in "iuf":
            table[name] = members[name].mean()
    return table.set_axis(_as_nodes(values))
