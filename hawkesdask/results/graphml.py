"""GraphML, written column by column so that millions of edges need no graph in memory."""

from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hawkesdask.events.notes import warn
from hawkesdask.results.files import NOT_IN_XML, printable

_ROWS_AT_ONCE = 100_000
_TYPES = {"b": "boolean", "i": "long", "u": "long", "f": "double"}
_ENTITIES = {'"': "&quot;", "\n": "&#10;", "\r": "&#13;", "\t": "&#9;"}


def write_graphml(nodes: pd.DataFrame, edges: pd.DataFrame, path: Path, directed: bool) -> None:
    """A graph whose ids are the labels. Missing values are left out."""
    if odd := [label for label in nodes.index.tolist() if NOT_IN_XML.search(str(label))]:
        warn([f"XML cannot hold the control characters in labels such as {odd[0]!r}: spelt out."])
    elements = {
        "node": ({"id": pd.Series(nodes.index)}, nodes),
        "edge": (
            {"source": edges["source"], "target": edges["target"]},
            edges.drop(columns=["source", "target"]),
        ),
    }
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n')
        file.write('<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n')
        for tag, (_, table) in elements.items():
            for place, name in enumerate(table.columns):
                kind = _TYPES.get(table[name].dtype.kind, "string")
                attributes = f'attr.name="{_escaped(name)}" attr.type="{kind}"'
                file.write(f'<key id="{tag[0]}{place}" for="{tag}" {attributes}/>\n')
        file.write(f'<graph edgedefault="{"directed" if directed else "undirected"}">\n')
        for tag, (ends, table) in elements.items():
            for first in range(0, len(table), _ROWS_AT_ONCE):
                rows = slice(first, first + _ROWS_AT_ONCE)
                parts: list[Any] = [f"<{tag}"]
                for name, labels in ends.items():
                    parts += [f' {name}="', _texts(labels.iloc[rows]), '"']
                parts.append(">")
                for place, name in enumerate(table.columns):
                    opening, values = f'<data key="{tag[0]}{place}">', table[name].iloc[rows]
                    parts.append(_joined(opening, _texts(values), "</data>").fill_null(""))
                file.writelines(_joined(*parts, f"</{tag}>\n").to_pylist())
        file.write("</graph>\n</graphml>\n")


def _joined(*parts: Any) -> pa.Array:
    return pc.binary_join_element_wise(*parts, "")


def _escaped(value: object) -> str:
    return escape(printable(value), _ENTITIES)


def _texts(values: pd.Series) -> pa.Array:
    if values.dtype.kind in _TYPES:
        texts = pa.array(values.to_numpy(), from_pandas=True).cast(pa.string())
        # GraphML's types are Java's, and Python reads this spelling too.
        return pc.replace_substring(texts, "inf", "Infinity")
    codes, distinct = pd.factorize(values)
    texts = pa.array([_escaped(text) for text in distinct.tolist()], pa.string())
    return texts.take(pa.array(codes, mask=codes < 0))
