"""What every target's computation shares."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hawkesdask.checks import positive
from hawkesdask.errors import InputError
from hawkesdask.events.nodes import some
from hawkesdask.model.kernels import Kernel
from hawkesdask.model.time_scales import time_scale
from hawkesdask.numerics.arrays import Floats
from hawkesdask.terms.statement import Terms


@dataclass(frozen=True, eq=False)
class SetOptions:
    """The options of `confidence_sets`, resolved.

    `baselines` has a known rate in Hz for each node, or NaN where it is estimated. Only the time
    from `begin` on, in clock units, is evidence: what came before serves as history.
    """

    terms: Terms
    baselines: Floats
    level: float
    method: str
    directions: str
    nonnegative: bool
    grid_step: float | None
    begin: float
    #: The sources from which a target's were picked on the same events, for which the sets pay.
    n_screened: int = 0

    @cached_property
    def scales(self) -> Floats:
        """The time scale of each component in clock units, with shape (kernels, components)."""
        return np.array([self._scales_of(kernel) for kernel in self.terms.kernels.kernels])

    @cached_property
    def other_scales(self) -> list[Floats]:
        """The same for each of the terms' `other_kernels`."""
        return [self._scales_of(kernel) for kernel in self.terms.other_kernels]

    def _scales_of(self, kernel: Kernel) -> Floats:
        return np.array([time_scale([part]) for part in kernel.components]) / self.terms.clock.unit


def known_baselines(baseline: Any, labels: pd.Index) -> Floats:
    """One rate for each node from what the user gave, or NaN for each if that is None."""
    if baseline is None:
        return np.full(len(labels), np.nan)
    if isinstance(baseline, xr.DataArray) and baseline.ndim == 1 and baseline.indexes:
        baseline = baseline.to_series()
    if isinstance(baseline, Mapping | pd.Series):
        by_label = dict(baseline.items())
        if missing := [label for label in labels if label not in by_label]:
            raise InputError(f"baseline has no rate for {some(missing)}. Give one for every node.")
        baseline = [by_label[label] for label in labels]
    rates = np.asarray(baseline, dtype=object)
    if rates.shape not in ((), (len(labels),)):
        raise InputError(
            f"baseline must be one rate in Hz, or one for each of the {len(labels):,} nodes, "
            f"not an array of shape {rates.shape}."
        )
    return np.array([positive("baseline", rate) for rate in np.broadcast_to(rates, len(labels))])


def baselines_key(baselines: Floats) -> float | str:
    """What a result records of known baselines."""
    if len(np.unique(baselines)) == 1:
        return float(baselines[0])
    return "sha256:" + hashlib.sha256(baselines.tobytes()).hexdigest()[:16]
