"""Reading any supported file, folder, glob or store."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from hawkesdask.engine.address import Address
from hawkesdask.engine.guard import note_read
from hawkesdask.engine.output import is_unfinished
from hawkesdask.engine.progress import Step, current_listener
from hawkesdask.errors import InputError
from hawkesdask.events.collection import Events
from hawkesdask.events.derive import derive, rebuild
from hawkesdask.events.notes import warn
from hawkesdask.events.store import looks_like_event_store, open_store
from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.common.options import ReadOptions
from hawkesdask.readers.common.signatures import naming
from hawkesdask.readers.formats import EVERY_FORMAT, FORMATS, detect, format_named
from hawkesdask.readers.sources import find_sources
from hawkesdask.readers.tables.side_tables import read_intervals, read_node_table


def read(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    *,
    format: str | None = None,
    time: str | int | None = None,
    node: str | int | Sequence[str | int] | None = None,
    amplitude: str | int | None = None,
    time_unit: str | None = None,
    sample_rate: float | None = None,
    intervals: Any = None,
    resolution: float | None = None,
    node_table: pd.DataFrame | str | os.PathLike[str] | None = None,
    merge_duplicates: bool = False,
    onsets: bool = False,
    skip_invalid: bool = False,
    layout: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    variable: str | None = None,
    threshold: float | None = None,
    transpose: bool = False,
    axes: str | Sequence[str] | None = None,
    keep_noise: bool = False,
    offsets: Any = None,
    signal: str | None = None,
    decay: Any = None,
    noise: Any = None,
    baseline_window: float | None = None,
    shrinkage: float | None = None,
    saturation: float | None = None,
    bad_frames: Any = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    client: Any = None,
) -> Events:
    """Read events from a file, a folder, a glob or a store.

    The format is recognised from the content. Where something is ambiguous, the error names the
    option that settles it. Opening a store reads no events.

    Parameters
    ----------
    path : path, glob, list of paths, or the URL of a store
        Several files are taken as parts of one recording.
    format : str, optional
        csv, parquet, xlsx, jsonl, npy, npz, mat, hdf5, zarr, nwb, phy, spikeinterface, alf,
        neurosuite, nest, sonata, axion, suite2p or raster.
    time, node : str or int, optional
        The columns or arrays, by name or by position from 0. Several `node` columns are joined.
    amplitude : str or int, optional
        The column or array that weighs each event. None is taken unasked, since a sorter's
        amplitudes are voltages.
    time_unit : {"s", "ms", "us", "ns", "min", "h", "d", "samples"}, optional
        Overrides the unit in the header. With neither, times are seconds.
    sample_rate : float, optional
        In Hz, for times in samples and for the frames of a raster, unless the file states it.
    intervals : list of (start, stop), table, path or str, optional
        The observed time in seconds; for NWB also a table's name, such as ``"trials"``. By
        default what the file states, or else the first event to the last.
    resolution : float, optional
        The clock's period in seconds, or 0 for continuous time. Detected by default.
    node_table : DataFrame or path, optional
        Node columns by label. Labels without events become silent nodes.
    merge_duplicates : bool
        Count equal times on one node once.
    onsets : bool
        Keep only the first frame of each run of activity, such as a calcium transient. For
        rasters, and for any events on a clock of frames.
    skip_invalid : bool
        Skip, and count in a warning, rows without a finite time and a label.
    layout : {"long", "wide", "rows"}, optional
        One row to an event, one column or array to a node, or one row to a node.
    header, delimiter, decimal, encoding : optional
        For text whose header row, separator, decimal mark or code page is not detected.
    variable : str, optional
        The worksheet, matrix, cell array, group, SONATA population, or NWB table of units or
        series of imaged regions, where there are several.
    threshold : float, optional
        A frame of a raster whose activity exceeds this is one event. Without it, a raster holds
        counts if all its values are whole numbers from 0 to 1,000, and otherwise traces.
    transpose : bool
        The raster is frames by nodes.
    axes : str, optional
        The order of the axes of a stack of rasters, such as ``"trial,node,time"``, or of a cell
        array of times, such as ``"node,trial"``.
    keep_noise : bool
        Keep what the source rejects: Neurosuite's clusters 0 and 1, wave_clus's class 0, and the
        regions that suite2p or CaImAn does not take for cells.
    offsets, signal, decay, noise, baseline_window, shrinkage, saturation, bad_frames : optional
        As for `from_traces`. By default `offsets` come from the file, where it has them.
    out : path or URL, optional
        Convert straight into this store, in bounded memory.
    overwrite : bool
        Replace an existing store at `out`, once the new one is whole.
    client : distributed.Client, optional
        Its workers deconvolve traces, and sort a large input and write it to `out`. By default
        the active one.

    Returns
    -------
    Events

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import hawkesdask as hd
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "spikes.csv")
    ...     _ = file.write_text("Unit;Time (ms)\\n007;12,5\\nCh1.18;40\\n")
    ...     hd.read(file).to_dataframe()
         time    node
    0  0.0125     007
    1  0.0400  Ch1.18
    """
    options = ReadOptions.among(locals())
    places = [path] if isinstance(path, str | os.PathLike) else path
    if not isinstance(places, list | tuple) or not places:
        raise InputError(
            f"read takes a path, not {type(path).__name__}; for data in memory use from_arrays, "
            "from_trains or from_dataframe"
        )
    addresses = [Address.of(place) for place in places]
    if any(map(_means_store, addresses)):
        if len(addresses) > 1:
            raise InputError("read one store at a time, and join the Events with concat")
        return _open(addresses[0], options, out, overwrite)

    sources: list[Path] = []
    for place in places:
        with naming(place):
            found, nodes = find_sources(os.fspath(place).removeprefix("file://"))
        sources += [source for source in found if source not in sources]
        if options.node_table is None and nodes is not None:
            options = replace(options, node_table=nodes)
    format = format and format_named(format)
    for source in sources:
        note_read(source)
    notes: list[str] = []
    intake = Intake(_with_tables(options, notes), notes=notes, raster=format == "raster")
    intake.name = _name_of(places)
    batches = _batches(
        sources, None if intake.raster else format, intake, _general_options(options)
    )
    return intake.build(batches, out, overwrite)


def _name_of(places: Sequence[Any]) -> str:
    first = os.path.basename(os.path.abspath(places[0])).encode(errors="replace").decode()
    return first + f" and {len(places) - 1} more" * (len(places) > 1)


def _means_store(address: Address) -> bool:
    if not address.is_local or looks_like_event_store(address):
        return True
    return not address.exists() and is_unfinished(address)


def _open(address: Address, options: ReadOptions, out: Any, overwrite: bool) -> Events:
    what = "an event store, whose times are already in seconds"
    options.refuse_all_but(_general_options(options), what)
    notes: list[str] = []
    options = _with_tables(options, notes)
    warn(notes)
    events = Events(*open_store(address))
    if options.onsets:  # before any restriction, which would cut runs in two
        events = _onsets_of(events, options.resolution)
    if options.intervals is not None:
        events = events.restrict(options.intervals)
    if options.node_table is not None:
        events = events.join(options.node_table)
    if options.resolution is not None or options.merge_duplicates:
        return rebuild(events, options.resolution, options.merge_duplicates, out, overwrite)
    return events if out is None else events.to_zarr(out, overwrite=overwrite)


def _onsets_of(events: Events, resolution: float | None) -> Events:
    settled = ("onsets=", "merge_duplicates=")
    notes = [note for note in events.notes if not any(option in note for option in settled)]
    clock: dict[str, Any] = {} if resolution is None else {"resolution": resolution}
    return derive(events, None, False, onsets=True, notes=notes, **clock)


def _with_tables(options: ReadOptions, notes: list[str]) -> ReadOptions:
    """Load the node table and the intervals where they are given as files."""
    if isinstance(file := options.node_table, str | os.PathLike):
        options = replace(options, node_table=read_node_table(file, options, notes))
    if _is_file_of_intervals(options.intervals):
        options = replace(options, intervals=read_intervals(options.intervals, options, notes))
    return options


def _is_file_of_intervals(intervals: Any) -> bool:
    """A bare word is the name of a table in an NWB file, unless a file has that name."""
    if isinstance(intervals, str):
        return bool(Path(intervals).suffix) or os.path.isfile(intervals)
    return isinstance(intervals, os.PathLike)


def _general_options(options: ReadOptions) -> tuple[str, ...]:
    """Those of every format, and those that say how to read a table beside the events."""
    has_table = isinstance(options.node_table, str | os.PathLike)
    has_table |= _is_file_of_intervals(options.intervals)
    return (*EVERY_FORMAT, "encoding", "decimal") if has_table else EVERY_FORMAT


def _batches(
    sources: list[Path], format: str | None, intake: Intake, general: tuple[str, ...]
) -> Batches:
    options = intake.options
    report = current_listener()
    shared = Path(os.path.commonpath([source.absolute() for source in sources]))
    for done, source in enumerate(sources):
        report(Step("read", done, len(sources)))
        with naming(source):
            name = format or detect(source, options.encoding)
            reader = FORMATS[name]
            options.refuse_all_but((*general, *reader.options), f"the {name} format")
            if intake.raster and "threshold" not in reader.options:
                raise InputError("a raster must be text, or a NumPy, MATLAB, HDF5 or Zarr matrix")
            if isinstance(options.intervals, str) and name != "nwb":
                raise InputError("only NWB files have named intervals; pass (start, stop) pairs")
            if len(sources) > 1:
                intake.source_name = source.absolute().relative_to(shared).as_posix()
            intake.prefix, intake.path = "", source
            if reader.own_labels:
                intake.keep_apart()
            yield from reader.read(source, intake)
    report(Step("read", len(sources), len(sources)))
