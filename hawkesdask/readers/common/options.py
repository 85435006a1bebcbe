"""The options of reading, checked once."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from hawkesdask.errors import InputError
from hawkesdask.events.clock import check_resolution
from hawkesdask.events.units import unit_named

SIGNALS = ("dff", "fluorescence", "deconvolved")
#: The options that apply only to traces.
DECONVOLUTION = ("signal", "decay", "noise", "baseline_window", "shrinkage", "saturation")
#: Those of any raster.
RASTER = ("threshold", "offsets", "bad_frames", *DECONVOLUTION)


@dataclass(frozen=True)
class ReadOptions:
    """See `read` and `from_traces` for their meanings."""

    time: Any = None
    node: Any = None
    amplitude: Any = None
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
    axes: Any = None
    keep_noise: bool = False
    offsets: Any = None
    signal: str | None = None
    decay: Any = None
    noise: Any = None
    baseline_window: float | None = None
    shrinkage: float | None = None
    saturation: float | None = None
    bad_frames: Any = None
    client: Any = None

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
        for name in ("baseline_window", "shrinkage", "saturation"):
            value = getattr(self, name)
            if value is not None and not (
                _finite(value) and (value > 0 or (value == 0 and name == "shrinkage"))
            ):
                raise InputError(f"{name} must be a positive number; got {value!r}")
        named = {"layout": ("long", "wide", "rows"), "decimal": (".", ","), "signal": SIGNALS}
        for name, choices in named.items():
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

    @property
    def asks_for_traces(self) -> bool:
        return any(getattr(self, name) is not None for name in DECONVOLUTION)

    @property
    def asks_for_raster(self) -> bool:
        return self.transpose or any(getattr(self, name) is not None for name in RASTER)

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
