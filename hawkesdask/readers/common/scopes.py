"""Labels that are only unique within a well, a population or a probe."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hawkesdask.events.nodes import as_integers, as_labels, some
from hawkesdask.events.units import first_match, letters
from hawkesdask.readers.common.names import SURE_SCOPES

# Code points that Unicode keeps out of all text join a label to the names and values of its scopes.
_NEXT = "\ufdd0"
_EQUALS = "\ufdd1"
# A row and a column of the plate, then a column and a row of the well's grid of electrodes.
_ELECTRODE = r"[A-H](?:1[0-2]|[1-9])_[1-8][1-8]"


def scoped(labels: Any, scopes: Mapping[str, Any]) -> pd.Categorical:
    """Each event's label together with its scopes, until `unscoped` can tell if they are needed."""
    codes, distinct = pd.factorize(labels)
    keys = as_labels(distinct).astype(str).to_numpy(object)
    missing = codes < 0
    for name, values in scopes.items():
        own, distinct = pd.factorize(values)
        texts = [_as_text(value) for value in distinct]
        endings = np.array(["", *(f"{_NEXT}{name}{_EQUALS}{text}" for text in texts)], object)
        codes, pairs = pd.factorize((codes * len(endings) + own + 1)[~missing])
        keys = keys[pairs // len(endings)] + endings[pairs % len(endings)]
        codes = _spread(codes, missing)
    return pd.Categorical.from_codes(codes, pd.Index(keys, dtype=object))


def _as_text(value: Any) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def _spread(codes: np.ndarray, missing: np.ndarray) -> np.ndarray:
    every = np.full(len(missing), -1)
    every[~missing] = codes
    return every


def unscoped(keys: pd.Index, notes: list[str]) -> tuple[pd.Index, pd.DataFrame]:
    """The label and the scopes of each key. A scope enters the labels only if they recur in it."""
    if keys.dtype.kind == "i" or not keys.str.contains(_NEXT).any():
        return keys, pd.DataFrame(index=range(len(keys)))
    parts = [key.split(_NEXT) for key in keys]
    labels = pd.Series([own[0] for own in parts])
    columns = pd.DataFrame(
        [dict(pair.partition(_EQUALS)[::2] for pair in own[1:]) for own in parts]
    )
    for name in columns.columns[::-1]:
        values = columns[name]
        recurring = values.groupby(labels).nunique() > 1
        if recurring.any() and (name in SURE_SCOPES or _restarts(labels, values)):
            labels = values.fillna("") + "/" + labels
            notes.append(
                f"Labels such as {some(recurring.index[recurring][:1])} occur in more than one "
                f"{name}. They are kept apart as different nodes, labelled like {labels[0]!r}."
            )
        distinct = pd.Index(values.dropna().unique())
        columns[name] = values.map(dict(zip(distinct, as_integers(distinct), strict=True)))
    return pd.Index(labels, name="node"), columns


def _restarts(labels: pd.Series, scopes: pd.Series) -> bool:
    """Whether one label is in most of the scopes, as the first number is if each counts afresh."""
    return bool(scopes.groupby(labels).nunique().max() > scopes.nunique() / 2)


def with_wells(nodes: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Give a plate the column `well`, from a column named like it or from its electrodes' names."""
    if "well" not in nodes:
        stems = [letters(str(name)) for name in nodes.columns]
        named = first_match(stems, ("well(label|name)?", "well(id|idx|index|number|no)"))
        labels = nodes.index
        if named:
            nodes = nodes.assign(well=nodes.iloc[:, named[0]])
        elif labels.dtype.kind != "i" and labels.str.fullmatch(_ELECTRODE).all():
            nodes = nodes.assign(well=labels.str.split("_").str[0])
    if "well" in nodes and (n_wells := nodes["well"].nunique()) > 1:
        notes.append(
            f"The plate has {n_wells} wells, which are separate networks. `infer` and `screen` "
            "look for edges only within a well; for other methods take one well at a time, with "
            f"query(\"well == {nodes['well'].dropna().tolist()[0]!r}\") or groupby('well')."
        )
    return nodes
