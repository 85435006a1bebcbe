"""The evidence that hawkesdask wrote a store, a folder of unfinished work, or a single file.

A store is known by its metadata and by the names of all its files. A table or a picture has no
room for such a mark, so it gets a *seal*: the digest of its content, kept in an extended attribute,
or in a hidden file beside it where the file system has no such attributes.
"""

import hashlib
import json
import os
import re
from contextlib import suppress
from enum import Enum
from pathlib import Path
from typing import Any

from hawkesdask.engine.address import Address

#: A Zarr group opens only if this file is there, so it is the first to go and the last to come.
MARKER = "zarr.json"
#: An empty subgroup of a result, unseen by xarray, that lists the arrays. A copy saved through
#: xarray has neither it nor the checksums that it vouches for.
INVENTORY = "_inventory"

_SEAL_ATTRIBUTE = "user.hawkesdask.sha256"
# File browsers and NFS leave these in any folder, and they hold nothing of the user's.
_LITTER = re.compile(r"(.*/)?(\.DS_Store|\._[^/]+|Thumbs\.db|desktop\.ini|\.nfs[0-9a-f]+)")
_IN_ARRAY = r"(zarr\.json|c(/\d+)*)"
_EVENT_INDEX = (
    "block_bounds|segment_bounds|segment_blocks|segment_times|counts|digests|checksums|"
    "intervals|nodes|amplitude_sums"
)
_EVENT_FILE = re.compile(
    rf"(index/)?zarr\.json|(time|id|amplitude|index/({_EVENT_INDEX}))/{_IN_ARRAY}"
)
_ARRAY_FILE = re.compile(rf"(?P<array>[^/]+)/{_IN_ARRAY}")
_WORK_FILE = re.compile(
    r"lock|ready|leases/\d+|staged/[0-9a-f]{32}/.+|(.*/)?\.[0-9a-f]{32}\.tmp|\.[^/]*"
    r"|checkpoints/(run\.json|scratch/.+|[^/]+-[0-9a-f]{16}/\d+\.npz)",
    re.DOTALL,
)


class StoreKind(Enum):
    """The stores that hawkesdask writes, by their attribute `format`."""

    EVENTS = "hawkesdask-events"
    RESULT = "hawkesdask-result"


def group_attrs(address: Address) -> dict[str, Any] | None:
    """The attributes of a Zarr group: None if there is no group, and empty if it is damaged."""
    content = (address / MARKER).read()
    if content is None:
        return None
    try:
        return dict(json.loads(content).get("attributes", {}))
    except (ValueError, AttributeError, TypeError):
        return {}


def kind_of(address: Address) -> StoreKind | None:
    """Which of our stores this is, even if its own metadata is lost; None if it is not ours."""
    stated = (group_attrs(address) or {}).get("format")
    if stated in (None, StoreKind.RESULT.value) and _inventoried(address):
        return StoreKind.RESULT
    if stated == StoreKind.EVENTS.value:
        return StoreKind.EVENTS
    parts = ("checksums", "digests", "segment_times")
    if stated is None and all((address / f"index/{part}/{MARKER}").exists() for part in parts):
        return StoreKind.EVENTS
    return None


def strangers_in_store(address: Address, kind: StoreKind) -> list[str]:
    """The files in one of our stores that are no part of it."""
    files = significant_files(address)
    if kind is StoreKind.EVENTS:
        return [name for name in files if not _EVENT_FILE.fullmatch(name)]
    arrays = {INVENTORY, *_inventoried(address)}

    def belongs(name: str) -> bool:
        found = _ARRAY_FILE.fullmatch(name)
        return found["array"] in arrays if found else name == MARKER

    return [name for name in files if not belongs(name)]


def _size_of(file: Address) -> int:
    with file.explained("read"), suppress(FileNotFoundError):
        return os.path.getsize(file.url) if file.is_local else len(file.read() or b"")
    return 0


def strangers_in_work(folder: Address) -> list[str]:
    """The files in a folder of unfinished work that no run put there."""
    files = significant_files(folder)
    strangers = [name for name in files if not _WORK_FILE.fullmatch(name)]
    # Where locks are mandatory, as on an SMB share, the locked file cannot be read.
    if "lock" in files and _size_of(folder / "lock"):
        strangers.append("lock")
    if "ready" in files:
        note = (folder / "ready").read()
        if note is not None and not re.match(rb"[0-9a-f]{32}(\n|\Z)", note):
            return [*strangers, "ready"]
        # The old store waits here for the moment that the move takes.
        return [name for name in strangers if not name.startswith("replaced/")]
    return strangers


def significant_files(address: Address) -> list[str]:
    """Every file under a folder, but for the litter of file browsers."""
    return [name for name in address.files() if not _LITTER.fullmatch(name)]


def signature(address: Address) -> str:
    """A digest of the metadata that vouches for a store's content; empty if it has no marker."""
    marker = (address / MARKER).read()
    if marker is None:
        return ""
    return hashlib.sha256(marker + ((address / INVENTORY / MARKER).read() or b"")).hexdigest()


def _inventoried(address: Address) -> list[str]:
    arrays = (group_attrs(address / INVENTORY) or {}).get("arrays")
    return [str(name) for name in arrays] if isinstance(arrays, list) else []


def file_digest(file: Path) -> bytes:
    """The SHA-256 of a file's content, in hexadecimal."""
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest().encode()


def seal(draft: Path, destination: Path) -> None:
    """Record that hawkesdask wrote `draft`, which is about to be renamed to `destination`."""
    digest = file_digest(draft)
    try:
        os.setxattr(draft, _SEAL_ATTRIBUTE, digest)
    except (AttributeError, OSError):
        # The seal of the file in place stays valid too, in case the renaming never happens.
        kept = [file_digest(destination)] if is_sealed(destination) else []
        _seal_file(destination).write(b"\n".join([digest, *kept]))


def is_sealed(file: Path) -> bool:
    """Whether hawkesdask wrote this file, and nobody has changed it since."""
    if not file.is_file():
        return False
    seals = (_seal_file(file).read() or b"").split()
    with suppress(AttributeError, OSError):
        seals.append(os.getxattr(file, _SEAL_ATTRIBUTE))
    return bool(seals) and file_digest(file) in seals


def _seal_file(file: Path) -> Address:
    # Named by a digest, since the file's own name may already be as long as a name can be.
    name = hashlib.sha256(os.fsencode(file.name)).hexdigest()[:16]
    return Address(str(file.with_name(f".hawkesdask-seal-{name}")))
