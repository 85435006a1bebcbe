"""What kind of file a path is, by its first bytes and its suffix, and errors that name it."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hawkesdask.errors import HawkesError, InputError
from hawkesdask.readers.common.text import blocks

SUFFIXES = {
    **{name: name for name in ("parquet", "xlsx", "jsonl", "npy", "npz", "mat", "nwb")},
    **{"pq": "parquet", "pqt": "parquet", "ndjson": "jsonl", "h5": "hdf5", "hdf5": "hdf5"},
    **{"csv": "csv", "tsv": "csv", "txt": "csv", "dat": "csv", "gdf": "nest"},
}
_MAGIC = {b"PAR1": "parquet", b"\x93NUMPY": "npy", b"MATLAB": "mat"}
_VENDORS = {
    **dict.fromkeys((b"NEX1", b"NEX5"), "NeuroExplorer"),
    **dict.fromkeys((b"NEURALEV", b"BREVENTS"), "Blackrock"),
    b"PLEX": "Plexon",
    b"MCSSTRM": "Multi Channel Systems",
}


def stem_and_suffix(path: Path) -> tuple[str, str]:
    """Both in lower case, and without the suffix of a compression."""
    stem, _, suffix = re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower()).rpartition(".")
    return stem, suffix


def first_text(path: Path, encoding: str | None) -> str:
    """Enough of a text file to tell what wrote it."""
    return next(blocks(path, encoding, 4096), (1, ""))[1]


def file_format(path: Path, encoding: str | None) -> str:
    """The kind of a file, with "csv" for any text but JSON. Content outranks the suffix."""
    with path.open("rb") as file:
        magic = file.read(8)
    if not magic:
        if path.suffix not in (".gdf", ".dat"):
            raise InputError("it is empty")
        return "nest"  # a thread whose neurons never fired
    by_suffix = SUFFIXES.get(stem_and_suffix(path)[1], "csv")
    if magic.startswith(b"\x89HDF"):
        return "nwb" if by_suffix == "nwb" else "hdf5"
    if magic.startswith(b"PK\x03\x04"):
        return _zip_format(path)
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or password-protected Excel file; save it as .xlsx or CSV")
    if magic.startswith(b"\x80") and path.suffix in (".pkl", ".pickle", ".p"):
        raise InputError("it is a pickle, which can run code; load it yourself and use from_trains")
    for start, maker in _VENDORS.items():
        if magic.startswith(start):
            raise InputError(
                f"it is in {maker}'s own format; export the spike times as text, or open it with "
                "Neo and give the Block to from_trains"
            )
    for start, name in _MAGIC.items():
        if magic.startswith(start) and (name != "mat" or by_suffix != "csv"):
            return name
    if by_suffix in ("csv", "nest", "jsonl") and re.match(
        r"\s*(\[\s*)?\{", first_text(path, encoding)
    ):
        return "jsonl"
    return by_suffix


def _zip_format(path: Path) -> str:
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
    if "[Content_Types].xml" in members:
        return "xlsx"
    if not all(member.endswith(".npy") for member in members):
        raise InputError("it is a ZIP archive; unpack it first")
    return "npz"


@contextmanager
def naming(source: object, takes_format: bool = True) -> Iterator[None]:
    """Name the file in every error, and explain those of the libraries that parse it."""
    other_way = ", or pass format=" if takes_format else ""
    try:
        yield
    except InputError as error:
        if str(source) in str(error):
            raise
        raise InputError(f"{source}: {error}") from error.__cause__
    except HawkesError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise InputError(
            f"cannot read {error.filename or source}: {error.strerror or error}; "
            f"check the path and its permissions{other_way}"
        ) from error
    except Exception as error:  # each parser has its own kinds of error for a damaged file
        raise InputError(
            f"{source} is damaged, or is not in the format that it seems to be "
            f"({type(error).__name__}: {str(error).strip()[:200]}); "
            f"copy or save it again{other_way}"
        ) from error
