"""Run one analysis on many recordings, each with a name, a store and a fate of its own."""

import glob
import inspect
import os
import re
import traceback
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from pathlib import PurePath
from typing import Any

import xarray as xr

from hawkesdask.engine.address import Address
from hawkesdask.engine.guard import reading
from hawkesdask.engine.provenance import StoreKind, kind_of
from hawkesdask.errors import HawkesError, InputError
from hawkesdask.events.collection import Events
from hawkesdask.events.notes import warn

Recording = str | os.PathLike[str] | Events
Analysis = Callable[[Any, str | None], xr.Dataset]

# One suffix, with that of a compression after it if any. It starts with a letter, unlike ".5".
_SUFFIX = re.compile(r"(?<=.)\.[A-Za-z]\w{0,6}(\.(gz|bz2|xz|zst|zip))?$")
_OUTPUT_NAME = re.compile(r"\.zarr(\.partial)?$|\.edges\.\w+$|^\.")
_WILDCARD = re.compile(r"[*?[]")


class Results(dict[str, xr.Dataset]):
    """The results of several recordings by name, and the `failures` of those that have none."""

    def __init__(self) -> None:
        super().__init__()
        self.failures: dict[str, Exception] = {}


def run_batch(
    recordings: Any,
    folder: Any,
    analyse: Analysis,
    on_start: Callable[[str, int, int], None] = lambda name, number, total: None,
) -> Results:
    """Call `analyse(recording, store)` for each recording, after `on_start` with its name."""
    root = None if folder is None else Address.of(folder)
    if root is not None and os.path.isfile(root.url):
        raise InputError(f"{folder} is a file. Give a folder for the results.")
    named = named_recordings(recordings, root)
    results = Results()
    with reading(each for each in named.values() if not isinstance(each, Events)):
        for number, (name, recording) in enumerate(named.items(), start=1):
            on_start(name, number, len(named))
            try:
                store = None if root is None else (root / f"{name}.zarr").url
                results[name] = analyse(recording, store)
            except Exception as error:
                # Its traceback would keep the recording in memory until the batch ends.
                traceback.clear_frames(error.__traceback__)
                results.failures[name] = error
                warn([f"Recording {name!r} has no result: {describe_failure(error)}"])
    return results


def describe_failure(error: Exception) -> str:
    """The message of an error that was raised on purpose, and otherwise its kind as well."""
    return str(error) if isinstance(error, HawkesError) else f"{type(error).__name__}: {error}"


def check_names(function: Callable[..., Any], options: Iterable[str]) -> None:
    """Refuse once, at the start, a misspelt option that would fail every recording."""
    known = inspect.signature(function).parameters
    for name in options:
        if name not in known or name in ("out", "overwrite"):
            raise InputError(f"{name}= is not an option of {function.__name__} that applies here.")


def named_recordings(recordings: Any, folder: Address | None) -> dict[str, Recording]:
    """Each recording under a name that can be that of its store in `folder`."""
    if isinstance(recordings, Mapping):
        pairs = [(str(name), each) for name, each in recordings.items()]
    else:
        is_one = isinstance(recordings, str | os.PathLike | Events)
        listed = [recordings] if is_one else recordings
        pairs = [pair for place, each in enumerate(listed) for pair in _named(each, place)]
        pairs = _told_apart([pair for pair in pairs if not _is_output(pair[1], folder)])
    if not pairs:
        raise InputError("There are no recordings. Give a list or a glob of them.")
    # Some disks ignore case.
    counts = Counter(name.casefold() for name, _ in pairs)
    for name, _ in pairs:
        if counts[name.casefold()] > 1 or not name or re.search(r"[/\\]", name):
            raise InputError(
                f"{name!r} cannot name the result of a recording: each needs a name of its own, "
                "with no slash. Rename the files, or in Python give a dict of them by name."
            )
    return dict(pairs)


def _named(recording: Any, place: int) -> list[tuple[str, Recording]]:
    """The recordings that one entry of a list stands for, each with its own name."""
    if isinstance(recording, Events):
        return [(str(place), recording)]
    address = Address.of(recording)
    path = os.path.expanduser(os.fspath(recording))
    if not address.is_local and _WILDCARD.search(path) and not address.exists():
        with address.explained("list"):
            found = [
                f"{path.partition('://')[0]}://{each}" for each in address.filesystem.glob(path)
            ]
    elif address.is_local and not address.exists():
        found = glob.glob(path, recursive=True)
    else:
        found = []
    if not found:  # a missing recording fails in its turn
        return [(_SUFFIX.sub("", _parts(path)[-1]), path)]
    # From the first wildcard on, a match's name is the same whatever else matches, today or later.
    first = next(index for index, part in enumerate(_parts(path)) if _WILDCARD.search(part))
    return [(_SUFFIX.sub("", "_".join(_parts(match)[first:])), match) for match in sorted(found)]


def _told_apart(pairs: list[tuple[str, Recording]]) -> list[tuple[str, Recording]]:
    """Each recording once. Those that share a name are named from where their paths part."""
    once: dict[object, tuple[str, Recording]] = {}
    for name, each in pairs:
        once.setdefault(name if isinstance(each, Events) else Address.of(each), (name, each))
    paths = defaultdict(list)
    for name, each in once.values():
        if not isinstance(each, Events):
            paths[name].append(_parts(each))
    renamed = []
    for name, each in once.values():
        if len(paths[name]) > 1 and not isinstance(each, Events):
            is_shared = [len(set(level)) == 1 for level in zip(*paths[name], strict=False)]
            own = "_".join(_parts(each)[[*is_shared, False].index(False) :])
            is_by_folder = len({parts[:-1] for parts in paths[name]}) == len(paths[name])
            name = _SUFFIX.sub("", own) if is_by_folder else own.replace(".", "_")
        renamed.append((name, each))
    return renamed


def _parts(path: str | os.PathLike[str]) -> tuple[str, ...]:
    text = os.fspath(path)
    return PurePath(text.partition("://")[2] or os.path.abspath(text)).parts


def _is_output(recording: Recording, folder: Address | None) -> bool:
    """Whether a glob, ours or the shell's, has caught what an earlier run of this batch wrote."""
    if folder is None or isinstance(recording, Events):
        return False
    match = Address.of(recording)
    if not folder.holds(match):
        return False
    if match == folder:
        return all(_OUTPUT_NAME.search(name) for name in folder.names())
    if match.url.endswith(".zarr"):
        return kind_of(match) is StoreKind.RESULT
    return bool(_OUTPUT_NAME.search(match.url))
