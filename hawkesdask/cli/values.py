"""Turn the text of an option into the value that the library takes."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import typer

from hawkesdask import checks
from hawkesdask.errors import InputError

KERNEL_FORMS = (
    "exponential:TAU[,delay=S][,support=S], gamma:SHAPE,SCALE, gaussian:MEAN,SD, triangle:WIDTH, "
    "steps:EDGE,EDGE,..., JSON, or a .json file"
)
LINK_FORMS = "linear, sigmoid[:LOW,HIGH], arctan[:LOW,HIGH], softplus or exp"


def checked(check: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
    """A Typer callback that applies one of `methods.checks` under the option's own name."""

    def callback(parameter: typer.CallbackParam, value: Any) -> Any:
        return None if value is None else check(parameter.opts[0], value, *arguments)

    return callback


POSITIVE = checked(checks.positive)
NON_NEGATIVE = checked(checks.non_negative)
FRACTION = checked(checks.fraction)
COUNT = checked(checks.whole_number)
SEED = checked(checks.whole_number, 0)


def choice(*choices: str) -> Callable[..., Any]:
    """A Typer callback that accepts only these words."""
    return checked(checks.one_of, choices)


def parse_kernel(text: str, flag: str = "--kernel") -> Any:
    """A kernel from one of `KERNEL_FORMS`."""
    from hawkesdask.model import kernels

    if text.endswith(".json"):
        text = Path(text).read_text(encoding="utf-8", errors="replace")
    if text.lstrip().startswith("{"):
        return kernels.read_kernel(text)
    makers = {
        "exponential": kernels.Exponential,
        "gamma": kernels.Gamma,
        "gaussian": kernels.Gaussian,
        "triangle": kernels.Triangle,
        "steps": lambda *edges: kernels.Steps(edges),
    }
    return _call(text, makers, f"{flag} takes {KERNEL_FORMS}")


def parse_kernels(texts: list[str], flag: str = "--kernel") -> Any:
    """None, the one kernel, or a basis of several."""
    from hawkesdask.model.kernels import Basis

    kernels = [parse_kernel(text, flag) for text in texts]
    return Basis(kernels) if len(kernels) > 1 else next(iter(kernels), None)


def parse_link(text: str | None) -> Any:
    """A link from one of `LINK_FORMS`; None for the linear model."""
    if text is None:
        return None
    from hawkesdask.model import links

    makers = {
        "linear": lambda: None,
        "sigmoid": links.Sigmoid,
        "arctan": links.Arctan,
        "softplus": links.Softplus,
        "exp": links.Exp,
    }
    return _call(text, makers, f"--link takes {LINK_FORMS}")


def parse_within(text: str | None) -> str | bool | None:
    """A node column, False for the word none, or None if the option is not given."""
    return False if text == "none" else text


def number_or_word(flag: str, text: str | None, *words: str) -> Any:
    """One of `words`, or a finite number that is not negative; None if the option is not given."""
    if text is None or text in words:
        return text
    with suppress(ValueError):
        return checks.non_negative(flag, float(text))
    raise InputError(f"{flag} takes {' or '.join(words)} or a number from 0 up, not {text!r}.")


def parse_intervals(texts: list[str]) -> Any:
    """None, pairs of seconds from START:STOP, or the one path or name of a table."""
    if len(texts) == 1 and not re.fullmatch(r"[-+.\deE\s:,]*", texts[0]):
        return texts[0]
    intervals = []
    for text in texts:
        try:
            start, stop = map(float, re.split("[:,]", text))
        except ValueError:
            raise InputError(
                f"--intervals takes START:STOP in seconds, such as 0:600, not {text!r}."
            ) from None
        intervals.append((start, stop))
    return intervals or None


def given(**options: Any) -> dict[str, Any]:
    """The options that the user gave, so that the library's defaults apply to the rest."""
    return {name: value for name, value in options.items() if value is not None}


def _call(text: str, makers: dict[str, Any], expected: str) -> Any:
    name, _, rest = text.partition(":")
    parts = [part.rpartition("=") for part in rest.split(",") if part.strip()]
    try:
        positional = [float(value) for key, _, value in parts if not key]
        named = {key.strip(): float(value) for key, _, value in parts if key}
        return makers[name.strip().lower()](*positional, **named)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{expected}, not {text!r}.") from None
