"""Who drives whom in very large networks of event streams, with honest error rates.

Names load on first use, so that importing the package stays quick.
"""

from importlib import import_module
from typing import Any

from hawkesdask.errors import HawkesError, HawkesWarning, InputError, StoreError
from hawkesdask.results.registration import register_accessor
from hawkesdask.version import __version__

_MODULES = {
    "events.collection": ["Events"],
    "events.combine": ["concat"],
    "readers.read": ["read"],
    "readers.memory": ["from_arrays", "from_dataframe", "from_trains"],
    "model.kernels": [
        "Basis",
        "Exponential",
        "Gamma",
        "Gaussian",
        "Kernel",
        "Steps",
        "Tabulated",
        "Triangle",
    ],
    "model.links": ["Arctan", "Exp", "Link", "Sigmoid", "Softplus"],
    "results.store": ["open_result"],
    "results.plots.raster": ["plot_raster"],
    "methods.compare": ["compare"],
    "estimators.likelihood.node_set": ["ConfidenceSet"],
    "methods.confidence_sets": ["confidence_sets"],
    "methods.fit": ["fit"],
    "methods.fit_inar": ["fit_inar"],
    "methods.goodness_of_fit": ["goodness_of_fit", "rescaled_intervals"],
    "methods.in_region": ["in_region"],
    "methods.held_out_score": ["held_out_score"],
    "methods.intensity": ["intensity"],
    "methods.fit_decay": ["fit_decay"],
    "methods.smooth_kernels": ["smooth_kernels"],
    "methods.infer": ["infer"],
    "methods.network": ["network"],
    "methods.plan": ["plan"],
    "methods.score_test": ["score_test"],
    "methods.screen": ["screen"],
    "methods.screen_covariance": ["cross_covariance", "screen_covariance"],
    "methods.simulate": ["simulate"],
    "methods.stability": ["stability"],
}
_HOME = {name: module for module, names in _MODULES.items() for name in names}

__all__ = ["HawkesError", "HawkesWarning", "InputError", "StoreError", "__version__"]
__all__ += list(_HOME)

register_accessor()


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'hawkesdask' has no attribute {name!r}")
    return getattr(import_module(f"hawkesdask.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
