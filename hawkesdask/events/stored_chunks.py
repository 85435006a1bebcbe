"""The chunk files of an event store.

They are Zarr chunks with the plain-bytes and CRC-32C codecs. They are read and written here
directly, because Zarr's general indexing would cost more than the work done on a chunk.
"""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import google_crc32c
import numpy as np

from hawkesdask.engine.address import Address
from hawkesdask.engine.disk_cache import process_cache
from hawkesdask.engine.guard import note_read
from hawkesdask.engine.provenance import MARKER
from hawkesdask.errors import StoreError
from hawkesdask.events.layout import Columns
from hawkesdask.numerics.arrays import Ints

#: The dtype of each event array, and a fill value that no event can have. The last is optional.
ARRAYS: dict[str, tuple[str, Any]] = {
    "time": ("<f8", np.nan),
    "id": ("<u2", 2**16 - 1),
    "amplitude": ("<f4", np.nan),
}

# The CRC-32C of any bytes followed by their own CRC-32C.
_RESIDUE = 0x48674BC7
_FETCHED_TOGETHER = 8


def write_chunk(address: Address, chunk: int, length: int, *arrays: np.ndarray) -> list[int]:
    """Write one chunk of each array, padded to `length`, and return their checksums."""
    checksums = []
    for (name, (dtype, fill)), values in zip(ARRAYS.items(), arrays, strict=False):
        padding = np.full(length - len(values), fill, dtype)
        content = values.astype(dtype, copy=False).tobytes() + padding.tobytes()
        checksums.append(google_crc32c.value(content))
        (address / f"{name}/c/{chunk}").write(content + checksums[-1].to_bytes(4, "little"))
    return checksums


@dataclass(frozen=True, eq=False)
class StoredChunks:
    """Reads chunks, each checked against its own checksum and against the store's index."""

    address: Address
    chunk_events: int
    #: (chunk, array)
    checksums: Ints
    #: The digest of the index, which tells this store from any other.
    digest: str
    #: Whatever must stay alive for the files to exist, such as a temporary folder.
    owner: Any = field(default=None, repr=False)
    #: Whether a process keeps the chunks that it fetches.
    is_cached: bool = False

    def cached(self) -> "StoredChunks":
        """For tasks, which read a chunk many times."""
        return replace(self, is_cached=not self.address.is_local)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"owner": None}

    @property
    def _names(self) -> list[str]:
        return list(ARRAYS)[: self.checksums.shape[1]]

    def read(self, chunks: Iterable[int]) -> Iterator[Columns]:
        note_read(self.address)
        for group in self._groups(list(chunks)):
            for contents in self._cached(group) if self.is_cached else self._checked(group):
                yield tuple(
                    np.frombuffer(content, ARRAYS[name][0], self.chunk_events)
                    for name, content in zip(self._names, contents, strict=True)
                )

    def faults(self) -> Iterator[list[str]]:
        """For each chunk in turn, a sentence about each of its damaged files."""
        for group in self._groups(list(range(len(self.checksums)))):
            yield from map(self._faults, group, self._fetch(group))

    def check(self) -> None:
        content = (self.address / MARKER).read()
        if content is None:
            cure = "write it with to_zarr to" if ".hawkesdask-" in self.address.url else "put it on"
            raise StoreError(
                f"The event store {self.address} is gone or cannot be seen from here. "
                f"For a cluster, {cure} storage that every worker shares."
            )
        try:
            digest = json.loads(content)["attributes"]["digest"]
        except (ValueError, KeyError, TypeError):
            digest = None
        if digest != self.digest:
            raise StoreError(
                f"{self.address} is not the event store that was opened: it has been replaced, or "
                "this machine has another at that path. Read it again."
            )

    def _groups(self, chunks: list[int]) -> Iterator[list[int]]:
        step = 1 if self.address.is_local else _FETCHED_TOGETHER
        return (chunks[start : start + step] for start in range(0, len(chunks), step))

    def _cached(self, chunks: list[int]) -> list[list[Any]]:
        """A process fetches a chunk once, as long as its disk has room."""
        cache, names, store = process_cache(), self._names, (self.address.url, self.digest)
        with cache.claiming((store, chunk) for chunk in chunks):
            found = {each: [cache.get((store, each, name)) for name in names] for each in chunks}
            missing = [chunk for chunk in chunks if self._faults(chunk, found[chunk])]
            for chunk, contents in zip(missing, self._checked(missing), strict=True):
                found[chunk] = contents
                for name, content in zip(names, contents, strict=True):
                    cache.put((store, chunk, name), content)
        return list(found.values())

    def _checked(self, chunks: list[int]) -> list[list[Any]]:
        found = self._fetch(chunks)
        for faults in filter(None, map(self._faults, chunks, found)):
            self.check()
            raise StoreError(f"{faults[0]} Restore it from a copy, or make the store again.")
        return found

    def _fetch(self, chunks: list[int]) -> list[list[Any]]:
        names = self._names
        files = [self.address / f"{name}/c/{chunk}" for chunk in chunks for name in names]
        contents: list[Any] = [None] * len(files)
        if files and not self.address.is_local:
            urls = [file.url for file in files]
            with self.address.explained("read"):
                contents = self.address.filesystem.cat_ranges(urls, contents, contents)
        # Reading a failed file alone tells a missing file from a failing service.
        contents = [
            content if isinstance(content, bytes) else file.read()
            for file, content in zip(files, contents, strict=True)
        ]
        return [contents[first : first + len(names)] for first in range(0, len(files), len(names))]

    def _faults(self, chunk: int, contents: list[Any]) -> list[str]:
        faults = []
        for name, content, checksum in zip(
            self._names, contents, self.checksums[chunk], strict=True
        ):
            size = self.chunk_events * np.dtype(ARRAYS[name][0]).itemsize + 4
            if content is None:
                fault = "is missing"
            elif len(content) != size:
                fault = f"is cut short or altered: it has {len(content):,} bytes, not {size:,}"
            elif google_crc32c.value(content) != _RESIDUE:
                fault = "is altered: its checksum does not match"
            elif int.from_bytes(content[-4:], "little") != checksum:
                fault = "is not the one that was written: it comes from another place or store"
            else:
                continue
            faults.append(f"Chunk {name}/c/{chunk} of {self.address} {fault}.")
        return faults
