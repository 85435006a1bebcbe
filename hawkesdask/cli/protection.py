"""Tell the guard of outputs what a command reads."""

import glob
import os
from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any

from hawkesdask.engine.guard import reading

# Every other parameter counts as an input if it names something, so a new one is safe by default.
_OUTPUTS = ("out", "edges", "truth", "flow", "report")
_NEVER_FILES = ("scheduler", "title", "query")


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """The same command, which never replaces its inputs, and which can be repeated."""

    @wraps(command)
    def run(**values: Any) -> None:
        inputs = [value for name, value in values.items() if name not in _OUTPUTS + _NEVER_FILES]
        if isinstance(values.get("input"), list):  # a batch tells its own inputs from its outputs
            inputs.remove(values["input"])
        with reading(_places(inputs), repeatable=True):
            command(**values)

    return run


def _places(value: Any) -> Iterator[str]:
    if isinstance(value, list | tuple):
        for each in value:
            yield from _places(each)
    elif not isinstance(value, str):
        return
    elif "://" in value or os.path.exists(os.path.expanduser(value)):
        yield value
    elif any(mark in value for mark in "*?["):
        yield from glob.glob(os.path.expanduser(value), recursive=True)
