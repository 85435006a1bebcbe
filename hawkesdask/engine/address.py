"""Addresses of stores: local paths, and URLs such as s3://bucket/name.zarr."""

import errno
import os
import posixpath
import shutil
import uuid
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hawkesdask.engine.patience import PatientSession
from hawkesdask.errors import HawkesError, InputError, StoreError

# Objects are written and deleted one by one, and so many at a time hide the latency of each.
_REQUESTS = 16


@dataclass(frozen=True)
class Address:
    """An absolute path or a URL, never a pattern. It means the same on every worker."""

    url: str

    @classmethod
    def of(cls, where: "str | os.PathLike[str] | Address") -> "Address":
        """The address of a path or URL as the user gave it."""
        if isinstance(where, Address):
            return where
        if not isinstance(where, str | os.PathLike) or not os.fspath(where):
            raise InputError(f"Expected a path or a URL such as s3://bucket/a.zarr, not {where!r}.")
        text = os.fspath(where).removeprefix("file://").removeprefix("local://")
        if "://" in text:
            return cls(text.rstrip("/"))
        return cls(os.path.realpath(os.path.expanduser(text)))

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> "Address":
        return Address(f"{self.url}/{name}")

    @property
    def parent(self) -> "Address":
        return Address(self.url.rpartition("/")[0])

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def filesystem(self) -> Any:
        """The fsspec file system, which takes its endpoint and keys from the environment."""
        import fsspec

        protocol = "file" if self.is_local else self.url.partition("://")[0]
        patient = {"session": PatientSession()} if protocol in ("s3", "s3a") else {}
        try:
            # Other processes write here too, so a remembered listing would mislead.
            return fsspec.filesystem(protocol, use_listings_cache=False, **patient)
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

    def holds(self, other: "Address") -> bool:
        """Whether `other` is this very place, by any spelling or link, or lies inside it."""
        if self.is_local != other.is_local:
            return False
        if not self.is_local:
            return f"{other._canonical()}/".startswith(f"{self._canonical()}/")
        # Names are not enough: there are hard links, bind mounts and disks that ignore case.
        for place in (Path(other.url), *Path(other.url).parents):
            with suppress(OSError):
                if place == Path(self.url) or place.samefile(self.url):
                    return True
        return False

    def _canonical(self) -> str:
        """One spelling for a URL: a service may have several schemes, such as s3 and s3a."""
        path = posixpath.normpath("/" + self.url.partition("://")[2].lstrip("/"))
        return f"{type(self.filesystem).__name__}:{path}"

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

    def files(self) -> list[str]:
        """The relative path of every file at any depth. A link counts as a file."""
        with self.explained("list"), suppress(FileNotFoundError, NotADirectoryError):
            if self.is_local:
                return sorted(_local_files(self.url))
            root = self.url.partition("://")[2].lstrip("/") + "/"
            paths = (path.lstrip("/") for path in self.filesystem.find(self.url))
            # Some tools mark a folder in a bucket by an empty object that ends in a slash.
            inside = (path for path in paths if path.startswith(root) and not path.endswith("/"))
            return sorted(path.removeprefix(root) for path in inside)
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

    def write_all(self, files: Mapping[str, bytes]) -> None:
        """Write some files in this folder, by their relative paths."""
        with ThreadPoolExecutor(1 if self.is_local else _REQUESTS) as pool:
            list(pool.map(lambda name: (self / name).write(files[name]), files))

    def remove_if_empty(self) -> None:
        """A bucket has no folders, so this is for a local one."""
        if self.is_local:
            with suppress(OSError):
                os.rmdir(self.url)

    def remove(self) -> None:
        """Delete the file, or the folder with all that it holds, if it is there."""
        with self.explained("delete"), suppress(FileNotFoundError):
            if not self.is_local:
                # fsspec's `rm` would take brackets, stars and question marks for a pattern.
                filesystem = self.filesystem
                with ThreadPoolExecutor(_REQUESTS) as pool:
                    list(pool.map(filesystem.rm_file, filesystem.find(self.url)))
            elif os.path.isdir(self.url) and not os.path.islink(self.url):
                shutil.rmtree(self.url)
            else:
                os.unlink(self.url)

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


Where = str | os.PathLike[str] | Address


def _local_files(folder: str) -> Iterator[str]:
    with os.scandir(folder) as listing:
        entries = list(listing)
    for entry in entries:
        if not entry.is_dir(follow_symlinks=False):
            yield entry.name
            continue
        with suppress(FileNotFoundError):  # another run may be tidying up
            yield from (f"{entry.name}/{name}" for name in _local_files(entry.path))
