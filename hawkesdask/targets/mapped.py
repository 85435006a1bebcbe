"""Changing a stage's blocks without holding them all, or joining them."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from hawkesdask.targets.job import Block


class Mapped(Sequence[Block]):
    """Blocks seen through a function, and still loaded one at a time."""

    def __init__(self, blocks: Sequence[Block], function: Callable[[Block], Block]) -> None:
        self._blocks = blocks
        self._function = function

    def __len__(self) -> int:
        return len(self._blocks)

    def __getitem__(self, index: Any) -> Any:
        return self._function(self._blocks[index])


def joined(blocks: Iterable[Block]) -> Block:
    """The blocks end to end, variable by variable."""
    parts = list(blocks)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
