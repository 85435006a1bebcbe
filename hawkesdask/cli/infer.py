"""The command `infer`."""

from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

from hawkesdask.cli.console import progress
from hawkesdask.cli.groups import in_panel
from hawkesdask.cli.options import (
    Candidates,
    Fdr,
    InputOptions,
    KernelOptions,
    Level,
    Null,
    Penalty,
    RunOptions,
    Seed,
    TermOptions,
    Within,
)
from hawkesdask.cli.running import read_input, run_method
from hawkesdask.cli.summary import describe_events, describe_plan
from hawkesdask.cli.values import FRACTION, POSITIVE, given, number_or_word, parse_within
from hawkesdask.errors import InputError


@dataclass(frozen=True)
class RunOrPlan(RunOptions):
    """Where to run and write, unless only the plan is wanted."""

    out: Annotated[
        str,
        in_panel(
            "Output",
            "The result: a path or s3:// URL. Required, except with --plan.",
            "--out",
            "-o",
            metavar="OUT.zarr",
            show_default=False,
        ),
    ] = ""
    plan: Annotated[
        bool, in_panel("Output", "Show tasks, peak memory and CPU time, and stop.", "--plan")
    ] = False


@dataclass(frozen=True)
class InferOptions(TermOptions, KernelOptions):
    """The arguments of `hawkesdask.infer` that say what to look for."""

    fdr: Fdr = 0.05
    within: Within = None
    between: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="Find the flow between this node column's groups, such as region.",
        ),
    ] = None
    undirected: Annotated[
        bool, Option("--undirected", help="Find links within a frame, which have no direction.")
    ] = False
    max_lag: Annotated[
        float | None,
        Option(
            metavar="S",
            callback=POSITIVE,
            help="The longest delay at which to look for an effect.",
            show_default="chosen",
        ),
    ] = None
    level: Level = 0.95
    candidates: Candidates = None
    null: Null = "auto"
    split: Annotated[
        float | None,
        Option(
            metavar="SHARE",
            callback=FRACTION,
            help="Pick pairs on this first share of the time, and test them on the rest.",
        ),
    ] = None
    penalty: Penalty = None
    seed: Seed = None

    def arguments(self) -> tuple[Any, dict[str, Any]]:
        """The kernel or None, and the other options as far as they were given."""
        kernel = self.optional()
        if kernel is not None and self.max_lag is not None:
            raise InputError(
                "Give a kernel or --max-lag, not both: a kernel sets the range of lags."
            )
        return kernel, self.options() | given(
            fdr=self.fdr,
            within=parse_within(self.within),
            between=self.between,
            directed=False if self.undirected else None,
            level=self.level,
            max_lag=self.max_lag,
            candidates=self.candidates,
            null=self.null,
            split=self.split,
            penalty=number_or_word("--penalty", self.penalty, "cv"),
            seed=self.seed,
        )


def infer(source: InputOptions, analysis: InferOptions, run: RunOrPlan) -> None:
    """Find which neuron drives which, and how sure that is.

    The delays and time courses of the effects are chosen from the data, unless you give them.
    """
    if not (run.out or run.plan):
        raise InputError("Say where the result goes, with -o OUT.zarr.")
    kernel, options = analysis.arguments()
    if run.plan:
        _show_plan(source, run, kernel, options)
        return
    from hawkesdask.methods.infer import infer as method

    run_method(method, source, run, kernel, **options)


def _show_plan(source: InputOptions, run: RunOptions, kernel: Any, options: dict[str, Any]) -> None:
    from hawkesdask.methods.plan import plan

    memory = run.budget()
    with progress(run.quiet):
        events, options = read_input(source, options)
        stages = plan(events, kernel, memory=memory, **options)
    print(describe_events(events))
    print(describe_plan(stages))
