"""A Hawkes process, stated in full: what simulation draws from and model checking tests."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hawkesdask.model.kernels import Kernel, KernelSet
from hawkesdask.model.links import Link
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.numerics.simulation.inputs import Drive, Feedback
from hawkesdask.numerics.solvers.links import LINEAR, link_values

# A predictor at which every link is zero.
_NEVER = -1e6


@dataclass(frozen=True, eq=False)
class Process:
    """Node i has intensity link(baseline[i] + Σ coefficient·filtered source + own history).

    Nodes are positions. Edges are sorted by target and then by source, and `coefficients` has
    shape (edges, components). Without a link the predictor is cut off at zero. `low` and `high`
    are each node's bounds, which only a bounded link reads.
    """

    baseline: Floats
    sources: Ints
    targets: Ints
    coefficients: Floats
    kernels: KernelSet
    link: Link | None
    low: Floats
    high: Floats
    history: Kernel | None = None
    history_weight: Floats | None = None  # (nodes, history components)
    #: What moves the baselines over time, which only a simulation takes from here.
    drive: Drive | None = None
    feedback: Feedback | None = None

    @property
    def n_nodes(self) -> int:
        return len(self.baseline)

    @property
    def link_code(self) -> int:
        """The code that the helpers in `hawkesdask.numerics.solvers.links` take."""
        return LINEAR if self.link is None else self.link.code

    @property
    def resting_rates(self) -> Floats:
        """Each node's rate with no input."""
        return link_values(self.link_code, self.low, self.high, self.baseline)

    def without(self, is_silent: Flags) -> "Process":
        """With these nodes held silent, and all others as they are."""
        kept = ~is_silent[self.targets] & ~is_silent[self.sources]
        drive = self.drive and self.drive._replace(weights=self.drive.weights * ~is_silent)
        feedback = self.feedback and self.feedback._replace(
            shared_weights=self.feedback.shared_weights * ~is_silent[:, None],
            level_weights=self.feedback.level_weights * ~is_silent[:, None],
        )
        return replace(
            self,
            baseline=np.where(is_silent, 0.0 if self.link is None else _NEVER, self.baseline),
            sources=self.sources[kept],
            targets=self.targets[kept],
            coefficients=self.coefficients[kept],
            low=self.low * ~is_silent,
            high=np.where(is_silent, 0.0, self.high),
            history_weight=None
            if self.history_weight is None
            else self.history_weight * ~is_silent[:, None],
            drive=drive,
            feedback=feedback,
        )

    @property
    def offsets(self) -> Ints:
        """The edges into node i are offsets[i] to offsets[i + 1]."""
        return np.searchsorted(self.targets, np.arange(self.n_nodes + 1))

    def terms(self) -> tuple[list[Kernel], Ints, Ints, Ints, Floats]:
        """Every component, and the source, target, component and weight of each non-zero effect."""
        components = [part for kernel in self.kernels.kernels for part in kernel.components]
        edge, part = np.nonzero(self.coefficients)
        sources, targets = self.sources[edge], self.targets[edge]
        rows = self.kernels.of(sources, targets) * self.kernels.n_components + part
        weights = self.coefficients[edge, part]
        if self.history is not None and self.history_weight is not None:
            node, part = np.nonzero(self.history_weight)
            sources, targets = np.r_[sources, node], np.r_[targets, node]
            rows = np.r_[rows, len(components) + part]
            weights = np.r_[weights, self.history_weight[node, part]]
            components += self.history.components
        return components, sources, targets, rows, weights

    def matrix(self) -> sparse.csr_array:
        """The total weights at [target, source], with each node's own history on the diagonal."""
        _, sources, targets, _, weights = self.terms()
        return sparse.csr_array((weights, (targets, sources)), shape=(self.n_nodes, self.n_nodes))
