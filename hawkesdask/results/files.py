"""What the exports, the plots and the report share: whole files, extras and safe text."""

import os
import re
from importlib import import_module
from typing import Any

from hawkesdask.engine.output import whole_file as whole_file
from hawkesdask.errors import HawkesError

FilePath = str | os.PathLike[str]

# The characters that XML cannot hold, even as references.
NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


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
