"""Links: rising functions that turn a node's linear predictor into its intensity in Hz."""

import json
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hawkesdask.errors import InputError
from hawkesdask.model.parameters import set_number
from hawkesdask.numerics.arrays import Floats
from hawkesdask.numerics.solvers import links as codes


@dataclass(frozen=True)
class Link(ABC):
    """A rising function from the predictor to the intensity. Call it on numbers or arrays.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> link = hd.Sigmoid(1, 5)
    >>> float(link(0.0)), float(link.inverse(3.0))
    (3.0, 0.0)
    """

    code: ClassVar[int]
    bounded: ClassVar[bool] = False

    @abstractmethod
    def __call__(self, predictor: ArrayLike) -> Floats:
        """The intensity in Hz."""

    @abstractmethod
    def inverse(self, intensity: ArrayLike) -> Floats:
        """The predictor that gives this intensity."""

    @property
    def needs_rate(self) -> bool:
        """Whether the link's bounds are left to each node's mean rate."""
        return False

    @property
    def parameters(self) -> tuple[int, float, float]:
        """The ``code, low, high`` that the helpers in `hawkesdask.numerics.solvers.links` take."""
        return self.code, 0.0, np.inf

    def scaled(self, rate: float) -> "Link":
        """The link of a node with this mean rate: bounds left open become 0 and twice the rate."""
        return self

    def to_json(self) -> str:
        """The text under which results record this link."""
        return json.dumps({"type": type(self).__name__, **asdict(self)})


@dataclass(frozen=True)
class BoundedLink(Link):
    """A link that rises from `low` to `high` and is halfway at a predictor of zero."""

    low: float | None = None
    high: float | None = None
    bounded: ClassVar[bool] = True

    def __post_init__(self) -> None:
        name = type(self).__name__
        if (self.low is None) != (self.high is None):
            raise InputError(f"Give {name} both low and high, or neither to follow each rate.")
        if self.low is not None and self.high is not None:
            set_number(self, "low", zero_allowed=True)
            set_number(self, "high")
            if self.low >= self.high:
                raise InputError(f"{name}'s low, {self.low}, must be below its high, {self.high}.")

    @property
    def needs_rate(self) -> bool:
        return self.high is None

    @property
    def parameters(self) -> tuple[int, float, float]:
        if self.low is None or self.high is None:
            raise InputError(
                f"{type(self).__name__}() has no bounds until it meets a node's rate. "
                "Give it low and high, or call .scaled(rate)."
            )
        return self.code, self.low, self.high

    def scaled(self, rate: float) -> Link:
        return type(self)(0.0, 2.0 * rate) if self.needs_rate else self

    def __call__(self, predictor: ArrayLike) -> Floats:
        _, low, high = self.parameters
        return low + (high - low) * self.share(np.asarray(predictor, dtype=float))

    def inverse(self, intensity: ArrayLike) -> Floats:
        _, low, high = self.parameters
        return self.predictor((np.asarray(intensity, dtype=float) - low) / (high - low))

    @staticmethod
    @abstractmethod
    def share(predictor: Floats) -> Floats:
        """How far the intensity is from `low` to `high`, between 0 and 1."""

    @staticmethod
    @abstractmethod
    def predictor(share: Floats) -> Floats:
        """The inverse of `share`; NaN outside 0 to 1."""


class Sigmoid(BoundedLink):
    """The logistic link, low + (high − low)/(1 + exp(−x)).

    Parameters
    ----------
    low, high : float, optional
        The bounds in Hz. Without them, each node gets 0 and twice its mean rate.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> hd.Sigmoid().scaled(3.0)
    Sigmoid(low=0.0, high=6.0)
    """

    code = codes.SIGMOID

    @staticmethod
    def share(predictor: Floats) -> Floats:
        return special.expit(predictor)

    @staticmethod
    def predictor(share: Floats) -> Floats:
        return special.logit(share)


class Arctan(BoundedLink):
    """A bounded link with heavy tails, low + (high − low)·(1/2 + arctan(x)/π).

    Parameters
    ----------
    low, high : float, optional
        The bounds in Hz. Without them, each node gets 0 and twice its mean rate.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> hd.Arctan(0, 8)([-1, 0, 1])
    array([2., 4., 6.])
    """

    code = codes.ARCTAN

    @staticmethod
    def share(predictor: Floats) -> Floats:
        return np.arctan2(1.0, -predictor) / np.pi

    @staticmethod
    def predictor(share: Floats) -> Floats:
        return np.where((share >= 0) & (share <= 1), np.tan(np.pi * (share - 0.5)), np.nan)[()]


class Softplus(Link):
    """A smooth rectifier, log(1 + exp(x)): linear for large x and never negative.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> hd.Softplus()([0, 20]).round(3)
    array([ 0.693, 20.   ])
    """

    code = codes.SOFTPLUS

    def __call__(self, predictor: ArrayLike) -> Floats:
        return np.logaddexp(0.0, np.asarray(predictor, dtype=float))

    def inverse(self, intensity: ArrayLike) -> Floats:
        rate = np.asarray(intensity, dtype=float)
        return rate + np.log(-np.expm1(-rate))


class Exp(Link):
    """The link of a Poisson GLM, exp(x): each event multiplies its target's rate.

    Examples
    --------
    >>> import hawkesdask as hd
    >>> hd.Exp()([0, 1]).round(3)
    array([1.   , 2.718])
    """

    code = codes.EXP

    def __call__(self, predictor: ArrayLike) -> Floats:
        return np.exp(np.asarray(predictor, dtype=float))

    def inverse(self, intensity: ArrayLike) -> Floats:
        return np.log(np.asarray(intensity, dtype=float))


class SoftRectifier(Softplus):
    """knee·log(1 + exp(x/knee)), up to a ceiling: the link of `fit` without a kernel.

    A result has each node's `link_knee` and `link_high`. Called by itself, its knee is 1 Hz.
    """

    code = codes.SOFT_RECTIFIER
    bounded = True


_TYPES = {kind.__name__: kind for kind in (Arctan, Exp, Sigmoid, Softplus, SoftRectifier)}


def link_from_json(text: str | None) -> Link | None:
    """Read a result's ``attrs.get("link")``. None stands for the linear model."""
    try:
        record = None if text is None else json.loads(text)
        if record is None:
            return None
        return _TYPES[record["type"]](**{key: record[key] for key in record if key != "type"})
    except (json.JSONDecodeError, KeyError, TypeError) as error:
        raise InputError(
            f"{text!r:.80} does not describe a link. Expected JSON such as "
            f'{{"type": "Sigmoid", "low": 1, "high": 5}}, with a type among {", ".join(_TYPES)}.'
        ) from error


def check_link(link: object) -> Link | None:
    """`link` itself if it is a link or None."""
    if link is None or (isinstance(link, Link) and not isinstance(link, SoftRectifier)):
        return link
    raise InputError(
        "link must be None for the linear model, or one of hd.Sigmoid(), hd.Arctan(), "
        f"hd.Softplus() and hd.Exp(), not {link!r}."
    )
