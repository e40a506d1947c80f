import numpy as np
import pytest
from scipy.stats import trim_mean

import bayesmort as bm
from bayesmort.lifetable import LongTermRate


@pytest.fixture(scope="module")
def old_males(danish_males):
    return danish_males.select(ages=(60, 89))


@pytest.fixture(scope="module")
def fit(old_males):
    return bm.fit("lc", old_males, method="point", seed=1)


def pace(forecast, year):
    """The yearly fall of the middle half of the paths up to this year, in percent, by population and age."""
    step = forecast.data.time.step
    before, after = trim_mean(np.log(forecast.central_rates([year - step, year])), 0.25).transpose(2, 0, 1)
    return -100 * np.expm1((after - before) / step)


@pytest.mark.parametrize("model", ["lc", "cbd", "apc", "m-one"])
def test_every_model_converges_to_the_tapered_rate(model):
    data = bm.read("sample", ages=(60, 95), sex=None if model == "m-one" else "male")
    forecast = bm.fit(model, data, method="point", seed=1).forecast(2040, paths=101, long_term_rate=2.5)
    wanted = np.where(data.ages <= 85, 2.5, 2.5 * (110 - data.ages) / 25)
    assert np.allclose(pace(forecast, 2033), wanted)


def test_the_pace_leaves_from_the_models_own_and_is_half_way_in_half_the_period(fit):
    own = fit.forecast(2030, noise=False)
    steered = fit.forecast(2030, noise=False, long_term_rate=LongTermRate({60: 4, 80: 2}, period=16))
    wanted = np.interp(fit.data.ages, [60, 80], [4, 2])
    assert np.allclose(pace(steered, 2013), pace(own, 2013), atol=0.05)
    assert np.allclose(pace(steered, 2020), (pace(own, 2020) + wanted) / 2, atol=0.02)
    assert np.allclose(pace(steered, 2028), wanted)
    assert steered.central_rates([2000, 2012]).equals(own.central_rates([2000, 2012]))


def test_the_spread_is_kept_and_the_rates_own_adds_to_it(fit):
    def spread(view):
        return np.log(fit.forecast(2052, paths=4000, long_term_rate=view).central_rates(2052)).std("draw")

    assert np.allclose(spread(1.0), spread(None))
    # The weights of 20 years sum to 10.5, and 20 more years follow.
    added = np.sqrt(spread(LongTermRate(1.0, sd=1)) ** 2 - spread(None) ** 2).sel(age=70)
    assert added.item() == pytest.approx(0.01 * 30.5, rel=0.05)


def test_a_longer_horizon_and_a_part_of_the_paths_give_the_same_rates(fit):
    short = fit.forecast(2020, paths=50, long_term_rate=LongTermRate(1.5, sd=0.5))
    rates = short.central_rates()
    assert np.allclose(short.extended(2080).central_rates(short.years), rates)
    assert np.allclose(short.central_rates(draws=slice(7, 20)), rates[7:20])
    assert (
        short.varied(long_term_rate=None).central_rates().equals(fit.forecast(2020, paths=50).central_rates())
    )


def test_the_rate_goes_on_above_the_datas_ages(fit):
    m = fit.forecast(2050, noise=False, long_term_rate=2).life_table([2049, 2050]).mx[0, 0]
    fall = 100 * (1 - m.sel(year=2050) / m.sel(year=2049))
    assert np.allclose(fall.sel(age=[85, 95, 105, 115]), [2, 1.2, 0.4, 0])


def test_groups_of_ages_and_years(danish_males):
    data = danish_males.select(ages=(60, 94), years=(1978, 2012)).regroup(age_groups=5, year_groups=5)
    forecast = bm.fit("lc", data, method="point", seed=1).forecast(2050, paths=51, long_term_rate=2)
    assert np.allclose(pace(forecast, 2043), [2, 2, 2, 2, 2, 1.84, 1.44])


def test_an_ensemble_converges_above_the_datas_ages_too(fit, old_males):
    ensemble = bm.Ensemble({"lc": fit, "cbd": bm.fit("cbd", old_males, method="point")}, {"lc": 1, "cbd": 1})
    forecast = ensemble.forecast(2050, paths=2, noise=False, long_term_rate=2)
    m = forecast.life_table([2049, 2050], closure="learned-central").mx[:, 0]
    fall = 100 * (1 - m.sel(year=2050) / m.sel(year=2049))
    assert np.allclose(fall.sel(age=[70, 100, 115]), [2, 0.8, 0], atol=0.01)


@pytest.mark.parametrize(
    "arguments", [(150,), (np.nan,), ("1.5",), ({},), (1.5, -1), (1.5, 0, 0), (1.5, 0, 2.5)]
)
def test_impossible_views_are_refused(arguments):
    with pytest.raises(bm.ModelError, match="long-term rate"):
        LongTermRate(*arguments)


def test_a_fraction_is_pointed_out():
    with pytest.warns(bm.Notice, match="0.015% a year, not 1.5%"):
        LongTermRate(0.015)
