import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.cli import main
from bayesmort.evaluation import backtesting, scoring

CLASSICAL = "lc:poisson:point"


def run(models, data, origins, **options):
    return bm.backtest(models, data, origins, **{"workers": 1, "paths": 200, "progress": False, **options})


def test_point_measures_follow_their_definitions(danish_males):
    data = danish_males.select(ages=(40, 89))
    result = run(CLASSICAL, data, 2008, window=20, horizon=10, bands=[(50, 59)])
    past = data.select(years=(1989, 2008))
    fit = bm.fit(bm.models.lee_carter(likelihood="poisson"), past, method="point")
    predicted = fit.forecast(2012, noise=False).central_rates().values[0, 0, 10:20]
    m, mean = (
        data.central_rates().values[0, 10:20, -4:],
        past.central_rates().values[0, 10:20].mean(1)[:, None],
    )
    expected = {
        "sspe": ((m - predicted) ** 2).sum(),
        "sspel": (np.log(m / predicted) ** 2).sum(),
        "sappe": abs(1 - predicted / m).sum(),
        "sappel": abs(1 - np.log(predicted) / np.log(m)).sum(),
        "mape": 100 * abs(1 - predicted / m).mean(),
        "r": 1 - ((m - predicted) ** 2).sum() / ((m - mean) ** 2).sum(),
        "rl": 1 - (np.log(m / predicted) ** 2).sum() / (np.log(m / mean) ** 2).sum(),
    }
    found = result.scores.query("ages == '50-59'").set_index("measure").value
    assert found[list(expected)].to_dict() == pytest.approx(expected)
    assert set(result.pooled("horizon").horizon) == {1, 2, 3, 4}


def test_life_expectancy_is_scored_where_old_ages_have_no_deaths():
    ages, years = np.arange(60, 100), np.arange(1980, 2010)
    exposure = np.geomspace(2000, 3, len(ages))[:, None] * np.ones(len(years))
    rates = np.exp(-4.5 + 0.09 * (ages[:, None] - 60) - 0.01 * (years - 1980))
    deaths = np.random.default_rng(0).poisson(exposure * rates)
    assert (deaths[-10:-1, -5:] == 0).any()
    data = bm.MortalityData.from_arrays(deaths, exposure, ages=ages, years=years)
    result = run([CLASSICAL, "cbd:poisson:point"], data, 2004)
    assert np.isfinite(result.summary("horizon").loc["e65", "crps"]).sum() == 2 * 5
    assert result.weights("e65").sum() == pytest.approx(1)


@pytest.fixture(scope="module")
def true_and_wrong(simulate):
    data = simulate(0, regions=20, ages=range(60, 100, 2), years=range(1950, 2010))
    return run([CLASSICAL, "cbd:poisson:point"], data, [2003, 2006], horizon=3)


def test_the_true_model_is_calibrated_and_wins(true_and_wrong):
    summary = true_and_wrong.summary().loc["log rate 60-98"]
    assert summary.coverage90[CLASSICAL] == pytest.approx(0.9, abs=0.06)
    assert summary.coverage50[CLASSICAL] == pytest.approx(0.5, abs=0.1)
    assert summary.crps.idxmin() == CLASSICAL
    scores = true_and_wrong.scores.query("ages == '60-98' and measure == 'sspel'")
    by_case = scores.pivot(index=["region", "origin"], columns="model", values="value")
    share = 100 * (by_case.idxmin(axis=1) == CLASSICAL).mean()
    assert true_and_wrong.wins().loc["60-98", "sspel"].tolist() == pytest.approx([share, 100 - share])


@pytest.mark.parametrize("method", ["point", "nuts"])
def test_nothing_after_the_origin_reaches_the_fit(simulate, monkeypatch, method):
    fits = []
    monkeypatch.setattr(backtesting, "fit", lambda *a, **k: fits.append(bm.fit(*a, **k)) or fits[-1])
    data = simulate(0)
    deaths, exposure = (
        values * np.where(data.years > 2004, factor, 1)
        for values, factor in ((data.deaths.values, 3), (data.exposure.values, 2))
    )
    changed = bm.MortalityData.from_arrays(deaths, exposure, ages=data.ages, years=data.years, region="R0")
    options = {"method": method, "draws": 100, "tune": 100, "chains": 1}
    first = run("lc", data, 2004, **options)
    second = run(bm.models.lee_carter(shock_years=[2007]), changed, 2004, **options)
    assert fits[0].posterior.equals(fits[1].posterior) and fits[0].model == fits[1].model
    assert fits[1].years[-1] == 2004
    assert (second.summary().crps > 2 * first.summary().crps).all()


def test_joint_and_separate_fits_do_not_depend_on_workers(simulate):
    data, models = simulate(0, regions=2), [CLASSICAL, "p-one:point", "m-simple:point"]
    serial = run(models, data, [2005, 2007])
    assert serial.status.ok.tolist() == [4, 2, 2]
    pd.testing.assert_frame_equal(
        serial.scores, run(models, data, [2005, 2007], workers=2).scores, check_exact=True
    )


def test_groups_reach_only_the_division_models(simulate):
    models = [bm.models.named(name, groups=2) for name in ("p-one", "p-division")]
    assert run(models, simulate(0, regions=3), 2005, method="point").status.ok.tolist() == [1, 1]


def test_failed_and_unconverged_fits_are_counted(simulate):
    models = {
        "short": "lc",
        "slow": bm.evaluation.Candidate(bm.models.lee_carter(dynamics="arima(2,1,0)"), "point"),
    }
    with pytest.warns(bm.ConvergenceWarning, match="2 of 4"):
        result = run(models, simulate(0), [1994, 2005], draws=10, tune=10, chains=2)
    assert result.status.values.tolist() == [[0, 2, 0], [1, 0, 1]]
    assert set(result.pooled("origin").origin) == {2005}


def test_each_population_keeps_its_own_years(simulate):
    with pytest.warns(bm.Notice, match="Left out: R1 total at 2006"):
        result = run(CLASSICAL, simulate(0, regions=2), [2004, 2006], periods={"R1": (1995, 2006)})
    assert result.pooled("region", "horizon").groupby("region").horizon.max().tolist() == [5, 2]


def test_rates_without_exposures_are_scored(simulate):
    data = simulate(0)
    rates = bm.MortalityData.from_rates(
        data.central_rates().values, ages=data.ages, years=data.years, region="R0"
    )
    expected = run("lc:gaussian:point", data, 2005).summary()
    pd.testing.assert_frame_equal(run("lc:gaussian:point", rates, 2005).summary(), expected, atol=0.01)


def test_an_ensemble_is_the_weighted_mixture_of_its_fits(true_and_wrong, simulate, tmp_path):
    data = simulate(5, ages=range(60, 100))
    assert bm.stack(true_and_wrong, data).weights.idxmax() == CLASSICAL
    fits = {name: bm.fit(name, data, method="point", seed=1) for name in ("lc", "cbd")}
    forecast = bm.Ensemble(fits, {"lc": 3, "cbd": 1}).forecast(2020, paths=400, noise=False)
    rates = forecast.central_rates()
    lc, cbd = (fit.forecast(2020, noise=False).central_rates()[0] for fit in fits.values())
    np.testing.assert_allclose(rates.mean("draw"), 0.75 * lc + 0.25 * cbd)
    np.testing.assert_array_equal(forecast.central_rates(draws=slice(5, 90, 7)), rates[5:90:7])
    assert forecast.life_expectancy(65, kind="cohort").sizes["draw"] == 400
    forecast.save(tmp_path / "draws.nc")
    saved = xr.load_dataarray(tmp_path / "draws.nc")
    np.testing.assert_allclose(saved, rates, rtol=1e-6)
    with pytest.raises(bm.ModelError, match="weight for each"):
        bm.Ensemble(fits, {"lc": 1})


def test_the_command_writes_resumes_and_stacks(tmp_path, capsys):
    arguments = (
        f"backtest sample --sex male --model {CLASSICAL} --model lc:gaussian:point --origins 1999,2009"
    )
    arguments = [
        *arguments.split(),
        "--horizon",
        "10",
        "--paths",
        "100",
        "--workers",
        "1",
        "--out",
        str(tmp_path),
    ]
    assert main([*arguments, "--stack-to", "2015"]) == 0
    assert "log rate 50-89" in capsys.readouterr().out
    scores = pd.read_csv(tmp_path / "scores.csv")
    assert list(scores) == ["model", "region", "sex", "origin", "ages", "measure", "value"]
    assert {"crps_e0", "coverage90_e65", "ape_truncated_e60"} <= set(scores.measure)
    assert pd.read_csv(tmp_path / "indicators.csv").year.max() == 2015
    assert main([*arguments, "--json"]) == 0
    output = capsys.readouterr()
    assert "4 of 4 fits were already finished" in output.err and len(json.loads(output.out)["fits"]) == 2
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "scores.csv"), scores)


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        ("lc:poison", {}, "cannot use 'poison'"),
        (["lc", "lc"], {}, "Two models"),
        ("lc", {"origins": 2012}, "No origin"),
        ("lc", {"window": 2}, "window must be"),
        ("lc", {"bands": [(120, 130)]}, "holds none"),
    ],
)
def test_bad_settings_are_refused(danish_males, models, options, message):
    with pytest.raises(bm.BayesmortError, match=message):
        run(models, danish_males, **{"origins": 2000, **options})


def test_the_gap_between_the_sexes_is_scored_for_joint_and_separate_fits():
    data = bm.read("sample")
    result = run([CLASSICAL, "p-one:point"], data, 2002, window=20)
    summary = result.summary()
    assert summary.loc["e0 gap"].notna().all(axis=None) and len(summary.loc["e0 gap"]) == 2
    assert set(result.summary("sex").loc["e0 gap"].index.unique("sex")) == {"female-male"}
    assert result.weights("e0 gap").sum() == pytest.approx(1)
    # Apart, the gap's bias is the difference of the sexes' own.
    scores = result.scores.query("model == @CLASSICAL").set_index(["measure", "sex"]).value
    expected = scores["bias_e0", "female"] - scores["bias_e0", "male"]
    assert scores["bias_e0_gap", "female-male"] == pytest.approx(expected, abs=0.15)


def test_the_gap_pairs_paths_and_shares_horizons():
    common, own = np.random.default_rng(0).normal(size=(2, 4000, 3))
    female = {scoring.E0_DRAWS: np.r_[85 + 3 * common + own, [[85] * 3]], scoring.HORIZONS: np.r_[1.0, 2, 3]}
    male = {scoring.E0_DRAWS: np.r_[80 + 3 * common[:, 1:], [[80] * 2]], scoring.HORIZONS: np.r_[2.0, 3]}
    crps = scoring.score_gap(female, male, (0, 99))[0].query("measure == 'crps_e0_gap'")
    assert crps.horizon.tolist() == [2, 3]
    np.testing.assert_allclose(crps.total, (2**0.5 - 1) / np.pi**0.5, atol=0.02)  # a standard normal, at 0
