"""Axes, colours and the ordering of nodes, shared by the plots."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hawkesdask.errors import InputError
from hawkesdask.numerics.arrays import Ints
from hawkesdask.results.files import optional, printable
from hawkesdask.results.selection import arrow

# A matplotlib Axes.
Axes = Any

EXCITATORY, INHIBITORY, INK, FAINT = "#c0392b", "#2166ac", "#30343b", "#c9ccd1"
UNOBSERVED = "#e4e6ea"
SIGN_COLOURS = {"excitatory": EXCITATORY, "inhibitory": INHIBITORY}
GROUP_COLOURS = (
    *("#e69f00", "#009e73", "#a58fd0", "#56b4e9", "#cc79a7"),
    *("#b89b5e", "#a6c13c", "#8fa0b3", "#17becf", "#f4a582"),
)
_MOST_TICKS = 40
_LONGEST_NAME = 24
# Over a greater ratio than this, an axis has room for the powers of ten only.
_FEW_DECADES = 500


def new_figure(width: float, height: float) -> Any:
    """A figure of this size in inches."""
    pyplot = optional("matplotlib.pyplot", "plot")
    return pyplot.figure(figsize=(width, height), layout="constrained")


def prepare(ax: Axes | None, width: float, height: float) -> Axes:
    """The given axes, or those of a new figure of this size in inches."""
    if ax is None:
        ax = new_figure(width, height).subplots()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def heading(ax: Axes, text: str) -> None:
    """Say above the axes what they show."""
    ax.set_title(text, loc="left", fontsize=10)


def name_of(label: object) -> str:
    """A label as one short line that matplotlib will not take for mathematics."""
    text = " ".join(printable(label).split())
    text = text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…"
    return text.replace("$", r"\$")


def pair_name(result: xr.Dataset, source: object, target: object) -> str:
    return f"{name_of(source)} {arrow(result)} {name_of(target)}"


def sign_colours(values: np.ndarray) -> list[str]:
    """The colour of each effect."""
    return [INHIBITORY if value < 0 else EXCITATORY for value in values]


def time_unit(longest: float) -> tuple[float, str]:
    """The factor from seconds to the unit that suits times up to `longest`, and its name."""
    return (1e3, "ms") if longest < 1 else (1.0, "s")


def plain_numbers(axis: Any) -> None:
    """Label a logarithmic axis as 0.5, 1, 2 and so on, and not by powers."""
    from matplotlib.ticker import LogLocator, NullFormatter

    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < _FEW_DECADES * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


class Ordering(NamedTuple):
    """Nodes sorted by a column: each one's `rank` and `group`, and where the groups begin."""

    labels: pd.Index
    column: str | None
    rank: Ints
    group: Ints
    names: list[str]
    bounds: Ints

    @classmethod
    def of(cls, nodes: pd.DataFrame, by: str | None) -> "Ordering":
        """Sort by the column `by`, or else by ``region`` if there is one."""
        if by is None and "region" in nodes:
            by = "region"
        if by is not None and by not in nodes:
            raise InputError(f"There is no node column {by!r}. Choose from {list(nodes.columns)}.")
        values = np.zeros(len(nodes)) if by is None else nodes[by]
        group, distinct = pd.factorize(values, sort=True, use_na_sentinel=False)
        order = np.argsort(group, kind="stable")
        bounds = np.r_[0, np.cumsum(np.bincount(group))]
        names = [group_name(value) for value in distinct.tolist()]
        return cls(nodes.index[order], by, np.argsort(order), group, names, bounds)

    @property
    def grouped(self) -> bool:
        """Whether the column forms few enough groups to name them."""
        return self.column is not None and len(self.names) <= _MOST_TICKS

    def mark(self, ax: Axes, axis: str, title: str) -> None:
        """Name groups or nodes along the "x" or "y" axis, on which rank r spans r to r + 1."""
        size = len(self.labels)
        if self.grouped:
            wide = np.flatnonzero(np.diff(self.bounds) >= size / (1.5 * _MOST_TICKS))
            places = (self.bounds[wide] + self.bounds[wide + 1]) / 2
            names = [self.names[group] for group in wide]
            for bound in self.bounds[1:-1]:
                (ax.axvline if axis == "x" else ax.axhline)(bound, color="#8a8f98", linewidth=0.6)
        else:
            ranks = np.arange(0, size, 1 if size <= _MOST_TICKS else _round_step(size))
            places = ranks + 0.5
            names = [name_of(label) for label in self.labels[ranks]]
        upright = axis == "x" and sum(len(name) + 1 for name in names) > 50
        ruler = ax.xaxis if axis == "x" else ax.yaxis
        ruler.set_ticks(places, names, rotation=90 * upright, fontsize=9 if len(names) < 20 else 7)
        ruler.set_tick_params(length=0)
        ruler.set_label_text(
            title if self.column is None else f"{title}, by {name_of(self.column)}"
        )


def group_name(value: Any) -> str:
    """The value of a node column, as it is written on an axis."""
    if pd.isna(value) or value == "":
        return "(none)"
    return f"{value:g}" if isinstance(value, float) else name_of(value)


def _round_step(size: int) -> int:
    power = 10 ** int(np.log10(size / 4))
    return next(power * factor for factor in (1, 2, 5, 10) if size / (power * factor) <= 10)
