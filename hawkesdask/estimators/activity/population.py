"""Passes over all the series: their sizes, what they share, and each one's neighbours."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from hawkesdask.estimators.activity.series import BATCH, Series, node_blocks
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.planning.blocks import FEWEST_EVENTS
from hawkesdask.jobs.planning.candidates import Candidates
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.jobs.running.mapped import joined
from hawkesdask.numerics.arrays import Floats, Ints

# So many components at most are chosen, by so many passes with so many spare directions.
_MOST_COMPONENTS = 8
_ROUNDS = 5
_SPARE = 6
# A component is shared input if its variance is so many times the largest that noise gives.
_ABOVE_NOISE = 2.0
# An event's spread over the bins is measured at so many lags.
_SPREAD_LAGS = 3
_SCREENED_TOGETHER = 512


class Standardised(NamedTuple):
    """The series times `scales` have variance 1. A node that is not used has the scale 0.

    Component k is ``courses[k]`` = Σ_i loadings[i, k]·x_i.
    """

    series: Series
    scales: Floats
    loadings: Floats
    courses: Floats

    def amplitudes(self, feed: Feed, nodes: Ints) -> sparse.csr_array:
        rows = self.series.amplitudes(feed, nodes)
        rows.data *= np.repeat(self.scales[nodes], np.diff(rows.indptr))
        return rows


def standardise(job: Job, series: Series, rank: int | None) -> tuple[Standardised, Floats]:
    """With so many components, or those that stand out from noise; and each node's spread."""
    blocks = node_blocks(job)
    found = joined(job.map("spreads", measure_nodes, series, blocks))
    is_used = (job.feed.counts >= FEWEST_EVENTS) & (found["variance"] > 0)
    scales = (is_used / np.sqrt(np.where(is_used, found["variance"], 1))).astype(np.float32)
    size = min((_MOST_COMPONENTS if rank is None else rank) + _SPARE, series.size)
    courses = np.random.default_rng(0).standard_normal((size, series.size), np.float32)
    given = Standardised(series, scales, np.empty((len(scales), 0), np.float32), courses[:0])
    if rank == 0:
        return given, found["spread"]
    for number in range(_ROUNDS):
        basis = np.linalg.qr(courses.T)[0].T
        stage, shared = f"components-{number + 1}", given._replace(courses=basis)
        courses = job.sum(stage, multiply_nodes, shared, blocks, save_parts=False)["courses"]
    values, vectors = np.linalg.eigh(courses @ basis.T / series.size)
    noise = (1 + np.sqrt(is_used.sum() / series.size)) ** 2
    rank = rank or min(int((values > _ABOVE_NOISE * noise).sum()), _MOST_COMPONENTS)
    turn = vectors[:, ::-1][:, :rank] / (values[::-1][:rank].clip(1e-6) * np.sqrt(series.size))
    loadings = joined(job.map("loadings", load_nodes, shared, blocks))["loadings"]
    turn = turn.astype(np.float32)
    return given._replace(loadings=loadings @ turn, courses=turn.T @ courses), found["spread"]


def measure_nodes(feed: Feed, series: Series, nodes: Ints) -> Block:
    """The variance, and the spread: the mean |lag| in bins under the node's own correlation."""
    amplitudes, step = series.amplitudes(feed, nodes), max(BATCH // series.size, 1)
    lags, parts = np.arange(_SPREAD_LAGS + 1), []
    for first in range(0, len(nodes), step):
        rows = series.centred(amplitudes[first : first + step].toarray())
        own = [np.einsum("it,it->i", rows[:, k:], rows[:, : series.size - k]) for k in lags]
        parts.append(np.array(own, float).clip(0))
    sums = np.hstack(parts)
    spread = 2 * lags @ sums / (2 * sums.sum(axis=0) - sums[0]).clip(1e-300)
    # A flat series leaves only rounding.
    is_flat = sums[0] <= 1e-10 * feed.totals[nodes] * feed.dispersions[nodes]
    return {"variance": sums[0] * ~is_flat / series.size, "spread": spread}


def load_nodes(feed: Feed, given: Standardised, nodes: Ints) -> Block:
    return {"loadings": given.series.products(given.amplitudes(feed, nodes), given.courses)}


def multiply_nodes(feed: Feed, given: Standardised, nodes: Ints) -> Block:
    """Σ_i (course·x_i)·x_i: one step of subspace iteration over the time."""
    amplitudes = given.amplitudes(feed, nodes)
    loadings = given.series.products(amplitudes, given.courses)
    return {"courses": given.series.centred((amplitudes.T @ loadings).T)}


def screen_neighbours(
    job: Job, given: Standardised, family: PairFamily, keep: int, blur: float
) -> Candidates:
    """For each target, the sources that covary most with what the components leave of it.

    Covariance is summed over lags under a Gaussian of `blur` bins, so no direction is favoured.
    """
    most = int(np.clip(BATCH // given.series.size, 1, _SCREENED_TOGETHER))
    shared = given, family, keep, blur, node_blocks(job)
    blocks = job.map("screen", screen_targets, shared, node_blocks(job, most))
    return Candidates.of_blocks(job.feed.n_nodes, blocks, family)


def screen_targets(
    feed: Feed, shared: tuple[Standardised, PairFamily, int, float, list[Ints]], targets: Ints
) -> Block:
    given, family, keep, blur, blocks = shared
    rows = given.series.centred(given.amplitudes(feed, targets).toarray())
    if len(given.courses):
        basis = np.linalg.qr(given.courses.T)[0]
        rows -= rows @ basis @ basis.T
    rows = ndimage.gaussian_filter1d(rows, blur, mode="constant") if blur else rows
    best: np.ndarray = np.empty((0, len(targets)), np.float32)
    kept: np.ndarray = np.empty((0, len(targets)), np.int64)
    for sources in blocks:
        scores = np.abs(given.series.products(given.amplitudes(feed, sources), rows))
        pairs = np.broadcast_arrays(sources[:, None], targets)
        scores *= (pairs[0] != pairs[1]) & family.holds(*map(np.ravel, pairs)).reshape(scores.shape)
        best, kept = np.vstack([best, scores]), np.vstack([kept, pairs[0]])
        if len(best) > keep:
            places = np.argpartition(-best, keep - 1, axis=0)[:keep]
            best, kept = (np.take_along_axis(each, places, axis=0) for each in (best, kept))
    return {"source": kept[best > 0], "target": np.broadcast_to(targets, best.shape)[best > 0]}
