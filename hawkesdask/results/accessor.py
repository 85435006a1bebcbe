"""The ``hawkes`` accessor of a result."""

from collections.abc import Iterable
from typing import Any

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import sparse

from hawkesdask.errors import InputError
from hawkesdask.events.collection import Events
from hawkesdask.model.kernels import KernelChoice, read_kernel
from hawkesdask.results import (
    anatomy,
    curation,
    evidence,
    exports,
    queries,
    report,
    selection,
    wiring,
)
from hawkesdask.results.anatomy import Position
from hawkesdask.results.evidence import PairList
from hawkesdask.results.files import FilePath
from hawkesdask.results.plots.accessor import Plots
from hawkesdask.results.selection import EdgeSelection, Nodes


class HawkesAccessor:
    """Queries, exports and plots of a result, reached as ``result.hawkes``.

    Wherever nodes are chosen, give a label, a list of labels, a dict from node column to one or
    more values, or a mask along the nodes such as ``result["rate"] > 1``.

    Unless a method says otherwise it sees the *found* edges between different nodes: the
    significant ones of a tested result, the stable ones of a bootstrap, those with a weight of a
    fit or a network, and every row of a screening.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> net = hd.network("chain", n_nodes=3, weight=0.3, rate=2, kernel=hd.Exponential(0.01))
    >>> net.hawkes.edges(source=1)
       source  target  weight
    0       1       2     0.3
    >>> net.hawkes.matrix().sel(source=0, target=1).item()
    0.3
    >>> net.hawkes.degrees()["out_degree"].tolist()
    [1, 1, 0]
    """

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result

    @property
    def kernel_basis(self) -> KernelChoice:
        """The kernel that was given or chosen, as any method takes it for ``kernel=``.

        It is a dict by source if the sources had different kernels.
        """
        if "kernel" not in self._result.attrs:
            raise InputError(
                "This result states no kernel. Use one result of infer, of a fit or of hd.network."
            )
        return read_kernel(self._result.attrs["kernel"])

    def edges(
        self,
        *,
        source: Nodes = None,
        target: Nodes = None,
        significant_only: bool = True,
        self_edges: bool = False,
        fdr: float | None = None,
        node_columns: Iterable[str] = (),
    ) -> pd.DataFrame:
        """The edges as a table, in the result's order.

        Parameters
        ----------
        source, target : label, list, dict or mask, optional
            Keep the edges from, or into, these nodes.
        significant_only : bool, default True
            If false, give every row, found or not.
        self_edges : bool, default False
            Include each node's effect on itself.
        fdr : float, optional
            Keep the edges with a q-value up to this, whatever rate the test was run at. A row
            with a `flag` is never among them.
        node_columns : list of str, optional
            Add these for both ends, as ``source_region`` and ``target_region``.
        """
        edges = EdgeSelection(
            self._result,
            source=source,
            target=target,
            significant_only=significant_only,
            self_edges=self_edges,
            fdr=fdr,
        )
        return queries.edge_table(edges, node_columns)

    def nodes(self) -> pd.DataFrame:
        """The node variables as a table, indexed by label."""
        return queries.node_table(self._result)

    def matrix(
        self,
        name: str = "weight",
        *,
        source: Nodes = None,
        target: Nodes = None,
        significant_only: bool = False,
        node_columns: Iterable[str] | None = None,
    ) -> xr.DataArray:
        """An edge variable as a dense array over (source, target), with the diagonal.

        Every row of the result is shown, unless `significant_only`. A pair with no row is NaN,
        for "not tested". It is False in a boolean variable, and 0 in a network from `hd.network`.

        The nodes' own columns are coordinates of both ends, as ``source_region`` and
        ``target_region``. `node_columns` names others to use instead, such as ``"rate"``.
        """
        edges = EdgeSelection(
            self._result,
            source=source,
            target=target,
            significant_only=significant_only,
            self_edges=True,
        )
        columns = selection.node_columns(self._result) if node_columns is None else node_columns
        return queries.dense_matrix(edges, name, columns)

    def sel(
        self,
        *,
        node: Nodes = None,
        source: Nodes = None,
        target: Nodes = None,
        significant_only: bool = False,
    ) -> xr.Dataset:
        """A part of the result, itself a result, and lazy if this one is.

        `node` keeps those nodes and the edges among them. `source` and `target` drop only edges.
        Q-values stay those of the whole result.
        """
        edges = None
        if "edge" in self._result.dims or source is not None or target is not None:
            edges = EdgeSelection(
                self._result,
                source=source,
                target=target,
                significant_only=significant_only,
                self_edges=True,
            )
        return queries.subset(self._result, edges, node)

    def curate(self, table: pd.DataFrame | FilePath) -> xr.Dataset:
        """The result with a person's marks, as the edge variables `curation` and `curation_note`.

        `edges`, and every query, plot and export of the found edges, then leave out the rejected
        pairs and take in the accepted ones. `significant` stays the test's own verdict.

        Parameters
        ----------
        table : path or DataFrame
            What the report exports: `source`, `target`, `mark` ("accepted", "rejected", "unsure"
            or empty), and perhaps `note` and `result`. Marks made on another result are refused.
            Pairs that it does not name keep the marks that they have.
        """
        return curation.curate(self._result, table)

    def degrees(self) -> pd.DataFrame:
        """Each node's edges, counted and summed.

        The columns ``in_…`` and ``out_…`` are ``degree``, ``excitatory`` and ``inhibitory``
        (counts), ``weight`` (the sum) and ``strength`` (the sum of absolute weights).
        """
        return queries.degrees(EdgeSelection(self._result))

    def hubs(self, n: int = 10, *, by: str = "out_degree") -> pd.DataFrame:
        """The `n` nodes that lead in a column of `degrees`, with their node variables."""
        return queries.hubs(EdgeSelection(self._result), n, by)

    def summarize(self, by: str) -> pd.DataFrame:
        """The edges between the groups that a node column forms, such as regions.

        Indexed by (source, target) group. ``density`` is ``n_edges`` over ``n_pairs``, all the
        ordered pairs of different nodes. ``table["density"].unstack()`` is the square form.
        """
        return queries.group_summary(EdgeSelection(self._result), by)

    def positions(self, position: Position = None) -> xr.Dataset:
        """The nodes' `position`, and each edge's ends, `distance` and weight.

        `position` names one to three node columns. By default they are those called ``x``, ``y``
        and ``z``, or ``ap``, ``ml`` and ``dv``, or ``depth``, with any unit such as ``_um``.
        """
        return anatomy.positions(EdgeSelection(self._result), position)

    def connection_probability(
        self, position: Position = None, *, bins: int | ArrayLike = 12, tested_only: bool = False
    ) -> xr.Dataset:
        """The share of ordered pairs of nodes that have an edge, by sign and distance.

        Parameters
        ----------
        position : str or list of str, optional
            As for `positions`. Nodes without a position are left out.
        bins : int or array, default 12
            The bounds of the bins, each of which holds its upper bound. A number gives about so
            many across the tissue, widening in constant ratio.
        tested_only : bool, default False
            Count only the pairs that have a row. Use it if you chose the `candidates` yourself.
            After screening, which favours the connected pairs, it overstates the probability.

        Returns
        -------
        xarray.Dataset
            Over (sign, distance): `probability`, which is `n_edges` over `n_pairs`, and its 95%
            binomial interval, `probability_lower` and `probability_upper`. Above 20,000 nodes,
            `n_pairs` is estimated from 3,000 of the targets.
        """
        edges = EdgeSelection(self._result)
        return anatomy.connection_probability(edges, position, bins, tested_only)

    def delays(self, bins: int | ArrayLike = 30) -> xr.DataArray:
        """The number of edges over (sign, delay), in about so many `bins`, or these bounds."""
        return wiring.delays(EdgeSelection(self._result), bins)

    def region_matrix(self, by: str | None = None) -> xr.Dataset:
        """Between the groups of a node column, by default the regions, over (source, target).

        `probability` and `n_edges` are also by `sign`. `n_pairs` is the denominator.
        """
        return wiring.region_matrix(EdgeSelection(self._result), by)

    def source_signs(self) -> xr.Dataset:
        """Each node's `excitatory_share` of its edges out, which for a real neuron is 0 or 1.

        `minority_share` is the share of edges that go against their source's usual sign, among
        sources with two or more. `minority_share_by_chance` is that of signs dealt at random.
        """
        return wiring.source_signs(EdgeSelection(self._result))

    def correlograms(
        self, pairs: PairList = None, *, n: int = 12, events: Events | None = None
    ) -> xr.Dataset:
        """The evidence for some edges: their correlograms, and their nodes' own curves.

        Parameters
        ----------
        pairs : list of (source, target), or table, optional
            The pairs, such as some rows of `edges`. By default, the `n` edges with the strongest
            evidence.
        n : int, default 12
            How many edges, if `pairs` is not given.
        events : Events, optional
            The recording. It is needed, and read, only where the result holds no correlogram.

        Returns
        -------
        xarray.Dataset
            Over (edge, bin), at the coordinate `lag`: `correlogram`, `correlogram_background` and,
            unless the model has a link, `correlogram_effect`, all in counts. By node, in Hz:
            `autocorrelogram` and `rate_course`. If the attribute ``origin`` is "events", the
            background is that of unrelated nodes at steady rates, and not the test's.
        """
        return evidence.evidence(
            self._result, evidence.choose_pairs(self._result, pairs, n), events
        )

    def spectral_radius(self, *, significant_only: bool = True, absolute: bool = False) -> float:
        """The largest modulus of an eigenvalue of the weights, own effects included.

        A linear excitatory network is stable exactly when this is below 1. With inhibition, a
        value below 1 for the `absolute` weights is enough.
        """
        return queries.spectral_radius(self._result, significant_only, absolute)

    def to_sparse(
        self,
        name: str = "weight",
        *,
        rows: str = "source",
        significant_only: bool = True,
        self_edges: bool = False,
    ) -> sparse.csr_array:
        """An edge variable as a SciPy array, with nodes in the order of ``result["node"]``.

        Entry [i, j] is the edge from i to j, as in `matrix`; with ``rows="target"``, from j to i.
        """
        if rows not in ("source", "target"):
            raise InputError(f"rows must be 'source' or 'target', not {rows!r}.")
        edges = EdgeSelection(
            self._result, significant_only=significant_only, self_edges=self_edges
        )
        matrix = queries.sparse_matrix(edges, name)
        return matrix if rows == "source" else matrix.T.tocsr()

    def to_networkx(self, *, significant_only: bool = True, self_edges: bool = False) -> Any:
        """A ``networkx.DiGraph`` of all the nodes, with the variables as attributes."""
        edges = EdgeSelection(
            self._result, significant_only=significant_only, self_edges=self_edges
        )
        return exports.to_networkx(edges)

    def export(
        self,
        path: FilePath,
        *,
        significant_only: bool = True,
        self_edges: bool = False,
        node_columns: Iterable[str] = (),
        overwrite: bool = False,
    ) -> None:
        """Write a file in the format that its suffix names.

        Parameters
        ----------
        path : path
            ``.csv``, ``.tsv``, ``.parquet`` or ``.xlsx`` for the table of `edges`, ``.graphml`` for
            the graph, or ``.nc`` for the whole result as netCDF. In ``.csv`` and ``.tsv``, text
            that a spreadsheet would run as a formula gets a leading apostrophe, with a warning.
        significant_only, self_edges, node_columns
            As for `edges`. A netCDF file always has every row; use `sel` first for fewer.
        overwrite : bool, default False
            Replace an existing file, once the new one is whole.
        """
        exports.export(self._result, path, overwrite, significant_only, self_edges, node_columns)

    def report(
        self,
        path: FilePath,
        *,
        title: str | None = None,
        max_edges: int | None = None,
        events: Events | None = None,
        calibration: xr.Dataset | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write one self-contained HTML page on which to browse the evidence for each edge.

        Parameters
        ----------
        path : path
            The file to write.
        title : str, optional
            The page's heading.
        max_edges : int, optional
            How many edges to list with their correlograms, the strongest evidence first. By
            default, as many as keep the page under 20 MB, and at most 10,000.
        events : Events, optional
            The recording, from which to count correlograms if the result holds none.
        calibration : xarray.Dataset, optional
            What `calibrate` returned for these events and options, to show at the top.
        overwrite : bool, default False
            Replace an existing file, once the new one is whole.
        """
        report.write_report(
            self._result,
            path,
            title=title,
            max_edges=max_edges,
            events=events,
            calibration=calibration,
            overwrite=overwrite,
        )

    @property
    def plot(self) -> Plots:
        """The pictures, as in ``result.hawkes.plot.matrix()``."""
        return Plots(self._result)
