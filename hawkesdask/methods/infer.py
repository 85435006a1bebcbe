"""`infer`: from events to a tested network."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import xarray as xr

from hawkesdask.checks import fraction, one_of, positive, whole_number
from hawkesdask.errors import InputError
from hawkesdask.estimators.correlogram.choice import choose_kernel
from hawkesdask.estimators.correlogram.grid import HALF, SYNAPTIC_CELL
from hawkesdask.estimators.correlogram.nulls import (
    NULLS,
    Trial,
    judge_rows,
    pilot_of,
    survey_for_kernel,
    with_null_reported,
)
from hawkesdask.estimators.correlogram.survey import survey, template_scorer
from hawkesdask.estimators.linear.history import default_history
from hawkesdask.estimators.linear.model import FOLDS, Model
from hawkesdask.estimators.linear.stages import Outcome, Request, finish
from hawkesdask.estimators.linear.tasks import Testing
from hawkesdask.estimators.screening.candidates import screen_candidates
from hawkesdask.estimators.screening.scan import Scorer
from hawkesdask.estimators.screening.scorers import kernel_scorer
from hawkesdask.model.kernels import Exponential, Kernel, KernelChoice, KernelSet
from hawkesdask.targets.blocks import FEWEST_EVENTS
from hawkesdask.targets.candidates import (
    Candidates,
    candidates_key,
    given_candidates,
    needs_screening,
)
from hawkesdask.targets.covariates import covariates_key
from hawkesdask.targets.job import Job
from hawkesdask.targets.options import (
    check_penalty,
    history_key,
    resolve_kernels,
    warn_of_clock,
)
from hawkesdask.targets.split import later_job, split_job

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events


def infer(
    events: "Events",
    kernel: KernelChoice | None = None,
    *,
    fdr: float = 0.05,
    level: float = 0.95,
    candidates: Any = None,
    null: str = "auto",
    covariates: Any = None,
    history: bool | Kernel | None = None,
    drift: float | None = None,
    max_lag: float | None = None,
    split: float | None = None,
    penalty: float | str = "cv",
    seed: int = 0,
    out: Any = None,
    client: Any = None,
    overwrite: bool = False,
    memory: int | str | None = None,
) -> xr.Dataset:
    """Find which node drives which: screen all pairs, fit each target, and test every edge.

    Parameters
    ----------
    events : Events
    kernel : Kernel or dict of Kernel by source, optional
        How an event's influence is spread over lag. By default the lag range, the shapes and a
        dead time at zero lag are chosen from the data, and recorded in the attributes.
    fdr : float
        The false discovery rate, over all pairs, at which edges are `significant`.
    level : float
        The confidence level of the intervals.
    candidates : int, "all", Dataset or list of (source, target), optional
        The pairs to test: so many sources a target by screening, all, a screening result, or the
        user's own. By default all where that is cheap, and otherwise those that screening keeps.
    null : {"auto", "model", "empirical"}
        "model" assumes that all input is observed. "empirical" learns from the bulk of pairs what
        shared input does, and tests against that. "auto" measures the inflation of the bulk, and
        takes the empirical null only if there is some.
    covariates : DataFrame, optional
        Stimuli or behaviour: a `time` column or index, and numeric columns. Each value holds until
        the next row, and is zero before the first.
    history : bool or Kernel, optional
        Fit each node's own past at several time scales, or by this kernel. By default that is
        done if nodes burst or rest in a way that `kernel` cannot describe.
    drift : float, optional
        Give each node a new baseline about every so many seconds.
    max_lag : float, optional
        Without a kernel, the longest lag in seconds at which to look for an effect.
    split : float, optional
        Choose the kernel and the candidates on this first share of the time, and test on the rest.
        Intervals are then free of the bias of screening.
    penalty : "cv" or float
        As for `fit`.
    seed : int
        Draws the sample of pairs on which inflation is measured.
    out : path, optional
        A Zarr store to write block by block. The same call resumes it, and it is returned lazily.
    client : distributed.Client, optional
        By default the active one, else Dask's threads.
    overwrite : bool
        Replace what is at `out`, once the new result is whole.
    memory : int or str, optional
        What one task may use, such as "1GiB".

    Returns
    -------
    xarray.Dataset
        One row for each pair tested, with `weight`, `stderr`, `ci_lower`, `ci_upper`, `zscore`,
        `pvalue`, `qvalue`, `significant` and `lasso_weight`, and by node `baseline`, `rate`,
        `penalty` and `status`. Use ``.hawkes.edges()`` and ``.hawkes.matrix()``.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> network = hd.network("chain", n_nodes=12, weight=0.2, kernel=hd.Exponential(0.005), rate=5)
    >>> net = hd.infer(hd.simulate(network, 200, seed=0), fdr=0.001)
    >>> len(net.hawkes.edges()), net.hawkes.edges(source=3)["target"].tolist()
    (11, [4])
    """
    if kernel is not None and max_lag is not None:
        raise InputError("Give a kernel or max_lag, not both: the kernel sets the range of lags.")
    kernels = resolve_kernels(events, Exponential(SYNAPTIC_CELL) if kernel is None else kernel)
    options = {
        "kernel": None if kernel is None else kernels.to_json(),
        "fdr": fraction("fdr", fdr),
        "level": fraction("level", level),
        "candidates": candidates_key(candidates),
        "null": one_of("null", null, NULLS),
        "covariates": covariates_key(covariates),
        "history": history_key(history),
        "drift": drift if drift is None else positive("drift", drift),
        "max_lag": max_lag if max_lag is None else positive("max_lag", max_lag),
        "split": split if split is None else fraction("split", split),
        "penalty": check_penalty(penalty),
        "seed": whole_number("seed", seed, 0),
    }
    where = {"out": out, "client": client, "overwrite": overwrite, "memory": memory}
    with Job("infer", events, options, **where) as job:
        if job.finished:
            return job.result()
        run = _Inference(job, candidates, history)
        own = history if isinstance(history, Kernel) else None
        folds = FOLDS if penalty == "cv" else 1
        model = Model.of(
            run.late.feed, kernels, history=own, covariates=covariates, drift=drift, folds=folds
        )
        request = Request(
            model, run.known or Candidates(events.n_nodes), check_penalty(penalty), Testing(level)
        )
        request, outcome = run.choose(request) if kernel is None else run.with_kernel(request)
        return finish(run.late, request, outcome, covariates, fdr)


class _Inference:
    """The stages of one run. Choices are made on `early` and tested on `late`."""

    def __init__(self, job: Job, candidates: Any, history: bool | Kernel | None) -> None:
        self.early = self.late = job
        self.null, self.seed, self.max_lag = (
            job.options[name] for name in ("null", "seed", "max_lag")
        )
        if job.options["split"] is not None:
            self.early, begin = split_job(job, job.options["split"])
            self.late = later_job(job, begin)
        self._history, self._keep = history, candidates
        self.known = (
            None
            if needs_screening(job.events, candidates)
            else given_candidates(job.events, candidates)
        )

    def _screened(self, request: Request, scorer: Scorer, stage: str = "screen") -> Request:
        return replace(
            request,
            candidates=self.known or screen_candidates(self.early, scorer, self._keep, stage),
        )

    def with_kernel(self, request: Request) -> tuple[Request, Outcome]:
        """The paper's test, unless the bulk of pairs or the user calls for the empirical null."""
        job, model = self.late, request.model
        warn_of_clock(job, model.kernels)
        if self._history is True:
            request = replace(
                request,
                model=replace(model, history=default_history(model.kernels, job.feed.clock)),
            )
        trial = Trial(
            job, self._screened(request, kernel_scorer(self.early.feed, model.kernels)), self.seed
        )
        if self._history is None:
            trial = trial.with_history_if_needed()
        request, inflation = trial.request, trial.inflation()
        if trial.calls_for_empirical(inflation):
            templates, found = survey_for_kernel(job, request, self.seed)
            request = self._screened(
                request, template_scorer(self.early.feed, templates, found), "screen-again"
            )
            return request, with_null_reported(
                job, judge_rows(job, request, templates, found), inflation
            )
        return request, with_null_reported(job, trial.outcome(), inflation)

    def choose(self, request: Request) -> tuple[Request, Outcome]:
        """Take the kernel from the data: one shape for all edges, or one of several for each."""
        if (self.early.feed.counts >= FEWEST_EVENTS).sum() < 2:
            raise InputError(
                f"A kernel cannot be chosen from under two nodes with {FEWEST_EVENTS} events. "
                "Give one."
            )
        choice = choose_kernel(
            self.early,
            request.model,
            self.known,
            null=self.null,
            max_lag=self.max_lag,
            seed=self.seed,
        )
        templates, found = choice.templates, choice.survey
        chosen: dict[str, Any] = {"kernel_chosen": True, "max_lag": HALF * templates.grid.seconds}
        if choice.kernel is not None:
            kernels = KernelSet.resolve(choice.kernel, self.late.events.nodes.index)
            request, outcome = self.with_kernel(
                replace(request, model=replace(request.model, kernels=kernels))
            )
            chosen |= {"dead_time": choice.kernel.start, "tau": getattr(choice.kernel, "tau", None)}
            return request, outcome._replace(attrs={**chosen, **outcome.attrs})
        request = self._screened(request, template_scorer(self.early.feed, templates, found))
        if self.late is not self.early:
            found = survey(
                self.late,
                "bulk",
                templates.grid,
                request.model,
                pilot_of(self.late, request, self.seed),
                self.null,
            )
        outcome = judge_rows(self.late, request, templates, found)
        outcome = with_null_reported(self.late, outcome, found.inflation)
        return request, outcome._replace(attrs={**chosen, **outcome.attrs})
