"""The stages of the test on activity, from the series to the result's rows."""

from collections.abc import Sequence
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import spatial, special

from hawkesdask.errors import InputError
from hawkesdask.estimators.activity.population import Standardised, screen_neighbours, standardise
from hawkesdask.estimators.activity.series import REACH, Series
from hawkesdask.estimators.activity.tasks import LinkWork, regress_targets
from hawkesdask.estimators.activity.timing import Timing
from hawkesdask.events.clock import SHORTEST_FRAME
from hawkesdask.events.offsets import frame_offsets
from hawkesdask.jobs.collector import status_by_count, with_interval
from hawkesdask.jobs.planning.candidates import Candidates, given_candidates
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.jobs.running.mapped import Mapped, joined
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.probability.tails import log_pvalue, zscore
from hawkesdask.results.anatomy import table_places
from hawkesdask.results.fdr import benjamini_hochberg
from hawkesdask.results.scan_order import ScanOrder, scan_axes, scan_order
from hawkesdask.results.variables.correlogram import Flag
from hawkesdask.terms.signals import Signals

# A target's neighbours, with and without direction, unless a column would have too few bins.
_NEIGHBOURS = {True: 24, False: 64}
_BINS_PER_COLUMN = 12
_FEWEST_BINS_PER_COLUMN = 3
# Light leaks to a cell from among so many nearest ones.
_NEAREST = 16
_LINK_FDR = 0.05
# A source leads its target from this z-score on.
_LEADING = 2.0


class Links(NamedTuple):
    """Blocks of the result's rows, and how they came about."""

    blocks: Sequence[Block]
    given: Standardised
    timing: Timing
    n_pairs: int
    n_linked: int
    screened: bool
    scan: ScanOrder | None


def find_links(
    job: Job,
    family: PairFamily,
    candidates: Any,
    signals: Signals,
    *,
    directed: bool = True,
    rank: int | None = None,
    max_lag: float | None = None,
    level: float = 0.95,
) -> Links:
    """Test each target's neighbours."""
    series = Series.of(job, max_lag, signals)
    given, spreads = standardise(job, series, rank)
    seconds, reach = series.cells.width * job.feed.clock.unit, REACH * directed
    chosen = _neighbours(job, given, family, candidates, reach)
    sources = {}
    for target in np.flatnonzero(given.scales).tolist():
        own = chosen.sources(target)
        if len(own := own[(own != target) & (given.scales[own] > 0)]):
            sources[target] = own
    if not sources:
        raise InputError("There is no pair to test: that needs two nodes whose activity varies.")

    work = LinkWork(given, frame_offsets(job.nodes, job.feed.clock) / seconds, reach, job.memory)
    targets, parts = list(sources), job.target_blocks(np.ones(len(sources)))
    items = [{each: sources[each] for each in targets[part.start : part.stop]} for part in parts]
    blocks = job.map("test", regress_targets, work, items)
    if not directed:
        blocks = [_once_a_pair(joined(blocks))]
    n_pairs = chosen.n_pairs if directed else chosen.n_pairs // 2
    adjust = benjamini_hochberg(lambda: map(_link_pvalues, blocks), n_pairs)
    bar = adjust.ends[adjust.levels <= _LINK_FDR].max(initial=-1)
    linked = joined(
        {name: values[_link_pvalues(block) <= bar] for name, values in block.items()}
        for block in blocks
    )
    n_linked, timing = len(linked["source"]), Timing.none(job.feed.n_nodes)
    if directed and job.feed.clock.resolution >= SHORTEST_FRAME:
        is_sound = ~linked["is_light"] & (linked["weight"] > 0)
        timing = Timing.learnt({name: each[is_sound] for name, each in linked.items()}, spreads)
    order = _scan_order_of(job, linked) if directed else None
    light = _reach_of_light(job.nodes)
    rows = _Finishing(timing if directed else None, bar, n_linked / n_pairs, seconds, level, *light)
    finished = Mapped(blocks, partial(_finished, rows))
    return Links(finished, given, timing, n_pairs, n_linked, chosen.screened, order)


def _neighbours(
    job: Job, given: Standardised, family: PairFamily, candidates: Any, reach: int
) -> Candidates:
    room = given.series.weights.sum() / (2 * reach + 1)
    keep = candidates
    if candidates is None:
        keep = int(np.clip(room / _BINS_PER_COLUMN - len(given.courses), 1, _NEIGHBOURS[reach > 0]))
    if isinstance(keep, Integral) and int(keep) < family.sizes.max() - 1:
        chosen = screen_neighbours(job, given, family, int(keep), float(reach > 0))
    else:
        chosen = given_candidates(job.events, keep, family)
    most = int(room / _FEWEST_BINS_PER_COLUMN) - len(given.courses)
    if chosen.sizes.max() - 1 > most:
        raise InputError(
            f"A target has {chosen.sizes.max() - 1:,} candidates, and {given.series.cells.size:,} "
            f"bins can tell at most {max(most, 0):,} apart. Give fewer, or a lower shared=."
        )
    return chosen


def _scan_order_of(job: Job, linked: Block) -> ScanOrder | None:
    """Judged before the latencies are allowed for, since they take in part of a scan."""
    if job.feed.clock.resolution < SHORTEST_FRAME:
        return None
    leads = Timing.none(job.feed.n_nodes).contrasts(linked)[1] / linked["direction_stderr"]
    rows = linked | {"significant": leads > _LEADING}
    return scan_order(scan_axes(job.nodes), pd.RangeIndex(job.feed.n_nodes), [rows])


def _link_pvalues(block: Block) -> Floats:
    return np.exp(log_pvalue(block["link_zscore"]))


def _once_a_pair(rows: Block) -> Block:
    """The mean of what the two ends' regressions say, with the earlier node as the source."""
    ends = np.sort(np.column_stack([rows["source"], rows["target"]]), axis=1)
    pairs, homes, counts = np.unique(ends[:, ::-1], axis=0, return_inverse=True, return_counts=True)
    names = "weight", "stderr", "link_zscore", "is_light"
    means = {name: np.bincount(homes.ravel(), rows[name]) / counts for name in names}
    return means | {"source": pairs[:, 1], "target": pairs[:, 0], "is_light": means["is_light"] > 0}


def _reach_of_light(nodes: pd.DataFrame) -> tuple[Floats, Floats]:
    """The cells' places, and each one's distance to the last that is near. NaN if unknown."""
    places, reaches = table_places(nodes)[1], np.full(len(nodes), np.nan)
    is_placed = np.isfinite(places).all(axis=1) & (places.shape[1] > 0)
    if is_placed.any():
        tree = spatial.KDTree(places[is_placed])
        reaches[is_placed] = tree.query(places[is_placed], [_NEAREST + 1])[0][:, 0]
    return places, reaches


class _Finishing(NamedTuple):
    #: None for links without direction.
    timing: Timing | None
    #: The largest p-value of a link, and the share of all pairs that are linked.
    bar: float
    linked_share: float
    seconds: float
    level: float
    places: Floats
    reaches: Floats

    def are_far(self, sources: Ints, targets: Ints) -> Flags:
        distances = np.linalg.norm(self.places[sources] - self.places[targets], axis=1)
        return distances > np.maximum(self.reaches[sources], self.reaches[targets])


def _finished(rows: _Finishing, block: Block) -> Block:
    """An edge needs a link and a direction, and only linked pairs are asked for a direction.

    Where there is none, M is independent of S. So its p-value may be weighted by the share of the
    pairs that are linked, and the false discovery rate over all pairs still holds.
    """
    log_p, sign = log_pvalue(block["link_zscore"]), np.sign(block["link_zscore"])
    is_linked = _link_pvalues(block) <= rows.bar
    is_light = block["is_light"] & is_linked & ~rows.are_far(block["source"], block["target"])
    found = {name: block[name] for name in ("source", "target", "weight")}
    if rows.timing is not None:
        link, direction = rows.timing.contrasts(block)
        lead = sign * direction / np.hypot(block["direction_stderr"], rows.timing.doubts(block))
        log_share = np.log(np.where(is_linked, rows.linked_share, 1))
        log_p = np.maximum(log_p, special.log_ndtr(-lead) + log_share)
        lags = np.divide(direction, link, out=0 * link, where=link != 0).clip(-REACH, REACH)
        found |= {"weight": link, "delay": lags * rows.seconds, "link_zscore": block["link_zscore"]}
    return (
        found
        | with_interval(found["weight"], block["stderr"], rows.level)
        | {
            "pvalue": np.exp(log_p),
            "zscore": zscore(log_p, sign),
            "flag": np.where(is_light, Flag.SHARED_LIGHT, Flag.NONE),
        }
    )


def infer_activity(job: Job, family: PairFamily, candidates: Any, signals: Signals) -> xr.Dataset:
    """The result of `infer`, with the job's options."""
    options, feed = job.options, job.feed
    directed, shared = options.get("directed", True), options["shared"]
    links = find_links(
        job,
        family,
        candidates,
        signals,
        directed=directed,
        rank=None if shared == "auto" else shared,
        max_lag=options["max_lag"],
        level=options["level"],
    )
    series, rank = links.given.series, len(links.given.courses)
    seconds, crowded = series.cells.width * feed.clock.unit, series.crowded(feed)
    share = float(np.diff(crowded).sum() / (feed.exposure * feed.clock.unit))
    sought = (
        "Edges were sought in" if directed else "Links, which have no direction, were sought within"
    )
    choices = [
        f"{sought} bins of {seconds:.3g} s, given each cell's neighbours and {rank} "
        "shared components."
    ]
    extra = {}
    if directed:
        latencies = links.timing.latencies * seconds
        extra["latency"] = latencies - np.median(latencies)
        choices.append(
            f"{links.n_linked:,} ordered pairs are linked, and were tested for direction."
        )
    if len(crowded):
        extra |= {"left_out_start": crowded[:, 0], "left_out_stop": crowded[:, 1]}
        choices.append(
            f"Many cells are active at once in {share:.2%} of the time, which counts for little."
        )
    attrs: dict[str, Any] = {
        "directed": int(directed),
        "cell": seconds,
        "shared_rank": rank,
        "n_pairs": links.n_pairs,
        "n_linked": links.n_linked,
        "screened": links.screened,
        "left_out_time": share,
        "choices": choices,
    }
    if links.scan:
        job.warn(links.scan.warning)
        attrs |= links.scan.attrs
    extra["status"] = status_by_count(feed.counts * (links.given.scales > 0) + (feed.counts > 0))
    return job.finish(links.blocks, attrs=attrs, fdr=options["fdr"], extra=extra)
