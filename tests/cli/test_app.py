import json
import subprocess
import sys

import numpy as np
import pytest

from bayesmort.cli import main
from bayesmort.cli.app import COMMANDS
from bayesmort.cli.options import ModelOptions
from bayesmort.cli.output import print_json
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
