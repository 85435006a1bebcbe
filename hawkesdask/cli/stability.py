"""The `stability` command."""

from typing import Annotated

from typer import Option

from hawkesdask.cli.options import (
    Candidates,
    GridStep,
    InputOptions,
    KernelOptions,
    Link,
    PenalizeBaseline,
    RunOptions,
    Seed,
    Sparsity,
    TermOptions,
    Weighting,
    Within,
)
from hawkesdask.cli.running import run_method
from hawkesdask.cli.values import COUNT, POSITIVE, given, number_or_word, parse_link, parse_within


def stability(
    source: InputOptions,
    shape: KernelOptions,
    terms: TermOptions,
    run: RunOptions,
    link: Link = None,
    weighting: Weighting = None,
    penalty: Annotated[
        str | None,
        Option(metavar="noise|cv|NUMBER", help="The lasso's penalty.", show_default="noise"),
    ] = None,
    sparsity: Sparsity = None,
    replicates: Annotated[
        int | None, Option(callback=COUNT, help="Bootstrap fits.", show_default="50")
    ] = None,
    threshold: Annotated[
        float | None,
        Option(callback=POSITIVE, help="Share of the fits for a stable edge.", show_default="0.5"),
    ] = None,
    segments: Annotated[
        int | None,
        Option(callback=COUNT, help="Equal parts of the time to draw from.", show_default="2000"),
    ] = None,
    penalize_baseline: PenalizeBaseline = False,
    grid_step: GridStep = None,
    seed: Seed = None,
    candidates: Candidates = None,
    within: Within = None,
) -> None:
    """Find how often each edge is selected when the time is resampled."""
    from hawkesdask.methods.stability import stability as method

    options = terms.options() | given(
        link=parse_link(link),
        weighting=weighting,
        penalty=number_or_word("--penalty", penalty, "noise", "cv"),
        sparsity=sparsity,
        replicates=replicates,
        threshold=threshold,
        segments=segments,
        penalize_baseline=penalize_baseline,
        grid_step=grid_step,
        seed=seed,
        candidates=candidates,
        within=parse_within(within),
    )
    run_method(method, source, run, shape.required(), **options)
