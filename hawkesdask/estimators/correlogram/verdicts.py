"""From the evidence at every scale to one row for each direction of a pair."""

from collections.abc import Sequence

import numpy as np

from hawkesdask.estimators.correlogram import flags
from hawkesdask.estimators.correlogram.evidence import (
    Finding,
    Rows,
    Search,
    Sides,
    beneath,
    echoes_of,
    part_sides,
    weigh,
)
from hawkesdask.estimators.correlogram.scale import BINS
from hawkesdask.estimators.correlogram.tally import Tally
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.probability.tails import zscore
from hawkesdask.results.variables.correlogram import Flag

# From this z-score on, a shape's misfit outweighs the noise, and the counts themselves are summed.
_STRONG = 7.0
# Under this z-score, most of the best shape's size comes from having been picked as the best.
_PICKED = 3.0
# Up to this z-score an interval excludes zero exactly when the test rejects, at any usual level.
_AGREEING = 4.0
# The middle bin holds up to a fifth of a long decay's χ². It may add this share of the evidence.
_MIDDLE_GAIN = 0.35
# A window holds one effect if its sum is at least this share of the fitted size.
_MOSTLY = 0.6
# Beyond this evidence, p is 1/X to all digits.
_FAR = 40.0


def judge(
    tallies: Sequence[Tally], searches: Sequence[Search], least: float, listed: Flags
) -> tuple[Ints, Rows]:
    """The rows that are `listed`, flagged or have a p-value under `least`, and their places.

    Places and `listed` are in the order of `Tally.both_ways`. Over all shapes and scales,
    p = 1 / Σ prior / p_shape: the harmonic mean, which keeps its level in the tail however the
    tests are correlated.
    """
    sides = [part_sides(*each) for each in zip(tallies, searches, strict=True)]
    centres = [flags.centre_scores(each) for each in sides]
    promising = np.logaddexp.reduce([each.glance.evidence for each in sides]) > -np.log(least) / (
        1 + _MIDDLE_GAIN
    )
    promising |= np.abs(centres[0]) > flags.OFF_CENTRE
    places = np.flatnonzero(listed | promising)

    findings = [directed(*each, places) for each in zip(sides, searches, strict=True)]
    evidence = np.array([each.evidence for each in findings])
    log_p = log_pvalues(np.logaddexp.reduce(evidence))
    best = evidence.argmax(axis=0)
    parts, order = [], []
    for number, search in enumerate(searches):
        own = np.flatnonzero(best == number)
        found = findings[number].take(own)
        # Two nodes that are never present together show nothing.
        log_p[own[found.size == 0]] = 0
        rows = _estimate(tallies[number], sides[number], search, places[own], found, log_p[own])
        rows["scale"] = np.full(len(own), number)
        rows["flag"] = flags.flags_at(
            search.scale, sides[number], centres[number], places[own], rows
        )
        echoes = flags.is_echo(sides[number].tally.take(places[own]), rows)
        rows["flag"][echoes & (rows["flag"] == Flag.NONE)] = Flag.INDIRECT
        parts.append(rows)
        order.append(own)
    ranks = np.argsort(np.concatenate(order))
    rows = {name: np.concatenate([part[name] for part in parts])[ranks] for name in parts[0]}
    # A flag from the finest scale says most about its cause.
    finest = flags.flags_at(searches[0].scale, sides[0], centres[0], places, rows)
    rows["flag"] = np.where(finest != Flag.NONE, finest, rows["flag"])
    rows["shared"] = flags.middle_excess(sides[0].tally.take(places))
    rows["together"] = flags.together(sides[0].tally.counts[places]) * (
        centres[0][places] > flags.OFF_CENTRE
    )
    kept = listed[places] | (rows["pvalue"] < least) | (rows["flag"] != Flag.NONE)
    return places[kept], {name: values[kept] for name, values in rows.items()}


def log_pvalues(evidence: Floats) -> Floats:
    """ln p from ln X, X = Σ prior / p_shape: p = 1 − exp(−1/X), which is 1/X in the tail."""
    bounded = np.clip(evidence, -_FAR, _FAR)
    return np.log(-np.expm1(-np.exp(-bounded))) - np.maximum(evidence - _FAR, 0)


def directed(sides: Sides, search: Search, places: Ints) -> Finding:
    """The test against every background, but no stronger than against the smooth ones.

    An even background turns a peak on one side into a trough on the other, which this rules out.
    """
    tally, glance = sides.tally.take(places), sides.glance.take(places)
    # What a strong effect does not share with its shape would pass for a rough background.
    rows = np.flatnonzero((np.abs(glance.z) > _STRONG) & ~sides.joined[places])
    counts, windows = tally.counts[rows], search.templates.windows[glance.shape[rows]]
    shapes, ideal = (
        search.templates.after[glance.shape[rows]],
        beneath(tally.take(rows), windows, search, glance.kind[rows]),
    )
    sizes = ((counts - ideal) * windows).sum(axis=1, keepdims=True)
    ideal = np.maximum(ideal + sizes * shapes / shapes.sum(axis=1, keepdims=True), 0)
    tally.counts[rows] = np.where(windows & _is_near(sizes, glance.size[rows, None]), ideal, counts)
    found = weigh(tally, search, sides.bursts[places])
    agreed = np.sign(found.size) == np.sign(glance.size)
    limit = np.where(
        agreed,
        glance.evidence + _MIDDLE_GAIN * np.abs(glance.evidence),
        np.minimum(glance.evidence, 0),
    )
    return found._replace(evidence=np.minimum(found.evidence, limit))


def _is_near(summed: Floats, fitted: Floats) -> Flags:
    """Whether a window's sum is of one effect. A trough beside a peak would cancel it."""
    return summed * fitted > _MOSTLY * fitted**2


def _estimate(
    pairs: Tally, sides: Sides, search: Search, places: Ints, found: Finding, log_p: Floats
) -> Rows:
    """Each row's weight, error and fitted curves. `size` and `error` are in counts."""
    tally, templates = sides.tally.take(places), search.templates
    shapes, windows = templates.shapes[found.shape], templates.windows[found.shape]
    z = zscore(log_p, found.size)
    strong = np.abs(found.z) > _STRONG
    effects = shapes * found.size[:, None]
    background = search.backgrounds.fit(tally.counts - effects, tally.chance, found.kind)
    kinds = sides.glance.kind[places[strong]]
    background[strong] = beneath(
        tally.take(strong), templates.reaches[found.shape[strong]], search, kinds
    )
    summed = ((tally.counts - background) * windows).sum(axis=1) / (shapes * windows).sum(axis=1)
    size = np.where(strong & _is_near(summed, found.size), summed, found.size)
    picked = size * np.minimum(np.abs(z) / _PICKED, 1)

    # The error is the one that the test implies, but at least that of the counts themselves.
    bursts = sides.bursts[places, found.shape]
    n_bins = windows.sum(axis=1)
    flanks = np.where(found.kind < search.backgrounds.n_flat, len(BINS) - n_bins, flags.FLANK_BINS)
    summing = bursts * (background * windows).sum(axis=1) * (1 + n_bins / flanks)
    bridging = np.where(strong, summing, found.error**2)
    counted = np.sqrt(bridging + bursts * np.maximum(size, 0))
    implied = np.abs(size) / np.maximum(np.abs(z), _PICKED)
    # A far tail is set by unlikely backgrounds, which say little about the size's error.
    implied *= (_AGREEING / np.maximum(np.abs(z), _AGREEING)) ** 2
    error = np.maximum(implied, np.minimum(counted, np.abs(size) / _AGREEING))
    error = np.where(z == 0, np.maximum(error, found.error), error)

    # Each relayed event brings along the source's other events, which the weight leaves out.
    exposure = np.maximum(tally.events[:, 0] * (shapes @ pairs.exposures), 1)
    exposure *= np.where(
        strong, 1 + np.maximum((echoes_of(tally, shapes) * windows).sum(axis=1), 0), 1
    )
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
    }
