"""`assemblies`: count the components that repeat, turn them into groups, and test each member."""

import numpy as np
import xarray as xr
from scipy import sparse, special

from hawkesdask.errors import InputError
from hawkesdask.estimators.assemblies import tasks
from hawkesdask.estimators.assemblies.grouping import (
    FEWEST_MEMBERS,
    kept_courses,
    simple_axes,
    whitening,
)
from hawkesdask.estimators.assemblies.tasks import STRETCH, Stretches
from hawkesdask.events.feed import Feed
from hawkesdask.events.windows import Window
from hawkesdask.jobs.collector import status_by_count
from hawkesdask.jobs.planning.blocks import FEWEST_EVENTS
from hawkesdask.jobs.planning.sampling import drawn_order
from hawkesdask.jobs.reading.cells import Cells
from hawkesdask.jobs.running.job import Job
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.results.fdr import benjamini_hochberg
from hawkesdask.terms.population import pooled_counts

#: As many as `between=` takes.
MOST_ASSEMBLIES = 256
# Bins last at least so many seconds, the usual time for a target to sum its inputs, and hold this
# much of a median node's event. Their number stays within these bounds, if the clock allows.
_BIN = 0.025
_LEAST_COUNT = 0.05
_N_BINS = 3000, 2**20
# Time is cut into so many blocks, and every third is held out. They are long, so that slow
# changes of one node do not carry over to the held-out part.
_BLOCKS = 9
# With fewer stretches, the held-out ones cannot reach _REPEATS.
_FEWEST_STRETCHES = 24
# Ranks are tried in turn until so many directions are left over. Each takes so many passes.
_RANKS = 16, 48, 128, MOST_ASSEMBLIES + 16
_SPARE = 8
_ROUNDS = 6
# A component repeats if its held-out shared variance has this t, and this share of the fitted one.
# Noise keeps about a hundredth, which leaks in from the true components.
_REPEATS = 3.5
_LEAST_SHARE = 0.05
# Passes that move each node to the course that it follows best.
_MOVES = 3


class _Covariance:
    """The nodes' correlations over some stretches, without the diagonal."""

    def __init__(self, job: Job, stretches: Stretches, windows: list[Window], name: str) -> None:
        self._job, self._stretches, self._windows, self._name = job, stretches, windows, name
        self._passes = 0
        found = job.sum(f"{name}-variances", tasks.own_variances, stretches, windows)
        self._variances = found["variances"][:, None]
        is_used = (job.feed.counts[:, None] >= FEWEST_EVENTS) & (self._variances > 0)
        self.scales = is_used / np.sqrt(np.where(is_used, self._variances, 1))

    def directions(self, vectors: Floats) -> Floats:
        """Weights on standardised nodes, as weights on their counts."""
        return (vectors * self.scales).astype(np.float32)

    def times(self, vectors: Floats) -> tuple[Floats, Floats]:
        """The product with `vectors`, and the Gram matrix of their courses."""
        self._passes += 1
        given = self._stretches, self.directions(vectors)
        stage = f"{self._name}-{self._passes}"
        found = self._job.sum(stage, tasks.multiply, given, self._windows, save_parts=False)
        return (found["products"] - self._variances * given[1]) * self.scales, found["gram"]

    def leading(self, basis: Floats, rounds: int) -> tuple[Floats, Floats]:
        """Eigenvalues and vectors, largest first, by subspace iteration from `basis`."""
        for _ in range(rounds):
            previous = np.linalg.qr(basis)[0]
            products = self.times(previous)[0]
            # No eigenvalue is below −1, so with this shift the positive ones lead.
            basis = products + previous / 2
        values, vectors = np.linalg.eigh(previous.T @ products)
        return values[::-1], previous @ vectors[:, ::-1]


def find_assemblies(job: Job) -> xr.Dataset:
    """With the job's options `n`, `bin_size` and `fdr`."""
    feed, number = job.feed, job.options["n"]
    stretches = Stretches.of(_bins(feed, job.options["bin_size"]))
    cells, seconds = stretches.cells, stretches.cells.width * feed.clock.unit
    if stretches.size < _FEWEST_STRETCHES:
        raise InputError(
            f"The recording is too short for assemblies: it has {cells.size:,} bins of "
            f"{seconds:.3g} s, and needs {_FEWEST_STRETCHES * STRETCH}."
        )
    windows = stretches.windows(job)
    vectors, rank = _repeating_components(job, stretches, windows, number or 0)
    if number and rank < number:
        job.warn(
            f"Only {rank} components repeat on held-out time, so some of the n={number} "
            "assemblies fit noise. Leave out n to have it chosen."
        )
    labels, loadings = np.full(feed.n_nodes, -1), np.full(feed.n_nodes, np.nan)
    if vectors.shape[1]:
        labels, loadings = _members(job, stretches, windows, vectors)
    labels = _by_size(labels, drawn_order(job.events))

    members, sizes = np.flatnonzero(labels >= 0), np.bincount(labels[labels >= 0])
    courses: np.ndarray = np.zeros((cells.size, len(sizes)), np.float32)
    if len(sizes):
        entries = 1 / sizes[labels[members]], (members, labels[members])
        means = sparse.csr_array(entries, shape=(feed.n_nodes, len(sizes)))
        ends = np.repeat(cells.intervals[:, 1], np.diff(cells.firsts))
        lengths = np.minimum(ends - cells.starts, cells.width) * feed.clock.unit
        courses = pooled_counts(job, cells, means, "courses") / lengths[:, None].astype(np.float32)
    extra = {
        "assembly": xr.DataArray(labels, dims="node", attrs={"long_name": "From 0; −1 for none"}),
        "loading": xr.DataArray(
            np.where(labels >= 0, loadings, np.nan),
            dims="node",
            attrs={"long_name": "Correlation with the rest of the node's assembly"},
        ),
        "time_course": xr.DataArray(
            courses.T,
            dims=("group", "time"),
            attrs={"long_name": "Mean rate of the assembly's nodes", "units": "Hz"},
        ),
    }
    block = {"node": np.arange(feed.n_nodes), "status": status_by_count(feed.counts)}
    coords = {"group": np.arange(len(sizes)), "time": feed.clock.to_seconds(cells.starts)}
    attrs = {"bin_size": seconds, "n_components": rank, "n_assemblies": len(sizes)}
    return job.finish([block], attrs=attrs, coords=coords, extra=extra)


def _bins(feed: Feed, seconds: float | None) -> Cells:
    if seconds is not None:
        return Cells.over(feed, seconds / feed.clock.unit)
    sparse_width = _LEAST_COUNT * feed.exposure / max(np.median(feed.counts), 1)
    width = max(_BIN / feed.clock.unit, sparse_width)
    width = float(np.clip(width, feed.exposure / _N_BINS[1], feed.exposure / _N_BINS[0]))
    return Cells.over(feed, round(width) if feed.clock.sampled else width)


def _repeating_components(
    job: Job, stretches: Stretches, windows: list[Window], fewest: int
) -> tuple[Floats, int]:
    """The components that repeat, filled up to `fewest` with the next, and how many repeat."""
    is_held = np.arange(stretches.size) * _BLOCKS // stretches.size % 3 == 1
    fitted = _Covariance(job, stretches.only(~is_held), windows, "components")
    n_nodes, n_held, random = job.feed.n_nodes, is_held.sum(), np.random.default_rng(0)
    vectors: Floats = np.empty((n_nodes, 0))
    for rank in _RANKS:
        # The start follows the nodes' own times, so their numbering changes nothing.
        added = np.empty((n_nodes, min(rank, n_nodes) - vectors.shape[1]))
        added[drawn_order(job.events)] = random.standard_normal(added.shape)
        values, vectors = fitted.leading(np.hstack([vectors, added]), _ROUNDS)
        given = stretches.only(is_held), fitted.directions(vectors)
        held = job.sum(f"held-out-{rank}", tasks.shared_variances, given, windows)
        least = _LEAST_SHARE * values * n_held / (stretches.size - n_held)
        repeats = (values > 0) & (held["sums"] > least)
        repeats &= _tscores(held["sums"], held["squares"], n_held) > _REPEATS
        if max(repeats.sum(), fewest) + _SPARE <= rank or rank >= n_nodes:
            break
    order = np.argsort(~repeats, kind="stable")
    return vectors[:, order[: max(repeats.sum(), fewest)]], int(repeats.sum())


def _tscores(sums: Floats, squares: Floats, number: int) -> Floats:
    """Student's t of a mean, from the sum of so many values and that of their squares."""
    scatter = (squares - sums**2 / number) * number / (number - 1)
    return np.divide(sums, np.sqrt(np.abs(scatter)), out=np.zeros(len(sums)), where=scatter > 0)


def _members(
    job: Job, stretches: Stretches, windows: list[Window], vectors: Floats
) -> tuple[Ints, Floats]:
    """Each node's course or −1, and its correlation with the others there."""
    whole, fdr = _Covariance(job, stretches, windows, "members"), job.options["fdr"]
    # A correlation times this is a z-score, were the bins independent.
    root = np.sqrt((stretches.homes >= 0).sum() - stretches.size)
    bar = -special.ndtri(fdr / vectors.shape[1])
    scores = simple_axes(whole.leading(vectors, _MOVES)[1])
    weights, nodes = scores, np.arange(len(scores))
    for _ in range(_MOVES):
        best = scores.argmax(axis=1)
        weights = np.zeros_like(scores)
        weights[nodes, best] = np.maximum(scores[nodes, best], 0)
        products, gram = whole.times(weights)
        kept = kept_courses(products * root, gram, bar, job.options["n"])
        if not kept.any():
            return np.full(len(nodes), -1), np.full(len(nodes), np.nan)
        weights, products, gram = weights[:, kept], products[:, kept], gram[kept][:, kept]
        scores = products @ whitening(gram)

    best = scores.argmax(axis=1)
    given = stretches, whole.directions(weights @ whitening(gram)), best
    found = job.sum("agreements", tasks.agreements, given, windows)
    tscores = _tscores(found["sums"], found["squares"], stretches.size)
    # Each node had the pick of the courses, hence Bonferroni's factor.
    pvalues = np.minimum(special.stdtr(stretches.size - 1, -tscores) * len(gram), 1)
    is_member = benjamini_hochberg(lambda: [pvalues], len(nodes))(pvalues) <= fdr
    own, covariances = weights[nodes, best], products[nodes, best]
    others = np.diag(gram)[best] - 2 * own * covariances - own**2
    return np.where(is_member, best, -1), covariances / np.sqrt(np.maximum(others, 1e-30))


def _by_size(labels: Ints, order: Ints) -> Ints:
    """Numbered from the largest, with ties as their nodes come in `order`, and none too small."""
    names, firsts, sizes = np.unique(labels[order], return_index=True, return_counts=True)
    ranked = [each for each in np.lexsort((firsts, -sizes)) if sizes[each] >= FEWEST_MEMBERS]
    kept = names[ranked][names[ranked] >= 0]
    numbers = np.full(labels.max() + 2, -1)
    numbers[kept] = np.arange(len(kept))
    return numbers[labels]
