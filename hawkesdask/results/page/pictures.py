"""The pictures of the whole network that a result allows, as SVG."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hawkesdask.errors import HawkesWarning
from hawkesdask.results.anatomy import drawn_position
from hawkesdask.results.plots.accessor import Plots
from hawkesdask.results.plots.graph import MOST_GRAPH_NODES
from hawkesdask.results.queries import subset
from hawkesdask.results.selection import (
    EdgeSelection,
    effect_name,
    is_of_changes,
    region_column,
    variables_along,
)

# With more regions than this, a matrix between them says no more than that of the nodes.
_MOST_REGIONS = 60


class Picture(NamedTuple):
    """A caption, how to draw it, and on axes of which projection."""

    caption: str
    draw: Callable[..., Any]
    projection: str | None = None


def pictures(result: xr.Dataset, edges: EdgeSelection | None) -> dict[str, list] | None:
    """By heading, each picture's caption and its SVG in base 64. None without matplotlib."""
    if not find_spec("matplotlib"):
        return None
    plot = Plots(result)
    sections = {
        "The network": _of_the_network(plot, edges) if edges is not None and len(edges) else (),
        "The statistics": _of_the_statistics(plot, result, edges),
    }
    return {
        heading: [(picture.caption, _svg(picture)) for picture in section]
        for heading, section in sections.items()
    }


def _of_the_network(plot: Plots, edges: EdgeSelection) -> Iterator[Picture]:
    result = edges.result
    signed = effect_name(result) == "weight" and not is_of_changes(result)
    region = region_column(result)
    if columns := drawn_position(result):
        caption = "The edges on the nodes' positions."
        yield Picture(caption, plot.positions, "3d" if len(columns) == 3 else None)
    elif len(joined := np.union1d(edges.sources, edges.targets)) <= MOST_GRAPH_NODES:
        part = subset(result, edges, edges.labels[joined])
        yield Picture("The nodes that have edges, as a graph.", Plots(part).graph)
    if signed and columns:
        caption = "The share of pairs with an edge. Weak connections are missed, so it is a floor."
        yield Picture(caption, plot.connection_probability)
    if region and 1 < len(pd.unique(result[region].values)) <= _MOST_REGIONS and signed:
        yield Picture("Edges between regions, out of all the ordered pairs.", plot.region_matrix)
    if signed and "delay" in result and len(pd.unique(edges.values("delay"))) > 1:
        yield Picture("The delay of each edge's effect.", plot.delays)
    if signed and np.bincount(edges.sources).max() >= 3:
        caption = "A neuron has one sign, so sources should gather at the two ends."
        yield Picture(caption, plot.source_signs)
    yield Picture("The edges as a matrix. Red is positive and blue is negative.", plot.matrix)


def _of_the_statistics(
    plot: Plots, result: xr.Dataset, edges: EdgeSelection | None
) -> Iterator[Picture]:
    if edges is not None and len(edges) and "ci_lower" in variables_along(result, "edge"):
        caption = "The largest weights. Those picked for being large tend to be overestimated."
        yield Picture(caption, plot.intervals)
    if edges is not None and "pvalue" in result:
        caption = "P-values. Pairs that are not edges should follow the diagonal, or lie below it."
        yield Picture(caption, plot.calibration)
    if "rescaled_quantile" in result and np.isfinite(result["rescaled_quantile"].values).any():
        caption = "Under the right model, the rescaled intervals follow the diagonal."
        yield Picture(caption, plot.qq)


def _svg(picture: Picture) -> str:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    buffer = io.BytesIO()
    # The browser draws the text, with fonts that matplotlib may lack.
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "report"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        warnings.filterwarnings("ignore", "Left out .* no position", HawkesWarning)
        figure = Figure(figsize=(5.4, 4.4), layout="constrained")
        picture.draw(ax=figure.add_subplot(projection=picture.projection))
        figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None})
    return base64.b64encode(buffer.getvalue()).decode()
