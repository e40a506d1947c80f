"""Grouped ages and rates-only data through fit, forecast and life table."""

import numpy as np
import pytest

import bayesmort as bm


def life_expectancy_in_2030(data, likelihood):
    fit = bm.fit(bm.models.lee_carter(likelihood=likelihood), data, method="point")
    return fit.forecast(2030, noise=False).life_expectancy(0).sel(year=2030).item()


@pytest.fixture(scope="module")
def grouped(danish_males):
    ages = [0, 1, *range(5, 100, 5)]
    counts = [
        np.add.reduceat(array.values, ages, axis=1) for array in (danish_males.deaths, danish_males.exposure)
    ]
    return bm.MortalityData.from_arrays(
        *counts, ages=ages, years=danish_males.years, sex="male", open_age=True
    )


def test_grouped_ages_forecast_as_single_ages_do(danish_males, grouped):
    single = life_expectancy_in_2030(danish_males, "poisson")
    assert life_expectancy_in_2030(grouped, "poisson") == pytest.approx(single, abs=0.3)


@pytest.mark.parametrize(("steady", "bound"), [(True, 0.3), (False, 0.5)], ids=["steady", "Danish"])
def test_five_year_periods_forecast_as_single_years_do(danish_males, steady, bound):
    """Periods hide a change of trend within the last of them, and Danish men's improvement sped up there."""
    recent = danish_males.select(years=(1978, 2012))
    profile = recent.deaths.sum("year") / recent.exposure.sum("year")
    means = recent.exposure * profile * np.exp(-0.015 * (recent.deaths["year"] - 1995))
    deaths = np.random.default_rng(0).poisson(means) if steady else recent.deaths
    single = bm.MortalityData.from_arrays(
        deaths, recent.exposure, ages=recent.ages, years=recent.years, sex="male", open_age=True
    )
    pooled = single.regroup(age_groups="abridged", year_groups=5)
    # With fewer paths, the medians' Monte Carlo error is a tenth of the bound or more.
    annual, periodic = (
        bm.fit("adaptive", data, method="laplace", seed=1, progress=False).forecast(2032, paths=20_000)
        for data in (single, pooled)
    )
    by_year = np.percentile(annual.life_expectancy(0, years=range(2028, 2033)).mean("year"), [5, 50, 95])
    by_period = np.percentile(periodic.life_expectancy(0, years=2028), [5, 50, 95])
    assert by_period[1] == pytest.approx(by_year[1], abs=bound)
    assert np.ptp(by_period) == pytest.approx(np.ptp(by_year), rel=0.2)


def test_rates_alone_forecast_as_their_counts_do(grouped):
    rates = bm.read(grouped.to_frame().eval("m = deaths / exposure").drop(columns=["deaths", "exposure"]))
    assert life_expectancy_in_2030(rates, "gaussian") == pytest.approx(
        life_expectancy_in_2030(grouped, "gaussian")
    )
    with pytest.raises(bm.BayesmortError, match="needs deaths and exposures"):
        life_expectancy_in_2030(rates, "poisson")
