"""What needs all the blocks of a fit at once: q-values of lags and baselines, and stability."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from hawkesdask.jobs.running.job import Block
from hawkesdask.jobs.running.mapped import Mapped
from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.solvers.spectral import spectral_radius
from hawkesdask.results.fdr import benjamini_hochberg


def with_qvalues(
    blocks: Sequence[Block], n_nodes: int, n_pairs: int, n_lags: int
) -> Sequence[Block]:
    """The blocks with `kernel_qvalue` and `baseline_qvalue`, still loaded one at a time.

    The family of a kernel value is every lag of every pair, whether fitted or not, and own
    history makes a family by itself.
    """

    def pvalues(own: bool) -> Iterator[Floats]:
        for block in blocks:
            yield block["kernel_pvalue"][(block["source"] == block["target"]) == own].ravel()

    of_pairs = benjamini_hochberg(lambda: pvalues(own=False), n_pairs * n_lags)
    of_own = benjamini_hochberg(lambda: pvalues(own=True), n_nodes * n_lags)
    of_baselines = benjamini_hochberg(lambda: (each["baseline_pvalue"] for each in blocks), n_nodes)

    def adjusted(block: Block) -> Block:
        own = block["source"] == block["target"]
        qvalues = of_pairs(block["kernel_pvalue"])
        qvalues[own] = of_own(block["kernel_pvalue"][own])
        baselines = of_baselines(block["baseline_pvalue"])
        return block | {"kernel_qvalue": qvalues, "baseline_qvalue": baselines}

    return Mapped(blocks, adjusted)


def spectral_radii(blocks: Sequence[Block], name: str, n_nodes: int) -> Floats:
    """The spectral radius of the matrix in the edge variable `name`, or of each of its columns."""
    parts = [(block["source"], block["target"], block[name]) for block in blocks]
    source, target, weights = map(np.concatenate, zip(*parts, strict=True))
    columns = np.atleast_2d(np.nan_to_num(weights).T)
    shape = n_nodes, n_nodes
    return np.array(
        [spectral_radius(sparse.csr_array((column, (target, source)), shape)) for column in columns]
    )
