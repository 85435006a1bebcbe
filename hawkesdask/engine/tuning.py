"""Settings of the whole process that hold while tasks run, and are restored after them."""

import ctypes
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path

from threadpoolctl import ThreadpoolController

Setting = Callable[[], AbstractContextManager[None]]

# glibc's codes for its thresholds, with the values that they reach in a plain Python process...
_TRIM = -1
_MMAP = -3
_REUSING = {_TRIM: 64 * 2**20, _MMAP: 32 * 2**20}
# ...and those at which they stay in a worker that Dask's nanny starts.
_UNDER_DASK = {_TRIM: 65536, _MMAP: 128 * 2**10}


def _among_threads(setting: Callable[[], Iterator[None]]) -> Setting:
    """Make a setting that the first thread in applies and the last one out lifts."""
    guard = threading.Lock()
    applied = ExitStack()
    holders = 0

    @contextmanager
    def hold() -> Iterator[None]:
        nonlocal holders
        with guard:
            if holders == 0:
                applied.enter_context(contextmanager(setting)())
            holders += 1
        try:
            yield
        finally:
            with guard:
                holders -= 1
                if holders == 0:
                    applied.close()

    return hold


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit every BLAS to one thread, since Dask supplies the parallelism.

    Under MKL and OpenMP a limit holds only in the thread that sets it, so each thread does.
    """
    with _one_blas_thread_in_all(), _blas_libraries().limit(limits=1):
        yield


@_among_threads
def _one_blas_thread_in_all() -> Iterator[None]:
    with _blas_libraries().limit(limits=1):
        yield


@_among_threads
def reusing_memory() -> Iterator[None]:
    """Let freed arrays be reused, and return their memory to the system afterwards.

    Under Dask's default every large array is mapped anew, and screening then spends a quarter of
    its time on page faults. Thresholds that the user has set are left alone.
    """
    libc = _libc_under_dask()
    if libc is not None:
        for code, size in _REUSING.items():
            libc.mallopt(code, size)
    yield
    if libc is not None:
        for code, size in _UNDER_DASK.items():
            libc.mallopt(code, size)
        libc.malloc_trim(ctypes.c_size_t(0))


@cache
def _blas_libraries() -> ThreadpoolController:
    # The search takes milliseconds, so it is made once, after SciPy has loaded its own BLAS.
    import_module("scipy.linalg")
    return ThreadpoolController().select(user_api="blas")


@cache
def _libc_under_dask() -> ctypes.CDLL | None:
    """glibc, if this process started with Dask's setting of it and no other."""
    try:  # not os.environ, which a nanny also changes in its own process
        started_with = Path("/proc/self/environ").read_bytes().split(b"\0")
        libc = ctypes.CDLL("libc.so.6")
    except OSError:
        return None
    names = b"MALLOC_TRIM", b"MALLOC_MMAP", b"GLIBC_TUNABLES"
    settings = [each for each in started_with if each.startswith(names)]
    usual = settings == [b"MALLOC_TRIM_THRESHOLD_=%d" % _UNDER_DASK[_TRIM]]
    return libc if usual and hasattr(libc, "malloc_trim") else None
