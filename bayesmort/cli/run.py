"""`bayesmort run`: a command and its options, read from a TOML file."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from itertools import cycle
from pathlib import Path
from typing import Annotated

import typer
from typer.core import TyperCommand, TyperOption

from bayesmort.cli.options import OutFolder
from bayesmort.cli.output import say
from bayesmort.errors import BayesmortError
from bayesmort.files import Toml, read_toml

SECTIONS = ("command", "data", "options", "model")
FILE_OPTIONS = (
    "base-table",
    "deferred-table",
    "spouse-table",
    "scale",
    "interest",
    "covariates",
    "reference",
    "beside",
    "standard",
    "groups",
)
OUTPUT_FILES = {"fit": "fit.nc", "data": "data.csv"}


def command(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="FILE.toml", help="A job file, such as those in models/.")],
    out: OutFolder,
) -> None:
    """Run the job in a TOML file.

    DATA and flags of the job's command may follow the file, and override it. With no DATA here or in the
    file, the job runs on the bundled sample.
    """
    job = read_toml(file)
    if "steps" in job:
        _run_steps(context, file, job, out)
        return
    target = _command_of(context, file, job)
    _run(target, context.args, _defaults(file, job, target, context, [file.parent]), out)


def _command_of(context: typer.Context, file: Path, job: Toml) -> TyperCommand:
    """The command of a job or of one of its steps, whose keys are checked."""
    for key, value in job.items():
        if key not in SECTIONS:
            raise BayesmortError(
                f"{file}: unknown key {key!r}. The top level holds command, data, [options] and [model]; "
                "flags go under [options]."
            )
        if key in ("options", "model") and not isinstance(value, dict):
            raise BayesmortError(f"{file}: {key} must be a table, starting with the line [{key}].")
    commands = {k: v for k, v in context.find_root().command.commands.items() if k != "run"}  # type: ignore[attr-defined]
    name = job.get("command")
    if not isinstance(name, str) or name not in commands:
        raise BayesmortError(f'{file}: set command = "..." at the top, to one of {", ".join(commands)}.')
    return commands[name]


def _run(target: TyperCommand, typed: list[str], defaults: dict[str, object], out: Path) -> None:
    """Run a command, which ends by raising SystemExit."""
    if any("--out" in parameter.opts for parameter in target.params):
        defaults["out"] = out / OUTPUT_FILES.get(str(target.name), "")
    target.main(typed, prog_name=f"bayesmort {target.name}", default_map=defaults)


def _run_steps(context: typer.Context, file: Path, job: Toml, out: Path) -> None:
    """Each step writes a folder of its name, in which the later ones find its files."""
    steps = job["steps"]
    if (
        len(job) > 1
        or not isinstance(steps, dict)
        or not all(isinstance(own, dict) for own in steps.values())
    ):
        raise BayesmortError(f"{file}: a job of several steps holds only tables such as [steps.nation].")
    targets = {name: _command_of(context, file, step) for name, step in steps.items()}
    for name, step in steps.items():  # a fault in the last step is found before the first one runs
        if not re.fullmatch(r"[\w-]+", name) or "model" in step:
            raise BayesmortError(f"{file}: a step has a plain word as its name, and its model under options.")
        _defaults(file, step, targets[name], context, [file.parent])
    typed = _share_out(context.args, targets)
    for name, step in steps.items():
        say(f"Step {name}")
        try:
            defaults = _defaults(file, step, targets[name], context, [out, file.parent])
            _run(targets[name], typed[name], defaults, out / name)
        except SystemExit as stop:
            if stop.code:
                raise


def _share_out(words: list[str], targets: dict[str, TyperCommand]) -> dict[str, list[str]]:
    """A typed flag goes to every step that has it."""
    shares: dict[str, list[str]] = {name: [] for name in targets}
    takers: list[str] = []
    for word in words:
        if word.startswith("--"):
            flag = word.partition("=")[0]
            takers = [
                name
                for name, target in targets.items()
                if any(flag in (*own.opts, *own.secondary_opts) for own in target.params)
            ]
        if not takers:
            raise BayesmortError(f"No step takes {word}. The steps' data are named in the job file.")
        for name in takers:
            shares[name].append(word)
    return shares


def _defaults(
    file: Path, job: Toml, target: TyperCommand, context: typer.Context, folders: Sequence[Path]
) -> dict[str, object]:
    """The file's settings as defaults of the command's parameters, so that typed flags override them."""
    flags = {
        flag.removeprefix("--"): parameter
        for parameter in target.params
        for flag in (*parameter.opts, *parameter.secondary_opts)
        if isinstance(parameter, TyperOption) and flag.startswith("--") and flag != "--out"
    }
    settings = {key.replace("_", "-"): value for key, value in job.get("options", {}).items()}
    if "model" in settings:
        settings["model"] = _found_in(folders, settings["model"])
    for key in (
        key for key in settings if key in FILE_OPTIONS or key.endswith("recipe") and key != "write-recipe"
    ):
        settings[key] = _found_in(folders, settings[key])
    if "model" in job:
        settings["model"] = [*settings.get("model", []), str(file)]
    defaults: dict[str, object] = {}
    for key, value in settings.items():
        if key not in flags:
            close = get_close_matches(key, flags, n=1)
            cure = f"did you mean {close[0]}?" if close else f"choose from {', '.join(flags)}."
            raise BayesmortError(f"{file}: {target.name} has no option {key!r}: {cure}")
        parameter = flags[key]
        if key == "model" and len(value) > 1 and not parameter.multiple:
            raise BayesmortError(f"{file}: {target.name} takes one model, under [options] or as [model].")
        try:
            defaults[str(parameter.name)] = _as_typed(value, parameter, key)
            parameter.process_value(context, defaults[str(parameter.name)])
        except (typer.BadParameter, BayesmortError) as error:
            raise BayesmortError(f"{file}: [options] {key}: {error}") from error
    arguments = [parameter for parameter in target.params if parameter.param_type_name == "argument"]
    if arguments:
        sources = _found_in(folders, job.get("data", "sample"))
        names = [str(argument.name) for argument in arguments]
        required = sum(argument.required for argument in arguments)
        if arguments[0].nargs != 1:
            defaults[names[0]] = sources
        elif "data" in job and not required <= len(sources) <= len(names):
            wanted = " and ".join(str(argument.metavar) for argument in arguments)
            count = "one file" if len(names) == 1 else f"a list of {len(names)} files"
            raise BayesmortError(f"{file}: {target.name} takes {count} as its data: {wanted}.")
        else:
            defaults |= dict(zip(names, sources if "data" in job else cycle(sources), strict=False))
    elif "data" in job:
        raise BayesmortError(f"{file}: {target.name} takes no data.")
    return defaults


def _found_in(folders: Sequence[Path], names: object) -> list[str]:
    """Paths in a job file start from the first of these folders in which they exist."""
    names = [str(name) for name in (names if isinstance(names, list) else [names])]
    found = []
    for name in names:
        # A name may follow a label, as in male=table.xml.
        is_whole = any((folder / name).exists() for folder in folders)
        label, mark, rest = ("", "", name) if is_whole else name.rpartition("=")
        paths = [folder / Path(rest).expanduser() for folder in folders]
        found.append(next((f"{label}{mark}{path}" for path in paths if path.exists()), name))
    return found


def _as_typed(value: object, parameter: TyperOption, key: str) -> bool | str | list[str]:
    """A TOML value as it would be typed after the flag."""
    if parameter.is_flag:
        if not isinstance(value, bool):
            raise BayesmortError("write true or false.")
        return value != (f"--{key}" in parameter.secondary_opts)
    if isinstance(value, dict):
        value = [f"{name}={item}" for name, item in value.items()]
    items = [str(item) for item in (value if isinstance(value, list) else [value])]
    return items if parameter.multiple else ",".join(items)
