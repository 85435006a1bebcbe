"""The variables of a fit with a link or a weighting, and of the bootstrap."""

from hawkesdask.results.variables.core import Variable

_EDGE = ("edge",)
_NODE = ("node",)

VARIABLES = [
    Variable(
        "grid_step", _NODE, "float64", "s", "Step of the grid that the loss was integrated on"
    ),
    Variable(
        "violation",
        _NODE,
        "float64",
        "1",
        "Distance of the fit from optimality, in standard errors of the score",
    ),
    Variable(
        "penalty_limited",
        _NODE,
        "bool",
        "",
        "Whether cross-validation stopped because a smaller penalty has no fit",
    ),
    Variable("frequency", _EDGE, "float64", "1", "Share of bootstrap fits that hold the edge"),
    Variable(
        "excitatory_frequency",
        _EDGE,
        "float64",
        "1",
        "Share of bootstrap fits with a weight above 0",
    ),
    Variable(
        "inhibitory_frequency",
        _EDGE,
        "float64",
        "1",
        "Share of bootstrap fits with a weight below 0",
    ),
    Variable("sign", _EDGE, "int8", "", "The more frequent sign in the bootstrap; 0 if neither"),
    Variable("stable", _EDGE, "bool", "", "Whether one sign's frequency reaches the threshold"),
    Variable("n_fits", _NODE, "int64", "", "Bootstrap fits that converged"),
]
