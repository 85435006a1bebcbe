"""hawkesdask confidence-sets"""

from functools import partial
from typing import Annotated

from typer import Option

from hawkesdask.cli.options import (
    Candidates,
    GridStep,
    HistoryOptions,
    InputOptions,
    KernelOptions,
    Level,
    RunOptions,
    Within,
)
from hawkesdask.cli.running import run_method
from hawkesdask.cli.values import NON_NEGATIVE, POSITIVE, choice, given, parse_within


def confidence_sets(
    source: InputOptions,
    shape: KernelOptions,
    terms: HistoryOptions,
    run: RunOptions,
    level: Level = 0.95,
    method: Annotated[
        str,
        Option(
            metavar="polyhedral|asymptotic",
            callback=choice("polyhedral", "asymptotic"),
            help="Intervals that hold for any length of record, or narrower ones for a long one.",
        ),
    ] = "polyhedral",
    baseline: Annotated[
        float | None,
        Option(
            metavar="HZ", callback=POSITIVE, help="Every node's baseline.", show_default="estimated"
        ),
    ] = None,
    nonnegative: Annotated[bool, Option("--nonnegative", help="Allow excitation only.")] = False,
    candidates: Candidates = None,
    within: Within = None,
    split: Annotated[
        float,
        Option(metavar="SHARE", callback=NON_NEGATIVE, help="The time that screening gets."),
    ] = 0.25,
    directions: Annotated[
        str,
        Option(
            metavar="steered|fisher",
            callback=choice("steered", "fisher"),
            help="How the martingale's directions follow from the past.",
        ),
    ] = "steered",
    grid_step: GridStep = None,
) -> None:
    """Fit by maximum likelihood, with intervals that hold jointly for each target."""
    kernel = shape.required()
    from hawkesdask.methods.confidence_sets import confidence_sets as call

    options = terms.options() | given(
        level=level,
        baseline=baseline,
        nonnegative=nonnegative,
        candidates=candidates,
        within=parse_within(within),
        split=split,
        directions=directions,
        grid_step=grid_step,
    )
    run_method(partial(call, method=method), source, run, kernel, **options)
