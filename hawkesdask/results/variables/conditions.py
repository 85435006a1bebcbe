"""The variables of `by_condition`. Its weights and their errors lie along `condition` too."""

from hawkesdask.results.variables.core import Variable

_EDGE = ("edge",)

VARIABLES = [
    Variable("change", _EDGE, "float64", "1", "Later less earlier weight, where they differ most"),
    Variable("trend", _EDGE, "float64", "", "Change of weight for each unit of the condition"),
    Variable("trend_stderr", _EDGE, "float64", "", "Standard error of the trend"),
    Variable("trend_pvalue", _EDGE, "float64", "1", "P-value of the hypothesis of no trend"),
    Variable("trend_qvalue", _EDGE, "float64", "1", "Adjusted p-value of the trend"),
    Variable(
        "target_rate", ("edge", "condition"), "float64", "Hz", "Target's rate near source events"
    ),
    Variable("duration", ("condition",), "float64", "s", "Observed time in the condition"),
]
