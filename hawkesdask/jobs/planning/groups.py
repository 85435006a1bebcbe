"""Groups of sources that are tested jointly."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hawkesdask.errors import InputError
from hawkesdask.jobs.planning.candidates import Candidates, label_positions
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.probability.tails import chi_squared_log_pvalue

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events

# Every member is a candidate of every target, whose cost grows with the square of their number.
_MOST_MEMBERS = 256
# The covariances of all targets are one array of the result: 800 MB at this many entries.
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
    everyone = len(np.unique(np.concatenate(list(found.values()))))
    widest = max(map(len, found.values()))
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
    members = np.unique(np.concatenate(list(groups.values())))
    everyone = np.arange(candidates.n_nodes)
    sources = np.concatenate([candidates.members, np.tile(members, len(everyone))])
    targets = np.concatenate(
        [np.repeat(everyone, candidates.sizes), np.repeat(everyone, len(members))]
    )
    wider = Candidates.of_pairs(candidates.n_nodes, sources, targets, candidates.screened)
    return replace(wider, overlap=candidates.overlap)


def group_variables(groups: Sequence[Ints]) -> dict[str, tuple[int, ...]]:
    """The node variables of joint tests, each with its shape for one target."""
    if not groups:
        return {}
    shape = (len(groups), max(map(len, groups)))
    tests = dict.fromkeys(("group_statistic", "group_dof", "group_pvalue"), shape[:1])
    return {**tests, "group_weight": shape, "group_covariance": (*shape, shape[1])}


def group_values(
    groups: Sequence[Ints], sources: Ints, found: Sequence[tuple[float, int, Floats, Floats]]
) -> dict[str, Floats]:
    """The values of `group_variables` for one target.

    `found` has each group's test of its members among `sources`: the chi-squared statistic, its
    degrees of freedom, and the members' weights with their covariance.
    """
    values = {name: np.full(shape, np.nan) for name, shape in group_variables(groups).items()}
    for number, (statistic, dof, weights, covariance) in enumerate(found):
        members = np.flatnonzero(np.isin(groups[number], sources))
        values["group_statistic"][number] = statistic
        values["group_dof"][number] = dof
        values["group_weight"][number, members] = weights
        values["group_covariance"][number, members[:, None], members] = covariance
        if dof:
            log_pvalue = chi_squared_log_pvalue(np.array(statistic), dof)
            values["group_pvalue"][number] = np.exp(log_pvalue)
    return values
