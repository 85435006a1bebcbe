"""The data that the page's script draws from, packed to keep a large result's page small.

`data.js` unpacks it. An array is {"dtype", "base64"}, and a text is a list of strings.
"""

import base64
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hawkesdask.events.collection import Events
from hawkesdask.events.notes import counted
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.results import anatomy, evidence, queries
from hawkesdask.results.evidence import EDGE_CURVES, NODE_CURVES, ChosenPairs
from hawkesdask.results.files import printable
from hawkesdask.results.page.findings import doubts, flag_meaning
from hawkesdask.results.plots.canvas import group_name
from hawkesdask.results.selection import (
    EdgeSelection,
    arrow,
    effect_name,
    flagged_mask,
    is_by_condition,
    is_of_changes,
    region_column,
    take_rows,
    variables_along,
)
from hawkesdask.results.variables import describe

# A page should pass as an attachment, under 20 MB. These are the shares of its two large parts:
# the listed edges with their curves, and the labels with every node's sources and targets.
_LISTED_BYTES = 7_000_000
_WIRING_BYTES = 7_500_000
# Base 64 writes three bytes as four, and a curve takes two bytes a point.
_BYTES_A_POINT = 2 * 4 / 3
_BYTES_A_NUMBER = 8 * 4 / 3
# A browser sorts and filters this many rows within a frame or two.
_MOST_LISTED = 10_000
# Counting from the events takes a few milliseconds an edge.
_MOST_RECOUNTED = 2000
# Flagged pairs can outnumber the edges, and may then take this share of the list.
_FLAGGED_SHARE = 0.25
# A curve is stored as whole steps above its least value. The top code means NaN.
_MISSING = 2**16 - 1
_COURSE = ("weight", "ci_lower", "ci_upper", "target_rate")


class Listing(NamedTuple):
    """What the script reads, and the sentences that say what it lacks."""

    data: dict[str, Any]
    remarks: list[str]


def node_listing(result: xr.Dataset, max_rows: int | None) -> Listing:
    """For a result without edges: its nodes, with those that fit worst first."""
    nodes = queries.node_table(result)
    if "ks_pvalue" in nodes:
        nodes = nodes.sort_values("ks_pvalue")
    listed = nodes.head(max_rows or _MOST_LISTED).reset_index()
    remarks = []
    if len(listed) < len(nodes):
        remarks.append(f"These are {len(listed):,} of {len(nodes):,} nodes. Export them for all.")
    return Listing(
        {"columns": [_column(name, listed[name].to_numpy()) for name in listed]}, remarks
    )


def edge_listing(edges: EdgeSelection, max_rows: int | None, events: Events | None) -> Listing:
    """The edges with the strongest evidence, then the strongest of the pairs that are flagged."""
    result = edges.result
    held = evidence.holds_correlograms(result)
    flagged = EdgeSelection(
        result, significant_only=False, among=flagged_mask(result) & ~edges.mask
    )
    n_rows = max_rows or (_MOST_RECOUNTED if events is not None and not held else _room(result))
    n_flagged = min(len(flagged), max(int(_FLAGGED_SHARE * n_rows), n_rows - len(edges)))
    n_edges = min(len(edges), n_rows - n_flagged)
    parts = [
        ChosenPairs.among(edges, edges.strongest(n_edges)),
        ChosenPairs.among(flagged, _some_of_each_flag(flagged, n_flagged)),
    ]
    chosen = ChosenPairs(*map(np.concatenate, zip(*parts, strict=True)))
    labels = [printable(label) for label in edges.labels.tolist()]
    names = queries.in_order(variables_along(result, "edge"))
    data = {
        "nodes": _nodes(edges, labels),
        "sources": _whole(chosen.sources),
        "targets": _whole(chosen.targets),
        "arrow": arrow(result),
        "nFound": n_edges,
        "effect": effect_name(result),
        "signs": _sign_names(result),
        "columns": [
            _column(name, take_rows(result.variables[name], chosen.rows))
            for name in names
            if name not in ("source", "target", "significant")
        ],
        "flags": {flag: flag_meaning(flag) for flag in _flags_among(flagged)},
        "wiring": _wiring(edges, _WIRING_BYTES - sum(len(ascii(label)) + 1 for label in labels)),
        "doubts": doubts(result, chosen.sources, chosen.targets),
        "level": result.attrs.get("level"),
        "curves": None,
        "course": _course(result, chosen.rows) if is_by_condition(result) else None,
    }
    remarks = _remarks_on_size(n_edges, len(edges), n_flagged, len(flagged))
    if len(chosen.rows) and (held or events is not None):
        data["curves"] = _curves(evidence.evidence(result, chosen, events), edges.labels)
    if len(chosen.rows) and not held and not (events is None and is_by_condition(result)):
        remarks += _remarks_on_events(result, events)
    return Listing(data, remarks)


def _some_of_each_flag(flagged: EdgeSelection, count: int) -> Ints:
    """The strongest rows of each flag in turn, so that a common flag does not crowd out a rare."""
    if not count:
        return np.arange(0)
    ranked = flagged.strongest(len(flagged))
    flags = pd.Series(flagged.values("flag")[ranked])
    turns = flags.groupby(flags).cumcount().to_numpy()
    return ranked[np.sort(np.argsort(turns, kind="stable")[:count])]


def _room(result: xr.Dataset) -> int:
    """How many edges fit in their share of the page, each with the curves of two nodes."""
    points = {
        dim: sum(result[name].shape[1] for name in names if name in result)
        for dim, names in (("edge", EDGE_CURVES), ("node", NODE_CURVES))
    }
    points["edge"] += len(_COURSE) * result.sizes.get("condition", 0)
    per_edge = points["edge"] * _BYTES_A_POINT + _BYTES_A_NUMBER * len(result.variables)
    per_node = points["node"] * _BYTES_A_POINT
    with_own_nodes = _LISTED_BYTES / (per_edge + 2 * per_node)
    with_all_nodes = (_LISTED_BYTES - result.sizes["node"] * per_node) / per_edge
    return int(np.clip(max(with_own_nodes, with_all_nodes), 1, _MOST_LISTED))


def _remarks_on_size(n_edges: int, all_edges: int, n_flagged: int, all_flagged: int) -> list[str]:
    if n_edges == all_edges and n_flagged == all_flagged:
        return []
    listed = counted(all_edges, "edge")
    if n_edges < all_edges:
        listed = f"{n_edges:,} of {listed}"
    if all_flagged:
        listed += f" and the {n_flagged:,} of {counted(all_flagged, 'flagged pair')}"
    return [
        f"The list and its filters hold the {listed} with the strongest evidence. For others, "
        "raise max_edges, or report on a part from .hawkes.sel()."
    ]


def _remarks_on_events(result: xr.Dataset, events: Events | None) -> list[str]:
    if events is None:
        return [evidence.NO_EVIDENCE]
    remarks = [
        "These correlograms were counted from the events. Their background is that of unrelated "
        "nodes at steady rates, while the test also allowed for the other nodes."
    ]
    if result.attrs.get("fingerprint") not in (None, events.fingerprint):
        remarks.append("These events are not the ones that the result was made from.")
    return remarks


def _flags_among(flagged: EdgeSelection) -> list[str]:
    return sorted(map(str, pd.unique(flagged.values("flag")))) if len(flagged) else []


def _sign_names(result: xr.Dataset) -> list[str]:
    if is_of_changes(result):
        return ["rose", "fell"] if is_by_condition(result) else ["positive", "negative"]
    if effect_name(result) == "weight":
        return ["excitatory", "inhibitory"]
    return ["positive", "negative"]


def _nodes(edges: EdgeSelection, labels: list[str]) -> dict[str, Any]:
    result = edges.result
    nodes: dict[str, Any] = {
        "labels": labels,
        "nSources": _whole(np.bincount(edges.targets, minlength=len(labels))),
        "nTargets": _whole(np.bincount(edges.sources, minlength=len(labels))),
    }
    known = variables_along(result, "node")
    for name in ("rate", "presence"):
        if name in known:
            nodes[name] = _packed(result[name].values, "float32")
    for key, column in (("region", region_column(result)), ("status", "status")):
        if column in known:
            codes, names = pd.factorize(result[column].values, sort=True, use_na_sentinel=False)
            nodes[key] = {"names": _texts(names), "codes": _whole(codes)}
    if columns := anatomy.usual_position(result):
        nodes["place"] = _place(*anatomy.node_places(result, columns))
    return nodes


def _place(columns: list[str], places: Floats) -> dict[str, Any]:
    """A flat view of the positions: of a volume, its two longest axes, with the longest upright."""
    axes = list(range(len(columns)))
    if len(columns) > 2:
        axes = np.argsort(np.nanmax(places, axis=0) - np.nanmin(places, axis=0))[-2:].tolist()
    return {
        "names": [printable(columns[axis]) for axis in axes],
        "axes": _quantised(places[:, axes].T),
        "downwards": anatomy.points_down(columns[axes[-1]]),
    }


def _wiring(edges: EdgeSelection, n_bytes: int) -> dict[str, Any]:
    """As many edges as fit, the strongest first, sorted by source."""
    kept = edges.strongest(max(int(n_bytes / _BYTES_A_NUMBER), _MOST_LISTED))
    kept = kept[np.argsort(edges.sources[kept], kind="stable")]
    return {
        "counts": _whole(np.bincount(edges.sources[kept], minlength=len(edges.labels))),
        "targets": _whole(edges.targets[kept]),
        "effects": _packed(edges.effects()[kept], "float32"),
    }


def _curves(curves: xr.Dataset, labels: pd.Index) -> dict[str, Any]:
    packed: dict[str, Any] = {
        "background": evidence.BACKGROUNDS[curves.attrs["origin"]],
        "nodes": _whole(labels.get_indexer(curves["node"].values)),
    }
    for name in ("bin", "bin_width", "own_lag", "period"):
        if name in curves.variables:
            packed[name] = _packed(curves[name].values, "float64")
    for name in (*EDGE_CURVES, *NODE_CURVES):
        if name in curves:
            packed[name] = _quantised(curves[name].values)
    return packed


def _course(result: xr.Dataset, rows: Ints) -> dict[str, Any]:
    packed = {name: _quantised(take_rows(result.variables[name], rows)) for name in _COURSE}
    return packed | {"names": list(map(group_name, result["condition"].values.tolist()))}


def _column(name: str, values: np.ndarray) -> dict[str, Any]:
    numeric = values.dtype.kind in "iuf"
    return {
        "name": printable(name),
        "meaning": describe(name).get("long_name", ""),
        "unit": describe(name).get("units", ""),
        "values": _packed(values, "float64") if numeric and name != "node" else _texts(values),
    }


def _texts(values: np.ndarray) -> list[str]:
    return ["" if pd.isna(value) else printable(value) for value in values.tolist()]


def _packed(values: np.ndarray, dtype: Any) -> dict[str, str]:
    little_endian = np.dtype(dtype).newbyteorder("<")
    content = np.ascontiguousarray(values, little_endian).tobytes()
    return {"dtype": little_endian.name, "base64": base64.b64encode(content).decode()}


def _whole(values: Ints) -> dict[str, str]:
    return _packed(values, np.min_scalar_type(int(values.max(initial=0))))


def _quantised(rows: np.ndarray) -> dict[str, Any]:
    """Each row as low + step × code. Counts that span under 65,535 stay exact."""
    rows = np.where(np.isfinite(rows), rows, np.nan).astype(float)
    low = np.nan_to_num(np.fmin.reduce(rows, axis=1, initial=np.nan))
    above = rows - low[:, None]
    step = np.fmax.reduce(above, axis=1, initial=0) / (_MISSING - 1)
    whole = (np.nan_to_num(above) % 1 == 0).all(axis=1)
    step = np.where(whole, np.maximum(step, 1), step)
    codes = np.nan_to_num(np.rint(above / step[:, None]), nan=_MISSING)
    return {
        "low": _packed(low, "float32"),
        "step": _packed(step, "float32"),
        "codes": _packed(codes, "uint16"),
    }
