"""Limits, far above real use, that turn a runaway input into a quick refusal."""

from hawkesdask.errors import InputError

#: Characters in one line of text.
MAX_LINE = 2**24
#: Bytes that a format which cannot be streamed (xlsx, NPZ, MAT v5) may unpack to.
MAX_UNPACKED = 2**32
#: How many times its size a streamed file may unpack to, once past `SMALL` bytes.
MAX_RATIO = 500
SMALL = 2**26
#: Events of one node in one frame of a raster.
MAX_COUNT = 1000
#: Nodes times frames of a raster.
MAX_CELLS = 10**12


def check_unpacked(size: float, name: object) -> None:
    """Refuse content that has to be held whole and is too large for that."""
    if size > MAX_UNPACKED:
        raise InputError(
            f"{name} unpacks to more than {MAX_UNPACKED / 2**30:g} GiB, the limit for a format "
            "that cannot be streamed; save it as Parquet, HDF5, MAT v7.3 or .npy"
        )


def check_ratio(unpacked: int, packed: int, name: object) -> None:
    """Refuse content that is far too repetitive to be event times."""
    if unpacked > max(SMALL, MAX_RATIO * packed):
        raise InputError(
            f"{name} unpacks to more than {MAX_RATIO} times its size, which event times never "
            "do; check the file, and if it is right, save it uncompressed"
        )


def check_cells(cells: int) -> None:
    """Refuse a raster that would take hours to read."""
    if cells > MAX_CELLS:
        raise InputError(
            f"the raster has {cells:.2g} cells, more than the limit of {MAX_CELLS:.0e}; "
            "save its events as a table"
        )
