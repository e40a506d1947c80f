"""Every example in the README and in docs/ runs, in order, in a folder that holds only models/.

A block after the line `<!-- not run -->`, and a command on data that the reader brings, is only parsed.
"""

import ast
import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import typer

from bayesmort.cli import main
from bayesmort.cli.app import build_app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"(<!-- not run -->\s*)?^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def inputs_of(arguments):
    """The files that a command reads. Parsing fails on a flag or a value that the command refuses."""
    command = typer.main.get_command(build_app()).commands[arguments[0]]
    context = command.make_context(arguments[0], arguments[1:])
    values = [context.params[p.name] for p in command.params if p.param_type_name == "argument"]
    values += [word for word in context.args[:1] if not word.startswith("-")]
    return [str(name) for value in values for name in (value if isinstance(value, list | tuple) else [value])]


def commands_in(text):
    lines = [line.strip().removeprefix("$ ") for line in text.replace("\\\n", " ").splitlines()]
    return [shlex.split(line, comments=True)[1:] for line in lines if re.match(r"bayesmort \w", line)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    namespace = {}
    for not_run, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            code = compile(ast.parse(text), page.name, "exec")
            if not not_run:
                exec(code, namespace)
        elif language in ("sh", "bash", "console", ""):
            for arguments in commands_in(text):
                at_hand = all(name == "sample" or Path(name).exists() for name in inputs_of(arguments))
                if at_hand and not not_run:
                    assert main(arguments) == 0, shlex.join(arguments)
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", re.sub(r"`[^`]*`", "", prose))
    assert [target for target in targets if not (page.parent / target).exists()] == []
