"""`score_test` on a fit with a link or a weighting."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from hawkesdask.errors import InputError
from hawkesdask.estimators.correlogram import retested
from hawkesdask.estimators.nonlinear.blocks import nonlinear_blocks
from hawkesdask.estimators.nonlinear.model import LossOptions, NonlinearModel
from hawkesdask.estimators.nonlinear.score_tasks import NonlinearTesting, score_block
from hawkesdask.estimators.shared_input import warn_of_shared_input
from hawkesdask.jobs.inflation import Inflation, Pilot, report_null
from hawkesdask.jobs.options import candidate_attrs
from hawkesdask.jobs.planning.blocks import TargetBlock, sources_by_target
from hawkesdask.jobs.planning.candidates import Candidates, given_candidates, label_positions
from hawkesdask.jobs.planning.groups import resolve_groups, with_members
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.model.links import link_from_json
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.terms.statement import OPTION_NAMES, Terms, fitted_rows

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events

_FIT_OPTIONS = ("kernel", "penalty", "sparsity", "candidates", "within", *OPTION_NAMES)


class _Weights(NamedTuple):
    """A fit's (pairs, components) coefficients, sorted by target × nodes + source."""

    n_nodes: int
    keys: Ints
    values: Floats

    @classmethod
    def of(cls, events: "Events", fit: xr.Dataset) -> "_Weights":
        sources, targets = (
            label_positions(events, fit[end].values) for end in ("source", "target")
        )
        keys = targets.astype(np.int64) * events.n_nodes + sources
        order = np.argsort(keys)
        values = (
            fit["coefficient"].values if "coefficient" in fit else fit["weight"].values[:, None]
        )
        return cls(events.n_nodes, keys[order], values[order])

    def attach(self, block: TargetBlock) -> TargetBlock:
        """The block with the weights of its pairs, which are zero where the fit has none."""
        pairs = sources_by_target(block, self.n_nodes).items()
        keys = np.concatenate([target * self.n_nodes + sources for target, sources in pairs])
        places = np.searchsorted(self.keys, keys)
        known = np.searchsorted(self.keys, keys, side="right") > places
        weights = np.zeros((len(keys), self.values.shape[1]))
        weights[known] = self.values[places[known]]
        return block._replace(weights=weights)


def score_test_nonlinear(
    events: "Events",
    fit: xr.Dataset,
    *,
    fdr: float,
    level: float,
    null: str,
    groups: Any = None,
    seed: int = 0,
    **where: Any,
) -> xr.Dataset:
    """Test every candidate of a fit. The options are those of `hawkesdask.score_test`, checked."""
    options = LossOptions.check(
        link_from_json(fit.attrs.get("link")),
        fit.attrs["weighting"],
        bool(fit.attrs["penalize_baseline"]),
        fit.attrs.get("grid_step"),
    )
    named = resolve_groups(events, groups) if hasattr(events, "feed") else {}
    record = options.record() | {name: fit.attrs.get(name) for name in _FIT_OPTIONS}
    record |= {"fdr": fdr, "level": level, "null": null, "seed": seed}
    record |= {
        "fit": hashlib.sha256(fit["weight"].values.tobytes()).hexdigest()[:16],
        "groups": {str(name): members for name, members in named.items()} or None,
    }
    with Job("score_test", events, record, **where) as job:
        if job.finished:
            return job.result()
        labels = events.nodes.index
        if set(fit["node"].values.tolist()) != set(labels.tolist()):
            raise InputError(
                "The fit was made on other nodes. Select the same ones with Events.sel."
            )
        # A shrunken baseline would misstate the null intensity, and with it every variance.
        free = replace(options, penalize_baseline=False)
        model = NonlinearModel.of(job, Terms.recorded(job, fit), free)
        candidates = with_members(given_candidates(events, fit), named)
        nodes = fitted_rows(fit, labels, "penalty", "grid_step")

        testing = NonlinearTesting(model, nodes, tuple(named.values()), level)
        weights = _Weights.of(events, fit)
        items = [weights.attach(block) for block in nonlinear_blocks(job, model, candidates)]
        blocks = job.map("test", score_block, testing, items)
        inflation = Inflation(np.nan, 0, False)
        # With backgrounds the check costs more than the test, so only a choice of null runs it.
        if not (model.terms.has_backgrounds and null == "model"):
            inflation = _inflation(job, testing, weights, candidates, blocks, seed)
        used = "empirical" if inflation.calls_for_empirical(null) else "model"
        if used == "empirical":
            job.warn(
                "The p-values test each pair's correlogram against its own background. The weights "
                "are the model's, which does not know of shared input, and their intervals are "
                "only widened for it."
            )
            spread = float(np.sqrt(np.fmax(inflation.factor, 1.0)))
            blocks, _ = retested(job, blocks, model.terms, candidates, testing.groups, spread)
        elif not (inflation.found or "shared" in fit.attrs):
            warn_of_shared_input(job, model.terms, candidates)

        coords, extra, attrs = map(dict, model.stated)
        if named:
            width = max(map(len, testing.groups))
            names = [list(labels[group].astype(str)) for group in testing.groups]
            extra["group_source"] = [each + [""] * (width - len(each)) for each in names]
            coords["group"] = list(named)
        attrs |= candidate_attrs(candidates) | report_null(job, null, used, inflation)
        return job.finish(blocks, attrs=attrs, coords=coords, fdr=fdr, extra=extra)


def _inflation(
    job: Job,
    testing: NonlinearTesting,
    weights: _Weights,
    candidates: Candidates,
    tested: Sequence[Block],
    seed: int,
) -> Inflation:
    """Judged on all pairs, or if the candidates are fewer, on random ones put through the test."""
    pilot = Pilot.of(job.feed, candidates, seed)
    if not candidates.is_all:
        items = [weights.attach(block) for block in pilot.blocks]
        tested = job.map("trial", score_block, testing._replace(groups=()), items)
    return pilot.inflation(tested, job.feed.counts)
