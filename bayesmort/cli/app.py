"""The commands, and what they all share: exit statuses and where messages go."""

import dataclasses
import functools
import inspect
import io
import os
import shlex
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Annotated

import typer

from bayesmort import __version__
from bayesmort.cli.output import COMMAND_LINE, say, show_warning
from bayesmort.cli.tuning import tuned_for
from bayesmort.errors import BayesmortError, ignore_library_notices

COMMANDS = (
    "demo",
    "data",
    "fit",
    "forecast",
    "project",
    "estimate",
    "excess",
    "experience",
    "tables",
    "value",
    "compare",
    "check",
    "backtest",
    "gender-gap",
    "model-effect",
    "run",
)
BAD_INPUT = 2


def with_flat_options(command: Callable[..., None]) -> Callable[..., None]:
    """Turn each parameter that is a dataclass of options into its fields, which is what Typer reads."""
    parameters: list[inspect.Parameter] = []
    groups = {}
    for parameter in inspect.signature(command, eval_str=True).parameters.values():
        group = parameter.annotation
        if isinstance(group, type) and dataclasses.is_dataclass(group):
            groups[parameter.name] = group
            parameters += inspect.signature(group).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def flat(**values: object) -> None:
        built = {
            name: group(**{field.name: values.pop(field.name) for field in dataclasses.fields(group)})
            for name, group in groups.items()
        }
        command(**built, **values)

    flat.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])  # type: ignore[attr-defined]
    flat.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flat


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"bayesmort {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Bayesian mortality modelling. Start with: bayesmort demo --out demo"""


def build_app() -> typer.Typer:
    """The application, with each command taken from the module of its name."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_root)
    for name in COMMANDS:
        command = import_module(f"bayesmort.cli.{name.replace('-', '_')}").command
        passes_flags_on = dict.fromkeys(("allow_extra_args", "ignore_unknown_options"), name == "run")
        app.command(name, context_settings=passes_flags_on)(with_flat_options(command))
    return app


def _restart_in_utf8() -> None:
    """The C locale knows no accents, in flags, file names or output. Only a new Python can change that."""
    environment = os.environ | {"PYTHONUTF8": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    os.execve(sys.executable, [sys.executable, "-P", "-m", "bayesmort", *sys.argv[1:]], environment)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    if arguments is None:  # the process is ours alone
        if sys.getfilesystemencoding() == "ascii":
            _restart_in_utf8()
        with tuned_for(sys.argv[1] if sys.argv[1:] else ""):
            return main(sys.argv[1:])
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
            stream.reconfigure(errors="backslashreplace")
    arguments = list(arguments)
    os.environ["MPLBACKEND"] = "agg"
    COMMAND_LINE.set(shlex.join(["bayesmort", *arguments]))
    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        ignore_library_notices()
        BayesmortError.on_command_line = True
        try:
            build_app()(arguments, prog_name="bayesmort")
        except BayesmortError as error:
            say(f"Error: {error}")
            if command := error.recipe_command:
                say(f"To see and mend the reading: {command} --show page.html --write-recipe recipe.toml")
            return BAD_INPUT
        except SystemExit as stop:
            return int(stop.code or 0)
        finally:
            BayesmortError.on_command_line = False
    return 0
