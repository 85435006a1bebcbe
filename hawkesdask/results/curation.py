"""A person's marks on the edges of one result, as the report exports them."""

import hashlib
import io
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hawkesdask.engine.guard import note_read
from hawkesdask.errors import InputError
from hawkesdask.numerics.arrays import Ints
from hawkesdask.results.files import FilePath, printable
from hawkesdask.results.selection import EdgeSelection, is_directed, n_rows, variable
from hawkesdask.results.spreadsheets import as_typed
from hawkesdask.results.variables import describe

MARKS = ("accepted", "rejected", "unsure")
#: The edge variable that each column of the table fills.
VARIABLES = {"mark": "curation", "note": "curation_note"}
_NEEDED = ("source", "target", "mark")


def result_id(result: xr.Dataset) -> str:
    """The same for the same run on the same events, and for any part of its result."""
    names = ("method", "options", "fingerprint")
    digest = hashlib.sha256(repr([str(result.attrs.get(name)) for name in names]).encode())
    if "fingerprint" not in result.attrs:
        edges = EdgeSelection(result, significant_only=False)
        digest.update(ascii(edges.labels.tolist()).encode())
        for values in (edges.sources, edges.targets, np.nan_to_num(edges.effects())):
            digest.update(values.astype("<f8").tobytes())
    # The word keeps a spreadsheet from reading it as a number.
    return f"result-{digest.hexdigest()[:16]}"


def marks_of(result: xr.Dataset) -> pd.DataFrame:
    """The `mark` and `note` of every row, empty where there is none."""
    return pd.DataFrame(
        {
            column: variable(result, name, "edge").values if name in result else ""
            for column, name in VARIABLES.items()
        },
        index=range(n_rows(result)),
        dtype=object,
    ).fillna("")


def curate(result: xr.Dataset, table: pd.DataFrame | FilePath) -> xr.Dataset:
    """The result with the table's marks and notes in place of those that its pairs had."""
    marks = marks_of(result)
    given = _checked(table if isinstance(table, pd.DataFrame) else _read(table))
    if "result" in given and (others := set(given["result"]) - {"", result_id(result)}):
        raise InputError(
            f"These marks were made on another result ({min(others)}, and this is "
            f"{result_id(result)}). Give them to the result whose report they came from."
        )
    rows = _rows(result, given)
    if (rows < 0).any() and "part_of" not in result.attrs:
        source, target = given[["source", "target"]].iloc[int(np.argmin(rows))]
        raise InputError(
            f"The marks name the pair {source!r} to {target!r}, which has no row in this result. "
            "A spreadsheet changes labels such as 007 unless it imports them as text."
        )
    columns = [column for column in VARIABLES if column in given]
    given = given.assign(row=rows)[rows >= 0].drop_duplicates(["row", *columns])
    if (twice := given["row"].duplicated()).any():
        source, target = given[twice].iloc[0][["source", "target"]]
        raise InputError(f"The pair {source!r} to {target!r} is marked in two ways. Keep one.")
    marks.loc[given["row"], columns] = given[columns].to_numpy()
    return result.assign(
        {
            name: ("edge", marks[column].to_numpy(object), describe(name))
            for column, name in VARIABLES.items()
        }
    )


def _read(file: FilePath) -> pd.DataFrame:
    """Every cell as it was typed, also after a spreadsheet has saved it."""
    path = Path(file).expanduser()
    note_read(path)
    try:
        if path.suffix.lower() == ".parquet":
            return pd.read_parquet(path)
        if path.suffix.lower() == ".xlsx":
            table = pd.read_excel(path, dtype=str, keep_default_na=False)
        else:
            content = path.read_bytes()
            text = content.decode("utf-16" if content[:1] in b"\xfe\xff" else "utf-8-sig")
            delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
            stream = io.StringIO(text, newline="")
            table = pd.read_csv(stream, sep=delimiter, dtype=str, na_filter=False, header=None)
            table = table.iloc[1:].set_axis(table.iloc[0], axis="columns")
    except UnicodeDecodeError as error:
        raise InputError(f"The marks in {path} are not in UTF-8. Save them as that.") from error
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the marks in {path}: {error}") from error
    return table.fillna("").map(as_typed)


def _checked(table: pd.DataFrame) -> pd.DataFrame:
    """The table as text, without its empty rows."""
    table = table.astype(object).rename(columns=lambda name: str(name).strip().lower())
    if any(list(table.columns).count(name) != 1 for name in _NEEDED):
        raise InputError(
            f"Marks need one column each named {', '.join(_NEEDED)}, as the report exports them. "
            f"This table has {', '.join(table.columns) or 'none'}."
        )
    table = table.where(table.notna(), "").map(str).astype(object)
    table = table[(table != "").any(axis="columns")]
    table = table.assign(mark=[mark.strip().lower() for mark in table["mark"]])
    if unknown := set(table["mark"]) - {"", *MARKS}:
        raise InputError(f"A mark is {', '.join(MARKS)} or empty, not {min(unknown)!r}.")
    return table


def _rows(result: xr.Dataset, marks: pd.DataFrame) -> Ints:
    """The result's row of each marked pair, or −1."""
    edges = EdgeSelection(result, significant_only=False, self_edges=True)
    labels = edges.labels.tolist()
    places = {spell(label): at for spell in (printable, str) for at, label in enumerate(labels)}
    ends = np.array([[places.get(label, -1) for label in marks[end]] for end in _NEEDED[:2]], int)
    known = np.array([edges.sources, edges.targets], np.int64)
    if not is_directed(result):
        ends, known = np.sort(ends, axis=0), np.sort(known, axis=0)
    rows = pd.Index(known[0] * len(labels) + known[1]).get_indexer(ends[0] * len(labels) + ends[1])
    return np.where(ends.min(axis=0) < 0, -1, rows)
