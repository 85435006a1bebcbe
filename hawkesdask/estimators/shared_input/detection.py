"""Whether the likeliest sources of a few targets go on predicting them beyond the kernel's range.

If the model holds they do not, whatever the wiring, once the target's other sources and its own
past are given. Input that two nodes share makes each predict the other for as long as it lasts.
"""

from dataclasses import replace

import numpy as np
from scipy import stats

from hawkesdask.estimators.correlogram import BINS, Scale, count_pairs
from hawkesdask.estimators.linear import last_component_scores
from hawkesdask.jobs.planning.blocks import FEWEST_EVENTS, block_of
from hawkesdask.jobs.planning.candidates import Candidates
from hawkesdask.jobs.planning.sampling import pilot_targets
from hawkesdask.jobs.running.job import Job
from hawkesdask.model.kernels import Basis, Steps
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.terms.history import brief_history
from hawkesdask.terms.statement import Terms

# Up to so many targets with so many pairs in all, but at least the fewest, and of each the best.
_MOST_TARGETS = 24
_FEWEST_TARGETS = 6
_MOST_PAIRS = 2000
_BEST_SOURCES = 8
# The lags beyond the kernel reach to so many of its lengths.
_LENGTHS = 3
# A pair shows shared input if its rate there is raised by this share, with this z-score.
_RAISED = 0.05
_CLEAR = 3.0
# This share of the pairs must show it, and more than chance gives this often.
_SHOWING = 0.03
_CHANCE = 1e-4


def sees_shared_input(job: Job, terms: Terms, candidates: Candidates) -> bool:
    """Counts alone settle most recordings without it, and a regression the rest."""
    feed, length = job.feed, terms.kernel_length
    pairs = _pilot_pairs(job, candidates)
    scale = Scale.near(_LENGTHS * length / BINS[-1], feed.clock)
    lags, exposures = BINS * scale.seconds, scale.exposures(feed.intervals)
    near = (lags > 0) & (lags <= max(length, scale.seconds))
    far = (lags > 0) & ~near & (lags <= _LENGTHS * max(length, scale.seconds))
    if not len(pairs) or not exposures[far].any():
        return False
    (found,) = job.map("shared-counts", count_pairs, (scale, job.memory), [pairs])
    chance = feed.counts[pairs].astype(float).prod(axis=1) * scale.step / feed.exposure

    def scores(bins: np.ndarray) -> tuple[Floats, Floats]:
        seen, due = found["counts"][:, bins].sum(axis=1), chance * exposures[bins].sum()
        return 2 * (np.sqrt(seen) - np.sqrt(due)), seen / due - 1

    order = np.lexsort((-np.abs(scores(near)[0]), pairs[:, 1]))
    best = order[np.arange(len(order)) - np.searchsorted(pairs[:, 1], pairs[:, 1]) < _BEST_SOURCES]
    if not _is_common(*(each[best] for each in scores(far))):
        return False

    beyond = Steps([lags[near].max() + scale.seconds / 2, lags[far].max() + scale.seconds / 2])
    longer = replace(
        terms.kernels, kernels=tuple(Basis([k, beyond]) for k in terms.kernels.kernels)
    )
    history = terms.history or brief_history(length, feed.clock)
    sources, targets = pairs[best].T
    block = block_of({t: np.union1d(sources[targets == t], t) for t in np.unique(targets).tolist()})
    given = replace(terms, kernels=longer, history=history), job.memory
    (found,) = job.map("shared-input", last_component_scores, given, [block])
    return _is_common(found["z"], found["share"])


def _pilot_pairs(job: Job, candidates: Candidates) -> Ints:
    """(pair, 2): the sources and the sorted targets."""
    targets = pilot_targets(job.events, _MOST_TARGETS, candidates.sizes > 1)
    within = np.searchsorted(candidates.sizes[targets].cumsum(), _MOST_PAIRS)
    parts = [np.empty((0, 2), np.int64)]
    for target in np.sort(targets[: max(within, _FEWEST_TARGETS)]).tolist():
        sources = candidates.sources(target)
        sources = sources[(sources != target) & (job.feed.counts[sources] >= FEWEST_EVENTS)]
        parts.append(np.column_stack([sources, np.full(len(sources), target)]))
    return np.concatenate(parts)


def _is_common(z: Floats, raised: Floats) -> bool:
    number = np.sum((z > _CLEAR) & (raised > _RAISED))
    by_chance = stats.binom.isf(_CHANCE, len(z), stats.norm.sf(_CLEAR))
    return bool(number > max(by_chance, _SHOWING * len(z)))
