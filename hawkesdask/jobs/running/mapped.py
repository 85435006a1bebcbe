"""Changing a stage's blocks without holding them all, or joining them."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from hawkesdask.engine.checkpoints import Block, Spread, spread_of


class Mapped(Sequence[Block]):
    """Blocks seen through a function, and still loaded one at a time."""

    def __init__(self, blocks: Sequence[Any], function: Callable[[Any], Any]) -> None:
        self._blocks = blocks
        self._function = function

    def __len__(self) -> int:
        return len(self._blocks)

    def __getitem__(self, index: Any) -> Any:
        return self._function(self._blocks[index])

    def spread(self) -> Spread | None:
        inner, function = spread_of(self._blocks), self._function
        if inner is None:
            return None
        load = inner.load
        return Spread(lambda item: function(load(item)), inner.items)


def joined(blocks: Iterable[Block]) -> Block:
    """The blocks end to end, variable by variable."""
    parts = list(blocks)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
