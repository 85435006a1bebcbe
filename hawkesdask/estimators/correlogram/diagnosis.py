"""What a run says of itself: what it chose, and any sign that its q-values are off."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from hawkesdask.estimators.correlogram.evidence import Search
from hawkesdask.estimators.correlogram.passes import judge_strip
from hawkesdask.estimators.correlogram.scale import HALF, LONGEST_LAG
from hawkesdask.estimators.correlogram.scouting import Scouting, sample_strips
from hawkesdask.estimators.correlogram.stages import Judged, screen_for
from hawkesdask.results.variables.correlogram import Flag
from hawkesdask.targets.job import Job

# Decoys are sought this many bins after zero: past every edge and its echoes, and yet so near
# that bursts and slow shared input are as they are at zero.
_DECOY_SHIFT = 3 * HALF
# Decoys need this share of the time, which short trials do not leave them.
_LEAST_EXPOSURE = 0.5
# They are sought among this share of the coincidences that a sample may have.
DECOY_EFFORT = 0.5
# A run warns if it has this many times the decoys that `fdr` allows, with at most this chance.
_TOO_MANY = 2.0
_CHANCE = 0.01
# In cortex about a fifth of connected pairs are mutual. A run warns beyond this share of its edges,
# if there are at least so many.
_MIRRORED = 0.4
_FEWEST_MIRRORED = 10
# A spread of z-scores from which on users are told that weak edges will be missed.
_WIDE = 1.2


def count_decoys(job: Job, searches: Sequence[Search], judged: Judged) -> float | None:
    """How many edges the same screen, test and threshold find where none can be; None if unknown.

    They are counted on a sample of the pairs, and scaled to all. Too many raise a warning.
    """
    shifted = [replace(each, scale=replace(each.scale, shift=_DECOY_SHIFT)) for each in searches]
    if shifted[-1].scale.exposures(job.feed.intervals).min() < _LEAST_EXPOSURE:
        return None
    family = judged.family
    n_edges = int(judged.is_significant.sum())
    threshold = judged.fdr * max(n_edges, 1) / family.n_pairs
    strips, n_pairs = sample_strips(job.feed, family, searches[-1].scale, DECOY_EFFORT)
    screen = screen_for(job, family, shifted)
    screen = replace(screen, least=min(screen.least, _TOO_MANY * threshold))
    blocks = job.map("self-check", judge_strip, (screen, shifted), strips)
    seen = sum(
        ((each["pvalue"] <= threshold) & (each["flag"] == Flag.NONE)).sum() for each in blocks
    )
    decoys = seen * family.n_pairs / n_pairs
    if n_edges and seen and special.pdtrc(seen - 1, _TOO_MANY * threshold * n_pairs) < _CHANCE:
        job.warn(
            f"At lags too long for any edge, the same test finds about {decoys:,.0f} edges, "
            f"against {n_edges:,} at the real lags. More than {judged.fdr:.0%} of the edges are "
            "then likely false. A repeated stimulus, a rhythm or long runs of activity can cause "
            "this. Try a smaller fdr, "
            "leave out stimulus times with Events.restrict, and check with calibrate."
        )
    return float(round(decoys, 1))


def warn_of_signs(job: Job, searches: Sequence[Search], judged: Judged) -> None:
    """Warn if many edges have a mirror image, or if most pairs have some weak directed effect."""
    sources, targets, sizes = (
        judged.summary[name][judged.is_significant] for name in ("source", "target", "size")
    )
    ahead, back = (
        (first.astype(np.int64) * job.feed.n_nodes + second) * 2 + (sizes > 0)
        for first, second in ((sources, targets), (targets, sources))
    )
    mirrored = int(np.isin(ahead, back).sum())
    if mirrored >= max(_FEWEST_MIRRORED, _MIRRORED * len(ahead)):
        job.warn(
            f"{mirrored:,} of the {len(ahead):,} edges have an edge of the same sign in reverse. "
            "Unless the network is mutually wired, that is shared input or one neuron split in "
            "two, and those edges are false. Look at their correlograms, in the report or with "
            "plot.correlograms, and merge or leave out split units."
        )
    if (spread := max(each.spreads.max() for each in searches)) > _WIDE:
        job.warn(
            "Many pairs show a weak directed effect, as paths through unrecorded neurons give. "
            f"An edge therefore needed up to {spread:.1f} times the usual evidence. Weak edges are "
            "missed, and the weakest of those found may be such paths: a smaller fdr removes them."
        )


def choices(scouting: Scouting, is_given: bool) -> list[str]:
    """What was chosen and why, in sentences."""
    first, *coarser = (each.scale for each in scouting.searches)
    bins = "frame by frame" if first.is_frame else f"in bins of {_time(first.seconds)}"
    why = "as max_lag asks" if is_given else "since that resolves a synapse"
    why = "with most weight on the next frame" if first.is_frame and not is_given else why
    said = [f"Effects were sought {bins}, up to {_time(LONGEST_LAG * first.seconds)}, {why}."]
    said += [
        f"They were also sought in bins of {_time(scale.seconds)}, up to "
        f"{_time(LONGEST_LAG * scale.seconds)}, since a sample of pairs had such slower edges."
        for scale in coarser
    ]
    if not coarser and len(scouting.tried) > 1:
        longest = _time(LONGEST_LAG * scouting.tried[-1].seconds)
        said.append(f"A sample of pairs gave no reason to seek slower ones, up to {longest}.")
    return [*said, "Each pair was tested against the background of its own correlogram."]


def _time(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"
