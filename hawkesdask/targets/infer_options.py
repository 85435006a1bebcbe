"""The options of `infer`, which `plan` takes and refuses alike."""

from typing import TYPE_CHECKING, Any

from hawkesdask.checks import fraction, one_of, positive, whole_number
from hawkesdask.errors import InputError
from hawkesdask.model.kernels import Exponential, Kernel, KernelChoice, KernelSet
from hawkesdask.targets.candidates import candidates_key
from hawkesdask.targets.covariates import covariates_key
from hawkesdask.targets.inflation import NULLS
from hawkesdask.targets.options import check_penalty, history_key, resolve_kernels
from hawkesdask.targets.pairs import PairFamily

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events

# Without a kernel, a synapse's stands in while the options are checked.
_STAND_IN = Exponential(0.001)


def checked_options(
    events: "Events",
    kernel: KernelChoice | None,
    *,
    fdr: float,
    level: float,
    candidates: Any,
    within: str | bool | None,
    null: str,
    covariates: Any,
    history: bool | Kernel | None,
    drift: float | None,
    max_lag: float | None,
    split: float | None,
    penalty: float | str,
    seed: int,
) -> tuple[KernelSet, PairFamily, dict[str, Any]]:
    """The kernels, the pairs and the record of the options."""
    if kernel is not None and max_lag is not None:
        raise InputError("Give a kernel or max_lag, not both: the kernel sets the range of lags.")
    kernels = resolve_kernels(events, _STAND_IN if kernel is None else kernel)
    family = PairFamily.of(events, within)
    options = {
        "kernel": None if kernel is None else kernels.to_json(),
        "fdr": fraction("fdr", fdr),
        "level": fraction("level", level),
        "candidates": candidates_key(candidates),
        "within": family.column,
        "null": one_of("null", null, NULLS),
        "covariates": covariates_key(covariates),
        "history": history_key(history),
        "drift": drift if drift is None else positive("drift", drift),
        "max_lag": max_lag if max_lag is None else positive("max_lag", max_lag),
        "split": split if split is None else fraction("split", split),
        "penalty": check_penalty(penalty),
        "seed": whole_number("seed", seed, 0),
    }
    return kernels, family, options
