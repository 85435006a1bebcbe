"""The tasks of the predictive fit: trying ranks and penalties, and fitting a block of targets."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hawkesdask.estimators.predictive.design import Predictors, Sources, TargetDesign
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.collector import Collector
from hawkesdask.jobs.planning.blocks import FEWEST_EVENTS
from hawkesdask.jobs.reading.reader import Reader, window_events
from hawkesdask.jobs.reading.trains import shared_reads
from hawkesdask.jobs.running.job import Block
from hawkesdask.numerics.arrays import Flags, Floats
from hawkesdask.numerics.solvers.soft_poisson import SoftFit, fit_softplus, point_terms, terms_at
from hawkesdask.results.variables.core import Status
from hawkesdask.terms.signals import observed_before

#: The parts into which a node's bits are divided, each with its kinds of column.
TERMS = {
    "own": ("history", "level"),
    "shared": ("shared",),
    "stimuli": ("stimulus", "covariate"),
    "edges": ("edge",),
}
# The priors' standard deviations: of a weight, in events, and of a covariate's effect at its
# largest, in knees. Neither is felt with many events.
_WEIGHT_PRIOR = 1.0
_SIGNAL_PRIOR = 300.0
# That of a response to a stimulus starts at so many knees, and is learnt in so many rounds.
_RESPONSE_PRIOR = 2.0
_RESPONSE_ROUNDS = 3
# A node's own history adds at most so many events for each one, so that no burst is endless.
_MOST_OWN_GAIN = 0.9
# The time is cut into so many stretches, of which one in five is held out.
_STRETCHES = 50


class Fitting(NamedTuple):
    """`penalty` is the precision of the prior on a shared weight, in 1/knees²."""

    predictors: Predictors
    penalty: float
    memory: int


def is_held_out(shares: Floats) -> Flags:
    """By share of the observed time."""
    return (shares * _STRETCHES).astype(int) % 5 == 2


def is_trained_on(shares: Floats) -> Flags:
    return ~is_held_out(shares)


def try_choices(
    feed: Feed, shared: tuple[Fitting, Sequence[tuple[int, float]]], block: Sequence[Sources]
) -> Block:
    """By (target, choice): the held-out log-likelihood under each (rank, penalty)."""
    fitting, choices = shared
    found = []
    for _, design in _designs(feed, fitting, block):
        elapsed = observed_before(design.times, feed.intervals)
        is_out = is_held_out(elapsed / feed.exposure)
        trained, held = design.points(~is_out), design.points(is_out)
        (population,) = fitting.predictors.terms.signals.named("shared")
        places = np.zeros(len(design.kinds), int)
        places[design.kinds == "shared"] = 1 + np.indices(population.shape)[1].ravel()
        beta, scores = _start(design), []
        for rank, penalty in choices:
            precisions = _precisions(design, fitting._replace(penalty=penalty))
            beta = fit_softplus(
                trained, precisions, design.means, beta * (places <= rank), places <= rank
            ).coefficients
            scores.append(-sum(each[0].sum() for each in terms_at(held, beta)))
        found.append(scores)
    return {"scores": np.reshape(found, (-1, len(choices)))}


def fit_block(feed: Feed, fitting: Fitting, block: Sequence[Sources]) -> Block:
    """The result's variables for some targets."""
    predictors = fitting.predictors
    collector = Collector(feed, np.array([each.target for each in block]))
    for sources, design in _designs(feed, fitting, block):
        precisions = _precisions(design, fitting)
        fit, kinds = _fitted(design, precisions), design.kinds
        inverse = np.linalg.inv(fit.hessian)
        weights, errors = (
            design.knee * fit.coefficients,
            design.knee * np.sqrt(np.abs(inverse.diagonal())),
        )
        signals, of_edges = slice(1, 1 + predictors.terms.signals.size), weights[kinds == "edge"]
        collector.add_edges(
            sources.target,
            sources.nodes,
            weight=of_edges,
            stderr=errors[kinds == "edge"],
            coefficient=of_edges[:, None] * sources.shares,
        )
        collector.set_node(
            sources.target,
            baseline=weights[0] - weights[signals] @ predictors.centres,
            history_weight=weights[kinds == "history"],
            level_weight=weights[kinds == "level"],
            link_knee=design.knee,
            bits=_bits(design, fit, 1 - inverse.diagonal() * precisions)
            / feed.totals[sources.target],
            status=Status.OK if fit.converged else Status.NOT_CONVERGED,
            **predictors.terms.signals.variables(weights[signals], errors[signals]),
        )
    return collector.arrays()


def _designs(
    feed: Feed, fitting: Fitting, block: Sequence[Sources]
) -> Iterator[tuple[Sources, TargetDesign]]:
    """As many targets as fit share one reading of the events."""
    by_target = {each.target: each for each in block}
    needed = {
        each.target: each.nodes for each in block if feed.counts[each.target] >= FEWEST_EVENTS
    }
    for run, nodes in shared_reads(feed, needed, window_events(1, fitting.memory)):
        nodes = np.union1d(needed[run[0]], run) if nodes is None else nodes
        reader = Reader(feed, nodes, fitting.memory, fitting.predictors.terms.reach)
        for target in run:
            yield (
                by_target[target],
                TargetDesign(fitting.predictors, by_target[target], reader, reader.train(target)),
            )


def _precisions(design: TargetDesign, fitting: Fitting) -> Floats:
    kinds, peaks = design.kinds, fitting.predictors.terms.signals.peaks
    regime = fitting.predictors.regime
    precisions = np.full(len(kinds), (design.knee / _WEIGHT_PRIOR) ** 2)
    precisions[kinds == "history"] += (regime.history_spread * fitting.predictors.levels.cell) ** -2
    precisions[0] = _SIGNAL_PRIOR**-2
    precisions[1 : 1 + len(peaks)] = (np.where(peaks > 0, peaks, 1) / _SIGNAL_PRIOR) ** 2
    precisions[kinds == "shared"] = fitting.penalty
    precisions[kinds == "stimulus"] = _RESPONSE_PRIOR**-2
    precisions[kinds == "level"] = regime.level_spread**-2
    return precisions


def _resting(design: TargetDesign, ratios: Floats | float) -> Floats:
    """The predictor, in knees, that gives these multiples of the mean rate."""
    rates = np.asarray(ratios) * design.rate / design.knee
    return rates + np.log(-np.expm1(-rates))


def _start(design: TargetDesign) -> Floats:
    """The mean rate, and in each step of the history half of what the counts there suggest."""
    beta, steps = np.zeros(len(design.kinds)), design.values[design.kinds == "history"]
    heights = np.maximum(np.where(steps > 0, steps, np.inf).min(axis=1), np.finfo(float).tiny)
    seen, due = ((steps > 0) @ np.maximum(sign * design.masses, 0) for sign in (-1, design.rate))
    beta[0] = _resting(design, 1.0)
    moves = _resting(design, (seen + 0.5) / (due + 0.5)) - beta[0]
    beta[design.kinds == "history"] = np.minimum(moves, moves / 2) / heights
    return beta


def _fitted(design: TargetDesign, precisions: Floats) -> SoftFit:
    """Most nodes hardly answer a stimulus, and a few answer strongly. So the `precisions` of the
    responses are set, in place, by MacKay's rule: their degrees of freedom over Σ weight².
    A step that stands out from that prior gets one of its own size."""
    points, every, steps = (
        design.points(),
        np.ones(len(precisions), bool),
        design.kinds == "stimulus",
    )
    fit = fit_softplus(points, precisions, design.means, _start(design), every)
    for _ in range(_RESPONSE_ROUNDS * steps.any()):
        degrees = (1 - np.linalg.inv(fit.hessian).diagonal() * precisions)[steps].sum()
        squares = fit.coefficients[steps] ** 2
        precisions[steps] = 1 / np.maximum((squares.sum() + 1) / (degrees + 1), squares)
        fit = fit_softplus(points, precisions, design.means, fit.coefficients, every)
    excites = (design.kinds == "history") & (fit.coefficients > 0)
    if (gain := design.knee * fit.coefficients[excites].sum()) <= _MOST_OWN_GAIN:
        return fit
    held = np.where(excites, _MOST_OWN_GAIN / gain, 1) * fit.coefficients
    return fit_softplus(points, precisions, design.means, held, design.kinds != "history")


def _bits(design: TargetDesign, fit: SoftFit, degrees: Floats) -> Floats:
    """The gain over a constant rate, by term, less the `degrees` of freedom that each one fitted.

    Each point's gain is shared out as the terms moved its predictor from their mean, which is
    Aumann and Shapley's rule. What the constant gained goes to the terms in proportion.
    """
    masses = np.where(design.masses < 0, design.masses, design.masses * design.knee)
    members = np.array([np.isin(design.kinds, kinds) for kinds in TERMS.values()])
    moves = (members * fit.coefficients).astype(np.float32) @ design.values
    flat, whole = (
        np.full(len(masses), _resting(design, 1.0)),
        fit.coefficients[0] + moves.sum(axis=0, dtype=float),
    )
    before, after = point_terms(flat, masses), point_terms(whole, masses)
    is_near = np.abs(whole - flat) < 1e-6
    slopes = np.where(
        is_near, before[1], (after[0] - before[0]) / np.where(is_near, 1, whole - flat)
    )
    exposure = np.maximum(masses, 0)
    gains = -(moves - (moves @ exposure / exposure.sum())[:, None]) @ slopes
    rest = before[0].sum() - after[0].sum() - gains.sum()
    gains += rest * np.abs(gains) / max(np.abs(gains).sum(), np.finfo(float).tiny)
    return (gains - members @ degrees) / np.log(2)
