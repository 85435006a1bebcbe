"""NWB's tables: groups of columns, of which the ragged ones have an index."""

from typing import Any

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.numerics.arrays import Ints
from hawkesdask.readers.common.containers import Arrays, Unreadable, whole


def row_ends(table: Arrays, name: str, n_rows: int) -> Ints:
    """Where each row of a ragged column ends."""
    ends = whole(table[f"{name}_index"], name).astype(np.int64)
    total = ends[-1] if len(ends) else 0
    if len(ends) != n_rows or total != table[name].shape[0] or (np.diff(ends, prepend=0) < 0).any():
        raise InputError(
            f"{name}_index does not match {name} and the units, so the file is damaged"
        )
    return ends


def scalar_column(table: Arrays, name: str, n_rows: int) -> np.ndarray | None:
    """A column of one plain value a row, or None for anything else."""
    array = table.get(name)
    if array is None or isinstance(array, Unreadable) or array.shape != (n_rows,):
        return None
    values = whole(array, name)
    plain = values.dtype.kind in "biufU" or all(isinstance(value, str) for value in values)
    return values if plain else None


def plain_columns(table: Arrays, n_rows: int) -> pd.DataFrame:
    """Every such column but the ids."""
    columns: dict[str, Any] = {}
    for name in table:
        ragged = f"{name}_index" in table or (
            name.endswith("_index") and name.removesuffix("_index") in table
        )
        values = None if ragged or name == "id" else scalar_column(table, name, n_rows)
        if values is not None:
            columns[name] = values
    return pd.DataFrame(columns, index=range(n_rows))
