"""What the correlogram of a pair without an edge may look like.

Each kind of background is a Gaussian process over the bins k, in units of the counts' noise:

    K = I + level²·11ᵀ + Σ size²·exp(−(k − l)²/2·length²) + size²·(a peak around lag zero).

Slow shared input sets the level. Rhythms, sequences and responses to a stimulus are smooth.
Synchrony, double counting, a dead time and the leak of a frame are peaks or dips around zero.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hawkesdask.estimators.correlogram.scale import BINS, HALF
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.correlogram.mixture import ShapeFilters

# Sizes rise by about 3, within which a wrong size costs a kind little likelihood.
_LEVELS = (0.0, 0.15, 0.5, 2.0)
_FREE_LEVEL = 20.0
# Anything sharp stands either on a level near chance, or on a free one with a hump.
_NEAR_LEVEL = 1.0
_SMOOTH_SIZES = {20: (0.4, 1.2, 4, 15), 10: (0.4, 1.2, 4, 15), 5: (0.4, 1.2, 4, 15)}
_FINEST = 0.7
# Roughness as fine as an edge, alone or on a broad hump. It widens the test of a noisy pair.
_ROUGH_SIZES = {2.5: (0.5, 1.5, 5), _FINEST: (0.7, 2.5)}
_HUMP = (12, 3.0)
# Peaks around zero as their standard deviation in bins, and their sizes.
_PEAK_SIZES = {
    0.3: (3, 10, 40),
    0.8: (2, 6, 25),
    1.6: (1.5, 5, 20),
    3.2: (1, 3, 12),
    6.4: (1, 3, 12),
}
# A real peak is no Gaussian, and leans a little to one side. These are the sizes of its even and
# its odd departures, as shares of its height.
_EVEN_DEPARTURE = 0.3
_ODD_DEPARTURE = 0.1
# Any even pattern near zero, such as the two ends of a pulse leave.
_EVEN_SIZES = {2.0: (1.5, 5), _FINEST: (3, 15)}
_EVEN_WIDTH = 15


#: The shares of the kinds are kept apart for pairs whose mean count a bin is between these,
#: since the same shared input stands further above the noise of a busier pair.
LEVEL_BOUNDS = np.array([1.0, 8.0, 64.0])
# A pattern whose variance is under this many times the noise's can hardly be seen in one pair.
_NEARLY_FLAT = 3.0
# A bin with so much noise has no say.
_IGNORED = 1000.0
# Each covariance that is learnt from a recording is a kind at these sizes and levels.
_LEARNT_SIZES = ((0.5, 0.0), (1.0, 0.0), (1.0, _FREE_LEVEL), (2.0, _NEAR_LEVEL))


@dataclass(frozen=True, eq=False)
class Backgrounds:
    """Kinds of background: the usual ones, and those that were `learnt`, as covariances.

    The first `n_flat` kinds have a level alone. `smooth_only` leaves out the last ones, which are
    rough or peak around zero, and then ignores the middle bin.
    """

    learnt: tuple[Floats, ...] = ()
    smooth_only: bool = False

    def __getstate__(self) -> dict[str, object]:
        return {"learnt": self.learnt, "smooth_only": self.smooth_only}

    @property
    def n_flat(self) -> int:
        return len(_LEVELS) + 1

    def is_nearly_flat(self, kinds: Ints) -> Flags:
        """Whether no pattern of these kinds, other than a level, stands much above the noise."""
        centring = np.eye(len(BINS)) - 1 / len(BINS)
        covariances = np.linalg.inv(self.inverses.transpose(2, 0, 1).astype(float))
        return (np.linalg.eigvalsh(centring @ covariances @ centring)[:, -1] < _NEARLY_FLAT)[kinds]

    @property
    def n_kinds(self) -> int:
        return len(self._tables[1])

    @property
    def inverses(self) -> Floats:
        """K⁻¹ as (bin, bin, kind)."""
        return self._tables[0]

    @cached_property
    def _tables(self) -> tuple[Floats, Floats]:
        kinds = _smooth_kinds()
        kinds += [
            level**2 + size**2 * each for each in self.learnt for size, level in _LEARNT_SIZES
        ]
        kinds += [] if self.smooth_only else _sharp_kinds()
        ignored = self.smooth_only & (BINS == 0)
        covariances = np.array(kinds) + np.diag(np.where(ignored, _IGNORED**2, 1))
        inverses = np.linalg.inv(covariances).transpose(1, 2, 0)
        # Denormal numbers would slow the products tenfold.
        inverses[np.abs(inverses) < 1e-12] = 0
        log_roots = np.linalg.slogdet(covariances)[1] / 2
        return np.ascontiguousarray(inverses, np.float32), log_roots.astype(np.float32)

    @cached_property
    def smooth(self) -> "Backgrounds":
        return Backgrounds(self.learnt, smooth_only=True)

    def fit(self, counts: Floats, chance: Floats, kinds: Ints) -> Floats:
        """The posterior mean of each row's background, n − K⁻¹(n − chance), under its kind."""
        fitted = counts.copy()
        for kind in np.unique(kinds):
            own = kinds == kind
            fitted[own] -= (counts[own] - chance[own, None]) @ self.inverses[:, :, kind]
        if self.smooth_only:
            fitted[:, HALF] = fitted[:, [HALF - 1, HALF + 1]].mean(axis=1)
        return np.maximum(fitted, 0)

    def solve(self, residuals: Floats) -> tuple[Floats, Floats]:
        """K⁻¹y as (row, bin, kind), and ln N(y; 0, K) up to a constant as (row, kind)."""
        residuals = residuals.astype(np.float32)
        solved = residuals @ self.inverses.reshape(len(BINS), -1)
        solved = solved.reshape(len(residuals), len(BINS), self.n_kinds)
        return solved, -(residuals[:, None] @ solved)[:, 0] / 2 - self._tables[1]

    @property
    def usual_priors(self) -> Floats:
        """With no data, half of the pairs are taken to be flat."""
        is_flat = np.arange(self.n_kinds) < self.n_flat
        return np.where(is_flat, 0.5 / self.n_flat, 0.5 / (self.n_kinds - self.n_flat))

    def filters(self, shapes: Floats) -> ShapeFilters:
        """The constants of each shape's test under each kind."""
        filters = self.solve(shapes)[0]
        information = np.einsum("sb,sbk->sk", shapes, filters)
        touched = shapes > 0
        spans = np.column_stack(
            [touched.argmax(axis=1), len(BINS) - touched[:, ::-1].argmax(axis=1)]
        )
        tables = (information, np.log(information) / 2, (filters**2).sum(1), (filters**3).sum(1))
        narrow = [np.ascontiguousarray(each, np.float32) for each in (shapes, *tables)]
        return ShapeFilters(narrow[0], shapes.sum(axis=1), spans, *narrow[1:])


USUAL = Backgrounds()


def _smooth(length: float, size: float, places: Ints = BINS) -> Floats:
    return size**2 * np.exp(-(((places[:, None] - places) / length) ** 2) / 2)


def _peak(width: float, size: float) -> Floats:
    peak, envelope = (np.exp(-((BINS / each) ** 2) / 2) for each in (width, 2 * width + 0.3))
    departures = _smooth(0.7 * width, _EVEN_DEPARTURE, np.abs(BINS))
    departures += _smooth(width, _ODD_DEPARTURE)
    return size**2 * (np.outer(peak, peak) + np.outer(envelope, envelope) * departures)


def _smooth_kinds() -> list[Floats]:
    flat = [np.full((len(BINS),) * 2, level**2) for level in (*_LEVELS, _FREE_LEVEL)]
    return flat + [
        _FREE_LEVEL**2 + _smooth(length, size) + _smooth(3 * length, size)
        for length, sizes in _SMOOTH_SIZES.items()
        for size in sizes
    ]


def _sharp_kinds() -> list[Floats]:
    envelope = np.exp(-((BINS / _EVEN_WIDTH) ** 2) / 2)
    sharp = [_smooth(length, size) for length, sizes in _ROUGH_SIZES.items() for size in sizes]
    sharp += [_peak(width, size) for width, sizes in _PEAK_SIZES.items() for size in sizes]
    sharp += [
        np.outer(envelope, envelope) * _smooth(length, size, np.abs(BINS))
        for length, sizes in _EVEN_SIZES.items()
        for size in sizes
    ]
    beneath = (_NEAR_LEVEL**2, _FREE_LEVEL**2 + _smooth(*_HUMP))
    return [each + under for each in sharp for under in beneath]
