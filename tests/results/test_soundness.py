"""Inputs that once gave absurd or biased forecasts without a word."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def case(shared_data):
    return lambda name: bm.read(shared_data.parent / "cases" / "results" / name, sex="male")


def median(forecast, age, year):
    return forecast.life_expectancy(age, years=[year]).median("draw").values.ravel()


def test_li_lee_does_not_run_away(case):
    fit = bm.fit("li-lee", case("01-li-lee.csv"), method="point", seed=1)
    forecast = fit.forecast(2050, paths=500)
    assert (fit.estimator, forecast.notices) == ("two-stage", ())
    # Li and Lee's populations converge on the Lee-Carter forecast of their sum.
    deaths, exposure = (counts.sum("population").values for counts in (fit.data.deaths, fit.data.exposure))
    both = bm.MortalityData.from_arrays(deaths, exposure, ages=fit.data.ages, years=fit.years, sex="male")
    pooled = median(bm.fit("lc", both, method="point").forecast(2050, noise=False), 65, 2050)
    np.testing.assert_allclose(median(forecast, 65, 2050), pooled[0], atol=0.3)
    assert 22.0 < median(forecast, 65, 2050)[1] < 23.8  # Sweden's 90% interval by NUTS, about 22.9


@pytest.mark.parametrize(("region", "youngest"), [("SWE", 0), ("ITA", 50), ("FRATNP", 50)])
def test_li_lee_carries_on_from_both_sexes(shared_data, region, youngest):
    data = bm.read(
        shared_data / "hmd", region=region, sex="female,male", ages=(youngest, 99), years=(1980, 2019)
    )
    forecast = bm.fit("li-lee", data, method="point", seed=1).forecast(2050, paths=200)
    observed = bm.lifetable.ArraySurface(data).life_expectancy(65, years=[2019]).values.ravel()
    np.testing.assert_allclose(median(forecast, 65, 2020), observed, atol=0.6)
    np.testing.assert_allclose(median(forecast, 65, 2050), observed + 3.5, atol=1.5)


def test_an_estimate_that_does_not_exist_is_regularised_with_a_notice(case):
    with pytest.warns(bm.Notice, match="too few deaths.*NUTS"):
        fit = bm.fit("lc", case("03-tiny.csv"), method="point", seed=1)
    forecast = fit.forecast(2050, paths=300)
    assert "regularised" in fit.criteria_label
    assert median(forecast, 0, 2020) == pytest.approx(81, abs=1)
    assert forecast.central_rates().max() < 5


def test_a_covariate_that_the_index_absorbs_is_told(danish_males):
    data = danish_males.select(ages=(60, 80)).with_covariate("heat", np.random.default_rng(0).normal(size=39))
    with pytest.warns(bm.Notice, match="cannot tell heat_effect apart"):
        bm.fit(bm.models.apc(covariates=["heat"]), data, method="point")


@pytest.mark.parametrize(("name", "expected"), [("04-every10.csv", 0.107), ("04-every5.csv", 0.312)])
def test_gaps_do_not_narrow_a_point_forecast(case, name, expected):
    kappa = bm.fit("lc", case(name), method="point", seed=1).forecast(2020, paths=40_000).indices["kappa"]
    assert float(kappa.sel(year=2020).std()) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("dynamics", ["rw", "arima(1,1,0)"])
def test_the_volatility_of_a_gapped_walk_is_recovered(dynamics):
    rng, years, ages = np.random.default_rng(0), np.arange(1600, 2001), np.arange(60, 63)
    kappa = rng.normal(-0.002, 0.03, len(years)).cumsum()
    m = np.where(rng.random(len(years)) < 0.5, np.nan, np.exp(-4 + kappa + 0.1 * (ages[:, None] - 60)))
    m[:, -4], m[:, -3:] = np.exp(-4 + kappa[-4] + 0.1 * (ages - 60)), np.nan
    model = bm.Model(period=[{"age": "constant"}], likelihood="gaussian", dynamics=dynamics)
    fit = bm.fit(model, bm.MortalityData.from_rates(m, ages=ages, years=years), method="point", seed=1)
    spread = float(np.log(fit.forecast(2001).central_rates()).std("draw").mean())
    assert spread == pytest.approx(0.03 * np.sqrt(4), rel=0.2)  # four years after the last data; 200 steps


def test_dropped_zeros_are_called_a_bias(case):
    with pytest.warns(bm.Notice, match="biased.*no deaths"):
        bm.fit(bm.models.lee_carter(likelihood="gaussian"), case("06-tiny-q.csv"), method="point")


@pytest.mark.parametrize("method", ["point", "nuts"])
def test_fits_to_other_data_are_independent_and_a_call_repeats(method):
    def e65(sex):
        data = bm.read("sample", sex=sex, ages=(65, 89), years=(1995, 2012))
        forecast = bm.fit("lc", data, method=method, seed=1, progress=False).forecast(2030)
        return forecast.life_expectancy(65, years=[2012, 2030]).values[:, 0]

    men, women = e65("male"), e65("female")
    assert np.abs(np.corrcoef(men.T, women.T)[[0, 1], [2, 3]]).max() < 0.1
    np.testing.assert_array_equal(men, e65("male"))


def test_the_lognormal_mean_is_not_corrected_twice():
    data = bm.read("sample", sex="male", ages=(20, 60))
    gaussian, lognormal = (
        bm.fit(bm.models.lee_carter(likelihood=name), data, method="point").forecast(
            2013, noise=False, jump_off="observed"
        )
        for name in ("gaussian", "lognormal")
    )
    np.testing.assert_allclose(lognormal.central_rates(), gaussian.central_rates())


def test_a_jump_is_flagged_and_infinite_rates_are_refused(point_fit):
    def with_index(kappa):
        return replace(point_fit, posterior=point_fit.posterior.assign(kappa=kappa))

    kappa = point_fit.posterior["kappa"]
    with pytest.warns(bm.Notice, match="Do not rely.*far from the last fitted"):
        assert with_index(40 * kappa).forecast(2020, noise=False).notices
    with pytest.raises(bm.ModelError, match="not finite"):
        with_index(-400 * kappa).forecast(2400, paths=5).central_rates()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        point_fit.forecast(2060)


def test_five_year_periods_and_grouped_cohorts(case):
    periods = bm.fit("lc", case("08-periods.csv"), method="point", seed=1).forecast(2050, paths=300)
    single = bm.fit("lc", case("10-grouped-ages.csv"), method="point", seed=1).forecast(2050, paths=300)
    assert list(periods.years) == list(range(2020, 2051, 5))
    kappa = periods.fit.point["kappa"].values[0]
    central = periods.fit.forecast(2050, noise=False).indices["kappa"].sel(year=2045).item()
    assert central == pytest.approx(kappa[-1] + 30 * (kappa[-1] - kappa[0]) / 45)
    assert periods.annuity(65, years=[2020]).median().item() == pytest.approx(
        single.annuity(65, years=[2020]).median().item(), rel=0.02
    )
    cohorts = bm.fit("apc", case("10-grouped-ages.csv").select(ages=(50, 100)), method="point", seed=1)
    assert median(cohorts.forecast(2030, paths=300), 65, 2020) == pytest.approx(19.6, abs=0.4)
    point = cohorts.point.squeeze()
    mean = point.gamma.sel(cohort=slice(2000 - 74, 2000 - 70)).mean()
    expected = point.alpha.sel(age=70) + point.kappa.sel(year=2000) + mean
    assert np.log(cohorts.fitted_rates().sel(age=70, year=2000).item()) == pytest.approx(float(expected))
