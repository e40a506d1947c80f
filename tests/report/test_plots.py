import inspect

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex

import bayesmort as bm
from bayesmort.report.plots.style import COLOURS, GREY


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", bm.plots.__all__)
def test_every_plot_takes_axes(name):
    assert inspect.signature(getattr(bm.plots, name)).parameters["ax"].default is None


def test_parameter_curve_shows_the_median_and_the_point_fit(nuts_fit):
    _, given = plt.subplots()
    assert bm.plots.parameter_curve(nuts_fit, "beta", ax=given) is given
    median, point = (np.asarray(line.get_ydata()) for line in given.lines)
    assert median == pytest.approx(nuts_fit.posterior.beta.median(("chain", "draw")).values.ravel())
    assert point == pytest.approx(nuts_fit.point.beta.values.ravel())


def test_residuals_by_cohort_follow_the_diagonals(point_fit):
    residuals = point_fit.residuals()
    mean = bm.plots.residuals_by(point_fit, "cohort").lines[-1]
    diagonal = [residuals.sel(year=year, age=year - 1950).item() for year in point_fit.years]
    assert dict(mean.get_xydata())[1950] == pytest.approx(np.mean(diagonal))


def test_life_expectancy_fan_joins_history_and_forecast(point_fit):
    forecast = point_fit.forecast(2020, paths=20)
    line = dict(bm.plots.life_expectancy_fan(forecast, 65).lines[0].get_xydata())
    assert list(line) == list(range(1974, 2021))
    assert line[2012] == pytest.approx(forecast.life_expectancy(65, years=[2012]).median().item())


def test_unknown_names_list_the_choices(point_fit):
    with pytest.raises(bm.ModelError, match="alpha, beta, kappa"):
        bm.plots.parameter_curve(point_fit, "gamma")
    with pytest.raises(bm.DataError, match="DNK male"):
        bm.plots.residual_map(point_fit, population="ITA male")
    with pytest.raises(bm.DataError, match="ages 0-99"):
        bm.plots.rate_fan(point_fit, ages=[120])


def test_life_expectancy_fan_shows_what_was_observed(point_fit, danish_males):
    dots = dict(bm.plots.life_expectancy_fan(point_fit, 65).lines[1].get_xydata())
    assert dots[2012] == pytest.approx(bm.lifetable.ArraySurface(danish_males).life_expectancy(65)[0, 0, -1])


@pytest.mark.parametrize("step", [1, 5])
def test_the_improvement_map_recovers_planted_yearly_falls(step):
    years, falls = np.arange(1970, 2020, step), np.array([0.03, 0.01, -0.005])
    m = 0.01 * (1 - falls[:, None]) ** (years - 1970)
    data = bm.MortalityData.from_rates(m, ages=[60, 61, 62], years=years, year_step=step)
    shown = bm.plots.improvement_map(bm.lifetable.ArraySurface(data)).collections[0].get_array()
    assert shown.filled(np.nan) == pytest.approx(np.tile(100 * falls[:, None], len(years)))


def test_ranked_intervals_order_and_colour_populations_against_the_whole():
    noise = np.linspace(-1, 1, 101)[:, None, None]
    coords = {"population": ["low", "high", "unsure"], "year": [2020]}
    values = noise + np.array([70, 80, 75.2])[:, None]
    draws = xr.DataArray(values, coords, ("draw", "population", "year"), name="e0")
    ax = bm.plots.ranked_intervals(draws, whole=xr.full_like(draws[:, 0], 75).drop_vars("population"))
    assert [label.get_text() for label in ax.get_yticklabels()] == ["high", "unsure", "low"]
    bars = ax.collections[0]
    assert bars.get_segments()[0][:, 0] == pytest.approx([79.1, 80.9])
    assert [to_hex(shade) for shade in bars.get_colors()] == [COLOURS[0], GREY, COLOURS[1]]
    gaps = bm.plots.gaps_over_time(draws)
    assert gaps.lines[0].get_ydata() == pytest.approx(80 - np.mean([70, 80, 75.2]))


def test_the_priors_plots_show_a_tight_prior_and_not_the_data(danish_males):
    data = danish_males.select(ages=(60, 99), years=(2008, 2012))
    priors = {
        "alpha": bm.Prior("Normal", mu=np.log(0.5), sigma=1e-6),
        "kappa_drift": bm.Prior("Normal", mu=0, sigma=1e-6),
        "kappa_sigma": bm.Prior("LogNormal", mu=-14, sigma=0.1),
    }
    model = bm.models.lee_carter(priors=priors)
    observed, median = bm.plots.prior_rate_fan(model, data).lines
    assert median.get_ydata() == pytest.approx(0.5, rel=1e-3)
    assert np.array(observed.get_ydata()) == pytest.approx(data.central_rates().values[0, :, -1])
    # Under a constant force of mortality, life expectancy is its reciprocal.
    median, observed = bm.plots.prior_life_expectancy_fan(bm.prior_rates(model, data, draws=5), data).lines
    assert median.get_ydata() == pytest.approx(2, rel=1e-3) and min(np.array(observed.get_ydata())) > 19
