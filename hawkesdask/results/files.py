"""What the exports, the plots and the report share: whole files, extras and safe text."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from hawkesdask.errors import HawkesError, InputError, StoreError

FilePath = str | os.PathLike[str]

# The characters that XML cannot hold, even as references.
NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def check_new_file(path: FilePath, overwrite: bool) -> Path:
    """Refuse a path that cannot or may not be written."""
    if "://" in str(path):
        raise InputError(f"{path} is a URL. Write the file locally, and then copy it there.")
    file = Path(path).expanduser()
    if file.is_dir():
        raise InputError(f"{file} is a folder. Give the name of a file.")
    if not file.parent.is_dir():
        raise InputError(f"The folder {file.parent} does not exist. Create it, or choose another.")
    if file.exists() and not overwrite:
        raise StoreError(f"{file} exists. To replace it, pass overwrite=True (--overwrite).")
    return file


@contextmanager
def whole_file(path: FilePath, overwrite: bool) -> Iterator[Path]:
    """A path to write at, which takes the place of `path` only if the writing succeeds."""
    file = check_new_file(path, overwrite).resolve()
    draft = file.with_name(f".{uuid.uuid4().hex[:12]}{file.suffix}")
    try:
        yield draft
        draft.replace(file)
    except StoreError:
        raise
    except OSError as error:
        reason = error.strerror or error
        raise StoreError(
            f"Cannot write {file}: {reason}. Free space or choose another path."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def optional(module: str, extra: str) -> Any:
    """Import a package that only an extra installs."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise HawkesError(
            f"This needs {package}, from hawkesdask's extra [{extra}]. Run: pip install {package}"
        ) from error


def printable(value: object) -> str:
    """Text with its control characters spelt out, as in ``\\x07``."""
    return NOT_IN_XML.sub(lambda found: ascii(found[0])[1:-1], str(value))
