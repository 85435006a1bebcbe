"""Notice that loops are being compiled, which makes the first run on a machine slow."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from numba.core import event

Notice = Callable[[], None]

_notice: ContextVar[Notice | None] = ContextVar("notice", default=None)


class _CompileListener(event.Listener):
    def __init__(self, notice: Notice) -> None:
        self._notice = notice

    def on_start(self, started: Any) -> None:
        self._notice()

    def on_end(self, ended: Any) -> None:
        """Only the start is news."""


@contextmanager
def on_compiling(notice: Notice) -> Iterator[None]:
    """Call `notice`, from any thread, when this process or a worker starts to compile a loop.

    A loop that comes from the cache on disk is not compiled.
    """
    token = _notice.set(notice)
    try:
        with event.install_listener("numba:compile", _CompileListener(notice)):
            yield
    finally:
        _notice.reset(token)


def current_notice() -> Notice | None:
    """What the calling thread wants called when a worker compiles."""
    return _notice.get()
