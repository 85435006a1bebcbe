"""Writing a result's store, by the client or by its workers.

Zarr encodes into memory, and the files go out from there. So each is hashed without being read
back, and a bucket gets one request for each.
"""

import hashlib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore

from hawkesdask.engine.address import Address
from hawkesdask.engine.chunks import is_chunk
from hawkesdask.engine.output import Output
from hawkesdask.engine.provenance import INVENTORY
from hawkesdask.results.pair_index import EDGE_ATTRS
from hawkesdask.results.pairs import Pairs
from hawkesdask.results.variables import describe, registry

Rows = Mapping[str, np.ndarray]

_CODECS = (ZstdCodec(level=1), Crc32cCodec())
# One length of chunk along the edges serves every variable, as Dask-backed xarray prefers.
_MOST_EDGES_PER_CHUNK = 2**18
_MOST_CHUNK_BYTES = 2**24


class EdgeArrays(NamedTuple):
    """The arrays along the edges. `like` has each variable with no rows."""

    like: Rows
    n_edges: int
    #: The edges in a chunk.
    length: int

    @classmethod
    def of(cls, rows: Rows, n_edges: int) -> "EdgeArrays":
        """For so many edges with the variables of these."""
        widest = max(each.itemsize * int(np.prod(each.shape[1:])) for each in rows.values())
        length = max(1, min(n_edges, _MOST_EDGES_PER_CHUNK, _MOST_CHUNK_BYTES // widest))
        return cls({name: each[:0].copy() for name, each in rows.items()}, n_edges, length)

    def create(self, group: zarr.Group) -> dict[str, Any]:
        return {
            name: group.create_array(
                name,
                shape=(self.n_edges, *like.shape[1:]),
                chunks=(self.length, *(max(1, size) for size in like.shape[1:])),
                dtype=str if like.dtype == object else like.dtype,
                fill_value=np.nan if like.dtype.kind == "f" else None,
                compressors=_CODECS,
                dimension_names=("edge",) if name == "edge" else registry()[name].dims_for(like),
                attributes=dict(EDGE_ATTRS if name == "edge" else describe(name)),
                config={"write_empty_chunks": True},
            )
            for name, like in {**self.like, "edge": np.empty(0, object)}.items()
        }

    def write(
        self, address: Address, blocks: Iterable[Rows], first: int, chunks: range
    ) -> dict[str, bytes]:
        """Write some chunks, from blocks whose rows begin at `first`. Gives each file's digest."""
        files: dict[str, Any] = {}
        arrays = self.create(zarr.create_group(MemoryStore(files), zarr_format=3))
        digests, blocks, pending = dict[str, bytes](), iter(blocks), self.like
        for chunk in chunks:
            start, stop = chunk * self.length, min((chunk + 1) * self.length, self.n_edges)
            parts = [pending]
            while first + sum(len(part["source"]) for part in parts) < stop:
                parts.append(next(blocks))
            if len(parts) > 1:
                pending = {name: np.concatenate([p[name] for p in parts]) for name in self.like}
            rows = {name: each[start - first : stop - first] for name, each in pending.items()}
            rows["edge"] = Pairs.of(rows["source"], rows["target"]).labels()
            for name, array in arrays.items():
                array[start:stop] = rows[name]
            pending, first = {name: each[stop - first :] for name, each in pending.items()}, stop
            made = {key: files.pop(key).to_bytes() for key in list(files) if is_chunk(key)}
            address.write_all(made)
            digests |= {key: hashlib.sha256(each).digest() for key, each in made.items()}
        return digests

    @property
    def chunks(self) -> range:
        return range(-(-self.n_edges // self.length))


def publish_result(
    output: Output,
    held: xr.Dataset,
    edges: EdgeArrays | None = None,
    digests: Mapping[str, bytes] | None = None,
) -> None:
    """Write all but the chunks of the `edges`, which are there with these digests; publish."""
    files: dict[str, Any] = {}
    store = MemoryStore(files)
    held.to_zarr(
        store,
        mode="w-",
        zarr_format=3,
        consolidated=False,
        write_empty_chunks=True,
        encoding={name: {"compressors": _CODECS} for name in held.variables},
    )
    group, streamed = zarr.open_group(store, mode="r+", use_consolidated=False), {}
    if edges is not None:
        streamed = edges.create(group)
        group.attrs["coordinates"] = f"source target {group.attrs.get('coordinates', '')}".strip()
    # By this digest a result is told from any other at the same address.
    digest = hashlib.sha256()
    contents = {name: each.to_bytes() for name, each in files.items()} | dict(digests or {})
    for name in sorted(contents):
        digest.update(name.encode())
        digest.update(contents[name])
    inventory: dict[str, Any] = {
        "arrays": [*streamed, *held.variables],
        "digest": digest.hexdigest(),
    }
    group.create_group(INVENTORY, attributes=inventory)
    output.staged.write_all({name: each.to_bytes() for name, each in files.items()})
    output.publish()
