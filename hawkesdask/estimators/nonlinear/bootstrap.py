"""The task of `stability`: how often each edge is selected when the time is resampled."""

from typing import NamedTuple

import numpy as np
from scipy import special

from hawkesdask.estimators.nonlinear.blocks import (
    Arrays,
    collect,
    edge_variables,
    targets_of,
)
from hawkesdask.estimators.nonlinear.cross_validation import cross_validate
from hawkesdask.estimators.nonlinear.design import NonlinearTarget
from hawkesdask.estimators.nonlinear.model import NonlinearModel
from hawkesdask.estimators.nonlinear.problem import TargetLoss
from hawkesdask.estimators.nonlinear.resampling import Bootstrap
from hawkesdask.estimators.nonlinear.target_fit import STATUS_OF_OUTCOME, obstacle
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.collector import Collector
from hawkesdask.jobs.planning.blocks import TargetBlock
from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.solvers.proximal_newton import Ending
from hawkesdask.results.variables.core import Status

# With penalty="noise", about this often does a network of independent nodes show a stable edge.
_FALSE_ALARMS = 0.05


class BootstrapPlan(NamedTuple):
    model: NonlinearModel
    bootstrap: Bootstrap
    penalties: Floats | str
    threshold: float


def bootstrap_block(feed: Feed, plan: BootstrapPlan, block: TargetBlock) -> Arrays:
    """The frequencies of the edges into a block's targets."""
    collector = Collector(feed, block.targets)
    for target in targets_of(feed, plan.model, block):
        status, fits, penalty = _bootstrap_fits(target, plan)
        unknown = np.full((1, target.width), np.nan)
        mean = (fits if len(fits) else unknown).mean(axis=0)
        edges = edge_variables(target, mean)
        node = target.columns.node_variables(mean, _spread(fits[:, target.columns.of_signals]))
        weights = target.columns.by_source(fits, target.own)
        tallies = [weights.any(axis=2), weights.sum(axis=2) > 0, weights.sum(axis=2) < 0]
        held, rising, falling = np.sum(tallies, axis=1) / (len(fits) or np.nan)
        edges |= {
            "frequency": held,
            "excitatory_frequency": rising,
            "inhibitory_frequency": falling,
            "sign": (rising > falling).astype(np.int8) - (rising < falling),
            "stable": np.maximum(rising, falling) >= plan.threshold,
        }
        node |= {"penalty": penalty, "n_fits": len(fits), "status": int(status)}
        collect(collector, target, edges, node)
    return collector.arrays()


def _bootstrap_fits(target: NonlinearTarget, plan: BootstrapPlan) -> tuple[Status, Floats, float]:
    """The target's status, the coefficients of the fits that converged, and its mean penalty."""
    if (status := obstacle(target)) is not None:
        return status, np.empty((0, target.width)), np.nan
    problem = TargetLoss(target, target.first_step)
    to_strength = target.to_strength
    if not isinstance(plan.penalties, str):
        strengths = plan.penalties * to_strength
    else:
        common = (
            cross_validate(problem).strength if plan.penalties == "cv" else _noise_level(problem)
        )
        strengths = np.array([common] * plan.bootstrap.replicates)
    near = problem.solve(strengths[0], tolerance=0.1)
    status = Status.OK
    fits = []
    for replicate, strength in enumerate(strengths):
        fit = plan.bootstrap.problem(problem, replicate).solve(strength, near)
        if fit.outcome is Ending.CONVERGED:
            fits.append(fit.coefficients)
        else:
            status = STATUS_OF_OUTCOME[fit.outcome]
    penalty = strengths.mean() / to_strength if strengths.size else np.nan
    return status, np.reshape(fits, (-1, target.width)), penalty


def _noise_level(problem: TargetLoss) -> Floats:
    """For each source, the norm that its score exceeds by chance in a small share of networks."""
    n_nodes = problem.target.feed.n_nodes
    size = problem.group_size
    quantile = special.chdtri(size, _FALSE_ALARMS / n_nodes**2)
    return np.sqrt(quantile) * problem.groups(problem.noise).max(axis=1)


def _spread(draws: Floats) -> Floats:
    """The standard deviation over the replicates, which is a bootstrap's standard error."""
    return draws.std(axis=0, ddof=1) if len(draws) > 1 else np.full(draws.shape[1], np.nan)
