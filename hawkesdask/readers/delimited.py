"""CSV, TSV and whitespace-separated text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from hawkesdask.errors import InputError
from hawkesdask.readers.cells import is_time
from hawkesdask.readers.frame import HEAD, Frame, Line, find_frame, named_header, trimmed
from hawkesdask.readers.intake import Batches, Intake
from hawkesdask.readers.options import ReadOptions
from hawkesdask.readers.table import Rows, Table, table_events
from hawkesdask.readers.text import blocks

_DELIMITERS = "\t;|, "
_HEAD_CHARACTERS = 2**20


def read_delimited(path: Path, intake: Intake) -> Batches:
    return table_events(delimited_table(path, intake)[0], intake)


def delimited_table(path: Path, intake: Intake) -> tuple[Table, Frame]:
    """The table in a text file, and its frame, which may be adjusted before rows are read."""
    lines, delimiter = first_lines(path, intake.options)
    frame = find_frame(lines, intake)
    rows = partial(_rows, path, delimiter, frame, intake)
    table = frame.table(rows, "line", path.name.partition(".")[0])
    return replace(table, delimiter=delimiter), frame


def first_lines(path: Path, options: ReadOptions) -> tuple[list[Line], str]:
    """The first non-blank lines, split at the delimiter that suits them best, and that."""
    text, first = "", 1
    for line, block in blocks(path, options.encoding, _HEAD_CHARACTERS):
        first = first if text else line
        text += block if text or block.strip() else ""
        if text.count("\n") > 20 or len(text) > 16 * _HEAD_CHARACTERS:
            break

    def split(delimiter: str) -> list[Line]:
        lines = split_lines(text, first, delimiter, strict=False)
        return list(islice((line for line in lines if line[1]), HEAD))

    splits = {delimiter: split(delimiter) for delimiter in options.delimiter or _DELIMITERS}
    if not all(splits.values()):
        raise InputError("it is empty")
    delimiter = max(splits, key=lambda delimiter: _fitness(splits[delimiter], delimiter, options))
    return splits[delimiter], delimiter


def _fitness(
    lines: list[Line], delimiter: str, options: ReadOptions
) -> tuple[bool, bool, bool, float]:
    """Whether a split gives a known header, and rows with times in them, and how clean they are."""
    rows = [row for _, row in lines[len(lines) // 2 :][:50]]
    with_times = sum(any(map(is_time, row[:20])) for row in rows) >= len(rows) / 2
    width = Counter(map(len, rows)).most_common(1)[0][0]
    header = named_header(lines[:60], options)
    named = header is not None and width <= len(lines[header][1]) + 1
    cells = [cell for row in rows for cell in row[:20] if cell]
    times = sum(map(is_time, cells)) / max(len(cells), 1)
    # Spaces occur inside cells too, so they separate only where nothing else does.
    certain = named and delimiter != " " and width > 1
    return certain, with_times and named, with_times, round(times, 1) + 0.01 * (width > 1)


def split_lines(text: str, first: int, delimiter: str, strict: bool = True) -> Iterator[Line]:
    """Rows of any length, with the number of the line on which each begins."""
    if delimiter == " ":
        text = text.replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    number = first
    try:
        for cells in reader:
            # Text may span lines, but lines that split like rows are rows behind a stray quote.
            spanned = strict and reader.line_num + first - number > 1
            if spanned and any(_looks_like_rows(cell, delimiter) for cell in cells):
                raise csv.Error("it has a quote that is not closed")
            yield number, trimmed(cells)
            number = first + reader.line_num
    except csv.Error as error:
        if strict:
            raise InputError(f"line {number} cannot be split: {error}") from error


def _looks_like_rows(cell: str, delimiter: str) -> bool:
    return any(
        delimiter in line and any(map(is_time, trimmed(line.split(delimiter))))
        for line in cell.split("\n")[1:]
    )


def _rows(
    path: Path, delimiter: str, frame: Frame, intake: Intake, columns: list[int]
) -> Iterator[Rows]:
    for first, text in blocks(path, intake.options.encoding):
        if first < frame.start:
            *above, text = text.split("\n", frame.start - first)
            if len(above) < frame.start - first:
                continue
            first = frame.start
        text, _, unended = text.rpartition("\n")
        if text and not frame.ended:
            rows = _rectangle(text, first, delimiter, frame, columns)
            rows = rows or frame.gather(
                split_lines(text, first, delimiter), columns, intake, "line"
            )
            if len(rows.numbers):
                yield rows
        if unended:
            number = first + text.count("\n") + bool(text)
            row = next(split_lines(unended, number, delimiter))[1]
            if row and len(row) - 1 in columns and _is_cut_off(row, frame.head):
                row[-1] = ""
            rows = frame.gather([(number, row)], columns, intake, "line")
            if len(rows.numbers):
                yield rows


def _rectangle(
    text: str, first: int, delimiter: str, frame: Frame, columns: list[int]
) -> Rows | None:
    """The quick way, for lines that all have the same cells; None if these do not."""
    width, n_lines = len(frame.names), text.count("\n") + 1
    padded = text[: text.find("\n")].endswith(delimiter) and text.endswith(delimiter)
    padded = padded and text.count(delimiter) == width * n_lines
    names = [str(column) for column in range(width + padded)]
    wanted = [*columns, *[width] * padded]
    irregular = [*frame.footer, "#", "%", "//", ' "', *(["  ", "\t", "\n "] * (delimiter == " "))]
    # Looking for one character is far quicker than looking for two.
    if any(mark[-1] in text and mark in text for mark in irregular) or text[0] == " ":
        return None
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(text.encode() + b"\n"),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=2**27),
            arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values='"' in text),
            arrow_csv.ConvertOptions(
                include_columns=[names[column] for column in wanted],
                column_types=dict.fromkeys(names, pa.string()),
            ),
        )
    except pa.ArrowInvalid:
        return None
    cells = [column.combine_chunks() for column in table.columns]
    if len(table) != n_lines or (padded and pc.any(pc.not_equal(cells.pop(), "")).as_py()):
        return None
    suspect = pa.array(["", frame.names[columns[0]] if frame.has_header else ""])
    if pc.any(pc.is_in(pc.utf8_trim_whitespace(cells[0]), suspect)).as_py():
        return None
    return Rows(first + np.arange(n_lines), cells)


def _is_cut_off(row: list[str], head: list[list[str]]) -> bool:
    """Whether a last line without a newline has fewer cells or decimals than all the others."""
    others = head[:-1]
    if len(others) < 5:
        return False
    if all(len(other) > len(row) for other in others):
        return True
    if any(len(other) != len(row) for other in others):
        return False
    decimals = {_decimals(other[-1]) for other in others}
    return len(others) >= 50 and len(decimals) == 1 and _decimals(row[-1]) < decimals.pop()


def _decimals(cell: str) -> int:
    found = re.fullmatch(r"[+-]?\d*[.,](\d+([eE][+-]?\d*)?)", cell)
    return len(found[1]) if found else 0
