"""What `calibrate` measured, and whether it belongs to a result."""

import json
from typing import NamedTuple

import numpy as np
import xarray as xr

from hawkesdask.errors import InputError
from hawkesdask.results.files import printable

_SHARES = ("false_discovery_proportion", "false_discovery_lower", "false_discovery_upper")
_RECALLS = ("recall", "recall_lower", "recall_upper")
# The options of a check that do not describe the run that it checks.
_ITS_OWN = {"weights", "rounds", "seed"}


class MeasuredErrors(NamedTuple):
    """The verdict, the lower bound of the false share, and by planted weight the share found."""

    verdict: str
    least_false: float
    recalls: list[tuple[str, str, str]]


def percent(share: float) -> str:
    if np.isnan(share):
        return "–"
    return f"{100 * share:.0f}%" if share >= 0.1 else f"{round(100 * share, 1):g}%"


def is_calibration(given: object) -> bool:
    needed = {*_SHARES, *_RECALLS, "planted_weight"}
    return isinstance(given, xr.Dataset) and needed <= set(given.variables)


def measured_errors(calibration: xr.Dataset, result: xr.Dataset) -> MeasuredErrors:
    """Refuses a check of other events or other options."""
    if not is_calibration(calibration):
        raise InputError("calibration must be the Dataset that hd.calibrate returns.")
    if difference := _difference(calibration.attrs, result.attrs):
        raise InputError(
            f"The calibration says nothing of this result, since {difference}. Run calibrate on "
            "the same events, with the options that infer was given."
        )
    share, lower, upper = (float(calibration[name].values) for name in _SHARES)
    verdict = calibration.attrs.get("verdict") or (
        f"With known edges planted in this recording, {percent(share)} of those found were false "
        f"({percent(lower)} to {percent(upper)})."
    )
    rows = zip(*(calibration[name].values for name in ("planted_weight", *_RECALLS)), strict=True)
    recalls = [
        (f"{weight:.3g}", percent(recall), f"{percent(low)} to {percent(high)}")
        for weight, recall, low, high in rows
    ]
    return MeasuredErrors(printable(verdict), lower, recalls)


def _difference(checked: dict, shown: dict) -> str:
    if "fingerprint" not in checked:
        return ""
    if checked["fingerprint"] != shown.get("fingerprint"):
        return "it is of another recording, or of another selection of it"
    if shown.get("method") not in ("infer", "calibrate"):
        return f"it checks infer, and the result is of {shown.get('method')}"
    there, here = (json.loads(attrs.get("options", "{}")) for attrs in (checked, shown))
    return " and ".join(
        f"{name}= was {there.get(name)!s:.60} for it but {here.get(name)!s:.60} for the result"
        for name in sorted((there.keys() | here.keys()) - _ITS_OWN)
        if there.get(name) != here.get(name)
    )
