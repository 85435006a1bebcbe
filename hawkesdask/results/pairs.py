"""The pairs of a result's rows as integers, read from a store only when they are first needed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import dask
import numpy as np
import pandas as pd

from hawkesdask.numerics.arrays import Flags, Ints

ARROW = "->"


def pair_labels(sources: Any, targets: Any) -> np.ndarray:
    """The text that names each pair along `edge`.

    >>> pair_labels(["a", "b"], [1, "c>d"]).tolist()
    ['a->1', 'b->c\\\\>d']
    """
    return Pairs.of(np.asarray(sources, dtype=object), np.asarray(targets, dtype=object)).labels()


class _Column:
    """A NumPy or Dask column of labels, which is turned into codes once."""

    def __init__(self, values: Any) -> None:
        self._values = values
        self.size: int = len(values)
        self.dtype = values.dtype if values.dtype.kind in "biufMm" else np.dtype(object)

    @classmethod
    def of_codes(cls, codes: Ints, distinct: np.ndarray) -> "_Column":
        column = cls(distinct)
        column.size = len(codes)
        column.coded = codes, distinct
        return column

    @cached_property
    def coded(self) -> tuple[Ints, np.ndarray]:
        """Each row's place among the distinct labels, and those labels."""
        if not dask.is_dask_collection(self._values):
            return _factorize(self._values)
        # Chunk by chunk, so that the text of all the rows is never held at once. In this process,
        # because a task of a cluster may be the one that asks.
        tasks = map(dask.delayed(_factorize), self._values.to_delayed())
        return _merged(dask.compute(*tasks, scheduler="synchronous"))

    @cached_property
    def texts(self) -> np.ndarray:
        """The distinct labels as text. Every ">" is escaped, so no two pairs have one name."""
        labels = map(str, self.coded[1].tolist())
        return np.array([each.replace("\\", "\\\\").replace(">", "\\>") for each in labels], object)

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Column":
        return self


def _factorize(values: np.ndarray) -> tuple[Ints, np.ndarray]:
    plain = values if values.dtype.kind in "biufMm" else values.astype(object, copy=False)
    codes, distinct = pd.factorize(plain, use_na_sentinel=False)
    return codes.astype(np.int32), distinct


def _merged(parts: Sequence[tuple[Ints, np.ndarray]]) -> tuple[Ints, np.ndarray]:
    """Coded columns end to end, over one list of distinct labels."""
    places, distinct = _factorize(np.concatenate([labels for _, labels in parts]))
    starts = np.cumsum([0, *(len(labels) for _, labels in parts)])
    codes = [places[start + own] for start, (own, _) in zip(starts, parts, strict=False)]
    return np.concatenate(codes), distinct


@dataclass(frozen=True, eq=False)
class Pairs:
    """The source and target of some `rows` of two columns, or of all of them."""

    columns: dict[str, _Column]
    rows: Ints | None = None

    @classmethod
    def of(cls, sources: Any, targets: Any) -> "Pairs":
        """From two NumPy or Dask arrays of labels, neither of which is read yet."""
        return cls({"source": _Column(sources), "target": _Column(targets)})

    @classmethod
    def joined(cls, parts: Sequence["Pairs"]) -> "Pairs":
        """Several lists of pairs end to end."""
        return cls(
            {
                end: _Column.of_codes(*_merged([part.coded(end) for part in parts]))
                for end in ("source", "target")
            }
        )

    def __len__(self) -> int:
        return self.columns["source"].size if self.rows is None else len(self.rows)

    def take(self, rows: Ints | Flags | slice) -> "Pairs":
        """Some of the pairs, by position."""
        if isinstance(rows, slice) and rows == slice(None):
            return self
        if self.rows is not None:
            return Pairs(self.columns, self.rows[rows])
        if isinstance(rows, slice):
            return Pairs(self.columns, np.arange(*rows.indices(len(self))))
        return Pairs(self.columns, np.flatnonzero(rows) if rows.dtype == bool else np.asarray(rows))

    def coded(self, end: str) -> tuple[Ints, np.ndarray]:
        """Each pair's place among some distinct labels of its "source" or "target", and those."""
        codes, distinct = self.columns[end].coded
        return codes if self.rows is None else codes[self.rows], distinct

    def ends(self, end: str) -> np.ndarray:
        """The label of each pair's "source" or "target"."""
        codes, distinct = self.coded(end)
        return distinct[codes]

    def labels(self) -> np.ndarray:
        """The text that names each pair."""
        return (self._end_texts("source") + ARROW) + self._end_texts("target")

    def _end_texts(self, end: str) -> np.ndarray:
        return self.columns[end].texts[self.coded(end)[0]]

    def is_view_of(self, other: "Pairs") -> bool:
        """Whether both are the same rows of the same columns, which takes no reading to tell."""
        if self.columns != other.columns:
            return False
        if self.rows is None or other.rows is None:
            return self.rows is other.rows
        return np.array_equal(self.rows, other.rows)


def pair_keys(*lists: Pairs) -> list[pd.Index]:
    """For each list an integer a pair, equal across the lists exactly where the names are equal."""
    keys = [np.zeros(len(pairs), np.int64) for pairs in lists]
    for end in ("source", "target"):
        codes, names = _merged([(pairs.coded(end)[0], pairs.columns[end].texts) for pairs in lists])
        parts = np.split(codes, np.cumsum([len(pairs) for pairs in lists])[:-1])
        keys = [key * len(names) + part for key, part in zip(keys, parts, strict=True)]
    return [pd.Index(key) for key in keys]
