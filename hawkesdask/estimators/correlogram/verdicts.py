"""From the evidence at every scale to one row for each direction of a pair."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from hawkesdask.estimators.correlogram.evidence import (
    Finding,
    Search,
    Sides,
    bridge,
    levels_of,
    part_sides,
    weigh,
)
from hawkesdask.estimators.correlogram.scale import BINS, HALF, LONGEST_LAG, SYNAPTIC_BIN
from hawkesdask.estimators.correlogram.tally import Tally, clustering
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.probability.tails import zscore
from hawkesdask.results.variables.correlogram import Flag

Rows = dict[str, np.ndarray]

#: From this z-score on, an effect is beyond doubt: it stands even beside a peak around zero.
CERTAIN = 5.0
# From this z-score on, a shape's misfit outweighs the noise, and the counts themselves are summed.
_STRONG = 7.0
# Under this z-score, most of the best shape's size comes from having been picked as the best.
_PICKED = 3.0
# Up to this z-score an interval excludes zero exactly when the test rejects, at any usual level.
_AGREEING = 4.0
# Half-widths in bins of the ranges around zero that are checked, and the z-score that flags one.
_CENTRES = (0, 1, 3)
_OFF_CENTRE = 4.5
# A pair is one spike counted twice if this share of either node's events is in the middle bin.
_DUPLICATED = 0.02
# A trough within so many bins is a dead time if the middle bin has this share of its depth. An
# inhibition that begins at zero gives it half.
_DEAD_BINS = 2.5
_AS_DEEP = 0.7
# A relay's efficacy depends on the source's last interval, and may be this many times its mean.
_ECHO_GAIN = 2.0
#: An effect that others explain must exceed them by this many standard errors.
BEYOND_OTHERS = 3.0


def judge(
    tallies: Sequence[Tally], searches: Sequence[Search], least: float, listed: Flags
) -> tuple[Ints, Rows]:
    """The rows that are `listed`, flagged or have a p-value under `least`, and their places.

    Places and `listed` are in the order of `Tally.both_ways`. Over all shapes and scales,
    p = 1 / Σ prior / p_shape: the harmonic mean, which keeps its level in the tail however the
    tests are correlated.
    """
    sides = [part_sides(*each) for each in zip(tallies, searches, strict=True)]
    centres = [_centre(each) for each in sides]
    promising = np.logaddexp.reduce([each.glance.evidence for each in sides]) > -np.log(least)
    promising |= np.abs(centres[0]) > _OFF_CENTRE
    places = np.flatnonzero(listed | promising)

    findings = [directed(*each, places) for each in zip(sides, searches, strict=True)]
    evidence = np.array([each.evidence for each in findings])
    log_p = np.minimum(-np.logaddexp.reduce(evidence), 0)
    best = evidence.argmax(axis=0)
    parts, order = [], []
    for number, search in enumerate(searches):
        own = np.flatnonzero(best == number)
        found = findings[number].take(own)
        rows = _estimate(tallies[number], sides[number], search, places[own], found, log_p[own])
        rows["scale"] = np.full(len(own), number)
        rows["flag"] = _flags(sides[number], search, centres[number], places[own], rows)
        parts.append(rows)
        order.append(own)
    ranks = np.argsort(np.concatenate(order))
    rows = {name: np.concatenate([part[name] for part in parts])[ranks] for name in parts[0]}
    # A flag from the finest scale says most about its cause.
    finest = _flags(sides[0], searches[0], centres[0], places, rows)
    rows["flag"] = np.where(finest != Flag.NONE, finest, rows["flag"])
    rows["shared"] = _middle_excess(sides[0].tally.take(places))
    rows["together"] = _together(sides[0].tally.counts[places]) * (centres[0][places] > _OFF_CENTRE)
    rows["flag"][_echoes(rows, places, len(listed) // 2)] = Flag.INDIRECT
    del rows["echo"]
    kept = listed[places] | (rows["pvalue"] < least) | (rows["flag"] != Flag.NONE)
    return places[kept], {name: values[kept] for name, values in rows.items()}


def directed(sides: Sides, search: Search, places: Ints) -> Finding:
    """The test against every background, but no stronger than against the smooth ones.

    An even background turns a peak on one side into a trough on the other, which this rules out.
    """
    tally, glance = sides.tally.take(places), sides.glance.take(places)
    # What a strong effect does not share with its shape would pass for a rough background.
    rows = np.flatnonzero((np.abs(glance.z) > _STRONG) & ~sides.joined[places])
    counts, windows = tally.counts[rows], search.templates.windows[glance.shape[rows]]
    ideal = bridge(counts, windows)
    sizes = ((counts - ideal) * windows).sum(axis=1, keepdims=True)
    ideal = np.maximum(ideal + sizes * search.templates.shapes[glance.shape[rows]], 0)
    tally.counts[rows] = np.where(windows, ideal, counts)
    found = weigh(tally, search, sides.bursts[places])
    agreed = np.sign(found.size) == np.sign(glance.size)
    limit = np.where(agreed, glance.evidence, np.minimum(glance.evidence, 0))
    return found._replace(evidence=np.minimum(found.evidence, limit))


def _estimate(
    pairs: Tally, sides: Sides, search: Search, places: Ints, found: Finding, log_p: Floats
) -> Rows:
    """Each row's weight, error and fitted curves. `size` and `error` are in counts."""
    tally, templates = sides.tally.take(places), search.templates
    shapes, windows = templates.shapes[found.shape], templates.windows[found.shape]
    z = zscore(log_p, found.size)
    strong = np.abs(found.z) > _STRONG
    background = np.where(
        strong[:, None] & windows,
        bridge(tally.counts, windows),
        _fitted(tally, search, found, strong),
    )
    summed = ((tally.counts - background) * windows).sum(axis=1)
    size = np.where(strong & (summed * found.size > 0), summed, found.size)
    picked = size * np.minimum(np.abs(z) / _PICKED, 1)

    # The error is the one that the test implies, but at least that of the counts themselves.
    bursts = sides.bursts[places, found.shape]
    bridging = np.where(strong, 2 * bursts * (background * windows).sum(axis=1), found.error**2)
    counted = np.sqrt(bridging + bursts * np.maximum(size, 0))
    implied = np.abs(size) / np.maximum(np.abs(z), _PICKED)
    # A far tail is set by unlikely backgrounds, which say little about the size's error.
    implied *= (_AGREEING / np.maximum(np.abs(z), _AGREEING)) ** 2
    error = np.maximum(implied, np.minimum(counted, np.abs(size) / _AGREEING))
    error = np.where(z == 0, np.maximum(error, found.error), error)

    # Each relayed event brings along the source's other events, which the weight leaves out.
    exposure = np.maximum(tally.events[:, 0] * (shapes @ pairs.exposures), 1)
    exposure *= np.where(strong, _brought_along(tally, shapes, windows), 1)
    seconds = search.scale.seconds
    n_pairs = len(pairs.counts)
    counts = pairs.counts[places % max(n_pairs, 1)]
    counts = np.where((places >= n_pairs)[:, None], counts[:, ::-1], counts)
    return {
        "weight": picked / exposure,
        "stderr": error / exposure,
        "zscore": z,
        "pvalue": np.exp(log_p),
        "delay": templates.peaks[found.shape] * seconds,
        "bin_width": np.full(len(z), seconds),
        "correlogram": counts.astype(np.float32),
        "correlogram_background": (background * pairs.exposures).astype(np.float32),
        "correlogram_effect": (picked[:, None] * shapes * pairs.exposures).astype(np.float32),
        "size": size,
        "error": found.error,
        "centre": templates.centres[found.shape] * seconds,
        "width": templates.widths[found.shape] * seconds,
        "exposure": exposure,
        # The most counts, in a unit of time, that the source's own repeats give to one event.
        "echo": _busiest_repeat(tally) / seconds,
    }


def _fitted(tally: Tally, search: Search, found: Finding, strong: Flags) -> Floats:
    """The background's posterior mean, n − √m·K⁻¹(y − a·t) − a·t, with a strong effect bridged."""
    windows = search.templates.windows[found.shape] & strong[:, None]
    effects = search.templates.shapes[found.shape] * np.where(strong, 0, found.size)[:, None]
    rest = np.where(windows, bridge(tally.counts, windows), tally.counts) - effects
    inverses = search.backgrounds.inverses
    fitted = rest.copy()
    for kind in np.unique(found.kind):
        own = found.kind == kind
        fitted[own] -= (rest[own] - tally.chance[own, None]) @ inverses[:, :, kind]
    return np.maximum(fitted, 0)


def _brought_along(tally: Tally, shapes: Floats, windows: Flags) -> Floats:
    """The counts in a window for each relayed event: 1, and what the source's bursts add."""
    bursts = clustering(tally.repeats[:, 0])
    total = np.ones(len(shapes))
    for lag in range(1, LONGEST_LAG):
        overlap = shapes[:, :-lag] * windows[:, lag:] + shapes[:, lag:] * windows[:, :-lag]
        total += bursts[:, lag] * overlap.sum(axis=1)
    return np.maximum(total, 1)


def _busiest_repeat(tally: Tally) -> Floats:
    """The largest share of a bin that the source's other events fill, smoothed over three."""
    repeats = tally.repeats[:, 0, 1:]
    return ((repeats[:, :-2] + repeats[:, 1:-1] + repeats[:, 2:]) / 3).max(axis=1)


def _echoes(rows: Rows, places: Ints, n_pairs: int) -> Flags:
    """The rows that the opposite direction's stronger effect can explain.

    If A drives B, B's events also stand at the lags of A's autocorrelogram: A's bursts and its
    refractory period then look like effects of B on A.
    """
    opposite = np.full(2 * n_pairs, -1)
    opposite[(places + n_pairs) % max(2 * n_pairs, 1)] = np.arange(len(places))
    other = opposite[places]
    is_weaker = (other >= 0) & (
        np.abs(rows["zscore"][other]) > np.maximum(np.abs(rows["zscore"]), CERTAIN)
    )
    span = np.sqrt(12) * rows["width"]
    echo = _ECHO_GAIN * np.maximum(rows["size"][other], 0) * rows["echo"][other] * span
    explained = np.abs(rows["size"]) - echo < BEYOND_OTHERS * rows["error"]
    return (
        is_weaker
        & explained
        & (echo > rows["error"])
        & (rows["flag"] == Flag.NONE)
        & (np.abs(rows["zscore"]) > 1.5)
    )


def _centre(sides: Sides) -> Floats:
    """The most extreme z-score of the lags around zero against their flanks.

    Both halves of a range must agree, so that an effect on one side alone does not count.
    """
    counts, best = sides.tally.counts, np.zeros(len(sides.joined))
    bursts = sides.bursts.min(axis=1)
    for half in _CENTRES:
        hidden = np.abs(BINS) <= 2 * half + 1
        around = np.maximum(bridge(counts, hidden[None])[:, HALF], levels_of(sides.tally) / 4)
        after, before = (
            counts[:, (side * BINS > 0) & (np.abs(BINS) <= half)].sum(axis=1) for side in (1, -1)
        )
        lesser = np.where(
            np.abs(after - half * around) < np.abs(before - half * around), after, before
        )
        seen, expected = counts[:, HALF] + 2 * lesser, (2 * half + 1) * around
        deviance = 2 * (special.xlogy(seen, seen / expected) - seen + expected)
        # The flanks are about a dozen bins, whose noise adds to that of the range.
        z = np.sign(seen - expected) * np.sqrt(
            np.abs(deviance) / bursts / (1 + (2 * half + 1) / 12)
        )
        best = np.where(np.abs(z) > np.abs(best), z, best)
    return best


def _together(counts: Floats) -> Floats:
    """The counts within a bin of lag zero beyond those of the flanks, on the lesser side."""
    around = bridge(counts, np.abs(BINS[None]) <= 3)[:, HALF]
    return counts[:, HALF] + 2 * counts[:, [HALF - 1, HALF + 1]].min(axis=1) - 3 * around


def _middle_excess(tally: Tally) -> Floats:
    """The counts at lag zero beyond those beside, as a share of the slower node's events."""
    beside = tally.counts[:, [HALF - 3, HALF - 2, HALF + 2, HALF + 3]].mean(axis=1)
    return (tally.counts[:, HALF] - beside) / np.maximum(tally.events.min(axis=1) - beside, 1)


def _flags(sides: Sides, search: Search, centres: Floats, places: Ints, rows: Rows) -> Ints:
    """Name the peak or the dip around zero of the rows that have no certain effect beside it."""
    tally, centres, joined = sides.tally.take(places), centres[places], sides.joined[places]
    signs = np.where(np.abs(centres) > _OFF_CENTRE, centres, sides.glance.size[places])
    # An effect that is part of the peak must be certain, and one apart from it merely clear.
    needed = np.where(joined, CERTAIN, _PICKED)
    is_off = (joined | (np.abs(centres) > _OFF_CENTRE)) & (np.abs(rows["zscore"]) < needed)
    middle = tally.counts[:, HALF] - tally.counts[:, [HALF - 2, HALF + 2]].mean(axis=1)
    is_spike = (middle > tally.counts[:, HALF] / 2) & (_middle_excess(tally) > _DUPLICATED)
    is_synaptic = search.scale.seconds < 2 * SYNAPTIC_BIN
    # Inhibition begins after lag zero. A trough that is as deep at zero itself is a dead time.
    is_dead = (rows["size"] < 0) & (rows["delay"] < _DEAD_BINS * search.scale.seconds) & is_synaptic
    depth = -rows["correlogram_effect"].min(axis=1, initial=0)
    lacking = rows["correlogram_background"][:, HALF] - rows["correlogram"][:, HALF]
    is_dead &= (
        (lacking > _AS_DEEP * depth) & (depth > 0) & (rows["bin_width"] == search.scale.seconds)
    )
    is_dead &= lacking**2 > _PICKED**2 * rows["correlogram_background"][:, HALF]
    is_off |= is_dead
    signs = np.where(is_dead, -1, signs)
    causes = {
        Flag.NONE: ~is_off,
        Flag.SAME_FRAME: np.full(len(places), search.scale.is_frame),
        Flag.DEAD_TIME: (signs < 0) & is_synaptic,
        Flag.DUPLICATE: is_spike & is_synaptic,
    }
    return np.select(list(causes.values()), list(causes), Flag.SYNCHRONY).astype(np.int8)
