"""The command `by-condition`."""

from contextlib import suppress
from typing import Annotated, Any

from typer import Argument, Option

from hawkesdask.cli.options import Fdr, InputOptions, Level, RunOptions
from hawkesdask.cli.running import run_method


def by_condition(
    source: InputOptions,
    net: Annotated[str, Argument(metavar="RESULT", help="The network of the whole recording.")],
    conditions: Annotated[
        str,
        Argument(
            metavar="CONDITIONS",
            help="A table of start, stop and condition, its name in an NWB file, or seconds.",
        ),
    ],
    run: RunOptions,
    column: Annotated[
        str | None, Option(help="The table's column of conditions.", show_default="condition")
    ] = None,
    fdr: Fdr = 0.05,
    level: Level = 0.95,
) -> None:
    """Measure each edge in each condition, and find those that differ."""
    from hawkesdask.methods.by_condition import by_condition as method
    from hawkesdask.results.store import open_result

    given: Any = conditions
    with suppress(ValueError):
        given = float(conditions)
    run_method(method, source, run, open_result(net), given, column=column, fdr=fdr, level=level)
