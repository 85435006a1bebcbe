"""The saved results of finished tasks, from which a run resumes."""

import io
import json
import os
import uuid
import zipfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, overload

import numpy as np

from hawkesdask.engine.address import Address
from hawkesdask.engine.disk_cache import process_cache
from hawkesdask.errors import StoreError

Block = dict[str, np.ndarray]

# Under so many bytes, a block costs less to send than to fetch.
_SMALL = 2**18
_SAVED, _CONTENT = "receipt: saved", "receipt: content"


class Checkpoints:
    """A folder with `run.json`, which says whose they are, and a folder for each stage."""

    def __init__(self, folder: Address, identity: Mapping[str, Any]) -> None:
        self.folder = folder
        self._identity = dict(identity)
        self._run = uuid.uuid4().hex
        self._unwritten: bytes | None = None

    def recorded_run(self) -> dict[str, Any] | None:
        """The identity and the settings of the run that left these checkpoints."""
        try:
            return dict(json.loads((self.folder / "run.json").read() or b""))
        except ValueError:
            return None

    def begin(self, **settings: Any) -> None:
        """Start afresh. Nothing is left on disk unless a task finishes."""
        self.discard()
        self._unwritten = json.dumps(self._identity | settings, indent=1).encode()

    def discard(self) -> None:
        # The description goes first: without it, whatever is left is never reused.
        (self.folder / "run.json").remove()
        self.folder.remove()

    def stage(self, name: str, inputs: Any, n_tasks: int) -> "SavedBlocks":
        """The blocks of one stage. They are shared only with a stage that has equal `inputs`."""
        from dask.base import tokenize

        folder = self.folder / f"{name}-{tokenize(self._identity, inputs)[:16]}"
        return SavedBlocks(folder, n_tasks, self._run)

    def scratch(self) -> Address:
        """A folder for this run's other files, which lasts as long as the checkpoints do."""
        self.record_run()
        scratch = self.folder / "scratch"
        if scratch.is_local:
            with scratch.explained("write"):
                os.makedirs(scratch.url, exist_ok=True)
        return scratch

    def record_run(self) -> None:
        """Say whose the checkpoints are, now that there is one."""
        if self._unwritten is not None:
            (self.folder / "run.json").write(self._unwritten)
            self._unwritten = None


class Spread(NamedTuple):
    """Blocks as a function and its arguments, all of which can be sent to workers."""

    load: Callable[[Any], Block]
    items: Sequence[Any]


def spread_of(blocks: Sequence[Block]) -> Spread | None:
    """None if the blocks are held in this process."""
    return blocks.spread() if hasattr(blocks, "spread") else None


def brief_of(blocks: Sequence[Block], index: int) -> Block:
    """At least the `brief` arrays of a stage's block."""
    return blocks.brief(index) if isinstance(blocks, SavedBlocks) else blocks[index]


class SavedBlocks(Sequence[Block]):
    """A stage's results, one checksummed `.npz` file per task, loaded one at a time.

    A process keeps on its own disk those of a bucket that it has written or read during the `run`.
    """

    def __init__(self, folder: Address, n_tasks: int, run: str) -> None:
        self._folder = folder
        self._n_tasks = n_tasks
        self._run = run
        self._briefs: dict[int, Block] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return SavedBlocks, (self._folder, self._n_tasks, self._run)

    def spread(self) -> Spread:
        return Spread(self.__getitem__, range(self._n_tasks))

    def __len__(self) -> int:
        return self._n_tasks

    @overload
    def __getitem__(self, index: int) -> Block: ...
    @overload
    def __getitem__(self, index: slice) -> list[Block]: ...
    def __getitem__(self, index: int | slice) -> Block | list[Block]:
        chosen = range(self._n_tasks)[index]
        if isinstance(chosen, range):
            return [self[each] for each in chosen]
        block = self._load(chosen)
        if block is None:
            raise StoreError(
                f"Checkpoint {self._file(chosen)} is missing or damaged. "
                "Run the same command again to redo it."
            )
        return block

    def finished(self) -> set[int]:
        """The tasks whose results are there and whole."""
        names = set(self._folder.names())
        present = (index for index in range(self._n_tasks) if f"{index}.npz" in names)
        return {index for index in present if self._load(index) is not None}

    def brief(self, index: int) -> Block:
        """The arrays that came with a block's receipt, once; or else the whole block."""
        return self._briefs.pop(index, None) or self[index]

    def save(self, index: int, block: Block) -> None:
        self._write(index, _packed(block))

    def deliver(self, index: int, block: Block, sign: Address, brief: Sequence[str]) -> Block:
        """On a worker: save a block if the run's `sign` is there, and give a receipt for it.

        A block that is small, or could not be saved, goes with its receipt.
        """
        content, is_saved = _packed(block), False
        with suppress(StoreError):
            if sign.exists():
                self._write(index, content)
                is_saved = True
        is_sent = not is_saved or (len(content) < _SMALL and not self._folder.is_local)
        receipt = {_SAVED: np.array(is_saved), _CONTENT: np.frombuffer(content * is_sent, np.uint8)}
        return receipt | {name: block[name] for name in brief}

    def accept(self, index: int, receipt: Block) -> None:
        """On the client: take what `deliver` gave."""
        content = receipt.pop(_CONTENT).tobytes()
        if not receipt.pop(_SAVED):
            self._write(index, content)
        elif content:
            self._keep(index, content)
        self._briefs[index] = receipt

    def _write(self, index: int, content: bytes) -> None:
        self._file(index).write(content)
        self._keep(index, content)

    def _keep(self, index: int, content: bytes) -> None:
        if not self._folder.is_local:
            process_cache().put((self._run, self._file(index).url), content)

    def _file(self, index: int) -> Address:
        return self._folder / f"{index}.npz"

    def _load(self, index: int) -> Block | None:
        file = self._file(index)
        kept = None if file.is_local else process_cache().get((self._run, file.url))
        if (block := _unpacked(kept or b"")) is None:
            content = file.read() or b""
            if (block := _unpacked(content)) is not None:
                self._keep(index, content)
        return block


def _packed(block: Block) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, values in block.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, values, allow_pickle=False)
        # A zip file checksums its members, but not the list of them.
        archive.comment = str(len(block)).encode()
    return content.getvalue()


def _unpacked(content: bytes) -> Block | None:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            block = {
                name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))
                for name in archive.namelist()
            }
            return block if int(archive.comment) == len(block) else None
    except Exception:  # zipfile has a different error for each byte that can be wrong
        return None
