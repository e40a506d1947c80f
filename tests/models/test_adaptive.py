import numpy as np
import pytest

import bayesmort as bm
from bayesmort.models.frame import Future
from bayesmort.models.terms.recurrence import shock_record


@pytest.fixture(scope="module")
def shocked():
    """Danish males, moved nine years on so that they end in 2021, with a fifth more deaths from 2020."""
    calm = bm.read("sample", sex="male", ages=(55, 94), years=(1988, 2012))
    years = calm.years + 9
    deaths = calm.deaths.values[0] * np.where(years >= 2020, 1.2, 1)
    return bm.MortalityData.from_arrays(deaths, calm.exposure.values[0], ages=calm.ages, years=years)


@pytest.fixture(scope="module")
def fit(shocked):
    return bm.fit("adaptive", shocked, seed=1, progress=False)


def test_it_converges_and_starts_from_where_mortality_is(fit, shocked):
    assert fit.diagnostics.converged
    assert 0.8 < float(fit.residuals().std()) < 1.1
    expected = (fit.fitted_rates() * shocked.exposure).sum("age")
    np.testing.assert_allclose(expected, shocked.deaths.sum("age"), rtol=0.02)


def test_the_pandemic_stays_out_of_the_trend(fit, shocked):
    before = bm.fit("adaptive", shocked.select(years=(1997, 2019)), seed=1, progress=False)
    medians = [
        float(f.forecast(2035, shocks=False).life_expectancy(65, years=[2035]).median())
        for f in (fit, before)
    ]
    assert abs(medians[0] - medians[1]) < 0.3  # the shock itself costs about 1.4 years


def test_future_shocks_recur_as_often_as_in_the_record_and_the_data_together(fit):
    with_shocks, without = (
        fit.forecast(2030, shocks=choice).central_rates([2030]) for choice in (True, False)
    )
    record = shock_record()
    expected = (300 * sum(map(len, record.shocks)) / record.years + 2) / (300 + 25)
    shocked = np.abs(with_shocks / without - 1) > 1e-9
    assert float(shocked.any("age").mean()) == pytest.approx(expected, rel=0.1)


def test_paths_continue_by_gaussian_conditioning(fit):
    params = fit.parameters(np.zeros(20000, int))
    common = fit.model.smooth.departures[0]
    lags = np.abs(np.subtract.outer(range(25), range(25)))
    covariance = common.slow**2 * common.persistence**lags + common.noise**2 * np.eye(25)
    weights = np.linalg.solve(covariance[:24, :24], covariance[24, :24])
    spread = params["common_scale"][0] * np.sqrt(covariance[24, 24] - weights @ covariance[24, :24])
    (component,) = (one for one in fit.design.components if "common_path" in [s.name for s in one.slots])
    future = Future(fit.data.time.until(2022), steps=1, paths=20000, seed=1, source="")
    steps = np.diff(component.project(params, future)["common_path"][:, 0, 0])
    assert steps[:, -1].mean() == pytest.approx(weights @ steps[0, :24], abs=spread / 30)
    assert steps[:, -1].std() == pytest.approx(spread, rel=0.02)


def test_it_saves_and_loads(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(*(f.forecast(2025, paths=9).central_rates() for f in (fit, loaded)))


def test_its_intervals_hold_what_happened_and_beat_lee_carter(shared_data):
    """Six populations of the held-out half, ten years ahead. Their errors are too alike for tight bounds."""
    data = bm.read(
        shared_data / "hmd", region="AUT,CAN,SWE", sex="female,male", ages=(60, 89), years=(1990, 2019)
    )
    settings = {"method": "laplace", "draws": 300, "paths": 300, "seed": 1, "workers": 1, "progress": False}
    scores = bm.backtest(["adaptive", "lc:poisson:point"], data, 2009, **settings).summary()
    own, classical = (row for _, row in scores.loc["log rate 60-89"].sort_index().iterrows())
    assert 0.85 < own.coverage90 < 0.98
    assert 0.42 < own.coverage50 < 0.68
    assert own.crps < classical.crps


def test_rates_alone_get_the_counting_noise_of_each_age():
    ages, years = np.arange(30, 100), np.arange(1990, 2015)
    m = np.exp(-10 + 0.09 * ages[:, None] - 0.015 * (years - 2002))
    exposure = 20_000 * np.exp(m[:, [12]] / 2 - m[:, [12]].cumsum(axis=0))  # a stationary population
    observed = np.random.default_rng(0).poisson(exposure * m) / exposure
    data = bm.MortalityData.from_rates(m=observed, ages=ages, years=years)
    with pytest.warns(bm.Notice, match="takes the weighted likelihood"):
        forecast = bm.fit("adaptive", data, method="laplace", seed=1, progress=False).forecast(2015)
    rates = forecast.central_rates([2015]).sel(age=[40, 60, 85])
    simulated = forecast.deaths(rates.isel(draw=0, drop=True) * 0 + 1000) / 1000
    poisson = 1 / np.sqrt((exposure * m).mean(axis=1)[[10, 30, 55]])
    np.testing.assert_allclose(np.log(simulated / rates).std("draw").squeeze(), poisson, rtol=0.1)
