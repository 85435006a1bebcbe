"""What a process has fetched or sorted, kept on its own disk within a limit.

It is one file with no name, so even a killed process leaves nothing behind. The file is written in
a ring, and the oldest entries make room for new ones.
"""

import atexit
import os
import shutil
import tempfile
import threading
from collections import OrderedDict
from collections.abc import Hashable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any
from weakref import WeakValueDictionary

_LIMIT = "16 GiB"
_caches: dict[int, "DiskCache"] = {}
_starting = threading.Lock()


def cache_limit() -> int:
    """The bytes that Dask's configuration allows, under ``hawkesdask.cache``."""
    import dask
    from dask.utils import parse_bytes

    return parse_bytes(dask.config.get("hawkesdask.cache", _LIMIT))


def process_cache() -> "DiskCache":
    """That of this process, in Dask's temporary directory, of which it takes half at most."""
    import dask

    with _starting:
        if os.getpid() not in _caches:
            folder, limit = dask.config.get("temporary-directory", None) or tempfile.gettempdir(), 0
            with suppress(OSError):
                limit = min(cache_limit(), shutil.disk_usage(folder).free // 2)
            _caches[os.getpid()] = DiskCache(folder, limit)
            atexit.register(_caches[os.getpid()].close)
        return _caches[os.getpid()]


class DiskCache:
    """Bytes by key. A key must always stand for the same content. A failing disk only misses."""

    def __init__(self, folder: str, limit: int) -> None:
        self.limit, self._folder = limit, folder
        self._file: IO[bytes] | None = None
        # Each one's first byte and size, oldest first.
        self._entries: OrderedDict[Hashable, tuple[int, int]] = OrderedDict()
        self._end = 0
        self._guard = threading.Lock()
        self._claims: WeakValueDictionary[Hashable, Any] = WeakValueDictionary()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._entries

    @contextmanager
    def claiming(self, keys: Iterable[Any]) -> Iterator[None]:
        """Keep other threads from making the same entries meanwhile."""
        with ExitStack() as stack:
            for key in sorted(set(keys)):
                with self._guard:
                    claim = self._claims.setdefault(key, threading.RLock())
                stack.enter_context(claim)
            yield

    def get(self, key: Hashable) -> bytes | None:
        with self._guard, suppress(OSError):
            if self._file is not None and key in self._entries:
                first, size = self._entries[key]
                self._file.seek(first)
                return self._file.read(size)
        return None

    def read_into(self, key: Hashable, parts: Iterable[tuple[int, memoryview]]) -> bool:
        """Fill each room from its place in an entry. False if there is no such entry."""
        with self._guard, suppress(OSError):
            if self._file is not None and key in self._entries:
                for place, room in parts:
                    self._file.seek(self._entries[key][0] + place)
                    self._file.readinto(room)  # type: ignore[attr-defined]
                return True
        return False

    def put(self, key: Hashable, content: bytes | memoryview) -> None:
        size = len(content)
        with self._guard, suppress(OSError):
            if size > self.limit or key in self._entries:
                return
            if self._end + size > self.limit:
                self._drop_until(self.limit + 1)
                self._end = 0
            self._drop_until(self._end + size)
            if self._file is None:
                self._file = tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
            self._file.seek(self._end)
            if self._file.write(content) == size:
                self._entries[key] = self._end, size
                self._end += size

    def close(self) -> None:
        """Forget everything, and give the disk's space back."""
        with self._guard:
            if self._file is not None:
                self._file.close()
            self._file, self._end = None, 0
            self._entries.clear()

    def _drop_until(self, stop: int) -> None:
        while self._entries and self._end <= next(iter(self._entries.values()))[0] < stop:
            self._entries.popitem(last=False)
