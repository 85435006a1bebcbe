"""Variables of screening, the linear fit and its tests."""

from hawkesdask.results.variables.core import Variable

_GROUP = ("node", "group")
_MEMBER = ("node", "group", "member")

VARIABLES = [
    Variable("overlap", ("node",), "float64", "1", "Share of events within 0.5 ms of another's"),
    Variable("delay", ("edge",), "float64", "s", "Lag at which the effect peaks or centres"),
    Variable("delay_lower", ("edge",), "float64", "s", "Shortest of the lags that carry a flow"),
    Variable("delay_upper", ("edge",), "float64", "s", "Longest of the lags that carry a flow"),
    Variable(
        "lasso_coefficient",
        ("edge", "component"),
        "float64",
        "1",
        "Penalised estimate of each kernel component's weight",
    ),
    Variable("covariance", ("edge", "lag"), "float64", "Hz^2", "Smoothed cross-covariance, by lag"),
    Variable("group_statistic", _GROUP, "float64", "1", "Chi-squared statistic of a group"),
    Variable("group_dof", _GROUP, "int64", "", "Degrees of freedom of the group's statistic"),
    Variable("group_pvalue", _GROUP, "float64", "1", "P-value of no effect of any of the group"),
    Variable("group_source", ("group", "member"), "str", "", "Label of each member of a group"),
    Variable("group_weight", _MEMBER, "float64", "1", "Joint estimate of the members' weights"),
    Variable(
        "group_covariance",
        (*_MEMBER, "other_member"),
        "float64",
        "1",
        "Covariance of the joint estimate, which gives its confidence region",
    ),
    Variable("weight_a", ("edge",), "float64", "1", "Weight in the first condition"),
    Variable("weight_b", ("edge",), "float64", "1", "Weight in the second condition"),
]
