import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.cli import main

STATISTICS = ["mean", "median", "lower", "upper"]


@pytest.fixture(scope="module")
def saved(point_fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "fit.nc"
    point_fit.save(path)
    return path


def test_tables_summarise_the_draws_and_follow_the_flags(saved, point_fit, tmp_path):
    flags = "--to 2016 --paths 101 --level 80 --seed 3 --jump-off observed --period-ages 80 --cohort-ages 70"
    flags += " --annuity-age 70 --interest 0 --immediate --contributions 100,200 --growth 0.1"
    assert main(["forecast", str(saved), *flags.split(), "--out", str(tmp_path)]) == 0

    rates = pd.read_csv(tmp_path / "rates.csv")
    assert list(rates) == ["region", "sex", "age", "year", *STATISTICS] and len(rates) == 100 * 4
    with xr.open_dataset(tmp_path / "draws.nc") as file:
        draws = file.m.sel(age=65, year=2016).values.ravel()
    expected = (
        point_fit.forecast(2016, paths=101, seed=3, jump_off="observed").central_rates([2016]).sel(age=65)
    )
    assert draws == pytest.approx(expected.values.ravel())
    cell = rates.query("age == 65 and year == 2016")[STATISTICS].iloc[0]
    assert list(cell) == pytest.approx([draws.mean(), *np.percentile(draws, [50, 10, 90])])

    indicators = pd.read_csv(tmp_path / "indicators.csv")
    assert list(indicators) == ["region", "sex", "indicator", "year", *STATISTICS]
    assert list(indicators.query("indicator == 'e0'").year) == list(range(1974, 2017))
    medians = indicators.query("year == 2016").set_index("indicator")["median"]
    assert {"e65", "e80", "modal_age", "gini"} <= set(medians.index)
    # Without interest, an annuity paid in arrears is the curtate life expectancy.
    assert medians["annuity"] == pytest.approx(medians["cohort_e70"] - 0.5, abs=0.02)
    assert medians["pension"] == pytest.approx(310 / medians["annuity"])
    annuity = pd.read_csv(tmp_path / "annuity.csv")
    assert (annuity.quantile_995 > annuity.upper).all()


def test_demo_shows_males_with_a_model_of_one_population(tmp_path):
    assert main(["demo", "--model", "lc", "--method", "point", "--to", "2014", "--out", str(tmp_path)]) == 0
    assert bm.load(tmp_path / "fit.nc").data.populations == ["DNK male"]


def test_demo_writes_every_file_and_only_json(tmp_path, capsys):
    assert main(["demo", "--method", "point", "--to", "2014", "--json", "--out", str(tmp_path)]) == 0
    assert json.loads(capsys.readouterr().out)["model"] == "joint"
    files = {
        "fit.nc",
        "rates.csv",
        "indicators.csv",
        "contrasts.csv",
        "annuity.csv",
        "draws.nc",
        "report.html",
    }
    assert {path.name for path in tmp_path.iterdir()} == files | {"totals.csv"}
    assert bm.load(tmp_path / "fit.nc").data.populations == ["DNK female", "DNK male"]
    assert "bayesmort demo --method point" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        ("--to 2012", "give a later year"),
        ("--check-last 36", "at most 34 years"),
        ("--frequency 12", "--frequency needs --annuity-age"),
        ("--level 100", "percentage"),
        ("--interest 0.02", "--interest needs --annuity-age"),
        ("--annuity-age 65 --interest 2", "write 0.02 for 2%"),
        ("--annuity-age 65 --interest 2%", "decimal point"),
        ("--annuity-age 65 --contributions 1,nan", "decimal point"),
        ("--annuity-age 130", "choose from 0-120"),
        ("--annuity-age 65 --reversion 0.6", "both sexes"),
        ("--annuity-age 65 --deferral 90 --paths 5", "never pays"),
    ],
)
def test_bad_flags_leave_nothing_behind(flags, cure, saved, tmp_path, refusal):
    assert cure in refusal("forecast", saved, "--to", 2015, *flags.split(), "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_foreign_file_is_refused(tmp_path, refusal):
    (tmp_path / "a.nc").write_text("age,year")
    assert "not a bayesmort fit" in refusal("forecast", tmp_path / "a.nc", "--to", 2030, "--out", tmp_path)


def test_all_draws_keeps_every_path(saved, tmp_path, monkeypatch):
    monkeypatch.setattr("bayesmort.surfaces.saving.SAVED_VALUES", 1000)
    flags = "--to 2014 --paths 20 --all-draws"
    assert main(["forecast", str(saved), *flags.split(), "--out", str(tmp_path)]) == 0
    with xr.open_dataset(tmp_path / "draws.nc") as file:
        assert file.sizes["draw"] == 20


def test_a_check_that_cannot_be_made_is_refused_before_fitting(tmp_path, refusal):
    flags = "sample --sex male --ages 20-50 --to 2020 --check-last 5"
    assert "no life expectancy" in refusal("project", *flags.split(), "--out", tmp_path)
    assert not (tmp_path / "fit.nc").exists()


def test_a_covariate_needs_its_future_before_the_fit_and_has_it_in_the_check(danish_males, tmp_path, refusal):
    table = danish_males.select(ages=(65, 90)).to_frame()
    table.assign(smoking=table.age * np.sin(table.year)).to_csv(tmp_path / "data.csv", index=False)
    pd.DataFrame({"year": [2013, 2014], "smoking": 0.0}).to_csv(tmp_path / "future.csv", index=False)
    job = ["project", str(tmp_path / "data.csv"), "--out", str(tmp_path / "out")]
    job += ["--model", "lc", "--method", "point", "--covariate", "smoking", "--paths", "10"]
    scenario = ["--covariates", str(tmp_path / "future.csv")]
    assert "--covariates" in refusal(*job, "--to", 2014)
    assert "2013-2015" in refusal(*job, *scenario, "--to", 2015)
    assert not (tmp_path / "out").exists()
    assert main([*job, *scenario, "--to", "2014", "--check-last", "3"]) == 0
    assert "takes the future of smoking as given" in (tmp_path / "out/report.html").read_text(
        encoding="utf-8"
    )
    assert set(pd.read_csv(tmp_path / "out/track_record.csv").year) == {2010, 2011, 2012}
