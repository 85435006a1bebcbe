"""Run a stage: skip what is saved, save what is new, and report progress."""

import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hawkesdask.engine.address import Address
from hawkesdask.engine.checkpoints import Block, Checkpoints, SavedBlocks
from hawkesdask.engine.progress import Step, current_listener
from hawkesdask.engine.runner import Runner, Task, sign_for_workers


class Stages:
    """Stages of tasks that each return a dict of arrays, with or without checkpoints."""

    def __init__(self, runner: Runner, checkpoints: Checkpoints | None) -> None:
        self._runner = runner
        self._checkpoints = checkpoints

    @cached_property
    def sign(self) -> Address | None:
        """A file that lasts as long as this run does, if its workers can write beside it."""
        if self._checkpoints is None:
            return None
        return sign_for_workers(self._runner, self._checkpoints.folder)

    def close(self) -> None:
        """After this, a task that is late writes nothing."""
        if sign := vars(self).get("sign"):
            sign.parent.remove()
            sign.parent.parent.remove_if_empty()

    def map(
        self, stage: str, task: Task, shared: Any, items: Iterable[Any], brief: Sequence[str] = ()
    ) -> Sequence[Block]:
        """The tasks' results in the order of the items. Their `brief` arrays are kept at hand."""
        items = list(items)
        if self._checkpoints is None:
            return self._unsaved(stage, task, shared, items)
        saved = self._checkpoints.stage(stage, (shared, items), len(items))
        return self._saved(stage, task, shared, items, saved, brief)

    def apply(self, stage: str, task: Task, shared: Any, items: Iterable[Any]) -> Sequence[Block]:
        """As `map`, for tasks that read no events but earlier stages' results.

        They run on the workers if those hold the checkpoints, and otherwise here.
        """
        items = list(items)
        if self._checkpoints is None or self.sign is None:
            return [task(None, shared, item) for item in items]
        saved = self._checkpoints.stage(stage, uuid.uuid4().hex, len(items))
        return self._saved(stage, task, shared, items, saved, ())

    def sum(
        self, stage: str, task: Task, shared: Any, items: Iterable[Any], save_parts: bool = True
    ) -> Block:
        """The tasks' results added up in the order of the items, whatever order they come in.

        Without `save_parts` only the total is saved, and an unfinished stage starts again.
        """
        total, items = _OrderedSum(), list(items)
        if self._checkpoints is None:
            self._run(stage, task, shared, dict(enumerate(items)), total.add, in_order=True)
        elif save_parts:
            for index, block in enumerate(self.map(stage, task, shared, items)):
                total.add(index, block)
        elif (saved := self._checkpoints.stage(stage, (shared, items), 1)).finished():
            current_listener()(Step(stage, len(items), len(items), len(items)))
            return saved[0]
        else:
            self._run(stage, task, shared, dict(enumerate(items)), total.add, in_order=True)
            self._checkpoints.record_run()
            saved.save(0, total.value)
        return total.value

    def _unsaved(self, stage: str, task: Task, shared: Any, items: list[Any]) -> list[Block]:
        blocks: list[Block] = [{}] * len(items)
        self._run(stage, task, shared, dict(enumerate(items)), blocks.__setitem__)
        return blocks

    def _saved(
        self,
        stage: str,
        task: Task,
        shared: Any,
        items: list[Any],
        saved: SavedBlocks,
        brief: Sequence[str],
    ) -> SavedBlocks:
        checkpoints, finished = self._checkpoints, saved.finished()
        waiting = {index: item for index, item in enumerate(items) if index not in finished}
        keep: Callable[[int, Block], None] = saved.save
        if waiting and self.sign is not None:
            task, shared, keep = (
                _run_and_save,
                (task, shared, saved, self.sign, brief),
                saved.accept,
            )
            waiting = {index: (index, item) for index, item in waiting.items()}

        def record_and_keep(index: int, block: Block) -> None:
            assert checkpoints is not None
            checkpoints.record_run()
            keep(index, block)

        self._run(stage, task, shared, waiting, record_and_keep, len(finished))
        return saved

    def _run(
        self,
        stage: str,
        task: Task,
        shared: Any,
        items: Mapping[int, Any],
        keep: Callable[[int, Block], None],
        n_reused: int = 0,
        in_order: bool = False,
    ) -> None:
        report, done, total = current_listener(), n_reused, n_reused + len(items)
        report(Step(stage, done, total, n_reused))

        def receive(index: int, result: dict[str, Any]) -> None:
            nonlocal done
            keep(index, _as_block(result))
            done += 1
            report(Step(stage, done, total, n_reused))

        if items:
            self._runner.run(stage, task, shared, items, receive, in_order)


def _as_block(result: Mapping[str, Any]) -> Block:
    return {name: np.asarray(values) for name, values in result.items()}


def _run_and_save(
    feed: Any, wrapped: tuple[Task, Any, SavedBlocks, Address, Sequence[str]], item: tuple[int, Any]
) -> Block:
    task, shared, saved, sign, brief = wrapped
    return saved.deliver(item[0], _as_block(task(feed, shared, item[1])), sign, brief)


class _OrderedSum:
    """A sum whose rounding does not depend on which task ends first."""

    def __init__(self) -> None:
        self.value: Block = {}
        self._early: dict[int, Block] = {}
        self._next = 0

    def add(self, index: int, block: Block) -> None:
        self._early[index] = block
        while self._next in self._early:
            for name, values in self._early.pop(self._next).items():
                so_far = self.value.get(name)
                if so_far is None:
                    self.value[name] = values.copy()
                elif np.result_type(so_far, values) == so_far.dtype:
                    so_far += values
                else:
                    self.value[name] = np.asarray(so_far + values)
            self._next += 1
