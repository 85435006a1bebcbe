"""Build a network to simulate from."""

from collections.abc import Mapping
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
from hawkesdask.model.links import BoundedLink, Link, check_link
from hawkesdask.model.networks.by_hand import read_edges
from hawkesdask.model.networks.structures import STRUCTURES, wire
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.solvers.spectral import stationary_rates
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
    link, table = check_link(link), _node_table(nodes, n_nodes)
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
        ends, stated = wire(structure, len(table), rng, **wiring), None
    else:
        found = read_edges(edges, rows, None if table is None else table.index)
        structure, stated = None, found.weights
        allowed = ("rows", "weight") if stated is None else ("rows",)
        _refuse_unused(options, allowed, "edges given by hand")
        if table is None and not len(found.labels):
            raise InputError("There are no edges to name the nodes. Give nodes= or n_nodes=.")
        table = as_node_table(found.labels) if table is None else table
        ends = _positions(found.sources, table.index), _positions(found.targets, table.index)

    labels = table.index
    kernels = KernelSet.resolve(kernel, labels)
    coefficients = _coefficients(stated, weight, len(ends[0]), kernels.n_components, rng)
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
    baseline, rate = _by_node("baseline", baseline, labels), _by_node("rate", rate, labels)
    block |= _levels(matrix, baseline, rate, link, excitatory=bool((coefficients >= 0).all()))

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


def _coefficients(
    stated: Any, weight: Any, n_edges: int, n_components: int, rng: np.random.Generator
) -> Floats:
    if not n_edges:
        return np.empty((0, n_components))
    if stated is None and weight is None:
        raise InputError("The edges have no weights. Give weight=, such as 0.1.")
    if stated is None and callable(weight):
        stated = weight(rng, n_edges)
    values = _finite("Weights", weight if stated is None else stated)
    values = np.tile(values.ravel(), (n_edges, 1)) if stated is None else values
    values = values[:, None] if values.ndim == 1 else values
    if values.shape != (n_edges, n_components):
        raise InputError(
            f"Each of the {n_edges} edges needs {n_components} weight(s), one for each component "
            f"of the kernel, but the weights have shape {values.shape}."
        )
    return values


def _finite(what: str, values: Any) -> Floats:
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{what} must be numbers, equally many in each entry ({error})."
        ) from error
    if not np.isfinite(numbers).all():
        raise InputError(f"{what} must be finite numbers, but some are missing or infinite.")
    return numbers


def _by_node(name: str, values: Any, labels: pd.Index) -> Floats | None:
    if values is None:
        return None
    if isinstance(values, Mapping | pd.Series):
        if missing := [label for label in labels.tolist() if label not in values]:
            raise InputError(f"{name} has no value for node {missing[0]!r}. Give each node one.")
        values = pd.Series(values).loc[labels]
    numbers = _finite(f"The values of {name}", values)
    if numbers.shape not in ((), (len(labels),)):
        raise InputError(f"{name} must be one number or {len(labels)}, not shape {numbers.shape}.")
    return numbers + np.zeros(len(labels))


def _levels(
    matrix: sparse.csr_array,
    baseline: Floats | None,
    rate: Floats | None,
    link: Link | None,
    excitatory: bool,
) -> dict[str, Floats]:
    """Each node's baseline and rate, from whichever was given, and its link's bounds."""
    if link is not None and link.needs_rate:
        if rate is None or (rate <= 0).any():
            raise InputError(
                f"{link!r} takes its bounds from each node's rate. Give rate= above 0."
            )
        baseline = -(matrix @ rate) if baseline is None else baseline
        return {"baseline": baseline, "rate": rate, "link_low": 0 * rate, "link_high": 2 * rate}
    if rate is not None and baseline is None:
        baseline = _baseline_for(rate, matrix, link)
        if link is None and (short := baseline < -1e-12 * rate).any():
            _warn(
                f"The input alone takes {short.sum()} node(s) above the rate wanted, so they get "
                "a baseline of 0 and fire faster. Lower the weights, or give baseline= instead."
            )
            rate = None
        baseline = np.maximum(baseline, 0.0) if link is None else baseline
    elif baseline is None or rate is not None:
        raise InputError("Give either baseline= or rate=, the mean rate wanted, and not both.")
    if rate is None:
        rate = np.full(len(baseline), np.nan)
        if link is None and excitatory and (baseline >= 0).all():
            exact, settled = stationary_rates(matrix, baseline)
            rate = exact if settled else rate
    levels = {"baseline": baseline, "rate": rate}
    if isinstance(link, BoundedLink):
        levels["link_low"], levels["link_high"] = np.outer(link.parameters[1:], np.ones(len(rate)))
    return levels


def _baseline_for(rate: Floats, matrix: sparse.csr_array, link: Link | None) -> Floats:
    with np.errstate(all="ignore"):
        predictor = rate if link is None else link.inverse(rate)
    if (beyond := (rate < 0) | ~np.isfinite(predictor)).any():
        raise InputError(
            f"A rate of {rate[beyond][0]:g} Hz is outside what {link or 'a linear network'} can "
            "give. Change the rate or the link."
        )
    return predictor - matrix @ rate
