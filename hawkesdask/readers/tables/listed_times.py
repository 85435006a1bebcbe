"""Cells of text that each hold a whole train, as pandas writes a column of arrays or of lists."""

import pyarrow as pa
import pyarrow.compute as pc

from hawkesdask.errors import InputError
from hawkesdask.readers.tables.cells import is_text, matches


def is_list(cell: str) -> bool:
    return cell.startswith("[") and cell.endswith("]")


def as_lists(cells: pa.Array) -> pa.Array:
    """Lists of texts if every cell is in brackets, and otherwise the cells as they are."""
    if not is_text(cells) or not len(cells) or not is_list((cells[0].as_py() or "").strip()):
        return cells
    if not matches(cells, r"(?s)\s*\[.*\]\s*").all():
        return cells
    if matches(cells, r"(?s).*\.\.\..*").any():
        raise InputError(
            "its lists of times were shortened with '...' when they were written, so most are "
            "lost; save the table as Parquet, or after DataFrame.explode"
        )
    bare = pc.replace_substring_regex(cells, r"(np\.)?(float|u?int)\d*\(|[\[\](),]", " ")
    bare = pc.utf8_trim_whitespace(bare)
    return pc.utf8_split_whitespace(pc.if_else(pc.equal(bare, ""), None, bare))
