"""The sources that each target is fitted and tested against."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hawkesdask.checks import whole_number
from hawkesdask.errors import InputError
from hawkesdask.events.nodes import some
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.running.job import Block
from hawkesdask.numerics.arrays import Flags, Floats, Ints

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events

# Testing all pairs costs nodes × events, and more per event as the nodes grow.
_ALWAYS_ALL = 32
_NEVER_ALL = 128
_MOST_WORK = 3e8
_FORMS = (
    'a number of sources per target, "all", a screening result, or a list of (source, target) pairs'
)


#: A node that shares this much of its events with another is a copy or a part of it.
CONTAINED = 0.98


class Overlap(NamedTuple):
    """By node, the largest share of events that coincide with another's; 0 if under a tenth."""

    share: Floats

    @property
    def contained(self) -> Flags:
        """The nodes that hold all of another's events, or whose events another holds."""
        return self.share >= CONTAINED


@dataclass(frozen=True, eq=False)
class Candidates:
    """Target i's sorted sources, itself included, are ``members[offsets[i]:offsets[i + 1]]``.

    Without `offsets`, every node is a source of every node. `screened` says that the pairs were
    picked for being strong, and `family` among which pairs, if not among all.
    """

    n_nodes: int
    offsets: Ints | None = None
    members: Ints | None = None
    screened: bool = False
    overlap: Overlap | None = None
    family: PairFamily | None = None

    @classmethod
    def of_pairs(
        cls,
        n_nodes: int,
        sources: Ints,
        targets: Ints,
        screened: bool,
        family: PairFamily | None = None,
    ) -> "Candidates":
        """From the positions of pairs, in any order and with repeats."""
        keys = np.asarray(targets, np.int64) * n_nodes + sources
        keys = np.sort(np.concatenate([keys, np.arange(n_nodes) * (n_nodes + 1)]))
        keys = keys[np.diff(keys, prepend=-1) > 0]
        if len(keys) == n_nodes**2:
            return cls(n_nodes, family=family)
        offsets = np.searchsorted(keys, np.arange(n_nodes + 1) * n_nodes)
        return cls(n_nodes, offsets, (keys % n_nodes).astype(np.int32), screened, family=family)

    @classmethod
    def of_blocks(
        cls, n_nodes: int, blocks: Sequence[Block], family: PairFamily | None = None
    ) -> "Candidates":
        """From the pairs that a screen kept."""
        ends = [np.concatenate([block[end] for block in blocks]) for end in ("source", "target")]
        return cls.of_pairs(n_nodes, ends[0], ends[1], True, family)

    @property
    def is_all(self) -> bool:
        """Whether every node is a source of every node."""
        return self.offsets is None

    @property
    def is_complete(self) -> bool:
        """Whether every pair of the family is a candidate."""
        return self.sizes.sum() == self.n_pairs + self.n_nodes

    @property
    def n_pairs(self) -> int:
        """The number of pairs that the candidates were drawn from, and that q-values count."""
        return (self.family or PairFamily(self.n_nodes)).n_pairs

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


def needs_screening(events: "Events", candidates: Any, family: PairFamily | None = None) -> bool:
    """Whether `candidates` asks for the family's pairs to be picked from these events."""
    family = family or PairFamily(events.n_nodes)
    largest = int(family.sizes.max())
    if candidates is None:
        return largest > _NEVER_ALL or (
            largest > _ALWAYS_ALL and family.usual_size * events.n_events > _MOST_WORK
        )
    return isinstance(candidates, Integral) and int(candidates) < largest - 1


def candidates_key(candidates: Any) -> int | str | None:
    """Check the form of `candidates`, and give what a result records of it."""
    if candidates is None or (isinstance(candidates, str) and candidates == "all"):
        return candidates
    if isinstance(candidates, Integral):
        return whole_number("candidates", candidates)
    pairs = pd.DataFrame(dict(enumerate(_labelled_pairs(candidates))))
    hashes = np.sort(pd.util.hash_pandas_object(pairs, index=False).to_numpy())
    return f"{len(pairs)} pairs, {hashlib.sha256(hashes.tobytes()).hexdigest()[:16]}"


def given_candidates(
    events: "Events", candidates: Any, family: PairFamily | None = None
) -> Candidates:
    """All the family's pairs, or those of a result or of the user's list.

    Without a `family`, a result's pairs belong to the one that it was made in. Listed pairs that
    cross groups are dropped if the user asked for the groups, and otherwise overrule them.
    """
    n_nodes = events.n_nodes
    if candidates is None or isinstance(candidates, str | Integral):
        candidates_key(candidates)
        if family is None or family.groups is None:
            return Candidates(n_nodes)
        return Candidates.of_pairs(n_nodes, *family.every_pair(), False, family)
    sources, targets = pair_positions(events, candidates)
    attrs = candidates.attrs if isinstance(candidates, xr.Dataset) else {}
    screened = str(attrs.get("method")).startswith("screen") or bool(attrs.get("screened"))
    if family is None and attrs.get("within") in events.nodes:
        family = replace(PairFamily.of(events, attrs["within"]), asked=False)
    if family is None:
        return Candidates.of_pairs(n_nodes, sources, targets, screened)
    inside = family.holds(sources, targets)
    if not family.asked and not inside.all():
        return Candidates.of_pairs(n_nodes, sources, targets, screened)
    return Candidates.of_pairs(n_nodes, sources[inside], targets[inside], screened, family)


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
