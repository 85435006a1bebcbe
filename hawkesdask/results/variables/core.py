"""The variables that every method shares, and the reasons why a node may have no answer."""

from enum import IntEnum
from typing import Any, NamedTuple


class Variable(NamedTuple):
    """What a name in a result means. `dtype` is NumPy's name, "str", or "label" for node labels."""

    name: str
    dims: tuple[str, ...]
    dtype: str
    unit: str
    description: str

    def dims_for(self, values: Any) -> tuple[str, ...]:
        """Values with one axis more than usual are by condition."""
        return (*self.dims, "condition")[: max(len(self.dims), values.ndim)]


class Status(IntEnum):
    """A node's outcome. Tasks give the code, and a result holds the name in lower case."""

    OK = 0
    SILENT = 1
    TOO_FEW_EVENTS = 2
    NOT_CONVERGED = 3
    COLLINEAR = 4
    FAILED = 5
    NOT_FITTED = 6
    UNBOUNDED = 7
    EMPTY_SET = 8
    FLAT = 9
    SATURATED = 10
    MISSING = 11


STATUS_MEANINGS = {
    Status.OK: "has an answer",
    Status.SILENT: "no events in the observed time",
    Status.TOO_FEW_EVENTS: "too few events for an answer",
    Status.NOT_CONVERGED: "the solver stopped short of the optimum",
    Status.COLLINEAR: "some sources are copies or sums of others, and cannot be told apart",
    Status.FAILED: "the computation broke down",
    Status.NOT_FITTED: "not among the targets",
    Status.UNBOUNDED: "the data do not bound the estimate or its confidence set",
    Status.EMPTY_SET: "the confidence set is empty",
    Status.FLAT: "the trace never changes",
    Status.SATURATED: "the trace is cut off at its top",
    Status.MISSING: "the trace lacks most frames",
}

_EDGE = ("edge",)
_NODE = ("node",)
_SHAPE = ("edge", "lag")

VARIABLES = [
    Variable("source", _EDGE, "label", "", "Node whose events act"),
    Variable("target", _EDGE, "label", "", "Node whose rate is changed"),
    Variable("node", _NODE, "label", "", "Node label"),
    Variable("lag", ("lag",), "float64", "s", "Time since the source's event"),
    Variable(
        "weight",
        _EDGE,
        "float64",
        "1",
        "Total mass of the effect; if linear, extra target events per source event",
    ),
    Variable("stderr", _EDGE, "float64", "1", "Standard error of the weight"),
    Variable("ci_lower", _EDGE, "float64", "1", "Lower end of the weight's confidence interval"),
    Variable("ci_upper", _EDGE, "float64", "1", "Upper end of the weight's confidence interval"),
    Variable(
        "zscore", _EDGE, "float64", "1", "Normal quantile of the p-value, signed as the effect"
    ),
    Variable("pvalue", _EDGE, "float64", "1", "P-value of the hypothesis of no effect"),
    Variable("qvalue", _EDGE, "float64", "1", "Benjamini-Hochberg adjusted p-value over all pairs"),
    Variable("significant", _EDGE, "bool", "", "Whether the test or the interval rules out 0"),
    Variable("lasso_weight", _EDGE, "float64", "1", "Penalised estimate of the weight"),
    Variable("score", _EDGE, "float64", "1", "Screening statistic"),
    Variable(
        "coefficient", ("edge", "component"), "float64", "1", "Weight of each kernel component"
    ),
    Variable("kernel", _SHAPE, "float64", "1/s", "Estimated effect of a source event, by lag"),
    Variable("kernel_stderr", _SHAPE, "float64", "1/s", "Standard error of the estimated effect"),
    Variable("baseline", _NODE, "float64", "Hz", "The predictor's constant; in Hz only if linear"),
    Variable("rate", _NODE, "float64", "Hz", "Mean rate over the observed time"),
    Variable("penalty", _NODE, "float64", "", "Strength of the penalty in the node's fit"),
    Variable("status", _NODE, "str", "", "'ok', or why the node has no answer"),
    Variable("link_low", _NODE, "float64", "Hz", "Lowest rate that the node's link allows"),
    Variable("link_high", _NODE, "float64", "Hz", "Highest rate that the node's link allows"),
]
