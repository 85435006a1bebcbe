"""The shapes that an edge is tested for, and how likely each is taken to be."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import special

from hawkesdask.estimators.correlogram.scale import BINS, HALF, Scale
from hawkesdask.model.kernels import KernelSet
from hawkesdask.numerics.arrays import Flags, Floats

# Bumps as (standard deviation, spacing, first and last centre) in bins. A bump begins after lag
# zero, and its neighbour one spacing away keeps over nine tenths of its z-score.
BUMPS = (
    (0.2, 1, 1, 12),
    (0.6, 0.5, 1.5, 6),
    (0.9, 1, 2, 24),
    (1.6, 1.5, 3.5, 23),
    (2.8, 3, 6, 21),
)
# Decays as time constant and delays, in bins: Hawkes kernels, and synapses with a long tail.
DECAYS = {
    1.5: (0, 0.5),
    3: (0, 0.5, 1.5, 2.5, 3.5, 5.5),
    5: (0, 0.5, 1.5, 2.5, 3.5),
    9: (0, 1.5, 3.5),
    18: (1.5,),
}
# Boxes as width and delays, in bins: inhibition that silences its target for a while.
BOXES = {4: (0.5, 1.5, 2.5), 6: (0.5, 1, 1.5, 2, 2.5, 3, 4), 10: (0.5, 1.5, 2.5), 18: (1.5,)}
# A shape is cut where it falls below this share of its peak.
_FAINT = 0.03
# A decay is long if under this share of it lies in the middle bin.
_IN_MIDDLE = 0.2
# Before any edge is seen, a shape's prior falls as 1 / (this + its mean lag in bins)²: the
# longer the delay, the more ways there are for it to arise without a direct effect.
_USUAL_LAG = 4.0
# A synapse is quicker than a frame, so on frames this share of the prior goes to the next one.
_NEXT_FRAME = 0.9
# A given kernel has this share of the prior. The rest serves the edges that it does not fit.
_GIVEN = 0.8
# With more shapes than this among the given kernels, the usual ones stand in for them.
_MOST_GIVEN = 32


@dataclass(frozen=True, eq=False)
class Templates:
    """`shapes` is (shape, bin), each of unit mass and zero before lag zero."""

    shapes: Floats
    #: The first so many shapes are the user's.
    n_given: int = 0
    on_frames: bool = False

    @classmethod
    def at(cls, scale: Scale, kernels: KernelSet | None = None) -> "Templates":
        """The usual shapes, after those of the `kernels`."""
        profiles: list[Floats] = [np.empty((0, len(BINS)))]
        if kernels is not None:
            profiles = [scale.profiles(kernel) for kernel in kernels.kernels]
            if kernels.n_components > 1:
                profiles += [each.sum(axis=0, keepdims=True) for each in profiles]
        # Where a bin is one tick, the middle one holds ties, which are no effect.
        seen = (scale.clock.sampled and scale.step == 1) <= BINS
        given, usual = (_shapes(each * seen) for each in (np.concatenate(profiles), _profiles()))
        given = given[: len(given) * (len(given) <= _MOST_GIVEN)]
        return cls(np.concatenate([given, usual]), len(given), scale.is_frame)

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def after(self) -> Floats:
        """The shapes without their part in the middle bin, which says nothing of direction."""
        return self.shapes * (BINS > 0)

    @cached_property
    def tested(self) -> Floats:
        """The same, but a long decay keeps that part."""
        return np.where(self.shapes[:, [HALF]] < _IN_MIDDLE, self.shapes, self.after)

    @cached_property
    def lengths(self) -> Floats:
        """√Σt², by which a shape of unit mass is longer than the one that is tested."""
        return np.linalg.norm(self.tested, axis=1)

    @cached_property
    def units(self) -> Floats:
        """The tested shapes at unit length."""
        return self.tested / self.lengths[:, None]

    @cached_property
    def cores(self) -> Flags:
        """The bins after zero in which a shape has half its height or more."""
        return self.after >= self.after.max(axis=1, keepdims=True) / 2

    @cached_property
    def windows(self) -> Flags:
        """The bins that an effect of about this shape may touch."""
        near = sum(np.roll(self.shapes, shift, axis=1) for shift in (-1, 0, 1, 2))
        return ((near > 0) & (BINS > 0)) | (self.shapes > 0)

    @cached_property
    def peaks(self) -> Floats:
        """The middle of each shape's top, in bins."""
        top = self.after >= 0.99 * self.after.max(axis=1, keepdims=True)
        return top @ BINS / top.sum(axis=1)

    @cached_property
    def centres(self) -> Floats:
        return self.shapes @ BINS

    @cached_property
    def widths(self) -> Floats:
        """Standard deviations, in bins."""
        return np.sqrt(np.maximum(self.shapes @ BINS**2 - self.centres**2, 0) + 1 / 12)

    @cached_property
    def usual_priors(self) -> Floats:
        """(2, shape): the prior of each shape as a peak and as a trough, with no data."""
        priors = 1 / (_USUAL_LAG + self.centres) ** 2
        priors /= priors.sum()
        next_frame = self.shapes[:, HALF + 1] == 1
        if self.n_given:
            priors *= 1 - _GIVEN
            priors[: self.n_given] += _GIVEN / self.n_given
        elif self.on_frames:
            priors = (1 - _NEXT_FRAME) * priors + _NEXT_FRAME * next_frame / next_frame.sum()
        return np.array([priors, priors]) / 2


def _shapes(profiles: Floats) -> Floats:
    """Profiles of any height at unit mass, without those that the bins cannot show."""
    profiles = np.abs(profiles)
    profiles = profiles * (profiles >= _FAINT * profiles.max(axis=1, keepdims=True))
    profiles = profiles[profiles[:, HALF + 1 :].sum(axis=1) > 0]
    return profiles / profiles.sum(axis=1, keepdims=True)


@cache
def _profiles() -> Floats:
    edges = np.maximum(np.arange(-HALF, HALF + 2) - 0.5, 0)
    masses = [
        special.ndtr((np.maximum(edges, 0.5) - centre) / width)
        for width, spacing, first, last in BUMPS
        for centre in np.arange(first, last + spacing / 2, spacing)
    ]
    masses += [
        -np.exp(-np.maximum(edges - delay, 0) / tau)
        for tau, delays in DECAYS.items()
        for delay in delays
    ]
    masses += [
        np.clip(edges - delay, 0, width) for width, delays in BOXES.items() for delay in delays
    ]
    return np.diff(masses, axis=1)
