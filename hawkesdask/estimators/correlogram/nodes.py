"""What is said of each node by itself: its presence, its rate over time and its own history."""

import numpy as np

from hawkesdask.estimators.correlogram.scale import HALF, Scale
from hawkesdask.estimators.correlogram.tally import NodeCounts, present
from hawkesdask.estimators.correlogram.trains import PERIODS
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.collector import status_by_count
from hawkesdask.jobs.planning.blocks import FEWEST_EVENTS
from hawkesdask.jobs.running.job import Block
from hawkesdask.model.kernels import Steps
from hawkesdask.numerics.arrays import Floats, Ints

# The last bin of each step of the own history: fine for refractoriness, then for bursts.
_HISTORY_ENDS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, HALF])
# Added to the diagonal, per event, so that a clock-like node still has a solution.
_RIDGE = 1e-3


def history_steps(scale: Scale) -> Steps:
    return Steps([0.0, *(float(f"{(end + 0.5) * scale.seconds:.6g}") for end in _HISTORY_ENDS)])


def describe_nodes(feed: Feed, own: NodeCounts, scale: Scale, driven: Floats) -> Block:
    """The node variables, and the `own_error` of the sum of each one's history.

    `driven` is the part of each node's `repeats` that its sources explain.
    """
    counts, length, repeats = feed.counts, feed.exposure / PERIODS, own.repeats
    pairs = (own.periods * (own.periods - 1.0)).sum(axis=1)
    chance = pairs / np.maximum(counts, 1) * scale.step / length
    weights, errors = _own_history(
        repeats - chance[:, None], driven, chance, counts, len(feed.intervals)
    )
    is_usable = counts >= FEWEST_EVENTS
    return {
        "node": np.arange(feed.n_nodes),
        "status": status_by_count(counts),
        "presence": present(own.periods).mean(axis=1),
        "rate_course": (own.periods / (length * feed.clock.unit)).astype(np.float32),
        "autocorrelogram": (repeats[:, 1:] / scale.seconds).astype(np.float32),
        "history_weight": np.where(is_usable[:, None], weights, np.nan),
        "own_error": errors,
    }


def _own_history(
    excess: Floats, driven: Floats, chance: Floats, counts: Ints, n_intervals: int
) -> tuple[Floats, Floats]:
    """The weights of the history's steps, and the standard error of their sum.

    These are the Yule-Walker equations G·w = b, with G = BᵀCB and b = Bᵀ(c − driven), where c is
    the excess of own events by lag, C its Toeplitz matrix plus the identity, and B the steps.
    """
    lags = np.arange(1, HALF + 1)
    members = np.searchsorted(_HISTORY_ENDS, lags)[:, None] == np.arange(len(_HISTORY_ENDS))
    steps = members / members.sum(axis=0)
    apart = np.abs(lags[:, None] - lags) == np.arange(HALF + 1)[:, None, None]
    overlaps = steps.T @ apart @ steps
    grams = np.tensordot(excess, overlaps, 1) + (1 + _RIDGE) * overlaps[0]
    sides = np.stack(
        [(excess - driven)[:, 1:] @ steps, np.ones((len(excess), steps.shape[1]))], axis=2
    )
    solved = np.linalg.solve(grams, sides)
    weights = solved[..., 0]
    # A count varies as chance says, and as the excess does where that is larger.
    variances = np.abs(solved[..., 1].sum(axis=1)) * chance + np.abs(weights.sum(axis=1))
    # The events that lack a later lag, at an interval's ends, move all lags together. That is felt
    # only with many events a bin.
    sizes = np.maximum(counts, 1)
    variances += solved[..., 1].sum(axis=1) ** 2 * chance**3 * (2 * HALF / 3) * n_intervals / sizes
    return weights, np.sqrt(np.maximum(variances, 1 / sizes) / sizes)
