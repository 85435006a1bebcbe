"""Lay out --help: the few options that most people need first, and no value after a switch."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

# By parameter, in the order in which they are shown. Typer puts its own panel first.
_MOST_NEEDED = ("out", "edges", "sample_rate", "onsets", "query", "within", "fdr", "workers")
_ALSO_NEEDED = ("overwrite", "help")
# Where a command has a kernel chosen for it, these are for the few who know better.
_CHOSEN_BY_DEFAULT = ("infer", "infer-many", "calibrate")
_FINER_PANEL = "Finer control of the analysis"
_PANELS = (None, "Network", "Input", _FINER_PANEL, "Output", "Cluster")


def _plain_switches(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class PlainGroup(TyperGroup):
    """The program itself."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _plain_switches(super().get_params(ctx))


class PlainCommand(TyperCommand):
    """One command, with its options in order of need."""

    def get_params(self, ctx: Any) -> list[Any]:
        parameters = _plain_switches(super().get_params(ctx))
        options = [each for each in parameters if each.param_type_name == "option"]
        for option in options:
            is_help = "--help" in option.opts  # its name depends on the version of Click
            if option.name in _MOST_NEEDED + _ALSO_NEEDED or option.required or is_help:
                option.rich_help_panel = None
            elif self.name in _CHOSEN_BY_DEFAULT and option.rich_help_panel is None:
                option.rich_help_panel = _FINER_PANEL
        arguments = [each for each in parameters if each not in options]
        return [*arguments, *sorted(options, key=_rank)]


def _rank(option: Any) -> tuple[int, int]:
    panel = getattr(option, "rich_help_panel", None)
    names = (*_MOST_NEEDED, None, *_ALSO_NEEDED)
    return (
        _PANELS.index(panel) if panel in _PANELS else len(_PANELS),
        names.index(option.name if option.name in names else None),
    )
