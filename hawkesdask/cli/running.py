"""What every method's command does: check, read, connect, run, export and sum up."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from hawkesdask.cli import files
from hawkesdask.cli.console import progress
from hawkesdask.cli.options import InputOptions, OutputOptions, RunOptions
from hawkesdask.cli.summary import describe_events, describe_result

if TYPE_CHECKING:
    import xarray as xr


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
    from hawkesdask.engine.memory import parse_budget

    memory = None if run.memory is None else parse_budget(run.memory)
    connection = run.connection()
    check_outputs(run)
    with progress(run.quiet):
        events = source.read()
        if isinstance(options.get("candidates"), str):
            options["candidates"] = files.read_candidates(options["candidates"], events.nodes.index)
        with connection.open() as client:
            where = {"out": run.out, "client": client, "overwrite": run.overwrite, "memory": memory}
            result = method(events, *arguments, **options, **where)
    print(describe_events(events))
    conclude(result, run)
    return result


def check_outputs(output: OutputOptions) -> None:
    """Refuse now what would be refused after the work."""
    from hawkesdask.engine.output import Output
    from hawkesdask.results.store import refuse_other_store

    destination = Output(output.out, overwrite=True)
    destination.refuse_existing()
    refuse_other_store(destination.address)
    if output.edges is not None:
        from hawkesdask.results.exports import check_export_path

        files.check_new_file(output.edges, output.overwrite)
        check_export_path(output.edges, output.overwrite)


def conclude(result: "xr.Dataset", output: OutputOptions) -> None:
    """Print what a stored result holds, and write the table of edges if one is wanted."""
    print(describe_result(result))
    print(f"Result: {output.out}")
    if output.edges is not None:
        result.hawkes.export(output.edges, overwrite=output.overwrite)
        print(f"Edges: {output.edges}")
