import numpy as np
import pytest
import xarray as xr

import bayesmort as bm


def test_classical_forecast_is_a_random_walk_with_known_drift(point_fit):
    kappa = point_fit.point["kappa"].values[0]
    steps = np.diff(kappa)
    paths = point_fit.forecast(2037, paths=20000, seed=1).indices["kappa"].sel(year=2037)
    assert float(paths.std()) == pytest.approx(5 * steps.std(ddof=1), rel=0.02)
    central = point_fit.forecast(2037, noise=False).central_rates([2037]).values.ravel()
    expected = point_fit.point["alpha"] + point_fit.point["beta"] * (kappa[-1] + 25 * steps.mean())
    np.testing.assert_allclose(np.log(central), expected.values.ravel())


def test_posterior_forecast_adds_the_uncertainty_of_the_drift(nuts_fit):
    change = nuts_fit.forecast(2052).indices["kappa"].sel(year=[2012, 2052]).diff("year")
    drift, sigma = nuts_fit.posterior["kappa_drift"], nuts_fit.posterior["kappa_sigma"]
    assert float(change.var()) == pytest.approx(float(1600 * drift.var() + 40 * (sigma**2).mean()), rel=0.1)


def test_observed_jump_off_starts_from_the_last_rates(point_fit, danish_males):
    fitted, observed = (
        point_fit.forecast(2013, noise=False, jump_off=j).central_rates() for j in ("fitted", "observed")
    )
    last = danish_males.central_rates().values[..., -1:]
    expected = np.where(last > 0, last / point_fit.fitted_rates().values[..., -1:], 1)
    np.testing.assert_allclose((observed / fitted)[0], expected)


def test_a_longer_horizon_continues_the_same_paths(nuts_fit):
    short = nuts_fit.forecast(2015, paths=50)
    xr.testing.assert_equal(short.central_rates(), short.extended(2040).central_rates(short.years))


def test_predictive_deaths_are_poisson(point_fit, danish_males):
    exposure = danish_males.exposure.sel(age=[70], year=[2012]).assign_coords(year=[2013])
    forecast = point_fit.forecast(2013, noise=False, paths=20000)
    mean = (forecast.central_rates().sel(age=70)[0] * exposure).item()
    deaths = forecast.deaths(exposure)
    assert float(deaths.mean()) == pytest.approx(mean, rel=0.002)
    assert float(deaths.var()) == pytest.approx(mean, rel=0.05)


def test_improvement_models_follow_the_recursion_from_the_smoothed_jump_off():
    data = bm.read("sample", ages=(60, 85))
    fit = bm.fit("m-simple", data, method="point")
    m = data.central_rates().values[..., -3:]
    z = (2 * (1 - m[..., 1:] / m[..., :-1]) / (1 + m[..., 1:] / m[..., :-1])).mean(axis=-1)
    future = (fit.point["beta"] * fit.point["kappa"].mean("year")).values
    expected = m.mean(axis=-1) * (2 - z) / (2 + z) * ((2 - future) / (2 + future)) ** 3
    np.testing.assert_allclose(fit.forecast(2015, noise=False).central_rates([2015])[0, ..., 0], expected)


def test_li_lee_keeps_the_ratio_between_populations_bounded():
    fit = bm.fit("li-lee", bm.read("sample", ages=(50, 89)), seed=1, progress=False)
    log_rates = np.log(fit.forecast(2112, paths=1000).central_rates([2062, 2112]))
    gap = log_rates.diff("population")
    spread = gap.quantile(0.95, "draw") - gap.quantile(0.05, "draw")
    assert float(abs(gap.median("draw")).max()) < 1
    assert (
        float(spread.sel(year=2112).mean() / spread.sel(year=2062).mean()) < 1.2
    )  # a random walk gives 1.41


@pytest.mark.parametrize("method", ["point", "nuts"])
def test_a_named_shock_stays_out_of_the_trend(method):
    calm = bm.read("sample", sex="male", ages=(50, 89))
    deaths = calm.deaths.values[0] * np.where(calm.years == 2012, 1.3, 1)
    shocked = bm.MortalityData.from_arrays(deaths, calm.exposure.values[0], ages=calm.ages, years=calm.years)

    def level(data, **options):
        fit = bm.fit(bm.models.lee_carter(**options), data, method=method, seed=1, progress=False)
        return float(np.log(fit.forecast(2020, shocks=False).central_rates([2020])).mean())

    assert level(shocked) - level(calm) > 0.2
    assert abs(level(shocked, shock_years=[2012]) - level(calm)) < 0.05


@pytest.mark.parametrize(
    ("options", "cause"), [({"to": 2012}, "ends in 2012"), ({"to": 2020, "jump_off": "x"}, "observed")]
)
def test_bad_options_are_refused(point_fit, options, cause):
    with pytest.raises(bm.ModelError, match=cause):
        point_fit.forecast(**options)
