import json

import pytest

import bayesmort as bm
from bayesmort.cli import main

POINT = ["sample", "--sex", "male", "--model", "lc", "--method", "point"]


def test_json_and_file_agree_with_the_library(point_fit, tmp_path, capsys):
    assert main(["fit", *POINT, "--likelihood", "poisson", "--out", str(tmp_path / "a.nc"), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["n_cells"], summary["n_parameters"]) == (100 * 39, 2 * 100 + 39 - 2)
    assert set(summary["measures"]) >= {"ssel", "sse", "sapel", "sape", "mape"}
    assert summary["log_likelihood"] == pytest.approx(point_fit.log_likelihood)
    assert bm.load(tmp_path / "a.nc").bic == pytest.approx(summary["bic"])


@pytest.mark.filterwarnings("default::bayesmort.errors.ConvergenceWarning")
def test_a_short_run_says_that_it_has_not_converged(capsys):
    small = ["--ages", "60-70", "--years", "2000-2012", "--draws", "20", "--tune", "50", "--seed", "1"]
    assert main(["fit", "sample", "--sex", "male", "--model", "lc", *small, "--json"]) == 0
    output = capsys.readouterr()
    diagnostics = json.loads(output.out)["diagnostics"]
    assert diagnostics["converged"] is False
    assert f"Warning: {diagnostics['advice']}" in output.err


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        (["sample", "--model", "adaptive"], "DNK female, DNK male. Choose one with --region and --sex"),
        ([*POINT, "--ages", "90-60"], "as in 60-90"),
        ([*POINT, "--years", "recent"], "--years recent: write FIRST-LAST"),
        ([*POINT, "--model", "lee"], "choose from"),
        ([*POINT, "--prior", "alpha=Normal(0,1)"], "kappa_drift=Normal(mu=0"),
        ([*POINT, "--prior", "alfa=Normal(mu=0,sigma=1)"], "no prior 'alfa'"),
        ([*POINT, "--shared-profile"], "p- and m- models"),
        ([*POINT, "--draws", "0"], "--draws"),
        (["missing.csv"], "missing.csv"),
    ],
)
def test_bad_input_names_its_cure(arguments, cure, refusal):
    assert cure in refusal("fit", *arguments, "--json")


def test_a_bad_out_is_refused_before_the_data_is_read(tmp_path, refusal):
    file = tmp_path / "file"
    file.write_text("kept")
    assert "is a folder" in refusal("fit", "missing.csv", "--out", tmp_path)
    assert "is a file, not a folder" in refusal("fit", "missing.csv", "--out", file / "deep" / "a.nc")
    assert "is a file, not a folder" in refusal("demo", "--out", file)
    assert "is the data itself" in refusal("fit", file, "--out", file)
    assert "Give --out" in refusal("fit", "sample")
    assert file.read_text() == "kept"
