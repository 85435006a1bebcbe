"""The connectivity matrix."""

import numpy as np

from hawkesdask.events.notes import counted
from hawkesdask.results.plots.canvas import (
    EXCITATORY,
    INHIBITORY,
    Axes,
    Ordering,
    heading,
    prepare,
)
from hawkesdask.results.queries import node_table
from hawkesdask.results.selection import EdgeSelection, effect_name

_MOST_CELLS = 200
_EDGES_PER_CELL = 10


def draw_matrix(edges: EdgeSelection, name: str | None, by: str | None, ax: Axes | None) -> Axes:
    """Sources down and targets across. Above 200 nodes, a cell is the mean of a block."""
    name = name or effect_name(edges.result)
    order = Ordering.of(node_table(edges.result), by)
    size = len(edges.labels)
    values = np.nan_to_num(edges.values(name).astype(float), posinf=0, neginf=0)
    side = size
    if size > _MOST_CELLS:
        side = int(np.clip(np.sqrt(len(edges) / _EDGES_PER_CELL), 60, _MOST_CELLS))
    cell = order.rank * side // size
    sums = np.bincount(cell[edges.sources] * side + cell[edges.targets], values, side**2)
    means = sums.reshape(side, side) / np.outer(np.bincount(cell), np.bincount(cell))
    limit = np.quantile(np.abs(means[means != 0]), 0.98) if means.any() else 1.0

    ax = prepare(ax, 6.2, 5.4)
    from matplotlib.colors import LinearSegmentedColormap

    colours = LinearSegmentedColormap.from_list("effect", [INHIBITORY, "white", EXCITATORY], 255)
    image = ax.imshow(
        means, colours, vmin=-limit, vmax=limit, extent=(0, size, size, 0), interpolation="nearest"
    )
    label = name if side == size else f"{name}, mean over all pairs"
    ax.figure.colorbar(image, ax=ax, label=label, shrink=0.75, extend="both")
    ax.spines[:].set_visible(True)
    order.mark(ax, "x", "target")
    order.mark(ax, "y", "source")
    blocks = "" if side == size else f", in blocks of about {size / side:,.0f}"
    heading(ax, f"{counted(len(edges), 'edge')} among {counted(size, 'node')}{blocks}")
    return ax
