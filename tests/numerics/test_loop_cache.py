"""Whatever happens to the cache of compiled loops, the worst that follows is compiling again."""

import errno
import os
import runpy
import sys
from types import ModuleType

import numba
import pytest

SOURCE = """
from hawkesdask.numerics.jit import loop

@loop
def scaled(value):
    return value * {factor}
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Gives the loop as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setitem(sys.modules, "scaling", ModuleType("scaling"))

    def load(factor=2):
        file = tmp_path / "scaling.py"
        source = SOURCE.format(factor=factor)
        # Older versions of numba take a file with a new date for a changed one.
        if not file.exists() or file.read_text() != source:
            file.write_text(source)
        return runpy.run_path(str(file), run_name="scaling")["scaled"]

    return load


def was_cached(loop):
    return bool(loop.stats.cache_hits) and not loop.stats.cache_misses


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", ["emptied", "cut", "altered"])
def test_a_damaged_file_is_compiled_anew_and_mended(load, tmp_path, suffix, damage):
    assert load()(3) == 6
    (file,) = tmp_path.rglob(f"*.{suffix}")
    content = file.read_bytes()
    head = content[: len(content) // 2]
    altered = head + bytes(len(content) - len(head))
    file.write_bytes({"emptied": b"", "cut": head, "altered": altered}[damage])
    for is_mended in (False, True):
        loop = load()
        assert loop(3) == 6
        assert was_cached(loop) == is_mended


def test_code_filed_under_another_signature_is_never_run(load, tmp_path):
    loop = load()
    assert (loop(3), loop(0.25)) == (6, 0.5)
    first, second = tmp_path.rglob("*.nbc")
    first.write_bytes(second.read_bytes())
    loop = load()
    assert (loop(3), loop(0.25)) == (6, 0.5)
    assert sum(loop.stats.cache_misses.values()) == 1


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
def test_a_full_disk_neither_stops_a_run_nor_leaves_stale_code(load, monkeypatch, suffix):
    def fill_up(source, target, replace=os.replace):
        if target.endswith(suffix):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    assert load(2)(3) == 6
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", fill_up)
        assert load(10)(3) == 30
    assert load(10)(3) == 30
    assert load(2)(3) == 6
