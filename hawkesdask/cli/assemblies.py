"""The command `assemblies`."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from hawkesdask.cli.console import progress
from hawkesdask.cli.groups import in_panel
from hawkesdask.cli.options import Fdr, InputOptions, OutputOptions, RunOptions
from hawkesdask.cli.running import check_outputs, conclude
from hawkesdask.cli.summary import describe_events
from hawkesdask.cli.values import COUNT, POSITIVE
from hawkesdask.engine import guard
from hawkesdask.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def assemblies(
    source: InputOptions,
    run: RunOptions,
    n: Annotated[
        int | None,
        Option("--n", "-n", callback=COUNT, help="How many to look for.", show_default="chosen"),
    ] = None,
    bin_size: Annotated[
        float | None,
        Option(
            metavar="S", callback=POSITIVE, help="What counts as together.", show_default="chosen"
        ),
    ] = None,
    fdr: Fdr = 0.05,
    flow: Annotated[
        str | None, in_panel("Output", "Also find the flow between them.", metavar="MAP.zarr")
    ] = None,
    report: Annotated[
        str | None, in_panel("Output", "Also write the flow's report.", metavar="FILE.html")
    ] = None,
) -> None:
    """Find groups of cells that act together, and map which group drives which."""
    from hawkesdask.methods.assemblies import assemblies as method
    from hawkesdask.methods.infer import infer

    if flow is None and (run.edges or report):
        raise InputError("Only the flow has edges and a report. Add --flow MAP.zarr.")
    groups = OutputOptions(run.out, overwrite=run.overwrite)
    mapped = OutputOptions(flow or run.out, run.edges, run.overwrite)
    guard.check_apart(run.out, flow, run.edges, report)
    check_outputs(groups)
    check_outputs(mapped)
    if report is not None:
        guard.check_file(report, run.overwrite)
    where: dict[str, Any] = {"overwrite": run.overwrite, "memory": run.budget(), "fdr": fdr}
    connection, net = run.connection(), None
    with progress(run.quiet):
        events = source.read()
        with connection.open() as where["client"]:
            found = method(events, n, bin_size=bin_size, out=run.out, **where)
            if flow is not None and found.sizes["group"] > 1:
                members = events.assign(assembly=found["assembly"].values).query("assembly >= 0")
                net = infer(members, between="assembly", out=flow, **where)
    print(describe_events(events))
    print(_describe(found))
    conclude(found, groups)
    if net is not None:
        conclude(net, mapped)
        if report is not None:
            net.hawkes.report(report, overwrite=run.overwrite)
            print(f"Report: {report}")
    elif flow is not None:
        print("Flow: not written, since it needs two assemblies")


def _describe(found: "xr.Dataset") -> str:
    return (
        f"Assemblies: {found.sizes['group']:,}, with {int((found['assembly'] >= 0).sum()):,} of "
        f"{found.sizes['node']:,} nodes, in bins of {found.attrs['bin_size']:.3g} s"
    )
