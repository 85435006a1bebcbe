"""Which of a stage's items go to which worker, and how many of them make one Dask task."""

import time
from collections import deque
from collections.abc import Iterable, Mapping

# A task costs the scheduler, its client and its worker about 5 ms in all. With tasks of this many
# seconds for each of the cluster's threads, that is half of one core...
_SECONDS_A_THREAD = 0.01
# ...and with at least this many, it is a hundredth of the work.
_FEWEST_SECONDS = 0.5
# Until an item's time is known, tasks have one item. So many start at once, and the rest only as
# fast as a scheduler takes them, since they may prove too small.
_FIRST_TASKS = 64
# The items and the results of one task stay under so many bytes.
_MOST_BYTES = 2**25
# The least share of the running means that a finished task sets.
_NEWS = 0.05
# The first tasks to end are the quickest, so a task has at most this many items for each that did.
_GROWTH = 0.5


class Lanes:
    """Each worker has a run of neighbouring items, since those read the same blocks of events.

    A worker that ends its run takes the later half of the longest. With `in_order`, all workers
    take from one run, so that results come nearly in order.
    """

    def __init__(self, indices: Iterable[int], threads: Mapping[str, int], in_order: bool) -> None:
        every, self._in_order = list(indices), in_order
        self.n_waiting = self._n_items = len(every)
        self._began = time.monotonic()
        self._runs: dict[str | None, deque[int]] = {}
        total, before = sum(threads.values()), 0
        for worker, count in {} if in_order else threads.items():
            first, last = (-(-len(every) * each // total) for each in (before, before + count))
            self._runs[worker], before = deque(every[first:last]), before + count
        self._runs[None] = deque(() if self._runs else every)
        self._seconds = self.item_bytes = 0.0
        self._n_noted = 0

    def note(self, n_items: int, seconds: float, n_bytes: int) -> None:
        """Learn from a finished task."""
        self._n_noted += 1
        share = max(1 / self._n_noted, _NEWS)
        self._seconds += share * (max(seconds, 1e-6) / n_items - self._seconds)
        self.item_bytes += share * (n_bytes / n_items - self.item_bytes)

    @property
    def is_holding_back(self) -> bool:
        """Whether further tasks should wait until enough have shown how long an item takes."""
        allowed = _FIRST_TASKS + (time.monotonic() - self._began) / _SECONDS_A_THREAD
        return self._n_noted < _FIRST_TASKS and self._n_items - self.n_waiting >= allowed

    def has_own(self, worker: str) -> bool:
        return bool(self._runs.get(None if self._in_order else worker))

    def take(self, worker: str | None, n_threads: int) -> list[int]:
        """The items of a worker's next task, in a cluster of so many threads."""
        run = self._runs.setdefault(None if self._in_order else worker, deque())
        if not run:
            longest = max(self._runs.values(), key=len)
            run.extendleft(longest.pop() for _ in range(-(-len(longest) // 2)))
        seconds = max(_SECONDS_A_THREAD * n_threads, _FEWEST_SECONDS)
        wanted = min(seconds / self._seconds, self._n_items / n_threads / 2) if self._seconds else 1
        # Tasks shrink towards the end of a stage, so that all threads end nearly together.
        size = max(min(wanted, self.n_waiting / n_threads), wanted / 2)
        size = min(size, _MOST_BYTES / (self.item_bytes + 1), _GROWTH * self._n_noted)
        taken = [run.popleft() for _ in range(min(max(round(size), 1), len(run)))]
        self.n_waiting -= len(taken)
        return taken
