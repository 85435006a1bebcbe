"""A disk cache of compiled loops whose every failure only means compiling again.

numba's own cache raises on a damaged file or a full disk. It also numbers a loop's files of code in
the order in which they are written, so that two processes can file different code under one number.
"""

import hashlib
import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_CHECKSUM_BYTES = hashlib.sha256().digest_size
# Enough of a key's digest to tell apart the few signatures of one loop.
_NAME_DIGITS = 12


class LoopCache(FunctionCache):
    """The cache of one loop. Raises RuntimeError if no folder can hold it."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(
            self.cache_path, self._impl.filename_base, self._impl.locator.get_source_stamp()
        )

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):  # unpickling has a different error for each kind of damage
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError, AttributeError, TypeError):  # a full disk, or another numba
            super().save_overload(sig, data)


class _CheckedFiles(IndexDataCacheFile):
    """Each file of code is named after its key, and ends in a checksum that covers the key too."""

    def save(self, key: Any, data: Any) -> None:
        digits = hashlib.sha256(repr(key).encode()).hexdigest()[:_NAME_DIGITS]
        name = f"{Path(self._index_name).stem}.{digits}.nbc"
        code = self._dump(data)
        with self._open_for_write(self._data_path(name)) as file:
            file.write(code + self._checksum(key, code))
        self._save_index(self._load_index() | {key: name})

    def load(self, key: Any) -> Any:
        name = self._load_index().get(key)
        if name is None:
            return None
        content = Path(self._data_path(name)).read_bytes()
        code = content[:-_CHECKSUM_BYTES]
        checksum = content[-_CHECKSUM_BYTES:]
        return pickle.loads(code) if checksum == self._checksum(key, code) else None

    def _load_index(self) -> dict[Any, str]:
        with suppress(Exception):
            return dict(super()._load_index())
        return {}

    def _checksum(self, key: Any, code: bytes) -> bytes:
        origin = repr((self._version, self._source_stamp, key))
        return hashlib.sha256(origin.encode() + code).digest()
