import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm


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
    assert "Left out: e0" in report
    assert not re.search(r"https?:|<script|<link", report)
    assert "'=B" in set(pd.read_csv(tmp_path / "rates.csv").region)


def test_ages_that_support_no_life_table_still_get_a_report(tmp_path):
    fit = bm.fit("lc", gompertz_regions(["A"], np.arange(30, 40)), method="point")
    bm.report.write_forecast(fit.forecast(2013, paths=20), tmp_path)
    assert pd.read_csv(tmp_path / "indicators.csv").empty
    report = prose(tmp_path / "report.html")
    assert "Left out" in report and "Death rates" in report and "Life expectancy" not in report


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
    assert re.search(rf"<td>A male minus B male</td>.*<td>{gap:.2f} \(", prose(tmp_path / "report.html"))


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
