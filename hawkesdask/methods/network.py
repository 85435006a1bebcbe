"""Build a network to simulate from."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from hawkesdask.checks import non_negative, one_of, whole_number
from hawkesdask.errors import InputError
from hawkesdask.events.nodes import as_labels, as_node_table, check_node_count
from hawkesdask.events.notes import warn
from hawkesdask.model.kernels import KernelChoice, KernelSet
from hawkesdask.model.links import Link, check_link
from hawkesdask.model.networks.by_hand import read_edges
from hawkesdask.model.networks.structures import STRUCTURES, wire
from hawkesdask.model.networks.values import edge_coefficients, node_levels, node_values
from hawkesdask.numerics.arrays import Ints
from hawkesdask.results.assemble import Assembly, result_attrs


def network(
    edges: Any,
    *,
    kernel: KernelChoice,
    baseline: Any = None,
    rate: Any = None,
    link: Link | None = None,
    n_nodes: int | None = None,
    nodes: Any = None,
    rows: str | None = None,
    weight: Any = None,
    sources: int | None = None,
    density: float | None = None,
    block_size: int | None = None,
    inhibitory: float | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Build a network by hand or by named structure, in the form of a result.

    Parameters
    ----------
    edges : str, table or matrix
        A structure: ``"independent"``, ``"chain"`` (each node drives the next), ``"block"`` (all
        drive each other within blocks) or ``"random"``. Or a DataFrame with columns ``source``,
        ``target`` and ``weight``, a list of such tuples, a DataArray with dimensions ``source``
        and ``target``, or any dense or sparse matrix together with `rows`.
    kernel : Kernel or dict
        One for all, or one for each source's label. With K components, a weight is K numbers.
    baseline : float, sequence or dict
        The constant in each node's predictor; without a link, its spontaneous rate in Hz.
    rate : float, sequence or dict
        Instead of `baseline`, the mean rates wanted, in Hz. They are met exactly by a linear
        excitatory network, and roughly with inhibition or a link.
    link : Link, optional
        By default the intensity is the predictor, cut off at zero. A bounded link with no bounds
        takes them from `rate`, and `baseline` may then be given as well.
    n_nodes : int, optional
        Label the nodes 0 to n_nodes − 1.
    nodes : sequence or DataFrame, optional
        The labels, or a table of node columns indexed by them. By default, those in `edges`.
    rows : {"source", "target"}, optional
        What the rows of a bare matrix stand for.
    weight : float, sequence or callable, optional
        For edges that have none: one weight for all, or ``weight(rng, n_edges)`` to draw them.
    sources : int, optional
        For ``"random"``: the number of sources of every node.
    density : float, optional
        For ``"random"``, instead of `sources`: the chance of each edge.
    block_size : int, optional
        For ``"block"``; 2 by default.
    inhibitory : float, optional
        For a structure: the share of nodes, drawn at random, whose outgoing weights change sign.
    seed : int, default 0
        Fixes whatever is random in the network.

    Returns
    -------
    xarray.Dataset
        ``weight`` by edge, and ``baseline`` and ``rate`` by node. ``rate`` is NaN where it is
        neither given nor known exactly.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> net = hd.network([("a", "b", 0.5)], kernel=hd.Exponential(0.01), baseline=2.0)
    >>> net["rate"].values
    array([2., 3.])
    >>> net = hd.network("random", n_nodes=100, sources=5, weight=0.1, rate=5.0,
    ...                  kernel=hd.Gamma(2, 0.003))
    >>> len(net.hawkes.edges())
    500
    """
    link = check_link(link)
    table = _node_table(nodes, n_nodes)
    rng = np.random.default_rng(whole_number("seed", seed, minimum=0))
    wiring: dict[str, Any] = {"sources": sources, "density": density, "block_size": block_size}
    options = wiring | {"weight": weight, "inhibitory": inhibitory, "rows": rows}
    if isinstance(edges, str):
        structure = one_of("The structure", edges, STRUCTURES)
        _refuse_unused(options, STRUCTURES[structure], f"the structure {structure!r}")
        if table is None:
            raise InputError(
                f"Say how large the {structure!r} network is, with n_nodes= or nodes=."
            )
        ends = wire(structure, len(table), rng, **wiring)
        stated = None
    else:
        found = read_edges(edges, rows, None if table is None else table.index)
        structure = None
        stated = found.weights
        allowed = ("rows", "weight") if stated is None else ("rows",)
        _refuse_unused(options, allowed, "edges given by hand")
        if table is None and not len(found.labels):
            raise InputError("There are no edges to name the nodes. Give nodes= or n_nodes=.")
        table = as_node_table(found.labels) if table is None else table
        ends = _positions(found.sources, table.index), _positions(found.targets, table.index)

    labels = table.index
    kernels = KernelSet.resolve(kernel, labels)
    coefficients = edge_coefficients(stated, weight, len(ends[0]), kernels.n_components, rng)
    if inhibitory is not None:
        if non_negative("inhibitory", inhibitory) > 1:
            raise InputError(f"inhibitory is a share of the nodes, at most 1, not {inhibitory!r}.")
        flipped = rng.permutation(len(labels)) < round(inhibitory * len(labels))
        coefficients[flipped[ends[0]]] *= -1
    order = _edge_order(*ends, labels)
    block: dict[str, np.ndarray] = {"source": ends[0][order], "target": ends[1][order]}
    block["node"] = np.arange(len(labels))
    block["weight"] = coefficients[order].sum(axis=1)
    if kernels.n_components > 1:
        block["coefficient"] = coefficients[order]
    matrix = sparse.csr_array((coefficients.sum(axis=1), ends[::-1]), shape=(len(labels),) * 2)
    baseline = node_values("baseline", baseline, labels)
    rate = node_values("rate", rate, labels)
    excitatory = bool((coefficients >= 0).all())
    block |= node_levels(matrix, baseline, rate, link, excitatory, _warn)

    attrs = wiring | {"structure": structure, "inhibitory": inhibitory, "seed": seed}
    attrs |= {"kernel": kernels.to_json(), "link": link and link.to_json()}
    assembly = Assembly([block], table.assign(count=1, rate=block["rate"]), warn=_warn)
    return assembly.in_memory(result_attrs("network", attrs))


def _warn(text: str) -> None:
    warn([text])


def _refuse_unused(options: dict[str, Any], allowed: tuple[str, ...], what: str) -> None:
    for name, value in options.items():
        if value is not None and name not in allowed:
            raise InputError(f"{name}= has no meaning for {what}. Leave it out.")


def _node_table(nodes: Any, n_nodes: int | None) -> pd.DataFrame | None:
    if nodes is None and n_nodes is None:
        return None
    if nodes is None:
        check_node_count(size := whole_number("n_nodes", n_nodes))
        return as_node_table(range(size))
    if n_nodes is not None or not pd.api.types.is_list_like(nodes):
        raise InputError("Give either n_nodes=, a number, or nodes=, their labels or table.")
    return as_node_table(nodes)


def _positions(ends: pd.Index, labels: pd.Index) -> Ints:
    positions = labels.get_indexer(as_labels(ends))
    if (positions < 0).any():
        unknown = ends[positions < 0].tolist()[0]
        raise InputError(
            f"An edge names {unknown!r}, which is not among the nodes. Add it to them."
        )
    return positions


def _edge_order(sources: Ints, targets: Ints, labels: pd.Index) -> Ints:
    pairs, order, counts = np.unique(
        targets * len(labels) + sources, return_index=True, return_counts=True
    )
    if (counts > 1).any():
        target, source = labels[list(divmod(pairs[counts > 1][0], len(labels)))].tolist()
        raise InputError(f"The edge from {source!r} to {target!r} is given twice. Keep one.")
    return order
