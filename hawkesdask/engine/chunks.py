"""A Zarr store that never lets a missing or damaged chunk pass for data."""

from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from typing import Any

import numcodecs
from zarr.storage import WrapperStore

from hawkesdask.errors import StoreError


class CheckedStore(WrapperStore[Any]):
    """Raises StoreError, naming the chunk, where Zarr would give fill values or a bare error.

    It suits unsharded arrays that were written with `write_empty_chunks` and with the CRC-32C
    codec last. A `witness` is the key and the content of a file that differs from one store to the
    next. It is read again after every chunk, so that a later store never passes for this one.
    """

    def __init__(
        self, store: Any, witness: tuple[str, bytes] | None = None, names: Sequence[str] = ()
    ) -> None:
        super().__init__(store)
        self._witness, self._names = witness, names

    def _with_store(self, store: Any) -> "CheckedStore":
        return CheckedStore(store, self._witness, self._names)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:  # type: ignore[override]
        """The `names` that are known to lie at its root, where a web server lists nothing."""
        listed = []
        with suppress(FileNotFoundError):
            listed = [name async for name in self._store.list_dir(prefix)]
        for name in listed or (() if prefix else self._names):
            yield name

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        content = await self._store.get(key, prototype, byte_range)
        if byte_range is None and is_chunk(key):
            await self._confirm_same_store(prototype)
            fault = "is missing" if content is None else _damage(content.as_numpy_array())
            if fault:
                raise StoreError(
                    f"Chunk {key} of {self._name} {fault}. "
                    "Restore it from a copy, or make the store again."
                )
        return content

    @property
    def _name(self) -> str:
        return str(self._store).removeprefix("file://")

    async def _confirm_same_store(self, prototype: Any) -> None:
        if self._witness is None:
            return
        key, expected = self._witness
        found = await self._store.get(key, prototype)
        if found is None or found.to_bytes() != expected:
            raise StoreError(
                f"{self._name} has been replaced, moved or deleted since it was opened, or cannot "
                "be seen from here. Open it again. To keep a result's values while its store is "
                "replaced, call .load() on it first."
            )


def is_chunk(key: str) -> bool:
    """Whether a key inside a store is that of a chunk, such as `weight/c/0`."""
    return "c" in key.split("/")[1:] and key.rpartition("/")[2].lstrip("c").isdigit()


def _damage(content: Any) -> str:
    try:
        numcodecs.CRC32C().decode(content)
    except (RuntimeError, ValueError):
        return "is cut short or altered: its checksum does not match"
    return ""
