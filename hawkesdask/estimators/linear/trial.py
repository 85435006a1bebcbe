"""The linear model's test, under the null that the user asked for or that most pairs call for."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hawkesdask.estimators.correlogram import has_slow_input, retested
from hawkesdask.estimators.linear.history import needs_history
from hawkesdask.estimators.linear.stages import Outcome, Request, solve_rows, with_pair_shares
from hawkesdask.estimators.linear.tasks import Testing, Work, solve_block
from hawkesdask.jobs.inflation import FEWEST_PAIRS, Inflation, Pilot, report_null
from hawkesdask.jobs.reading.sorted_copy import with_sorted_copy
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.terms.history import default_history


class Trial:
    """The model's own test of a fair sample of pairs: of all, if all are candidates."""

    def __init__(self, job: Job, request: Request, seed: int, stage: str = "trial") -> None:
        self.request = request = with_pair_shares(job, request, stage)
        self._job = job
        # The samples' sources lie all over the store.
        self._reading = with_sorted_copy(job, 0)
        self._seed = seed
        self.pilot = Pilot.of(job.feed, request.candidates, seed)
        self._whole: Outcome | None = None
        self.blocks: Sequence[Block]
        if request.candidates.is_all:
            self._whole = solve_rows(job, request, "test" if stage == "trial" else f"test-{stage}")
            self.blocks = self._whole.blocks
        else:
            options = _trial_penalty(request), Testing(job.options["level"])
            work = Work(request.model, job.memory, *options, pairs=request.pairs)
            self.blocks = self._reading.map(stage, solve_block, work, self.pilot.blocks)

    def with_history_if_needed(self) -> "Trial":
        """This trial, or one with the nodes' own histories if they do not fit without."""
        model = self.request.model
        if model.history or not self.blocks or not needs_history(self._reading, model, self.blocks):
            return self
        model = replace(model, history=default_history(model.kernels, self._job.feed.clock))
        return Trial(self._job, replace(self.request, model=model), self._seed, "with-history")

    def inflation(self) -> Inflation:
        """Marked as found also if there is slow shared input that the model has no terms for."""
        model = self.request.model
        found = self.pilot.inflation(self.blocks, self._job.feed.counts)
        has_terms = model.has_drift or model.signals or model.has_backgrounds
        if found.found or found.n_pairs < FEWEST_PAIRS or has_terms:
            return found
        is_slow = has_slow_input(self._reading, model.kernels, *self.pilot.probe_pairs())
        return found._replace(found=is_slow)

    def outcome(self) -> Outcome:
        """The model's test of all the candidates."""
        return self._whole or solve_rows(self._job, self.request, "test")


def _trial_penalty(request: Request) -> float | str:
    """A trial has sources that an earlier fit did not, so it makes a fit of its own."""
    if request.penalty is not None:
        return request.penalty
    return "cv" if request.model.n_folds > 1 else 0.0


def under_null(job: Job, request: Request, outcome: Outcome, inflation: Inflation) -> Outcome:
    """The model's `outcome`, with the tests of the correlograms instead if those are called for."""
    assert request.testing is not None
    asked = job.options["null"]
    used = "empirical" if inflation.calls_for_empirical(asked) else "model"
    blocks = outcome.blocks
    attrs: dict[str, Any] = {}
    if used == "empirical":
        groups = request.testing.groups
        blocks, attrs = retested(job, blocks, request.model, request.candidates, groups)
    attrs = {**outcome.attrs, **attrs, **report_null(job, asked, used, inflation)}
    return outcome._replace(blocks=blocks, attrs=attrs)
