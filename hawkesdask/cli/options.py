"""The options that several commands share. A command takes a group as one parameter."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from hawkesdask.cli import values
from hawkesdask.cli.values import COUNT, FRACTION, POSITIVE, SEED, given
from hawkesdask.errors import InputError

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events

Fdr = Annotated[float, Option(metavar="Q", callback=FRACTION, help="False discovery rate.")]
Level = Annotated[float, Option(callback=FRACTION, help="Confidence level of the intervals.")]
Seed = Annotated[int | None, Option(callback=SEED, help="Seed of the random numbers.")]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace the output, once the new one is whole.")
]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Show no progress.")]
Link = Annotated[str | None, Option(help=f"{values.LINK_FORMS}.", show_default="linear")]
Penalty = Annotated[
    str | None, Option(metavar="cv|NUMBER", help="The lasso's penalty.", show_default="cv")
]
Candidates = Annotated[
    str | None,
    Option(
        metavar="N|all|FILE",
        help="Sources to consider for each target: a number, all, a screening result, "
        "or a table with the columns source and target.",
        show_default="all if cheap, else screened",
    ),
]


def in_panel(panel: str, text: str, *flags: str, **settings: Any) -> Any:
    """An option that --help lists under the heading `panel`."""
    return Option(*flags, help=text, rich_help_panel=panel, **settings)


@dataclass(frozen=True)
class InputOptions:
    """Where the events are, and how to read them."""

    input: Annotated[
        str, Argument(metavar="INPUT", help="A file, folder, quoted glob or store of events.")
    ]
    format: Annotated[str | None, in_panel("Input", "The format, if it is not recognised.")] = None
    time: Annotated[str | None, in_panel("Input", "The column of times.", metavar="COLUMN")] = None
    node: Annotated[str | None, in_panel("Input", "The column of nodes.", metavar="COLUMN")] = None
    time_unit: Annotated[
        str | None, in_panel("Input", "The unit of the times, such as s or ms.", metavar="UNIT")
    ] = None
    sample_rate: Annotated[
        float | None,
        in_panel(
            "Input", "Samples a second, for times in samples.", metavar="HZ", callback=POSITIVE
        ),
    ] = None
    interval: Annotated[
        list[str] | None,
        in_panel(
            "Input", "An observed interval in seconds. Repeat for more.", metavar="START:STOP"
        ),
    ] = None
    query: Annotated[
        str | None,
        in_panel("Input", "Keep only such nodes, as in \"group == 'good'\".", metavar="EXPR"),
    ] = None
    read_option: Annotated[
        list[str] | None,
        in_panel("Input", "Any other option of hawkesdask.read.", metavar="NAME=VALUE"),
    ] = None

    def read(self) -> "Events":
        """The events that these options describe."""
        intervals = [values.parse_interval("--interval", text) for text in self.interval or ()]
        options = values.parse_settings("--read-option", self.read_option or []) | given(
            format=self.format,
            time=self.time,
            node=self.node,
            time_unit=self.time_unit,
            sample_rate=self.sample_rate,
            intervals=intervals or None,
        )
        from hawkesdask.readers.read import read

        events = read(self.input, **options)
        return events if self.query is None else events.query(self.query)


@dataclass(frozen=True)
class KernelOptions:
    """How an event's influence is spread over lag."""

    tau: Annotated[
        float | None,
        Option(metavar="S", callback=POSITIVE, help="Time constant of an exponential kernel."),
    ] = None
    kernel: Annotated[
        list[str] | None,
        Option(metavar="FORM", help=f"{values.KERNEL_FORMS}. Repeat for a basis."),
    ] = None

    def optional(self) -> Any:
        """The kernel, or None if there is none."""
        if self.tau is None:
            return values.parse_kernels(self.kernel or [])
        if self.kernel:
            raise InputError("Give --tau or --kernel, not both. --tau S is --kernel exponential:S.")
        return values.parse_kernel(f"exponential:{self.tau!r}")

    def required(self) -> Any:
        """The kernel, which the user must have given."""
        kernel = self.optional()
        if kernel is None:
            raise InputError("This command needs a kernel. Give --tau SECONDS or --kernel FORM.")
        return kernel


@dataclass(frozen=True)
class ClusterOptions:
    """Where the tasks run: on threads unless one of these is given."""

    workers: Annotated[
        int | None,
        in_panel("Cluster", "Start N worker processes here.", metavar="N", callback=COUNT),
    ] = None
    scheduler: Annotated[
        str | None,
        in_panel("Cluster", "Use the Dask scheduler at this address.", metavar="ADDRESS"),
    ] = None
    scheduler_file: Annotated[
        str | None, in_panel("Cluster", "Use the scheduler that wrote this file.", metavar="FILE")
    ] = None
    tls_ca_file: Annotated[
        str | None, in_panel("Cluster", "The authority's certificate.", metavar="FILE")
    ] = None
    tls_cert: Annotated[
        str | None, in_panel("Cluster", "This client's certificate.", metavar="FILE")
    ] = None
    tls_key: Annotated[
        str | None, in_panel("Cluster", "Its key, if in a separate file.", metavar="FILE")
    ] = None

    def connection(self) -> Any:
        """A checked `Connection`, which gives a client, or None for threads, on entry."""
        from hawkesdask.engine.connection import Connection

        return Connection(
            **{field.name: getattr(self, field.name) for field in fields(ClusterOptions)}
        )


@dataclass(frozen=True)
class OutputOptions:
    """Where a result goes."""

    out: Annotated[
        str,
        in_panel("Output", "The result: a path or s3:// URL.", "--out", "-o", metavar="OUT.zarr"),
    ]
    edges: Annotated[
        str | None,
        in_panel("Output", "Also write the edges found to a table.", metavar="FILE.csv"),
    ] = None
    overwrite: Annotated[
        bool, in_panel("Output", "Replace the outputs, once the new ones are whole.", "--overwrite")
    ] = False
    quiet: Annotated[bool, in_panel("Output", "Show no progress.", "--quiet", "-q")] = False


@dataclass(frozen=True)
class RunOptions(ClusterOptions, OutputOptions):
    """Where a method runs and writes."""

    memory: Annotated[
        str | None,
        in_panel(
            "Cluster",
            "What one task may use, such as 2GiB.",
            metavar="SIZE",
            show_default="512MiB, or less on small workers",
        ),
    ] = None
