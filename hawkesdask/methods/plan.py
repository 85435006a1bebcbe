"""`plan`: what `infer` would run, and about what it would cost."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hawkesdask.engine.memory import PROCESS_BYTES
from hawkesdask.estimators.linear.model import FOLDS, Model
from hawkesdask.estimators.linear.stages import held_bytes
from hawkesdask.estimators.screening.overlap import overlap_screen
from hawkesdask.estimators.screening.scan import TILE_NODES, Scan, plan_strips
from hawkesdask.estimators.screening.scorers import ExponentialScorer, kernel_scorer
from hawkesdask.estimators.screening.selection import Rule
from hawkesdask.model.kernels import Exponential, KernelChoice
from hawkesdask.targets.blocks import plan_blocks
from hawkesdask.targets.candidates import (
    Candidates,
    candidates_key,
    given_candidates,
    needs_screening,
)
from hawkesdask.targets.job import Job
from hawkesdask.targets.options import resolve_kernels
from hawkesdask.targets.pairs import PairFamily
from hawkesdask.targets.reading import BYTES_PER_EVENT, window_events

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events

# CPU seconds, rounded from profiles. docs/sizing.md compares their sum with whole runs.
_UPDATE = 0.11e-9  # a target's event, for one source
_PAIR_OF_EVENTS = 3e-9  # counted by lag
_PAIR_OF_NODES = 6e-9
_SCREEN_READ = 70e-9  # an event, each time that a block of targets reads it
_ROW_READ = 30e-9
_ROW_EVENT = 110e-9  # an event of a target's candidate
_ROW_COLUMN = 0.5e-9  # the same, for each other candidate
_TARGET = 1e-3
_PILOT_EVENT, _PILOT = 1.5e-6, 6.0
_USUAL_CANDIDATES = 13


def plan(
    events: "Events",
    kernel: KernelChoice | None = None,
    *,
    candidates: Any = None,
    memory: int | str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The stages of `infer` with these options, from the events' metadata alone.

    It assumes that the model's null holds and, without a kernel, that one exponential fits. The
    empirical null costs several times as much.

    Returns
    -------
    pandas.DataFrame
        By stage: the `tasks`, the `peak_memory` in bytes of a worker that runs one at a time, and
        an estimate of the `cpu_seconds` on one core.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> network = hd.network("independent", n_nodes=600, kernel=hd.Exponential(0.01), rate=1)
    >>> hd.plan(hd.simulate(network, 20, seed=0), hd.Exponential(0.01))["tasks"].to_dict()
    {'screen': 2, 'test': 12}
    """
    kernels = resolve_kernels(events, Exponential(0.01) if kernel is None else kernel)
    candidates_key(candidates)
    with Job("plan", events, {}, memory=memory) as job:
        feed, n_nodes, n_events = job.feed, events.n_nodes, float(events.n_events)
        terms = {name: options.get(name) for name in ("covariates", "drift")}
        model, stages = Model.of(feed, kernels, folds=FOLDS, **terms), {}
        window = BYTES_PER_EVENT * min(window_events(1, job.memory), n_events)
        if kernel is None:
            stages["choose the kernel"] = 10, window, _PILOT + _PILOT_EVENT * n_events
        if needs_screening(events, candidates):
            scorer = kernel_scorer(feed, kernels)
            scan = Scan(
                ((scorer, Rule.of(candidates, None, PairFamily(n_nodes))), overlap_screen(job)),
                job.memory,
                PairFamily(n_nodes),
            )
            blocks = plan_strips(feed, scan)
            tiles = max(map(len, blocks)) * min(TILE_NODES, n_nodes) * scan.bytes_per_pair
            seconds = _SCREEN_READ * n_events * len(blocks) + _PAIR_OF_NODES * n_nodes**2
            if isinstance(scorer, ExponentialScorer):
                seconds += _UPDATE * n_events * n_nodes
            else:
                seconds += _PAIR_OF_EVENTS * n_events**2 * scorer.reach / feed.exposure
            stages["screen"] = len(blocks), window + tiles, seconds
            chosen = _stand_in(n_nodes, candidates or _USUAL_CANDIDATES - 1)
        else:
            chosen = given_candidates(events, candidates)

        held = held_bytes(model, model.n_columns(chosen.sizes).astype(float))
        items = plan_blocks(job, chosen, held)
        work = chosen.costs(feed.counts) @ (
            _ROW_EVENT + _ROW_COLUMN * model.n_columns(chosen.sizes)
        )
        seconds = work + _TARGET * n_nodes + 2 * _ROW_READ * n_events * len(items)
        window = BYTES_PER_EVENT * min(window_events(n_nodes, job.memory), n_events)
        stages["test"] = (
            len(items),
            window + max(held[item.targets].sum() for item in items),
            seconds,
        )
    table = pd.DataFrame(stages, index=["tasks", "peak_memory", "cpu_seconds"]).T
    table["peak_memory"] += PROCESS_BYTES
    return table.astype({"tasks": int, "peak_memory": int}).rename_axis("stage")


def _stand_in(n_nodes: int, n_sources: int) -> Candidates:
    """As many candidates as screening would keep, spread over the nodes."""
    targets = np.repeat(np.arange(n_nodes), n_sources)
    steps = np.tile(np.linspace(1, n_nodes - 1, n_sources).astype(int), n_nodes)
    return Candidates.of_pairs(n_nodes, (targets + steps) % n_nodes, targets, screened=True)
