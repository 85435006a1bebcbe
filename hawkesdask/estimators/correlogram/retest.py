"""Replacing a model's test of each pair by the test on its correlogram."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hawkesdask.estimators.correlogram.stages import Judged, judge_pairs, prepare
from hawkesdask.model.kernels import KernelSet
from hawkesdask.numerics.arrays import Ints
from hawkesdask.targets.candidates import Candidates
from hawkesdask.targets.collector import with_interval
from hawkesdask.targets.groups import group_values
from hawkesdask.targets.job import Block, Job
from hawkesdask.targets.mapped import Mapped
from hawkesdask.targets.pairs import PairFamily


def retested(
    job: Job,
    blocks: Sequence[Block],
    kernels: KernelSet,
    candidates: Candidates,
    groups: Sequence[Ints],
    spread: float | None = None,
) -> tuple[Sequence[Block], dict[str, Any]]:
    """A model's tested `blocks` as `Retest` changes them, and the attributes that record how."""
    n_nodes, options = job.feed.n_nodes, job.options
    family = candidates.family or PairFamily(n_nodes)
    scouting = prepare(job, family, options["seed"], kernels=kernels, stage="background")
    (search,) = scouting.searches
    judged = judge_pairs(job, scouting, candidates, options["fdr"], stage="correlograms")
    seconds = search.scale.seconds
    attrs = {"cell": seconds, "dead_time": seconds / 2, "null_spreads": search.spreads.max(axis=0)}
    return Mapped(blocks, Retest(judged, options["level"], groups, spread)), attrs


@dataclass(frozen=True, eq=False)
class Retest:
    """Puts the `judged` rows in a block of a model's rows, leaving the nodes' own as they are.

    Without a `spread` the weights and errors are replaced too. With one, as under a link, whose
    weights are on another scale, the model's errors are widened by it.
    """

    judged: Judged
    level: float
    groups: Sequence[Ints] = ()
    spread: float | None = None

    def __call__(self, block: Block) -> Block:
        summary, found = self.judged.summary, self.judged.rows_of(block["source"], block["target"])
        rows, found = found >= 0, found[found >= 0]
        names = ("zscore", "pvalue") + (("weight", "stderr") if self.spread is None else ())
        changed = {name: block[name].copy() for name in names}
        changed["flag"] = np.zeros(len(rows), np.int8)
        for name, values in changed.items():
            values[rows] = summary[name][found]
        if self.spread is not None:
            powers = {"stderr": 1, "kernel_stderr": 1, "group_covariance": 2}
            changed |= {
                name: block[name] * self.spread**n for name, n in powers.items() if name in block
            }
        elif "coefficient" in block:
            # Shared input raises every component alike.
            moved = (changed["weight"] - block["weight"])[:, None] / block["coefficient"].shape[1]
            changed["coefficient"] = block["coefficient"] + moved
        block = {**block, **changed}
        block |= with_interval(block["weight"], block["stderr"], self.level)
        return block | self._group_tests(block) if self.groups else block

    def _group_tests(self, block: Block) -> Block:
        """A group's statistic is the sum of its members' z²."""
        names = ["group_statistic", "group_dof", "group_pvalue"]
        names += ["group_weight", "group_covariance"] if self.spread is None else []
        changed = {name: block[name].copy() for name in names}
        for place, target in enumerate(block["node"]):
            rows = np.flatnonzero((block["target"] == target) & np.isfinite(block["zscore"]))
            if not len(rows):
                continue
            found = []
            for group in self.groups:
                own = rows[np.isin(block["source"][rows], group)]
                z, weights, errors = (block[name][own] for name in ("zscore", "weight", "stderr"))
                found.append((float(z @ z), len(own), weights, np.diag(errors**2)))
            values = group_values(self.groups, block["source"][rows], found)
            for name in names:
                changed[name][place] = values[name]
        return changed
