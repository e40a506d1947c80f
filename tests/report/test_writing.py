import html
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.inference.diagnostics import Quality
from bayesmort.lifetable import ArraySurface
from bayesmort.report.findings import Findings
from bayesmort.report.sections.reference import BasisRisk
from bayesmort.report.sections.summary import worries


def prose(path):
    return re.sub(r"base64,[^\"]+", "", path.read_text(encoding="utf-8"))


def gompertz_regions(names, ages):
    rng, years = np.random.default_rng(0), np.arange(2000, 2012)
    levels = 0.2 * np.arange(len(names))[:, None, None]
    rates = np.exp(-10.5 + levels + 0.1 * ages[:, None] - 0.02 * (years - 2000))
    exposure = np.full(rates.shape, 1e6)
    return bm.MortalityData.from_arrays(
        rng.poisson(rates * exposure),
        exposure,
        ages=ages,
        years=years,
        region=names,
        sex=["male"] * len(names),
    )


def test_a_failed_fit_is_flagged_at_the_top(nuts_fit, tmp_path):
    failed = replace(nuts_fit, diagnostics=replace(nuts_fit.diagnostics, divergences=7))
    bm.report.write_fit(failed, tmp_path / "fit.html")
    opening, rest = prose(tmp_path / "fit.html").split("<h2", 1)
    assert "NOT CONVERGED" in opening and "7 divergences" in opening
    assert "kappa_drift" in rest and f"seed={nuts_fit.seed}" in rest


def test_many_populations_with_awkward_names(tmp_path):
    names = ["<b>A</b>", "=B", r"$\C$", "D"]
    fit = bm.fit("p-one", gompertz_regions(names, np.arange(65, 90)), method="point")
    bm.report.write_forecast(fit.forecast(2015, paths=20), tmp_path)
    report = prose(tmp_path / "report.html")
    assert "<b>" not in report and "&lt;b&gt;A" in report
    assert "Differences between populations" in report and "MAPE" in report
    assert "Left out: life expectancy at birth" in report
    assert not re.search(r"https?:|<script|<link", report)
    assert "'=B" in set(pd.read_csv(tmp_path / "rates.csv").region)


def test_ages_that_support_no_life_table_still_get_a_report(tmp_path):
    fit = bm.fit("lc", gompertz_regions(["A"], np.arange(30, 40)), method="point")
    bm.report.write_forecast(fit.forecast(2013, paths=20), tmp_path)
    assert set(pd.read_csv(tmp_path / "indicators.csv").indicator) == {"asdr"}
    report = prose(tmp_path / "report.html")
    assert (
        "Left out" in report
        and "Death rates" in report
        and "give no life expectancy" in report
        and "Life expectancy" not in report
    )


def test_a_failure_keeps_the_last_run_whole(point_fit, tmp_path):
    (tmp_path / "rates.csv").write_text("earlier")
    with pytest.raises(bm.BayesmortError):
        bm.report.write_forecast(point_fit.forecast(2014, paths=5), tmp_path, annuity={"age": 150})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_the_gap_between_two_populations_is_tabled(tmp_path):
    forecast = bm.fit("li-lee", gompertz_regions(["A", "B"], np.arange(65, 90)), method="point").forecast(
        2013, paths=21
    )
    bm.report.write_forecast(forecast, tmp_path)
    gap = forecast.contrast("A male", "B male", of="e65", years=[2013]).median().item()
    assert re.search(rf">A male minus B male</td>.*>{gap:.1f}[ <].*", prose(tmp_path / "report.html"))
    contrasts = pd.read_csv(tmp_path / "contrasts.csv")
    assert list(contrasts) == ["first", "second", "indicator", "year", "mean", "median", "lower", "upper"]
    assert contrasts.query("year == 2013")["median"].item() == pytest.approx(gap, abs=1e-4)


def test_the_transformation_coefficient_is_in_arrears_beside_an_annuity_in_advance(point_fit, tmp_path):
    forecast = point_fit.forecast(2014, paths=11)
    bm.report.write_forecast(forecast, tmp_path, annuity={"age": 65, "interest": 0.015}, capital=1000)
    medians = pd.read_csv(tmp_path / "indicators.csv").query("year == 2014").set_index("indicator")["median"]
    coefficient = forecast.transformation_coefficient(65, years=[2014]).median().item()
    assert medians["transformation_coefficient"] == pytest.approx(coefficient)
    assert coefficient == pytest.approx(1 / (medians["annuity"] - 1))
    assert medians["pension"] == pytest.approx(1000 * coefficient)


def test_an_ensemble_is_reported_with_every_member(tmp_path):
    data = gompertz_regions(["A"], np.arange(65, 90))
    fits = {name: bm.fit(name, data, method="point", seed=1) for name in ("lc", "cbd")}
    forecast = bm.Ensemble(fits, {"lc": 3, "cbd": 1}).forecast(2014, paths=40)
    bm.report.write_forecast(forecast, tmp_path, annuity={"age": 65})
    report = prose(tmp_path / "report.html")
    assert "30 paths of lc" in report and "10 paths of cbd" in report
    written = pd.read_csv(tmp_path / "indicators.csv").query("indicator == 'e65' and year == 2014")
    assert written["median"].item() == pytest.approx(forecast.life_expectancy(65, years=[2014]).median())


def opening(folder):
    return html.unescape(prose(folder / "report.html").split("<nav", 1)[0].split("<body>")[1])


def test_the_report_opens_with_the_answer_in_plain_words(point_fit, tmp_path):
    forecast = point_fit.forecast(2080, paths=51)
    bm.report.write_forecast(forecast, tmp_path, level=80, figures="svg")
    now, end = forecast.life_expectancy(0, years=[2012, 2080]).values[:, 0].T
    lower, median, upper = np.percentile(end, [10, 50, 90])
    assert (
        f"stands at {np.median(now):.1f} years in 2012 and is projected to rise to {median:.1f} by 2080 "
        f"(80% interval: {lower:.1f} to {upper:.1f})."
    ) in opening(tmp_path)
    assert "A point fit" in opening(tmp_path) and "68 years ahead from 39 years" in opening(tmp_path)
    report = prose(tmp_path / "report.html")
    assert not re.search("infant_mortality|iqr|modal_age", report)

    figures = sorted((tmp_path / "figures").iterdir())
    assert len(figures) == report.count("<img") and "life-expectancy-at-birth" in figures[0].name
    assert ElementTree.parse(figures[0]).getroot().tag.endswith("svg")
    tables = sorted((tmp_path / "tables").iterdir())
    assert len(tables) == report.count("<table")
    saved = pd.read_csv(tables[0]).query("indicator == 'e0' and year == 2080")
    assert saved["upper"].item() == pytest.approx(upper)


def test_a_last_year_that_the_model_misses_is_a_worry():
    data = gompertz_regions(["A"], np.arange(65, 90))
    struck = data.deaths * np.where(data.years == 2011, 1.3, 1)
    struck = bm.MortalityData.from_arrays(struck, data.exposure, ages=data.ages, years=data.years)
    forecast = bm.fit("lc", data, method="point").forecast(2013, paths=5)
    calm = Findings(forecast, forecast.overview())
    assert not list(worries(calm))
    years = forecast.all_years
    unmoved = ArraySurface(
        struck, forecast.central_rates(years).assign_coords(struck.observed.population.coords)
    )
    (worry,) = worries(Findings(unmoved, unmoved.overview()))
    assert "In 2011" in worry and "years below the model's" in worry


def test_a_point_fit_of_many_populations_claims_no_difference(tmp_path):
    names = list("ABCDEF")
    fit = bm.fit("p-one", gompertz_regions(names, np.arange(65, 90)), method="point")
    bm.report.write_forecast(fit.forecast(2013, paths=20), tmp_path)
    report = prose(tmp_path / "report.html")
    assert re.search(r"runs from [\d.]+ \(F male\) to [\d.]+ \(A male\)", report)
    assert "clearly" not in report and "Chance of lying above" not in report
    assert report.index("Differences between populations</h2>") < report.index(
        "The highest and the lowest</h2>"
    )
    ranks = pd.read_csv(tmp_path / "ranks.csv").query("year == 2011")
    assert dict(zip(ranks.region, ranks["median"], strict=True)) == {n: i + 1 for i, n in enumerate(names)}
    totals = pd.read_csv(tmp_path / "totals.csv").query("year == 2011")["median"].item()
    each = pd.read_csv(tmp_path / "indicators.csv").query("year == 2011 and indicator == 'e65'")["median"]
    assert each.iloc[3] < totals < each.iloc[2]


def test_a_poor_approximation_and_a_flagged_forecast_come_before_the_answer(point_fit, tmp_path):
    forecast = point_fit.forecast(2013, paths=5)
    forecast.fit = replace(point_fit, method="laplace", quality=Quality(misfit=9.0, shift=0.0))
    forecast.notices = ("The first year jumps.",)
    bm.report.write_forecast(forecast, tmp_path)
    text = opening(tmp_path)
    marks = [
        "approximate posterior",
        "POOR APPROXIMATION",
        "The first year jumps.",
        "stands at",
        "Approximate:",
    ]
    assert sorted(marks, key=text.index) == marks


def test_the_default_model_is_shown_by_its_own_parts(shared_data, tmp_path):
    fit = bm.load(shared_data.parent / "released/73cab2d/adaptive.nc")
    bm.report.write_forecast(fit.forecast(2030, paths=20), tmp_path)
    drivers = prose(tmp_path / "report.html").split("What drives the forecast</h2>")[1].split("<h2")[0]
    assert re.findall(r'alt="(\w+)', drivers) == ["Trend", "Shocks", "Cohort"]


def test_a_book_is_set_against_its_reference(tmp_path):
    nation = bm.fit("lc", gompertz_regions(["Nation"], np.arange(65, 90)), method="point", seed=1)
    exposure = np.full(nation.data.shape[1:], 500.0)
    deaths = 0.8 * nation.fitted_rates().values[0] * exposure
    book = bm.MortalityData.from_arrays(
        deaths, exposure, ages=nation.data.ages, years=nation.years, sex="male"
    )
    forecast = bm.fit("relative", book, reference=nation, method="point", seed=1).forecast(2040, paths=20)
    bm.report.write_forecast(forecast, tmp_path)
    assert f"There were {deaths.sum():,.0f} deaths" in opening(tmp_path)
    assert "80% of the expected" in opening(tmp_path)
    ratios = pd.read_csv(tmp_path / "actual_to_expected.csv")
    assert len(ratios) == 1 + 25 + 12 and ratios.ratio.values == pytest.approx(0.8)
    # Under Gompertz's law of slope 0.1, 80% of the rates is worth being log(1.25) / 0.1 years younger.
    lives = [nation.life_expectancy(age, years=[2011]).item() for age in (65, 66)]
    gap = pd.read_csv(tmp_path / "basis_risk.csv").query("year == 2011")["median"].item()
    assert gap == pytest.approx(np.log(1.25) / 0.1 * (lives[0] - lives[1]), rel=0.1)


def test_basis_risk_is_the_share_of_variance_that_the_reference_leaves():
    data, rng = gompertz_regions(["A"], np.arange(65, 110)), np.random.default_rng(0)
    shared, own = (xr.DataArray(rng.normal(0, sd, 4000), dims="draw") for sd in (0.04, 0.02))
    rates = data.central_rates().isel(year=[-1])
    nation, book = (ArraySurface(data, np.exp(shift) * rates) for shift in (shared, shared + own))
    table = BasisRisk(Findings(book, book.overview()), nation).table()
    assert table.unhedged.item() == pytest.approx(0.02**2 / (0.02**2 + 0.04**2), abs=0.02)
