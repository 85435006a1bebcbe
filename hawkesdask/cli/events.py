"""The commands `info`, `convert` and `verify`."""

import json
from typing import Annotated, Any

from typer import Argument, Option

from hawkesdask.cli.console import progress, say
from hawkesdask.cli.options import ClusterOptions, InputOptions, Overwrite, Quiet
from hawkesdask.cli.summary import describe_events
from hawkesdask.errors import StoreError


def info(
    source: InputOptions,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
    quiet: Quiet = False,
) -> None:
    """Show what a recording holds: nodes, events, duration, rates and clock."""
    with progress(quiet):
        events = source.read()
    nodes = events.nodes
    facts: dict[str, Any] = {
        "n_nodes": int(events.n_nodes),
        "n_events": int(events.n_events),
        "duration": float(events.duration),
        "start": float(events.intervals[0, 0]),
        "stop": float(events.intervals[-1, 1]),
        "n_intervals": len(events.intervals),
        "window_assumed": bool(events.window_assumed),
        "resolution": float(events.resolution),
        "min_rate": float(nodes["rate"].min()),
        "median_rate": float(nodes["rate"].median()),
        "max_rate": float(nodes["rate"].max()),
        "n_silent": int((nodes["count"] == 0).sum()),
        "node_columns": [str(name) for name in nodes.columns],
        "fingerprint": events.fingerprint,
        "warnings": list(events.notes),
    }
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    clock = f"steps of {events.resolution:.6g} s" if events.resolution else "continuous"
    print(describe_events(events))
    print("Time: {start:.15g} to {stop:.15g} s".format(**facts) + f", {clock}")
    print(
        "Rates: {min_rate:.3g} to {max_rate:.3g} Hz, median {median_rate:.3g}; "
        "{n_silent:,} silent".format(**facts)
    )
    print(f"Node columns: {', '.join(facts['node_columns'])}")


def convert(
    source: InputOptions,
    out: Annotated[str, Argument(metavar="STORE.zarr", help="A path or s3:// URL.")],
    cluster: ClusterOptions,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Write a recording as a chunked store, which reads quickly and which workers can share."""
    from hawkesdask.engine.output import Output

    Output(out, overwrite=overwrite).check()
    with progress(quiet), cluster.connection().open() as client:
        events = source.read(out, overwrite, client)
    print(describe_events(events))
    print(f"Store: {out}")


def verify(
    store: Annotated[str, Argument(metavar="STORE.zarr", help="Stored events, or a result.")],
    quiet: Quiet = False,
) -> None:
    """Read every chunk of a store, and name those that are missing or damaged."""
    from hawkesdask.engine.address import Address
    from hawkesdask.engine.output import is_unfinished
    from hawkesdask.engine.provenance import MARKER
    from hawkesdask.events.verify import verify_store
    from hawkesdask.results.store import stored_attrs, verify_result

    address = Address.of(store)
    if is_unfinished(address) and not (address / MARKER).exists():
        raise StoreError(f"{store} is unfinished. If its run has stopped, run that command again.")
    with progress(quiet):
        n_chunks, faults = (verify_result if stored_attrs(address) else verify_store)(address)
    for fault in faults:
        say(fault)
    if faults:
        raise StoreError(f"{store} failed the check. Restore it from a copy, or make it again.")
    print(f"{store} is whole: {n_chunks:,} chunks checked.")
