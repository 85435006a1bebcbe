"""Run a stage: skip what is saved, save what is new, and report progress."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from hawkesdask.engine.checkpoints import Block, Checkpoints
from hawkesdask.engine.progress import Step, current_listener
from hawkesdask.engine.runner import Runner, Task


class Stages:
    """Stages of tasks that each return a dict of arrays, with or without checkpoints."""

    def __init__(self, runner: Runner, checkpoints: Checkpoints | None) -> None:
        self._runner = runner
        self._checkpoints = checkpoints

    def map(self, stage: str, task: Task, shared: Any, items: Iterable[Any]) -> Sequence[Block]:
        """The tasks' results in the order of the items."""
        items = list(items)
        if self._checkpoints is None:
            blocks: list[Block] = [{}] * len(items)
            self._run(stage, task, shared, items, blocks.__setitem__, set())
            return blocks
        saved = self._checkpoints.stage(stage, (shared, items), len(items))
        self._run(stage, task, shared, items, saved.save, saved.finished())
        return saved

    def sum(
        self, stage: str, task: Task, shared: Any, items: Iterable[Any], save_parts: bool = True
    ) -> Block:
        """The tasks' results added up in the order of the items, whatever order they come in.

        Without `save_parts` only the total is saved, and an unfinished stage starts again.
        """
        total, items = _OrderedSum(), list(items)
        if self._checkpoints is None:
            self._run(stage, task, shared, items, total.add, set())
        elif save_parts:
            for index, block in enumerate(self.map(stage, task, shared, items)):
                total.add(index, block)
        elif (saved := self._checkpoints.stage(stage, (shared, items), 1)).finished():
            current_listener()(Step(stage, len(items), len(items), len(items)))
            return saved[0]
        else:
            self._run(stage, task, shared, items, total.add, set())
            saved.save(0, total.value)
        return total.value

    def _run(
        self,
        stage: str,
        task: Task,
        shared: Any,
        items: list[Any],
        keep: Callable[[int, Block], None],
        finished: set[int],
    ) -> None:
        report = current_listener()
        done = len(finished)
        report(Step(stage, done, len(items), len(finished)))

        def receive(index: int, result: dict[str, Any]) -> None:
            nonlocal done
            keep(index, {name: np.asarray(values) for name, values in result.items()})
            done += 1
            report(Step(stage, done, len(items), len(finished)))

        waiting = {index: item for index, item in enumerate(items) if index not in finished}
        if waiting:
            self._runner.run(stage, task, shared, waiting, receive)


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
