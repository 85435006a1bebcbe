"""The few lines that end a command."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from hawkesdask.events.collection import Events


def describe_events(events: "Events") -> str:
    """How many nodes and events, over what time."""
    n_intervals = len(events.intervals)
    text = f"Events: {events.n_events:,} on {events.n_nodes:,} nodes over {events.duration:,.6g} s"
    if n_intervals > 1:
        text += f" in {n_intervals:,} intervals"
    if events.window_assumed:
        text += " (window taken as first to last event; state it with --intervals START:STOP)"
    return text


def describe_result(result: "xr.Dataset") -> str:
    """The kernel, what was found, and which nodes have no answer."""
    import numpy as np

    lines = []
    if "kernel" in result.attrs:
        lines.append(f"Kernel: {_describe_kernel(result.attrs)}")
    if "null_used" in result.attrs:
        inflation = result.attrs.get("inflation")
        measured = "" if inflation is None else f" (median inflation {inflation:.3g}; 1 is none)"
        lines.append(f"Null: {result.attrs['null_used']}{measured}")
    if "source" in result.coords:
        lines.append(_describe_edges(result))
    if "status" in result:
        names, counts = np.unique(result["status"].values, return_counts=True)
        tally = ", ".join(f"{count:,} {name}" for name, count in zip(names, counts, strict=True))
        lines.append(f"Nodes: {tally}")
    return "\n".join(lines)


def describe_plan(stages: "pd.DataFrame") -> str:
    """A table of each stage's tasks, peak memory and estimated CPU time, and of their total."""
    from dask.utils import format_bytes, format_time

    rows = list(stages[["tasks", "peak_memory", "cpu_seconds"]].itertuples(name=None))
    total = stages["tasks"].sum(), stages["peak_memory"].max(), stages["cpu_seconds"].sum()
    line = "{:<20}{:>8}{:>22}{:>22}".format
    lines = [line("Stage", "Tasks", "Peak memory a task", "CPU time, estimated")]
    for stage, tasks, peak, seconds in [*rows, ("all", *total)]:
        lines.append(line(stage, f"{int(tasks):,}", format_bytes(int(peak)), format_time(seconds)))
    return "\n".join(lines)


def _describe_kernel(attrs: Mapping[str, Any]) -> str:
    import textwrap

    from hawkesdask.model.kernels import read_kernel

    kernel = read_kernel(attrs["kernel"])
    if isinstance(kernel, Mapping):
        return "one for each source"
    if "shape_priors" in attrs and "max_lag" in attrs:
        longest = f"{attrs['max_lag']:.3g} s"
        return f"{kernel.n_components} shapes at lags up to {longest}, chosen from the data"
    return textwrap.shorten(repr(kernel), 160, placeholder=" ...")


def _describe_edges(result: "xr.Dataset") -> str:
    import dask

    between = result["source"].data != result["target"].data
    if "stable" in result:
        n_stable = int((between & result["stable"].data).sum())
        return f"Edges: {n_stable:,} stable, of {int(between.sum()):,} pairs"
    if "weight" not in result and "significant" not in result:
        return f"Pairs: {int(between.sum()):,} kept"
    tested = "significant" in result
    found = between & (result["significant"].data if tested else result["weight"].data != 0)
    weights = result["weight"].data if "weight" in result else result["zscore"].data
    counts = (between, found, found & (weights > 0), found & (weights < 0))
    n_pairs, n_found, n_positive, n_negative = dask.compute(*(each.sum() for each in counts))
    signs = f"({n_positive:,} positive, {n_negative:,} negative)"
    if not tested:
        return f"Weights: {n_found:,} not zero {signs}, of {n_pairs:,} pairs"
    rate = f" at a false discovery rate of {result.attrs['fdr']:g}" if "fdr" in result.attrs else ""
    return f"Edges: {n_found:,} significant {signs}{rate}, of {n_pairs:,} pairs tested"
