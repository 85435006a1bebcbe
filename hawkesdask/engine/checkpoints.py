"""The saved results of finished tasks, from which a run resumes."""

import io
import json
import os
import zipfile
from collections.abc import Callable, Mapping, Sequence
from typing import Any, overload

import numpy as np

from hawkesdask.engine.address import Address
from hawkesdask.errors import StoreError

Block = dict[str, np.ndarray]


class Checkpoints:
    """A folder with `run.json`, which says whose they are, and a folder for each stage."""

    def __init__(self, folder: Address, identity: Mapping[str, Any]) -> None:
        self.folder = folder
        self._identity = dict(identity)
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
        return SavedBlocks(folder, n_tasks, self._record_run)

    def scratch(self) -> Address:
        """A folder for this run's other files, which lasts as long as local checkpoints do."""
        self._record_run()
        scratch = self.folder / "scratch"
        with scratch.explained("write"):
            os.makedirs(scratch.url, exist_ok=True)
        return scratch

    def _record_run(self) -> None:
        if self._unwritten is not None:
            (self.folder / "run.json").write(self._unwritten)
            self._unwritten = None


class SavedBlocks(Sequence[Block]):
    """A stage's results, one checksummed `.npz` file per task, loaded one at a time."""

    def __init__(self, folder: Address, n_tasks: int, before_saving: Callable[[], None]) -> None:
        self._folder = folder
        self._n_tasks = n_tasks
        self._before_saving = before_saving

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

    def save(self, index: int, block: Block) -> None:
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            for name, values in block.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, values, allow_pickle=False)
            # A zip file checksums its members, but not the list of them.
            archive.comment = str(len(block)).encode()
        self._before_saving()
        self._file(index).write(content.getvalue())

    def _file(self, index: int) -> Address:
        return self._folder / f"{index}.npz"

    def _load(self, index: int) -> Block | None:
        content = io.BytesIO(self._file(index).read() or b"")
        try:
            with zipfile.ZipFile(content) as archive:
                block = {
                    name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))
                    for name in archive.namelist()
                }
                return block if int(archive.comment) == len(block) else None
        except Exception:  # zipfile has a different error for each byte that can be wrong
            return None
