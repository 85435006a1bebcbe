"""Whether edges follow the order in which a microscope may have scanned the cells."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from hawkesdask.events.offsets import OFFSET
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.results.anatomy import table_places

# Edges follow an axis if chance would lean so far this seldom, and by this share of them or more.
_CHANCE = 0.002
_LEAST_LEAN = 0.2


class ScanOrder(NamedTuple):
    """`share` more of the edges point one way along the `column` than the other."""

    column: str
    share: float

    @property
    def attrs(self) -> dict[str, str | float]:
        return {"scan_axis": self.column, "scan_share": self.share}

    @property
    def warning(self) -> str:
        return (
            f"{(1 + self.share) / 2:.0%} of the edges point the same way along {self.column!r}. If "
            "cells are scanned in that order, it is the scan that gives them direction. Pass each "
            "cell's moment within the frame as offsets=, or 0 if all are seen at once."
        )


def scan_axes(nodes: pd.DataFrame) -> dict[str, Floats]:
    """The columns along which cells may have been scanned, unless their offsets say when."""
    columns, places = table_places(nodes)
    axes = dict(zip(columns, places.T, strict=True))
    if OFFSET in nodes:
        is_by_plane = "plane" in nodes and 1 < nodes[OFFSET].nunique() == nodes["plane"].nunique()
        return axes if is_by_plane else {}
    for name in {"plane", "row", "z", "y"} & set(nodes) - set(axes):
        codes = pd.factorize(nodes[name], sort=True)[0]
        axes[name] = np.where(codes < 0, np.nan, codes)
    return dict(sorted(axes.items()))


def scan_order(
    axes: Mapping[str, Floats], labels: pd.Index, blocks: Iterable[Mapping[str, np.ndarray]]
) -> ScanOrder | None:
    """The axis that the significant excitatory rows of the `blocks` follow most, if any."""
    ends = [np.empty((2, 0), np.int64)]
    for block in blocks:
        is_edge = block["significant"] & (block["weight" if "weight" in block else "zscore"] > 0)
        ends.append(
            np.array([labels.get_indexer(block[end][is_edge]) for end in ("source", "target")])
        )
    pairs, found = np.hstack(ends), []
    for name, values in axes.items():
        ways = np.nan_to_num(np.sign(values[pairs[1]] - values[pairs[0]]))
        lean = abs(ways.sum()) / max(np.count_nonzero(ways), 1)
        # A hub at the edge of the field points one way too, so each node has one vote.
        if lean >= _LEAST_LEAN and max(_chance(end, ways) for end in pairs) * len(axes) < _CHANCE:
            found.append(ScanOrder(name, float(lean)))
    return max(found, key=lambda each: each.share, default=None)


def _chance(voters: Ints, ways: Floats) -> float:
    """The two-sided sign test."""
    votes = np.bincount(voters, ways)
    up, down = (votes > 0).sum(), (votes < 0).sum()
    return float(2 * special.bdtr(min(up, down), up + down, 0.5))
