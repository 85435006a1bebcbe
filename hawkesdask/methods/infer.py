"""`infer`: from events to a tested network."""

import hashlib
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from hawkesdask.engine.guard import protects_inputs
from hawkesdask.estimators.activity import infer_activity
from hawkesdask.estimators.correlogram import diagnosis, result
from hawkesdask.estimators.correlogram.judged import Judged
from hawkesdask.estimators.correlogram.nodes import history_steps
from hawkesdask.estimators.correlogram.retest import with_shapes_of
from hawkesdask.estimators.correlogram.scale import SYNAPTIC_BIN
from hawkesdask.estimators.correlogram.search import Search
from hawkesdask.estimators.correlogram.stages import PairTest, run_test
from hawkesdask.estimators.correlogram.thresholds import THRESHOLDS
from hawkesdask.estimators.correlogram.time_scale import at_best_scale, scales_for
from hawkesdask.estimators.flow.stages import groups_of, infer_flow
from hawkesdask.estimators.linear.model import LinearTerms
from hawkesdask.estimators.linear.output import row_variables
from hawkesdask.estimators.linear.stages import (
    Outcome,
    Request,
    finish,
    mark_copies,
    solve_rows,
)
from hawkesdask.estimators.linear.tasks import Testing
from hawkesdask.estimators.linear.trial import Trial, under_null
from hawkesdask.estimators.screening import with_overlap
from hawkesdask.estimators.screening.overlap import OVERLAP_RULE, find_overlap, report_overlap
from hawkesdask.estimators.shared_input import choose_terms, warn_of_shared_input
from hawkesdask.jobs.planning.candidates import (
    needs_screening,
)
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.reading.split import later_job, split_job
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.jobs.running.mapped import joined
from hawkesdask.model.kernels import Kernel, KernelChoice, KernelSet
from hawkesdask.terms.infer_options import checked_options, takes_activity_test
from hawkesdask.terms.statement import FOLDS, AskedTerms, Terms

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events


@protects_inputs
def infer(
    events: "Events",
    kernel: KernelChoice | None = None,
    *,
    fdr: float = 0.05,
    level: float = 0.95,
    candidates: Any = None,
    within: str | bool | None = None,
    between: str | None = None,
    directed: bool = True,
    null: str = "auto",
    covariates: Any = None,
    stimuli: Any = None,
    shared: int | str | None = None,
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
    """Find which node drives which: screen all pairs, and test every edge.

    Without a kernel, an edge is an effect that is sharp against the pair's own correlogram, and
    that neither the target's other sources nor the population explain. Drift, shared input, tasks
    and bursts need no option. With a kernel, each target is fitted by the linear model, and its
    edges get the score test of Wang, Kolar and Shojaie. Events with amplitudes, as from traces,
    are tested by regression: an edge is a link that leans to one side of lag zero.

    Parameters
    ----------
    events : Events
    kernel : Kernel, or dict of Kernel by source or by (source, target), optional
        How an event's influence is spread over lag. By default each edge has its own delay and
        shape, at the synaptic time scale, or at a slower one if all the edges are slow.
    fdr : float
        The false discovery rate, over all pairs, at which edges are `significant`.
    level : float
        The confidence level of the intervals.
    candidates : int, "all", Dataset or list of (source, target), optional
        The pairs to test: so many sources a target by screening, all, a screening result, or the
        user's own. By default all where that is cheap, and otherwise those that screening keeps.
    within : str or False, optional
        A node column. Only pairs that share a value of it are tested, and corrected over. By
        default the column `well` if there is one; False tests all pairs.
    between : str, optional
        A node column. The result's nodes are then its groups, and its edges the directed flow
        between them, each given all the other groups.
    directed : bool
        False tests links within a frame, given the other nodes, with one row for each pair.
    null : {"auto", "model", "empirical"}
        "model" assumes that all input is observed. "empirical" tests each pair against the
        background of its own correlogram. "auto" is "empirical" without a kernel. With one, it is
        "model" unless most pairs show shared input.
    covariates : DataFrame, optional
        Stimuli or behaviour: a `time` column or index, and numeric columns. Each value holds until
        the next row, and is zero before the first.
    stimuli : onsets, table or str, optional
        Onsets in seconds, a table or file with `start` and perhaps `stop`, or the name of an NWB
        file's table. Further columns tell kinds apart. Edges are tested given each node's response
        to each kind, which the result holds as `stimulus_weight`.
    shared : "auto", int or str, optional
        Terms for input that nodes share. With a kernel, each source gets a background if such input
        is seen. A whole number adds so many components of the population's past, and a node column
        the past rates of its groups. The test without a kernel always has backgrounds.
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
        With a kernel, draws the pairs that are checked for shared input. The test without one
        does not depend on it.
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
        `penalty` and `status`. Without a kernel, also each row's `flag`, `delay` and
        `correlogram`, each node's `presence`, and any crowded time from `left_out_start` to
        `left_out_stop`. Use ``.hawkes.edges()`` and ``.hawkes.matrix()``.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> network = hd.network("chain", n_nodes=12, weight=0.2, kernel=hd.Exponential(0.005), rate=5)
    >>> net = hd.infer(hd.simulate(network, 200, seed=0), fdr=0.001)
    >>> len(net.hawkes.edges()), net.hawkes.edges(source=3)["target"].tolist()
    (11, [4])
    """
    kernels, family, asked, options = checked_options(
        events,
        kernel,
        fdr=fdr,
        level=level,
        candidates=candidates,
        within=within,
        null=null,
        covariates=covariates,
        stimuli=stimuli,
        shared=shared,
        between=between,
        directed=directed,
        history=history,
        drift=drift,
        max_lag=max_lag,
        split=split,
        penalty=penalty,
        seed=seed,
    )
    where = {"out": out, "client": client, "overwrite": overwrite, "memory": memory}
    codes, groups = (None, None) if between is None else groups_of(events, between)
    if codes is not None:
        options["groups"] = hashlib.sha256(codes.tobytes()).hexdigest()[:16]
    with Job("infer", events, options, **where, nodes=groups, weighs=True) as job:
        if job.finished:
            return job.result()
        if codes is not None:
            return infer_flow(job, codes, asked.outside(job, kernels).signals)
        if kernel is None and (not directed or takes_activity_test(events)):
            return infer_activity(job, family, candidates, asked.outside(job, kernels).signals)
        run = _Inference(job, family, candidates, asked)
        if kernel is None:
            return run.without_kernel(kernels)
        return finish(run.late, *run.with_kernel(kernels), fdr)


class _Inference:
    """The stages of one run. Choices are made on `early` and tested on `late`."""

    def __init__(self, job: Job, family: PairFamily, candidates: Any, asked: AskedTerms) -> None:
        self.early = self.late = job
        self._options = job.options
        if job.options["split"] is not None:
            self.early, begin = split_job(job, job.options["split"])
            self.late = later_job(job, begin)
        self._family = family
        self._candidates = candidates
        self._asked = asked

    def with_kernel(self, kernels: KernelSet) -> tuple[Request, Outcome]:
        """The paper's test, unless the user or most pairs call for the correlograms'."""
        job, seed, penalty = self.late, self._options["seed"], self._options["penalty"]
        pairs = self._candidates, self._family
        terms, chosen, _ = choose_terms(
            job, self._asked, kernels, *pairs, early=self.early, warns=False
        )
        model = LinearTerms.of(terms, FOLDS if penalty == "cv" else 1)
        request = Request(
            model, with_overlap(job, chosen), penalty, Testing(self._options["level"])
        )
        trial = Trial(job, request, seed)
        if self._asked.history is None:
            trial = trial.with_history_if_needed()
        request, inflation = trial.request, trial.inflation()
        is_empirical = inflation.calls_for_empirical(self._options["null"])
        if is_empirical and needs_screening(job.events, *pairs):
            # Shared input fills the kernel's screen, so the correlograms choose the pairs.
            kept = with_shapes_of(
                self.early, kernels, self._test(terms), "again-"
            ).judged.candidates()
            request = replace(request, candidates=replace(kept, overlap=chosen.overlap))
            return request, under_null(job, request, solve_rows(job, request, "test"), inflation)
        if not (is_empirical or inflation.found or self._asked.shared is not None):
            warn_of_shared_input(job, request.model, chosen)
        return request, under_null(job, request, trial.outcome(), inflation)

    def without_kernel(self, stand_in: KernelSet) -> xr.Dataset:
        """The test on correlograms. With the model's null, it only chooses the kernel."""
        job, options, asked = self.late, self._options, self._asked
        terms = replace(asked, history=None).outside(job, stand_in)
        scales = scales_for(self.early.feed, None, options["max_lag"])
        if options["null"] != "model":
            terms = asked.with_population(job, terms, scales[0].cell)
        test = self._test(terms)
        tested = at_best_scale(self.early, scales, test, THRESHOLDS)
        scale, kernel = tested.judged.search.scale, result.describe_edges(job, tested.judged)
        kernels = KernelSet.resolve(kernel, job.events.nodes.index)
        if options["null"] == "model":
            request, outcome = self.with_kernel(kernels)
            attrs = {**result.search_attrs(tested.judged, kernel), **outcome.attrs}
            return finish(job, request, outcome._replace(attrs=attrs), test.fdr)
        if job is not self.early:
            chosen = replace(test, listed=tested.judged.candidates())
            tested = run_test(job, Search.usual(scale, THRESHOLDS), chosen, "late-")

        own = asked.history if isinstance(asked.history, Kernel) else history_steps(scale)
        terms = replace(terms, kernels=kernels, history=None if asked.history is False else own)
        nodes = result.node_variables(job, tested, terms.history is not None)
        is_fitted = terms.signals or len(terms.drift) or isinstance(asked.history, Kernel)
        if is_fitted or options["penalty"] != "cv":
            nodes |= self._fitted_terms(LinearTerms.of(terms), tested.judged)
        if scale.step == 1 or scale.seconds < 2 * SYNAPTIC_BIN:
            overlap = report_overlap(job, [tested.judged.sharing(OVERLAP_RULE.threshold)])
        else:  # wide bins cannot tell copies from nodes that share their input
            overlap = find_overlap(job, test.family)
        nodes = mark_copies(overlap.contained, nodes) | {"overlap": overlap.share}
        coords, extra, stated = terms.stated
        attrs = {
            **stated,
            "screened": test.listed is None or test.listed.screened,
            "choices": diagnosis.choices(scale, scales[0], options["max_lag"] is not None),
        }
        return result.finish_test(job, tested, kernel, nodes, attrs, coords, extra)

    def _test(self, terms: Terms) -> PairTest:
        return PairTest.of(self.early, self._family, self._candidates, self._options["fdr"], terms)

    def _fitted_terms(self, model: LinearTerms, judged: Judged) -> Block:
        """The node variables of a regression on the edges found, which also sets `lasso_weight`."""
        edges = np.flatnonzero(judged.is_significant)
        penalty = self._options["penalty"]
        request = Request(model, judged.candidates(edges), 0.0 if penalty == "cv" else penalty)
        fitted = joined(solve_rows(self.late, request, "fit").blocks)
        rows = judged.rows_of(fitted["source"], fitted["target"])
        judged.summary["lasso_weight"] = np.zeros(len(judged.is_significant))
        judged.summary["lasso_weight"][rows[rows >= 0]] = fitted["weight"][rows >= 0]
        return {name: fitted[name] for name in ("status", *row_variables(model))}
