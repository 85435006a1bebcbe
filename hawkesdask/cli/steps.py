"""The steps of `infer` as commands of their own, and screening with no kernel."""

from typing import Annotated

from typer import Argument, Option

from hawkesdask.cli.options import (
    Candidates,
    Fdr,
    GridStep,
    InputOptions,
    KernelOptions,
    Level,
    Link,
    Null,
    PenalizeBaseline,
    Penalty,
    RunOptions,
    Seed,
    Sparsity,
    TermOptions,
    Weighting,
    Within,
)
from hawkesdask.cli.running import run_method
from hawkesdask.cli.values import (
    COUNT,
    NON_NEGATIVE,
    POSITIVE,
    choice,
    given,
    number_or_word,
    parse_link,
    parse_within,
)

Keep = Annotated[
    int | None, Option(metavar="N", callback=COUNT, help="The most sources to keep for a target.")
]
Threshold = Annotated[
    float | None, Option(callback=NON_NEGATIVE, help="Keep only scores larger than this in size.")
]


def screen(
    source: InputOptions,
    shape: KernelOptions,
    run: RunOptions,
    keep: Keep = None,
    threshold: Threshold = None,
    within: Within = None,
) -> None:
    """Score all pairs under a kernel, and keep each target's strongest sources."""
    kernel = shape.required()
    from hawkesdask.methods.screen import screen as method

    options = given(keep=keep, threshold=threshold, within=parse_within(within))
    run_method(method, source, run, kernel, **options)


def screen_covariance(
    source: InputOptions,
    run: RunOptions,
    max_lag: Annotated[float, Option(metavar="S", callback=POSITIVE, help="The longest lag.")],
    bandwidth: Annotated[
        str | None, Option(metavar="rule|cv|S", help="Of the smoothing.", show_default="rule")
    ] = None,
    keep: Keep = None,
    threshold: Threshold = None,
    total: Annotated[
        int | None, Option(metavar="N", callback=COUNT, help="The most pairs to keep in all.")
    ] = None,
    standardize: Annotated[
        bool, Option("--standardize", help="Scale by the rates, so as not to favour fast nodes.")
    ] = False,
    within: Within = None,
) -> None:
    """Score all pairs by the norm of their smoothed cross-covariance."""
    width = number_or_word("--bandwidth", bandwidth, "rule", "cv")
    from hawkesdask.methods.screen_covariance import screen_covariance as method

    options = given(
        bandwidth=width,
        keep=keep,
        threshold=threshold,
        total=total,
        standardize=standardize,
        within=parse_within(within),
    )
    run_method(method, source, run, max_lag, **options)


def fit(
    source: InputOptions,
    shape: KernelOptions,
    terms: TermOptions,
    run: RunOptions,
    penalty: Penalty = None,
    candidates: Candidates = None,
    within: Within = None,
    link: Link = None,
    weighting: Weighting = None,
    sparsity: Sparsity = None,
    penalize_baseline: PenalizeBaseline = False,
    grid_step: GridStep = None,
) -> None:
    """Fit a model that predicts and can be simulated, or with a kernel, the lasso."""
    kernel = shape.optional()
    options = terms.options() | given(
        penalty=number_or_word("--penalty", penalty, "cv"),
        candidates=candidates,
        within=parse_within(within),
        link=parse_link(link),
        weighting=weighting,
        sparsity=sparsity,
        penalize_baseline=penalize_baseline,
        grid_step=grid_step,
    )
    from hawkesdask.methods.fit import fit as method

    run_method(method, source, run, kernel, **options)


def score_test(
    source: InputOptions,
    fitted: Annotated[str, Argument(metavar="FIT", help="What `fit` wrote.")],
    run: RunOptions,
    fdr: Fdr = 0.05,
    level: Level = 0.95,
    null: Null = "auto",
    groups: Annotated[
        str | None, Option(metavar="COLUMN", help="Also test sources jointly, by this node column.")
    ] = None,
    projection: Annotated[
        str,
        Option(
            metavar="auto|exact|lasso",
            callback=choice("auto", "exact", "lasso"),
            help="How each source is de-correlated from the others.",
        ),
    ] = "auto",
    seed: Seed = None,
) -> None:
    """Give every candidate of a fit an interval, a p-value and a q-value."""
    from hawkesdask.methods.score_test import score_test as method
    from hawkesdask.results.store import open_result

    options = given(
        fdr=fdr, level=level, null=null, groups=groups, projection=projection, seed=seed
    )
    run_method(method, source, run, open_result(fitted), **options)
