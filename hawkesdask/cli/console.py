"""Progress, warnings and errors, all on standard error."""

import re
import sys
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from hawkesdask.engine.progress import WAITING, Step, listening
from hawkesdask.errors import HawkesWarning

_SECONDS_BETWEEN_LINES = 30.0
_KEYWORD = re.compile(
    r"(?<=\s)(?P<name>[a-z_]+)=(?P<value>True|'[^']*'|[-\d.e]*\d)?(?![\w=])(?: \(--[a-z-]+\))?"
)

# A word with an underscore, standing alone in a sentence.
_BARE = re.compile(r"(?<![^\s(])[a-z]+(?:_[a-z]+)+(?=[,.;:)]?(?:\s|$))")

_shown_warnings: set[str] = set()
# Those of the running command, by the library's keyword.
_flags: dict[str, str] = {}


def say(text: str) -> None:
    """Write one line to standard error."""
    print(text, file=sys.stderr, flush=True)


def with_flags(text: str, flags: Mapping[str, str]) -> str:
    """Respell the library's `name=value` as the command's `--flag value`, where it has one."""

    def respell(match: re.Match[str]) -> str:
        if match["name"] not in flags:
            return match[0]
        value = match["value"]
        return flags[match["name"]] + ("" if value in (None, "True") else f" {value}")

    return _BARE.sub(lambda word: flags.get(word[0], word[0]), _KEYWORD.sub(respell, text))


def in_flags(text: str) -> str:
    """A sentence of the library's, with the running command's flags."""
    return with_flags(text, _flags)


def warnings_anew() -> None:
    """Forget which warnings were shown, since they are now about another recording."""
    _shown_warnings.clear()


@contextmanager
def plain_warnings(flags: Mapping[str, str]) -> Iterator[None]:
    """Show each of our warnings once, as a line without a file name or source code."""
    warnings_anew()
    _flags.clear()
    _flags.update(flags)
    with warnings.catch_warnings():
        show_other = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *rest: Any) -> None:
            if not issubclass(category, HawkesWarning):
                show_other(message, category, *rest)
            elif str(message) not in _shown_warnings:
                _shown_warnings.add(str(message))
                say(f"warning: {with_flags(str(message), flags)}")

        warnings.simplefilter("always", HawkesWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield


@contextmanager
def progress(quiet: bool = False) -> Iterator[None]:
    """Show bars on a terminal, and a line now and then in a log."""
    if quiet:
        yield
        return
    from hawkesdask.engine.compiling import on_compiling

    with _bars() if sys.stderr.isatty() else listening(_Lines()), on_compiling(_CompilingLine()):
        yield


class _CompilingLine:
    """Says why a first run is slow to start, and now and then that this is still the reason."""

    def __init__(self) -> None:
        self._last: float | None = None

    def __call__(self) -> None:
        now = time.monotonic()
        if self._last is None:
            self._last = now
            say("compiling: building fast code for this machine. Later runs reuse it.")
        elif now - self._last > _SECONDS_BETWEEN_LINES:
            self._last = now
            say("compiling: building more of it")


def _reuse(step: Step) -> str:
    return f" ({step.reused:,} from an earlier run)" if step.reused else ""


class _Lines:
    def __init__(self) -> None:
        self._stage = ""
        self._last = 0.0

    def __call__(self, step: Step) -> None:
        if step.total <= 1 and not step.reused and step.stage != WAITING:
            return
        now = time.monotonic()
        is_due = step.stage != self._stage or now - self._last > _SECONDS_BETWEEN_LINES
        if is_due or step.done == step.total:
            say(f"{step.stage}: {step.done:,}/{step.total:,}{_reuse(step)}")
            self._stage = step.stage
            self._last = now


@contextmanager
def _bars() -> Iterator[None]:
    from rich import progress as rich
    from rich.console import Console

    bars = rich.Progress(
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.MofNCompleteColumn(),
        rich.TimeElapsedColumn(),
        rich.TimeRemainingColumn(),
        console=Console(stderr=True),
        redirect_stdout=False,
    )
    tasks = {}

    def show(step: Step) -> None:
        if step.stage not in tasks:
            tasks[step.stage] = bars.add_task(step.stage + _reuse(step), completed=step.done)
        bars.update(tasks[step.stage], completed=step.done, total=step.total)

    with bars, listening(show):
        yield
