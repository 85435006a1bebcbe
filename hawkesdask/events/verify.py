"""Checking every chunk of an event store."""

import os

from hawkesdask.engine.address import Address
from hawkesdask.engine.progress import Step, current_listener
from hawkesdask.events.store import open_store


def verify_store(path: str | os.PathLike[str] | Address) -> tuple[int, list[str]]:
    """The number of chunk files of events, and a sentence naming each damaged one.

    Raises StoreError if the store is unfinished or its index is damaged.
    """
    chunks, _, _ = open_store(Address.of(path))
    report, problems = current_listener(), []
    for done, faults in enumerate(chunks.faults(), start=1):
        problems += faults
        report(Step("verify", done, len(chunks.checksums)))
    return chunks.checksums.size, problems
