import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.stattools import acf

import bayesmort as bm


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def curves():
    """Flat curves of model A: 1 and 3 from one source, 6 and an outlier of 50 from the other."""
    cases = [
        ("RLC1", 0, 1.0, False),
        ("RLC1", 1, 3.0, False),
        ("RLC2", 0, 6.0, False),
        ("RLC2", 1, 50.0, True),
    ]
    table = pd.DataFrame(cases, columns=["source", "replicate", "value", "outlier"])
    return pd.concat([table.assign(indicator="e0", model="A", year=year) for year in (2020, 2021)])


def test_mean_curves_weigh_the_sources_alike_and_drop_outliers(curves):
    assert bm.plots.mean_curves(curves).lines[0].get_xydata().tolist() == [[2020, 4], [2021, 4]]
    with pytest.raises(bm.ModelError, match="choose from e0"):
        bm.plots.mean_curves(curves, "e65")


@pytest.mark.parametrize(("outliers", "expected"), [(True, {1, 3, 6, 50}), (False, {1, 3, 6})])
def test_bootstrap_curves_show_outliers_on_request(curves, outliers, expected):
    ax = bm.plots.bootstrap_curves(curves, outliers=outliers)
    lines = [line.get_xydata() for line in ax.lines]
    lines += [segment for collection in ax.collections for segment in collection.get_segments()]
    heights = np.concatenate(lines)[:, 1]
    assert set(heights[np.isfinite(heights)]) == expected


def test_bootstrap_parameter_shows_the_refits_and_the_estimate(point_fit):
    bootstrap = bm.block_bootstrap(point_fit, 2013, replicates=5, seed=1, workers=1, progress=False)
    ax = bm.plots.bootstrap_parameter(bootstrap, point_fit, "kappa", level=80)
    lower, median, upper = np.quantile(bootstrap.parameters.kappa[:, 0], [0.1, 0.5, 0.9], axis=0)
    assert np.asarray(ax.lines[0].get_ydata()) == pytest.approx(median)
    assert np.asarray(ax.lines[1].get_ydata()) == pytest.approx(point_fit.point.kappa.values[0])
    edge = ax.collections[0].get_paths()[0].vertices
    assert np.unique(edge[edge[:, 0] == 1974, 1]) == pytest.approx([lower[0], upper[0]])
    with pytest.raises(bm.ModelError, match="alpha, beta, kappa"):
        bm.plots.bootstrap_parameter(bootstrap, point_fit, "gamma")


def test_the_lorenz_curve_encloses_half_the_gini_index(point_fit):
    people, years = bm.plots.lorenz_curves(point_fit, [1974, 2012]).lines[1].get_xydata().T
    gap = people - years
    area = np.diff(people) @ (gap[1:] + gap[:-1]) / 2
    assert 2 * area == pytest.approx(point_fit.indicator("gini", [2012]).item(), abs=5e-4)


def test_the_correlogram_of_one_long_series_is_its_autocorrelation():
    series = np.sin(np.arange(200) / 3)
    across_ages, across_years = bm.plots.residual_correlogram(np.column_stack([series] * 3), lags=4).lines
    assert across_ages.get_ydata() == pytest.approx(acf(series, nlags=4, adjusted=True)[1:])
    assert across_years.get_ydata() == pytest.approx([1, 1])


def test_the_contour_map_puts_a_patch_at_its_age_and_year():
    ages, years = np.arange(60, 70), np.arange(2000, 2008)
    residuals = np.zeros((10, 8))
    residuals[6:8, 1:3] = 1.01, 1.0
    highest = bm.plots.residual_contour(residuals, ages, years).collections[0].get_paths()[-2]
    assert highest.vertices.mean(axis=0) == pytest.approx([2001.5, 66.5], abs=0.5)


def test_indicator_bands_show_the_median_and_the_benchmark():
    rows = {
        "year": [2020, 2021],
        "lower": [19, 19],
        "median": [20, 21],
        "upper": [22, 23],
        "benchmark": [18, 24],
    }
    table = pd.DataFrame(rows).assign(indicator="e65", model="lc", window="1990-2019")
    median, benchmark = bm.plots.indicator_bands(table).lines
    assert (list(median.get_ydata()), list(benchmark.get_ydata())) == ([20, 21], [18, 24])
