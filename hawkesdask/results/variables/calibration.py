"""The variables of the check of `infer` on a recording with planted edges."""

from hawkesdask.results.variables.core import Variable

_WEIGHT = ("planted_weight",)

VARIABLES = [
    Variable(
        "false_discovery_proportion", (), "float64", "1", "Share of edges found that is false"
    ),
    Variable("false_discovery_lower", (), "float64", "1", "Lower end of its 95% interval"),
    Variable("false_discovery_upper", (), "float64", "1", "Upper end of its 95% interval"),
    Variable("shared_input_share", (), "float64", "1", "Share of real edges like shared input"),
    Variable("shared_input_lower", (), "float64", "1", "Share that surely is"),
    Variable("shared_input_upper", (), "float64", "1", "Share that possibly is"),
    Variable("n_checked", (), "int64", "", "Real edges that were checked for shared input"),
    Variable("false_edges", (), "float64", "1", "False edges in one run on the whole recording"),
    Variable("n_false", (), "int64", "", "False edges found, in all rounds"),
    Variable("planted_weight", _WEIGHT, "float64", "1", "Extra target events per source event"),
    Variable("recall", _WEIGHT, "float64", "1", "Share of the planted edges that was found"),
    Variable("recall_lower", _WEIGHT, "float64", "1", "Lower end of the recall's 95% interval"),
    Variable("recall_upper", _WEIGHT, "float64", "1", "Upper end of the recall's 95% interval"),
    Variable("n_planted", _WEIGHT, "int64", "", "Edges planted, in all rounds"),
    Variable("n_found", _WEIGHT, "int64", "", "Planted edges found with their sign, in all rounds"),
]
