"""Write a Zarr store aside, under a lock, and move it into place once it is whole."""

import os
import uuid
from contextlib import suppress
from pathlib import Path
from types import TracebackType

from hawkesdask.engine.address import Address
from hawkesdask.engine.locks import LOCK_NAMES, acquire
from hawkesdask.errors import StoreError

# A Zarr group opens only if this file is there, so it is the first to go and the last to come.
MARKER = "zarr.json"
_SUFFIX = ".partial"
_OWN_NAMES = (*LOCK_NAMES, "checkpoints", "staged", "ready", "replaced")


def is_unfinished(address: Address) -> bool:
    """Whether a run has begun to write this output and has not ended."""
    return bool(Address(address.url + _SUFFIX).names())


class Output:
    """The right to write one store. Work goes into the folder `<address>.partial` beside it.

    Write the store at `staged` and call `publish`. Leaving the block any other way discards what
    was staged, and keeps both the old store and anything under `checkpoints`.

    With `defer_refusal`, an existing store is not refused on entry: the caller looks at it under
    the lock, then calls `refuse_existing`.
    """

    def __init__(
        self,
        where: str | os.PathLike[str] | Address,
        *,
        overwrite: bool = False,
        defer_refusal: bool = False,
    ) -> None:
        self.address = Address.of(where)
        self._overwrite = overwrite
        self._defer_refusal = defer_refusal
        self._work = Address(self.address.url + _SUFFIX)
        self.checkpoints = self._work / "checkpoints"
        # A name of its own keeps out late writes by the tasks of a run that was killed.
        self._name = uuid.uuid4().hex
        self.staged = self._work / "staged" / self._name

    def __enter__(self) -> "Output":
        if not self.address.is_local and "/" not in self.address.url.partition("://")[2]:
            raise StoreError(f"{self.address} is a bucket. Name a store in it, such as a.zarr.")
        foreign = [name for name in self._work.names() if name not in _OWN_NAMES]
        if any(not name.startswith(".") for name in foreign):
            raise StoreError(
                f"{self._work} is needed for unfinished work, but holds other files. "
                "Move it away, or choose another output."
            )
        self._lock = acquire(self._work, self.address)
        try:
            if (ready := (self._work / "ready").read()) is not None:
                self._move_into_place(self._work / "staged" / ready.decode())
            (self._work / "staged").remove()
            if not self._defer_refusal:
                self.refuse_existing()
        except BaseException:
            self._leave()
            raise
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._leave()

    def refuse_existing(self) -> None:
        """Raise StoreError if publishing would destroy something that it may not."""
        for folder in Path(self.address.url).parents if self.address.is_local else ():
            if os.path.isfile(folder):
                raise StoreError(f"Cannot write {self.address}: {folder} is a file, not a folder.")
        names = self.address.names()
        if not names and (os.path.isdir(self.address.url) or not self.address.exists()):
            return
        if MARKER not in names and ".zgroup" not in names:
            raise StoreError(
                f"{self.address} exists and is not a Zarr store, so it is never replaced. "
                "Delete it yourself, or choose another output."
            )
        if not self._overwrite:
            raise StoreError(
                f"{self.address} already exists. Choose another output, or replace it with "
                "overwrite=True (--overwrite)."
            )

    def publish(self) -> None:
        """Put the staged store in place of the old one, and drop the checkpoints."""
        self._lock.confirm()
        self.refuse_existing()
        # From here on the new store counts: if this run dies, the next one ends the move.
        (self._work / "ready").write(self._name.encode())
        self._move_into_place(self.staged)

    def _move_into_place(self, staged: Address) -> None:
        if (staged / MARKER).exists():
            with self.address.explained("write"):
                self._rename(staged) if staged.is_local else self._copy(staged)
        for name in ("checkpoints", "replaced", "ready", "staged"):
            (self._work / name).remove()

    def _rename(self, staged: Address) -> None:
        if self.address.exists():
            (self._work / "replaced").remove()
            os.rename(self.address.url, (self._work / "replaced").url)
        os.rename(staged.url, self.address.url)

    def _copy(self, staged: Address) -> None:
        filesystem = staged.filesystem
        root = staged.url.partition("://")[2] + "/"
        names = [path.removeprefix(root) for path in filesystem.find(staged.url)]
        names.remove(MARKER)
        (self.address / MARKER).remove()
        self.address.remove()
        for batch in (names, [MARKER]):
            sources = [(staged / name).url for name in batch]
            targets = [(self.address / name).url for name in batch]
            filesystem.copy(sources, targets, on_error="raise")

    def _leave(self) -> None:
        # A failure to tidy up must not hide the error that ended the run.
        with suppress(StoreError):
            if not (self._work / "ready").exists():
                self.staged.remove()
        with suppress(OSError):
            self._lock.release()
        if self._work.is_local:
            for folder in (self._work / "staged", self._work):
                with suppress(OSError):
                    os.rmdir(folder.url)
