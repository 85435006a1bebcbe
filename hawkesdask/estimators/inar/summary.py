"""What needs all the blocks of a fit at once: q-values of lags and baselines, and stability."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.solvers.spectral import spectral_radius
from hawkesdask.results.fdr import benjamini_hochberg
from hawkesdask.targets.job import Block


class WithQValues(Sequence[Block]):
    """The blocks with `kernel_qvalue` and `baseline_qvalue`, still loaded one at a time.

    The family of a kernel value is every lag of every pair, whether fitted or not, and own
    history makes a family by itself.
    """

    def __init__(self, blocks: Sequence[Block], n_nodes: int, n_lags: int) -> None:
        self._blocks = blocks
        n_pairs = n_nodes * (n_nodes - 1)
        self._pairs = benjamini_hochberg(lambda: self._pvalues(own=False), n_pairs * n_lags)
        self._own = benjamini_hochberg(lambda: self._pvalues(own=True), n_nodes * n_lags)
        self._baselines = benjamini_hochberg(
            lambda: (block["baseline_pvalue"] for block in blocks), n_nodes
        )

    def __len__(self) -> int:
        return len(self._blocks)

    def __getitem__(self, index: Any) -> Any:
        block = self._blocks[index]
        own = block["source"] == block["target"]
        qvalues = self._pairs(block["kernel_pvalue"])
        qvalues[own] = self._own(block["kernel_pvalue"][own])
        baselines = self._baselines(block["baseline_pvalue"])
        return block | {"kernel_qvalue": qvalues, "baseline_qvalue": baselines}

    def _pvalues(self, own: bool) -> Iterator[Floats]:
        for block in self._blocks:
            yield block["kernel_pvalue"][(block["source"] == block["target"]) == own].ravel()


def spectral_radii(blocks: Sequence[Block], name: str, n_nodes: int) -> Floats:
    """The spectral radius of the matrix in the edge variable `name`, or of each of its columns."""
    parts = [(block["source"], block["target"], block[name]) for block in blocks]
    source, target, weights = map(np.concatenate, zip(*parts, strict=True))
    columns = np.atleast_2d(np.nan_to_num(weights).T)
    shape = n_nodes, n_nodes
    return np.array(
        [spectral_radius(sparse.csr_array((column, (target, source)), shape)) for column in columns]
    )
