"""Events from any table: one row to an event, one column to a node, or one cell to a node."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hawkesdask.errors import InputError
from hawkesdask.events.units import SAMPLES, UNITS, split_unit
from hawkesdask.numerics.arrays import Ints
from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.common.padding import Padding
from hawkesdask.readers.tables.cells import (
    TimeParser,
    check_decoded,
    is_blank,
    is_text,
    parse_labels,
)
from hawkesdask.readers.tables.columns import LongLayout, WideLayout, choose_columns
from hawkesdask.readers.tables.listed_times import as_lists


class RowBatch(NamedTuple):
    """Some rows of the columns that were asked for, with their numbers in the source."""

    numbers: Ints
    columns: list[pa.Array]


@dataclass
class SourceTable:
    """A source of rows. Without a header, the names of its columns are their positions."""

    names: list[str]
    #: The first rows as text, for telling what the columns hold.
    head: list[list[str]]
    rows: Callable[[list[int]], Iterator[RowBatch]]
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
    names: list[str], rows: Callable[[list[int]], Iterator[RowBatch]], has_header: bool = True
) -> SourceTable:
    """A table whose cells have types of their own."""
    first = next(rows(list(range(len(names)))), RowBatch(np.empty(0, int), []))
    cells = [column[:200].to_pylist() for column in first.columns]
    head = [["" if cell is None else str(cell) for cell in row] for row in zip(*cells, strict=True)]
    return SourceTable(names, head, rows, has_header)


def table_events(
    table: SourceTable, intake: Intake, plan: LongLayout | WideLayout | None = None
) -> Batches:
    """The events of a table, whose columns are recognised unless `plan` states them."""
    plan = plan or choose_columns(table.names, table.head, table.has_header, intake)
    parser = TimeParser(intake.options.decimal, table.delimiter)
    if isinstance(plan, WideLayout):
        yield from _wide(table, plan, parser, intake)
    else:
        yield from _long(table, plan, parser, intake)


def _long(table: SourceTable, plan: LongLayout, parser: TimeParser, intake: Intake) -> Batches:
    intake.textual |= table.textual or not plan.nodes
    wanted = list(dict.fromkeys([plan.time, *plan.nodes, *plan.scopes.values()]))
    weighing = [] if plan.amplitude is None else [plan.amplitude]
    for numbers, (times, *others) in table.rows(wanted + weighing):
        label_cells, sizes = others[: len(wanted) - 1], others[len(wanted) - 1 :]
        parsed = {
            column: parse_labels(cells, table.textual)
            for column, cells in zip(wanted[1:], label_cells, strict=True)
        }
        scopes = {name: parsed[column] for name, column in plan.scopes.items()}
        labels = [parsed[column] for column in plan.nodes]
        if len(labels) > 1:
            parts = [pd.Series(part).astype("string") for part in labels]
            labels = [parts[0].str.cat(parts[1:], sep="_")]
        if pa.types.is_nested((times := as_lists(times)).type):
            codes = intake.encode(labels[0] if labels else numbers - table.first_row, scopes)
            parents = np.repeat(np.arange(len(times)), pc.list_value_length(times).fill_null(0))
            times = times.flatten()
            numbers = numbers[parents]
            codes = codes[parents]
            seconds = intake.seconds(parser.parse(times), table.unit(plan.time))
        else:
            seconds = intake.seconds(parser.parse(times), table.unit(plan.time))
            if not labels:
                codes = np.full(len(times), intake.declare([table.title])[0])
            elif np.isfinite(seconds).all():
                codes = intake.encode(labels[0], scopes)
            else:
                # A row that is skipped, such as a total, must not leave a node behind.
                codes = intake.encode(labels[0].astype(object).where(np.isfinite(seconds)), scopes)
        bad = ~np.isfinite(seconds) | (codes < 0)
        intake.reject(bad, partial(time_problem, table.noun, numbers, times, seconds))
        if not sizes:
            yield seconds[~bad], codes[~bad]
            continue
        amplitudes = TimeParser(intake.options.decimal, table.delimiter).parse(sizes[0])
        if amplitudes.dtype.kind not in "iuf" or len(amplitudes) != len(bad):
            raise InputError("amplitude= needs a column with one number for each event")
        bad |= amplitudes == 0  # a frame without activity
        place = partial(_place, table.noun, numbers[~bad])
        yield intake.checked(seconds[~bad], codes[~bad], place, amplitudes[~bad])


def _place(noun: str, numbers: Ints, index: int) -> str:
    return f"{noun} {numbers[index]}"


def _wide(table: SourceTable, plan: WideLayout, parser: TimeParser, intake: Intake) -> Batches:
    intake.textual = intake.keep_order = True
    labels = [table.names[column] for column in plan.columns]
    units = dict(table.units)
    for index, column in enumerate(plan.columns):
        if labels[index].endswith((")", "]")) and (unit := table.unit(column)) in (*UNITS, SAMPLES):
            units[column] = unit
            labels[index] = labels[index][: max(map(labels[index].rfind, "(["))].strip()
    check_decoded(labels)
    codes = intake.declare(labels)
    paddings = [Padding(intake) for _ in codes]
    for numbers, columns in table.rows(plan.columns):
        for code, column, cells, padding in zip(
            codes, plan.columns, columns, paddings, strict=True
        ):
            filled = ~is_blank(cells)
            times = cells.filter(filled)
            if len(times):
                seconds = intake.seconds(parser.parse(times), units.get(column))
                bad = ~np.isfinite(seconds)
                intake.reject(
                    bad, partial(time_problem, table.noun, numbers[filled], times, seconds)
                )
                seconds = padding.strip(seconds[~bad])
                yield seconds, np.full(len(seconds), code)
    for code, padding in zip(codes, paddings, strict=True):
        seconds = padding.rest()
        yield seconds, np.full(len(seconds), code)


def time_problem(noun: str, numbers: Ints, times: pa.Array, seconds: np.ndarray, index: int) -> str:
    """What is wrong with a row that gives no event."""
    place = f"{noun} {numbers[index]}"
    cell = times[index].as_py()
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
