"""The bootstrap's draws: equal segments of the observed time, taken with replacement."""

from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.nonlinear.problem import TargetLoss


class Bootstrap(NamedTuple):
    """Every target sees the same draws in a replicate. Events keep their true history."""

    replicates: int
    segments: int
    seed: int

    def problem(self, original: TargetLoss, replicate: int) -> TargetLoss:
        rng = np.random.default_rng([self.seed, replicate])
        drawn = rng.integers(self.segments, size=self.segments)
        return original.resampled(np.bincount(drawn, minlength=self.segments).astype(float))
