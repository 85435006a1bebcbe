"""The variables of the test on activity, and of fits to amplitudes."""

from hawkesdask.results.variables.core import Variable

VARIABLES = [
    Variable("link_zscore", ("edge",), "float64", "1", "Evidence of a link, in either direction"),
    Variable("latency", ("node",), "float64", "s", "Delay of the node's events beyond the median"),
    Variable(
        "amplitude_unit", ("node",), "float64", "", "Amplitude that the model counts as one event"
    ),
]
