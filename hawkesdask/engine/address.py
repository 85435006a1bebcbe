"""Addresses of stores: local paths, and URLs such as s3://bucket/name.zarr."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hawkesdask.errors import HawkesError, InputError, StoreError


@dataclass(frozen=True)
class Address:
    """An absolute path or a URL. It is small, and means the same on every worker."""

    url: str

    @classmethod
    def of(cls, where: "str | os.PathLike[str] | Address") -> "Address":
        """The address of a path or URL as the user gave it."""
        if isinstance(where, Address):
            return where
        if not isinstance(where, str | os.PathLike) or not os.fspath(where):
            raise InputError(f"Expected a path or a URL such as s3://bucket/a.zarr, not {where!r}.")
        text = os.fspath(where).removeprefix("file://")
        if "://" in text:
            return cls(text.rstrip("/"))
        return cls(os.path.realpath(os.path.expanduser(text)))

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> "Address":
        return Address(f"{self.url}/{name}")

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def filesystem(self) -> Any:
        """The fsspec file system, which takes its endpoint and keys from the environment."""
        import fsspec

        protocol = "file" if self.is_local else self.url.partition("://")[0]
        try:
            # Other processes write here too, so a remembered listing would mislead.
            return fsspec.filesystem(protocol, use_listings_cache=False)
        except ImportError as error:
            raise InputError(f"{self} needs a package that is missing: {error}.") from error
        except ValueError as error:
            raise InputError(f"{self} is neither a path nor a known kind of URL.") from error

    def zarr_store(self, *, read_only: bool = True) -> Any:
        """Zarr's own store for this address."""
        from zarr.storage import FsspecStore, LocalStore

        if self.is_local:
            return LocalStore(self.url, read_only=read_only)
        options = self.filesystem.storage_options
        return FsspecStore.from_url(self.url, storage_options=options, read_only=read_only)

    def exists(self) -> bool:
        if self.is_local:
            return os.path.exists(self.url)
        with self.explained("reach"):
            return bool(self.filesystem.exists(self.url))

    def names(self) -> list[str]:
        """What lies directly inside; nothing if this is not a folder."""
        with self.explained("list"), suppress(FileNotFoundError, NotADirectoryError):
            if self.is_local:
                return sorted(os.listdir(self.url))
            own = self.url.partition("://")[2]
            paths = (path.rstrip("/") for path in self.filesystem.ls(self.url, detail=False))
            return sorted(path.rpartition("/")[2] for path in paths if path != own)
        return []

    def read(self) -> bytes | None:
        """The file's content, or None if there is no such file."""
        with self.explained("read"), suppress(FileNotFoundError, NotADirectoryError):
            if self.is_local:
                return Path(self.url).read_bytes()
            return bytes(self.filesystem.cat_file(self.url))
        return None

    def write(self, content: bytes) -> None:
        """Write a file so that it appears whole or not at all."""
        with self.explained("write"):
            if not self.is_local:
                self.filesystem.pipe_file(self.url, content)
                return
            path = Path(self.url)
            path.parent.mkdir(parents=True, exist_ok=True)
            aside = path.with_name(f".{uuid.uuid4().hex}.tmp")
            try:
                aside.write_bytes(content)
                aside.replace(path)
            finally:
                aside.unlink(missing_ok=True)

    def remove(self) -> None:
        """Delete the file, or the folder with all that it holds, if it is there."""
        with self.explained("delete"), suppress(FileNotFoundError):
            if self.is_local:
                self.filesystem.rm(self.url, recursive=True)
            elif files := self.filesystem.find(self.url):
                self.filesystem.rm(files)

    @contextmanager
    def explained(self, action: str) -> Iterator[None]:
        """Turn a failure of the storage into a StoreError that names cause and cure."""
        try:
            yield
        except HawkesError:
            raise
        except Exception as error:
            from_s3 = type(error).__module__.startswith(("botocore", "aiobotocore", "aiohttp"))
            if not (from_s3 or isinstance(error, OSError)):
                raise
            raise StoreError(f"Cannot {action} {self}: {self._cause(error)}") from error

    def _cause(self, error: Exception) -> str:
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            reason = getattr(error, "strerror", "")
            return f"the disk is full ({reason}). Free some space and run the same command again."
        cure = "path and its permissions" if self.is_local else "bucket, endpoint and credentials"
        return f"{str(getattr(error, 'strerror', None) or error).rstrip('.')}. Check the {cure}."
