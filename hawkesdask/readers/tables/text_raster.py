"""Rasters and traces in text: a column to a cell, as Inscopix writes them, or a row to a cell."""

import csv
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hawkesdask.engine.guard import note_read
from hawkesdask.errors import InputError
from hawkesdask.events.units import UNITS, split_unit
from hawkesdask.numerics.arrays import Floats
from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.common.names import node_columns, time_columns
from hawkesdask.readers.rasters.raster import RasterFacts, raster_events
from hawkesdask.readers.tables.cells import PLACEHOLDERS, TimeParser, as_number, is_blank, is_number
from hawkesdask.readers.tables.frame import Line, is_comment, usual_width
from hawkesdask.readers.tables.table import SourceTable

# Unless the user says so, a table is a raster only with so many cells, and if this share of the
# steps between its times lie within this share of the usual one.
_FEWEST_CELLS = 3
_EVEN_STEPS = 0.8
_JITTER = 0.25
_LOOKED_AT = 200
_ROW_NAMES = ("", "frame", "frames", "index", "unnamed")
_VERDICTS = {"accepted", "rejected", "undecided"}


class RasterLayout(NamedTuple):
    """The data begin at the line `start`. With a header, each cell is a column."""

    #: The file's columns in the order in which they are taken, with any times first.
    columns: list[int]
    names: list[str]
    start: int
    has_header: bool
    #: The first of those holds the frames' times or numbers, or else the rows' labels.
    has_index: bool
    verdicts: list[str] | None


def raster_layout(lines: list[Line], intake: Intake) -> RasterLayout | None:
    """How the first lines lie if they are those of a raster, or None."""
    options = intake.options
    lines = [line for line in lines if not is_comment(line[1])]
    width = usual_width(row for _, row in lines) if lines else 0
    is_data = [
        len(row) == width > 1 and _are_values(row[1:]) and not _is_numbering(row, k, options.header)
        for k, (_, row) in enumerate(lines)
    ]
    stated = options.time, options.node, options.layout, options.amplitude
    if not any(is_data) or any(each is not None for each in stated):
        return None
    first = is_data.index(True)
    above = [row for _, row in lines[:first] if len(row) >= width - 1]
    verdicts = above.pop()[1:] if len(above) > 1 and set(above[-1][1:]) <= _VERDICTS else None
    names = [""] * (width - len(above[-1])) + above[-1] if above else list(map(str, range(width)))
    body = [row for _, row in lines[first:] if len(row) == width]
    times = time_columns(names[:width])[:1]
    clocks = [c for c in times if _is_even(np.array([as_number(row[c]) for row in body]))]
    columns = clocks + [column for column in range(width) if column not in clocks]
    names = [names[column] for column in columns]
    body = [[row[column] for column in columns[:_LOOKED_AT]] for row in body]
    values = np.array([[as_number(cell) for cell in row] for row in body])

    is_labelled = not _are_values([row[0] for row in body])
    has_header = bool(above) and not is_labelled
    is_named = time_columns(names[:1]) or split_unit(names[0])[0] in _ROW_NAMES
    is_clocked = has_header and bool(is_named) and _is_even(values[:, 0])
    has_index = is_labelled or is_clocked
    layout = RasterLayout(columns, names, lines[first][0], has_header, has_index, verdicts)
    if has_header and _names_one_node(names[1:] if is_clocked else names):
        return None
    if intake.raster or options.asks_for_raster or verdicts:
        return layout
    # A column of events' times, or a train, only ever rises.
    steps = np.diff(values[:, int(has_index) :], axis=0)
    rises = ~(steps < 0).any(axis=0) & ((steps > 0).mean(axis=0) > 0.5) if len(steps) else [True]
    is_plain = not np.any(rises) and all(_are_values(row[1:]) for row in body)
    has_clock = (is_clocked and bool(names[0])) or options.sample_rate is not None
    return layout if is_plain and has_clock and width - has_index >= _FEWEST_CELLS else None


def _are_values(cells: list[str]) -> bool:
    return all(is_number(cell) or cell.lower() in PLACEHOLDERS or not cell for cell in cells)


def _is_numbering(row: list[str], place: int, has_header: bool | None) -> bool:
    """Whether the first line is a header of numbers, as pandas writes one."""
    if place or has_header is not None:
        return bool(has_header) and not place
    counting = [str(number) for number in range(len(row))]
    return row == counting or not row[0] or bool(time_columns(row[:1])) or row[1:] == counting[:-1]


def _names_one_node(header: list[str]) -> bool:
    """As `unit` does. Many such names, as in cell0 and cell1, are the cells themselves."""
    return any(not header[column][-1:].isdigit() for column in node_columns(header))


def _is_even(times: Floats) -> bool:
    steps = np.diff(times)
    usual = np.median(steps) if len(steps) else 0
    return bool(usual > 0 and np.mean(np.abs(steps - usual) < _JITTER * usual) >= _EVEN_STEPS)


def text_raster_events(
    table: SourceTable, layout: RasterLayout, path: Path, intake: Intake
) -> Batches:
    """The values pass through a scratch file, so that a cell can be read without the others."""
    options, indices, n_rows = intake.options, [], 0
    width = len(layout.names) - layout.has_index
    parser = TimeParser(options.decimal, table.delimiter)
    with tempfile.TemporaryFile() as file:
        for numbers, columns in table.rows(layout.columns):
            if not len(numbers):
                continue
            cells = pa.concat_arrays(columns[layout.has_index :])
            values = np.asarray(parser.parse(cells), np.float32)
            if (unread := np.isnan(values) & ~is_blank(cells)).any():
                place = int(unread.argmax())
                raise InputError(
                    f"line {numbers[place % len(numbers)]} has {cells[place].as_py()[:40]!r}, "
                    "which is no number. Correct it, or write NaN for a frame that is missing"
                )
            file.write(values.reshape(width, -1).T.tobytes())
            indices.append(columns[0])
            n_rows += len(numbers)
        file.flush()
        matrix: Any = np.memmap(file, np.float32, "r", shape=(n_rows, width))
        index, facts = pa.concat_arrays(indices), RasterFacts(is_oriented=layout.has_header)
        intake.textual = intake.keep_order = True
        if layout.has_header:
            options.refuse(["transpose"], "a raster whose header names the cells")
            matrix, facts = matrix.T, _of_columns(facts, layout, path)
            if layout.has_index:
                facts = _clocked(
                    facts, layout, TimeParser(options.decimal, table.delimiter).parse(index), intake
                )
        elif layout.has_index:
            facts = replace(facts, labels=pc.utf8_trim_whitespace(index).to_pylist())
        yield from raster_events(matrix, intake, facts)


def _clocked(
    facts: RasterFacts, layout: RasterLayout, values: Floats, intake: Intake
) -> RasterFacts:
    stem, unit = split_unit(layout.names[0])
    if layout.verdicts is None and not stem.startswith(("t", "sec")):
        return (
            facts.at_frames(values.astype(int))
            if (values % 1 == 0).all()
            else facts.at_times(values)
        )
    seconds, parts = UNITS.get(unit or "s", (1, 1))
    return facts.at_times(values * seconds / parts)


def _of_columns(facts: RasterFacts, layout: RasterLayout, path: Path) -> RasterFacts:
    """The cells' names and, from Inscopix, its verdicts and the centres in its second file."""
    labels = layout.names[layout.has_index :]
    facts = replace(facts, labels=labels)
    if layout.verdicts is None:
        return facts
    verdicts = np.array(layout.verdicts)
    facts = replace(
        facts,
        columns=pd.DataFrame({"verdict": verdicts}),
        accepted=verdicts != "rejected",
        judge="Inscopix",
    )
    beside = path.with_name(f"{path.stem}-props.csv")
    if not beside.is_file():
        return facts
    note_read(beside)
    with beside.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = {row.get("Name"): row for row in csv.DictReader(file, skipinitialspace=True)}
    places = {
        axis: [
            as_number(rows.get(label, {}).get(f"Centroid{axis.upper()}") or "") for label in labels
        ]
        for axis in "xy"
    }
    return replace(facts, places=places)
