"""The command `goodness-of-fit`."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from hawkesdask.cli.files import read_table
from hawkesdask.cli.options import InputOptions, RunOptions, Stimuli
from hawkesdask.cli.running import run_method
from hawkesdask.cli.values import COUNT
from hawkesdask.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_LEVEL = 0.05


def goodness_of_fit(
    source: InputOptions,
    model: Annotated[str, Argument(metavar="RESULT", help="A stored fit or network.")],
    run: RunOptions,
    covariates: Annotated[
        str | None, Option(metavar="FILE", help="The covariates, if not those of the fit.")
    ] = None,
    stimuli: Stimuli = None,
    all_edges: Annotated[
        bool, Option("--all-edges", help="Use the edges that are not significant too.")
    ] = False,
    block_size: Annotated[
        int, Option(callback=COUNT, help="Events in a block of the test over short blocks.")
    ] = 100,
    score: Annotated[
        bool, Option("--score", help="Give the held-out log-likelihood instead of the tests.")
    ] = False,
) -> None:
    """Test whether a fitted model describes the events, or score it on them."""
    from hawkesdask.methods.goodness_of_fit import goodness_of_fit as check
    from hawkesdask.methods.held_out_score import held_out_score
    from hawkesdask.results.store import open_result

    if run.edges is not None:
        raise InputError("A check of a model has no edges. Leave out --edges.")
    result = open_result(model)
    table = None if covariates is None else read_table(covariates, "--covariates")
    options: dict[str, Any] = {"covariates": table, "significant_only": not all_edges}
    options["stimuli"] = stimuli
    if score:
        print(_describe_score(run_method(held_out_score, source, run, result, **options)))
    else:
        options["block_size"] = block_size
        print(_describe_check(run_method(check, source, run, result, **options)))


def _describe_check(check: "xr.Dataset") -> str:
    check = check[["ks_qvalue", "ks_statistic"]].compute()
    n_rejected = int((check["ks_qvalue"] <= _LEVEL).sum())
    n_tested = int(check["ks_qvalue"].count())
    if not n_tested:
        return "No node has enough events for a test"
    return (
        f"Rejected: {n_rejected:,} of {n_tested:,} nodes at a false discovery rate of {_LEVEL}; "
        f"median Kolmogorov-Smirnov distance {float(check['ks_statistic'].median()):.3g}"
    )


def _describe_score(score: "xr.Dataset") -> str:
    score = score[["log_likelihood", "bits_per_event", "rate"]].compute()
    gain = score["bits_per_event"].weighted(score["rate"]).mean()
    return (
        f"Log-likelihood {float(score['log_likelihood'].sum()):,.1f}: "
        f"{float(gain):.4f} bits per event over constant rates"
    )
