"""The sources that each target is fitted and tested against."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hawkesdask.checks import whole_number
from hawkesdask.errors import InputError
from hawkesdask.events.nodes import some
from hawkesdask.numerics.arrays import Flags, Floats, Ints
from hawkesdask.targets.job import Block

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events

# Testing all pairs costs nodes × events, and more per event as the nodes grow.
_ALWAYS_ALL, _NEVER_ALL, _MOST_WORK = 32, 128, 3e8
_FORMS = (
    'a number of sources per target, "all", a screening result, or a list of (source, target) pairs'
)


#: A node that shares this much of its events with another is a copy or a part of it.
CONTAINED = 0.98


class Overlap(NamedTuple):
    """By node, the largest share of events within 0.5 ms of another's; 0 if under a tenth."""

    share: Floats

    @property
    def contained(self) -> Flags:
        """The nodes that hold all of another's events, or whose events another holds."""
        return self.share >= CONTAINED


@dataclass(frozen=True, eq=False)
class Candidates:
    """Target i's sorted sources, itself included, are ``members[offsets[i]:offsets[i + 1]]``.

    Without `offsets`, every node is a source of every node. `screened` says that the pairs were
    picked for being strong.
    """

    n_nodes: int
    offsets: Ints | None = None
    members: Ints | None = None
    screened: bool = False
    overlap: Overlap | None = None

    @classmethod
    def of_pairs(cls, n_nodes: int, sources: Ints, targets: Ints, screened: bool) -> "Candidates":
        """From the positions of pairs, in any order and with repeats."""
        keys = np.asarray(targets, np.int64) * n_nodes + sources
        keys = np.sort(np.concatenate([keys, np.arange(n_nodes) * (n_nodes + 1)]))
        keys = keys[np.diff(keys, prepend=-1) > 0]
        if len(keys) == n_nodes**2:
            return cls(n_nodes)
        offsets = np.searchsorted(keys, np.arange(n_nodes + 1) * n_nodes)
        return cls(n_nodes, offsets, (keys % n_nodes).astype(np.int32), screened)

    @classmethod
    def of_blocks(cls, n_nodes: int, blocks: Sequence[Block]) -> "Candidates":
        """From the pairs that a screen kept."""
        ends = [np.concatenate([block[end] for block in blocks]) for end in ("source", "target")]
        return cls.of_pairs(n_nodes, ends[0], ends[1], screened=True)

    @property
    def is_all(self) -> bool:
        return self.offsets is None

    @property
    def sizes(self) -> Ints:
        """The number of sources of each target."""
        return (
            np.full(self.n_nodes, self.n_nodes) if self.offsets is None else np.diff(self.offsets)
        )

    def sources(self, target: int) -> Ints:
        """The sorted positions of a target's sources."""
        return self.block(range(target, target + 1))[1]

    def block(self, targets: range) -> tuple[Ints, Ints]:
        """The offsets, from 0, and the sources of consecutive targets."""
        if self.offsets is None or self.members is None:
            everyone = np.arange(self.n_nodes)
            return np.arange(len(targets) + 1) * self.n_nodes, np.tile(everyone, len(targets))
        offsets = self.offsets[targets.start : targets.stop + 1]
        return offsets - offsets[0], self.members[offsets[0] : offsets[-1]].astype(np.int64)

    def costs(self, counts: Ints) -> Floats:
        """The number of events among each target's sources."""
        if self.offsets is None:
            return np.full(self.n_nodes, float(counts.sum()))
        return np.add.reduceat(counts[self.members].astype(float), self.offsets[:-1])


def needs_screening(events: "Events", candidates: Any) -> bool:
    """Whether `candidates` asks for the pairs to be picked from these events."""
    n_nodes = events.n_nodes
    if candidates is None:
        return n_nodes > _NEVER_ALL or (
            n_nodes > _ALWAYS_ALL and n_nodes * events.n_events > _MOST_WORK
        )
    return isinstance(candidates, Integral) and int(candidates) < n_nodes - 1


def candidates_key(candidates: Any) -> int | str | None:
    """Check the form of `candidates`, and give what a result records of it."""
    if candidates is None or (isinstance(candidates, str) and candidates == "all"):
        return candidates
    if isinstance(candidates, Integral):
        return whole_number("candidates", candidates)
    pairs = pd.DataFrame(dict(enumerate(_labelled_pairs(candidates))))
    hashes = np.sort(pd.util.hash_pandas_object(pairs, index=False).to_numpy())
    return f"{len(pairs)} pairs, {hashlib.sha256(hashes.tobytes()).hexdigest()[:16]}"


def given_candidates(events: "Events", candidates: Any) -> Candidates:
    """All pairs, or those of a result or of the user's list."""
    if candidates is None or isinstance(candidates, str | Integral):
        candidates_key(candidates)
        return Candidates(events.n_nodes)
    sources, targets = pair_positions(events, candidates)
    attrs = candidates.attrs if isinstance(candidates, xr.Dataset) else {}
    screened = str(attrs.get("method")).startswith("screen") or bool(attrs.get("screened"))
    return Candidates.of_pairs(events.n_nodes, sources, targets, screened)


def pair_positions(events: "Events", pairs: Any) -> tuple[Ints, Ints]:
    """The positions of the sources and the targets of a result, a table or a list of pairs."""
    sources, targets = _labelled_pairs(pairs)
    return label_positions(events, sources), label_positions(events, targets)


def label_positions(events: "Events", labels: Any) -> Ints:
    """The position of each label among the nodes."""
    known = events.nodes.index
    positions = known.get_indexer(pd.Index(labels))
    if (positions < 0).any():
        missing = pd.Index(labels)[positions < 0].unique()
        raise InputError(
            f"The events have no node labelled {some(missing)}; their labels are {some(known)}."
        )
    return positions


def _labelled_pairs(candidates: Any) -> tuple[Any, Any]:
    if isinstance(candidates, xr.Dataset | pd.DataFrame):
        if "source" not in candidates or "target" not in candidates:
            raise InputError("A table of candidates needs the columns `source` and `target`.")
        return np.asarray(candidates["source"]), np.asarray(candidates["target"])
    try:
        if isinstance(candidates, str):
            raise TypeError
        pairs = [(source, target) for source, target in candidates]
    except (TypeError, ValueError):
        raise InputError(f"candidates must be {_FORMS}, not {candidates!r:.60}.") from None
    return pd.Index([pair[0] for pair in pairs]), pd.Index([pair[1] for pair in pairs])
