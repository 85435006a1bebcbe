"""What a reader needs in order to believe an edge: its correlogram, and its nodes' own curves."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hawkesdask.errors import InputError
from hawkesdask.events.collection import Events
from hawkesdask.model.kernels import Kernel, KernelSet
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.results.pair_index import with_pair_index
from hawkesdask.results.queries import check_count
from hawkesdask.results.recount import Recount, events_of
from hawkesdask.results.selection import (
    EdgeSelection,
    node_labels,
    take_rows,
    variables_along,
)
from hawkesdask.results.variables import describe

# A list of (source, target), or a table with those columns, such as that of `edges`.
PairList = Any

EDGE_CURVES = ("correlogram", "correlogram_background", "correlogram_effect")
NODE_CURVES = ("autocorrelogram", "rate_course")
NO_EVIDENCE = (
    "This result holds no correlograms, as only those of infer without a kernel do. "
    "Give the recording as events= (--events) to have them counted."
)
# What each origin of the curves takes for its background.
BACKGROUNDS = {"result": "expected without the edge", "events": "expected at steady rates"}

# A kernel is shown up to the lag that holds this share of its mass.
_SHOWN_MASS = 0.995
# The lags of a correlogram, in seconds, for a result that states no kernel: those of synapses.
_USUAL_MAX_LAG = 0.05
_CAPTION = ("weight", "score", "qvalue", "delay", "significant", "flag")


class ChosenPairs(NamedTuple):
    """Pairs by the positions of their nodes, and each one's row of the result, or −1."""

    sources: Ints
    targets: Ints
    rows: Ints

    @classmethod
    def among(cls, edges: EdgeSelection, places: Ints) -> "ChosenPairs":
        """Those at some places of a selection."""
        return cls(edges.sources[places], edges.targets[places], np.flatnonzero(edges.mask)[places])


def choose_pairs(result: xr.Dataset, pairs: PairList, n: int) -> ChosenPairs:
    """The named pairs in their order, or else the `n` edges with the strongest evidence."""
    if pairs is None:
        check_count("n", n)
        edges = EdgeSelection(result)
        return ChosenPairs.among(edges, edges.strongest(n))
    if isinstance(pairs, pd.DataFrame) and {"source", "target"} <= set(pairs):
        pairs = zip(pairs["source"], pairs["target"], strict=True)
    listed = list(pairs) if pd.api.types.is_list_like(pairs) else [pairs]
    if not all(pd.api.types.is_list_like(pair) and len(pair) == 2 for pair in listed):
        raise InputError("pairs must be a list of (source, target), or a table such as .edges().")
    labels = node_labels(result)
    named = [label for pair in listed for label in pair]
    edges = EdgeSelection(
        result, source=named[::2], target=named[1::2], significant_only=False, self_edges=True
    )
    sources, targets = labels.get_indexer(named).reshape(-1, 2).T
    keys = pd.Index(edges.sources * len(labels) + edges.targets)
    places = keys.get_indexer(sources * len(labels) + targets)
    return ChosenPairs(sources, targets, np.r_[np.flatnonzero(edges.mask), -1][places])


def holds_correlograms(result: xr.Dataset) -> bool:
    """Whether the result keeps the counts that its test saw."""
    return "correlogram" in result and "bin_width" in result


def evidence(result: xr.Dataset, chosen: ChosenPairs, events: Events | None) -> xr.Dataset:
    """The curves of the pairs and of their nodes: the result's own, or else from the events."""
    if events is not None:
        events = events_of(result, events)
    labels = node_labels(result)
    nodes = np.unique(np.r_[chosen.sources, chosen.targets])
    if holds_correlograms(result) and (chosen.rows >= 0).all():
        curves = _stored(result, chosen.rows, nodes)
    elif events is not None:
        curves = _recounted(result, chosen, nodes, events)
    elif holds_correlograms(result):
        source, target = labels[np.array(chosen[:2])[:, chosen.rows.argmin()]]
        raise InputError(
            f"The result has no row from {source!r} to {target!r}, so it holds no correlogram of "
            "them. Give the recording as events= to have it counted."
        )
    else:
        raise InputError(NO_EVIDENCE)
    for name in _CAPTION:
        if name in variables_along(result, "edge"):
            curves[name] = "edge", _at_rows(result, name, chosen.rows), describe(name)
    curves = curves.assign_coords(
        node=labels[nodes].to_numpy(),
        source=("edge", labels[chosen.sources].to_numpy()),
        target=("edge", labels[chosen.targets].to_numpy()),
        lag=(curves["bin_width"] * curves["bin"]).assign_attrs(describe("lag")),
    )
    return with_pair_index(curves)


def _at_rows(result: xr.Dataset, name: str, rows: Ints) -> np.ndarray:
    """A variable at these rows, blank where there is no row."""
    held = take_rows(result.variables[name], rows[rows >= 0])
    blank = {"b": False, "O": "", "U": "", "T": ""}.get(held.dtype.kind, np.nan)
    values = np.full((len(rows), *held.shape[1:]), blank, float if blank is np.nan else held.dtype)
    values[rows >= 0] = held
    return values


def _stored(result: xr.Dataset, rows: Ints, nodes: Ints) -> xr.Dataset:
    places = dict.fromkeys((*EDGE_CURVES, "bin_width"), rows) | dict.fromkeys(NODE_CURVES, nodes)
    variables = {
        name: (result[name].dims, take_rows(result.variables[name], at), result[name].attrs)
        for name, at in places.items()
        if name in result
    }
    coords = {
        name: result.variables[name] for name in ("bin", "own_lag", "period") if name in result
    }
    return xr.Dataset(variables, coords, {"origin": "result"})


def _recounted(result: xr.Dataset, chosen: ChosenPairs, nodes: Ints, events: Events) -> xr.Dataset:
    labels = node_labels(result)
    kernels = None
    if "kernel" in result.attrs:
        kernels = KernelSet.from_json(result.attrs["kernel"], labels)
        kernels = replace(kernels, index=kernels.of(chosen.sources, chosen.targets))
    recount = Recount(events, labels[nodes], _max_lag(result, kernels))
    ends = np.searchsorted(nodes, [chosen.sources, chosen.targets])
    counts, steady, n_causes = recount.correlograms(*ends)
    own, course = recount.node_curves(np.arange(len(nodes)))
    curves = {"correlogram": counts, "correlogram_background": steady}
    masses = _fitted_masses(result, chosen.rows, kernels, recount)
    if masses is not None:
        curves["correlogram_effect"] = n_causes * masses
    variables: dict[str, Any] = {name: (("edge", "bin"), each) for name, each in curves.items()}
    variables |= {
        "bin_width": ("edge", np.full(len(counts), recount.bin_width), {"units": "s"}),
        "autocorrelogram": (("node", "own_lag"), own, {"units": "Hz"}),
        "rate_course": (("node", "period"), course, {"units": "Hz"}),
    }
    coords = {"bin": recount.bins, "own_lag": recount.own_lags, "period": recount.periods}
    return xr.Dataset(variables, coords, {"origin": "events"})


def shown_lag(kernel: Kernel) -> float:
    """The lag in seconds by which nearly all of a kernel's effect is over."""
    grid = np.geomspace(kernel.reach * 1e-6, kernel.reach, 2000)
    return float(grid[(kernel.mass(grid).min(axis=1) >= _SHOWN_MASS).argmax()])


def _max_lag(result: xr.Dataset, kernels: KernelSet | None) -> float:
    """Half as far again as the effect, so that the return to the background shows."""
    if kernels is not None and kernels.kernels:
        return 1.5 * max(map(shown_lag, kernels.kernels))
    if "lag" in result.coords:
        return 1.5 * float(result["lag"].max())
    return _USUAL_MAX_LAG


def _fitted_masses(
    result: xr.Dataset, rows: Ints, kernels: KernelSet | None, recount: Recount
) -> Floats | None:
    """Extra target events for each source event, by pair and bin, where the model is linear."""
    if "weight" not in result or result.attrs.get("link") not in (None, "null") or not len(rows):
        return None
    if kernels is not None and (kernels.n_components == 1 or "coefficient" in result):
        name = "weight" if kernels.n_components == 1 else "coefficient"
        weights = _at_rows(result, name, rows).reshape(len(rows), -1)
        masses = np.array([recount.masses(each) for each in kernels.kernels])
        return np.einsum("ebc,ec->eb", masses[kernels.index], weights)
    if "kernel" in result:
        lags = recount.bins * recount.bin_width
        shapes = _at_rows(result, "kernel", rows)
        heights = [np.interp(lags, result["lag"].values, shape, right=0) for shape in shapes]
        return np.array(heights) * recount.bin_width * (lags > 0)
    return None
