"""Events from imaging traces that are already open."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.collection import Events
from hawkesdask.events.units import as_seconds
from hawkesdask.readers.common.intake import Intake
from hawkesdask.readers.common.options import ReadOptions
from hawkesdask.readers.rasters.raster import RasterFacts, raster_events

_TIME_DIMS = ("time", "times", "frame", "frames", "t")


def from_traces(
    traces: Any,
    sample_rate: float | None = None,
    *,
    offsets: Any = None,
    signal: str | None = None,
    decay: Any = None,
    noise: Any = None,
    baseline_window: float | None = None,
    shrinkage: float | None = None,
    saturation: float | None = None,
    bad_frames: Any = None,
    transpose: bool = False,
    intervals: Any = None,
    node_table: pd.DataFrame | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    client: Any = None,
) -> Events:
    """Make events with amplitudes from imaging traces, a block of cells at a time.

    Each cell's slow baseline is removed, and what is left is deconvolved. Frames that are NaN
    were not observed. `Events.choices` says what was chosen.

    Parameters
    ----------
    traces : NumPy, Dask, xarray, Zarr or HDF5 array
        Cells by frames. A DataArray brings its labels, its cells' coordinates and its times.
    sample_rate : float
        Frames a second, for one cell. Not needed with a coordinate `time`.
    offsets : float or array, optional
        Each cell's moment within the frame, in seconds; 0 if a camera sees all at once.
    signal : {"fluorescence", "dff", "deconvolved"}, optional
        What the traces are. By default it is told from their values.
    decay, noise : float or array, optional
        The indicator's time constant in seconds, and the noise's standard deviation in ΔF/F. By
        default they are estimated for each cell.
    baseline_window : float, optional
        The seconds over which the baseline may change. 60 by default.
    shrinkage : float, optional
        An event must stand so many standard deviations above the noise. 2 by default.
    saturation : float, optional
        A cell is saturated if over this share of its frames have its top value. 0.01 by default.
    bad_frames : array, optional
        A mask or a list of frames that count as unobserved.
    transpose, intervals, node_table, out, overwrite
        As for `read`.
    client : distributed.Client, optional
        By default the active one, else Dask's threads.

    Returns
    -------
    Events
        With the node columns `status`, `decay`, `noise` and any `frame_offset`.

    Examples
    --------
    >>> import numpy as np
    >>> import hawkesdask as hd
    >>> trace = np.convolve(np.arange(200) % 70 == 10, 0.8 ** np.arange(60))[:200]
    >>> events = hd.from_traces([trace], sample_rate=10, decay=-0.1 / np.log(0.8), noise=0.01)
    >>> events.unweighted(above=0.5).to_dataframe()["time"].tolist()
    [1.0, 8.0, 15.0]
    """
    options, facts = ReadOptions.among(locals()), RasterFacts()
    if isinstance(traces, str | os.PathLike):
        raise InputError("from_traces takes an array; for a file use read")
    if isinstance(traces, pd.DataFrame):
        facts, traces = (
            RasterFacts(labels=traces.columns if transpose else traces.index),
            traces.to_numpy(),
        )
    traces = traces if hasattr(traces, "shape") else np.asarray(traces)
    if len(traces.shape) != 2:
        raise InputError(f"traces must be cells by frames; their shape is {traces.shape}")
    if hasattr(traces, "coords"):
        traces, facts = _labelled(traces, transpose, sample_rate)
        options = replace(options, transpose=False)
    elif hasattr(traces, "tocsr"):
        traces = traces.tocsr()
    intake = Intake(options, keep_order=True)
    batches = raster_events(traces, intake, replace(facts, are_traces=True, is_oriented=False))
    return intake.build(batches, out, overwrite)


def _labelled(array: Any, transpose: bool, rate: float | None) -> tuple[Any, RasterFacts]:
    """A DataArray's values, still lazy, and what its coordinates say."""
    if transpose or str(array.dims[0]).lower() in _TIME_DIMS:
        array = array.T
    cells, frames = array.dims
    columns = {
        str(name): each.values
        for name, each in array.coords.items()
        if each.dims == (cells,) and name != cells
    }
    facts = RasterFacts(
        labels=array[cells].values, columns=pd.DataFrame(columns, range(len(array)))
    )
    if frames in array.coords:
        times = array[frames].values
        if rate is None and (str(frames).lower().startswith("t") or times.dtype.kind in "Mm"):
            facts = facts.at_times(as_seconds(times))
        elif times.dtype.kind in "iu" and str(frames).lower().startswith("frame"):
            facts = facts.at_frames(times)
    return array.data if array.chunks else array.variable, facts
