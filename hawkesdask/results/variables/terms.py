"""The variables of a target's terms beside its edges."""

from hawkesdask.results.variables.core import Variable

_COVARIATE = ("node", "covariate")
_RESPONSE = ("node", "stimulus", "stimulus_lag")
_SHARED = ("node", "shared_scale", "shared_component")
_SHOWN = ("presentation",)
_BITS = ("node", "term")

VARIABLES = [
    Variable(
        "history_weight",
        ("node", "history_component"),
        "float64",
        "1",
        "Weight of each component of the node's own history",
    ),
    Variable(
        "level_scale", ("level_scale",), "float64", "s", "Time constant of a node's own level"
    ),
    Variable(
        "level_weight",
        ("node", "level_scale"),
        "float64",
        "Hz",
        "Predictor per unit of the logarithm of the node's recent rate",
    ),
    Variable("covariate_weight", _COVARIATE, "float64", "Hz", "Rate per unit of a covariate"),
    Variable("covariate_stderr", _COVARIATE, "float64", "Hz", "Standard error of that rate"),
    Variable(
        "covariate_time", ("covariate_time",), "float64", "s", "Time from which a value holds"
    ),
    Variable(
        "covariate_value", ("covariate_time", "covariate"), "float64", "", "The covariates as given"
    ),
    Variable("covariate_mean", ("covariate",), "float64", "", "Mean over the observed time"),
    Variable("drift_start", ("drift_start",), "float64", "s", "Start of a stretch of baseline"),
    Variable("drift_baseline", ("node", "drift_start"), "float64", "Hz", "Slowly varying baseline"),
    Variable("stimulus_lag", ("stimulus_lag",), "float64", "s", "Time since a stimulus began"),
    Variable("stimulus_weight", _RESPONSE, "float64", "Hz", "Direct response to a stimulus"),
    Variable("stimulus_stderr", _RESPONSE, "float64", "Hz", "Standard error of the response"),
    Variable("stimulus_start", _SHOWN, "float64", "s", "Start of a presentation"),
    Variable("stimulus_stop", _SHOWN, "float64", "s", "Its stop; for a bare onset, its start"),
    Variable("stimulus_kind", _SHOWN, "int64", "", "Its place along `stimulus`"),
    Variable("shared_scale", ("shared_scale",), "float64", "s", "Time constant of a shared term"),
    Variable(
        "shared_loading",
        ("node", "shared_component"),
        "float64",
        "1",
        "Weight of the node's events in a component",
    ),
    Variable("shared_spread", _SHARED[1:], "float64", "Hz", "Standard deviation of a component"),
    Variable("shared_weight", _SHARED, "float64", "Hz", "Predictor per standard deviation"),
    Variable("shared_stderr", _SHARED, "float64", "Hz", "Standard error of the shared weight"),
    Variable("link_knee", ("node",), "float64", "Hz", "Rate below which the node's link bends"),
    Variable("bits", _BITS, "float64", "bit", "Gain over a constant rate, per event, by term"),
]
