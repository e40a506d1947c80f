import pytest

import bayesmort as bm
from bayesmort.cli import main

JOB = """
command = "fit"
data = "deaths.csv"
[options]
sex = ["male"]
ages = "60-80"
method = "point"
match_deaths = true
seed = 5
[model]
name = "lc"
likelihood = "gaussian"
"""


def test_the_file_gives_defaults_and_typed_flags_win(danish_males, tmp_path):
    danish_males.select(years=(1990, 2000)).to_frame().to_csv(tmp_path / "deaths.csv", index=False)
    (tmp_path / "job.toml").write_text(JOB)
    run = ["run", str(tmp_path / "job.toml"), "--out", str(tmp_path)]

    assert main(run) == 0
    fit = bm.load(tmp_path / "fit.nc")
    assert (fit.data.shape, fit.model.likelihood, fit.seed) == ((1, 21, 11), "gaussian", 5)
    fitted = (fit.fitted_rates() * fit.data.exposure).sum("age")
    assert fitted.values == pytest.approx(fit.data.deaths.sum("age").values)

    assert main([*run, "sample", "--ages", "60-69", "--seed", "6"]) == 0
    fit = bm.load(tmp_path / "fit.nc")
    assert (fit.data.shape, fit.seed) == ((1, 10, 39), 6)


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("command = ", "not valid TOML"),
        ('command = "run"', "one of demo"),
        ('command = "fit"\nseed = 1', "flags go under [options]"),
        ('command = "fit"\nmodel = "lc"', "must be a table"),
        ('command = "fit"\n[options]\nlikelyhood = "poisson"', "did you mean likelihood?"),
        ('command = "fit"\n[options]\ndraws = 10.5', "[options] draws"),
        ('command = "fit"\n[options]\nmatch-deaths = "no"', "true or false"),
        ('command = "fit"\n[options]\nmodel = "lc"\n[model]\nname = "cbd"', "takes one model"),
        ('command = "fit"\n[model]\nname = "lc"\ncolour = 1', "colour"),
        ('command = "project"\n[options]\nlevel = 0.9', "percentage"),
    ],
)
def test_a_bad_file_is_named_with_the_cure(text, cure, tmp_path, refusal):
    (tmp_path / "job.toml").write_text(text)
    message = refusal("run", tmp_path / "job.toml", "--out", tmp_path / "out")
    assert "job.toml" in message and cure in message
    assert not (tmp_path / "out").exists()


def test_a_job_saved_on_windows_runs(shared_data, tmp_path):
    job = shared_data.parent / "cases/files/job_cp1252.toml"
    assert main(["run", str(job), "--paths", "20", "--out", str(tmp_path)]) == 0
    assert bm.load(tmp_path / "fit.nc").data.ages[0] == 65
