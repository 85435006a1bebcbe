"""The `hawkesdask` command: its subcommands, and how each kind of failure ends."""

import os
import signal
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer

from hawkesdask.cli.console import plain_warnings, say, with_flags
from hawkesdask.cli.groups import expand_groups
from hawkesdask.cli.help import PlainCommand, PlainGroup
from hawkesdask.cli.protection import guarded
from hawkesdask.errors import HawkesError
from hawkesdask.version import __version__

BAD_INPUT = 2
INTERRUPTED = 130

# Each heading of --help lists modules of this package, and the commands that they define.
_COMMANDS = {
    "Find a network": {
        "infer": ["infer"],
        "infer_many": ["infer_many"],
        "assemblies": ["assemblies"],
        "calibrate": ["calibrate"],
        "by_condition": ["by_condition"],
        "results": ["report", "compare"],
    },
    "Events": {"events": ["info", "convert", "verify"], "simulate": ["simulate"]},
    "Single steps and other methods": {
        "steps": ["screen", "screen_covariance", "fit", "score_test"],
        "stability": ["stability"],
        "confidence_sets": ["confidence_sets"],
        "fit_inar": ["fit_inar"],
        "goodness_of_fit": ["goodness_of_fit"],
    },
}


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"hawkesdask {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Find which node drives which, how strongly and how surely, from the times of events."""


def build_app() -> typer.Typer:
    """The Typer application. Commands import the library only when they run."""
    app = typer.Typer(
        cls=PlainGroup,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for heading, modules in _COMMANDS.items():
        for module, names in modules.items():
            for name in names:
                command = getattr(import_module(f"hawkesdask.cli.{module}"), name)
                app.command(name.replace("_", "-"), cls=PlainCommand, rich_help_panel=heading)(
                    guarded(expand_groups(command))
                )
    return app


def run(arguments: Sequence[str | os.PathLike[str]]) -> int:
    """Run one command line, and return its exit status."""
    words = [os.fspath(each) for each in arguments]
    program: Any = typer.main.get_command(build_app())
    command = program.commands.get(words[0]) if words else None
    parameters = command.params if command else []
    flags = {each.name: each.opts[0] for each in parameters if each.opts[0].startswith("--")}
    try:
        with plain_warnings(flags):
            program.main(words, prog_name="hawkesdask")
    except SystemExit as ending:
        return int(ending.code or 0)
    except KeyboardInterrupt:
        return INTERRUPTED
    except HawkesError as error:
        say(f"error: {with_flags(str(error), flags)}")
        return BAD_INPUT
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        say(f"error: {place}{error.strerror or error}. Check the path and the free space.")
        return BAD_INPUT
    except MemoryError:
        say("error: Out of memory. Convert the input to a store first, and lower --memory.")
        return BAD_INPUT
    return 0


def _interrupt(number: int, frame: Any) -> NoReturn:
    raise KeyboardInterrupt


def main() -> NoReturn:
    """Run the process's own command line."""
    as_program(lambda: run(sys.argv[1:]))


def as_program(action: Callable[[], int]) -> NoReturn:
    """End the process with the status that `action` returns. SIGTERM acts on it as Ctrl-C does."""
    # A batch system ends a job with SIGTERM: stop the workers and let go of the output.
    signal.signal(signal.SIGTERM, _interrupt)
    if hasattr(sys.stdout, "reconfigure"):  # a legacy code page lacks most characters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = action()
    except KeyboardInterrupt:
        status = INTERRUPTED
    if status == INTERRUPTED:
        say("Interrupted. Run the same command again to resume.")
        sys.stdout.flush()
        # Python would wait for tasks on threads, which cannot be stopped and are of no more use.
        os._exit(status)
    sys.exit(status)
