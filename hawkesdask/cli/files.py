"""The small files that commands take or write beside their input and result."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from hawkesdask.checks import whole_number
from hawkesdask.errors import InputError, StoreError

if TYPE_CHECKING:
    import pandas as pd


def check_new_file(path: str, overwrite: bool) -> None:
    """Refuse, before any work, a local file that could not or may not be written after it."""
    file = Path(path)
    if "://" in path or not file.parent.is_dir():
        raise InputError(f"Cannot write {path}: it must be in a local folder that exists.")
    if file.exists() and (file.is_dir() or not overwrite):
        raise StoreError(f"{path} already exists. Choose another name, or add --overwrite.")


def read_table(path: str, flag: str, **options: Any) -> "pd.DataFrame":
    """A CSV, TSV or Parquet table with a header."""
    import pandas as pd

    try:
        if path.endswith(".parquet"):
            return pd.read_parquet(path)
        with open(path, encoding="utf-8-sig") as file:
            separator = max(",\t;", key=file.readline().count)
        return pd.read_csv(path, sep=separator, **options)
    except (OSError, ValueError) as error:
        reason = str(getattr(error, "strerror", None) or error).strip().rstrip(".")
        raise InputError(
            f"Cannot read {path} for {flag}: {reason}. Give a UTF-8 CSV or a Parquet table."
        ) from error


def read_pairs(path: str, flag: str) -> "pd.DataFrame":
    """A table with the columns source and target, both as text."""
    ends = {"source": str, "target": str}
    table = read_table(path, flag, dtype=ends, keep_default_na=False)
    if not set(ends) <= set(table.columns):
        raise InputError(f"{path} needs the columns source and target, not {list(table.columns)}.")
    return table.astype(ends)


def with_labels(pairs: "pd.DataFrame", labels: "pd.Index | None" = None) -> "pd.DataFrame":
    """The pairs with integer labels, unless the nodes' `labels` are text or one is such as 007."""
    ends = {"source": "int64", "target": "int64"}
    are_numbers = all(pairs[end].str.fullmatch(r"0|-?[1-9]\d{0,17}").all() for end in ends)
    are_wanted = labels is None or labels.dtype.kind == "i"
    return pairs.astype(ends) if are_numbers and are_wanted else pairs


def read_candidates(text: str) -> Any:
    """What --candidates stands for: "all", a number, a screening result or a table of pairs."""
    if text == "all":
        return text
    if text.lstrip("-").isdigit():
        return whole_number("--candidates", int(text))
    if "://" in text or Path(text).is_dir():
        from hawkesdask.results.store import open_result

        return open_result(text)
    if not Path(text).exists():
        raise InputError(f"--candidates takes a number, all, or a file that exists, not {text!r}.")
    return read_pairs(text, "--candidates")[["source", "target"]]
