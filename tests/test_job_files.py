"""Every file in models/ runs on the bundled sample, at a small size."""

import tomllib
from pathlib import Path

import pytest
import typer

from bayesmort.cli import main
from bayesmort.cli.app import build_app

FILES = sorted((Path(__file__).parents[1] / "models").glob("*.toml"))
SMALL = {"--method": "point", "--paths": "50", "--workers": "1", "--replicates": "10", "--origins": "2004"}


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_job_writes_its_report_and_tables(file, tmp_path):
    job, commands = tomllib.loads(file.read_text()), typer.main.get_command(build_app()).commands
    steps = job.get("steps", {"": job})
    flags = {flag for step in steps.values() for own in commands[step["command"]].params for flag in own.opts}
    sizes = SMALL | ({"--method": "laplace"} if job.get("command") == "estimate" else {})
    small = [word for flag, value in sizes.items() if flag in flags for word in (flag, value)]
    assert main(["run", str(file), "--out", str(tmp_path), *small]) == 0
    last = tmp_path / list(steps)[-1]
    assert "<img" in (last / "report.html").read_text(encoding="utf-8")
    assert any(len(table.read_text().splitlines()) > 1 for table in last.glob("*.csv"))
