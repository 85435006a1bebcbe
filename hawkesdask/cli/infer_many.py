"""The command `infer-many`."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from hawkesdask.cli.console import progress, warnings_anew
from hawkesdask.cli.groups import in_panel
from hawkesdask.cli.infer import InferOptions
from hawkesdask.cli.options import InputOptions, RunOptions
from hawkesdask.cli.running import check_outputs, conclude, read_input
from hawkesdask.cli.summary import describe_events
from hawkesdask.cli.values import choice, parse_intervals
from hawkesdask.errors import HawkesError, InputError

if TYPE_CHECKING:
    import xarray as xr

_TABLES = ("csv", "tsv", "parquet", "xlsx", "graphml")


@dataclass(frozen=True)
class ManyInputs(InputOptions):
    """Several recordings, all read in the same way."""

    input: Annotated[  # type: ignore[assignment]
        list[str],
        Argument(metavar="INPUT", help="Recordings, or globs: each match is one recording."),
    ]


@dataclass(frozen=True)
class ManyOutputs(RunOptions):
    """Where each recording runs and writes."""

    out: Annotated[
        str,
        in_panel("Output", "Gets NAME.zarr for each recording.", "--out", "-o", metavar="FOLDER"),
    ]
    edges: Annotated[
        str | None,
        in_panel(
            "Output",
            f"Also write the edges found to NAME.edges.FORMAT: {', '.join(_TABLES)}.",
            metavar="FORMAT",
            callback=choice(*_TABLES),
        ),
    ] = None


def infer_many(sources: ManyInputs, analysis: InferOptions, run: ManyOutputs) -> None:
    """Run infer on each of many recordings. One that fails stops no other.

    The same command again skips the recordings that are finished, and resumes the rest.
    """
    kernel, options = analysis.arguments()
    parse_intervals(sources.intervals or [])
    memory = run.budget()
    connection = run.connection()
    if run.edges is not None and "://" in run.out:
        raise InputError("--edges writes local files. Give a local folder, or leave it out.")
    from hawkesdask.engine.address import Address
    from hawkesdask.jobs.running.batch import describe_failure, run_batch
    from hawkesdask.methods.infer import infer

    def analyse(path: str, store: Any) -> "xr.Dataset":
        table = run.edges and f"{store.removesuffix('.zarr')}.edges.{run.edges}"
        own = replace(run, out=store, edges=table)
        # A folder that is not there yet has nothing to refuse, and comes with the first result.
        if Address.of(run.out).exists():
            check_outputs(own)
        with progress(run.quiet):
            events, resolved = read_input(replace(sources, input=path), options)  # type: ignore[arg-type]
            where = {"out": store, "client": client, "overwrite": run.overwrite, "memory": memory}
            result = infer(events, kernel, **resolved, **where)
        print(describe_events(events))
        conclude(result, own)
        return result

    def announce(name: str, number: int, total: int) -> None:
        warnings_anew()
        print(f"\nRecording {number:,} of {total:,}: {name}", flush=True)

    with connection.open() as client:
        results = run_batch(sources.input, run.out, analyse, announce)
    total = len(results) + len(results.failures)
    print(f"\nFinished: {len(results):,} of {total:,} recordings, in {run.out}")
    if results.failures:
        listed = [
            f"  {name}: {describe_failure(error)}" for name, error in results.failures.items()
        ]
        heading = "These recordings have no result. Mend them, and run the same command again."
        raise HawkesError("\n".join([heading, *listed]))
