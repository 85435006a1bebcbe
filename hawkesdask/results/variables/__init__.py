"""The registry of result variables: every module here adds its `VARIABLES`."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from hawkesdask.results.variables.core import Status, Variable

__all__ = ["Status", "Variable", "describe", "registry"]


@cache
def registry() -> dict[str, Variable]:
    """Every variable that a result may hold, by name, the shared ones first."""
    topics = sorted((module.name for module in iter_modules(__path__)), key="core".__ne__)
    variables: dict[str, Variable] = {}
    for topic in topics:
        for variable in import_module(f"{__name__}.{topic}").VARIABLES:
            variables.setdefault(variable.name, variable)
    return variables


def describe(name: str) -> dict[str, str]:
    """The attributes of a variable, as xarray's plots and netCDF readers expect them."""
    variable = registry().get(name)
    if variable is None:
        return {}
    return {"long_name": variable.description} | ({"units": variable.unit} if variable.unit else {})
