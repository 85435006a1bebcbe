"""JSON Lines: one object to an event, or one with a list of times to a node."""

import json
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from hawkesdask.errors import InputError
from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.common.text import blocks
from hawkesdask.readers.tables.cells import plain_text
from hawkesdask.readers.tables.frame import HEAD
from hawkesdask.readers.tables.table import RowBatch, SourceTable, table_events

_ROWS_AT_ONCE = 2**16


def read_json_lines(path: Path, intake: Intake) -> Batches:
    return table_events(json_table(path, intake), intake)


def json_table(path: Path, intake: Intake) -> SourceTable:
    # The first look has its own intake, so that a bad line is counted once.
    head = [
        record
        for _, record in islice(
            _records(path, Intake(intake.options, side_table=intake.side_table)), HEAD
        )
    ]
    if not head:
        raise InputError("it is empty")
    names = list(dict.fromkeys(name for record in head for name in record))

    def rows(columns: list[int]) -> Iterator[RowBatch]:
        records = _records(path, intake)
        while part := list(islice(records, _ROWS_AT_ONCE)):
            cells = [[record.get(names[column]) for _, record in part] for column in columns]
            yield RowBatch(np.array([number for number, _ in part]), list(map(_as_array, cells)))

    cells = [[str(record.get(name, "")) for name in names] for record in head]
    return SourceTable(names, cells, rows, noun="line")


def _records(path: Path, intake: Intake) -> Iterator[tuple[int, dict[str, Any]]]:
    for first, text in blocks(path, intake.options.encoding):
        for number, line in enumerate(text.split("\n"), start=first):
            if not line.strip():
                continue
            if number == 1 and line.lstrip().startswith("["):
                raise InputError(
                    "it is a JSON array, not one object to a line; load it with pandas.read_json "
                    "and use from_dataframe"
                )
            try:
                record = json.loads(plain_text(line))
            except (ValueError, RecursionError):
                record = None
            if "\ufffd" in line and record is not None:
                raise InputError(f"line {number} is not UTF-8 text; pass encoding=")
            if isinstance(record, dict):
                yield number, record
            else:
                problem = f"line {number} is not one whole JSON object, or is cut off"
                intake.reject([True], lambda _, problem=problem: problem)  # type: ignore[misc]


def _as_array(values: list[Any]) -> pa.Array:
    try:
        if not any(isinstance(value, bool) for value in values):
            return pa.array(values)
    except (pa.ArrowException, OverflowError):
        pass
    return pa.array([None if value is None else str(value) for value in values], pa.string())
