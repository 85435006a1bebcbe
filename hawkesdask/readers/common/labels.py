"""Numbering the node labels of a source that is read a batch at a time."""

from typing import Any

import numpy as np
import pandas as pd

from hawkesdask.events.nodes import as_labels, check_node_count
from hawkesdask.numerics.arrays import Ints


class LabelCodes:
    """Gives each label a code when it is first seen."""

    def __init__(self) -> None:
        self.labels: pd.Index = as_labels([])

    def encode(self, values: Any, prefix: str = "") -> Ints:
        """The code of each value, or -1 where it is missing. Unused categories become nodes too."""
        if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
            categorical = pd.Categorical(values)
            local = categorical.codes
            distinct = categorical.categories
        else:
            local, distinct = pd.factorize(values)
        return np.append(self.declare(distinct, prefix), -1).astype(np.int32)[local]

    def declare(self, distinct: Any, prefix: str = "") -> Ints:
        """The codes of some labels, which are nodes even if they have no events."""
        labels = as_labels(distinct)
        if prefix:
            labels = prefix + labels.astype(str)
        if len(self.labels) == 0:
            self.labels = labels[:0]
        elif len(labels) and labels.dtype != self.labels.dtype:
            labels = labels.astype(str)
            self.labels = self.labels.astype(str)
        codes = self.labels.get_indexer(labels)
        if (codes < 0).any():
            self.labels = self.labels.append(labels[codes < 0].unique())
            check_node_count(len(self.labels))
            codes = self.labels.get_indexer(labels)
        return codes
