"""Tell whoever listens how far a stage has come. The library itself prints nothing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

#: The stage reported while a cluster has no worker yet.
WAITING = "waiting for a worker"


class Step(NamedTuple):
    """The state of a stage. `done` includes the `reused` tasks, found among the checkpoints."""

    stage: str
    done: int
    total: int
    reused: int = 0


Listener = Callable[[Step], None]

_listener: ContextVar[Listener] = ContextVar("listener", default=lambda step: None)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Call `listener` when a stage starts and after each of its tasks, from any thread."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def current_listener() -> Listener:
    """The listener of the calling thread."""
    return _listener.get()
