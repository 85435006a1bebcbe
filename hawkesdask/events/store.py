"""Writing and opening the Zarr store of events. docs/formats.md describes the format."""

import base64
import hashlib
import io
import json
import os
from collections.abc import Iterable
from dataclasses import asdict
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from hawkesdask.engine.address import Address
from hawkesdask.engine.chunks import CheckedStore
from hawkesdask.engine.output import Output, is_unfinished
from hawkesdask.engine.provenance import MARKER, StoreKind, group_attrs
from hawkesdask.errors import InputError, StoreError
from hawkesdask.events.clock import Clock
from hawkesdask.events.layout import Columns, Layout
from hawkesdask.events.packing import Packing, Run, pack
from hawkesdask.events.record import Record
from hawkesdask.events.stored_chunks import ARRAYS, StoredChunks, write_chunk
from hawkesdask.version import __version__

FORMAT = StoreKind.EVENTS.value
#: The newest that is read. It adds amplitudes, and a store without them is written as version 1.
FORMAT_VERSION = 2

_LAYOUT = ("block_bounds", "segment_bounds", "segment_blocks", "segment_times", "counts", "digests")
_INDEX = (*_LAYOUT, "checksums", "intervals", "nodes")


def write_chunks(
    address: Address, runs: Iterable[Run], packing: Packing, numbers: Iterable[int] | None = None
) -> tuple[Layout, np.ndarray]:
    """Write the runs as the chunks of these numbers, or else from 0. Gives their checksums too."""
    checksums: list[list[int]] = []
    chunks = count() if numbers is None else iter(numbers)

    def keep(columns: Columns) -> None:
        checksums.append(write_chunk(address, next(chunks), packing.chunk_events, *columns))

    layout = pack(runs, packing, keep)
    return layout, np.array(checksums, np.uint32).reshape(-1, 2 + packing.has_amplitudes)


def finish_store(output: Output, layout: Layout, checksums: np.ndarray, record: Record) -> None:
    """Write the index of the chunks that are staged, and publish."""
    staged, chunk_events = output.staged, layout.chunk_events
    has_amplitudes = layout.amplitude_sums is not None
    arrays = list(ARRAYS.items())[: 2 + has_amplitudes]
    index = {name: getattr(layout, name) for name in _LAYOUT} | {
        "checksums": checksums,
        "intervals": record.intervals,
        "nodes": _table_bytes(record.nodes),
    }
    if has_amplitudes:
        index["amplitude_sums"] = layout.amplitude_sums
    attrs: dict[str, Any] = {
        "format": FORMAT,
        "format_version": 1 + has_amplitudes,
        "written_by": __version__,
        "chunk_events": int(chunk_events),
        "clock": asdict(record.clock),
        "notes": list(record.notes),
        "window_assumed": record.window_assumed,
    }
    if record.choices:
        attrs["choices"] = list(record.choices)
    if record.name:
        attrs["name"] = record.name
    if record.tables:
        # As attributes, which the first release passes over, so the format's version stays.
        attrs["tables"] = {
            name: base64.b64encode(_table_bytes(table).data).decode()
            for name, table in record.tables.items()
        }
    with output.address.explained("write"):
        # Only the staged copy can be seen before `publish`, and that moves the marker last.
        attrs["digest"] = _digest(attrs, index)
        root = zarr.open_group(staged.zarr_store(read_only=False), mode="a", attributes=attrs)
        for name, (dtype, fill) in arrays:
            root.create_array(
                name,
                shape=(int(layout.segment_bounds[-1]),),
                chunks=(int(chunk_events),),
                dtype=dtype,
                fill_value=fill,
                compressors=[Crc32cCodec()],
                dimension_names=["event"],
            )
        group = root.create_group("index")
        for name, values in index.items():
            group.create_array(
                name,
                data=values,
                chunks=tuple(max(length, 1) for length in values.shape),
                compressors=[ZstdCodec(), Crc32cCodec()],
                config={"write_empty_chunks": True},
            )
    output.publish()


def looks_like_event_store(address: Address) -> bool:
    """Whether a local address holds an event store, whole or damaged, of whichever version."""
    if not os.path.isdir(address.url):
        return False
    return _attributes(address).get("format") == FORMAT or (address / "index/checksums").exists()


def open_store(address: Address) -> tuple[StoredChunks, Layout, Record]:
    """Read and check a store's index. No events are read."""
    attrs = _attributes(address)
    if attrs.get("format") != FORMAT:
        raise StoreError(_why_not_a_store(address))
    version = attrs.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise StoreError(
            f"{address} has format version {version}, and this hawkesdask reads up to "
            f"{FORMAT_VERSION}. Upgrade hawkesdask."
        )
    optional = ("amplitude_sums",) if version == 2 else ()
    index = {name: _read_index(address, name) for name in (*_INDEX, *optional)}
    if attrs.get("digest") != _digest(attrs, index):
        raise StoreError(
            f"The index or {MARKER} of {address} has been altered. "
            "Restore the store from a copy, or make it again."
        )
    length = attrs["chunk_events"]
    chunks = StoredChunks(address, length, index["checksums"], attrs["digest"])
    record = Record(
        pd.read_parquet(io.BytesIO(index["nodes"].tobytes())),
        index["intervals"],
        Clock(**attrs["clock"]),
        tuple(attrs["notes"]),
        attrs["window_assumed"],
        {
            name: pd.read_parquet(io.BytesIO(base64.b64decode(text)))
            for name, text in attrs.get("tables", {}).items()
        },
        bool(optional),
        tuple(attrs.get("choices", ())),
        attrs.get("name", ""),
    )
    return chunks, Layout(length, *(index[name] for name in (*_LAYOUT, *optional))), record


def _attributes(address: Address) -> dict[str, Any]:
    return group_attrs(address) or {}


def _why_not_a_store(address: Address) -> str:
    if is_unfinished(address):
        return (
            f"{address} is unfinished: it is being written, or its writer was stopped. "
            "Wait, or run the conversion again."
        )
    if not address.exists():
        return f"There is no event store at {address}. Check the path."
    return (
        f"{address} is not a whole event store: its {MARKER} is missing, damaged or of something "
        "else. Restore it from a copy, or make the store again."
    )


def _read_index(address: Address, name: str) -> np.ndarray:
    try:
        with address.explained("read"):
            store = CheckedStore(address.zarr_store())
            return np.asarray(zarr.open_array(store, path=f"index/{name}", zarr_format=3)[...])
    except (ValueError, KeyError, TypeError, RuntimeError, MemoryError) as error:
        raise StoreError(
            f"The array index/{name} of {address} is missing or damaged ({error}). "
            "Restore the store from a copy, or make it again."
        ) from error


def _digest(attrs: dict[str, Any], index: dict[str, np.ndarray]) -> str:
    covered = {name: value for name, value in attrs.items() if name != "digest"}
    digest = hashlib.sha256(json.dumps(covered, sort_keys=True).encode())
    for name, values in index.items():
        digest.update(f"{name} {values.dtype.str} {values.shape}".encode())
        digest.update(values.tobytes())
    return digest.hexdigest()


def _table_bytes(table: pd.DataFrame) -> np.ndarray:
    try:
        return np.frombuffer(table.to_parquet(index=True), np.uint8)
    except (pa.ArrowException, OverflowError) as error:
        raise InputError(
            f"a node column cannot be stored ({error.args[-1]}); give it values of one type"
        ) from error
