"""The variables that `confidence_sets` adds."""

from hawkesdask.results.variables.core import Variable

_NODE = ("node",)

VARIABLES = [
    Variable("at_bound", ("edge",), "bool", "", "Whether the estimate rests on its lower limit"),
    Variable(
        "effective_events",
        ("edge",),
        "float64",
        "1",
        "Number of the target's events on which the standard error rests, in effect",
    ),
    Variable("baseline_lower", _NODE, "float64", "Hz", "Lower end of the baseline's interval"),
    Variable("baseline_upper", _NODE, "float64", "Hz", "Upper end of the baseline's interval"),
    Variable("n_parameters", _NODE, "int64", "", "Number of parameters that the node's set bounds"),
    Variable("max_log_likelihood", _NODE, "float64", "1", "The node's maximum, with rates in Hz"),
]
