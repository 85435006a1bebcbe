"""Finding the table in a grid of text cells, as in a CSV file or a worksheet."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from hawkesdask.errors import InputError
from hawkesdask.events.nodes import some
from hawkesdask.events.units import unit_named
from hawkesdask.readers.common.intake import Intake
from hawkesdask.readers.common.names import matching_columns, node_columns, time_columns
from hawkesdask.readers.common.options import ReadOptions
from hawkesdask.readers.tables.cells import is_number, is_time, plain_text
from hawkesdask.readers.tables.listed_times import is_list
from hawkesdask.readers.tables.table import RowBatch, SourceTable

#: A row's number in the source, and its cells.
Line = tuple[int, list[str]]
#: RowBatch looked at to find the header and the meaning of the columns.
HEAD = 300
#: Lines that may lie between a title that reads like a header, and the header.
_MOST_TITLES = 5

# A spreadsheet's error values, such as #N/A and #REF!, are data and not comments.
_COMMENT = re.compile(r"(#(?![A-Z/0]+[!?]?$)|%|//|```)")


def trimmed(cells: Iterable[str]) -> list[str]:
    """Cells without surrounding space, and without the empty ones at the end."""
    row = [cell.strip() for cell in cells]
    while row and not row[-1]:
        row.pop()
    return row


def _uncommented(row: list[str]) -> list[str]:
    first = row[0].lstrip("#% ") if row else ""
    return row if not row or first == row[0] else [first, *row[1:]] if first else row[1:]


class Heading(NamedTuple):
    """What the header of some kind of table looks like."""

    #: Whether a row could be the header.
    fits: Callable[[list[str]], bool]
    #: Every row of data holds a time. Otherwise a table may be all words.
    timed: bool = True
    #: The header may be the numbers of nodes, each above its own times.
    numbered: bool = False


def event_heading(options: ReadOptions) -> Heading:
    """A header that names both a time and a node column."""
    node = options.node[0] if isinstance(options.node, list | tuple) else options.node

    def fits(row: list[str]) -> bool:
        names = [name if not is_time(name) else "" for name in row]
        if not any(names):
            return False
        times = options.time is not None and matching_columns(names, options.time)
        nodes = node is not None and matching_columns(names, node)
        times, nodes = times or time_columns(names), nodes or node_columns(names)
        return bool(times and set(nodes) - set(times))

    return Heading(fits, numbered=True)


def is_comment(row: list[str]) -> bool:
    return _COMMENT.match(row[0]) is not None


def usual_width(rows: Iterable[list[str]]) -> int:
    """The commonest number of cells, and the larger of two that are as common."""
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width))


def named_header(lines: list[Line], heading: Heading) -> int | None:
    """The index of the last line above the data that fits `heading`, since a title may fit too."""
    last = lines[-1][1]
    found = None
    narrowest = min(usual_width(row for _, row in lines[len(lines) // 2 :]), 2)
    for index, (_, row) in enumerate(lines):
        if len(row) >= narrowest and heading.fits(_uncommented(row)):
            found = index if found is None or row != lines[found][1] else found
        elif found is not None and (
            index > found + _MOST_TITLES or list(map(is_time, row)) == list(map(is_time, last))
        ):
            break
    return found


@dataclass
class TableBounds:
    """Where a table lies in a grid."""

    names: list[str]
    has_header: bool
    #: The number of the first line of data.
    start: int
    head: list[list[str]]
    units: dict[int, str] = field(default_factory=dict)
    #: Cells that end the table if a row holds one.
    footer: tuple[str, ...] = ()
    ended: bool = False
    #: As for `Heading`.
    timed: bool = True

    def table(
        self, rows: Callable[[list[int]], Iterator[RowBatch]], noun: str, title: str
    ) -> SourceTable:
        return SourceTable(
            self.names, self.head, rows, self.has_header, True, None, noun, title, self.units
        )

    def gather(
        self, lines: Iterable[Line], columns: list[int], intake: Intake, noun: str
    ) -> RowBatch:
        """Pick columns from ragged rows, passing over blank rows, comments and repeated headers."""
        numbers = []
        kept = []
        for number, row in lines:
            self.ended = self.ended or any(cell in row for cell in self.footer)
            if self.ended or number < self.start or not row:
                continue
            cells = [row[column] if column < len(row) else "" for column in columns]
            if not any(map(is_time, cells[:1])):
                if self._is_remark(row) or self._repeats_header(row):
                    continue
                if self.footer and not any(cells):
                    continue
                if self.timed and self.has_header and cells[0] == self.names[columns[0]] != "":
                    raise InputError(
                        f"{noun} {number} begins another table, with the columns {some(row)}. It "
                        "holds several tables, as MC_DataTool writes one for each electrode; save "
                        "each in a file of its own, and give a glob of them"
                    )
            if len(row) > len(self.names):
                intake.reject([True], partial(self._too_long, f"{noun} {number}", len(row)))
            elif not intake.side_table and any("\n" in c and not is_list(c) for c in cells):
                raise InputError(f"{noun} {number} has a stray quote or a line break in a cell")
            else:
                numbers.append(number)
                kept.append(cells)
        by_column = zip(*kept, strict=True) if kept else [()] * len(columns)
        return RowBatch(
            np.array(numbers, int), [pa.array(cells, pa.string()) for cells in by_column]
        )

    def _is_remark(self, row: list[str]) -> bool:
        """Where no time tells rows from comments, a whole row may begin with a label like #4."""
        labelled = not self.timed and len(row) == len(self.names) and row[0][1:2].isalnum()
        return is_comment(row) and not labelled

    def _repeats_header(self, row: list[str]) -> bool:
        if not self.has_header:
            return False
        return row == self.names[: len(row)] or (
            bool(self.units) and _are_units(row) and _units_of(row) == self.units
        )

    def _too_long(self, place: str, cells: int, _: int) -> str:
        return (
            f"{place} has {cells} cells where the table has {len(self.names)} columns "
            "(a delimiter inside a value, such as a decimal comma, needs quotes)"
        )


def find_frame(lines: list[Line], intake: Intake, heading: Heading) -> TableBounds:
    """Tell titles, header and units from data in the first non-blank lines."""
    options = intake.options
    header = None if options.header is False else named_header(lines, heading)
    if header is None:
        header, first = _unnamed_header(lines, options, heading)
    else:
        first = header + 1
    body = [row for _, row in lines[first:] if not is_comment(row)]
    start = lines[first][0] if first < len(lines) else lines[-1][0] + 1
    if header is None:
        body = body or [lines[first][1]]
        lengths = sorted(len(row) for row in body)
        ragged = options.layout == "wide" or not heading.timed
        width = lengths[-1] if ragged else max(len(body[0]), lengths[len(body) // 2])
        positions = [str(column) for column in range(width)]
        return TableBounds(positions, False, start, body, timed=heading.timed)

    names = [" ".join(plain_text(name).split()) for name in _uncommented(lines[header][1])]
    for column in range(len(names) - 1, 0, -1):  # "Time (ms)" split at its space
        if names[column][:1] in ("(", "[") and unit_named(names[column]):
            names[column - 1 : column + 1] = [" ".join(names[column - 1 : column + 1])]
    if len(body) > 1 and all(
        len(row) == len(names) + 1 and row[0] == str(number) for number, row in enumerate(body, 1)
    ):
        names = ["", *names]  # R writes row names and gives them no heading
    frame = TableBounds(names, True, start, body, timed=heading.timed)
    if body and lines[first][1] == body[0] and _is_row_of_units(body, heading):
        frame.units = _units_of(body[0])
        frame.start = start + 1
        frame.head = body[1:]
    _note_data_above(lines[:header], frame, intake)
    return frame


def _unnamed_header(
    lines: list[Line], options: ReadOptions, heading: Heading
) -> tuple[int | None, int]:
    """The indices of the header, if there is one, and of the first row of data."""
    if not heading.timed:
        return _first_full_row(lines, options)
    rows = [row for _, row in lines]
    first = next((index for index, row in enumerate(rows) if _is_data(row, rows[-1])), None)
    if first is None:
        raise InputError(
            f"no times were found in its first rows, which begin {rows[0][:5]}; "
            "times must be numbers, ISO dates or H:MM:SS"
        )
    if options.header is False:
        return None, first
    if first > 1 and _are_units(rows[first - 1]) and len(rows[first - 2]) >= len(rows[first]):
        return first - 2, first - 1
    if first and len(_uncommented(rows[first - 1])) >= len(rows[first]):
        above = rows[first - 1]
        if not is_comment(above) or len(_uncommented(above)) == len(rows[first]):
            return first - 1, first
    if options.header or (
        heading.numbered and _numbers_the_columns(rows[first], rows[first + 1 :])
    ):
        return first, first + 1
    return None, first


def _first_full_row(lines: list[Line], options: ReadOptions) -> tuple[int | None, int]:
    """The same for a table that may be all words. A row with a number in it is no header."""
    width = usual_width(row for _, row in lines[len(lines) // 2 :])
    full = [index for index, (_, row) in enumerate(lines) if len(row) >= width]
    first = next((index for index in full if not is_comment(lines[index][1])), full[0])
    if options.header is False or any(map(is_time, lines[first][1])):
        return None, first
    return first, first + 1


def _is_row_of_units(body: list[list[str]], heading: Heading) -> bool:
    """Without times, "d" or "s" may be a label, so the row must lack one or be in brackets."""
    row = body[0]
    if heading.timed:
        return _are_units(row)
    return not any(map(is_time, row)) and (
        row[0] in ("", "-") or all(cell[:1] in ("", "(", "[") for cell in row)
    )


def _units_of(row: list[str]) -> dict[int, str]:
    return {column: unit for column, cell in enumerate(row) if (unit := unit_named(cell))}


def _are_units(row: list[str]) -> bool:
    if any(map(is_time, row)):
        return False
    return any(map(unit_named, row)) or all(cell in ("", "-", "[-]", "(-)") for cell in row)


def _numbers_the_columns(row: list[str], below: list[list[str]]) -> bool:
    """Whether a row of distinct integers stands above columns of fractional times."""
    labels = {column: cell for column, cell in enumerate(row) if cell}
    if not all(map(str.isdecimal, labels.values())) or not len(set(row)) == len(row) > 1:
        return False
    columns = [[cells[i] for cells in below if i < len(cells) and cells[i]] for i in labels]
    fractional = [
        any(is_number(cell) and re.search(r"[.,]\d*[1-9]", cell) for cell in column)
        for column in columns
        if column
    ]
    return bool(fractional) and all(fractional)


def _is_data(row: list[str], last: list[str]) -> bool:
    """A title split at its spaces may hold a number, but is mostly words, unlike the last row."""
    if is_comment(row):
        return False
    filled = [cell for cell in row if cell]
    times = sum(map(is_time, filled))
    if len(row) == len(last) and (times or row[0].lower() in ("nan", "inf", "na", "n/a")):
        return True
    return 3 * times >= len(filled)


def _note_data_above(above: list[Line], frame: TableBounds, intake: Intake) -> None:
    shape = [is_time(cell) for cell in frame.head[0]] if frame.head else []
    alike = [number for number, row in above if [is_time(cell) for cell in row] == shape]
    if alike and any(shape):
        intake.notes.append(
            f"Line {alike[0]} looks like data, but it lies above the header and was not read."
        )
