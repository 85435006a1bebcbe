"""The options of `infer`, which `plan` takes and refuses alike."""

from typing import TYPE_CHECKING, Any

from hawkesdask.checks import fraction, one_of, positive, whole_number
from hawkesdask.errors import InputError
from hawkesdask.events.offsets import OFFSET
from hawkesdask.jobs.inflation import NULLS
from hawkesdask.jobs.options import check_penalty, history_key, resolve_kernels
from hawkesdask.jobs.planning.candidates import candidates_key
from hawkesdask.jobs.planning.pairs import PairFamily
from hawkesdask.jobs.running.job import refuse_amplitudes
from hawkesdask.model.kernels import Kernel, KernelChoice, KernelSet
from hawkesdask.terms.statement import STAND_IN, AskedTerms

if TYPE_CHECKING:
    from hawkesdask.events.collection import Events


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
    stimuli: Any,
    shared: int | str | None,
    between: str | None,
    history: bool | Kernel | None,
    drift: float | None,
    max_lag: float | None,
    split: float | None,
    penalty: float | str,
    seed: int,
    directed: bool = True,
) -> tuple[KernelSet, PairFamily, AskedTerms, dict[str, Any]]:
    """The kernels, the pairs, the terms and the record of the options."""
    if kernel is not None and max_lag is not None:
        raise InputError("Give a kernel or max_lag, not both: the kernel sets the range of lags.")
    kernels = resolve_kernels(events, STAND_IN if kernel is None else kernel)
    given = {"a kernel": kernel, "candidates": candidates, "within": within, "history": history}
    given |= {"drift": drift, "split": split, "shared": None if shared == "auto" else shared}  # type: ignore[dict-item]
    unused = [name for name, value in given.items() if value is not None]
    unused += ["null"] * (null == "model") + ["penalty"] * (penalty != "cv")
    if between is not None and unused:
        raise InputError(
            f"between= tests all pairs of groups in its own way. Leave out {' and '.join(unused)}."
        )
    directed = one_of("directed", directed, (False, True))
    if not directed and between is not None:
        raise InputError("between= finds directed flow. Leave out directed=False.")
    if between is None and (not directed or takes_activity_test(events)):
        _check_for_activity(events, unused, shared, directed)
    family = PairFamily.of(events, within)
    asked = AskedTerms.check(events, history, covariates, stimuli, drift, shared)
    options = asked.options | {
        "between": between,
        "kernel": None if kernel is None else kernels.to_json(),
        "fdr": fraction("fdr", fdr),
        "level": fraction("level", level),
        "candidates": candidates_key(candidates),
        "within": family.column,
        "null": one_of("null", null, NULLS),
        "history": history_key(history),
        "max_lag": max_lag if max_lag is None else positive("max_lag", max_lag),
        "split": split if split is None else fraction("split", split),
        "penalty": check_penalty(penalty),
        "seed": whole_number("seed", seed, 0),
    }
    return kernels, family, asked, options | ({} if directed else {"directed": False})


def takes_activity_test(events: "Events") -> bool:
    """Whether the events have amplitudes or offsets, which correlograms cannot use."""
    return hasattr(events, "feed") and (events.has_amplitudes or OFFSET in events.nodes)


def _check_for_activity(events: "Events", given: list[str], shared: Any, directed: bool) -> None:
    if "a kernel" in given and directed:
        refuse_amplitudes(events, "the score test with a kernel")
        return
    allowed = ["candidates", "within"] + ["shared"] * (not isinstance(shared, str))
    if unused := [name for name in given if name not in allowed]:
        whose = "events with amplitudes or offsets" if directed else "directed=False"
        raise InputError(
            f"The test for {whose} has terms of its own. Leave out {' and '.join(unused)}."
        )
