"""Testing under the null that the user asked for, or that the bulk of pairs calls for."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hawkesdask.estimators.correlogram.edges import Templates
from hawkesdask.estimators.correlogram.grid import LAGS, Grid
from hawkesdask.estimators.correlogram.inflation import (
    FEWEST_PAIRS,
    Inflation,
    Pilot,
    measure_inflation,
    pilot_runs,
)
from hawkesdask.estimators.correlogram.profiles import HELD_BYTES
from hawkesdask.estimators.correlogram.slow_input import with_slow_input
from hawkesdask.estimators.correlogram.survey import Survey, survey
from hawkesdask.estimators.correlogram.tasks import Judging, judge_block
from hawkesdask.estimators.linear.history import default_history, needs_history
from hawkesdask.estimators.linear.stages import Outcome, Request, solve_rows
from hawkesdask.estimators.linear.tasks import Testing, Work, solve_block
from hawkesdask.targets.blocks import plan_blocks
from hawkesdask.targets.job import Block, Job

NULLS = ("auto", "model", "empirical")
_PILOT_TARGETS = 64


class Trial:
    """The model's own test of a fair sample of pairs: of all, if all are candidates."""

    def __init__(self, job: Job, request: Request, seed: int, stage: str = "trial") -> None:
        self.request, self._job, self._seed = request, job, seed
        self.pilot = pilot_of(job, request, seed)
        self._whole: Outcome | None = None
        self.blocks: Sequence[Block]
        if request.candidates.is_all:
            self._whole = solve_rows(job, request, "test" if stage == "trial" else f"test-{stage}")
            self.blocks = self._whole.blocks
        else:
            work = Work(request.model, job.memory, _trial_penalty(request), Testing(0.95))
            self.blocks = job.map(stage, solve_block, work, self.pilot.blocks)

    def with_history_if_needed(self) -> "Trial":
        """This trial, or one with the nodes' own histories if they do not fit without."""
        model = self.request.model
        if not self.blocks or not needs_history(self._job, model, self.blocks):
            return self
        model = replace(model, history=default_history(model.kernels, self._job.feed.clock))
        return Trial(self._job, replace(self.request, model=model), self._seed, "with-history")

    def inflation(self) -> Inflation:
        counts, zscores, chances = self._job.feed.counts, [np.empty(0)], [np.empty(0)]
        for block in self.blocks:
            sources, targets = block["source"], block["target"]
            probes = self.pilot.is_probe(sources, targets) & np.isfinite(block["stderr"])
            zscores.append(block["zscore"][probes])
            chances.append(counts[sources[probes]] * counts[targets[probes]].astype(float))
        inflation = measure_inflation(np.concatenate(zscores), np.concatenate(chances))
        job, model = self._job, self.request.model
        grid = Grid.for_kernels(model.kernels, job.feed.clock)
        return with_slow_input(job, "slow-input", inflation, self.pilot, grid, model)

    def calls_for_empirical(self, inflation: Inflation) -> bool:
        asked = self._job.options["null"]
        wanted = asked == "empirical" or (asked == "auto" and inflation.found)
        return wanted and inflation.n_pairs > 0

    def outcome(self) -> Outcome:
        """The model's test of all the candidates."""
        return self._whole or solve_rows(self._job, self.request, "test")


def _trial_penalty(request: Request) -> float | str:
    """A trial has sources that an earlier fit did not, so it makes a fit of its own."""
    if request.penalty is not None:
        return request.penalty
    return "cv" if request.model.n_folds > 1 else 0.0


def pilot_of(job: Job, request: Request, seed: int) -> Pilot:
    return Pilot.of(job.feed, request.candidates, pilot_runs(job.feed, _PILOT_TARGETS), seed)


def survey_for_kernel(job: Job, request: Request, seed: int) -> tuple[Templates, Survey]:
    """The empirical null, on the grid that suits the model's kernels."""
    kernels = request.model.kernels
    grid = Grid.for_kernels(kernels, job.feed.clock)
    found = survey(job, "bulk", grid, request.model, pilot_of(job, request, seed), "empirical")
    return Templates(grid, kernels), found


def judge_rows(job: Job, request: Request, templates: Templates, found: Survey) -> Outcome:
    """Test every candidate on its correlogram."""
    assert request.testing is not None
    null = found.calibrated(templates, job.options["null"])
    judging = Judging(found.setup, templates, null, request.testing, request.penalty)
    held = HELD_BYTES + 8 * 5 * len(LAGS) * request.candidates.sizes.astype(float)
    items = plan_blocks(job, request.candidates, held, request.weights)
    blocks, cell = job.map("judge", judge_block, judging, items), templates.grid.seconds
    attrs = {
        "kernel": templates.kernels.to_json(),
        "cell": cell,
        "dead_time": (found.null.dead + 0.5) * cell,
        "shape_priors": templates.priors,
        "null_spreads": null.spreads,
        "null_used": "empirical" if found.empirical or max(null.spreads) > 1 else "model",
    }
    coords = {"lag": LAGS[templates.shown] * cell} if templates.kernels.n_components > 1 else {}
    return Outcome(blocks, found.setup.model, attrs, coords)


def with_null_reported(job: Job, outcome: Outcome, inflation: Inflation) -> Outcome:
    """The outcome with the attributes of `report_null`."""
    report = report_null(
        job, job.options["null"], outcome.attrs.get("null_used", "model"), inflation
    )
    return outcome._replace(attrs={**outcome.attrs, **report})


def report_null(job: Job, asked: str, used: str, inflation: Inflation | None) -> dict[str, Any]:
    """Say what was found of shared input, and give the attributes that record it."""
    if inflation is None:
        return {"null_used": used}
    if inflation.n_pairs < FEWEST_PAIRS and asked != "model":
        instead = {
            "model": "The p-values assume that there is none; null='empirical' tests edges "
            "against any smooth background instead.",
            "empirical": "Edges are tested against any smooth background instead.",
        }
        job.warn(
            f"There are too few pairs to calibrate against shared input: {inflation.n_pairs}, "
            f"where {FEWEST_PAIRS} are needed. {instead[used]}"
        )
    elif inflation.found and used == "model":
        job.warn(
            "The bulk of pairs is more correlated than the model allows, which suggests shared "
            "input. Many edges may be false; null='auto' corrects for it."
        )
    factor = inflation.factor if np.isfinite(inflation.factor) else None
    return {"null_used": used, "inflation": factor, "calibration_pairs": inflation.n_pairs}
