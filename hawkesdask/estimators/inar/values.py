"""Reading the estimated kernel values of a result, for the methods that refine them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hawkesdask.errors import InputError
from hawkesdask.numerics.arrays import Floats
from hawkesdask.results.variables import describe, registry

# Kernel values loaded at once, so that a stored result is never held whole.
_BATCH_VALUES = 2**18


def check_inar_result(result: Any, method: str) -> None:
    """Accept a result of `fit_inar`, or some of its edges."""
    if not (
        isinstance(result, xr.Dataset)
        and "bin_size" in result.attrs
        and all(
            name in result and result[name].dims == ("edge", "lag")
            for name in ("kernel", "kernel_stderr")
        )
    ):
        raise InputError(
            f"{method} takes a result of fit_inar, with `kernel` and `kernel_stderr` along edge "
            "and lag. To choose edges, use result.hawkes.sel."
        )
    if "smoothing_dof" in result:
        raise InputError(
            f"These kernels are already smoothed. Give {method} the result of fit_inar itself."
        )


def map_edges(
    result: xr.Dataset, function: Callable[[Floats, Floats], Sequence[Floats]], names: Sequence[str]
) -> dict[str, xr.Variable]:
    """The variables `names` that `function(values, errors)` gives, a batch of edges at a time."""
    step = max(_BATCH_VALUES // result.sizes["lag"], 1)
    parts = []
    for start in range(0, max(result.sizes["edge"], 1), step):
        batch = result[["kernel", "kernel_stderr"]].isel(edge=slice(start, start + step))
        parts.append(function(batch["kernel"].to_numpy(), batch["kernel_stderr"].to_numpy()))
    return {
        name: xr.Variable(registry()[name].dims, np.concatenate(column), describe(name))
        for name, column in zip(names, zip(*parts, strict=True), strict=True)
    }
