import inspect

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayesmort as bm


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
    line = dict(bm.plots.life_expectancy_fan(point_fit.forecast(2020, paths=20), 65).lines[0].get_xydata())
    assert list(line) == list(range(1974, 2021))
    assert line[2012] == pytest.approx(point_fit.life_expectancy(65, years=[2012]).item())


def test_unknown_names_list_the_choices(point_fit):
    with pytest.raises(bm.ModelError, match="alpha, beta, kappa"):
        bm.plots.parameter_curve(point_fit, "gamma")
    with pytest.raises(bm.DataError, match="DNK male"):
        bm.plots.residual_map(point_fit, population="ITA male")
    with pytest.raises(bm.DataError, match="ages 0-99"):
        bm.plots.rate_fan(point_fit, ages=[120])
