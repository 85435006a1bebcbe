"""The rows of a run, with the p-values that only all of them together settle."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hawkesdask.engine.checkpoints import brief_of
from hawkesdask.estimators.correlogram.estimates import kept_share, weights_of
from hawkesdask.estimators.correlogram.evidence import log_pvalues
from hawkesdask.estimators.correlogram.priors import null_spreads
from hawkesdask.estimators.correlogram.search import Rows, Search
from hawkesdask.jobs.planning.blocks import FEWEST_EVENTS
from hawkesdask.jobs.planning.candidates import Candidates
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.running.job import Block
from hawkesdask.jobs.running.mapped import joined
from hawkesdask.numerics.arrays import Flags, Ints
from hawkesdask.numerics.probability.tails import log_pvalue, zscore
from hawkesdask.results.fdr import benjamini_hochberg
from hawkesdask.results.variables.correlogram import Flag

# What is held of every row. The curves stay in the blocks.
BRIEF = (
    "source",
    "target",
    "evidence",
    "z",
    "size",
    "error",
    "exposure",
    "cause",
    "shared",
    "centre",
    "width",
)
# A row that is no edge is flagged only under this z-score, so that a larger fdr can still take it.
_UNFLAGGED = 3.0


class RowRequest(NamedTuple):
    """Some rows' `known` numbers, and where the rest lie. A worker can load them."""

    known: Rows
    #: A stage's blocks, a place among them, the rows that it fills, and those rows in the block.
    parts: Sequence[tuple[Sequence[Block], int, Ints, Ints]]

    def rows(self) -> Rows:
        found: Rows = {}
        for blocks, place, own, rows in self.parts:
            for name, values in blocks[place].items():
                if name not in self.known and name not in found:
                    found[name] = np.empty((len(self.known["z"]), *values.shape[1:]), values.dtype)
                if name in found:
                    found[name][own] = values[rows]
        found["correlogram_effect"] *= kept_share(self.known["zscore"])[:, None]
        return found | self.known


@dataclass(frozen=True, eq=False)
class Judged:
    """`summary` holds a few numbers of each row, and the `blocks` the rest.

    `order` lists the rows that count, by target and then source.
    """

    search: Search
    #: Each block as its stage's sequence and its place there, with its number of rows.
    blocks: list[tuple[Sequence[Block], int, int]]
    summary: Rows
    order: Ints
    family: PairFamily
    fdr: float
    spreads: tuple[float, float]

    @classmethod
    def of(
        cls,
        search: Search,
        blocks: Sequence[Block],
        family: PairFamily,
        counts: Ints,
        fdr: float,
        spreads: tuple[float, float] | None = None,
    ) -> "Judged":
        """From the tasks' rows. Other pairs of nodes with enough `counts` show nothing."""
        loaded = (brief_of(blocks, place) for place in range(len(blocks)))
        briefs = [{name: block[name] for name in BRIEF} for block in loaded]
        rows = joined(briefs)
        # Two nodes that are never present together show nothing.
        z = zscore(log_pvalues(rows["evidence"]), rows["size"]) * (rows["exposure"] > 0)
        path_z = rows["z"] * rows["size"] / np.maximum(rows["exposure"], 1)
        n_pairs = family.n_pairs_among(counts >= FEWEST_EVENTS)
        spreads = spreads or null_spreads(z, path_z, n_pairs, search)
        z /= np.where(z > 0, *spreads)
        rows |= {"zscore": z, "pvalue": np.exp(log_pvalue(z)), **weights_of(rows, z)}
        places = [(blocks, place, len(brief["z"])) for place, brief in enumerate(briefs)]
        return cls(search, places, rows, np.arange(len(z)), family, fdr, spreads)

    def with_troughs_of(self, other: "Judged") -> "Judged":
        """With each trough of `other` that has a smaller p-value than the same pair has here."""
        ours, theirs = self.summary, other.summary
        summary = {name: np.concatenate([ours[name], theirs[name]]) for name in ours}
        rows = np.append(self.order, len(ours["z"]) + np.flatnonzero(theirs["zscore"] < 0))
        keys = summary["target"][rows].astype(np.int64) * self.family.n_nodes
        keys += summary["source"][rows]
        ranked = np.lexsort((summary["pvalue"][rows], keys))
        order = rows[ranked[np.diff(keys[ranked], prepend=-1) > 0]]
        return replace(self, blocks=self.blocks + other.blocks, summary=summary, order=order)

    def keeping(self, is_kept: Flags) -> "Judged":
        """With only some of the rows that count."""
        return replace(self, order=self.order[is_kept[self.order]])

    @cached_property
    def is_significant(self) -> Flags:
        pvalues, found = self.summary["pvalue"][self.order], np.zeros(len(self.summary["z"]), bool)
        qvalues = benjamini_hochberg(lambda: [pvalues], self.family.n_pairs)(pvalues)
        found[self.order] = qvalues <= self.fdr
        return found

    @cached_property
    def flags(self) -> Ints:
        """What each row shows instead of an edge."""
        is_none = self.is_significant | (np.abs(self.summary["zscore"]) > _UNFLAGGED)
        return np.where(is_none, Flag.NONE, self.summary["cause"]).astype(np.int8)

    def rows_of(self, sources: Ints, targets: Ints) -> Ints:
        """The row of each of these pairs, or −1 if it has none."""
        n_nodes, summary = self.family.n_nodes, self.summary
        known = (summary["target"].astype(np.int64) * n_nodes + summary["source"])[self.order]
        keys = targets.astype(np.int64) * n_nodes + sources
        places = np.searchsorted(known, keys)
        return np.where(np.append(known, -1)[places] == keys, np.append(self.order, -1)[places], -1)

    def candidates(self, rows: Ints | None = None) -> Candidates:
        """The pairs of the `rows`, by default of all that count, for another test."""
        rows = self.order if rows is None else rows
        ends = self.summary["source"][rows], self.summary["target"][rows]
        return Candidates.of_pairs(self.family.n_nodes, *ends, True, self.family)

    def sharing(self, least: float) -> Block:
        """For each node that shares more than `least` of its events at lag zero, with whom most."""
        summary = self.summary
        rows = np.flatnonzero(summary["shared"] > least)
        rows = rows[np.argsort(-summary["shared"][rows], kind="stable")]
        rows = rows[np.unique(summary["target"][rows], return_index=True)[1]]
        ends = {end: summary[end][rows] for end in ("source", "target")}
        return ends | {"score": np.minimum(summary["shared"][rows], 1)}

    @cached_property
    def _ends(self) -> Ints:
        return np.cumsum([0, *(size for *_, size in self.blocks)])

    def request(self, wanted: Ints) -> RowRequest:
        """For the `wanted` rows, in that order."""
        ranks, ends = np.argsort(wanted), self._ends
        owners = np.split(ranks, np.searchsorted(wanted, ends[1:-1], sorter=ranks))
        needed = [number for number, own in enumerate(owners) if len(own)] or [0]
        parts = [(*self.blocks[n][:2], owners[n], wanted[owners[n]] - ends[n]) for n in needed]
        known = {name: values[wanted] for name, values in self.summary.items()}
        return RowRequest(known | {"flag": self.flags[wanted]}, parts)

    def by_block(self, wanted: Ints) -> list[RowRequest]:
        """For some rows, in their order among all: one request for each block that has any."""
        wanted, ends = np.sort(wanted), self._ends
        parts = [part for part in np.split(wanted, wanted.searchsorted(ends)) if len(part)]
        return list(map(self.request, parts or [wanted]))

    def rows(self, wanted: Ints) -> Rows:
        """Everything about the `wanted` rows, in that order."""
        return self.request(wanted).rows()
