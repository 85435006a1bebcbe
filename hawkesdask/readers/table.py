"""Events from any table: one row to an event, one column to a node, or one cell to a node."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hawkesdask.numerics.arrays import Ints
from hawkesdask.readers.cells import TimeParser, check_decoded, is_blank, is_text, parse_labels
from hawkesdask.readers.columns import Long, Wide, choose_columns
from hawkesdask.readers.intake import Batches, Intake
from hawkesdask.readers.names import SAMPLES, UNITS, split_unit


class Rows(NamedTuple):
    """Some rows of the columns that were asked for, with their numbers in the source."""

    numbers: Ints
    columns: list[pa.Array]


@dataclass
class Table:
    """A source of rows. Without a header, the names of its columns are their positions."""

    names: list[str]
    #: The first rows as text, for telling what the columns hold.
    head: list[list[str]]
    rows: Callable[[list[int]], Iterator[Rows]]
    has_header: bool = True
    #: Every cell is text, whatever it spells.
    textual: bool = False
    delimiter: str | None = None
    #: What a row is called in a message.
    noun: str = "row"
    #: The label of the only node, if there is no column of labels.
    title: str = "0"
    #: Units stated apart from the names, by column.
    units: dict[int, str] = field(default_factory=dict)
    #: The number of the first row.
    first_row: int = 1

    def unit(self, column: int) -> str | None:
        return self.units.get(column) or split_unit(self.names[column])[1]


def typed_table(
    names: list[str], rows: Callable[[list[int]], Iterator[Rows]], has_header: bool = True
) -> Table:
    """A table whose cells have types of their own."""
    first = next(rows(list(range(len(names)))), Rows(np.empty(0, int), []))
    cells = [column[:200].to_pylist() for column in first.columns]
    head = [["" if cell is None else str(cell) for cell in row] for row in zip(*cells, strict=True)]
    return Table(names, head, rows, has_header)


def table_events(table: Table, intake: Intake, plan: Long | Wide | None = None) -> Batches:
    """The events of a table, whose columns are recognised unless `plan` states them."""
    plan = plan or choose_columns(table.names, table.head, table.has_header, intake)
    parser = TimeParser(intake.options.decimal, table.delimiter)
    if isinstance(plan, Wide):
        yield from _wide(table, plan, parser, intake)
    else:
        yield from _long(table, plan, parser, intake)


def _long(table: Table, plan: Long, parser: TimeParser, intake: Intake) -> Batches:
    intake.textual |= table.textual or not plan.nodes
    for numbers, (times, *label_cells) in table.rows([plan.time, *plan.nodes]):
        labels = [parse_labels(cells, table.textual) for cells in label_cells]
        if len(labels) > 1:
            parts = [pd.Series(part).astype("string") for part in labels]
            labels = [parts[0].str.cat(parts[1:], sep="_")]
        if pa.types.is_nested(times.type):
            codes = intake.encode(labels[0] if labels else numbers - table.first_row)
            parents = np.repeat(np.arange(len(times)), pc.list_value_length(times).fill_null(0))
            times, numbers, codes = times.flatten(), numbers[parents], codes[parents]
            seconds = intake.seconds(parser.parse(times), table.unit(plan.time))
        else:
            seconds = intake.seconds(parser.parse(times), table.unit(plan.time))
            if not labels:
                codes = np.full(len(times), intake.declare([table.title])[0])
            elif np.isfinite(seconds).all():
                codes = intake.encode(labels[0])
            else:
                # A row that is skipped, such as a total, must not leave a node behind.
                codes = intake.encode(labels[0].astype(object).where(np.isfinite(seconds)))
        bad = ~np.isfinite(seconds) | (codes < 0)
        intake.reject(bad, partial(_problem, table.noun, numbers, times, seconds))
        yield seconds[~bad], codes[~bad]


def _wide(table: Table, plan: Wide, parser: TimeParser, intake: Intake) -> Batches:
    intake.textual = intake.keep_order = True
    labels, units = [table.names[column] for column in plan.columns], dict(table.units)
    for index, column in enumerate(plan.columns):
        if labels[index].endswith((")", "]")) and (unit := table.unit(column)) in (*UNITS, SAMPLES):
            units[column] = unit
            labels[index] = labels[index][: max(map(labels[index].rfind, "(["))].strip()
    check_decoded(labels)
    codes = intake.declare(labels)
    for numbers, columns in table.rows(plan.columns):
        for code, column, cells in zip(codes, plan.columns, columns, strict=True):
            filled = ~is_blank(cells)
            times = cells.filter(filled)
            if len(times):
                seconds = intake.seconds(parser.parse(times), units.get(column))
                bad = ~np.isfinite(seconds)
                intake.reject(bad, partial(_problem, table.noun, numbers[filled], times, seconds))
                yield seconds[~bad], np.full(len(seconds) - bad.sum(), code)


def _problem(noun: str, numbers: Ints, times: pa.Array, seconds: np.ndarray, index: int) -> str:
    place, cell = f"{noun} {numbers[index]}", times[index].as_py()
    if np.isfinite(seconds[index]):
        return f"{place} has no node label, or is a total or cut off"
    if cell is None or cell == "":
        return f"{place} has no time, or is cut off"
    if not is_text(times):
        return f"{place} has the time {cell}"
    return (
        f"{place} has the time {cell[:40]!r}, which is not a finite number, an ISO date or "
        "H:MM:SS spelled like the rest"
    )
