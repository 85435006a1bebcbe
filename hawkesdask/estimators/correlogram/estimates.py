"""Each row's weight, its error, and the curves that show them."""

import numpy as np

from hawkesdask.estimators.correlogram.effects import FORWARD, decompose, fit_effects
from hawkesdask.estimators.correlogram.evidence import Finding
from hawkesdask.estimators.correlogram.partial import burst_factors, excess_of
from hawkesdask.estimators.correlogram.scale import BINS
from hawkesdask.estimators.correlogram.search import Curves, Rows, Search
from hawkesdask.numerics.arrays import Floats, Ints

# Under this z-score, most of the best shape's size comes from having been picked as the best.
_PICKED = 3.0
# Up to this z-score an interval excludes zero exactly when the test rejects, at any usual level.
_AGREEING = 4.0
# Before the counts are seen, an echo is known to about this share of its size.
_ECHO_ERROR = 1.0


def estimate(
    curves: Curves,
    own_past: Floats,
    echoes: Floats,
    found: Finding,
    spectra: Floats,
    exposures: Floats,
    search: Search,
) -> Rows:
    """Each row's `size` and `error` in counts, and its `exposure` for one source event.

    An effect beyond `_PICKED` is measured on the partial correlogram less the `echoes` of its
    source's bursts, against a smooth background. It gets back what it lost to the target's
    `own_past`, which was fitted alone. Any other row has the size that the test found.
    """
    templates, tables = search.templates, search.tables
    shapes, sizes = found.shapes.copy(), found.sizes.copy()
    rest = found.curves.less(sizes[:, None] * templates.tested[shapes])
    fitted = tables.every.fitted(rest.residuals, found.kinds) * rest.roots + rest.chance[:, None]
    background = fitted + curves.counts - found.curves.partial
    information = tables.every.constants.information[found.kinds, shapes]
    variances = curves.levels / information / templates.lengths[shapes] ** 2

    rows = np.flatnonzero(np.abs(found.z) > _PICKED)
    net = curves.take(rows).less(-own_past[rows])
    net = net.less(_fitted_echoes(net, echoes[rows], shapes[rows], search))
    effects = fit_effects(net, search)
    split = decompose(net, effects, search)
    own = effects.shapes[:, FORWARD]
    whole = (net.partial - split.background - split.reverse) * templates.windows[own]
    is_loud = (effects.scalings > 1) & split.forward.any(axis=1, keepdims=True)
    summed = np.where(is_loud, whole, split.forward).sum(axis=1) / templates.tested[own].sum(axis=1)
    is_measured = summed * sizes[rows] > 0
    rows, own = rows[is_measured], own[is_measured]
    shapes[rows], sizes[rows] = own, summed[is_measured]
    background[rows] = (split.background + split.reverse + net.counts - net.partial)[is_measured]
    # Chance varies in the window, and in the flanks from which the background comes.
    widths, is_flat = templates.windows[own].sum(axis=1), effects.kinds < len(search.limits.levels)
    flanks = np.where(
        is_flat[is_measured], curves.counts.shape[1] - widths, 2 * search.limits.broad
    )
    variances[rows] = (background[rows] * templates.windows[own]).sum(axis=1).clip(0)
    variances[rows] *= 1 + widths / flanks
    subtracted = ((net.counts - net.partial)[is_measured] * templates.windows[own]).sum(axis=1)
    variances[rows] += (search.limits.explained_error * subtracted) ** 2

    bursts = burst_factors(spectra, templates.units)[np.arange(len(shapes)), shapes]
    seconds, curve = search.scale.seconds, templates.shapes[shapes] * exposures
    return {
        "size": sizes,
        "error": np.sqrt(bursts * (variances + np.maximum(sizes, 0))),
        "exposure": curve.sum(axis=1),
        "delay": templates.peaks[shapes] * seconds,
        "centre": templates.centres[shapes] * seconds,
        "width": templates.widths[shapes] * seconds,
        "bin_width": np.full(len(sizes), seconds),
        "correlogram_background": (background.clip(0) * exposures).astype(np.float32),
        "correlogram_effect": (sizes[:, None] * curve).astype(np.float32),
    }


def _fitted_echoes(curves: Curves, echoes: Floats, shapes: Ints, search: Search) -> Floats:
    """The echoes before and after each effect, each at the size that the counts beside it show.

    A synapse that depresses or facilitates relays a burst's first and later events unequally.
    """
    is_late, outside = (
        search.templates.peaks[shapes, None] < BINS,
        ~search.templates.windows[shapes],
    )
    excess, prior = excess_of(curves.partial), curves.levels / _ECHO_ERROR**2
    fitted = np.zeros_like(echoes)
    for part in (echoes * is_late, echoes * ~is_late):
        seen, due = ((each * part * outside).sum(axis=1) + prior for each in (excess, part))
        fitted += part * np.maximum(seen / due, 0)[:, None]
    return fitted


def kept_share(z: Floats) -> Floats:
    """The share of a row's size that is reported, given its final z-score."""
    return np.minimum(np.abs(z) / _PICKED, 1)


def weights_of(rows: Rows, z: Floats) -> Rows:
    """`weight`, and the `stderr` that `z` implies, but at least that of counting."""
    sizes, strength = np.abs(rows["size"]), np.abs(z)
    # A far tail is set by unlikely backgrounds, which say little about the size's error.
    implied = sizes / np.maximum(strength, _PICKED) * (_AGREEING / strength.clip(_AGREEING)) ** 2
    errors = np.maximum(implied, np.minimum(rows["error"], sizes / _AGREEING))
    errors = np.where(z == 0, np.maximum(errors, rows["error"]), errors)
    exposures = np.maximum(rows["exposure"], 1)
    return {"weight": rows["size"] * kept_share(z) / exposures, "stderr": errors / exposures}
