"""Let a command take a group of options as one dataclass, which Typer cannot do by itself."""

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import wraps
from typing import Any

from typer import Option


def in_panel(panel: str, text: str, *flags: str, **settings: Any) -> Any:
    """An option that --help lists under the heading `panel`."""
    return Option(*flags, help=text, rich_help_panel=panel, **settings)


def expand_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The same command, with each dataclass parameter spread out into that class's fields."""
    parameters: list[inspect.Parameter] = []
    groups: dict[str, tuple[Any, list[str]]] = {}
    for parameter in inspect.signature(command, eval_str=True).parameters.values():
        members = [parameter]
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation):
            members = list(inspect.signature(parameter.annotation).parameters.values())
            groups[parameter.name] = parameter.annotation, [member.name for member in members]
        parameters += [member.replace(kind=member.KEYWORD_ONLY) for member in members]

    @wraps(command)
    def expanded(**values: Any) -> None:
        built = {
            name: group(**{field: values.pop(field) for field in fields})
            for name, (group, fields) in groups.items()
        }
        command(**values, **built)

    expanded.__dict__["__signature__"] = inspect.Signature(parameters)
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded
