"""Write a store or a file aside, and move it into place once it is whole, if `guard` allows."""

import os
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import TracebackType

from hawkesdask.engine import guard, provenance
from hawkesdask.engine.address import Address, Where
from hawkesdask.engine.locks import acquire
from hawkesdask.engine.provenance import MARKER, StoreKind
from hawkesdask.errors import HawkesError, StoreError

_SUFFIX = ".partial"


def is_unfinished(address: Address) -> bool:
    """Whether a run has begun to write this output and has not ended."""
    return bool(Address(address.url + _SUFFIX).names())


@contextmanager
def whole_file(path: str | os.PathLike[str], overwrite: bool) -> Iterator[Path]:
    """A path to write at, with the same suffix, which becomes `path` if the writing succeeds."""
    file = guard.check_file(path, overwrite)
    draft = file.with_name(f".{uuid.uuid4().hex[:12]}{Path(path).suffix}")
    try:
        yield draft
        if file.is_file() and provenance.file_digest(file) == provenance.file_digest(draft):
            return
        guard.check_replacing_file(file, overwrite)
        provenance.seal(draft, file)
        draft.replace(file)
    except HawkesError:
        raise
    except OSError as error:
        reason = error.strerror or error
        raise StoreError(
            f"Cannot write {file}: {reason}. Free space or choose another path."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()


class Output:
    """The right to write one store. Work goes into the folder `<address>.partial` beside it.

    Write the store at `staged` and call `publish`. Leaving the block any other way discards what
    was staged, and keeps both the old store and anything under `checkpoints`.

    With `defer_refusal`, an existing store is not refused on entry: the caller looks at it under
    the lock, and asks `guard` itself.
    """

    def __init__(
        self,
        where: Where,
        *,
        kind: StoreKind = StoreKind.EVENTS,
        overwrite: bool = False,
        defer_refusal: bool = False,
    ) -> None:
        self.address = Address.of(where)
        self._kind = kind
        self._overwrite = overwrite
        self._defer_refusal = defer_refusal
        self._work = Address(self.address.url + _SUFFIX)
        self.checkpoints = self._work / "checkpoints"
        # A name of its own keeps out late writes by the tasks of a run that was killed.
        self._name = uuid.uuid4().hex
        self.staged = self._work / "staged" / self._name
        self._unpublished = ExitStack()

    def __enter__(self) -> "Output":
        guard.check_place(self.address)
        guard.check_work(self._work)
        self._lock = acquire(self._work, self.address)
        try:
            self._end_interrupted_move()
            (self._work / "staged").remove()
            if not self._defer_refusal:
                self._refuse_existing()
        except BaseException:
            self._leave()
            raise
        self._unpublished.enter_context(guard.writing(self.address))
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._unpublished.close()
        self._leave()

    def check(self) -> None:
        """Refuse now, without the lock, what is sure to be refused later."""
        guard.check_place(self.address)
        guard.check_work(self._work)
        if not (self._work / "ready").exists():
            self._refuse_existing()

    def _refuse_existing(self) -> None:
        """Raise if publishing would destroy something that it may not."""
        if guard.is_repeatable() and not self._overwrite:
            guard.check_kind(self.address, self._kind)
        else:
            guard.check_store(self.address, self._kind, self._overwrite)

    def publish(self) -> None:
        """Put the staged store in place of the old one, and drop the checkpoints."""
        self._lock.confirm()
        guard.check_work(self._work)
        old = provenance.signature(self.address)
        is_repeat = guard.is_repeatable() and old == provenance.signature(self.staged)
        guard.check_store(self.address, self._kind, self._overwrite or is_repeat)
        # From here on the new store counts: if this run dies, the next one ends the move. The note
        # says what exactly may go, so that it is no licence for whatever lies there by then.
        note = [self._name, old, *self.address.files()]
        (self._work / "ready").write("\n".join(note).encode())
        self._move_into_place(self.staged)
        self._unpublished.close()

    def _end_interrupted_move(self) -> None:
        note = (self._work / "ready").read()
        if note is None:
            return
        name, old, *old_files = (note.decode() + "\n").split("\n")
        staged = self._work / "staged" / name
        if (staged / MARKER).exists():
            expected_files = {*old_files, *staged.files()}
            is_as_left = (
                not os.path.isfile(self.address.url)
                and provenance.signature(self.address) in ("", old, provenance.signature(staged))
                and expected_files.issuperset(provenance.significant_files(self.address))
            )
            if not is_as_left:
                guard.check_store(self.address, self._kind, self._overwrite)
        self._move_into_place(staged)

    def _move_into_place(self, staged: Address) -> None:
        if (staged / MARKER).exists():
            with self.address.explained("write"):
                self._rename(staged) if staged.is_local else self._copy(staged)
        # Without its marker, a staged store that is half deleted is never copied again.
        (staged / MARKER).remove()
        for name in ("checkpoints", "replaced", "ready", "staged"):
            (self._work / name).remove()

    def _rename(self, staged: Address) -> None:
        if self.address.exists():
            (self._work / "replaced").remove()
            os.rename(self.address.url, (self._work / "replaced").url)
        os.rename(staged.url, self.address.url)

    def _copy(self, staged: Address) -> None:
        names = staged.files()
        names.remove(MARKER)
        (self.address / MARKER).remove()
        self.address.remove()
        for batch in (names, [MARKER]):
            # Given two lists, fsspec takes every name literally.
            sources = [(staged / name).url for name in batch]
            targets = [(self.address / name).url for name in batch]
            staged.filesystem.copy(sources, targets, on_error="raise")

    def _leave(self) -> None:
        # A failure to tidy up must not hide the error that ended the run.
        with suppress(StoreError):
            if not (self._work / "ready").exists():
                self.staged.remove()
        with suppress(OSError):
            self._lock.release()
        (self._work / "staged").remove_if_empty()
        self._work.remove_if_empty()
