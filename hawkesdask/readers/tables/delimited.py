"""CSV, TSV and whitespace-separated text."""

import csv
import io
import re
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
from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.common.options import RASTER, ReadOptions
from hawkesdask.readers.common.text import blocks
from hawkesdask.readers.tables.cells import is_time
from hawkesdask.readers.tables.columns import choose_columns
from hawkesdask.readers.tables.frame import (
    HEAD,
    Heading,
    Line,
    TableBounds,
    event_heading,
    find_frame,
    is_comment,
    named_header,
    trimmed,
    usual_width,
)
from hawkesdask.readers.tables.row_trains import are_trains_in_rows, row_events
from hawkesdask.readers.tables.table import RowBatch, SourceTable, table_events
from hawkesdask.readers.tables.text_raster import raster_layout, text_raster_events

_DELIMITERS = "\t;|, "
_HEAD_CHARACTERS = 2**20


def read_delimited(path: Path, intake: Intake) -> Batches:
    heading = event_heading(intake.options)
    lines, delimiter = first_lines(path, intake.options, heading)
    options, n_notes = intake.options, len(intake.notes)
    if intake.raster or options.asks_for_raster:
        if (layout := raster_layout(lines, intake)) is None:
            options.refuse((*RASTER, "transpose"), "a table of events")
            raise InputError("it is not a raster: that has a column or a row of numbers to a cell")
    elif are_trains_in_rows(lines, options):
        return row_events(_all_lines(path, delimiter, options), lines, intake, delimiter)
    else:
        try:
            table = _table(path, lines, delimiter, intake, heading)[0]
            plan = choose_columns(table.names, table.head, table.has_header, intake)
        except InputError:
            if (layout := raster_layout(lines, intake)) is None:
                raise
            del intake.notes[n_notes:]
        else:
            options.refuse(["keep_noise"], "a table of events")
            return table_events(table, intake, plan)
    is_timed = layout.has_header or not layout.has_index
    header = [name for _, name in sorted(zip(layout.columns, layout.names, strict=True))]
    bounds = TableBounds(header, False, layout.start, [], timed=is_timed)
    table = bounds.table(partial(_rows, path, delimiter, bounds, intake), "line", "")
    return text_raster_events(replace(table, delimiter=delimiter), layout, path, intake)


def delimited_table(
    path: Path, intake: Intake, heading: Heading | None = None
) -> tuple[SourceTable, TableBounds]:
    """The table in a text file, and its bounds, which may be adjusted before rows are read."""
    heading = heading or event_heading(intake.options)
    return _table(path, *first_lines(path, intake.options, heading), intake, heading)


def _table(
    path: Path, lines: list[Line], delimiter: str, intake: Intake, heading: Heading
) -> tuple[SourceTable, TableBounds]:
    frame = find_frame(lines, intake, heading)
    rows = partial(_rows, path, delimiter, frame, intake)
    table = frame.table(rows, "line", path.name.partition(".")[0])
    return replace(table, delimiter=delimiter), frame


def _all_lines(path: Path, delimiter: str, options: ReadOptions) -> Iterator[Line]:
    for first, text in blocks(path, options.encoding):
        yield from (line for line in split_lines(text, first, delimiter) if line[1])


def first_lines(path: Path, options: ReadOptions, heading: Heading) -> tuple[list[Line], str]:
    """The first non-blank lines, split at the delimiter that suits them best, and that."""
    text = ""
    first = 1
    for line, block in blocks(path, options.encoding, _HEAD_CHARACTERS):
        first = first if text else line
        text += block if text or block.strip() else ""
        if text.count("\n") > 20 or len(text) > 16 * _HEAD_CHARACTERS:
            break

    def split(delimiter: str) -> list[Line]:
        lines = split_lines(text, first, delimiter, strict=False)
        return list(islice((line for line in lines if line[1]), HEAD))

    splits = {delimiter: split(delimiter) for delimiter in options.delimiter or _DELIMITERS}
    splits = {delimiter: lines for delimiter, lines in splits.items() if lines}
    if not splits:
        raise InputError("it is empty" if not text.strip() else "it has no rows of values")
    delimiter = max(splits, key=lambda delimiter: _fitness(splits[delimiter], delimiter, heading))
    return splits[delimiter], delimiter


def _fitness(lines: list[Line], delimiter: str, heading: Heading) -> tuple[bool, bool, bool, float]:
    """Whether a split gives a known header, and rows with times in them, and how clean they are."""
    rows = [row for _, row in lines[len(lines) // 2 :][:50]]
    with_times = sum(any(map(is_time, row[:20])) for row in rows) >= len(rows) / 2
    width = usual_width(rows)
    header = named_header(lines[:60], heading)
    named = header is not None and width <= len(lines[header][1]) + 1
    cells = [cell for row in rows for cell in row[:20] if cell]
    times = sum(map(is_time, cells)) / max(len(cells), 1)
    # Spaces occur inside cells too, so they separate only where nothing else does.
    certain = named and delimiter != " " and width > 1
    likely = named and (with_times or (not heading.timed and width > 1))
    return certain, likely, with_times, round(times, 1) + 0.01 * (width > 1)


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
    path: Path, delimiter: str, frame: TableBounds, intake: Intake, columns: list[int]
) -> Iterator[RowBatch]:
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
            # Empty cells at the end count, and a ragged table may have become narrower by now.
            n_cells = max(len(row), unended.count(delimiter) + 1 if delimiter != " " else 0)
            before = next(split_lines(text[text.rfind("\n") + 1 :], 0, delimiter, False), None)
            others = [*frame.head[:-1], *([before[1]] if before and before[1] else [])]
            used = frame.timed and not frame.ended and len(row) - 1 in columns
            if used and not is_comment(row) and _is_cut_off(row, n_cells, others):
                intake.reject([True], partial(_cut_off, number))
                continue
            rows = frame.gather([(number, row)], columns, intake, "line")
            if len(rows.numbers):
                yield rows


def _rectangle(
    text: str, first: int, delimiter: str, frame: TableBounds, columns: list[int]
) -> RowBatch | None:
    """The quick way, for lines that all have the same cells; None if these do not."""
    width = len(frame.names)
    n_lines = text.count("\n") + 1
    padded = text[: text.find("\n")].endswith(delimiter) and text.endswith(delimiter)
    padded = padded and text.count(delimiter) == width * n_lines
    names = [str(column) for column in range(width + padded)]
    wanted = [*columns, *[width] * padded]
    irregular = [
        *frame.footer,
        "#",
        "%",
        "//",
        "```",
        ' "',
        *(["  ", "\t", "\n "] * (delimiter == " ")),
    ]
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
    return RowBatch(first + np.arange(n_lines), cells)


def _cut_off(number: int, _: int) -> str:
    return (
        f"line {number} has no newline and is shorter than the others, so it seems cut off "
        "(if it is whole, end it with a newline)"
    )


def _is_cut_off(row: list[str], n_cells: int, others: list[list[str]]) -> bool:
    """Whether a last line without a newline has fewer cells or decimals than all the others."""
    if len(others) < 5:
        return False
    if all(len(other) > n_cells for other in others):
        return True
    if any(len(other) != len(row) for other in others):
        return False
    decimals = {_decimals(other[-1]) for other in others}
    return len(others) >= 50 and len(decimals) == 1 and _decimals(row[-1]) < decimals.pop()


def _decimals(cell: str) -> int:
    found = re.fullmatch(r"[+-]?\d*[.,](\d+([eE][+-]?\d*)?)", cell)
    return len(found[1]) if found else 0
