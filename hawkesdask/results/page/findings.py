"""What a reader needs first: how many edges, how sure, what was chosen, and what looks wrong."""

import json
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from hawkesdask.events.notes import counted
from hawkesdask.numerics.arrays import Ints
from hawkesdask.results import queries, wiring
from hawkesdask.results.curation import MARKS
from hawkesdask.results.files import printable
from hawkesdask.results.page.measured import (
    MeasuredErrors,
    is_calibration,
    measured_errors,
    percent,
)
from hawkesdask.results.selection import (
    EdgeSelection,
    effect_name,
    flagged_mask,
    is_directed,
    is_of_changes,
    node_labels,
    variables_along,
)
from hawkesdask.results.variables.correlogram import FLAG_MEANINGS

_LONGEST_SETTING = 600
_LONGEST_KERNEL = 160
# Attributes that have a section of their own.
_SHOWN_ELSEWHERE = ("warnings", "choices")
# Signs count as mixed once they are this far from one a source towards random, among so many edges.
_MIXED_SHARE_OF_CHANCE = 0.5
_FEWEST_FOR_SIGNS = 30
_REJECTION_LEVEL = 0.05


@dataclass
class Opening:
    """The text at the top of the page, and the settings at its foot."""

    headline: str = ""
    recording: str = ""
    caveat: str = ""
    numbers: dict[str, str] = field(default_factory=dict)
    choices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: If the result is a part of another, the warnings of that one.
    warnings_of_whole: list[str] = field(default_factory=list)
    #: Each flag that occurs, with its number of pairs and its meaning.
    flags: list[tuple[str, str, str]] = field(default_factory=list)
    checks: list[str] = field(default_factory=list)
    calibration: str = ""
    #: Each planted weight, with the share of those edges that was found, and its interval.
    recalls: list[tuple[str, str, str]] = field(default_factory=list)
    settings: list[tuple[str, str]] = field(default_factory=list)


def findings(
    result: xr.Dataset,
    edges: EdgeSelection | None,
    calibration: xr.Dataset | None,
    marks: pd.Series,
) -> Opening:
    """Everything that the page says in words about the result as a whole."""
    attrs = result.attrs
    said = Opening(choices=_choices(result), warnings=_sentences(attrs.get("warnings")))
    said.recording = _recording(result)
    if is_part := "part_of" in attrs:
        said.warnings_of_whole, said.warnings = said.warnings, []
    if calibration is None and is_calibration(result):
        calibration = result
    said.settings = [
        (printable(name), _shortened(attrs[name], _LONGEST_SETTING))
        for name in sorted(attrs)
        if name not in _SHOWN_ELSEWHERE
    ]
    _add_nodes(said, result)
    if edges is not None:
        _add_edges(said, edges)
        _add_flags(said, result)
        if calibration is None and not is_part:
            _add_expected(said, edges)
        if is_part:
            _add_doubts(said, edges)
        _add_signs(said, edges)
        _add_stability(said, result)
        _add_marks(said, marks)
    if calibration is not None:
        _add_calibration(said, measured_errors(calibration, result), attrs.get("fdr"))
    if calibration is result:
        said.headline = f"A check of the error rate on {counted(result.sizes['node'], 'node')}."
    if is_part:
        _name_part(said, result)
    return said


def flag_meaning(flag: str) -> str:
    """A flag in plain words, or its name if a later release made it."""
    return FLAG_MEANINGS.get(flag, printable(flag))


def _sentences(attribute: str | None) -> list[str]:
    return [printable(each) for each in json.loads(attribute or "[]")]


def _shortened(value: object, length: int) -> str:
    text = printable(value)
    return text if len(text) <= length else text[:length] + " …"


def _choices(result: xr.Dataset) -> list[str]:
    if "choices" in result.attrs:
        return _sentences(result.attrs["choices"])
    if "kernel" not in result.attrs:
        return []
    origin = "chosen from the data" if result.attrs.get("kernel_chosen") else "given"
    kernel = _shortened(repr(result.hawkes.kernel_basis), _LONGEST_KERNEL)
    return [f"The time course of an effect was {origin}: {kernel}, in seconds."]


def _add_nodes(said: Opening, result: xr.Dataset) -> None:
    said.numbers["nodes"] = f"{len(node_labels(result)):,}"
    said.headline = f"A result for {counted(len(node_labels(result)), 'node')}."
    known = variables_along(result, "node")
    if "status" in known and (failed := ~result["status"].isin(["ok", "not_fitted"]).values).any():
        said.numbers["nodes with no answer"] = f"{failed.sum():,}"
    if "ks_qvalue" in known:
        n_rejecting = (result["ks_qvalue"].values <= _REJECTION_LEVEL).sum()
        said.numbers[f"nodes that reject the model at q ≤ {_REJECTION_LEVEL}"] = f"{n_rejecting:,}"


def _add_edges(said: Opening, edges: EdgeSelection) -> None:
    result = edges.result
    compared = is_of_changes(result)
    noun = "changed edge" if compared else "edge" if is_directed(result) else "undirected link"
    said.numbers[f"{noun}s"] = f"{len(edges):,}"
    if effect_name(result) == "weight" or compared:
        names = ("weight rose", "weight fell") if compared else ("excitatory", "inhibitory")
        said.numbers[names[0]] = f"{(edges.effects() > 0).sum():,}"
        said.numbers[names[1]] = f"{(edges.effects() < 0).sum():,}"
    among = f"among {counted(len(edges.labels), 'node')}"
    count = (
        f"{counted(len(edges), noun)} {among}" if len(edges) else f"No {noun}s were found {among}"
    )
    said.headline = f"{count}."
    if "significant" not in result:
        said.caveat = "These edges carry no significance test, so any number of them may be false."
        return
    if "part_of" not in result.attrs:  # only the pairs that passed screening have rows
        n_pairs = result.attrs.get("n_pairs") or len(EdgeSelection(result, significant_only=False))
        said.numbers["pairs tested"] = f"{n_pairs:,}"
    said.caveat = (
        "An edge says that the source's events help to predict the target's. It is not proof of a "
        "connection: input that was not recorded can have the same effect. A pair without an edge "
        "may still be connected."
    )
    if compared:
        said.caveat = (
            "A changed edge predicts its target differently in these conditions. An edge that is "
            "not marked may have changed by less than its intervals show."
        )
    if not is_directed(result):
        said.caveat = (
            "A link says that two nodes are active together, given the others. It has no "
            "direction: which end is called the source means nothing. It is not proof of a "
            "connection."
        )
    if fdr := result.attrs.get("fdr"):
        said.numbers["false discovery rate"] = f"{100 * fdr:g}%"
        said.headline = f"{count}, at a false discovery rate of {100 * fdr:g}%."


def _add_flags(said: Opening, result: xr.Dataset) -> None:
    flagged = EdgeSelection(result, significant_only=False, among=flagged_mask(result))
    if len(flagged):
        said.numbers["pairs set aside"] = f"{len(flagged):,}"
        counts = pd.Series(flagged.values("flag")).value_counts()
        said.flags = [
            (printable(flag), counted(count, "pair"), flag_meaning(str(flag)))
            for flag, count in counts.items()
        ]


def _add_doubts(said: Opening, edges: EdgeSelection) -> None:
    if n_doubted := len(doubts(edges.result, edges.sources, edges.targets)):
        said.warnings.append(
            f"In {counted(n_doubted, 'edge')} of this part, the two nodes share many events, as "
            "when one cell is counted twice. The list shows them with ⚠."
        )


def _add_expected(said: Opening, edges: EdgeSelection) -> None:
    """How many edges may be false, for want of a calibration. Too many decoys have a warning."""
    if (n_false := (edges.result.attrs.get("fdr") or 0) * len(edges)) >= 1:
        said.headline += f" Expect up to about {n_false:,.0f} of them to be false."
    if "decoy_edges" in edges.result.attrs:
        decoys = counted(round(edges.result.attrs["decoy_edges"]), "edge")
        said.checks.append(
            f"Run where no edge can be, the same test would find about {decoys}, against the "
            f"{len(edges):,} here."
        )


def _add_signs(said: Opening, edges: EdgeSelection) -> None:
    result = edges.result
    if effect_name(result) != "weight" or is_of_changes(result):
        return
    if not is_directed(result):
        return
    signs = wiring.source_signs(edges)
    totals = (signs["n_excitatory"] + signs["n_inhibitory"]).values
    minority = signs["minority_share"].item()
    by_chance = signs["minority_share_by_chance"].item()
    if totals[totals > 1].sum() < _FEWEST_FOR_SIGNS or not by_chance > 0:
        return
    seen = (
        f"{percent(minority)} of the edges go against their source's usual sign, and "
        f"{percent(by_chance)} would if signs were random."
    )
    # The false edges that the stated rate allows may have either sign.
    if minority > max(_MIXED_SHARE_OF_CHANCE * by_chance, result.attrs.get("fdr", 0)):
        said.warnings.append(
            f"{seen} A neuron has one sign, so if these nodes are single neurons, some edges are "
            "not direct connections. Look at the correlograms of the sources with both signs."
        )
    else:
        said.checks.append(f"{seen} A neuron has one sign, so lower is better.")


def _add_stability(said: Opening, result: xr.Dataset) -> None:
    if "weight" in result and "baseline" in result and result.attrs.get("link") in (None, "null"):
        # A method's own figure is that of all its weights, and the page does not set one beside it.
        if any("spectral radius" in warning for warning in said.warnings):
            return
        stated = None if "part_of" in result.attrs else result.attrs.get("spectral_radius")
        radius = stated or queries.spectral_radius(result)
        said.numbers["spectral radius"] = f"{radius:.2f}"
        if radius >= 1:
            said.warnings.append(
                f"The weights feed back on themselves without limit (spectral radius {radius:.3g}),"
                " so this model cannot be simulated. Shared changes of rate can cause that."
            )


def _add_calibration(said: Opening, measured: MeasuredErrors, fdr: float | None) -> None:
    said.calibration, said.recalls = measured.verdict, measured.recalls
    if fdr is not None and measured.least_false > fdr:
        said.warnings.append(
            f"The measured share of false edges is above the stated {100 * fdr:g}%. Trust only the "
            "strongest, or lower fdr."
        )


def _add_marks(said: Opening, marks: pd.Series) -> None:
    for mark in MARKS:
        if count := (marks == mark).sum():
            said.numbers[f"marked {mark}"] = f"{count:,}"


def _name_part(said: Opening, result: xr.Dataset) -> None:
    """What was checked while the result was made is of the whole, and is set apart."""
    whole = counted(result.attrs["part_of"], "node")
    said.headline = f"Part of a result for {whole}: {said.headline[0].lower()}{said.headline[1:]}"
    if said.calibration:
        said.calibration = f"Of the whole result: {said.calibration}"
    if "qvalue" in result:
        said.checks.append(
            "The q-values are those of the whole result. The share of false edges may be higher or "
            "lower in this part."
        )


def _recording(result: xr.Dataset) -> str:
    names = [printable(result.attrs["recording"])] if "recording" in result.attrs else []
    if "fingerprint" in result.attrs:
        names.append(f"fingerprint {result.attrs['fingerprint'][:8]}")
    return ", ".join(names)


def doubts(result: xr.Dataset, sources: Ints, targets: Ints) -> dict[int, str]:
    """By place among these pairs, a warning that holds for that very pair.

    A node's `overlap` is that with its closest partner. So a pair overlaps if both ends have the
    same, or if the result's warning names it.
    """
    if "overlap" not in variables_along(result, "node"):
        return {}
    shares, labels = np.nan_to_num(result["overlap"].values), node_labels(result)
    warned, found = " ".join(json.loads(result.attrs.get("warnings") or "[]")), {}
    for place in np.flatnonzero((shares[sources] > 0) & (shares[targets] > 0)).tolist():
        first, second = sorted((sources[place], targets[place]))
        if shares[first] == shares[second] or f" {labels[first]} and {labels[second]} (" in warned:
            found[place] = (
                f"These nodes share {percent(min(shares[first], shares[second]))} of the sparser "
                "one's events, as when one cell is counted twice. Do not trust this edge."
            )
    return found
