"""Ordinary inputs that can move a liability without a word, each with its right value."""

from pathlib import Path

import numpy as np
import pandas as pd
import pymort
import pytest

import bayesmort as bm
from bayesmort.actuarial import BaseTable, read_base_tables
from bayesmort.cli.basis_options import load_fit

MAN = pd.DataFrame({"sex": ["male"], "age": 70, "pension": 1.0})
QUICK = {"method": "laplace", "seed": 1, "draws": 300, "progress": False}


@pytest.fixture(scope="module")
def sample():
    return load_fit("sample").forecast(2013, paths=1000)


@pytest.fixture(scope="module")
def us_men(shared_data):
    return bm.read(shared_data / "hmd", region="USA", sex="male", ages=(65, 94), years=(2000, 2023))


@pytest.mark.parametrize(("model", "method"), [("adaptive", "laplace"), ("lc", "point")])
def test_a_base_year_in_a_shock_improves_from_calm_rates(us_men, model, method):
    fit = bm.fit(model, us_men, **QUICK | {"method": method})
    forecast = fit.forecast(2030, paths=300)
    q = bm.projected_tables(forecast, first=2019).q.query("year == 2019").q.to_numpy()

    def worth(year, **options):
        base = [BaseTable("calm", "male", year, 65, q)]
        return bm.value(forecast, MAN, 2024, 0.02, base=base, **options).figures["mean"]

    assert worth(2021) == pytest.approx(worth(2019), rel=0.01)
    assert worth(2021, base_includes_shock=True) > 1.03 * worth(2019)


def test_an_open_last_group_is_no_one_year_rate():
    fit = bm.fit("lc", bm.read("sample", sex="male", ages=(60, 94)), method="point", seed=1)
    forecast = fit.forecast(2020, paths=200)
    q = bm.projected_tables(forecast, first=2012).q.query("year == 2012 and age < 85")
    base = read_base_tables(pd.DataFrame({"age": [*map(str, q.age), "85+"], "qx": [*q.q, 1]}), 2012)
    members = pd.DataFrame({"sex": "male", "age": [65, 80, 86], "pension": 1.0})
    found = bm.value(forecast, members, 2013, 0.02, base=base).members.value
    assert found.tolist() == pytest.approx([15.37, 7.48, 5.17], abs=0.01)


def test_a_last_q_of_zero_is_left_out(sample, cases):
    base = read_base_tables(cases / "valuation" / "last_q_zero.csv", 2012, sex="male")
    found = bm.value(sample, MAN.assign(age=95, pension=1000), 2013, 0.03, base=base)
    assert found.figures["mean"] == pytest.approx(3221, rel=1e-3)


def test_the_status_decides_who_is_in_payment(sample, cases):
    found = bm.value(sample, cases / "valuation" / "early_retiree.csv", 2013, 0.03).members.value
    retired_early, deferred, with_no_start_age = found
    assert retired_early == pytest.approx(with_no_start_age)
    assert retired_early - deferred == pytest.approx(16456 - 11824, rel=1e-3)


def test_monthly_amounts_are_refused_by_name(sample, cases):
    with pytest.raises(bm.DataError, match="Monthly pensions"):
        bm.value(sample, cases / "valuation" / "monthly_title.csv", 2013, 0.03)


def test_survivors_by_year_of_birth():
    path = Path(pymort.__file__).parent / "table_xml" / "t1578.xml"
    survivors = pymort.MortXML.from_id(1578).Tables[0].Values.vals.unstack()
    survivors = survivors if 1950 in survivors.columns else survivors.T
    own = survivors[1950].loc[70:].dropna().to_numpy()
    found = bm.value(None, MAN, 2020, 0.03, base=read_base_tables(path), paths=10).figures["mean"]
    assert found == pytest.approx(own / own[0] @ 1.03 ** -np.arange(len(own) + 0.0), rel=1e-5)


def test_a_pandemic_after_the_reference_is_not_the_portfolios_level(us_men):
    recent = us_men.select(years=(2018, 2022))
    book = bm.MortalityData.from_arrays(
        recent.deaths.values[0] * 1e-3,
        recent.exposure.values[0] * 1e-3,
        ages=recent.ages,
        years=recent.years,
        sex="male",
    )
    reference = bm.fit("lc", us_men.select(years=(2000, 2019)), method="point", seed=1)
    with pytest.raises(bm.DataError, match="2020, 2021, 2022"):
        bm.fit("relative", book, reference=reference, method="point")
    model = bm.models.relative(shock_years=[2020, 2021, 2022])
    fit = bm.fit(model, book, reference=reference, method="point")
    assert fit.actual_to_expected().ratio.item() == pytest.approx(1, abs=0.005)


def test_a_total_has_the_risks_of_its_parts(couple_fit):
    forecast = couple_fit.forecast(2020, paths=500, long_term_rate=3)
    own, total = (bm.value(surface, MAN, 2013, 0.02).risks for surface in (forecast, forecast.total()))
    assert total["trend"] == pytest.approx(own["trend"], rel=0.25)
    assert total["parameter"] < 0.25 * total["trend"]


@pytest.mark.parametrize("start", [2013, 2023, 2035])
def test_a_long_term_rate_keeps_a_scenarios_step(start):
    rng = np.random.default_rng(1)
    cells = bm.read("sample", sex="male", ages=(60, 89)).to_frame()[["age", "year", "exposure"]]
    cells["temp"] = rng.normal(10, 2, (39, 3))[cells.year - 1974, cells.age // 10 - 6]
    log_rates = -10.5 + 0.1 * cells.age - 0.02 * (cells.year - 2000) + 0.03 * (cells.temp - 10)
    cells["deaths"] = rng.poisson(cells.exposure * np.exp(log_rates))
    model, data = bm.models.lee_carter(covariates=["temp"]), bm.read(cells, covariates=["temp"])
    fit = bm.fit(model, data, method="point", seed=1)
    flat = pd.DataFrame({"year": range(2013, 2081), "temp": 10})

    def ratio(rate):
        step, none = (
            fit.forecast(2040, paths=50, covariates=own, long_term_rate=rate).central_rates([2040])
            for own in (flat.assign(temp=np.where(flat.year >= start, 20, 10)), flat)
        )
        return (step / none).sel(age=75).median().item()

    assert ratio(1.5) == pytest.approx(ratio(None))
    assert ratio(1.5) == pytest.approx(np.exp(0.3), rel=0.03)


def test_a_point_fit_warns_of_a_covariate_that_varies_by_year_alone(danish_males):
    data = danish_males.with_covariate("temp", np.random.default_rng(0).normal(10, 2, 39))
    fit = bm.fit(bm.models.lee_carter(covariates=["temp"]), data, method="point")
    assert any("temp varies by year alone" in notice for notice in fit.notices)
