"""A Zarr store that never lets a missing or damaged chunk pass for data."""

from typing import Any

import numcodecs
from zarr.storage import WrapperStore

from hawkesdask.errors import StoreError


class CheckedStore(WrapperStore[Any]):
    """Raises StoreError, naming the chunk, where Zarr would give fill values or a bare error.

    It suits unsharded arrays that were written with `write_empty_chunks` and with the CRC-32C
    codec last.
    """

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        content = await self._store.get(key, prototype, byte_range)
        if byte_range is None and is_chunk(key):
            fault = "is missing" if content is None else _damage(content.as_numpy_array())
            if fault:
                raise StoreError(
                    f"Chunk {key} of {str(self._store).removeprefix('file://')} {fault}. "
                    "Restore it from a copy, or make the store again."
                )
        return content


def is_chunk(key: str) -> bool:
    """Whether a key inside a store is that of a chunk, such as `weight/c/0`."""
    return "c" in key.split("/")[1:] and key.rpartition("/")[2].lstrip("c").isdigit()


def _damage(content: Any) -> str:
    try:
        numcodecs.CRC32C().decode(content)
    except (RuntimeError, ValueError):
        return "is cut short or altered: its checksum does not match"
    return ""
