"""Signals: the step functions of time on which each target has weights of its own."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from hawkesdask.numerics.arrays import Floats

# So many steps are laid out at once: a few MiB.
_STEPS_AT_ONCE = 4096


class Stated(NamedTuple):
    """What a result needs in order to make some signals again."""

    coords: Mapping[str, Any] = {}
    variables: Mapping[str, Any] = {}
    attrs: Mapping[str, Any] = {}


@dataclass(frozen=True, eq=False)
class Signal:
    """``values[r]``, dense or sparse, holds from ``changes[r]`` in clock units until the next.

    The first change is at minus infinity. A node's weights have this `shape`, and a result holds
    them as `<name>_weight`, with their errors as `<name>_stderr`.
    """

    name: str
    shape: tuple[int, ...]
    changes: Floats
    values: Any
    stated: Stated = field(default_factory=Stated)

    @property
    def size(self) -> int:
        return self.values.shape[1]

    def rows(self, times: Floats) -> np.ndarray:
        return np.searchsorted(self.changes, times, side="right") - 1

    def at(self, times: Floats) -> Floats:
        """The (times, functions) values in force."""
        values = self.values[self.rows(times)]
        return values.toarray() if sparse.issparse(values) else values

    def drive(self, weights: Floats, times: Floats) -> Floats:
        """The weighted sum of the functions at some sorted times."""
        rows = self.rows(times)
        return (self.values[rows[0] : rows[-1] + 1] @ weights)[rows - rows[0]]


def observed_before(times: Floats, intervals: Floats) -> Floats:
    """How much of the `intervals` lies before each time."""
    observed = np.repeat(np.append(0, np.diff(intervals).cumsum()), 2)[1:-1]
    return np.interp(times, intervals.ravel(), observed)


def exposures_between(changes: Floats, intervals: Floats) -> Floats:
    """The observed time from each of the sorted `changes` to the next, and from the last on."""
    return np.diff(observed_before(np.append(changes, np.inf), intervals))


class Signals(tuple[Signal, ...]):
    """Covariates, stimuli, the population's past or drift, side by side."""

    @property
    def size(self) -> int:
        return sum(part.size for part in self)

    @property
    def owners(self) -> np.ndarray:
        """The name of each function's part."""
        return np.array([part.name for part in self for _ in range(part.size)], str)

    @cached_property
    def peaks(self) -> Floats:
        """The range of each function."""
        ranges = (part.values.max(axis=0) - part.values.min(axis=0) for part in self)
        return np.hstack(
            [[], *(each.toarray() if sparse.issparse(each) else each for each in ranges)]
        )

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        """Leave out what was cached, so that a checkpoint's key is the same on every run."""
        return Signals, (tuple(self),)

    def named(self, *names: str) -> "Signals":
        return Signals(part for part in self if part.name in names)

    def split(self, weights: Floats) -> Iterator[tuple[Signal, Floats]]:
        """Each part with its share of some values along the functions."""
        ends = np.cumsum([0, *(part.size for part in self)])
        return ((part, weights[..., ends[k] : ends[k + 1]]) for k, part in enumerate(self))

    def at(self, times: Floats) -> Floats:
        """The (times, functions) values in force."""
        return np.hstack([np.empty((len(times), 0), np.float32), *(p.at(times) for p in self)])

    def drive(self, weights: Floats, times: Floats) -> Floats:
        """The weighted sum of all the functions at some sorted times."""
        parts = (part.drive(own, times) for part, own in self.split(weights) if len(times))
        return sum(parts, np.zeros(len(times)))

    def changes(self, start: float, stop: float) -> Floats:
        """`start`, and the times from there to `stop` at which anything changes."""
        parts = (part.changes[slice(*part.changes.searchsorted([start, stop]))] for part in self)
        return np.unique(np.concatenate([[start], *parts]))

    def steps(self, start: float, stop: float) -> Iterator[tuple[Floats, Floats]]:
        """The time from `start` to `stop` in batches of steps: their edges, and their values."""
        edges = np.append(self.changes(start, stop), stop)
        for first in range(0, len(edges) - 1, _STEPS_AT_ONCE):
            some = edges[first : first + _STEPS_AT_ONCE + 1]
            yield some, self.at(some[:-1])

    def moments(self, intervals: Floats) -> tuple[Floats, Floats, Floats]:
        """Each function's mean and variance over the `intervals`, and its Σ jump² per unit."""
        found = [np.empty((3, 0))]
        for part in self:
            shares = exposures_between(part.changes, intervals)
            values, exposure = part.values[shares > 0].astype(float), shares.sum()
            shares = shares[shares > 0] / exposure
            means = shares @ values
            # A covariate may lie far from zero, where a mean square would lose its variance.
            centre = 0 if sparse.issparse(values) else values[0]
            variances = shares @ (values - centre) ** 2 - (shares @ (values - centre)) ** 2
            jumps = ((values[1:] - values[:-1]) ** 2).sum(axis=0) / exposure
            found.append(np.array([means, variances.clip(0), jumps]))
        means, variances, jumps = np.hstack(found)
        return means, variances, jumps

    def variables(self, weights: Floats, errors: Floats | None = None) -> dict[str, Floats]:
        """Weights along the last axis, and their errors if known, as a result holds them."""
        given = {"weight": weights} | ({} if errors is None else {"stderr": errors})
        return {
            f"{part.name}_{kind}": own.reshape(*own.shape[:-1], *part.shape)
            for kind, values in given.items()
            for part, own in self.split(values)
        }

    def weights_in(self, values: Mapping[Any, Any] | xr.Dataset) -> Floats:
        """The inverse of `variables`, for one node or with the nodes first."""
        parts = [(np.asarray(values[f"{part.name}_weight"]), part) for part in self]
        flat = [own.reshape(*own.shape[: -len(part.shape)], part.size) for own, part in parts]
        return np.concatenate(flat, axis=-1) if flat else np.empty(0)

    @property
    def stated(self) -> Stated:
        by_field = zip(Stated(), *(part.stated for part in self), strict=True)
        return Stated(*({k: v for each in given for k, v in each.items()} for given in by_field))
