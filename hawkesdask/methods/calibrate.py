"""`calibrate`: how often `infer` is wrong on this recording, and what it can find."""

import inspect
import json
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from hawkesdask.checks import fraction, one_of, positive, whole_number
from hawkesdask.engine.guard import protects_inputs
from hawkesdask.engine.progress import Step, current_listener
from hawkesdask.errors import HawkesWarning, InputError
from hawkesdask.estimators.calibration import scoring
from hawkesdask.estimators.calibration.real_edges import RealEdges
from hawkesdask.estimators.calibration.rounds import Hybrids, plantable
from hawkesdask.estimators.calibration.sample import NodeSample, sample_nodes
from hawkesdask.estimators.calibration.weighed import WeighedHybrids
from hawkesdask.estimators.calibration.witnesses import GRADES, Witnessed, witness_edges
from hawkesdask.events.collection import Events
from hawkesdask.events.offsets import OFFSET
from hawkesdask.events.trials import as_trials
from hawkesdask.jobs.inflation import NULLS
from hawkesdask.jobs.options import check_penalty, history_key, resolve_kernels
from hawkesdask.jobs.planning.candidates import candidates_key, pair_positions
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.running.batch import check_names
from hawkesdask.jobs.running.job import Job, refuse_amplitudes
from hawkesdask.methods.infer import infer
from hawkesdask.model.kernels import KernelChoice, KernelSet
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.results.selection import is_directed
from hawkesdask.results.variables import Status
from hawkesdask.terms.infer_options import takes_activity_test
from hawkesdask.terms.statement import OPTION_NAMES, AskedTerms
from hawkesdask.terms.stimuli import Stimuli


@protects_inputs
def calibrate(
    events: Events,
    kernel: KernelChoice | None = None,
    *,
    weights: ArrayLike | None = None,
    rounds: int | None = None,
    seed: int = 0,
    out: Any = None,
    client: Any = None,
    overwrite: bool = False,
    memory: int | str | None = None,
    **options: Any,
) -> xr.Dataset:
    """Measure on your own recording how many of `infer`'s edges are false, and which it finds.

    It makes a surrogate that keeps the recording's rates, bursts, drift, shared states and
    synchrony but has no edges, plants about one known edge a node, and runs `infer` on that with
    your options. A surrogate loses fast shared input, so the recording's own edges are checked for
    that. It warns if clearly more edges are false than `fdr` allows. Of a large recording it takes
    a sample of the nodes, and estimates what the whole run would give.

    Parameters
    ----------
    events : Events
    kernel : Kernel or dict of Kernel by source, optional
        As for `infer`. Planted edges have its shape, or else the shapes of the recording's own.
    weights : list of float, optional
        The weights to plant, in extra target events per source event, negative for inhibition.
        By default one inhibitory weight, and four around the least that the counts can show.
    rounds : int, optional
        The number of surrogates. More narrow the intervals. By default, enough for about 400
        planted edges, and at most 12.
    seed : int
        Draws the sample, the surrogates and the edges, and is passed to `infer`.
    out, client, overwrite, memory
        As for `infer`. The sample has at most 2,048 nodes, and events that fit in `memory`.
    **options
        Any other option of `infer`, such as `fdr`, `null` or `within`.

    Returns
    -------
    xarray.Dataset
        `false_discovery_proportion`, with a 95% interval from `false_discovery_lower` to
        `false_discovery_upper`. It includes `shared_input_share`, of `n_checked` real edges.
        Along `planted_weight`: `recall`, `recall_lower` and
        `recall_upper`. The counts behind them are `n_false`, `n_planted` and `n_found`, and
        `false_edges` is the number in one whole run. ``attrs["verdict"]`` says it in words.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> kernel = hd.Exponential(0.005)
    >>> network = hd.network("chain", n_nodes=30, weight=0.2, kernel=kernel, rate=5)
    >>> events = hd.simulate(network, 100, seed=0)
    >>> check = hd.calibrate(events, kernel, weights=[0.005, 0.2], rounds=2)
    >>> check["recall"].values.round().tolist(), float(check["false_discovery_lower"]) < 0.05
    ([0.0, 1.0], True)
    """
    check_names(infer, options)
    family = PairFamily.of(events, options.get("within"))
    given = None if weights is None else _checked_weights(weights)
    identity = _identity(events, kernel, options) | {
        "within": family.column,
        "weights": given,
        "rounds": rounds if rounds is None else whole_number("rounds", rounds),
        "seed": whole_number("seed", seed, 0),
    }
    where = {"out": out, "client": client, "overwrite": overwrite, "memory": memory}
    with Job("calibrate", events, identity, **where, weighs=True) as job:
        if job.finished:
            return job.result()
        if options.get("stimuli") is not None:
            # A surrogate knows neither the recording's tables nor its time outside a selection.
            table = as_trials(options["stimuli"], events.tables)
            Stimuli.of(table, events, job.warn)
            options["stimuli"] = table[table["start"].between(*events.intervals.flat[[0, -1]])]
        sample = sample_nodes(job.feed.counts, family, job.memory, np.random.default_rng(seed))
        check = _Check(job, sample, family, client, is_kept=out is not None)
        hybrids, witnessed = check.prepare(kernel, options, given)
        counts, n_rounds = [], rounds or hybrids.usual_rounds
        for number in range(n_rounds):
            current_listener()(Step("rounds", number, n_rounds))
            counts.append(check.round(number, hybrids, kernel, options))
        current_listener()(Step("rounds", n_rounds, n_rounds))
        return _finish(job, sample, hybrids, witnessed, counts)


def _checked_weights(weights: Any) -> Floats:
    try:
        values = np.unique(np.asarray(weights, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if len(values) == 0 or not ((np.abs(values) <= 1) & (values != 0)).all():
        raise InputError(
            "weights must be numbers from -1 to 1 other than zero, in extra target events per "
            f"source event, such as [0.01, 0.05]; not {weights!r:.60}."
        )
    return values


def _identity(events: Events, kernel: KernelChoice | None, given: dict[str, Any]) -> dict[str, Any]:
    """The options of `infer` that identify a check, with bad ones refused before any work."""
    parameters = inspect.signature(infer).parameters
    options = {name: each.default for name, each in parameters.items()} | given
    if kernel is not None and options["max_lag"] is not None:
        raise InputError("Give a kernel or max_lag, not both: the kernel sets the range of lags.")
    if options["between"] is not None:
        raise InputError("calibrate plants edges between single nodes. Leave out between=.")
    asked = AskedTerms.check(events, **{name: options[name] for name in OPTION_NAMES})
    optional = {"max_lag": positive, "split": fraction}
    return {
        "kernel": None if kernel is None else resolve_kernels(events, kernel).to_json(),
        "fdr": fraction("fdr", options["fdr"]),
        "level": fraction("level", options["level"]),
        "null": one_of("null", options["null"], NULLS),
        "candidates": candidates_key(options["candidates"]),
        **asked.options,
        "history": history_key(options["history"]),
        "penalty": check_penalty(options["penalty"]),
        **({} if one_of("directed", options["directed"], (False, True)) else {"directed": False}),
    } | {
        name: None if options[name] is None else check(name, options[name])
        for name, check in optional.items()
    }


class _Check:
    """The runs of `infer` on a sample: one on its real events, and one on each surrogate."""

    def __init__(
        self, job: Job, sample: NodeSample, family: PairFamily, client: Any, is_kept: bool
    ) -> None:
        self._job = job
        self._sample = sample
        self._family = family
        self._client = client
        self._is_stored = is_kept or not sample.is_whole
        self._labels = job.events.nodes.index[sample.nodes]
        is_taken = np.isin(np.arange(job.events.n_nodes), sample.nodes)
        self._events = job.events if sample.is_whole else job.events.sel(node=is_taken)
        self._listed: Ints | None = None

    def prepare(
        self, kernel: KernelChoice | None, options: dict[str, Any], weights: Floats | None
    ) -> tuple[Hybrids | WeighedHybrids, Witnessed]:
        """Fit the check to the recording's own edges, and check those that the options give."""
        job = self._job
        pairs = self._sample.near_pairs()
        if job.options["candidates"] != "all" and isinstance(job.options["candidates"], str):
            self._listed = pairs = self._listed_pairs(options["candidates"])
        pairs = plantable(pairs, job.feed.counts[self._sample.nodes])
        if kernel is None and (takes_activity_test(job.events) or "directed" in job.options):
            if weights is not None and weights.min() < 0:
                raise InputError(
                    "Only excitation can be planted in these events. Give weights above 0."
                )
            own = self._infer("own", self._events, None, self._on_sample(options))
            unchecked = Witnessed(int(own["significant"].sum()), 0, dict.fromkeys(GRADES, 0))
            return WeighedHybrids(self._events, own, pairs, weights), unchecked.with_scan_of(own)
        refuse_amplitudes(job.events, "the score test with a kernel")
        searched = {"within": options.get("within"), "max_lag": job.options["max_lag"]}
        plain = self._events._derive(
            nodes=self._events._record.nodes.drop(columns=OFFSET, errors="ignore")
        )
        result = self._infer("recorded", plain, None, searched)
        is_default = kernel is None and job.options["null"] != "model"
        finest = json.loads(result.attrs["time_scales"])[0]
        real = RealEdges.of(result, self._labels, job.feed.clock, finest, is_default)
        own = result
        if kernel is not None or options.keys() - searched.keys():
            own = self._infer("own", self._events, kernel, self._on_sample(options))
        if kernel is None and not is_default:  # the model is then tested with the chosen kernel
            kernel = result.hawkes.kernel_basis
        kernels = None if kernel is None else KernelSet.resolve(kernel, self._labels)
        step = own.attrs.get("cell", finest) / job.feed.clock.unit
        rng = np.random.default_rng([job.options["seed"], 2])
        witnessed = witness_edges(self._events.feed(), own, self._labels, kernels, step, rng)
        return Hybrids(self._events, real, kernels, pairs, weights), witnessed.with_scan_of(own)

    def round(
        self,
        number: int,
        hybrids: Hybrids | WeighedHybrids,
        kernel: KernelChoice | None,
        options: dict[str, Any],
    ) -> scoring.RoundCounts:
        """Plant edges in a new surrogate, and count what the user's options find."""
        events, planted = hybrids.draw(
            np.random.default_rng([self._job.options["seed"], number, 1])
        )
        result = self._infer(f"round-{number + 1}", events, kernel, self._on_sample(options))
        sample = self._sample
        whole = self._family.n_pairs // (1 if is_directed(result) else 2)
        n_pairs = result.attrs["n_pairs"] if sample.is_whole else whole
        return scoring.score_round(
            result, self._labels, planted, hybrids.weights, hybrids.is_linked, sample, n_pairs
        )

    def _on_sample(self, options: dict[str, Any]) -> dict[str, Any]:
        """The options, with only those of the user's pairs that lie in the sample."""
        if self._listed is None:
            return options
        ends = {"source": self._listed[:, 0], "target": self._listed[:, 1]}
        listed = pd.DataFrame({end: self._labels[places] for end, places in ends.items()})
        return options | {"candidates": listed}

    def _listed_pairs(self, candidates: Any) -> Ints:
        """The user's pairs that lie in the sample, as positions in it."""
        sources, targets = pair_positions(self._job.events, candidates)
        places = np.full(self._family.n_nodes, -1)
        places[self._sample.nodes] = np.arange(len(self._labels))
        pairs = places[np.column_stack([sources, targets])]
        is_tested = self._family.holds(sources, targets) | (not self._family.asked)
        return np.unique(pairs[is_tested & (pairs.min(axis=1) >= 0)], axis=0)

    def _infer(
        self, name: str, events: Events, kernel: KernelChoice | None, options: dict[str, Any]
    ) -> xr.Dataset:
        """A stored run lies among the job's checkpoints, so it resumes and goes with them."""
        job = self._job
        out = (job.keepsakes() / f"{name}.zarr").url if self._is_stored else None
        where = {"out": out, "client": self._client, "memory": job.memory}
        with warnings.catch_warnings():  # they would speak of events that the user never sees
            warnings.simplefilter("ignore", HawkesWarning)
            return infer(events, kernel, seed=job.options["seed"], **where, **options)


def _finish(
    job: Job,
    sample: NodeSample,
    hybrids: Hybrids | WeighedHybrids,
    witnessed: Witnessed,
    counts: list[scoring.RoundCounts],
) -> xr.Dataset:
    rates = scoring.with_shared_input(scoring.error_rates(counts, sample), witnessed)
    weights = hybrids.weights
    errors = scoring.error_verdict(rates, witnessed, job.options["fdr"])
    if scoring.is_condemned(rates, job.options["fdr"]) or witnessed.scan:
        job.warn(errors)
    if job.options["weights"] is not None and len(unplanted := weights[rates["n_planted"] == 0]):
        job.warn(
            f"No edge of weight {', '.join(f'{each:g}' for each in unplanted)} was planted, so its "
            "recall is unknown. Inhibition cannot take more events than its target has, and a few "
            "nodes hold few edges. Give weaker inhibition, fewer weights or more rounds."
        )
    status = np.full(job.events.n_nodes, Status.NOT_FITTED)
    status[sample.nodes] = Status.OK
    said = errors, scoring.recall_verdict(rates, weights), scoring.limits_verdict(witnessed)
    attrs = {
        "verdict": " ".join(filter(None, said)),
        "rounds": len(counts),
        "sampled_nodes": len(sample.nodes),
        "pairs_left_out": int(hybrids.is_linked.sum()),
        **hybrids.attrs,
    }
    coords = {"planted_weight": weights}
    return job.finish([], attrs=attrs, coords=coords, extra=rates | {"status": status})
