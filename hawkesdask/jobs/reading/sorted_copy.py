"""Sorting the events by node once, so that every later task reads only the trains that it needs."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from hawkesdask.engine.address import Address
from hawkesdask.engine.disk_cache import cache_limit, process_cache
from hawkesdask.errors import StoreError
from hawkesdask.events.by_node import CACHED_BYTES, TrainFiles, file_path
from hawkesdask.events.feed import Feed
from hawkesdask.jobs.reading.reader import window_events
from hawkesdask.jobs.running.job import Block, Job
from hawkesdask.jobs.running.views import reading_copy
from hawkesdask.numerics.arrays import Floats, Ints
from hawkesdask.numerics.streams.select_events import train_checksums

# Making the copy and reading it cost about as much as reading the store this many times.
_FEWEST_READINGS = 6
# Fewer events than this are read in half a second, which is not worth a stage.
_FEWEST_READ = 1e8
# A worker that finds this file sees the same folder as the client.
_SIGN = "shared"

_copies: WeakKeyDictionary[Feed, TrainFiles | None] = WeakKeyDictionary()


def is_worth_sorting(feed: Feed, events_read: float) -> bool:
    """Whether the copy pays, if tasks would otherwise read so many events from the store."""
    return not feed.has_amplitudes and events_read > max(
        _FEWEST_READINGS * feed.counts.sum(), _FEWEST_READ
    )


def events_in_blocks(feed: Feed, node_sets: Iterable[Ints]) -> float:
    """The events that are read from the store to get each set of nodes in turn."""
    bounds = feed.block_bounds
    sizes = np.add.reduceat(feed.counts, bounds[:-1])
    touched = (np.unique(np.searchsorted(bounds, nodes, side="right")) - 1 for nodes in node_sets)
    return float(sum(sizes[blocks].sum() for blocks in touched))


def with_sorted_copy(job: Job, events_read: float) -> Job:
    """A view of `job` whose tasks read a copy sorted by node, if that pays and can be made.

    A job makes its copy once. Workers that do not share its scratch folder each keep their own, if
    their caches have room. If not, this is the job itself, and ``job.feed.copy`` stays None.
    """
    if job.feed not in _copies and job.feed.copy is None:
        if not is_worth_sorting(job.feed, events_read):
            return job
        _copies[job.feed] = _make_copy(job)
    copy = _copies.get(job.feed)
    return job if copy is None else reading_copy(job, copy)


def file_bounds(feed: Feed, memory: int) -> Ints:
    """The nodes at which files begin: at every stored block, and within those too large to hold."""
    before = np.concatenate([[0], np.cumsum(feed.counts)])
    most = window_events(feed.n_nodes, memory)
    cuts = [
        np.searchsorted(before, np.arange(before[first] + most, before[last], most))
        for first, last in pairwise(feed.block_bounds)
    ]
    return np.unique(np.concatenate([feed.block_bounds, *cuts]))


def _make_copy(job: Job) -> TrainFiles | None:
    feed = job.feed
    if feed.counts.max() > window_events(1, job.memory):
        return None
    bounds = file_bounds(feed, job.memory)
    try:
        folder = job.scratch() / job.events.fingerprint
        (folder / _SIGN).write(b"")
    except (StoreError, OSError):
        return None
    files = list(enumerate(pairwise(bounds.tolist())))
    blocks = job.map("sort", write_trains, folder.url, files)
    checksums = np.concatenate([block["checksums"] for block in blocks])
    offsets = np.concatenate([[0], np.cumsum(feed.counts)])
    copy = TrainFiles(folder.url, feed.selection.stored, bounds, offsets, checksums)
    if all(block.get("is_written", len(block["checksums"])) for block in blocks):
        return copy
    folder.remove()
    has_room = feed.address is not None and CACHED_BYTES * offsets[-1] <= cache_limit()
    return replace(copy, sort=partial(_sorted_times, replace(feed))) if has_room else None


def _sorted_times(feed: Feed, first: int, last: int) -> Floats:
    return feed.trains(np.arange(first, last)).times


def write_trains(feed: Feed, folder: str, file: tuple[int, tuple[int, int]]) -> Block:
    """Write one file, or else keep it in this process's cache, and give its trains' checksums."""
    number, (first, last) = file
    offsets, times = replace(feed, copy=None).trains(np.arange(first, last))
    is_written = False
    if os.path.exists(os.path.join(folder, _SIGN)):
        with suppress(StoreError):
            Address(file_path(folder, number)).write(times.tobytes())
            is_written = True
    if not is_written:
        process_cache().put((folder, number), times.tobytes())
    return {"checksums": train_checksums(offsets, times), "is_written": np.array(is_written)}
