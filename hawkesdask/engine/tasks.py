"""What every way of running tasks has in common."""

from collections.abc import Callable
from typing import Any

#: Called as `task(feed, shared, item)`.
Task = Callable[[Any, Any, Any], Any]
#: Called as `receive(index, result)`.
Receiver = Callable[[int, Any], None]
