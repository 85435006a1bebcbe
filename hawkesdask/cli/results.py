"""The commands that start from results: `report` and `compare`."""

from dataclasses import dataclass
from typing import Annotated

from typer import Argument, Option

from hawkesdask.cli.options import Fdr, InputOptions, Level, OutputOptions, Overwrite
from hawkesdask.cli.running import check_outputs, conclude
from hawkesdask.cli.values import COUNT, given
from hawkesdask.engine.guard import check_file


@dataclass(frozen=True)
class OptionalInput(InputOptions):
    """The recording as an option, read as `infer` reads it."""

    input: Annotated[
        str | None,
        Option("--events", metavar="INPUT", help="The recording, for correlograms not in RESULT."),
    ] = None  # type: ignore[assignment]


def report(
    result: Annotated[str, Argument(metavar="RESULT", help="What a method wrote with -o.")],
    events: OptionalInput,
    out: Annotated[
        str, Option("--out", "-o", metavar="FILE.html", help="The page.")
    ] = "report.html",
    title: Annotated[str | None, Option(help="The page's heading.")] = None,
    max_edges: Annotated[
        int | None, Option(metavar="N", callback=COUNT, help="The most rows in the table.")
    ] = None,
    calibration: Annotated[
        str | None,
        Option(metavar="CHECK.zarr", help="What `calibrate` wrote, to show its verdict."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write one page, for a browser, with the edges and the evidence for each."""
    check_file(out, overwrite)
    from hawkesdask.results.store import open_result

    opened = open_result(result)
    options = given(
        title=title,
        max_edges=max_edges,
        calibration=None if calibration is None else open_result(calibration),
        events=None if events.input is None else events.read(),
        overwrite=overwrite,
    )
    opened.hawkes.report(out, **options)
    print(f"Report: {out}")


def compare(
    first: Annotated[str, Argument(metavar="A", help="The tested result of one condition.")],
    second: Annotated[str, Argument(metavar="B", help="That of the other.")],
    output: OutputOptions,
    fdr: Fdr = 0.05,
    level: Level = 0.95,
) -> None:
    """Find the edges whose weights differ between two conditions."""
    from hawkesdask.methods.compare import compare as method
    from hawkesdask.results.store import open_result

    check_outputs(output)
    options = given(fdr=fdr, level=level, out=output.out, overwrite=output.overwrite)
    conclude(method(open_result(first), open_result(second), **options), output)
