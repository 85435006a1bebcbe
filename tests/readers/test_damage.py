"""A damaged file gives the right events or an InputError, and never any other exception."""

import shutil

import h5py
import numpy as np
import pytest

import hawkesdask as hd
from hawkesdask.readers.common import limits
from tests.readers.writers import WRITERS

pytestmark = pytest.mark.filterwarnings("ignore")

#: Formats with checksums. In the others a changed digit is simply another valid recording.
CHECKED = {"long.tsv.gz", "long.xlsx", "wide.xlsx", "long.npz", "wide.npz", "cells.mat"}


def cut(content, rng):
    return content[: rng.integers(len(content))]


def overwrite(content, rng):
    place = rng.integers(len(content))
    return content[:place] + rng.bytes(1) + content[place + 1 :]


def zero_a_stretch(content, rng):
    place = rng.integers(len(content))
    return (content[:place] + bytes(16) + content[place + 16 :])[: len(content)]


def rows(events):
    table = events.to_dataframe()
    return set(zip(table["time"], table["node"].astype(str), strict=True))


def check_damage(name, folder, trials, seed=0):
    original = folder / "original" / name
    original.parent.mkdir()
    WRITERS[name](original)
    expected, rng = rows(hd.read(original)), np.random.default_rng(seed)
    for trial in range(trials):
        damage = (cut, overwrite, zero_a_stretch)[trial % 3]
        path = shutil.copytree(original.parent, folder / str(trial)) / name
        files = sorted(file for file in path.rglob("*") if file.is_file()) or [path]
        file = files[rng.integers(len(files))]
        file.write_bytes(damage(file.read_bytes(), rng))
        try:
            found = rows(hd.read(path))
        except hd.InputError as error:
            assert len(str(error)) < 1000
            continue
        if name in CHECKED:
            assert found == expected
        elif damage is cut:
            # Text that ends early is a shorter recording, at worst with its last value cut.
            assert len(found - expected) <= 1


@pytest.mark.parametrize("name", WRITERS)
def test_damage_gives_a_right_result_or_a_clear_error(name, tmp_path):
    check_damage(name, tmp_path, trials=9)


@pytest.mark.parametrize("name", ["long.npz", "cells.mat", "long.xlsx"])
def test_what_cannot_be_streamed_is_refused_by_its_stated_size(name, tmp_path, monkeypatch):
    WRITERS[name](tmp_path / name)
    monkeypatch.setattr(limits, "MAX_UNPACKED", 700)
    with pytest.raises(hd.InputError, match="cannot be streamed"):
        hd.read(tmp_path / name)


def test_huge_empty_arrays_are_refused_unread(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("raster", (10**6, 10**8), "u1", chunks=(64, 64))
        for name in ("time", "node"):
            file.create_dataset(f"events/{name}", (10**12,), "i8", chunks=(1024,))
    with pytest.raises(hd.InputError, match="cells, more than the limit"):
        hd.read(tmp_path / "a.h5", variable="raster", sample_rate=30)
    with pytest.raises(hd.InputError, match="times its size"):
        hd.read(tmp_path / "a.h5", variable="events")


def test_an_hdf5_index_that_points_to_itself_is_not_followed_for_ever(tmp_path):
    WRITERS["long.h5"](file := tmp_path / "a.h5")
    expected, content = rows(hd.read(file)), bytearray(file.read_bytes())
    node = content.index(b"TREE")
    content[node + 16 : node + 24] = node.to_bytes(8, "little")  # its right sibling
    file.write_bytes(content)
    assert rows(hd.read(file)) == expected


def test_a_matlab_array_that_lacks_its_imaginary_part_is_refused(tmp_path):
    WRITERS["long.mat"](file := tmp_path / "a.mat")
    content = bytearray(file.read_bytes())
    content[145] |= 0x08  # the first variable's flag for complex numbers
    file.write_bytes(content)
    with pytest.raises(hd.InputError, match="damaged"):
        hd.read(file)
