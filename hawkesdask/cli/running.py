"""What every method's command does: check, read, connect, run, export and sum up."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from hawkesdask.cli import files
from hawkesdask.cli.console import progress
from hawkesdask.cli.options import InputOptions, OutputOptions, RunOptions
from hawkesdask.cli.summary import describe_events, describe_result
from hawkesdask.engine import guard
from hawkesdask.engine.output import Output
from hawkesdask.engine.provenance import StoreKind, kind_of

if TYPE_CHECKING:
    import xarray as xr

    from hawkesdask.events.collection import Events


def run_method(
    method: Callable[..., "xr.Dataset"],
    source: InputOptions,
    run: RunOptions,
    *arguments: Any,
    **options: Any,
) -> "xr.Dataset":
    """Call `method(events, *arguments, **options)` where `run` says, and print its summary.

    A `candidates` option is taken as the text of --candidates.
    """
    memory = run.budget()
    connection = run.connection()
    check_outputs(run)
    with progress(run.quiet):
        events, options = read_input(source, options)
        with connection.open() as client:
            where = {"out": run.out, "client": client, "overwrite": run.overwrite, "memory": memory}
            result = method(events, *arguments, **options, **where)
    print(describe_events(events))
    conclude(result, run)
    return result


def read_input(source: InputOptions, options: dict[str, Any]) -> tuple["Events", dict[str, Any]]:
    """The events, and the options with the text of `candidates` resolved for those events."""
    text = options.get("candidates")
    if not isinstance(text, str):
        return source.read(), options
    candidates = files.read_candidates(text, source.encoding)
    events = source.read()
    if hasattr(candidates, "columns"):
        candidates = files.with_labels(candidates, events.nodes.index)
    return events, options | {"candidates": candidates}


def check_outputs(output: OutputOptions) -> None:
    """Refuse now what would be refused after the work."""
    guard.check_apart(output.out, output.edges)
    destination = Output(output.out, kind=StoreKind.RESULT, overwrite=output.overwrite)
    destination.check()
    if output.edges is None:
        return
    from hawkesdask.results.exports import check_export_path

    check_export_path(output.edges, output.overwrite)
    if kind_of(destination.address) is None:  # so this is no repeat of a finished command
        guard.check_replacing_file(guard.check_file(output.edges, True), output.overwrite)


def conclude(result: "xr.Dataset", output: OutputOptions) -> None:
    """Print what a stored result holds, and write the table of edges if one is wanted."""
    print(describe_result(result))
    print(f"Result: {output.out}")
    if output.edges is not None:
        result.hawkes.export(output.edges, overwrite=output.overwrite)
        print(f"Edges: {output.edges}")
