"""``result.hawkes.plot``."""

from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from hawkesdask.events.collection import Events
from hawkesdask.results import anatomy, wiring
from hawkesdask.results.anatomy import Position
from hawkesdask.results.evidence import PairList, choose_pairs, evidence
from hawkesdask.results.plots import summaries
from hawkesdask.results.plots.canvas import Axes
from hawkesdask.results.plots.correlograms import draw_correlograms
from hawkesdask.results.plots.course import draw_course
from hawkesdask.results.plots.edge import draw_kernel
from hawkesdask.results.plots.graph import draw_graph
from hawkesdask.results.plots.matrix import draw_matrix
from hawkesdask.results.plots.statistics import draw_calibration, draw_intervals, draw_qq
from hawkesdask.results.plots.tissue import draw_positions
from hawkesdask.results.selection import EdgeSelection, Nodes


class Plots:
    """Pictures of a result. Each draws on `ax`, or on a new figure, and returns the axes.

    Red is excitation and blue is inhibition. To draw a part of a result, select it first with
    ``result.hawkes.sel``.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> from matplotlib.figure import Figure
    >>> net = hd.network("chain", n_nodes=5, weight=0.3, rate=2, kernel=hd.Exponential(0.01))
    >>> net.hawkes.plot.matrix(ax=Figure().subplots()).get_title("left")
    '4 edges among 5 nodes'
    """

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result

    def matrix(
        self,
        name: str | None = None,
        *,
        by: str | None = None,
        significant_only: bool = True,
        ax: Axes | None = None,
    ) -> Axes:
        """An edge variable, by default the weight, with sources down and targets across.

        Nodes are sorted by the node column `by`, which defaults to ``region`` if there is one.
        Above 200 nodes, a cell is the mean over a block of pairs.
        """
        edges = EdgeSelection(self._result, significant_only=significant_only)
        return draw_matrix(edges, name, by, ax)

    def graph(
        self,
        *,
        x: str | None = None,
        y: str | None = None,
        by: str | None = None,
        max_edges: int = 300,
        ax: Axes | None = None,
    ) -> Axes:
        """The strongest edges as arrows, between nodes placed by the node columns `x` and `y`.

        Those default to ``x`` and ``y``, and without them the nodes form a ring. The column `by`,
        or ``region``, gives the colours. Above 500 nodes, arrows join groups or areas instead.
        """
        return draw_graph(EdgeSelection(self._result), x, y, by, max_edges, ax)

    def positions(
        self,
        position: Position = None,
        *,
        by: str | None = None,
        max_edges: int = 1500,
        ax: Axes | None = None,
    ) -> Axes:
        """The edges on the nodes' positions: as arcs along a probe, in a plane, or in a volume.

        `position` names one, two or three node columns, as for ``hawkes.positions``. By default,
        nodes that lie in a line are drawn as a probe. The column `by`, or the region, colours the
        nodes. Above `max_edges`, a probe or a plane is shaded by all the edges that cross each
        point, and a volume shows the strongest.
        """
        return draw_positions(EdgeSelection(self._result), position, by, max_edges, ax)

    def connection_probability(
        self,
        position: Position = None,
        *,
        bins: int | ArrayLike = 12,
        tested_only: bool = False,
        ax: Axes | None = None,
    ) -> Axes:
        """``hawkes.connection_probability`` against distance, by sign, with its 95% band."""
        edges = EdgeSelection(self._result)
        table = anatomy.connection_probability(edges, position, bins, tested_only)
        return summaries.draw_connection_probability(table, ax)

    def delays(self, bins: int | ArrayLike = 30, *, ax: Axes | None = None) -> Axes:
        """``hawkes.delays`` as a histogram for each sign."""
        return summaries.draw_delays(wiring.delays(EdgeSelection(self._result), bins), ax)

    def region_matrix(
        self, by: str | None = None, *, sign: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """The connection probability between regions, of both signs or of one `sign`."""
        table = wiring.region_matrix(EdgeSelection(self._result), by)
        return summaries.draw_region_matrix(table, sign, ax)

    def source_signs(self, *, min_edges: int = 3, ax: Axes | None = None) -> Axes:
        """The excitatory share of each source with `min_edges` or more, beside that of chance."""
        table = wiring.source_signs(EdgeSelection(self._result))
        return summaries.draw_source_signs(table, min_edges, ax)

    def correlograms(
        self,
        pairs: PairList = None,
        *,
        n: int = 12,
        events: Events | None = None,
        columns: int = 4,
        nodes: bool = False,
        max_lag: float | None = None,
        figure: Any = None,
    ) -> Any:
        """A grid of correlograms, each with its background and its fitted effect.

        Parameters
        ----------
        pairs, n, events
            As for ``hawkes.correlograms``.
        columns : int, default 4
            The panels in a row.
        nodes : bool, default False
            Give each edge a row, with both nodes' autocorrelograms and their rates beside it.
        max_lag : float, optional
            Show only the lags within this many seconds of zero.
        figure : matplotlib Figure or SubFigure, optional
            An empty one to draw on.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, with its `axes` in reading order.
        """
        curves = evidence(self._result, choose_pairs(self._result, pairs, n), events)
        return draw_correlograms(curves, columns, nodes, max_lag, figure)

    def kernel(
        self,
        source: Any,
        target: Any,
        *,
        events: Events | None = None,
        max_lag: float | None = None,
        bin_size: float | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """One edge's kernel with its band, and if given `events`, over their correlogram.

        `max_lag` and the correlogram's `bin_size` are in seconds.
        """
        return draw_kernel(self._result, source, target, events, max_lag, bin_size, ax)

    def course(self, source: Any, target: Any, *, ax: Axes | None = None) -> Axes:
        """For a result of `by_condition`: one edge's weights, beside its target's rate."""
        return draw_course(self._result, source, target, ax)

    def intervals(
        self, n: int = 20, *, significant_only: bool = True, ax: Axes | None = None
    ) -> Axes:
        """The `n` edges of largest absolute weight, with their confidence intervals."""
        return draw_intervals(EdgeSelection(self._result, significant_only=significant_only), n, ax)

    def calibration(self, *, ax: Axes | None = None) -> Axes:
        """The p-values against those expected with no edges at all, on logarithmic axes.

        If the pairs that are not edges rise above the diagonal from the start, the p-values are
        too small. After screening they lie below it at the left, as most pairs were not tested.
        """
        return draw_calibration(self._result, ax)

    def qq(self, *, node: Nodes = None, ax: Axes | None = None) -> Axes:
        """For a result of `goodness_of_fit`: rescaled intervals against the unit exponential."""
        return draw_qq(self._result, node, ax)
