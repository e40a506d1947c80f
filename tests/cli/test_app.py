import io
import json
import os
import subprocess
import sys
import warnings

import numpy as np
import pytest

from bayesmort.cli import main
from bayesmort.cli.app import COMMANDS
from bayesmort.cli.data_options import DataOptions
from bayesmort.cli.model_options import ModelOptions
from bayesmort.cli.output import print_json
from bayesmort.errors import BayesmortError
from bayesmort.models import Dynamics, Prior


def test_help_imports_no_numerical_library():
    script = (
        "import sys; from bayesmort.cli import main; main(['--help']); print(*sys.modules, file=sys.stderr)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "forecast" in result.stdout
    assert not {"numpy", "pandas", "xarray", "matplotlib", "pymc"} & set(result.stderr.split())


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help(name, capsys):
    assert main([name, "--help"]) == 0
    assert f"bayesmort {name}" in capsys.readouterr().out


def test_json_is_strict(capsys):
    print_json(
        {"a": np.float64("nan"), "b": (np.inf, np.int64(2)), "c": np.array([0.5, np.nan]), "d": np.True_}
    )
    assert json.loads(capsys.readouterr().out) == {"a": None, "b": [None, 2], "c": [0.5, None], "d": True}


def test_flags_reach_the_model():
    options = ModelOptions(
        likelihood="quantile",
        quantile=0.9,
        dynamics="arima(1,1,0)",
        shock_years="1918,2020-2021",
        groups="ITA=south, SWE=north",
        prior=["kappa_drift=Normal(mu=-0.01, sigma=2e-2)"],
    )
    model = options.build("p-division")
    assert (model.quantile, model.dynamics, model.shock_years) == (0.9, Dynamics(ar=1), (1918, 2020, 2021))
    assert model.groups == {"ITA": "south", "SWE": "north"}
    assert model.priors == {"kappa_drift": Prior("Normal", mu=-0.01, sigma=0.02)}
    assert ModelOptions(groups="3").build("p-division").groups == 3


def run_apart(*arguments, **environment):
    command = [sys.executable, "-m", "bayesmort", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, env=os.environ | environment, check=False)


def test_accents_in_data_flags_and_file_names_work_in_the_c_locale(shared_data, tmp_path):
    region, copy = "Reë Vîgî-Soçvâdé", tmp_path / "décès.csv"
    copy.write_bytes((shared_data.parent / "cases/files/accents.csv").read_bytes())
    result = run_apart("data", copy, "--region", region, LC_ALL="C", PYTHONUTF8="0", PYTHONCOERCECLOCALE="0")
    assert result.returncode == 0, result.stderr
    assert region in result.stdout.decode() and "décès.csv" in result.stdout.decode()


def test_a_terminal_that_lacks_a_letter_gets_its_code(shared_data, monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", terminal)
    assert main(["data", str(shared_data.parent / "cases/files/accents.csv")]) == 0
    assert rb"Re\xeb" in terminal.buffer.getvalue()


def test_arviz_keeps_its_plans_to_itself(monkeypatch, capsys):
    def read(_):
        warnings.warn("\nArviZ is undergoing a major refactor to improve", FutureWarning, stacklevel=1)
        warnings.warn("Something else will change", FutureWarning, stacklevel=1)
        raise BayesmortError("enough")

    monkeypatch.setattr(DataOptions, "arguments", read)
    main(["data", "sample"])
    assert capsys.readouterr().err == "Warning: Something else will change\nError: enough\n"
