"""Correlograms in a model's service: they choose its candidates, or replace its tests."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hawkesdask.estimators.correlogram.diagnosis import report_crowds
from hawkesdask.estimators.correlogram.judged import Judged
from hawkesdask.estimators.correlogram.search import Search
from hawkesdask.estimators.correlogram.stages import PairTest, Tested, run_test
from hawkesdask.estimators.correlogram.thresholds import THRESHOLDS
from hawkesdask.estimators.correlogram.time_scale import scales_for
from hawkesdask.jobs.collector import with_interval
from hawkesdask.jobs.planning.candidates import Candidates
from hawkesdask.jobs.planning.groups import group_values
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.jobs.running.mapped import Mapped
from hawkesdask.model.kernels import KernelSet
from hawkesdask.numerics.arrays import Ints
from hawkesdask.terms.statement import Terms

# Of a model's candidates, about so many a target pass by chance. No rate of errors plays a part.
_BY_CHANCE = 2.0
_ANY_FDR = 0.05


def with_shapes_of(job: Job, kernels: KernelSet, test: PairTest, prefix: str) -> Tested:
    """The test at the scale of the `kernels`, and foremost for their shapes."""
    (scale,) = scales_for(job.feed, kernels, None)
    return run_test(job, Search.usual(scale, THRESHOLDS, kernels), test, prefix)


def sharp_candidates(job: Job, terms: Terms, family: PairFamily, keep: int | None) -> Candidates:
    """The pairs that may be edges by their correlograms, or the best `keep` of each target."""
    test = PairTest(family, _ANY_FDR, keep=keep, terms=terms)
    judged = with_shapes_of(job, terms.kernels, test, "sharp-").judged
    is_likely = judged.summary["pvalue"] < _BY_CHANCE / family.usual_size
    return judged.candidates(None if keep else np.flatnonzero(is_likely))


def retested(
    job: Job,
    blocks: Sequence[Block],
    terms: Terms,
    candidates: Candidates,
    groups: Sequence[Ints],
    spread: float | None = None,
) -> tuple[Sequence[Block], dict[str, Any]]:
    """A model's tested `blocks` as `Retest` changes them, and the attributes that record how."""
    n_nodes, options = job.feed.n_nodes, job.options
    family = candidates.family or PairFamily(n_nodes)
    test = PairTest(family, options["fdr"], candidates, terms=terms)
    tested = with_shapes_of(job, terms.kernels, test, "retest-")
    judged, seconds = tested.judged, tested.judged.search.scale.seconds
    attrs = {"cell": seconds, "dead_time": seconds / 2, "null_spreads": judged.spreads}
    attrs |= report_crowds(job, tested, is_listed=False)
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
        for name, values in changed.items():
            values[rows] = summary[name][found]
        changed["flag"] = np.zeros(len(rows), np.int8)
        changed["flag"][rows] = self.judged.flags[found]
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
