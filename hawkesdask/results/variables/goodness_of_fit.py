"""The variables of the checks of a fitted model."""

from hawkesdask.results.variables.core import Variable

_NODE = ("node",)

VARIABLES = [
    Variable("n_intervals", _NODE, "int64", "", "Number of rescaled intervals, one for each event"),
    Variable("expected_count", _NODE, "float64", "1", "Integral of the model's intensity"),
    Variable("ks_statistic", _NODE, "float64", "1", "Kolmogorov-Smirnov distance from Exp(1)"),
    Variable("ks_pvalue", _NODE, "float64", "1", "P-value of the Kolmogorov-Smirnov test"),
    Variable("ks_qvalue", _NODE, "float64", "1", "The same, adjusted over all nodes"),
    Variable("serial_correlation", _NODE, "float64", "1", "Correlation of neighbouring intervals"),
    Variable("independence_pvalue", _NODE, "float64", "1", "P-value of the Ljung-Box test"),
    Variable("block_rejection_rate", _NODE, "float64", "1", "Share of blocks rejected at 5%"),
    Variable("block_pvalue", _NODE, "float64", "1", "Fisher's combination of the blocks' p-values"),
    Variable("probability", ("probability",), "float64", "1", "Level of a quantile"),
    Variable(
        "rescaled_quantile",
        ("node", "probability"),
        "float64",
        "1",
        "Quantile of the rescaled intervals; -log(1 - probability) if the model is right",
    ),
    Variable("log_likelihood", _NODE, "float64", "1", "Log-likelihood, with intensities in Hz"),
    Variable("bits_per_event", _NODE, "float64", "bit", "Gain over a constant rate, per event"),
    Variable("n_floored", _NODE, "int64", "", "Events at which the intensity was below the floor"),
    Variable("intensity", ("node", "time"), "float64", "Hz", "The model's conditional intensity"),
]
