"""Which of a stage's items go to which worker, and how many of them make one Dask task."""

from collections import deque
from collections.abc import Iterable, Mapping

# A scheduler and its client spend about 2 ms on a task. With tasks of this many seconds for each
# of the cluster's threads, they are busy for under half of the time.
_SECONDS_A_THREAD = 0.005
# The items and the results of one task stay under so many bytes.
_MOST_BYTES = 2**25
# The share of the running means that each finished task sets.
_NEWS = 0.2


class Lanes:
    """Each worker has a run of neighbouring items, since those read the same blocks of events.

    A worker that ends its run takes the later half of the longest. With `in_order`, all workers
    take from one run, so that results come nearly in order.
    """

    def __init__(self, indices: Iterable[int], threads: Mapping[str, int], in_order: bool) -> None:
        every, self._in_order = list(indices), in_order
        self.n_waiting = len(every)
        self._runs: dict[str | None, deque[int]] = {}
        total, before = sum(threads.values()), 0
        for worker, count in {} if in_order else threads.items():
            first, last = (-(-len(every) * each // total) for each in (before, before + count))
            self._runs[worker], before = deque(every[first:last]), before + count
        self._runs[None] = deque(() if self._runs else every)
        self._seconds = self._bytes = 0.0

    def note(self, n_items: int, seconds: float, n_bytes: int) -> None:
        """Learn from a finished task."""
        share = _NEWS if self._seconds else 1
        self._seconds += share * (max(seconds, 1e-6) / n_items - self._seconds)
        self._bytes += share * (n_bytes / n_items - self._bytes)

    def has_own(self, worker: str) -> bool:
        return bool(self._runs.get(None if self._in_order else worker))

    def take(self, worker: str | None, n_threads: int) -> list[int]:
        """The items of a worker's next task, in a cluster of so many threads."""
        run = self._runs.setdefault(None if self._in_order else worker, deque())
        if not run:
            longest = max(self._runs.values(), key=len)
            run.extendleft(longest.pop() for _ in range(-(-len(longest) // 2)))
        wanted = _SECONDS_A_THREAD * n_threads / self._seconds if self._seconds else 1
        # Tasks shrink towards the end of a stage, so that all threads end together.
        size = min(wanted, self.n_waiting / max(n_threads, 1), _MOST_BYTES / (self._bytes + 1))
        taken = [run.popleft() for _ in range(min(max(round(size), 1), len(run)))]
        self.n_waiting -= len(taken)
        return taken
