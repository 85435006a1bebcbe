"""Turning the cells of a table into times and labels."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hawkesdask.errors import InputError
from hawkesdask.events.units import as_dates, as_seconds
from hawkesdask.numerics.arrays import Flags, Floats

_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
_DATE = r"\d{4}[-/]\d\d[-/]\d\d([T ]\d\d?:\d\d.*)?"
_CLOCK = r"\d+:[0-5]\d:[0-5]\d([.,]\d+)?"
_ANY_NUMBER = re.compile(r"[+−-]?(\d[\d.,'’\u00a0\u202f]*\d|\d[.,]?|[.,]\d+)([eE][+-]?\d+)?")
_ANY_TIME = re.compile(f"{_DATE}|{_CLOCK}")
# What a spreadsheet puts in the last rows of a column of labels.
_NO_NODE = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)
# No-break and thin spaces, and characters of no width, which come along with pasted text.
_INVISIBLE = str.maketrans("\xa0\u2007\u2009\u202f", "    ", "\u200b\u200e\u200f\u2060\xad")
#: What programs write where a value is missing.
PLACEHOLDERS = ["", "nan", "na", "n/a", "#n/a", "<na>", "null", "none", "nat", "-", "--", "\\n"]


def is_number(cell: str) -> bool:
    """Whether a cell is a number in any of the usual spellings."""
    return _ANY_NUMBER.fullmatch(cell) is not None


def is_time(cell: str) -> bool:
    """Whether a cell is a number, an ISO date or a clock time."""
    return is_number(cell) or _ANY_TIME.fullmatch(cell) is not None


def as_number(cell: str) -> float:
    """The rough value of a cell, or NaN, for telling what a column holds."""
    try:
        # Only the last mark can be a decimal one; the others group thousands.
        return float(re.sub(r"[\s'’]|[.,](?=.*[.,])", "", cell).replace(",", "."))
    except ValueError:
        return float("nan")


def before_padding(cells: list[str]) -> list[str]:
    """A train's cells without the blanks, zeros or -1s that may fill it up."""
    end = len(cells)
    while end and (cells[end - 1].lower() in PLACEHOLDERS or as_number(cells[end - 1]) in (0, -1)):
        end -= 1
    return cells[:end]


def is_text(cells: pa.Array) -> bool:
    return bool(pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type))


def is_blank(cells: pa.Array) -> Flags:
    """Which cells are empty or hold a placeholder such as NaN."""
    blank = pc.is_null(cells, nan_is_null=True)
    if is_text(cells):
        words = pc.utf8_lower(pc.utf8_trim_whitespace(cells))
        blank = pc.or_(blank, pc.is_in(words, pa.array(PLACEHOLDERS, cells.type)))
    return np.asarray(blank.to_numpy(zero_copy_only=False))


class TimeParser:
    """Reads times, holding a file to the one spelling that its first cells use."""

    def __init__(self, decimal: str | None, delimiter: str | None, seen: str | None = None) -> None:
        """`decimal` is the mark that the user states, and `seen` one that other columns use."""
        self._decimal = decimal or seen
        self._stated = decimal is not None
        self._semicolons = delimiter == ";"
        self._pattern: str | None = None

    def parse(self, cells: pa.Array) -> np.ndarray:
        """Numbers, dates or durations, with NaN or NaT for a cell that is none."""
        if pa.types.is_dictionary(cells.type):
            cells = cells.dictionary_decode()
        if pa.types.is_decimal(cells.type) or pa.types.is_null(cells.type):
            cells = cells.cast(pa.string())
        if pa.types.is_time(cells.type):
            cells = cells.cast(pa.time64("ns")).cast(pa.int64()).cast(pa.duration("ns"))
        if not is_text(cells):
            return np.asarray(cells.to_numpy(zero_copy_only=False))
        cells = pc.utf8_trim_whitespace(cells)
        if self._pattern is None:
            head = cells[:1000]
            counts = {form: matches(head, form).sum() for form in (_DATE, _CLOCK)}
            counts = {_NUMBER: look_numeric(head).sum()} | counts
            self._pattern = max(counts, key=lambda form: counts[form])
        if self._pattern == _NUMBER:
            return self._numbers(cells)
        valid = pc.if_else(matches(cells, self._pattern), cells, None)
        text = pc.replace_substring(valid, ",", ".").to_pandas()
        if self._pattern == _CLOCK:
            return np.asarray(pd.to_timedelta(text, errors="coerce"))
        text = text.str.replace(r"\s*(UTC|GMT)$", "Z", regex=True)
        return as_dates(text, errors="coerce")

    def _numbers(self, cells: pa.Array) -> Floats:
        self._decimal = self._decimal or find_decimal(cells, self._semicolons)
        if self._decimal != ",":
            try:
                return as_seconds(cells.cast(pa.float64()).to_numpy(zero_copy_only=False))
            except pa.ArrowInvalid:
                pass
        point, group = (",", r"\.") if self._decimal == "," else (r"\.", ",")
        cells = pc.replace_substring(cells, "−", "-")
        grouped = rf"[+-]?[1-9]\d{{0,2}}([{group} '’\x{{a0}}\x{{202f}}]\d{{3}})+({point}\d*)?"
        ungroup = matches(cells, grouped)
        # 1.234 may be a stray decimal point, unless a cell such as 1.234,5 shows that points group.
        if not self._stated and self._decimal == "," and not matches(cells, r".*\..*,.*").any():
            ungroup &= ~matches(cells, r"[+-]?\d+\.\d{3}")
        plain = pc.replace_substring_regex(cells, rf"[{group} '’\x{{a0}}\x{{202f}}]", "")
        cells = pc.if_else(ungroup, plain, cells)
        valid = matches(cells, _NUMBER.replace(r"\.", point))
        cells = pc.replace_substring(pc.if_else(valid, cells, None), ",", ".")
        return as_seconds(cells.cast(pa.float64()).to_numpy(zero_copy_only=False))


def find_decimal(cells: pa.Array, semicolons: bool) -> str | None:
    """The decimal mark, if any cell shows it. In 1,234 the comma could also be grouping."""
    evidence = {}
    unclear = {}
    for mark in ".,":
        marked = cells.filter(pc.match_substring(cells, mark))[:10_000]
        last = matches(marked, rf"[+−-]?[^a-zA-Z]*[{mark}]\d*([eE][+-]?\d+)?")
        grouped = matches(marked, rf"[+−-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+")
        evidence[mark] = (last & ~grouped).sum()
        unclear[mark] = marked.filter(grouped)
    if any(evidence.values()):
        return max(evidence, key=lambda mark: evidence[mark])
    usual, other = ",." if semicolons else ".,"
    # Beside bare small integers, 1.234 in a semicolon file may well be a thousand and more.
    if len(unclear[other]) and (other == "," or matches(cells, r"\d{1,3}").any()):
        raise InputError(
            f"in the number {unclear[other][0].as_py()!r}, {other!r} could mark decimals or "
            "thousands; pass decimal=',' or decimal='.', or save it with plain decimal points"
        )
    return other if len(unclear[other]) else usual if len(unclear[usual]) else None


def look_numeric(cells: pa.Array) -> Flags:
    """Which cells are numbers in any of the usual spellings."""
    return matches(cells, r"[+−-]?(\d([\d.,'’ \x{a0}\x{202f}]*\d)?[.,]?|[.,]\d+)([eE][+-]?\d+)?")


def matches(cells: pa.Array, pattern: str) -> Flags:
    """Which cells match a regular expression from end to end."""
    found = pc.match_substring_regex(cells, f"^(?:{pattern})$").fill_null(False)
    return np.asarray(found.to_numpy(zero_copy_only=False))


def check_decoded(labels: list[str]) -> None:
    """Refuse labels with bytes that could not be decoded, since distinct ones may look equal."""
    for label in labels:
        if "\ufffd" in label:
            raise InputError(
                f"the label {label!r} is not UTF-8 text; pass the file's code page, "
                "such as encoding='cp1252', or save it as UTF-8"
            )


def plain_text(text: str) -> str:
    """One spelling for texts that look the same: composed accents and ordinary spaces."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def parse_labels(cells: pa.Array, textual: bool, placeholders: Sequence[str] = PLACEHOLDERS) -> Any:
    """Labels with a missing value for each blank cell. `textual` cells come from a text file."""
    if not textual:
        return cells.to_pandas(integer_object_nulls=True)
    coded = pc.utf8_trim_whitespace(cells).dictionary_encode()
    distinct = coded.dictionary.to_pylist()
    composed = [plain_text(label) for label in distinct]
    if composed != distinct:
        return parse_labels(pa.array(composed).take(coded.indices), textual, placeholders)
    check_decoded(distinct)
    # "NA" is a fair name for a channel, but among numbers it is a missing one.
    blank = [label for label in distinct if label.lower() in placeholders]
    if blank and not all(is_number(label) or label in blank for label in distinct):
        blank = [label for label in blank if not label]
    labels = coded.to_pandas()
    for label in labels.iloc[-3:]:
        if _NO_NODE.fullmatch(label) and (labels == label).sum() == 1:
            blank.append(label)
    return labels.cat.remove_categories(list(set(blank)))
