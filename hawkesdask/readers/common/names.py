"""What people call their time and node columns."""

from collections.abc import Sequence
from typing import Any

from hawkesdask.errors import InputError
from hawkesdask.events.nodes import some
from hawkesdask.events.units import first_match, letters, split_unit

# A name counts only if no name of an earlier row is present.
_TIMES = (
    "(spike|event)?(times?|timestamps?|trains?)|t|datetime",
    "ts",
    "dates?|onsets?|st|spikes?|(sample|frame)(index|idx|number)?",
)
_NODES = (
    "nodes?(ids?|label|name)?",
    "(spike)?(units?|neurons?|clusters?|clu|cells?|rois?|senders?|channels?|chan|ch|electrodes?)"
    "(ids?|idx|index|number|no|label|name)?",
    "[gu]?ids?|labels?|names?|sources?|marks?|(event)?types?|i",
)
_ENDS = {
    "source": "src|from|pre|presynaptic|sender",
    "target": "tgt|dst|destination|to|post|postsynaptic|receiver",
}
_OF_A_NODE = "(node|unit|neuron|cell|cluster)?(id|label|name)?s?"
# Parts of a recording in each of which the nodes may be numbered afresh.
SURE_SCOPES = ("population", "well", "probe", "shank", "tetrode", "plane")
# These may also say where each spike was largest, so they count only if the numbers restart.
_SCOPES = (*SURE_SCOPES, "electrodegroup", "electrode", "tt", "area", "region", "animal", "subject")


def time_columns(names: Sequence[str]) -> list[int]:
    """The columns whose names say that they hold times."""
    return first_match([split_unit(name)[0] for name in names], _TIMES)


def node_columns(names: Sequence[str]) -> list[int]:
    """The columns whose names say that they hold node labels."""
    return first_match([letters(name) for name in names], _NODES)


def end_columns(names: Sequence[str]) -> list[int]:
    """The columns whose names say that they hold a pair's source and its target; or none."""
    stems = [letters(name) for name in names]
    ends = [
        first_match(stems, (exact, f"({exact}|{others}){_OF_A_NODE}"))
        for exact, others in _ENDS.items()
    ]
    return [*ends[0], *ends[1]] if len(ends[0]) == len(ends[1]) == 1 else []


def scope_columns(names: Sequence[str]) -> dict[str, int]:
    """The columns that say in which well, probe or the like a node lies, by their plain names."""
    stems = [letters(name) for name in names]
    endings = ("(label|name)?", "id|idx|index|number|no")
    found = {scope: first_match(stems, [f"{scope}({end})" for end in endings]) for scope in _SCOPES}
    return {scope: columns[0] for scope, columns in found.items() if columns}


def matching_columns(names: Sequence[str], wanted: Any) -> list[int]:
    """The columns called `wanted`: exactly if any is, else whatever the letter case and unit."""
    text = str(wanted)
    for key in (str, letters, lambda name: split_unit(name)[0]):
        if key(text) and (found := [i for i, name in enumerate(names) if key(name) == key(text)]):
            return found
    return []


def find_column(names: Sequence[str], wanted: Any, option: str) -> int:
    """The column with this name or, failing that, at this position from 0."""
    found = matching_columns(names, wanted)
    if len(found) == 1:
        return found[0]
    if not found and str(wanted).isdecimal() and int(wanted) < len(names):
        return int(wanted)
    raise InputError(
        f"{option}={wanted!r} names {'several' if found else 'none'} of the columns "
        f"{some(names, 20)}; give one name, or a position counted from 0"
    )
