"""Excel workbooks."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from hawkesdask.errors import InputError
from hawkesdask.events.nodes import some
from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.common.limits import check_ratio, check_unpacked
from hawkesdask.readers.tables.frame import (
    HEAD,
    Heading,
    Line,
    event_heading,
    find_frame,
    named_header,
    trimmed,
)
from hawkesdask.readers.tables.row_trains import are_trains_in_rows, row_events
from hawkesdask.readers.tables.table import RowBatch, SourceTable, table_events

_ROWS_AT_ONCE = 2**16


def read_excel(path: Path, intake: Intake) -> Batches:
    heading = event_heading(intake.options)
    with _open_sheet(path, intake, heading) as (sheet, head):
        if are_trains_in_rows(head, intake.options):
            yield from row_events(_lines(sheet), head, intake)
        else:
            yield from table_events(_table(sheet, head, path.stem, intake, heading), intake)


@contextmanager
def excel_table(path: Path, intake: Intake, heading: Heading) -> Iterator[SourceTable]:
    """The table on the one sheet whose header fits."""
    with _open_sheet(path, intake, heading) as (sheet, head):
        yield _table(sheet, head, path.stem, intake, heading)


def _table(
    sheet: Any, head: list[Line], title: str, intake: Intake, heading: Heading
) -> SourceTable:
    frame = find_frame(head, intake, heading)

    def rows(columns: list[int]) -> Iterator[RowBatch]:
        lines = _lines(sheet)
        while part := list(islice(lines, _ROWS_AT_ONCE)):
            yield frame.gather(part, columns, intake, "row")

    return frame.table(rows, "row", title)


@contextmanager
def _open_sheet(path: Path, intake: Intake, heading: Heading) -> Iterator[tuple[Any, list[Line]]]:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    check_unpacked(size, "it")
    check_ratio(size, path.stat().st_size, "it")
    with path.open("rb") as file:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with closing(workbook):
            yield _choose_sheet(workbook, intake, heading)


def _choose_sheet(workbook: Any, intake: Intake, heading: Heading) -> tuple[Any, list[Line]]:
    heads = {sheet.title: list(islice(_lines(sheet), HEAD)) for sheet in workbook.worksheets}
    filled = [title for title, head in heads.items() if head]
    if not filled:
        raise InputError("it is empty")

    def fitting(heading: Heading) -> list[str]:
        return [title for title in filled if named_header(heads[title], heading) is not None]

    if (wanted := intake.options.variable) is not None:
        chosen = [title for title in filled if title == str(wanted)]
    else:
        chosen = fitting(heading) or filled
    if intake.side_table:  # the events may be on another sheet of the same workbook
        events = fitting(event_heading(intake.options))
        chosen = [title for title in chosen if title not in events] or chosen
    if len(chosen) != 1:
        how = (
            "save the one to read as a file of its own"
            if intake.side_table
            else "pass one as variable="
        )
        raise InputError(f"it has the sheets {some(filled, 20)}; {how}")
    return workbook[chosen[0]], heads[chosen[0]]


def _lines(sheet: Any) -> Iterator[Line]:
    # Some programs state a wrong size for the sheet, which would hide rows.
    sheet.reset_dimensions()
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        if row := trimmed(map(_as_text, values)):
            yield number, row


def _as_text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)
