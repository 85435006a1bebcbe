"""The options that several commands share. A command takes a group as one parameter."""

from dataclasses import dataclass, fields
from typing import Annotated, Any

from typer import Option

from hawkesdask.cli import values
from hawkesdask.cli.files import read_table
from hawkesdask.cli.groups import in_panel
from hawkesdask.cli.input import InputOptions as InputOptions
from hawkesdask.cli.values import COUNT, FRACTION, POSITIVE, SEED
from hawkesdask.errors import InputError

Fdr = Annotated[
    float,
    Option(
        metavar="Q", callback=FRACTION, help="The share of the reported edges that may be false."
    ),
]
Level = Annotated[float, Option(callback=FRACTION, help="Confidence level of the intervals.")]
Seed = Annotated[int | None, Option(callback=SEED, help="Seed of the random numbers.")]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace what hawkesdask wrote there before.")
]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Show no progress.")]
Link = Annotated[str | None, Option(help=f"{values.LINK_FORMS}.", show_default="linear")]
Penalty = Annotated[
    str | None,
    Option(
        metavar="cv|NUMBER",
        help="How strongly weak weights are pulled to zero; cv chooses it from the data.",
        show_default="cv",
    ),
]
Weighting = Annotated[
    str | None,
    Option(
        callback=values.choice("none", "likelihood", "least_squares"),
        help="Of the loss: none, likelihood or least_squares.",
        show_default="none",
    ),
]
Sparsity = Annotated[
    float | None,
    Option(callback=FRACTION, help="Choose the penalty that connects this share of the pairs."),
]
PenalizeBaseline = Annotated[
    bool, Option("--penalize-baseline", help="Penalise the baseline as a weight.")
]
GridStep = Annotated[
    float | None,
    Option(
        metavar="S", callback=POSITIVE, help="Step of the integration grid.", show_default="chosen"
    ),
]
Null = Annotated[
    str,
    Option(
        metavar="auto|model|empirical",
        callback=values.choice("auto", "model", "empirical"),
        help="What an edge must stand out from. model: chance, if every input was recorded. "
        "empirical: what unconnected pairs show here, which allows for shared input.",
    ),
]
Within = Annotated[
    str | None,
    Option(
        metavar="COLUMN",
        help="Test only pairs that share this node column, such as region; none tests all pairs.",
        show_default="well on a plate, else none",
    ),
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


@dataclass(frozen=True)
class KernelOptions:
    """How an event's influence is spread over lag."""

    tau: Annotated[
        float | None,
        Option(
            metavar="S",
            callback=POSITIVE,
            help="Assume that a spike's effect decays over so many seconds.",
        ),
    ] = None
    kernel: Annotated[
        list[str] | None,
        Option(
            metavar="FORM",
            help=f"The time course of a spike's effect: {values.KERNEL_FORMS}. Repeat for several.",
        ),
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


Stimuli = Annotated[
    str | None,
    Option(
        metavar="FILE|NAME",
        help="A table of onsets (start, perhaps stop, and columns that tell kinds apart), or the "
        "name of one in an NWB file.",
    ),
]


@dataclass(frozen=True)
class SignalOptions:
    """What acts on many nodes from outside."""

    covariates: Annotated[
        str | None,
        Option(metavar="FILE", help="Behaviour: a table of time and numeric columns."),
    ] = None
    stimuli: Stimuli = None
    shared: Annotated[
        str | None,
        Option(
            metavar="auto|RANK|COLUMN",
            help="Allow for input that neurons share: as needed, with so many components of the "
            "population, or with the rates of a node column's groups.",
        ),
    ] = None

    def options(self) -> dict[str, Any]:
        """The library's options of the same names, as far as they were given."""
        table = None if self.covariates is None else read_table(self.covariates, "--covariates")
        is_rank = self.shared is not None and self.shared.lstrip("-").isdigit()
        shared = int(str(self.shared)) if is_rank else self.shared
        return values.given(covariates=table, stimuli=self.stimuli, shared=shared)


@dataclass(frozen=True)
class HistoryOptions(SignalOptions):
    """The same, and a node's own past."""

    history: Annotated[
        list[str] | None,
        Option(
            metavar="yes|no|FORM",
            help="Allow for each node's own bursts and pauses, by this kernel if given.",
        ),
    ] = None

    def options(self) -> dict[str, Any]:
        history: Any = None
        if self.history in (["yes"], ["no"]):
            history = self.history == ["yes"]
        elif self.history:
            history = values.parse_kernels(self.history, "--history, besides yes and no,")
        return super().options() | values.given(history=history)


@dataclass(frozen=True)
class TermOptions(HistoryOptions):
    """All that acts on a node's rate besides the other nodes."""

    drift: Annotated[
        float | None,
        Option(
            metavar="S",
            callback=POSITIVE,
            help="Allow rates to drift: a new baseline every so many seconds.",
        ),
    ] = None

    def options(self) -> dict[str, Any]:
        return super().options() | values.given(drift=self.drift)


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

    wait: Annotated[
        float | None,
        in_panel(
            "Cluster",
            "Wait so long for a scheduler to start.",
            metavar="S",
            callback=POSITIVE,
            show_default="30",
        ),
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
        bool, in_panel("Output", "Replace what hawkesdask wrote there before.", "--overwrite")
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

    def budget(self) -> int | None:
        """The bytes that --memory stands for."""
        from hawkesdask.engine.memory import parse_budget

        return None if self.memory is None else parse_budget(self.memory)
