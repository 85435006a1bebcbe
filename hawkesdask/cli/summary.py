"""The few lines that end a command."""

import json
import math
from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from hawkesdask.cli.console import in_flags

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from hawkesdask.events.collection import Events

_NULLS = {
    "model": "chance, taking it that nothing unrecorded drives the nodes together",
    "empirical": "what unconnected pairs show in this recording, which allows for shared input",
}
# A node seen for less of the time than this is worth a mention.
_MOSTLY_PRESENT = 0.9


def describe_events(events: "Events") -> str:
    """How many nodes and events, over what time."""
    n_intervals = len(events.intervals)
    text = f"Events: {events.n_events:,} on {events.n_nodes:,} nodes over {events.duration:,.6g} s"
    if n_intervals > 1:
        text += f" in {n_intervals:,} intervals"
    if events.window_assumed:
        text += " (window taken as first to last event; state it with --intervals START:STOP)"
    return "\n".join([text, *(f"Chosen: {in_flags(choice)}" for choice in events.choices)])


def describe_result(result: "xr.Dataset") -> str:
    """What was chosen, what was found, what was set aside, and which nodes have no answer."""
    lines = _describe_choices(result.attrs)
    if "source" in result.coords:
        lines.append(_describe_edges(result))
    if (n_decoys := result.attrs.get("decoy_edges")) is not None:
        lines.append(f"Check: the same test finds {round(n_decoys, 1):,} edges where none can be")
    if "bits" in result:
        bits = result["bits"].weighted(result["rate"]).mean("node").to_series()
        lines.append("Bits an event: " + ", ".join(f"{v:.3f} {term}" for term, v in bits.items()))
    if "flag" in result:
        lines += _describe_flags(result)
    if "status" in result:
        lines.append(_describe_nodes(result))
    return "\n".join(lines)


def describe_calibration(check: "xr.Dataset") -> str:
    """How many reported edges were false, which planted ones were found, and what that means."""
    share, lower, upper = (
        float(check[f"false_discovery_{name}"]) for name in ("proportion", "lower", "upper")
    )
    fdr = check.attrs["fdr"]
    lines = []
    if not math.isnan(share):
        lines.append(
            f"False edges: {share:.1%} ({lower:.1%} to {upper:.1%}), with {fdr:.1%} allowed"
        )
    found = check[["recall", "recall_lower", "recall_upper"]].to_dataframe().dropna()
    for weight, row in found.iterrows():
        lines.append(
            f"Planted edges of weight {weight:.3g}: {row['recall']:.0%} found "
            f"({row['recall_lower']:.0%} to {row['recall_upper']:.0%})"
        )
    lines.append(f"Verdict: {in_flags(check.attrs['verdict'])}")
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
    if fetched := int(stages["bytes_fetched"].sum()):
        lines.append(f"From the bucket: {format_bytes(fetched)} for each worker")
    return "\n".join(lines)


def _describe_choices(attrs: Mapping[str, Any]) -> list[str]:
    if choices := json.loads(attrs.get("choices", "[]")):
        return [f"Chosen: {in_flags(choice)}" for choice in choices]
    lines = []
    if "kernel" in attrs:
        lines.append(f"Kernel: {_describe_kernel(attrs)}")
    if (null := attrs.get("null_used")) is not None:
        lines.append(f"Tested against: {_NULLS.get(null, null)}")
    return lines


def _describe_flags(result: "xr.Dataset") -> list[str]:
    from hawkesdask.results.variables.correlogram import FLAG_MEANINGS

    counts = Counter(result["flag"].values.tolist())
    return [
        f"Set aside as {flag}: {count:,} {'pair' if count == 1 else 'pairs'}"
        + (f" ({FLAG_MEANINGS[flag].rstrip('.')})" if flag in FLAG_MEANINGS else "")
        for flag, count in counts.most_common()
        if flag
    ]


def _describe_nodes(result: "xr.Dataset") -> str:
    counts = Counter(result["status"].values.tolist()).most_common()
    text = "Nodes: " + ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in counts)
    if "presence" in result and (n_brief := int((result["presence"] < _MOSTLY_PRESENT).sum())):
        text += f"; {n_brief:,} present for under {_MOSTLY_PRESENT:.0%} of the time"
    return text


def _describe_kernel(attrs: Mapping[str, Any]) -> str:
    import textwrap

    from hawkesdask.model.kernels import read_kernel

    kernel = read_kernel(attrs["kernel"])
    if isinstance(kernel, Mapping):
        return "one for each source"
    if "between" in attrs or "level_cell" in attrs:
        return f"{kernel.n_components} steps up to {kernel.reach:.3g} s, chosen from the data"
    if "shape_priors" in attrs and "max_lag" in attrs:
        longest = f"{attrs['max_lag']:.3g} s"
        return f"{kernel.n_components} shapes at lags up to {longest}, chosen from the data"
    return textwrap.shorten(repr(kernel), 160, placeholder=" ...")


def _describe_edges(result: "xr.Dataset") -> str:
    import dask

    from hawkesdask.results.selection import is_of_changes

    between = result["source"].data != result["target"].data
    if "stable" in result:
        n_stable = int((between & result["stable"].data).sum())
        return f"Edges: {n_stable:,} stable, of {int(between.sum()):,} pairs"
    if "weight" not in result and "significant" not in result:
        return f"Pairs: {int(between.sum()):,} kept"
    tested = "significant" in result
    found = between & (result["significant"].data if tested else result["weight"].data != 0)
    weights = result[next(name for name in ("change", "weight", "zscore") if name in result)].data
    counts = (between, found, found & (weights > 0), found & (weights < 0))
    n_pairs, n_found, n_positive, n_negative = dask.compute(*(each.sum() for each in counts))
    is_change = is_of_changes(result)
    above, below = ("up", "down") if is_change else ("excitatory", "inhibitory")
    signs = f"({n_positive:,} {above}, {n_negative:,} {below})"
    if not tested:
        return f"Weights: {n_found:,} not zero {signs}, of {n_pairs:,} pairs"
    rate = f" at a false discovery rate of {result.attrs['fdr']:g}" if "fdr" in result.attrs else ""
    n_pairs = result.attrs.get("n_pairs", n_pairs)
    noun = "Edges" if result.attrs.get("directed", 1) else "Links, without direction"
    return f"{noun}: {n_found:,} significant {signs}{rate}, of {n_pairs:,} pairs tested"
