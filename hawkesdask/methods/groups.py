"""Groups of sources that are tested jointly, and the confidence regions of their weights."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from hawkesdask.errors import InputError
from hawkesdask.methods.candidates import Candidates, label_positions
from hawkesdask.methods.checks import fraction
from hawkesdask.numerics.arrays import Ints

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events

_MOST_MEMBERS = 256
_MOST_ENTRIES = 10**8


def resolve_groups(events: "Events", groups: Any) -> dict[Any, Ints]:
    """The positions in each group, from a node column, a dict of labels or a list of such lists."""
    if groups is None:
        return {}
    if isinstance(groups, str):
        if groups not in events.nodes:
            raise InputError(
                f"groups={groups!r} is not a node column; those are {list(events.nodes)}."
            )
        groups = events.nodes.groupby(groups, observed=True).groups
    try:
        named = dict(groups) if isinstance(groups, Mapping) else dict(enumerate(groups))
        if not named or any(isinstance(members, str) for members in named.values()):
            raise TypeError
        named = {name: list(members) for name, members in named.items()}
    except TypeError:
        raise InputError(
            "groups must be a node column's name, a dict from names to lists of sources, or a list "
            f"of such lists, not {groups!r:.60}."
        ) from None
    found = {name: label_positions(events, members) for name, members in named.items()}
    for name, members in found.items():
        if not 0 < len(members) == len(set(members)):
            raise InputError(f"The group {name!r} is empty or names a source twice.")
    everyone, widest = (
        len(np.unique(np.concatenate(list(found.values())))),
        max(map(len, found.values())),
    )
    if everyone > _MOST_MEMBERS or events.n_nodes * len(found) * widest**2 > _MOST_ENTRIES:
        raise InputError(
            f"The groups hold {everyone:,} sources, the largest {widest:,}, which is too many: "
            f"each is tested for every target, and at most {_MOST_MEMBERS} can be. "
            "Choose fewer, or pool them with Events.groupby."
        )
    return {name: np.sort(members) for name, members in found.items()}


def with_members(candidates: Candidates, groups: Mapping[Any, Ints]) -> Candidates:
    """Every member as a candidate of every target: to test only the screened ones is biased."""
    if candidates.members is None or not groups:
        return candidates
    members, everyone = (
        np.unique(np.concatenate(list(groups.values()))),
        np.arange(candidates.n_nodes),
    )
    sources = np.concatenate([candidates.members, np.tile(members, len(everyone))])
    targets = np.concatenate(
        [np.repeat(everyone, candidates.sizes), np.repeat(everyone, len(members))]
    )
    wider = Candidates.of_pairs(candidates.n_nodes, sources, targets, candidates.screened)
    return replace(wider, overlap=candidates.overlap)


def in_region(
    result: xr.Dataset,
    weights: Mapping[Any, float] | ArrayLike,
    *,
    target: Any,
    group: Any,
    level: float | None = None,
) -> bool:
    """Whether weights lie in the joint confidence region of a group's effects on a target.

    The region is the ellipsoid (b − θ)ᵀ·C⁻¹·(b − θ) ≤ χ², about the one-step estimates
    b = `group_weight` with the covariance C = `group_covariance`.

    Parameters
    ----------
    result : xarray.Dataset
        From `score_test` with `groups`.
    weights : dict by source, or array in the order of `group_source`
    target, group
        The target's label and the group's name.
    level : float, optional
        The confidence level; by default the result's.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> kernel = hd.Exponential(0.01)
    >>> network = hd.network([(0, 2, 0.3), (1, 2, 0.2)], kernel=kernel, baseline=5)
    >>> events = hd.simulate(network, 300, seed=0)
    >>> fit = hd.fit(events, kernel)
    >>> tested = hd.score_test(events, fit, null="model", groups={"inputs": [0, 1]})
    >>> hd.in_region(tested, {0: 0.3, 1: 0.2}, target=2, group="inputs", level=0.999)
    True
    >>> hd.in_region(tested, [0, 0], target=2, group="inputs")
    False
    """
    if "group_covariance" not in result:
        raise InputError("This result has no regions. Make it with score_test(..., groups=...).")
    try:
        row = result[["group_source", "group_weight", "group_covariance"]].sel(
            node=target, group=group
        )
    except KeyError:
        raise InputError(f"The result has no target {target!r} or no group {group!r}.") from None
    members = [label for label in row["group_source"].values.tolist() if label]
    if isinstance(weights, Mapping):
        given = {str(label): value for label, value in weights.items()}
        weights = [given[label] for label in members] if set(given) == set(members) else []
    if np.shape(weights) != (len(members),):
        raise InputError(f"Give one weight for each of the group's sources: {members}.")
    gaps = row["group_weight"].values[: len(members)] - np.asarray(weights, dtype=float)
    known = np.flatnonzero(np.isfinite(gaps))
    if not len(known):
        return True
    statistic = (
        gaps[known]
        @ np.linalg.pinv(row["group_covariance"].values[np.ix_(known, known)])
        @ gaps[known]
    )
    level = fraction("level", result.attrs["level"] if level is None else level)
    return bool(statistic <= special.chdtri(len(known), 1 - level))
