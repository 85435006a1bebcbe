"""Let one run at a time write an output, with no lock left behind by a run that is killed."""

import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from hawkesdask.engine.address import Address
from hawkesdask.errors import StoreError

# A holder renews its lease six times in this span, and loses it after a silence this long.
LEASE_SECONDS = 30.0
_ATTEMPTS = 20


def acquire(folder: Address, output: Address) -> "FileLock | Lease":
    """Lock `folder`, where `output` is being made, or raise StoreError if another run has it."""
    try:
        with output.explained("write"):
            if folder.is_local:
                with suppress(NotImplementedError):
                    return FileLock(Path(folder.url) / "lock")
            return Lease(folder / "leases")
    except _Busy:
        raise StoreError(
            f"Another run is writing {output}. Wait for it to end, or choose another output."
        ) from None


class _Busy(Exception):
    """A living run holds the lock."""


class FileLock:
    """The operating system's lock on a file, which ends with the process that holds it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        if not any(self._try() for _ in range(_ATTEMPTS)):
            raise _Busy

    def _try(self) -> bool:
        """False if the last holder deleted the file meanwhile, so that its lock guards nothing."""
        if os.name != "posix":
            raise NotImplementedError
        import fcntl

        with suppress(FileExistsError):
            self._path.parent.mkdir(parents=True)
        try:
            self._file = self._path.open("a")
        except FileNotFoundError:
            return False
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if os.path.samestat(os.fstat(self._file.fileno()), self._path.stat()):
                return True
        except OSError as error:
            self._file.close()
            if isinstance(error, BlockingIOError):
                raise _Busy from error
            # File systems without locks answer in many ways, such as Cray's error 524.
            if not isinstance(error, FileNotFoundError):
                self._path.unlink(missing_ok=True)
                raise NotImplementedError from error
        self._file.close()
        return False

    def confirm(self) -> None:
        """Nothing can take this lock away."""

    def release(self) -> None:
        self._path.unlink(missing_ok=True)
        self._file.close()


class Lease:
    """A lock for storage that has none: a numbered file that its holder keeps rewriting.

    The highest number holds the lock. A newcomer creates the next one, which only one can do,
    after seeing that the holder's process is gone or that its file has stopped changing.
    """

    def __init__(self, folder: Address) -> None:
        self._folder = folder
        self._token = uuid.uuid4().hex
        last = self._highest()
        previous = folder / str(last)
        dead = _outwait(previous) if last >= 0 else None
        self._number = last + 1
        self._file = folder / str(self._number)
        try:
            if folder.is_local:  # fsspec would first look and then write
                os.makedirs(folder.url, exist_ok=True)
                with open(self._file.url, "xb") as file:
                    file.write(self._record())
            else:
                folder.filesystem.pipe_file(self._file.url, self._record(), mode="create")
        except FileExistsError:
            raise _Busy from None
        # Numbers start again after a release, so a rival may have taken a different one.
        if self._highest() != self._number or not self._is_alone(previous, dead):
            self._file.remove()
            raise _Busy
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._renew, daemon=True)
        self._renewer.start()

    def confirm(self) -> None:
        """Raise StoreError if another run took over while this one was silent."""
        if not self._is_held():
            raise StoreError(
                f"Another run took over {self._folder} while this one was not answering. "
                "Let that run finish."
            )

    def release(self) -> None:
        self._released.set()
        self._renewer.join()
        if self._is_held():
            self._folder.remove()

    def _is_held(self) -> bool:
        return self._highest() == self._number and self._token.encode() in (
            self._file.read() or b""
        )

    def _is_alone(self, previous: Address, dead: bytes | None) -> bool:
        """Whether the lease beneath this one, if there is any, is the one that was seen dead."""
        left = previous.read()
        return left == dead if left is not None else self._folder.names() == [str(self._number)]

    def _highest(self) -> int:
        return max((int(name) for name in self._folder.names() if name.isdigit()), default=-1)

    def _record(self) -> bytes:
        holder = {"machine": _machine(), "pid": os.getpid(), "token": self._token}
        return json.dumps(holder | {"renewed": time.time()}).encode()

    def _renew(self) -> None:
        while not self._released.wait(LEASE_SECONDS / 6):
            with suppress(StoreError):  # one missed renewal is harmless; `confirm` tells the rest
                if not self._is_held():
                    return
                self._file.write(self._record())


def _outwait(lease: Address) -> bytes | None:
    """The lease's content, once it is known to be dead. Clocks need not agree between machines."""
    import psutil

    first = lease.read()
    holder: dict[str, Any] = {}
    with suppress(ValueError):
        holder = json.loads(first or b"{}")
    if holder.get("machine") == _machine() and not psutil.pid_exists(holder["pid"]):
        return first
    deadline = time.monotonic() + LEASE_SECONDS
    while (latest := lease.read()) is not None and time.monotonic() < deadline:
        if latest != first:
            raise _Busy
        time.sleep(LEASE_SECONDS / 30)
    return first


def _machine() -> str:
    """Equal for two processes only if they see the same process ids."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts += [os.readlink("/proc/self/ns/pid")]
        parts += [Path("/proc/sys/kernel/random/boot_id").read_text().strip()]
    return " ".join(parts)
