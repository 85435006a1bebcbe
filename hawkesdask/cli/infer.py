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
)
from hawkesdask.cli.running import read_input, run_method
from hawkesdask.cli.summary import describe_events, describe_plan
from hawkesdask.cli.values import FRACTION, POSITIVE, given, number_or_word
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


def infer(
    source: InputOptions,
    shape: KernelOptions,
    terms: TermOptions,
    run: RunOrPlan,
    fdr: Fdr = 0.05,
    level: Level = 0.95,
    max_lag: Annotated[
        float | None,
        Option(metavar="S", callback=POSITIVE, help="With no kernel, the longest lag to look at."),
    ] = None,
    candidates: Candidates = None,
    null: Null = "auto",
    split: Annotated[
        float | None,
        Option(
            metavar="SHARE",
            callback=FRACTION,
            help="Screen on this first share of the time, and test on the rest.",
        ),
    ] = None,
    penalty: Penalty = None,
    seed: Seed = None,
) -> None:
    """Find the network: screen all pairs, fit each node, and test every edge.

    Without --tau or --kernel, the kernel is chosen from the data.
    """
    if not (run.out or run.plan):
        raise InputError("Say where the result goes, with -o OUT.zarr.")
    kernel = shape.optional()
    if kernel is not None and max_lag is not None:
        raise InputError("Give a kernel or --max-lag, not both: a kernel sets the range of lags.")
    options = terms.options() | given(
        fdr=fdr,
        level=level,
        max_lag=max_lag,
        candidates=candidates,
        null=null,
        split=split,
        penalty=number_or_word("--penalty", penalty, "cv"),
        seed=seed,
    )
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
