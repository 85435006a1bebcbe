"""Events from NumPy, MATLAB, HDF5 and Zarr files, by the names and shapes of their arrays."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from hawkesdask.errors import InputError
from hawkesdask.events.nodes import some
from hawkesdask.events.units import split_unit
from hawkesdask.readers.arrays import conventions
from hawkesdask.readers.arrays.matlab import open_matlab
from hawkesdask.readers.arrays.stacked_trials import grid_events, is_stack, stack_events
from hawkesdask.readers.common.containers import (
    Arrays,
    CellArray,
    Transposed,
    Unreadable,
    load_npz,
    open_hierarchy,
    open_npy,
    stated_unit,
)
from hawkesdask.readers.common.intake import Batches, Intake
from hawkesdask.readers.common.names import (
    SURE_SCOPES,
    matching_columns,
    node_columns,
    scope_columns,
    time_columns,
)
from hawkesdask.readers.common.padding import may_be_padded, unpadded
from hawkesdask.readers.rasters.raster import raster_events
from hawkesdask.readers.tables.columns import LongLayout, WideLayout, note_lost
from hawkesdask.readers.tables.table import table_events
from hawkesdask.readers.tables.vectors import flat, matrix_table, vector_table

# A matrix with no more columns than this may hold positions, and is no raster.
_MOST_AXES = 3
# An array such as `area` with more values than this in a thousand events measures each of them.
_FEW_SCOPES = 250


def read_npy(path: Path, intake: Intake) -> Batches:
    yield from _events({path.stem: open_npy(path)}, intake)


def read_npz(path: Path, intake: Intake) -> Batches:
    arrays = load_npz(path)
    if {"format", "shape", "data"} <= set(arrays):
        from scipy.sparse import load_npz as load_sparse

        matrix = load_sparse(path).tocsr()
        matrix.check_format(full_check=True)
        arrays = {path.stem: matrix}
    yield from _events(arrays, intake)


def read_matlab(path: Path, intake: Intake) -> Batches:
    with open_matlab(path) as arrays:
        yield from _events(arrays, intake)


def read_hierarchy(path: Path, intake: Intake) -> Batches:
    with open_hierarchy(path) as arrays:
        yield from _events(arrays, intake)


def _events(arrays: Arrays, intake: Intake) -> Batches:
    """By a program's convention, unless the user says how the arrays are laid out."""
    options = intake.options
    if not _states_layout(intake) and not options.transpose:
        of_events = () if _asks_for_raster(intake) else conventions.OF_EVENTS
        for convention in (*of_events, *conventions.OF_RASTERS):
            if (batches := convention(arrays, intake)) is not None:
                return batches
    if options.keep_noise:
        raise InputError("keep_noise= does not apply, since it rejects nothing; leave it out")
    return _plain_events(arrays, intake)


def _states_layout(intake: Intake) -> bool:
    options = intake.options
    return any(value is not None for value in (options.time, options.node, options.layout))


def _plain_events(arrays: Arrays, intake: Intake) -> Batches:
    options, beside = intake.options, arrays
    if options.variable is not None:
        wanted = str(options.variable).strip("/")
        chosen = {n: a for n, a in arrays.items() if f"{n}/".startswith(f"{wanted}/")}
        if not chosen:
            raise InputError(f"it has no variable {wanted!r}; it has {some(list(arrays), 20)}")
        arrays = chosen
    arrays = {name: array for name, array in arrays.items() if not isinstance(array, str)}
    if (stack := _sole_stack(arrays, intake)) is not None:
        return stack_events(stack, intake)
    cells = [name for name, array in arrays.items() if _is_cell_of_times(array)]
    raster = _asks_for_raster(intake)
    grids = [name for name, array in arrays.items() if _is_table(array)]
    if raster and not grids:
        grids = [name for name, array in arrays.items() if getattr(array, "ndim", 0) == 2]
    lists = {name: array for name, array in arrays.items() if name not in grids}
    rasters = [name for name in grids if min(arrays[name].shape) > _MOST_AXES]
    is_sole_raster = len(grids) > 1 and len(rasters) == 1 and not _states_layout(intake)
    intake.positions = {
        name.rpartition("/")[2]: array
        for name, array in beside.items()
        if _is_of_positions(name, array)
    }
    if is_sole_raster and raster:
        return raster_events(arrays[rasters[0]], intake)

    if len(grids) == 1 and (raster or len(arrays) == 1):
        return _grid_events(arrays[grids[0]], intake)
    if raster:
        raise InputError(f"pass the raster among its arrays {some(list(arrays), 20)} as variable=")
    trains = options.layout in ("wide", "rows")
    time = None if trains else _named(lists, options.time, "time")
    node = None if trains else _named(lists, options.node, "node")
    time = time or (cells[0] if len(cells) == 1 else None)
    if time and node and options.node is None and _is_one_word(arrays[node]):
        node, lists = None, {time: arrays[time]}  # such as `units`, which holds "mV"
    if not cells:
        _refuse_nested({name: array for name, array in arrays.items() if time in (name, None)})
    if time in cells and time is not None:
        return _cell_events(arrays[time], arrays.get(node or ""), _unit(time), intake)
    if time is not None and node is not None:
        times = flat(arrays[time], time)
        labels = flat(arrays[node], node, intake.notes)
        scoping = _scope_arrays(lists, node, len(times))
        scopes = {scope: 2 + place for place, scope in enumerate(scoping)}
        more = {name: flat(arrays[name], name, intake.notes) for name in scoping.values()}
        if options.amplitude is not None:
            sizes = str(_named(lists, options.amplitude, "amplitude"))
            more[sizes] = flat(arrays[sizes], sizes)
        table = vector_table({time: times, node: labels} | more)
        taken = {time, node, *more}
        note_lost([name for name in _beside(lists, node, len(times)) if name not in taken], intake)
        weighing = None if options.amplitude is None else 1 + len(more)
        table.names = [name.rpartition("/")[2] for name in table.names]
        if unit := stated_unit(arrays[time]):
            table.units[0] = unit
        return table_events(table, intake, LongLayout(0, [1], scopes, weighing))
    if len(grids) == 1 and not cells and options.layout != "wide":
        return _grid_events(arrays[grids[0]], intake)
    if lists and not grids and not cells and node is None and (time is None or len(lists) == 1):
        return _train_events(lists, intake)
    if is_sole_raster and not cells:
        return raster_events(arrays[rasters[0]], intake)
    raise _unsettled(arrays)


def _is_one_word(array: Any) -> bool:
    return getattr(array, "dtype", np.dtype(int)).kind == "U" and array.size == 1


def _refuse_nested(arrays: Arrays) -> None:
    for name, cells in arrays.items():
        if not isinstance(cells, list) or not cells:
            continue
        if all(isinstance(each, list) or getattr(each, "dtype", None) == "O" for each in cells):
            raise InputError(
                f"{name} holds nested cells, which may be units within electrodes or trials within "
                f"units. In MATLAB, save [{name}{{:}}] for a cell to a unit, or "
                f"vertcat({name}{{:}}) for units by trials"
            )


def _sole_stack(arrays: Arrays, intake: Intake) -> Any:
    """A stack of rasters, unless other arrays hold events: then it is more likely waveforms."""
    stacks = [array for array in arrays.values() if is_stack(array)]
    if len(stacks) != 1 or _states_layout(intake):
        return None
    has_events = any(_is_table(array) or _is_cell_of_times(array) for array in arrays.values())
    names = [name.rpartition("/")[2] for name in arrays if arrays[name] is not stacks[0]]
    has_events |= bool(time_columns(names) and node_columns(names))
    return stacks[0] if not has_events or "time" in (intake.options.axes or "") else None


def _is_of_positions(name: str, array: Any) -> bool:
    is_named = re.search("cent(re|er|roid)|coord|position|xy", name, re.IGNORECASE) is not None
    return is_named and getattr(array, "ndim", 0) == 2 and 1 < array.shape[1] <= _MOST_AXES


def _asks_for_raster(intake: Intake) -> bool:
    return intake.raster or intake.options.asks_for_raster


def _unsettled(arrays: Arrays) -> InputError:
    return InputError(
        f"cannot tell which of its arrays ({some(list(arrays), 20)}) hold the events; pass time= "
        "and node=, variable= for one matrix or cell array, or layout='wide' if each array holds "
        "one node's times"
    )


def _is_table(array: Any) -> bool:
    """Whether an array is a matrix, or has named fields."""
    if isinstance(array, list):
        return False
    return array.dtype.names is not None or (array.ndim == 2 and min(array.shape) > 1)


def _is_cell_of_times(array: Any) -> bool:
    if not isinstance(array, list):
        return False
    numeric = all(getattr(item, "dtype", np.dtype(object)).kind in "iuf" for item in array)
    return numeric and any(np.prod(item.shape) != 1 for item in array)


def _scope_arrays(arrays: Arrays, node: str, n_events: int) -> dict[str, str]:
    """The arrays beside the labels that give each event's well, probe or the like."""
    paths = _beside(arrays, node, n_events)
    found = scope_columns([path.rpartition("/")[2] for path in paths])
    return {
        scope: paths[index]
        for scope, index in found.items()
        if scope in SURE_SCOPES or len(set(flat(arrays[paths[index]], scope)[:1000])) <= _FEW_SCOPES
    }


def _beside(arrays: Arrays, node: str, n_events: int) -> list[str]:
    """The other arrays that have a value for each event."""
    return [
        path
        for path, array in arrays.items()
        if path != node
        and path.rpartition("/")[0] == node.rpartition("/")[0]
        and not isinstance(array, list | Unreadable)
        and np.prod(array.shape) == max(array.shape, default=0) == n_events
    ]


def _unit(name: str) -> str | None:
    return split_unit(name.rpartition("/")[2])[1]


def _named(arrays: Arrays, wanted: Any, option: str) -> str | None:
    """The array that the option names or, without it, the one whose name fits."""
    paths = list(arrays)
    names = [path.rpartition("/")[2] for path in paths]
    if wanted is None:
        found = time_columns(names) if option == "time" else node_columns(names)
    else:
        found = matching_columns(paths, wanted) or matching_columns(names, wanted)
    if len(found) > 1 or (wanted is not None and not found):
        choices = some([paths[index] for index in found] or paths, 20)
        raise InputError(f"pass one of its arrays {choices} as {option}=")
    return paths[found[0]] if found else None


def _grid_events(array: Any, intake: Intake) -> Batches:
    options = intake.options
    if array.dtype.names is not None:
        return table_events(matrix_table(array), intake)
    raster = _asks_for_raster(intake) or hasattr(array, "tocsr")
    if raster or not (_states_layout(intake) or array.shape[1] == 2):
        return raster_events(array, intake)
    by_rows = options.layout == "rows"
    table = matrix_table(Transposed(array) if by_rows else array)
    if unit := stated_unit(array):
        table.units = dict.fromkeys(range(len(table.names)), unit)
    return table_events(
        table, intake, WideLayout(list(range(len(table.names)))) if by_rows else None
    )


def _cell_events(cells: list[Any], labels: Any, unit: str | None, intake: Intake) -> Batches:
    labels = None if labels is None else flat(labels, "the labels")[:].tolist()
    names = range(len(cells)) if labels is None else labels
    are_nodes = intake.options.layout == "wide" or len(labels or ()) == len(cells)
    if isinstance(cells, CellArray) and len(cells.grid) == 2 and not are_nodes:
        yield from grid_events(cells, labels, unit, intake)
        return
    if len(names) != len(cells):
        raise InputError(f"there are {len(cells):,} cells of times but {len(names):,} labels")
    intake.keep_order = True
    for name, code, cell in zip(names, intake.declare(names), cells, strict=True):
        yield from intake.train(name, code, flat(cell, f"the cell of node {name!r}"), unit)


def _train_events(arrays: Arrays, intake: Intake) -> Batches:
    """One array to a node. Without layout='wide', only arrays of rising numbers count as that."""
    names = {path: path.rpartition("/")[2] for path in arrays}
    if len(set(names.values())) < len(names):
        names = {path: path for path in arrays}
    if len(names) == 1 and intake.source_name and intake.path:  # a file to a node
        names = dict.fromkeys(names, intake.path.stem)
    trains = {names[path]: flat(array, path) for path, array in arrays.items()}
    units = {names[path]: stated_unit(array) for path, array in arrays.items()}
    if intake.options.layout not in ("wide", "rows"):
        # A lone number is a setting, unless it is named like the trains: unit7 beside unit3.
        kinds = {re.sub(r"\d", "", name) for name, train in trains.items() if len(train) != 1}
        settings = [name for name in trains if re.sub(r"\d", "", name) not in kinds]
        trains = {name: train for name, train in trains.items() if name not in settings}
        starts = [train[:1000] for train in trains.values()]
        whole = {bool((s % 1 == 0).all()) for s in starts if len(s) and s.dtype.kind in "iuf"}
        # Whole numbers beside as many fractional ones are more likely labels than times.
        paired = len(whole) > 1 and len({len(train) for train in trains.values()}) == 1
        if (
            not trains
            or paired
            or any(s.dtype.kind not in "iuf" or (s[1:] < s[:-1]).any() for s in starts)
        ):
            raise _unsettled(arrays)
        if settings:
            intake.notes.append(
                f"Did not read the single numbers {some(settings)}. If they are nodes with one "
                "event, pass layout='wide'."
            )
    intake.textual = intake.keep_order = True
    padded = may_be_padded(trains.values())
    for (name, train), code in zip(trains.items(), intake.declare(list(trains)), strict=True):
        batches = intake.train(name, code, train, units[name])
        yield from unpadded(batches, code, intake) if padded else batches
