"""The evidence for an edge in each direction of a pair, at one scale."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.correlogram.backgrounds import LEVEL_BOUNDS, USUAL, Backgrounds
from hawkesdask.estimators.correlogram.scale import BINS, HALF, Scale
from hawkesdask.estimators.correlogram.tally import Tally, clustering
from hawkesdask.estimators.correlogram.templates import Templates
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.correlogram.mixture import ShapeFilters, weigh_shapes

#: Variables by name, each with one entry a row.
Rows = dict[str, np.ndarray]

# With fewer counts a bin, a single coincidence would look like a background of its own.
_LEAST_LEVEL = 0.1
# Rows at a time, so that their K⁻¹y stay in the cache.
_BATCH = 128
# A side of a correlogram is set aside, while the other is tested, from this z-score on.
_CLEAR = 4.0
# The weaker side counts as an effect of its own from this z-score on, if its p-value over all
# the shapes is also under this.
_DISTINCT = 3.0
_DISTINCT_PVALUE = 0.02
# Two peaks are parted by a trough if each is this many standard errors above the lags between.
_PARTED = 2.0
# The bins over which the flanks of a window are averaged to bridge it.
_BRIDGE_WIDTH = 4.0
# Rounds of fitting a background to a bridge. Each takes out most of the curvature that is left.
_BENDINGS = 3
# A length for Fourier transforms that holds two autocorrelograms' convolution.
_SPECTRUM = 192


@dataclass(frozen=True, eq=False)
class Search:
    """What is sought at one scale, and how likely each shape and each background is."""

    scale: Scale
    templates: Templates
    shape_priors: Floats  # (shape, 2), which add up to 1 over all the scales of a run
    backgrounds: Backgrounds
    background_priors: Floats  # (level, kind)
    spreads: Floats  # (shape, 2): by how much most pairs' z-scores are too wide
    #: Whether most edges were seen to be `decays`, as those of a Hawkes process are.
    has_decays: bool = False

    @classmethod
    def usual(cls, scale: Scale, templates: Templates) -> "Search":
        kinds = np.tile(USUAL.usual_priors, (len(LEVEL_BOUNDS) + 1, 1))
        return cls(
            scale,
            templates,
            templates.usual_priors,
            USUAL,
            kinds,
            np.ones_like(templates.usual_priors),
        )

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def decays(self) -> Flags:
        """The long decays that begin at lag zero."""
        return self.templates.tested[:, HALF] > 0

    @cached_property
    def filters(self) -> dict[bool, ShapeFilters]:
        """By whether the smooth backgrounds alone are meant."""
        return {
            True: self.backgrounds.smooth.filters(self.templates.after),
            False: self.backgrounds.filters(self.templates.tested),
        }


class Finding(NamedTuple):
    """By row: ln Σ prior/p, and the shape and the kind of background that gave most to it."""

    evidence: Floats
    shape: Ints
    kind: Ints
    size: Floats  # extra counts
    error: Floats  # of the size, without an edge
    z: Floats  # of that shape against that kind alone
    fit: Floats  # the log-likelihood of the whole correlogram under the two

    def take(self, rows: Ints | Flags) -> "Finding":
        return Finding(*(each[rows] for each in self))  # type: ignore[arg-type]

    def put(self, rows: Ints | Flags, other: "Finding") -> None:
        for mine, theirs in zip(self, other, strict=True):
            mine[rows] = theirs


def levels_of(tally: Tally) -> Floats:
    """m: the mean count in a bin, which is the variance of its noise."""
    return np.maximum(tally.counts.sum(axis=1) / tally.exposures.sum(), _LEAST_LEVEL)


def filled(tally: Tally) -> Tally:
    """With the mean count added for the time from which a lag was not observed."""
    mean = tally.counts.sum(axis=1) / tally.exposures.sum()
    counts = tally.counts + np.outer(mean, 1 - tally.exposures)
    return tally._replace(counts=counts, exposures=np.ones(len(BINS)))


def residuals_of(tally: Tally) -> Floats:
    """y = (n − chance) / √m."""
    return (tally.counts - tally.chance[:, None]) / np.sqrt(levels_of(tally))[:, None]


def burst_spectra(repeats: Floats) -> Floats:
    """The spectrum of each node's events, 1 + Σ_k clustering_k·cos(ωk), from its own by lag."""
    angles = np.outer(np.arange(HALF + 1), np.arange(_SPECTRUM // 2 + 1)) * 2 * np.pi / _SPECTRUM
    cosines = np.cos(angles) * np.where(np.arange(HALF + 1) > 0, 2, 1)[:, None]
    return 1 + clustering(repeats) @ cosines


def burst_factors(spectra: Floats, shapes: Floats) -> Floats:
    """(pair, shape): by how much both nodes' bursts raise the variance of a shape's count.

    A pair's spectrum is the product of its nodes' own, and the factor is its mean under the
    shape's power. A node that rests is not credited for it.
    """
    power = np.abs(np.fft.rfft(shapes, _SPECTRUM)) ** 2
    power[:, [0, -1]] /= 2
    return np.maximum(spectra @ (power.T / power.sum(axis=1)).astype(spectra.dtype), 1)


def echoes_of(tally: Tally, shapes: Floats) -> Floats:
    """(row, bin): the counts that the source's bursts add, for one relayed event of these shapes.

    A relayed event also stands at its lag from each of the source's events nearby.
    """
    own = clustering(tally.repeats[:, 0])
    own = np.concatenate([own[:, :0:-1], own], axis=1)
    spectrum = np.fft.rfft(own, _SPECTRUM) * np.fft.rfft(shapes, _SPECTRUM)
    return np.fft.irfft(spectrum, _SPECTRUM)[:, HALF : HALF + len(BINS)]


def weigh(tally: Tally, search: Search, bursts: Floats, smooth_only: bool = False) -> Finding:
    """Test each row for an effect after lag zero, against every background or the smooth ones."""
    kinds, filters = (
        search.backgrounds.smooth if smooth_only else search.backgrounds,
        search.filters[smooth_only],
    )
    levels, residuals = levels_of(tally), residuals_of(tally)
    log_priors = np.log(search.background_priors[:, : kinds.n_kinds]).astype(np.float32)
    log_priors = log_priors[np.searchsorted(LEVEL_BOUNDS, levels)]
    log_shapes = np.log(search.shape_priors)
    spreads = np.ones_like(search.spreads) if smooth_only else search.spreads
    found = np.empty((len(levels), len(Finding._fields)))
    for first in range(0, len(levels), _BATCH):
        rows = slice(first, first + _BATCH)
        solved, fits = kinds.solve(residuals[rows])
        counts = np.ascontiguousarray(tally.counts[rows])
        found[rows] = weigh_shapes(
            counts,
            levels[rows],
            solved,
            fits + log_priors[rows],
            bursts[rows],
            filters,
            log_shapes,
            spreads,
        )
    evidence, shape, kind, *rest = found.T.copy()
    return Finding(evidence, shape.astype(int), kind.astype(int), *rest)


@cache
def _nearness() -> Floats:
    return 1 / (1 + ((BINS[:, None] - BINS) / _BRIDGE_WIDTH) ** 2) ** 2


def bridge(counts: Floats, hidden: Flags) -> Floats:
    """At each bin, the local mean of the bins that are neither `hidden` nor at lag zero."""
    seen = ~hidden & (BINS != 0)
    return ((counts * seen) @ _nearness()) / (seen @ _nearness())


def beneath(tally: Tally, hidden: Flags, search: Search, kinds: Ints) -> Floats:
    """The smooth background at every bin, from the bins that are not `hidden`.

    The hidden bins are bridged, and the bridge is bent to follow a background of these kinds.
    """
    fitted = np.zeros_like(tally.counts)
    for _ in range(_BENDINGS):
        counts = np.where(hidden, fitted + bridge(tally.counts - fitted, hidden), tally.counts)
        fitted = search.backgrounds.smooth.fit(counts, tally.chance, kinds)
    return fitted


class Sides(NamedTuple):
    """Both directions of each pair, as `Tally.both_ways` orders them."""

    tally: Tally  # with any effect in the opposite direction bridged over
    bursts: Floats
    glance: Finding  # against smooth backgrounds alone
    joined: Flags  # both sides are parts of one peak or dip around zero


def part_sides(pairs: Tally, search: Search) -> Sides:
    """Take each direction's effect out of the other's correlogram, unless the two are one peak.

    An effect at lags before zero is no background, but left in it would pass for one: it would
    hide a true mutual pair as synchrony, or show its own mirror image as inhibition. The echoes
    that the source's bursts give to the stronger effect are taken out of both.
    """
    tally, templates = filled(pairs).both_ways(), search.templates
    n_pairs, counts = len(pairs.counts), tally.counts
    spectra = burst_spectra(pairs.repeats[:, 0]) * burst_spectra(pairs.repeats[:, 1])
    bursts = np.tile(burst_factors(spectra, templates.shapes), (2, 1))
    glance = weigh(tally, search, bursts, smooth_only=True)
    if search.has_decays:
        _see_mutual_decays(tally, search, bursts, glance)
    # Not by evidence: a hump less a trough mimics a peak on the other side, but fits it worse.
    strong = np.arange(n_pairs) + n_pairs * (glance.fit[n_pairs:] > glance.fit[:n_pairs])
    strong = strong[np.abs(glance.z[strong]) > _CLEAR]
    weak = (strong + n_pairs) % max(2 * n_pairs, 1)

    echoes = echoes_of(tally.take(strong), templates.shapes[glance.shape[strong]])
    own = templates.reaches[glance.shape[strong]]
    relayed = np.maximum(glance.size[strong], 0) / (1 + np.maximum((echoes * own).sum(axis=1), 0))
    counts[strong] = np.maximum(counts[strong] - relayed[:, None] * np.maximum(echoes, 0) * ~own, 0)
    counts[weak] = counts[strong, ::-1]

    def is_distinct(rows: Ints) -> Flags:
        least = np.log(search.shape_priors.sum() / _DISTINCT_PVALUE)
        z = np.abs(glance.z[rows])
        return (z > _CLEAR) | ((z > _DISTINCT) & (glance.evidence[rows] > least))

    def windows(rows: Ints) -> Flags:
        """The bins of each row's effect, if it has one, in its own direction."""
        return templates.reaches[glance.shape[rows]] & is_distinct(rows)[:, None]

    def under(rows: Ints, opposite: Ints) -> Floats:
        hidden = windows(rows) | windows(opposite)[:, ::-1]
        return beneath(tally.take(rows), hidden, search, glance.kind[rows])

    def without(rows: Ints, opposite: Ints) -> Floats:
        hidden = windows(opposite)[:, ::-1]
        return np.where(hidden, under(opposite, rows)[:, ::-1], counts[rows])

    def glance_again(rows: Ints, opposite: Ints) -> None:
        alone = tally.take(rows)._replace(counts=without(rows, opposite))
        glance.put(rows, weigh(alone, search, bursts[rows], smooth_only=True))

    glance_again(weak, strong)
    # Where both sides have an effect, the first glance took either for the other's background.
    has_both = is_distinct(weak)
    glance_again(strong[has_both], weak[has_both])

    signs = np.sign(glance.size[strong])
    around = under(strong, weak)
    cores = templates.cores[glance.shape[strong]], templates.cores[glance.shape[weak]][:, ::-1]
    alike = (np.sign(glance.size[weak]) == signs) & is_distinct(weak)
    parted = _parted(counts[strong] - around, around, cores, signs)
    if search.scale.is_frame:
        # Co-activity over several frames often has a hole at zero, so only single frames part.
        parted &= (cores[0].sum(axis=1) == 1) & (cores[1].sum(axis=1) == 1)
    if search.has_decays:
        # Two such edges leave no trough. Where they are the rule, they are likelier than synchrony.
        parted |= search.decays[glance.shape[strong]] & search.decays[glance.shape[weak]]
    one_peak = alike & ~parted
    cleared = counts.copy()
    cleared[weak] = np.where(one_peak[:, None], counts[weak], without(weak, strong))
    cleared[strong] = np.where(one_peak[:, None], counts[strong], without(strong, weak))
    joined = np.zeros(2 * n_pairs, bool)
    joined[strong] = joined[weak] = one_peak
    return Sides(tally._replace(counts=cleared), bursts, glance, joined)


def _see_mutual_decays(tally: Tally, search: Search, bursts: Floats, glance: Finding) -> None:
    """Amend the `glance` at pairs whose hump is two decays back to back."""
    n_pairs = len(bursts) // 2
    is_bent = (glance.kind >= search.backgrounds.n_flat).reshape(2, n_pairs).any(axis=0)
    rows = np.flatnonzero(np.tile(is_bent, 2))
    counts = tally.counts[rows]
    one_sided = np.where(BINS > 0, counts, np.median(counts, axis=1, keepdims=True))
    found = weigh(tally.take(rows)._replace(counts=one_sided), search, bursts[rows], True)
    is_decay = search.decays[found.shape] & (found.z > _CLEAR)
    is_mutual = np.tile(is_decay.reshape(2, -1).all(axis=0), 2)
    glance.put(rows[is_mutual], found.take(is_mutual))


def _parted(excess: Floats, around: Floats, cores: tuple[Flags, Flags], signs: Floats) -> Flags:
    """Whether the lags about zero lie at the background, between two effects of one sign.

    They must be under half as far from it as either effect, on whichever side, and not empty:
    two peaks around a dead time are one peak with a hole.
    """
    gaps = np.minimum(*(np.where(core, np.abs(BINS), HALF).min(axis=1) for core in cores))
    middle = np.abs(BINS) <= np.maximum(gaps[:, None] - 2, 0) // 2 + (gaps[:, None] > 2)
    centre, base = ((each * middle).sum(axis=1) / middle.sum(axis=1) for each in (excess, around))
    parted = (base + centre > base / 2) | (centre**2 * middle.sum(axis=1) < _DISTINCT**2 * base)
    for core in cores:
        height = (excess * core).sum(axis=1) / core.sum(axis=1)
        pooled = ((excess + around) * (core | middle)).sum(axis=1) / (core | middle).sum(axis=1)
        error = np.sqrt(pooled * (1 / core.sum(axis=1) + 1 / middle.sum(axis=1)))
        parted &= (signs * (height - centre) > _PARTED * error) & (2 * abs(centre) < abs(height))
    return parted
