"""The command `fit-inar`."""

from typing import Annotated, Any

from typer import Option

from hawkesdask.cli.options import (
    Candidates,
    Fdr,
    InputOptions,
    Level,
    RunOptions,
    SignalOptions,
    Within,
)
from hawkesdask.cli.running import run_method
from hawkesdask.cli.values import FRACTION, POSITIVE, choice, given, parse_within


def _seconds(text: str, default: str | bool = False) -> Any:
    return Option(metavar="S", callback=POSITIVE, help=text, show_default=default)


def fit_inar(
    source: InputOptions,
    terms: SignalOptions,
    run: RunOptions,
    bin_size: Annotated[
        float | None, _seconds("The width of a bin.", "where the baselines settle")
    ] = None,
    support: Annotated[float | None, _seconds("The longest lag.", "by AIC")] = None,
    max_support: Annotated[float | None, _seconds("The longest that AIC may choose.")] = None,
    criterion: Annotated[
        str, Option(callback=choice("robust_aic", "aic"), help="robust_aic, or the paper's aic.")
    ] = "robust_aic",
    candidates: Candidates = None,
    within: Within = None,
    coarse_bin_size: Annotated[
        float | None, _seconds("First find edges at this bin size, then fit only those.")
    ] = None,
    coarse_level: Annotated[
        float, Option(callback=FRACTION, help="Confidence that the first step asks of an edge.")
    ] = 0.95,
    window: Annotated[
        float | None, _seconds("Fit successive windows of this length, and average them.")
    ] = None,
    shift: Annotated[bool, Option("--shift", help="Move the lags back by half a bin.")] = False,
    level: Level = 0.95,
    fdr: Fdr = 0.05,
) -> None:
    """Estimate the shape of every kernel, with errors, from bin counts."""
    from hawkesdask.methods.fit_inar import fit_inar as method

    options = terms.options() | given(
        max_support=max_support,
        criterion=criterion,
        candidates=candidates,
        within=parse_within(within),
        coarse_bin_size=coarse_bin_size,
        coarse_level=coarse_level,
        window=window,
        shift=shift,
        level=level,
        fdr=fdr,
    )
    attrs = run_method(method, source, run, bin_size, support, **options).attrs
    print(
        f"Bin size {attrs['bin_size']:.4g} s, support {attrs['support']:.4g} s, "
        f"spectral radius {attrs['spectral_radius']:.3g}"
    )
