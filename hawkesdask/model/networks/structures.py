"""The wiring of the named structures, as positions of sources and targets."""

import numpy as np

from hawkesdask.checks import non_negative, whole_number
from hawkesdask.errors import InputError
from hawkesdask.numerics.arrays import Ints

# The options that each structure takes, beyond the number of nodes.
STRUCTURES = {
    "independent": (),
    "chain": ("weight", "inhibitory"),
    "block": ("weight", "inhibitory", "block_size"),
    "random": ("weight", "inhibitory", "sources", "density"),
}
# A network is held in memory, at tens of bytes an edge.
MAX_EDGES = 200_000_000


def wire(
    structure: str,
    n_nodes: int,
    rng: np.random.Generator,
    *,
    block_size: int | None,
    sources: int | None,
    density: float | None,
) -> tuple[Ints, Ints]:
    """The source and the target of each edge. No node is its own source."""
    if structure == "random":
        return _random(n_nodes, _in_degrees(n_nodes, sources, density, rng), rng)
    if structure == "block":
        return _blocks(n_nodes, whole_number("block_size", 2 if block_size is None else block_size))
    links = np.arange(n_nodes - 1 if structure == "chain" else 0)
    return links, links + 1


def _blocks(n_nodes: int, size: int) -> tuple[Ints, Ints]:
    size = min(size, n_nodes)
    _check_count(n_nodes * (size - 1))
    targets = np.repeat(np.arange(n_nodes), size)
    sources = targets - targets % size + np.tile(np.arange(size), n_nodes)
    real = (sources != targets) & (sources < n_nodes)
    return sources[real], targets[real]


def _in_degrees(
    n_nodes: int, sources: int | None, density: float | None, rng: np.random.Generator
) -> Ints:
    if (sources is None) == (density is None):
        raise InputError(
            "A random network needs either sources=, the number of sources of each node, or "
            "density=, the chance of each edge, and not both."
        )
    if density is not None:
        if non_negative("density", density) > 1:
            raise InputError(f"density is the chance of each edge, at most 1, not {density!r}.")
        return rng.binomial(n_nodes - 1, density, n_nodes)
    if whole_number("sources", sources, minimum=0) >= n_nodes:
        raise InputError(f"Among {n_nodes} nodes, sources is at most {n_nodes - 1}, not {sources}.")
    return np.full(n_nodes, sources)


def _random(n_nodes: int, in_degrees: Ints, rng: np.random.Generator) -> tuple[Ints, Ints]:
    _check_count(int(in_degrees.sum()))
    targets = np.repeat(np.arange(n_nodes), in_degrees)
    others = np.concatenate([rng.choice(n_nodes - 1, size, replace=False) for size in in_degrees])
    return others + (others >= targets), targets


def _check_count(n_edges: int) -> None:
    if n_edges > MAX_EDGES:
        raise InputError(
            f"This network would have {n_edges:,} edges, and the limit is {MAX_EDGES:,}. "
            "Give each node fewer sources."
        )
