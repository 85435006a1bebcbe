"""Give every xarray Dataset the `hawkes` accessor, without paying for xarray's import here."""

from importlib import import_module
from types import ModuleType
from typing import Any

from hawkesdask.borrowed.after_import import after_import


def register_accessor() -> None:
    """Register the accessor now if xarray is loaded, and else as soon as it is."""
    after_import("xarray", _register)


def _register(xarray: ModuleType) -> None:
    if not hasattr(xarray.Dataset, "hawkes"):
        xarray.register_dataset_accessor("hawkes")(_accessor)


def _accessor(dataset: Any) -> Any:
    """Queries, exports and plots of a hawkesdask result."""
    return import_module("hawkesdask.results.accessor").HawkesAccessor(dataset)
