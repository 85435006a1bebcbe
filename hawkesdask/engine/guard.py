"""The one rule for replacing or deleting anything.

1. Only what hawkesdask provably wrote is replaced, and only with `overwrite`.
2. Nothing that the run reads is replaced, under whatever name or link it is given.

Stores are written through `output.Output` and single files through `output.whole_file`. Both ask
this module before the work, and again just before the old thing goes.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import wraps
from itertools import permutations
from pathlib import Path
from typing import ParamSpec, TypeVar

from hawkesdask.engine import provenance
from hawkesdask.engine.address import Address, Where
from hawkesdask.engine.provenance import StoreKind
from hawkesdask.errors import InputError, StoreError

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_KIND_NAMES = {StoreKind.EVENTS: "events", StoreKind.RESULT: "a result"}
_BY_HAND = "Move or delete it yourself, or choose another output."


@dataclass(frozen=True)
class _Scope:
    """What one run reads, and the stores that it is writing just now."""

    reads: set[Address] = field(default_factory=set)
    writes: list[Address] = field(default_factory=list)
    repeatable: bool = False


_scope: ContextVar[_Scope | None] = ContextVar("scope", default=None)


@contextmanager
def reading(inputs: Iterable[Where] = (), *, repeatable: bool = False) -> Iterator[None]:
    """Inside this block, nothing replaces `inputs`, or anything given to `note_read`.

    With `repeatable`, an output that exists needs no `overwrite` if it comes out the same.
    """
    outer = _scope.get() or _Scope()
    reads = outer.reads | {Address.of(each) for each in inputs}
    token = _scope.set(_Scope(reads, list(outer.writes), repeatable or outer.repeatable))
    try:
        yield
    finally:
        _scope.reset(token)


@contextmanager
def writing(output: Address) -> Iterator[None]:
    """Inside this block, the first attempt to read from `output` is refused."""
    with reading():
        scope = _scope.get()
        assert scope is not None
        scope.writes.append(output)
        yield


def note_read(source: Where) -> None:
    """Say that the run reads this. Raises InputError if the run is about to replace it."""
    scope = _scope.get()
    if scope is None:
        return
    address = Address.of(source)
    if address not in scope.reads:
        for output in scope.writes:
            _refuse_input(output, address)
        scope.reads.add(address)


def protects_inputs(method: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Keep a function from replacing any stored result that is among its arguments."""

    @wraps(method)
    def protected(*arguments: Arguments.args, **options: Arguments.kwargs) -> Returned:
        encodings = (getattr(each, "encoding", None) for each in (*arguments, *options.values()))
        sources = [each.get("source") for each in encodings if isinstance(each, dict)]
        with reading(source for source in sources if source and isinstance(source, str)):
            return method(*arguments, **options)

    return protected


def is_repeatable() -> bool:
    """Whether an output that exists is accepted if it comes out the same."""
    scope = _scope.get()
    return scope is not None and scope.repeatable


def check_store(address: Address, kind: StoreKind, overwrite: bool) -> None:
    """Raise unless a store of this kind may take the place of whatever is at `address`."""
    if not check_kind(address, kind):
        return
    if not overwrite:
        raise _exists(address)
    if strangers := provenance.strangers_in_store(address, kind):
        raise StoreError(
            f"{address} also holds {_listed(strangers)}, which hawkesdask did not put there as "
            "part of the store, so it is never replaced. Move that out, or choose another output."
        )


def check_kind(address: Address, kind: StoreKind) -> bool:
    """Whether our store of this kind is at `address`. Raises if anything else is."""
    check_place(address)
    if not address.names() and (os.path.isdir(address.url) or not address.exists()):
        return False
    found = provenance.kind_of(address)
    if found is None:
        raise StoreError(
            f"{address} exists and is not a store that hawkesdask wrote, so it is never replaced. "
            + _BY_HAND
        )
    if found is not kind:
        raise StoreError(
            f"{address} holds {_KIND_NAMES[found]}, and is never replaced by {_KIND_NAMES[kind]}. "
            "Choose another output."
        )
    return True


def check_place(address: Address) -> None:
    """Raise if no store can be moved to `address`, or if the run reads something there."""
    _refuse_inputs(address)
    if not address.is_local:
        if "/" not in address.url.partition("://")[2]:
            raise StoreError(f"{address} is a bucket. Name a store in it, such as a.zarr.")
        return
    for folder in Path(address.url).parents:
        if os.path.isfile(folder):
            raise StoreError(f"Cannot write {address}: {folder} is a file, not a folder.")
    is_current = False
    with suppress(FileNotFoundError):  # the current folder may have been deleted
        is_current = address.holds(Address.of(os.getcwd()))
    if is_current or os.path.ismount(address.url):
        raise StoreError(
            f"{address} {'is or holds the current folder' if is_current else 'is a mount point'}, "
            "so it is never replaced. Name a new store, such as out.zarr."
        )


def check_work(folder: Address) -> None:
    """Raise unless everything in this folder of unfinished work may be deleted."""
    _refuse_inputs(folder)
    if strangers := provenance.strangers_in_work(folder):
        raise StoreError(
            f"{folder} is needed for unfinished work, but holds other files: "
            f"{_listed(strangers)}. Move them away, or choose another output."
        )


def check_file(path: str | os.PathLike[str], overwrite: bool) -> Path:
    """Raise unless a single file may be written at `path`. Returns where it really goes.

    In a repeatable run, a file that exists passes for now, since it may come out the same.
    """
    if "://" in str(path):
        raise InputError(f"{path} is a URL. Write the file locally, and then copy it there.")
    file = Path(Address.of(path).url)
    if file.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if not file.parent.is_dir():
        raise InputError(f"The folder {file.parent} does not exist. Give a folder that exists.")
    _refuse_inputs(Address(str(file)))
    if overwrite or not (is_repeatable() and file.is_file()):
        check_replacing_file(file, overwrite)
    return file


def check_replacing_file(file: Path, overwrite: bool) -> None:
    """Raise unless the file is absent, or may give way to other content."""
    if not file.exists():
        return
    # An empty file, such as a temporary one made to be written to, has nothing to lose.
    is_empty = file.is_file() and file.stat().st_size == 0
    if not (is_empty or provenance.is_sealed(file)):
        raise StoreError(
            f"{file} already exists and is not, or no longer, as hawkesdask wrote it, so it is "
            f"never replaced, even when told to overwrite. {_BY_HAND}"
        )
    if not overwrite:
        raise _exists(file)


def check_apart(*outputs: Where | None) -> None:
    """Raise if one output of a run would lie on or inside another."""
    addresses = [Address.of(each) for each in outputs if each is not None]
    for outer, inner in permutations(addresses, 2):
        if outer.holds(inner):
            raise InputError(
                f"Two outputs collide: {inner} is or lies inside {outer}. Give each its own place."
            )


def _refuse_inputs(output: Address) -> None:
    for source in (_scope.get() or _Scope()).reads:
        _refuse_input(output, source)


def _refuse_input(output: Address, source: Address) -> None:
    if output.holds(source):
        relation = "is also an input" if source.holds(output) else f"holds the input {source}"
        raise InputError(f"{output} {relation}, so it is never replaced. Choose another output.")


def _exists(place: Address | Path) -> StoreError:
    return StoreError(
        f"{place} already exists. Choose another output, or replace it with "
        "overwrite=True (--overwrite)."
    )


def _listed(names: list[str]) -> str:
    return names[0] + (f" and {len(names) - 1:,} more" if len(names) > 1 else "")
