"""The tables that commands take beside their events."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from hawkesdask.checks import whole_number
from hawkesdask.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_ENDS = ("source", "target")


def read_table(path: str, flag: str) -> "pd.DataFrame":
    """A table of covariates."""
    from hawkesdask.readers.tables import side_tables

    _check_exists(path, flag)
    return side_tables.read_covariates(path)


def read_pairs(path: str, flag: str) -> "pd.DataFrame":
    """A list of edges: source and target as text, and the weight if it is given."""
    from hawkesdask.readers.tables import side_tables

    _check_exists(path, flag)
    return side_tables.read_pairs(path, weights=True)


def _check_exists(path: str, flag: str) -> None:
    if not Path(path).expanduser().is_file():
        raise InputError(f"Cannot read {path} for {flag}: there is no such file.")


def with_labels(pairs: "pd.DataFrame", labels: "pd.Index | None" = None) -> "pd.DataFrame":
    """The pairs with integer labels, unless the nodes' `labels` are text or one is such as 007."""
    import pandas as pd

    from hawkesdask.events.nodes import as_integers

    if labels is not None and labels.dtype.kind != "i":
        return pairs
    numbered = {}
    for end in _ENDS:
        codes, distinct = pd.factorize(pairs[end])
        numbered[end] = as_integers(distinct).to_numpy()[codes]
    are_numbers = all(values.dtype.kind == "i" for values in numbered.values())
    return pairs.assign(**numbered) if are_numbers else pairs


def read_candidates(text: str, encoding: str | None = None) -> Any:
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
    from hawkesdask.readers.tables import side_tables

    return side_tables.read_pairs(text, encoding)
