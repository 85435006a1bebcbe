"""The Events collection."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hawkesdask.checks import positive
from hawkesdask.engine.output import Output
from hawkesdask.engine.progress import Step, current_listener
from hawkesdask.errors import InputError
from hawkesdask.events.aligned import Aligned
from hawkesdask.events.feed import Feed, read_in_order
from hawkesdask.events.firing import BURST, FIRING, REFRACTORY
from hawkesdask.events.groups import Groups
from hawkesdask.events.intervals import as_intervals, intersect
from hawkesdask.events.layout import Chunking
from hawkesdask.events.lazy import LazyEvents
from hawkesdask.events.nodes import COMPUTED, join_columns, keyed_by_label, positions_of, satisfying
from hawkesdask.events.notes import warn
from hawkesdask.events.packing import Packing, Run
from hawkesdask.events.recipe import Batches, Recipe, batches_of
from hawkesdask.events.selection import Selection
from hawkesdask.events.store import finish_store, open_store, write_chunks
from hawkesdask.events.stored_chunks import StoredChunks
from hawkesdask.events.surrogates import shuffler
from hawkesdask.events.tables import binned, dask_table, event_table
from hawkesdask.events.to_pynapple import as_ts_group
from hawkesdask.events.units import as_seconds
from hawkesdask.numerics.arrays import Floats, Ints

if TYPE_CHECKING:
    import dask.dataframe as dd
    import xarray as xr


class Events(LazyEvents):
    """Event times on labelled nodes, with the intervals during which they were observed.

    Events are lazy and immutable: selecting, shuffling, pooling and joining return new Events
    and read nothing. Make them with `read`, `from_arrays`, `from_trains`, `from_dataframe` or
    `simulate`.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> events = hd.from_arrays([0.5, 1.2, 3.1], ["a", "b", "a"], intervals=[(0, 4)])
    >>> events.nodes  # doctest: +NORMALIZE_WHITESPACE
          count  rate
    node
    a         2  0.50
    b         1  0.25
    """

    @property
    def nodes(self) -> pd.DataFrame:
        """One row a node, by label: `count`, `rate` in Hz, and the user's columns.

        After a selection in time, the first call reads the selected chunks to count.
        """
        return self._node_table()

    @property
    def intervals(self) -> Floats:
        """The observed time, as (k, 2) closed intervals in seconds."""
        return self._record.intervals.copy()

    @property
    def n_nodes(self) -> int:
        """The number of nodes, silent ones included."""
        return len(self._record.nodes)

    @property
    def n_events(self) -> int:
        """The number of events."""
        return int(self._count().sum())

    @property
    def duration(self) -> float:
        """The observed time in seconds, without the gaps."""
        return float(np.diff(self._record.intervals).sum())

    @property
    def resolution(self) -> float:
        """The clock's period in seconds, or 0.0 if time is continuous."""
        return self._record.clock.resolution

    @property
    def has_amplitudes(self) -> bool:
        """Whether each event has an amplitude, which weighs it as so many events."""
        return self._record.has_amplitudes

    @property
    def window_assumed(self) -> bool:
        """Whether no intervals were stated, so that they run from the first event to the last."""
        return self._record.window_assumed

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings that were raised when the events were read."""
        return self._record.notes

    @property
    def choices(self) -> tuple[str, ...]:
        """What was chosen to make the events from traces, in words."""
        return self._record.choices

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables of trials that came with the events, as from an NWB file, by name."""
        return {name: table.copy() for name, table in self._record.tables.items()}

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the labels, events, intervals and resolution, wherever and however stored."""
        digest = hashlib.sha256(repr(self._record.nodes.index.tolist()).encode())
        for values in (*self._tally()[:2], self._record.intervals, np.float64(self.resolution)):
            digest.update(values.tobytes())
        return digest.hexdigest()[:32]

    def feed(self) -> Feed:
        """The reader that tasks use. It is not part of the stable interface."""
        tally, selection = self._tally(), self._selection
        if isinstance(selection.chunks, StoredChunks):
            selection = replace(selection, chunks=selection.chunks.cached())
        return Feed(selection, tally.counts, amplitude_sums=tally.amplitude_sums)

    def sel(self, *, node: Any = None, time: slice | None = None) -> "Events":
        """Select nodes by label and a stretch of time.

        Parameters
        ----------
        node : label, list or slice of labels, or boolean mask, optional
            The nodes keep their present order.
        time : slice, optional
            Seconds or dates. As in pandas, a slice includes both its ends.

        Examples
        --------
        >>> import hawkesdask as hd
        >>> events = hd.from_arrays([0.5, 1.2, 3.1], ["a", "b", "a"], intervals=[(0, 4)])
        >>> events.sel(node="a", time=slice(0, 2)).n_events
        1
        """
        events = self
        if node is not None:
            events = self._derive(positions_of(self._record.nodes.index, node))
        if time is None:
            return events
        if not isinstance(time, slice) or time.step is not None:
            raise InputError(f"time must be a slice such as slice(0, 600); got {time!r}")
        try:
            start = -np.inf if time.start is None else float(as_seconds(time.start))
            stop = np.inf if time.stop is None else float(as_seconds(time.stop))
        except (TypeError, ValueError):
            raise InputError(f"the ends of time must be seconds or dates; got {time!r}") from None
        return events._within(np.array([[start, stop]]))

    def restrict(self, intervals: Any) -> "Events":
        """Keep only the time inside `intervals`. Each begins with no history, like a trial.

        Parameters
        ----------
        intervals : list of (start, stop), table or pynapple IntervalSet
            In seconds. They may touch but not overlap.

        Examples
        --------
        >>> import hawkesdask as hd
        >>> events = hd.from_arrays([0.5, 1.2, 3.1], ["a", "b", "a"], intervals=[(0, 4)])
        >>> trials = events.restrict([(0, 1), (3, 9)])
        >>> trials.n_events, trials.duration
        (2, 2.0)
        """
        return self._within(as_intervals(intervals))

    def _within(self, intervals: Floats) -> "Events":
        own = self._record.intervals
        shared = intersect(own, intervals)
        if len(shared) == 0:
            raise InputError(
                f"nothing was observed from {intervals[0, 0]:.10g} to {intervals[-1, 1]:.10g} s; "
                f"the recording runs from {own[0, 0]:.10g} to {own[-1, 1]:.10g} s"
            )
        at_an_end = shared[0, 0] == own[0, 0] or shared[-1, 1] == own[-1, 1]
        return self._derive(
            intervals=shared, window_assumed=self.window_assumed and bool(at_an_end)
        )

    def query(self, expr: str) -> "Events":
        """Select the nodes whose columns satisfy a pandas expression.

        Parameters
        ----------
        expr : str
            It may use `node`, the user's columns, those of `describe`, and variables as ``@name``.

        Examples
        --------
        >>> import hawkesdask as hd
        >>> events = hd.from_arrays([0.5, 1.2, 3.1], ["a", "b", "a"], intervals=[(0, 4)])
        >>> list(events.query("rate > 0.3").nodes.index)
        ['a']
        """
        table = self._columns_for(str(expr))
        columns = ["node", *COMPUTED, *self._record.nodes.columns, *FIRING]
        return self._derive(np.flatnonzero(satisfying(table, expr, columns, level=1)))

    def assign(self, **columns: Any) -> "Events":
        """Add or replace node columns.

        Parameters
        ----------
        **columns
            Each is one value for all nodes, a list in the order of `nodes`, a dict or Series by
            label, or a function of the `nodes` table that returns one of those.

        Examples
        --------
        >>> import hawkesdask as hd
        >>> events = hd.from_arrays([0.5, 1.2, 3.1], ["a", "b", "a"], intervals=[(0, 4)])
        >>> events.assign(region={"a": "V1", "b": "LGN"}).query("region == 'V1'").n_events
        2
        """
        events = self
        for name, values in columns.items():
            if name in (*COMPUTED, "node"):
                raise InputError(f"{name!r} comes from the events; choose another name")
            values = values(events.nodes) if callable(values) else values
            if isinstance(values, Mapping | pd.Series):
                events = events.join(pd.Series(values).to_frame(name))
                continue
            if pd.api.types.is_list_like(values) and np.shape(values) != (self.n_nodes,):
                raise InputError(
                    f"{name} needs {self.n_nodes:,} values, one a node; "
                    f"its shape is {np.shape(values)}"
                )
            events = events._derive(nodes=events._record.nodes.assign(**{name: values}))
        return events

    def join(self, table: pd.DataFrame, *, on: str | None = None) -> "Events":
        """Add or replace node columns from a table, matched by label.

        Parameters
        ----------
        table : DataFrame
            Rows for other nodes are ignored. Nodes without a row are named in a warning.
        on : str, optional
            The column of labels. By default the column `node`, or else the index.

        Examples
        --------
        >>> import pandas as pd
        >>> import hawkesdask as hd
        >>> events = hd.from_arrays([0.5, 1.2, 3.1], ["a", "b", "a"], intervals=[(0, 4)])
        >>> depths = pd.DataFrame({"unit": ["b", "a"], "depth": [410, 120]})
        >>> events.join(depths, on="unit").nodes["depth"].to_dict()
        {'a': 120, 'b': 410}
        """
        nodes = self._record.nodes
        notes = list[str]()
        nodes = join_columns(nodes, keyed_by_label(table, nodes.index, on), notes)
        warn(notes)
        return self._derive(nodes=nodes)

    def groupby(self, column: str | list[str]) -> "Groups[Events]":
        """Group the nodes by columns, to iterate over, `count`, `agg` or `pool`.

        Parameters
        ----------
        column : str or list of str
            Of the user's node columns. With a list, a group's value is a tuple.

        Examples
        --------
        >>> import hawkesdask as hd
        >>> events = hd.from_arrays([0.5, 1.2, 3.1], ["a", "b", "a"], intervals=[(0, 4)])
        >>> regions = events.assign(region="V1").groupby("region")
        >>> [(name, group.n_nodes) for name, group in regions]
        [('V1', 2)]
        >>> regions.pool().nodes["count"].to_dict()
        {'V1': 3}
        """
        return Groups(self, column)

    def shuffle(
        self,
        *,
        seed: int | None = None,
        method: str = "shift",
        width: float | None = None,
        out: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
    ) -> "Events":
        """A surrogate with the same nodes, counts, intervals and clock, but no edges.

        Without `out`, it is made when it is first read, and only for the nodes selected by then.

        Parameters
        ----------
        seed : int, optional
            The same seed gives the same surrogate, however the events are stored.
        method : {"shift", "jitter", "trials"}
            ``"shift"`` rotates each node's events within each interval, which keeps its bursts
            and refractoriness. ``"jitter"`` redraws each event within its window of `width`,
            which keeps slower shared changes of rate. ``"trials"`` permutes each node's intervals,
            which keeps its response to a repeated stimulus.
        width : float, optional
            The window of ``"jitter"``, in seconds.
        out : path or URL, optional
            A store to write, in bounded memory.
        overwrite : bool
            Replace an existing store at `out`.

        Examples
        --------
        >>> import hawkesdask as hd
        >>> events = hd.from_arrays([0.5, 1.2, 3.1], ["a", "b", "a"], intervals=[(0, 4)])
        >>> events.shuffle(seed=0).nodes.equals(events.nodes)
        True
        """

        def read(wanted: Ints) -> Selection:
            return self._derive(wanted)._selection

        batches = shuffler(self._record, read, seed, method, width)
        return self._of_recipe(Recipe(self._record, batches, self._counts), out, overwrite)

    def unweighted(self, above: float = 0.0) -> "Events":
        """Plain events, one for each whose amplitude is `above` a level.

        Parameters
        ----------
        above : float
            Events without amplitudes are all kept.

        Examples
        --------
        >>> import hawkesdask as hd
        >>> hd.from_arrays([0.5, 1.2], [0, 0], amplitude=[0.1, 2.0]).unweighted(1.0).n_events
        1
        """
        if not self.has_amplitudes:
            return self
        if not isinstance(above, int | float | np.number) or np.isnan(above):
            raise InputError(f"above must be a number; got {above!r}")

        def batches(wanted: Ints) -> Batches:
            for seconds, nodes, amplitudes in batches_of(self._derive(wanted)._selection):
                yield seconds[amplitudes > above], nodes[amplitudes > above]

        record = replace(self._record, has_amplitudes=False)
        return self._of_recipe(Recipe(record, batches, None), None, False)

    def bin(self, width: float) -> "xr.DataArray":
        """Counts, or sums of amplitudes, by `node` and `time`, as a lazy DataArray.

        Parameters
        ----------
        width : float
            In seconds. Bins begin afresh in each interval, so its last may be shorter. The
            coordinates `time` and `width` give each bin's start and width, and the node columns
            are coordinates too.

        Examples
        --------
        >>> import hawkesdask as hd
        >>> events = hd.from_arrays([0.5, 1.2, 3.1], ["a", "b", "a"], intervals=[(0, 4)])
        >>> events.bin(2.0).values.tolist()
        [[1, 1], [1, 0]]
        """
        return binned(self._selection, self._record.intervals, self._record.nodes, width)

    def align(self, trials: Any, window: tuple[float, float]) -> "Aligned[Events]":
        """The events around the start of each trial, to `bin` or turn `to_dataframe`.

        Parameters
        ----------
        trials : array, table, path or str
            Onsets in seconds, a table with `start` and further columns, or a name in `tables`.
        window : (float, float)
            Seconds from the onset, such as ``(-0.5, 1.5)``. Windows may overlap.

        Examples
        --------
        >>> import hawkesdask as hd
        >>> events = hd.from_arrays([0.5, 1.2, 3.1], ["a", "b", "a"], intervals=[(0, 4)])
        >>> events.align([0, 3], window=(0, 2)).bin(1.0).sel(node="a").values.tolist()
        [[1.0, 0.0], [1.0, nan]]
        """
        return Aligned(self, trials, window)

    def describe(self, *, burst: float = BURST, refractory: float = REFRACTORY) -> pd.DataFrame:
        """How each node fires. Dask tasks read the events once, and `query` can use the columns.

        Parameters
        ----------
        burst, refractory : float
            In seconds, the intervals between events under which these two shares count them.

        Returns
        -------
        pandas.DataFrame
            By node: `count` and `rate`; the intervals' coefficient of variation, `cv`; their
            `burstiness`, (cv − 1)/(cv + 1), which is −1 for a clock and 0 for a Poisson train;
            the shares of them that are short, `burst_share` and `refractory_violations`; and
            `presence`, the share of 100 equal parts of the observed time that hold an event.

        Examples
        --------
        >>> import hawkesdask as hd
        >>> events = hd.from_trains({"a": [1, 2, 3, 4], "b": [1, 1.001, 4]}, intervals=[(0, 5)])
        >>> events.describe()["refractory_violations"].to_dict()
        {'a': 0.0, 'b': 0.5}
        >>> list(events.query("cv < 0.5").nodes.index)
        ['a']
        """
        return self._described(positive("burst", burst), positive("refractory", refractory))

    def to_dask_dataframe(self) -> "dd.DataFrame":
        """A lazy table with columns `time` and `node`, partitioned and sorted by time.

        Examples
        --------
        >>> import hawkesdask as hd
        >>> events = hd.from_arrays([0.5, 1.2, 3.1], ["a", "b", "a"], intervals=[(0, 4)])
        >>> float(events.to_dask_dataframe()["time"].max().compute())
        3.1
        """
        # The stored counts are an upper bound, which is enough to cut partitions without reading.
        counts = self._selection.layout.counts[self._selection.stored]
        return dask_table(Feed(self._selection, counts), self._record.nodes.index)

    def to_dataframe(self) -> pd.DataFrame:
        """All events in memory, in time order, with `time` (seconds), `node` and any `amplitude`.

        Examples
        --------
        >>> import hawkesdask as hd
        >>> hd.from_arrays([3.1, 0.5], [7, 300]).to_dataframe()
           time  node
        0   0.5   300
        1   3.1     7
        """
        return event_table(self._selection, self._record.nodes.index)

    def to_pynapple(self) -> Any:
        """All events in memory, as a pynapple TsGroup with the intervals as its time support.

        Node columns become its metadata. Its keys must be whole numbers, so nodes with text labels
        are numbered from 0, and keep their labels in the column `label`.

        Examples
        --------
        >>> import hawkesdask as hd
        >>> units = hd.from_arrays([0.5, 1.2, 3.1], ["a", "b", "a"]).to_pynapple()
        >>> units[0].times().tolist(), list(units["label"])
        ([0.5, 3.1], ['a', 'b'])
        """
        if self.has_amplitudes:
            warn(["A TsGroup holds times alone, so the amplitudes are left out."])
        return as_ts_group(self._selection, self._record)

    def to_zarr(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        block_nodes: int = Chunking.block_nodes,
        chunk_events: int = Chunking.chunk_events,
    ) -> "Events":
        """Write a store, in bounded memory, and return the Events in it.

        Parameters
        ----------
        path : path or URL
            Such as ``rec.zarr`` or ``s3://bucket/rec.zarr``.
        overwrite : bool
            Replace an existing store, once the new one is whole.
        block_nodes, chunk_events : int
            The most nodes in a block and events in a chunk. No answer depends on them.

        Examples
        --------
        >>> import tempfile
        >>> import hawkesdask as hd
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     hd.from_arrays([3.1, 0.5], [7, 300]).to_zarr(f"{folder}/rec.zarr").n_events
        2
        """
        chunking = Chunking(block_nodes, chunk_events)
        with Output(path, overwrite=overwrite) as output:
            bounds = chunking.block_bounds(self._tally().counts)
            length = min(chunk_events, max(self.n_events, 1))
            packing = Packing(bounds, length, self.has_amplitudes)
            written = write_chunks(output.staged, self._runs(bounds), packing)
            finish_store(output, *written, self._record)
            return Events(*open_store(output.address))

    def _runs(self, bounds: Ints) -> Iterator[Run]:
        feed = self.feed()
        report = current_listener()
        for block in range(len(bounds) - 1):
            nodes = slice(bounds[block], bounds[block + 1])
            for window in feed.windows(nodes, reach=0, max_events=2**21):
                part = feed.selection.narrow(nodes, window.start, window.stop)
                seconds, ids, *amplitudes = read_in_order(part)
                yield block, (seconds, ids.astype(np.uint16), *amplitudes)
            report(Step("convert", block + 1, len(bounds) - 1))
