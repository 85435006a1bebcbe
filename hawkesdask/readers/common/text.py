"""Text files as blocks of whole lines, whatever their compression, encoding and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hawkesdask.errors import InputError
from hawkesdask.readers.common import limits

#: Characters read at once.
BLOCK = 2**22

_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
# The mark of UTF-32 begins with that of UTF-16, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def blocks(path: Path, encoding: str | None, size: int | None = None) -> Iterator[tuple[int, str]]:
    """Yield (number of the first line, text). Only the last text may lack its final newline.

    Bytes that cannot be decoded become U+FFFD, which is an error only in a cell that is used.
    """
    with path.open("rb") as file:
        magic = file.read(6)
        file.seek(0)
        module = next((m for start, m in _COMPRESSIONS.items() if magic.startswith(start)), None)
        raw = file if module is None else module.open(file)
        encoding = _encoding(raw.read(256), encoding)
        raw.seek(0)
        with io.TextIOWrapper(raw, encoding, errors="replace") as stream:
            line = 1
            total = 0
            while text := stream.read(size or BLOCK):
                rest = stream.readline(limits.MAX_LINE)
                if len(text) - text.rfind("\n") + len(rest) > limits.MAX_LINE:
                    number = line + text.count("\n")
                    raise InputError(
                        f"line {number} has more than {limits.MAX_LINE:,} characters, which is "
                        "the limit; write one event to a line"
                    )
                text += rest
                # A quoted cell may hold a few line breaks.
                for _ in range(100 if text.count('"') % 2 else 0):
                    text += (rest := stream.readline(limits.MAX_LINE // 100))
                    if rest.count('"') % 2:
                        break
                total += len(text)
                limits.check_ratio(total, file.tell(), "it")
                if "\0" in text:
                    number = line + text.count("\n", 0, text.index("\0"))
                    raise InputError(
                        f"line {number} holds a zero byte, so this is a damaged file or not "
                        "text; if it is text, pass encoding="
                    )
                yield line, text.replace("\ufeff", "").removesuffix("\x1a")
                line += text.count("\n")


def _encoding(start: bytes, given: str | None) -> str:
    if given is not None:
        try:
            "".encode(given)
            b"a".decode(given, "replace")
        except (LookupError, TypeError):
            raise InputError(f"encoding={given!r} is unknown; try 'cp1252' or 'utf-8'") from None
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if given is not None:
        return given
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) > 0:
            return encoding
    return "utf-8"
