"""Tables for spreadsheets, in which a label stays text whatever it holds."""

import csv
import io
import math
import re
import shutil
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from hawkesdask.errors import InputError
from hawkesdask.events.notes import counted, warn
from hawkesdask.results.files import NOT_IN_XML

MAX_SHEET_ROWS = 1_048_575
MAX_CELL_LENGTH = 32_767
# Apostrophes count too, so that two labels never become one. Some locales run the wide forms.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])")
_DATES = re.compile(rb"<dcterms:(created|modified)\b.*?</dcterms:\1>")
_LOOKS_ESCAPED = re.compile("_(?=x[0-9A-Fa-f]{4}_)")


def write_delimited(table: pd.DataFrame, path: Path, delimiter: str) -> None:
    """UTF-8 with text in quotes, and with the byte-order mark that Excel needs if beyond ASCII."""
    columns = []
    changed = set()
    all_ascii = all(name.isascii() for name in table.columns)
    for name in table.columns:
        if table[name].dtype.kind in "biufMm":
            columns.append(pa.array(table[name], from_pandas=True))
            continue
        codes, texts = pd.factorize(table[name])
        texts = [str(text) for text in texts.tolist()]
        changed |= set(filter(_FORMULA.match, texts))
        all_ascii &= all(text.isascii() for text in texts)
        safe = pa.array([_defused(text) for text in texts], pa.large_string())
        columns.append(safe.take(pa.array(codes, mask=codes < 0)))
    header = io.StringIO()
    csv.writer(header, delimiter=delimiter, lineterminator="\n").writerow(
        map(_defused, table.columns)
    )
    with path.open("wb") as file:
        file.write(header.getvalue().encode("utf-8" if all_ascii else "utf-8-sig"))
        options = pyarrow.csv.WriteOptions(include_header=False, delimiter=delimiter)
        pyarrow.csv.write_csv(pa.table(columns, names=list(table.columns)), file, options)
    if changed:
        warn(
            [
                f"Put an apostrophe before {counted(len(changed), 'label')} that a spreadsheet "
                f"would run as a formula, such as {min(changed)!r}. Files ending in .xlsx and "
                ".parquet keep labels as they are."
            ]
        )


def _defused(text: str) -> str:
    return "'" + text if _FORMULA.match(text) else text


def as_typed(text: str) -> str:
    """A cell's text without the apostrophe that kept it from being run."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_workbook(sheets: dict[str, pd.DataFrame], path: Path) -> None:
    """An Excel workbook in which every text cell is typed as text."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    for name, table in sheets.items():
        if len(table) > MAX_SHEET_ROWS:
            raise InputError(
                f"A sheet holds {MAX_SHEET_ROWS:,} rows, and there are {len(table):,} {name}. "
                "Export to .csv or .parquet, or select fewer."
            )
    contents = {
        name: [
            [_for_cell(value) for value in [column, *table[column].tolist()]] for column in table
        ]
        for name, table in sheets.items()
    }
    workbook = Workbook(write_only=True)
    for name, columns in contents.items():
        sheet = workbook.create_sheet(name)
        sheet.freeze_panes = "A2"
        for values in zip(*columns, strict=True):
            row = list(values)
            for place, value in enumerate(values):
                if isinstance(value, str):
                    row[place] = WriteOnlyCell(sheet, value)
                    row[place].data_type = "s"
                    row[place].number_format = "@"
            sheet.append(row)
    dated = io.BytesIO()
    workbook.save(dated)
    _copy_undated(dated, path)


def _copy_undated(workbook: io.BytesIO, path: Path) -> None:
    """Leave out the time of writing, so that the same tables always give the same bytes."""
    with zipfile.ZipFile(workbook) as source, zipfile.ZipFile(path, "w") as copy:
        for member in source.infolist():
            undated = zipfile.ZipInfo(member.filename)
            undated.compress_type = zipfile.ZIP_DEFLATED
            undated.file_size = member.file_size
            if member.filename == "docProps/core.xml":
                copy.writestr(undated, _DATES.sub(b"", source.read(member)))
                continue
            with source.open(member) as content, copy.open(undated, "w") as target:
                shutil.copyfileobj(content, target)


def _for_cell(value: Any) -> Any:
    """A value as a cell can hold it. Cells have no infinity, and keep only 15 digits."""
    if isinstance(value, np.generic):
        value = value.item()
    if pd.isna(value):
        return None
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, int) and abs(value) < 10**15:
        return value
    # The format spells awkward characters as _xHHHH_.
    text = _LOOKS_ESCAPED.sub("_x005F_", str(value)).replace("\r", "_x000D_")
    text = NOT_IN_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
    if len(text) > MAX_CELL_LENGTH:
        raise InputError(
            f"The text {text[:20]!r}… is longer than the {MAX_CELL_LENGTH:,} characters that a "
            "cell holds. Export to .csv or .parquet."
        )
    return text
