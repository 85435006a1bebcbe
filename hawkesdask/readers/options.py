"""The options of reading, checked once."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from hawkesdask.errors import InputError
from hawkesdask.events.clock import check_resolution
from hawkesdask.events.units import unit_named


@dataclass(frozen=True)
class ReadOptions:
    """See `read` for their meanings."""

    time: Any = None
    node: Any = None
    time_unit: str | None = None
    sample_rate: float | None = None
    intervals: Any = None
    resolution: float | None = None
    node_table: Any = None
    merge_duplicates: bool = False
    onsets: bool = False
    skip_invalid: bool = False
    layout: str | None = None
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    variable: str | None = None
    threshold: float | None = None
    transpose: bool = False
    keep_noise: bool = False

    def __post_init__(self) -> None:
        check_resolution(self.resolution)
        if self.sample_rate is not None and not (
            _finite(self.sample_rate) and self.sample_rate > 0
        ):
            raise InputError(f"sample_rate must be a positive rate in Hz; got {self.sample_rate!r}")
        if self.threshold is not None and not _finite(self.threshold):
            raise InputError(f"threshold must be a number; got {self.threshold!r}")
        if self.time_unit is not None and unit_named(str(self.time_unit)) is None:
            raise InputError(
                f"time_unit must be s, ms, us, ns, min, h, d or samples; got {self.time_unit!r}"
            )
        for name, choices in (("layout", ("long", "wide", "rows")), ("decimal", (".", ","))):
            if getattr(self, name) not in (None, *choices):
                raise InputError(
                    f"{name} must be {' or '.join(map(repr, choices))}; got {getattr(self, name)!r}"
                )
        if self.delimiter is not None and (
            len(str(self.delimiter)) != 1 or self.delimiter in '"\r\n'
        ):
            raise InputError(f"delimiter must be one character; got {self.delimiter!r}")

    @classmethod
    def among(cls, arguments: dict[str, Any]) -> "ReadOptions":
        """The options among a function's arguments."""
        return cls(**{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments})

    def refuse_all_but(self, accepted: tuple[str, ...], what: str) -> None:
        """Raise InputError for an option that was given and would have no effect."""
        self.refuse([option.name for option in fields(self) if option.name not in accepted], what)

    def refuse(self, names: Sequence[str], what: str) -> None:
        """Raise InputError if one of these options was given."""
        for option in fields(self):
            if option.name in names and getattr(self, option.name) is not option.default:
                raise InputError(f"{option.name}= does not apply to {what}; leave it out")


def _finite(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and bool(np.isfinite(value))
