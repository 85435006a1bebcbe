"""Excel workbooks."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from hawkesdask.errors import InputError
from hawkesdask.events.nodes import some
from hawkesdask.readers.frame import HEAD, Line, find_frame, named_header, trimmed
from hawkesdask.readers.intake import Batches, Intake
from hawkesdask.readers.limits import check_ratio, check_unpacked
from hawkesdask.readers.table import Rows, table_events

_ROWS_AT_ONCE = 2**16


def read_excel(path: Path, intake: Intake) -> Batches:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    check_unpacked(size, "it")
    check_ratio(size, path.stat().st_size, "it")
    with path.open("rb") as file:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with closing(workbook):
            sheet, head = _choose_sheet(workbook, intake)
            frame = find_frame(head, intake)

            def rows(columns: list[int]) -> Iterator[Rows]:
                lines = _lines(sheet)
                while part := list(islice(lines, _ROWS_AT_ONCE)):
                    yield frame.gather(part, columns, intake, "row")

            yield from table_events(frame.table(rows, "row", path.stem), intake)


def _choose_sheet(workbook: Any, intake: Intake) -> tuple[Any, list[Line]]:
    heads = {sheet.title: list(islice(_lines(sheet), HEAD)) for sheet in workbook.worksheets}
    filled = [title for title, head in heads.items() if head]
    if not filled:
        raise InputError("it is empty")
    if (wanted := intake.options.variable) is not None:
        chosen = [title for title in filled if title == str(wanted)]
    else:
        named = [t for t in filled if named_header(heads[t], intake.options) is not None]
        chosen = named or filled
    if len(chosen) != 1:
        raise InputError(f"it has the sheets {some(filled, 20)}; pass one as variable=")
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
