"""The options that say where the events are and how to read them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from hawkesdask.cli.groups import in_panel
from hawkesdask.cli.values import NON_NEGATIVE, POSITIVE, choice, given, parse_intervals
from hawkesdask.errors import InputError

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events


def _common(text: str, metavar: str, **settings: Any) -> Any:
    return in_panel("Input", text, metavar=metavar, **settings)


def _rare(text: str, *flags: str, **settings: Any) -> Any:
    return in_panel("Input, where a message asks for it", text, *flags, **settings)


def _traces(text: str, metavar: str) -> Any:
    return in_panel("Traces, where the choice should be yours", text, metavar=metavar)


@dataclass(frozen=True)
class InputOptions:
    """The arguments of `hawkesdask.read`, and a selection of nodes."""

    input: Annotated[
        str, Argument(metavar="INPUT", help="A file, folder, quoted glob or store of events.")
    ]
    sample_rate: Annotated[
        float | None, _common("For times in samples, and rasters.", "HZ", callback=POSITIVE)
    ] = None
    onsets: Annotated[
        bool, in_panel("Input", "Keep only the first frame of each run of activity.", "--onsets")
    ] = False
    time_unit: Annotated[str | None, _common("s, ms, us, ns, min, h, d or samples.", "UNIT")] = None
    time: Annotated[str | None, _common("The times' name, or position from 0.", "COLUMN")] = None
    node: Annotated[str | None, _common("The labels' name, or position from 0.", "COLUMN")] = None
    intervals: Annotated[
        list[str] | None,
        _common(
            "The observed time: seconds (repeat for more), a table, or an NWB table's name.",
            "START:STOP",
        ),
    ] = None
    node_table: Annotated[str | None, _common("Node columns, by label.", "FILE")] = None
    query: Annotated[
        str | None, _common("Keep only such nodes, as in \"group == 'good'\".", "EXPR")
    ] = None

    format: Annotated[str | None, _rare("The file format.")] = None
    resolution: Annotated[
        float | None, _rare("The clock's period, or 0.", metavar="S", callback=NON_NEGATIVE)
    ] = None
    skip_invalid: Annotated[bool, _rare("Skip unreadable rows.", "--skip-invalid")] = False
    merge_duplicates: Annotated[
        bool, _rare("Count equal times on one node once.", "--merge-duplicates")
    ] = False
    layout: Annotated[
        str | None,
        _rare(
            "long (a row an event), wide (a column a node) or rows (a row a node).",
            callback=choice("long", "wide", "rows"),
        ),
    ] = None
    header: Annotated[
        bool | None, _rare("Whether a header row exists.", "--header/--no-header")
    ] = None
    delimiter: Annotated[str | None, _rare("The separator of columns.")] = None
    decimal: Annotated[str | None, _rare("The decimal mark.")] = None
    encoding: Annotated[str | None, _rare("The text's code page.")] = None
    variable: Annotated[str | None, _rare("The sheet, matrix or table to read.")] = None
    amplitude: Annotated[
        str | None, _rare("The column that weighs each event.", metavar="COLUMN")
    ] = None
    activity_threshold: Annotated[
        float | None, _rare("The activity above which a raster's frame is an event.")
    ] = None
    transpose: Annotated[bool, _rare("The raster is frames by nodes.", "--transpose")] = False
    axes: Annotated[str | None, _rare("Of stacked trials, such as trial,node,time.")] = None
    keep_noise: Annotated[bool, _rare("Keep rejected clusters and regions.", "--keep-noise")] = (
        False
    )
    offsets: Annotated[
        float | None,
        _traces(
            "0 if all cells are seen at once. Otherwise give --node-table with frame_offset.", "S"
        ),
    ] = None
    signal: Annotated[str | None, _traces("fluorescence, dff or deconvolved.", "KIND")] = None
    decay: Annotated[float | None, _traces("The indicator's time constant.", "S")] = None
    noise: Annotated[float | None, _traces("The noise's standard deviation.", "DFF")] = None
    baseline_window: Annotated[float | None, _traces("How slowly the baseline moves.", "S")] = None
    shrinkage: Annotated[float | None, _traces("The bar for an event, in noise.", "SD")] = None
    saturation: Annotated[float | None, _traces("The most frames at the top value.", "SHARE")] = (
        None
    )

    def read(self, out: str | None = None, overwrite: bool = False, client: Any = None) -> "Events":
        """The events that these options describe, converted into the store `out` if given."""
        options = given(**vars(self) | {"intervals": parse_intervals(self.intervals or [])})
        path = options.pop("input")
        query = options.pop("query", None)
        options |= given(threshold=options.pop("activity_threshold", None))
        if query is None:
            options |= {"out": out, "overwrite": overwrite, "client": client}
        from hawkesdask.readers.read import read

        try:
            events = read(path, **options)
        except InputError as error:  # some commands have a --threshold of their own
            raise InputError(str(error).replace("threshold=", "activity_threshold=")) from error
        if query is None:
            return events
        events = events.query(query)
        return events if out is None else events.to_zarr(out, overwrite=overwrite)
