"""`in_region`: the confidence region of a group's weights."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from hawkesdask.checks import fraction
from hawkesdask.errors import InputError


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
