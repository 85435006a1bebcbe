"""Programs that save into a general container, known by the names of their arrays.

Each function gives the events, or None if the arrays are not that program's.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from hawkesdask.errors import InputError
from hawkesdask.events.intervals import as_intervals
from hawkesdask.events.nodes import some
from hawkesdask.events.spool import BATCH
from hawkesdask.readers.common.containers import (
    Arrays,
    Unreadable,
    decoded,
    members,
    stated_rate,
    stated_unit,
    whole,
)
from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.rasters.raster import RasterFacts, raster_events
from hawkesdask.readers.rasters.suite2p import suite2p_arrays
from hawkesdask.readers.sorters.spikeinterface import sorting_arrays
from hawkesdask.readers.tables.vectors import flat, paired_events

_POWERS = {0: "s", -3: "ms", -6: "us", -9: "ns"}
Convention = Callable[[Arrays, Intake], Batches | None]


def sonata(arrays: Arrays, intake: Intake) -> Batches | None:
    """/spikes/<population>/{timestamps, node_ids}; before 2019, /spikes/{timestamps, gids}."""
    groups = {
        found[1] or "": name
        for name in arrays
        if (found := re.fullmatch(r"spikes/(?:([^/]+)/)?(node_ids|gids)", name))
        and f"{name.rpartition('/')[0]}/timestamps" in arrays
    }
    if not groups:
        return None
    wanted = str(intake.options.variable or "").strip("/").removeprefix("spikes").strip("/")
    if wanted and wanted not in groups:
        raise InputError(f"it has the populations {some(list(groups), 20)}; pass one as variable=")

    def batches() -> Batches:
        for population in [wanted] if wanted else groups:
            name = groups[population]
            times = arrays[f"{name.rpartition('/')[0]}/timestamps"]
            yield from paired_events(
                flat(times, "timestamps"),
                flat(arrays[name], name, intake.notes),
                intake,
                stated_unit(times) or "ms",
                scopes={"population": population} if population else {},
            )

    return batches()


def pynapple(arrays: Arrays, intake: Intake) -> Batches | None:
    """A saved TsGroup, whose `index` holds the key of each time in `t`, or a saved Ts."""
    kind = arrays.get("type")
    kind = "".join(map(str, np.ravel(kind))) if isinstance(kind, np.ndarray) else None
    if kind in ("Tsd", "TsdFrame", "TsdTensor") and {"t", "d"} <= set(arrays):
        raise InputError(
            f"it is pynapple's {kind}, which holds values and not events. If those name the units, "
            "pass time='t' and node='d'. For traces, give load_file(...).values to from_traces"
        )
    is_group = "index" in arrays and kind in (None, "TsGroup")
    if not {"t", "start", "end"} <= set(arrays) or not (is_group or kind == "Ts"):
        return None
    intake.keep_apart()
    edges = np.column_stack([whole(arrays[name], name).ravel() for name in ("start", "end")])
    intake.observe(as_intervals(edges))
    times = flat(arrays["t"], "t")
    if not is_group:
        return intake.train(0, intake.declare([0])[0], times, "s")
    index = flat(arrays["index"], "index")
    keys = whole(arrays["keys"], "keys") if "keys" in arrays else np.unique(index[:])
    own = ("t", "d", "index", "keys", "start", "end", "type", "rate")
    others = {name: array for name, array in arrays.items() if name not in own}
    if any(isinstance(array, Unreadable) for array in others.values()):
        intake.notes.append(
            "The group's metadata are pickled, which could run code, so they are not node "
            "columns. To have them, use from_trains(pynapple.load_file(...))."
        )
    intake.declare(keys, _columns(others, len(keys)))
    return paired_events(times, index, intake, "s")


def sjemea(arrays: Arrays, intake: Intake) -> Batches | None:
    """All trains end to end in `spikes`, with their lengths in `sCount`."""
    if not {"spikes", "sCount"} <= set(arrays):
        return None
    times = flat(arrays["spikes"], "spikes")
    counts = whole(arrays["sCount"], "sCount").ravel()
    if counts.sum() != len(times) or (counts < 0).any():
        raise InputError(f"sCount adds up to {counts.sum():,}, but spikes has {len(times):,} times")
    intake.keep_apart()
    intake.keep_order = True
    names = whole(arrays["names"], "names").ravel() if "names" in arrays else np.empty(0)
    names = names if len(names) else np.array([f"e{n + 1}" for n in range(len(counts))])
    if len(names) != len(counts):
        raise InputError(f"it has {len(names):,} names for {len(counts):,} trains")
    columns = _columns({"well": arrays.get("well")}, len(counts))
    if "epos" in arrays:
        # R writes its matrix of electrodes by coordinates column by column.
        places = whole(arrays["epos"], "epos")
        places = places if places.shape == (2, len(counts)) else places.T
        if places.shape == (2, len(counts)):
            columns = columns.assign(x=places[0], y=places[1])
    if (
        "recordingtime" in arrays
        and len(span := whole(arrays["recordingtime"], "recordingtime").ravel()) == 2
    ):
        intake.observe(as_intervals(span))
    codes = intake.declare(names, columns)
    ends = np.cumsum(counts)

    def batches() -> Batches:
        for start in range(0, len(times), BATCH):
            seconds = intake.seconds(times[start : start + BATCH], "s")
            trains = np.searchsorted(ends, start + np.arange(len(seconds)), side="right")
            yield intake.checked(seconds, codes[trains], lambda i, at=start: f"spikes[{at + i}]")  # type: ignore[misc]

    return batches()


def multi_channel_systems(arrays: Arrays, intake: Intake) -> Batches | None:
    """A vector TimeStampEntity_k for each row of InfoTimeStamp, with its label and exponent."""
    wanted = str(intake.options.variable or "").strip("/")
    streams = [name.rpartition("/")[0] for name in arrays if name.endswith("/InfoTimeStamp")]
    if not streams:
        return None
    if len(chosen := [each for each in streams if f"{wanted}/" in f"{each}/"]) != 1:
        raise InputError(f"it has the streams {some(streams, 20)}; pass one as variable=")
    stream = members(arrays, chosen[0])
    rows = whole(stream["InfoTimeStamp"], "InfoTimeStamp")
    numbers, labels = rows["TimeStampEntityID"], decoded(rows["Label"])
    labels = labels if len(set(labels)) == len(labels) else numbers
    intake.keep_apart()
    intake.textual = intake.keep_order = True

    def batches() -> Batches:
        codes = intake.declare(list(map(str, labels)))
        for number, label, code, power in zip(
            numbers, labels, codes, rows["Exponent"], strict=True
        ):
            if (stamps := stream.get(f"TimeStampEntity_{number}")) is not None:
                yield from intake.train(label, code, flat(stamps, str(label)), _POWERS[power])

    return batches()


def wave_clus(arrays: Arrays, intake: Intake) -> Batches | None:
    """`cluster_class` has a spike's class and its time in ms. Class 0 is no cluster."""
    if getattr(arrays.get("cluster_class"), "shape", ())[1:] != (2,):
        return None
    if intake.options.variable not in (None, "cluster_class"):
        return None
    intake.keep_apart()
    classes, times = whole(arrays["cluster_class"], "cluster_class").T
    kept = (classes != 0) | intake.options.keep_noise
    intake.leave_out(int((~kept).sum()), "spike", "of class 0, which belong to no cluster")
    return paired_events(times[kept], classes[kept], intake, "ms")


def caiman(arrays: Arrays, intake: Intake) -> Batches | None:
    """Deconvolved activity in estimates/S, and the accepted rows in estimates/idx_components."""
    name = str(intake.options.variable or "estimates/S").strip("/")
    if not {"estimates/S", "estimates/C"} & set(arrays) or not re.fullmatch(r"estimates/\w+", name):
        return None
    activity: Any = arrays.get(name)
    is_open = intake.options.variable is None and intake.options.threshold is None
    if getattr(activity, "ndim", 0) != 2 and is_open:
        activity = arrays.get("estimates/C")
    if getattr(activity, "ndim", 0) != 2:
        raise InputError(
            f"it is CaImAn's output, but {name} holds no activity; run the deconvolution, or "
            "pass another matrix such as variable='estimates/C'"
        )
    intake.keep_apart()
    n_rows = activity.shape[0]
    good, bad = (_indices(arrays.get(f"estimates/idx_components{end}")) for end in ("", "_bad"))
    # After select_components the rows are only the accepted ones, and older lists no longer fit.
    judged = np.concatenate([[] if each is None else each for each in (good, bad)])
    accepted = None
    if (judged < n_rows).all() and (good is not None or bad is not None):
        rows = np.arange(n_rows)
        accepted = np.isin(rows, good) if good is not None else ~np.isin(rows, judged)
    scores = {
        score: arrays.get(f"estimates/{score}") for score in ("SNR_comp", "r_values", "cnn_preds")
    }
    columns = _columns(scores, n_rows)
    facts = RasterFacts(
        rate=stated_rate(arrays.get("params/data/fr")),
        columns=columns if accepted is None else columns.assign(accepted=accepted),
        accepted=accepted,
        judge="CaImAn's idx_components",
        **_footprints(arrays, n_rows),
    )
    return raster_events(activity, intake, facts)


def _footprints(arrays: Arrays, n_rows: int) -> dict[str, Any]:
    """Each cell's centre, from its column of estimates/A, in which pixels count down the rows."""
    names = [f"estimates/A/{name}" for name in ("data", "indices", "indptr")]
    dims = next(
        (
            arrays[name]
            for name in ("dims", "params/data/dims")
            if getattr(arrays.get(name), "shape", ()) == (2,)
        ),
        None,
    )
    if dims is None or not set(names) <= set(arrays) or arrays[names[2]].shape != (n_rows + 1,):
        return {}
    weights, pixels, bounds = (whole(arrays[name], name) for name in names)
    height, cells = whole(dims, "dims")[0], np.repeat(np.arange(n_rows), np.diff(bounds))
    totals = np.bincount(cells, weights, n_rows).clip(np.finfo(float).tiny)
    x, y = (
        np.bincount(cells, weights * each, n_rows) / totals for each in np.divmod(pixels, height)
    )
    # This method is for two-photon movies, which are scanned row by row.
    method = arrays.get("params/init/method_init")
    is_scanned = method is not None and whole(method, "method_init").tolist() == "greedy_roi"
    return {"places": {"x": x, "y": y}, "phases": y / height if is_scanned else None}


def minian(arrays: Arrays, intake: Intake) -> Batches | None:
    """Spikes in S or else calcium in C, with `unit_id` and `frame` beside them."""
    wanted = [intake.options.variable] if intake.options.variable else ["S", "C"]
    for end in wanted:
        for name in (each for each in arrays if f"/{each}".endswith(f"/{end}")):
            beside = members(arrays, name.rpartition("/")[0])
            shape = sum(
                (getattr(beside.get(axis), "shape", ()) for axis in ("unit_id", "frame")), ()
            )
            if len(shape) == 2 and getattr(arrays[name], "shape", ()) == shape:
                intake.keep_apart()
                facts = RasterFacts(labels=whole(beside["unit_id"], "unit_id"))
                return raster_events(
                    arrays[name], intake, facts.at_frames(whole(beside["frame"], "frame"))
                )
    return None


def _indices(array: Any) -> np.ndarray | None:
    """CaImAn writes the word NoneType for a list that it does not have."""
    if array is None or array.dtype.kind not in "iuf":
        return None
    return whole(array, "idx_components").ravel()


def _columns(arrays: Arrays, n_nodes: int) -> pd.DataFrame:
    """Those of the arrays that have one value a node."""
    fitting = {
        name: whole(array, name)
        for name, array in arrays.items()
        if getattr(array, "shape", None) == (n_nodes,) and not isinstance(array, Unreadable)
    }
    return pd.DataFrame(fitting, index=range(n_nodes))


OF_EVENTS: tuple[Convention, ...] = (
    sonata,
    pynapple,
    sjemea,
    multi_channel_systems,
    wave_clus,
    sorting_arrays,
)
OF_RASTERS: tuple[Convention, ...] = (suite2p_arrays, caiman, minian)
