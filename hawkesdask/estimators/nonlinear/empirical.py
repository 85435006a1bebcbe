"""The empirical null for a nonlinear fit.

That null asks whether a pair's correlogram stands out from the smooth background of the bulk of
pairs, which needs no link. So the p-values are those of the linear model's empirical test, while
the weights stay on the link's scale.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hawkesdask.estimators.correlogram.inflation import Inflation
from hawkesdask.estimators.correlogram.nulls import judge_rows, survey_for_kernel
from hawkesdask.estimators.linear import model as linear
from hawkesdask.estimators.linear import stages, tasks
from hawkesdask.estimators.nonlinear.score_tasks import NonlinearTesting, with_interval
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.probability.tails import log_pvalue
from hawkesdask.targets.candidates import Candidates
from hawkesdask.targets.job import Block, Job
from hawkesdask.targets.mapped import Mapped

_GROUP_TESTS = ("group_statistic", "group_dof", "group_pvalue")


@dataclass(frozen=True, eq=False)
class _Replace:
    """Puts the `zscores` of the pairs `keys` in a block, and widens its errors by `spread`."""

    n_nodes: int
    keys: Ints
    zscores: Floats
    groups: Mapping[str, Floats]
    spread: float
    level: float

    def __call__(self, block: Block) -> Block:
        sources, targets = block["source"], block["target"]
        others = (sources != targets) & np.isfinite(block["zscore"])
        zscores = block["zscore"].copy()
        keys = targets[others] * self.n_nodes + sources[others]
        zscores[others] = self.zscores[np.searchsorted(self.keys, keys)]
        changed = {"zscore": zscores, "pvalue": np.exp(log_pvalue(zscores))}
        changed |= with_interval(block["weight"], block["stderr"] * self.spread, self.level)
        for name, power in ("kernel_stderr", 1), ("group_covariance", 2):
            if name in block:
                changed[name] = block[name] * self.spread**power
        return {
            **block,
            **changed,
            **{name: each[block["node"]] for name, each in self.groups.items()},
        }


def against_the_bulk(
    job: Job,
    testing: NonlinearTesting,
    candidates: Candidates,
    blocks: Sequence[Block],
    inflation: Inflation,
    seed: int,
) -> Sequence[Block]:
    """The tested `blocks`, with p-values that allow for shared input."""
    job.warn(
        "The p-values test each pair's correlogram against the bulk of pairs. The weights are the "
        "model's, which does not know of shared input, and their intervals are only widened for it."
    )
    model, n_nodes = testing.model, job.feed.n_nodes
    plain = linear.Model.of(job.feed, model.kernels, history=model.history)
    plain = replace(plain, covariates=model.columns.covariates)
    request = stages.Request(
        plain, candidates, None, tasks.Testing(testing.level, groups=testing.groups)
    )
    keys, zscores = [], []
    shape = n_nodes, len(testing.groups)
    groups = {name: np.zeros(shape) for name in _GROUP_TESTS if testing.groups}
    for block in judge_rows(job, request, *survey_for_kernel(job, request, seed)).blocks:
        keys.append(block["target"].astype(np.int64) * n_nodes + block["source"])
        zscores.append(block["zscore"])
        for name, values in groups.items():
            values[block["node"]] = block[name]
    spread = float(np.sqrt(np.fmax(inflation.factor, 1.0)))
    found = np.concatenate(keys), np.concatenate(zscores)
    return Mapped(blocks, _Replace(n_nodes, *found, groups, spread, testing.level))
