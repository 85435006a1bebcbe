"""Results as Zarr stores: opening, saving and verifying one."""

from typing import Any

import numpy as np
import xarray as xr
import zarr

from hawkesdask.engine.address import Address, Where
from hawkesdask.engine.chunks import CheckedStore
from hawkesdask.engine.guard import protects_inputs
from hawkesdask.engine.output import Output, is_unfinished
from hawkesdask.engine.provenance import INVENTORY, MARKER, StoreKind, group_attrs
from hawkesdask.errors import InputError, StoreError
from hawkesdask.results.assemble import FORMAT, FORMAT_VERSION, without_truths
from hawkesdask.results.pair_index import ENDS
from hawkesdask.results.stored_values import queryable
from hawkesdask.results.writing import publish_result


def open_result(path: Where) -> xr.Dataset:
    """Open a stored result lazily.

    Plain ``xarray.open_zarr(path, consolidated=False)`` gives the same values. This function
    also refuses a newer format, and raises an error that names any missing or damaged chunk, or
    that says so if the store has been replaced since. The result groups and filters as one in
    memory does: labels, node columns and verdicts are read on first use, and a condition such as
    ``result.weight > 0`` is worked out at once.

    Parameters
    ----------
    path : path or URL
        What a method was given as ``out=``.

    Returns
    -------
    xarray.Dataset
        The result, with its estimates in Dask arrays.

    Raises
    ------
    StoreError
        If the result is unfinished, damaged or of a newer format.

    Examples
    --------
    >>> import tempfile
    >>> import hawkesdask as hd
    >>> events = hd.from_trains({"a": [1.0, 2.0], "b": [1.01, 2.01]}, intervals=[(0, 3)])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = hd.screen(events, hd.Exponential(0.01), out=f"{folder}/pairs.zarr")
    ...     hd.open_result(f"{folder}/pairs.zarr").attrs["method"]
    'screen'
    """
    address = Address.of(path)
    _check_format(address)
    inventory = group_attrs(address / INVENTORY)
    store = address.zarr_store()
    if inventory is not None:
        witness = f"{INVENTORY}/{MARKER}"
        store = CheckedStore(
            store, (witness, (address / witness).read() or b""), inventory.get("arrays", ())
        )
    # The names of the pairs are there for plain xarray. Here they are made when asked for.
    # Only in our own stores are the ends sure to be whole, which after an outer join they are not.
    spelt_out = ["edge"] if set(ENDS) <= set((inventory or {}).get("arrays", ())) else []
    with address.explained("read"):
        try:
            result = xr.open_zarr(store, consolidated=False, drop_variables=spelt_out)
        except (ValueError, KeyError, TypeError) as error:
            raise StoreError(
                f"The metadata of {address} is damaged ({error}). Make the result again."
            ) from error
    written = (inventory or {}).get("arrays", [])
    for name in written:
        if name not in (*result.variables, *spelt_out):
            raise StoreError(f"{address / name / MARKER} is missing. Make the result again.")
    # Zarr lists arrays as their reads finish, which would make each export of a result differ.
    names = dict.fromkeys([*written, *sorted(map(str, result.variables))])
    result = queryable(result[[name for name in names if name in result.variables]])
    result.attrs = without_truths(result.attrs)
    result.encoding["source"] = address.url
    return result


def stored_attrs(address: Address) -> dict[str, Any] | None:
    """The attributes of the result at this address, or None if there is no result."""
    attrs = group_attrs(address)
    return attrs if attrs is not None and attrs.get("format") == FORMAT else None


@protects_inputs
def save_result(result: xr.Dataset, path: Where, *, overwrite: bool = False) -> xr.Dataset:
    """Store a result that is already made, and return the stored one."""
    with Output(path, kind=StoreKind.RESULT, overwrite=overwrite) as output:
        publish_result(output, result.compute().drop_encoding())
    return open_result(output.address)


def verify_result(path: Where) -> tuple[int, list[str]]:
    """Read every chunk of a result. Returns their number, and a message for each fault."""
    address = Address.of(path)
    try:
        open_result(address)
    except StoreError as error:
        return 0, [str(error)]
    inventory = group_attrs(address / INVENTORY)
    if inventory is None:
        return 0, [f"{address} was not written by hawkesdask, so it has no checksums to verify."]
    group = zarr.open_group(CheckedStore(address.zarr_store()), mode="r", use_consolidated=False)
    n_chunks = 0
    faults = []
    for name in inventory.get("arrays", ()):
        if not (address / name / MARKER).exists():
            faults.append(f"{address / name / MARKER} is missing. Make the result again.")
            continue
        array: Any = group[name]
        for chunk in np.ndindex(array.cdata_shape if array.size else (0,)):
            n_chunks += 1
            try:
                array.get_block_selection(chunk)
            except StoreError as error:
                faults.append(str(error))
    return n_chunks, faults


def _check_format(address: Address) -> None:
    attrs = group_attrs(address)
    if attrs is None and is_unfinished(address):
        raise StoreError(
            f"{address} is unfinished. If its run has stopped, run the same command again."
        )
    if attrs is None and not address.exists():
        raise InputError(f"{address} does not exist. Check the path.")
    if not attrs and MARKER in address.names():
        raise StoreError(f"{address / MARKER} is damaged, or is not that of a hawkesdask result.")
    if attrs is None or attrs.get("format") != FORMAT:
        raise InputError(
            f"{address} is not a hawkesdask result. Give what a method wrote with out= (-o)."
        )
    version = attrs.get("format_version")
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise StoreError(
            f"{address} has result format {version}, from hawkesdask "
            f"{attrs.get('hawkesdask_version')}, and this version reads formats up to "
            f"{FORMAT_VERSION}. Upgrade hawkesdask."
        )
