"""The time scale of a check, and the shapes and weights of the edges that it plants."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hawkesdask.estimators.calibration.lags import LagProfile
from hawkesdask.estimators.calibration.real_edges import RealEdges
from hawkesdask.estimators.calibration.surrogate import Dither
from hawkesdask.events.clock import SHORTEST_FRAME
from hawkesdask.model.kernels import KernelSet
from hawkesdask.numerics.arrays import Floats, Ints

# Shapes in bins, of 1 ms for spikes: a synapse's peak after each of these delays, and the longer
# silence of inhibition. On frames both fill the next frame.
_PEAK = (0.5, 0.35, 0.15)
_DELAYS = (1, 2, 3)
_SILENCE = (0, 0, 1, 1, 1, 1, 1, 1)
_NEXT_FRAME = (0, 1)
# The recording's own edges give the shapes if there are so many, since one or two may be false.
_FEWEST_SHAPES = 3
# The dither's s.d. in mean lags. An exponential edge then keeps a sixth of its z-score.
_DITHER_LAGS = 3.5
# The dither is set by the edge at this quantile of the mean lags, so that a few slow ones do not
# cost all quick shared input. It is no less than for a mean lag of so many bins.
_SLOW_QUANTILE = 0.8
_LEAST_LAG = 2.5
# An instant as a share of the dither. A kernel rises at once after lag zero, and so needs it brief.
_INSTANT = 0.25
_INSTANT_WITH_KERNEL = 0.025
# Default weights are four neighbours in this series, the second of which a typical pair shows at
# about the z-score that survives the correction.
_SERIES = np.outer(10.0 ** np.arange(-6, 0), [1, 2, 5]).ravel().round(6)
_N_WEIGHTS = 4
_DETECTED = 5.0
# The default inhibitory weight takes this share of the rate of a target at this quantile of the
# rates. A slower target has too few events to lose.
_DEPTH = 0.9
_FAST_QUANTILE = 0.6


@dataclass(frozen=True, eq=False)
class CheckDesign:
    """How to remove edges, with no `dither` for frames, and the shapes of those to plant.

    `shape_of` gives each source's place among the shapes. Without it, every edge draws its own.
    """

    dither: Dither | None
    exciting: Sequence[LagProfile]
    inhibiting: Sequence[LagProfile]
    shape_of: Ints | None = None

    @classmethod
    def of(cls, real: RealEdges, kernels: KernelSet | None, may_reverse: bool) -> "CheckDesign":
        """At the time scale of the `kernels`, or else of the recording's own edges."""
        clock = real.clock
        seen = real.profiles()
        step = real.finest
        lag = _LEAST_LAG * step
        if len(seen) >= _FEWEST_SHAPES:
            step = float(np.quantile(real.steps[real.exciting], 0.5, method="lower"))
            lag = max(lag, float(np.quantile([each.mean for each in seen], _SLOW_QUANTILE)))
        else:
            seen = []

        def dither(lag: float, instant_share: float) -> Dither:
            width = _DITHER_LAGS * lag
            instant = instant_share * width
            return Dither(
                width, max(round(instant), 1) if clock.sampled else instant, clock.sampled
            )

        def shape(heights: Sequence[float]) -> LagProfile:
            return LagProfile.of_bins(np.array(heights, float), step, clock)

        if kernels is not None:
            given = [LagProfile.of_kernel(kernel, clock) for kernel in kernels.kernels]
            lag = max(lag if seen else 0, *(each.mean for each in given))
            return cls(dither(lag, _INSTANT_WITH_KERNEL), given, given, kernels.index)
        if clock.resolution >= SHORTEST_FRAME and round(step) == 1:
            usual = [shape(_NEXT_FRAME)]
            return cls(None if may_reverse else dither(lag, 0), seen or usual, usual)
        usual = [shape((0,) * delay + _PEAK) for delay in _DELAYS]
        return cls(dither(lag, _INSTANT), seen or usual, [shape(_SILENCE)])

    def profile(self, source: int, weight: float, rng: np.random.Generator) -> LagProfile:
        shapes = self.exciting if weight > 0 else self.inhibiting
        number = rng.integers(len(shapes)) if self.shape_of is None else self.shape_of[source]
        return shapes[int(number)]

    def peaks(self, sources: Ints) -> Floats:
        """The greatest density of each source's inhibition."""
        peaks = np.array([each.peak for each in self.inhibiting])
        return peaks[np.zeros_like(sources) if self.shape_of is None else self.shape_of[sources]]

    def default_weights(self, counts: Ints, exposure: float) -> Floats:
        """One inhibitory weight, and excitatory ones from seldom found to nearly always.

        A pair with m coincidences by chance needs about z·√m + z²/3 more to reach the z-score z.
        """
        count = np.median(counts)
        chance = count**2 / exposure * np.median([each.width for each in self.exciting])
        needed = (_DETECTED * np.sqrt(chance) + _DETECTED**2 / 3) / count
        nearest = np.abs(np.log(_SERIES / needed)).argmin()
        first = np.clip(nearest - 1, 0, len(_SERIES) - _N_WEIGHTS)
        rate = np.quantile(counts, _FAST_QUANTILE) / exposure
        inhibitory = min(_DEPTH * rate / max(each.peak for each in self.inhibiting), _SERIES[-1])
        return np.append(-float(f"{inhibitory:.2g}"), _SERIES[first : first + _N_WEIGHTS])
