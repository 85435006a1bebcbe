"""The command `calibrate`."""

from dataclasses import dataclass, field
from typing import Annotated, Any

from typer import Option

from hawkesdask.cli.console import progress
from hawkesdask.cli.groups import in_panel
from hawkesdask.cli.infer import InferOptions
from hawkesdask.cli.options import InputOptions, RunOptions
from hawkesdask.cli.running import check_outputs, read_input
from hawkesdask.cli.summary import describe_calibration, describe_events
from hawkesdask.cli.values import COUNT, given


@dataclass(frozen=True)
class CalibrationOutput(RunOptions):
    """Where the check runs, and where it is kept if it is wanted again."""

    out: Annotated[
        str,
        in_panel(
            "Output",
            "Keep the check, for `report --calibration`. It can then be resumed too.",
            "--out",
            "-o",
            metavar="CHECK.zarr",
            show_default=False,
        ),
    ] = ""
    #: No option: a check finds no edges.
    edges: None = field(default=None, init=False)


def calibrate(
    source: InputOptions,
    analysis: InferOptions,
    run: CalibrationOutput,
    weights: Annotated[
        list[float] | None,
        Option(
            metavar="W",
            help="Plant edges of so many extra target spikes per source spike. Repeat for more.",
            show_default="around the weakest that could show",
        ),
    ] = None,
    rounds: Annotated[
        int | None,
        Option(metavar="N", callback=COUNT, help="More repeats give a surer verdict."),
    ] = None,
) -> None:
    """Check on your own recording how many edges are false, and which weights are found.

    Give it the options that you give to infer.
    """
    kernel, options = analysis.arguments()
    options |= given(weights=weights or None, rounds=rounds)
    memory = run.budget()
    connection = run.connection()
    if run.out:
        check_outputs(run)
    from hawkesdask.methods.calibrate import calibrate as method

    with progress(run.quiet):
        events, options = read_input(source, options)
        with connection.open() as client:
            where: dict[str, Any] = {"client": client, "overwrite": run.overwrite, "memory": memory}
            check = method(events, kernel, out=run.out or None, **options, **where)
    print(describe_events(events))
    print(describe_calibration(check))
    if run.out:
        print(f"Result: {run.out}")
