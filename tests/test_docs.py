"""The manual is true: its examples run, its links lead somewhere, and it names all that there is.

A page's examples run in order, in a folder that holds models/ and, as hmd/, the real data. A block after
the line `<!-- not run: REASON -->` is only parsed.
"""

import ast
import inspect
import json
import re
import shlex
import shutil
import tomllib
from functools import cached_property
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import typer

import bayesmort as bm
from bayesmort.cli import main
from bayesmort.cli.app import build_app

ROOT = Path(__file__).parents[1]
PAGES = [
    path for pattern in ("*.md", "docs/**/*.md", "notebooks/*.ipynb") for path in sorted(ROOT.glob(pattern))
]
BLOCK = re.compile(r"(?:<!-- not run: (\w.*?) -->\n)?^```(\S*)\n((?s:.*?))^```", re.MULTILINE)
COMMANDS = typer.main.get_command(build_app()).commands
MODULES = "actuarial batch data evaluation lifetable models readers report report.plots studies.gender_gap"


def text_of(page):
    """A page's Markdown. A notebook's code cells are run by test_notebooks.py."""
    text = page.read_text(encoding="utf-8")
    if page.suffix != ".ipynb":
        return text
    cells = json.loads(text)["cells"]
    return "\n\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")


def prose_of(page):
    return BLOCK.sub("", text_of(page))


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def commands_in(text):
    lines = [line.strip().removeprefix("$ ") for line in text.replace("\\\n", " ").splitlines()]
    return [shlex.split(line, comments=True)[1:] for line in lines if re.match(r"bayesmort \w", line)]


def parse(name, *arguments):
    """Raises on a flag or a value that the command refuses. A job's flags are those of its own command."""
    context = COMMANDS[name].make_context(name, list(arguments))
    if name == "run":
        job = tomllib.loads(Path(context.params["file"]).read_text(encoding="utf-8"))
        flags = set().union(*(flags_of(step["command"]) for step in job.get("steps", {"": job}).values()))
        assert {word for word in context.args if word.startswith("--")} <= flags


def flags_of(name):
    """A switch that is on by default is known by the flag that turns it off."""
    options = [option for option in COMMANDS[name].params if option.param_type_name == "option"]
    spellings = [option.opts * (option.default is not True) + option.secondary_opts for option in options]
    return {flag for flags in spellings for flag in flags}


def anchors_of(page):
    headings = re.findall(r"^#+ (.+)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.strip().lower()).replace(" ", "-") for heading in headings}


@each([page for page in PAGES if BLOCK.search(text_of(page))])
def test_examples_run(page, tmp_path, monkeypatch, request):
    shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    namespace, skipped = {}, None
    for reason, language, text in BLOCK.findall(text_of(page)):
        if "hmd/" in text and language != "toml" and not reason and not Path("hmd").exists():
            try:
                Path("hmd").symlink_to(request.getfixturevalue("shared_data") / "hmd")
            except pytest.skip.Exception as absent:  # the page's other examples still run
                reason = skipped = absent
        if language == "python":
            code = compile(ast.parse(text), page.name, "exec")
            if not reason:
                exec(code, namespace)
        elif language == "toml":
            job = tomllib.loads(text)
            if "model" in job:
                Path("example.toml").write_text(text, encoding="utf-8")
                assert bm.models.named("example.toml").name == job["model"]["name"]
        else:
            for arguments in commands_in(text):
                parse(*arguments)
                assert reason or main(arguments) == 0, shlex.join(arguments)
    plt.close("all")
    if skipped:
        raise skipped


@each(PAGES)
def test_no_example_escapes(page):
    prose = re.sub(r"`[^`]*`", "", prose_of(page))
    assert "<!-- not run" not in prose, "write `<!-- not run: REASON -->` on the line before the block"
    assert not re.findall(r"^ {4,}bayesmort \w.*", prose, re.MULTILINE), "put commands in a fenced block"


@each(PAGES)
def test_links_and_anchors_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", re.sub(r"`[^`]*`|\$[^$]*\$", "", prose_of(page))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.is_file() or (anchor and anchor not in anchors_of(target)):
            broken.append(link)
    assert broken == []


@pytest.mark.parametrize("name", COMMANDS)
def test_the_command_line_page_has_every_command_and_flag(name):
    prose = prose_of(ROOT / "docs/reference/cli.md")
    assert re.search(rf"^\| `{name}[ `]", prose, re.MULTILINE)
    assert flags_of(name) - set(re.findall(r"--[\w-]+", prose)) == set()


def test_the_command_line_page_has_no_other_flag():
    named = set(re.findall(r"--\w[\w-]*", prose_of(ROOT / "docs/reference/cli.md")))
    assert named - {"--help", "--version"} - set().union(*map(flags_of, COMMANDS)) == set()


def test_the_plots_page_has_every_plot():
    assert set(re.findall(r"^\| `(\w+)\(", prose_of(ROOT / "docs/reference/plots.md"), re.MULTILINE)) == set(
        bm.plots.__all__
    )


def has_docstring(thing):
    """A dataclass that lacks one is given its signature, and a class would inherit its base's."""
    text = thing.__doc__ if inspect.isclass(thing) else inspect.getdoc(thing)
    return bool(text) and not text.startswith(f"{getattr(thing, '__name__', '')}(")


def test_every_public_name_has_a_docstring():
    public = {}
    for module in (bm, *(import_module(f"bayesmort.{name}") for name in MODULES.split())):
        public |= {name: thing for name in module.__all__ if callable(thing := getattr(module, name))}
    for name, cls in [(name, thing) for name, thing in public.items() if inspect.isclass(thing)]:
        for base in (base for base in cls.__mro__ if base.__module__.startswith("bayesmort")):
            for key, member in vars(base).items():
                is_code = inspect.isroutine(member) or isinstance(member, property | cached_property)
                if is_code and not key.startswith(("_", "model_")):
                    public[f"{name}.{key}"] = getattr(cls, key)
    assert [name for name, thing in public.items() if not has_docstring(thing)] == []
