"""Give every xarray Dataset the `hawkes` accessor, without paying for xarray's import here."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def register_accessor() -> None:
    """Register the accessor now if xarray is loaded, and else as soon as it is."""
    if "xarray" in sys.modules:
        _register(import_module("xarray"))
    else:
        sys.meta_path.insert(0, _XarrayWatcher())


def _register(xarray: ModuleType) -> None:
    if not hasattr(xarray.Dataset, "hawkes"):
        xarray.register_dataset_accessor("hawkes")(_accessor)


def _accessor(dataset: Any) -> Any:
    """Queries, exports and plots of a hawkesdask result."""
    return import_module("hawkesdask.results.accessor").HawkesAccessor(dataset)


class _XarrayWatcher:
    """An import finder that finds nothing itself, but follows xarray's loader with `_register`."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != "xarray":
            return None
        later = sys.meta_path[sys.meta_path.index(self) + 1 :]
        specs = (each.find_spec(name, path, target) for each in later if hasattr(each, "find_spec"))
        spec = next(filter(None, specs), None)
        if spec is None or spec.loader is None:
            return spec
        execute = spec.loader.exec_module

        def execute_and_register(module: ModuleType) -> None:
            execute(module)
            if module.__name__ == "xarray":  # one loader may serve a whole archive
                _register(module)

        spec.loader.exec_module = execute_and_register  # type: ignore[method-assign]
        return spec
