"""A small table held whole, read with all the tolerance that a table of events gets."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hawkesdask.errors import InputError
from hawkesdask.events.nodes import some
from hawkesdask.numerics.arrays import Flags
from hawkesdask.readers.common.containers import load_npz, open_npy
from hawkesdask.readers.common.intake import Intake
from hawkesdask.readers.common.signatures import file_format
from hawkesdask.readers.tables.cells import (
    TimeParser,
    find_decimal,
    is_blank,
    is_text,
    look_numeric,
    matches,
    parse_labels,
    plain_text,
)
from hawkesdask.readers.tables.delimited import delimited_table
from hawkesdask.readers.tables.excel import excel_table
from hawkesdask.readers.tables.frame import Heading
from hawkesdask.readers.tables.json_lines import json_table
from hawkesdask.readers.tables.parquet import parquet_table
from hawkesdask.readers.tables.table import SourceTable
from hawkesdask.readers.tables.vectors import matrix_table, vector_table

#: A column with this share of numbers is meant to hold numbers, so its words get a warning.
_MOSTLY = 0.6


@contextmanager
def _open_table(path: Path, intake: Intake, heading: Heading) -> Iterator[SourceTable]:
    kind = file_format(path, intake.options.encoding)
    if kind == "xlsx":
        with excel_table(path, intake, heading) as table:
            yield table
    elif kind == "parquet":
        with parquet_table(path, intake) as table:
            yield table
    elif kind == "jsonl":
        yield json_table(path, intake)
    elif kind == "npy":
        array = open_npy(path)
        yield matrix_table(array if array.dtype.names else np.atleast_2d(array))
    elif kind == "npz":  # such as pynapple's IntervalSet, which also holds its type's name
        arrays = load_npz(path).items()
        plain = {name: each for name, each in arrays if each.ndim == 1 and each.dtype != object}
        longest = max(map(len, plain.values()), default=0)
        yield vector_table({name: each for name, each in plain.items() if len(each) == longest})
    elif kind in ("csv", "nest"):
        yield delimited_table(path, intake, heading)[0]
    else:
        raise InputError("it is not a table; give text, a workbook, Parquet, JSON Lines or NumPy")


class WholeTable:
    """The cells of a file, whose columns are then asked for as labels, times or values."""

    def __init__(self, path: Path, intake: Intake, heading: Heading) -> None:
        with _open_table(path, intake, heading) as table:
            batches = list(table.rows(list(range(len(table.names)))))
        self._table = table
        self._intake = intake
        self.has_header = table.has_header
        #: The names, with any unit that stood in a row below them.
        self.names = [
            f"{name} ({table.units[column]})" if heading.timed and column in table.units else name
            for column, name in enumerate(table.names)
        ]
        self._numbers = np.concatenate([np.empty(0, int), *(batch.numbers for batch in batches)])
        self._cells = [
            _joined([batch.columns[column] for batch in batches])
            for column in range(len(self.names))
        ]
        empty = [matches(c, "") if table.textual else is_blank(c) for c in self._cells]
        self.keep(~np.all(empty, axis=0))

    def __len__(self) -> int:
        return len(self._numbers)

    def keep(self, rows: Flags) -> None:
        self._numbers = self._numbers[rows]
        self._cells = [cells.filter(rows) for cells in self._cells]

    def place(self, row: int) -> str:
        return f"{self._table.noun} {self._numbers[row]}"

    def used_columns(self) -> list[int]:
        """All but those that have no name, and are empty or only number the rows."""
        return [column for column in range(len(self.names)) if not self._is_filler(column)]

    def is_filled(self, column: int) -> bool:
        return not is_blank(self._cells[column]).all()

    def _is_filler(self, column: int) -> bool:
        name = self.names[column].lower()
        cells = self._cells[column]
        if self.has_header and name not in ("", "unnamed: 0", "__index_level_0__"):
            return False
        if not self.is_filled(column):
            return True
        return self.has_header and column in (0, len(self.names) - 1) and _are_integers(cells)

    def labels(self, column: int) -> pd.Series:
        """Text as it is written, or what a typed table holds, with empty cells as missing."""
        if self._table.textual and (broken := matches(self._cells[column], r"(?s).*\n.*")).any():
            place = self.place(int(np.argmax(broken)))
            raise InputError(f"{place} has a stray quote or a line break in a label")
        return pd.Series(parse_labels(self._cells[column], self._table.textual, [""])).astype(
            object
        )

    def times(self, columns: list[int]) -> list[np.ndarray]:
        """Numbers, dates or durations. A row that lacks one is refused, or else dropped."""
        mark = self._decimal_mark(columns)
        parsed = [self._parser(mark).parse(self._cells[column]) for column in columns]
        missing = np.array(
            [pd.isna(each) | np.isin(each.astype(object), [np.inf, -np.inf]) for each in parsed]
        )

        def problem(row: int) -> str:
            column = columns[int(np.argmax(missing[:, row]))]
            cell = self._cells[column][row].as_py()
            found = (
                "nothing"
                if cell in (None, "")
                else f"{str(cell)[:40]!r}, which is no number or date,"
            )
            return f"{self.place(row)} has {found} in column {self.names[column]!r}"

        bad = np.asarray(missing.any(axis=0))
        self._intake.reject(bad, problem)
        self.keep(~bad)
        return [each[~bad] for each in parsed]

    def values(self, column: int) -> Any:
        """Integers, numbers or truth values if all of a column spells them, and otherwise text."""
        cells = self._cells[column]
        name = self.names[column]
        if not self._table.textual:
            return cells.to_pandas().array
        blank = is_blank(cells)
        if not blank.any() and _are_integers(cells):
            return pc.replace_substring(cells, "+", "").cast(pa.int64()).to_numpy()
        if len(cells) and matches(cells, "(?i)true|false").all():
            return matches(cells, "(?i)true")
        numeric = look_numeric(cells) | matches(cells, "(?i)[+-]?inf(inity)?")
        if (numeric | blank).all():
            return self._numbers_of(column, blank)
        if numeric.sum() >= _MOSTLY * (~blank).sum():
            row = int(np.argmax(~numeric & ~blank))
            self._note_text(name, f"{self.place(row)} has {cells[row].as_py()[:40]!r}")
        return self._text_of(column)

    def _numbers_of(self, column: int, blank: Flags) -> Any:
        cells = self._cells[column]
        name = self.names[column]
        try:
            numbers = np.array(self._parser(self._decimal_mark([column])).parse(cells), float)
        except InputError as error:
            self._note_text(name, str(error))
            return self._text_of(column)
        numbers[matches(cells, r"(?i)\+?inf(inity)?")] = np.inf
        numbers[matches(cells, "(?i)-inf(inity)?")] = -np.inf
        if (unread := np.isnan(numbers) & ~blank).any():
            row = int(np.argmax(unread))
            self._note_text(
                name, f"{self.place(row)} spells {cells[row].as_py()!r} unlike the rest"
            )
            return self._text_of(column)
        return numbers

    def _text_of(self, column: int) -> Any:
        texts = [plain_text(cell) for cell in self._cells[column].to_pylist()]
        if odd := [
            text for text in dict.fromkeys([self.names[column], *texts]) if "\ufffd" in text
        ]:
            self._intake.notes.append(
                f"Some letters of {some(odd, 2)} are not UTF-8 text and were lost. Pass the "
                "file's code page, such as encoding='cp1252'."
            )
        # "None" and "-" are fair values of a column of words, such as a treatment.
        return pd.Series(
            [None if text in ("", "NA", "NaN", "nan", "#N/A") else text for text in texts]
        ).array

    def _note_text(self, name: str, reason: str) -> None:
        self._intake.notes.append(f"The column {name!r} is kept as text, not as numbers: {reason}.")

    def _parser(self, mark: str | None) -> TimeParser:
        stated = self._intake.options.decimal
        return TimeParser(stated if stated == mark else None, self._table.delimiter, mark)

    def _decimal_mark(self, columns: list[int]) -> str | None:
        """What these columns show; or else what the user says, or the other columns show."""
        own = [self._cells[column] for column in columns]
        return self._shown_by(own) or self._intake.options.decimal or self._mark_of_file

    @cached_property
    def _mark_of_file(self) -> str | None:
        return self._shown_by(self._cells)

    def _shown_by(self, columns: list[pa.Array]) -> str | None:
        numbers = [cells.filter(look_numeric(cells)) for cells in columns if is_text(cells)]
        # 1,234 and 1.234 could each be read in two ways, so they show nothing.
        telling = [
            cells.filter(~matches(cells, r"[+−-]?[1-9]\d{0,2}[.,]\d{3}")) for cells in numbers
        ]
        with suppress(InputError):
            return find_decimal(_joined(telling), self._table.delimiter == ";")
        return None


def _joined(parts: list[pa.Array]) -> pa.Array:
    parts = [
        part.dictionary_decode() if pa.types.is_dictionary(part.type) else part for part in parts
    ]
    if len({part.type for part in parts}) != 1 or is_text(parts[0]):
        texts = [part.cast(pa.string()) for part in parts]
        return pc.utf8_trim_whitespace(pa.concat_arrays([pa.array([], pa.string()), *texts]))
    return pa.concat_arrays(parts)


def _are_integers(cells: pa.Array) -> bool:
    if is_text(cells):
        return bool(matches(cells, r"[+-]?\d{1,18}").all())
    return bool(pa.types.is_integer(cells.type))
