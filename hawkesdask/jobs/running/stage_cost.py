"""What a stage of a run is expected to take."""

from typing import NamedTuple

#: The bytes of an event in a store, and in the copy sorted by node.
STORE_BYTES = 10
COPY_BYTES = 8
#: The CPU time of scheduling a task and saving its result.
TASK_SECONDS = 0.01


class StageCost(NamedTuple):
    """A stage's tasks, the bytes that the largest holds, and the totals over all of them."""

    tasks: int
    task_memory: float
    cpu_seconds: float
    bytes_read: float = 0.0

    def for_share(self, share: float) -> "StageCost":
        """The same stage on a share of the observed time."""
        return self._replace(
            cpu_seconds=self.cpu_seconds * share, bytes_read=self.bytes_read * share
        )
