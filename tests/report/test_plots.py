import re
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.colors import to_hex

import bayesmort as bm
from bayesmort.report.plots.style import COLOURS, GREY


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def draw(name, *arguments, **options):
    """The plot, which must go on the axes that it is given and open no figure of its own."""
    _, given = plt.subplots()
    figures = plt.get_fignums()
    assert getattr(bm.plots, name)(*arguments, ax=given, **options) is given
    assert plt.get_fignums() == figures
    return given


def points(line):
    return dict(line.get_xydata())


def ends(band, x):
    """The lower and the upper end of a filled band at one place."""
    corners = band.get_paths()[0].vertices
    heights = corners[corners[:, 0] == x, 1]
    return [heights.min(), heights.max()]


def named(ax):
    return {line.get_label(): line for line in ax.lines}


def rows_of(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def widths(bars):
    return [bar.get_width() for bar in bars]


def colours_of(ax):
    """A map's values, as (age, year)."""
    return ax.collections[0].get_array().filled(np.nan)


@pytest.fixture(scope="module")
def forecast(point_fit):
    return point_fit.forecast(2020, paths=101, seed=1)


@pytest.fixture(scope="module")
def elderly(danish_males):
    return danish_males.select(ages=(65, 89), years=(1993, 2012))


@pytest.fixture(scope="module")
def backtest(elderly):
    return bm.backtest(
        ["lc", "cbd"], elderly, [2005, 2008], horizon=3, method="point", paths=50, workers=1, seed=1
    )


@pytest.fixture(scope="module")
def study():
    """Three regions that follow Lee-Carter. Only counting noise, which is most in the smallest, is left."""
    ages, years = np.arange(50, 86), np.arange(2000, 2016)
    cells = pd.MultiIndex.from_product(
        [["large", "small", "middle"], ["female", "male"], ages, years],
        names=["region", "sex", "age", "year"],
    ).to_frame(index=False)
    exposure = cells.region.map({"large": 1e6, "small": 5e3, "middle": 2e5})
    m = np.exp(-10 + 0.09 * cells.age - 0.02 * (cells.year - 2000) + 0.5 * (cells.sex == "male"))
    data = bm.read(cells.assign(exposure=exposure, deaths=np.random.default_rng(0).poisson(exposure * m)))
    return bm.gender_gap(
        data, method="point", cir_ages=(50, 85), clusters=2, replicates=10, to=2018, seed=1, workers=1
    )


def test_no_plot_is_left_untested():
    tests = "".join(path.read_text(encoding="utf-8") for path in Path(__file__).parents[1].rglob("*plots.py"))
    assert set(bm.plots.__all__) - set(re.findall(r'(?:draw\(\s*"|bm\.plots\.)(\w+)', tests)) == set()


def test_parameter_curve_shows_the_median_and_the_point_fit(nuts_fit):
    median, point = (np.asarray(line.get_ydata()) for line in draw("parameter_curve", nuts_fit, "beta").lines)
    assert median == pytest.approx(nuts_fit.posterior.beta.median(("chain", "draw")).values.ravel())
    assert point == pytest.approx(nuts_fit.point.beta.values.ravel())


def test_residuals_by_cohort_follow_the_diagonals(point_fit):
    residuals = point_fit.residuals()
    mean = draw("residuals_by", point_fit, "cohort").lines[-1]
    diagonal = [residuals.sel(year=year, age=year - 1950).item() for year in point_fit.years]
    assert dict(mean.get_xydata())[1950] == pytest.approx(np.mean(diagonal))


def test_life_expectancy_fan_joins_history_and_forecast(forecast):
    line = dict(draw("life_expectancy_fan", forecast, 65).lines[0].get_xydata())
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
    dots = dict(draw("life_expectancy_fan", point_fit, 65).lines[1].get_xydata())
    assert dots[2012] == pytest.approx(bm.lifetable.ArraySurface(danish_males).life_expectancy(65)[0, 0, -1])


@pytest.mark.parametrize("step", [1, 5])
def test_the_improvement_map_recovers_planted_yearly_falls(step):
    years, falls = np.arange(1970, 2020, step), np.array([0.03, 0.01, -0.005])
    m = 0.01 * (1 - falls[:, None]) ** (years - 1970)
    data = bm.MortalityData.from_rates(m, ages=[60, 61, 62], years=years, year_step=step)
    shown = draw("improvement_map", bm.lifetable.ArraySurface(data)).collections[0].get_array()
    assert shown.filled(np.nan) == pytest.approx(np.tile(100 * falls[:, None], len(years)))


def test_ranked_intervals_order_and_colour_populations_against_the_whole():
    noise = np.linspace(-1, 1, 101)[:, None, None]
    coords = {"population": ["low", "high", "unsure"], "year": [2020]}
    values = noise + np.array([70, 80, 75.2])[:, None]
    draws = xr.DataArray(values, coords, ("draw", "population", "year"), name="e0")
    ax = draw("ranked_intervals", draws, whole=xr.full_like(draws[:, 0], 75).drop_vars("population"))
    assert [label.get_text() for label in ax.get_yticklabels()] == ["high", "unsure", "low"]
    bars = ax.collections[0]
    assert bars.get_segments()[0][:, 0] == pytest.approx([79.1, 80.9])
    assert [to_hex(shade) for shade in bars.get_colors()] == [COLOURS[0], GREY, COLOURS[1]]
    gaps = draw("gaps_over_time", draws)
    assert gaps.lines[0].get_ydata() == pytest.approx(80 - np.mean([70, 80, 75.2]))


def test_the_priors_plots_show_a_tight_prior_and_not_the_data(danish_males):
    data = danish_males.select(ages=(60, 99), years=(2008, 2012))
    priors = {
        "alpha": bm.Prior("Normal", mu=np.log(0.5), sigma=1e-6),
        "kappa_drift": bm.Prior("Normal", mu=0, sigma=1e-6),
        "kappa_sigma": bm.Prior("LogNormal", mu=-14, sigma=0.1),
    }
    model = bm.models.lee_carter(priors=priors)
    observed, median = draw("prior_rate_fan", model, data).lines
    assert median.get_ydata() == pytest.approx(0.5, rel=1e-3)
    assert np.array(observed.get_ydata()) == pytest.approx(data.central_rates().values[0, :, -1])
    # Under a constant force of mortality, life expectancy is its reciprocal.
    median, observed = draw("prior_life_expectancy_fan", bm.prior_rates(model, data, draws=5), data).lines
    assert median.get_ydata() == pytest.approx(2, rel=1e-3) and min(np.array(observed.get_ydata())) > 19


def test_rate_fans_hold_the_paths_quantiles_and_the_observed_rates(forecast, danish_males):
    paths = forecast.central_rates([2018]).sel(age=70).values.ravel()
    observed = danish_males.deaths.sel(age=70) / danish_males.exposure.sel(age=70)
    by_year = draw("rate_fan", forecast, [70], level=80)
    by_age = draw("age_profile_fan", forecast, 2018, level=80)
    for ax, x, median in ((by_year, 2018, by_year.lines[0]), (by_age, 70, by_age.lines[1])):
        assert points(median)[x] == pytest.approx(np.median(paths))
        assert ends(ax.collections[0], x) == pytest.approx(np.quantile(paths, [0.25, 0.75]))
        assert ends(ax.collections[1], x) == pytest.approx(np.quantile(paths, [0.1, 0.9]))
        assert ax.yaxis.get_major_formatter()(0.02) == "20" and "per 1,000" in ax.get_ylabel()
    assert points(by_year.lines[1])[1990] == pytest.approx(observed.sel(year=1990).item())
    assert points(by_age.lines[0])[70] == pytest.approx(observed.sel(year=2012).item())


def test_an_overview_holds_the_ends_of_the_rate_fans(forecast):
    paths = forecast.central_rates([2018]).sel(age=70).values.ravel()
    fans = forecast.overview(80).rate_fans.sel(age=70, year=2018).values.ravel()
    assert fans == pytest.approx(np.quantile(paths, [0.5, 0.25, 0.75, 0.1, 0.9]))


def test_index_fan_runs_from_the_fitted_index_into_its_paths(forecast, point_fit):
    ax = draw("index_fan", forecast, "kappa")
    median, jump_off = ax.lines
    assert points(median)[2000] == pytest.approx(point_fit.point.kappa.sel(year=2000).item())
    paths = forecast.indices["kappa"].sel(year=2020)
    assert ends(ax.collections[1], 2020) == pytest.approx(np.quantile(paths, [0.05, 0.95]))
    assert jump_off.get_xdata()[0] == 2012.5


def test_indicator_fan_gives_each_population_its_own_band():
    values = np.linspace(-1, 1, 101)[:, None, None] + np.array([[80, 81], [70, 72]])
    coords = {"population": ["high", "low"], "year": [2020, 2021]}
    draws = xr.DataArray(values, coords, ("draw", "population", "year"), name="e0")
    assert points(named(draw("indicator_fan", draws))["high"]) == pytest.approx({2020: 80, 2021: 81})
    alone = draw("indicator_fan", draws, population="low")
    assert [ends(band, 2021) for band in alone.collections] == [
        pytest.approx([71.5, 72.5]),
        pytest.approx([71.1, 72.9]),
    ]


def test_indicator_band_shows_infant_mortality_per_thousand(forecast):
    table = forecast.indicators(years=[2019, 2020])
    row = table[(table.indicator == "infant_mortality") & (table.year == 2020)].iloc[0]
    ax = draw("indicator_band", table, "infant_mortality")
    assert points(ax.lines[0])[2020] == pytest.approx(1000 * row["median"]) and "1,000" in ax.get_ylabel()
    assert ends(ax.collections[0], 2020) == pytest.approx([1000 * row.lower, 1000 * row.upper])


def test_residual_map_puts_a_planted_excess_in_its_cell(elderly):
    cells = elderly.to_frame()
    cells.loc[(cells.age == 70) & (cells.year == 2000), "deaths"] *= 1.5
    ax = draw(
        "residual_map", bm.fit(bm.models.lee_carter(likelihood="poisson"), bm.read(cells), method="point")
    )
    row, column = np.unravel_index(np.argmax(colours_of(ax)), (25, 20))
    assert list(ax.collections[0].get_coordinates()[row, column]) == [1999.5, 69.5]


def test_mape_bars_are_each_populations_error():
    fit = bm.fit("p-one", bm.read("sample", ages=(70, 79), years=(2003, 2012)), method="point")
    errors = 100 * abs(fit.fitted_rates() / fit.data.central_rates() - 1).mean(["age", "year"]).to_series()
    ax = draw("mape_by_population", fit)
    assert dict(zip(rows_of(ax), widths(ax.patches), strict=True)) == pytest.approx(errors.to_dict())


def test_actual_to_expected_shows_a_planted_ratio_by_age(point_fit, elderly):
    cells = elderly.to_frame()
    rates = point_fit.fitted_rates().sel(age=xr.DataArray(cells.age), year=xr.DataArray(cells.year))
    expected = cells.exposure * rates.values[0]
    book = bm.read(cells.assign(deaths=expected * np.where(cells.age < 80, 0.7, 1.1)))
    ax = draw("actual_to_expected", bm.fit("relative", book, reference=point_fit, method="point"))
    assert points(ax.lines[0]) == pytest.approx({age: 70 if age < 80 else 110 for age in elderly.ages})
    # So many deaths have a Poisson interval that is nearly normal.
    error = 1.645 / np.sqrt(0.7 * expected[cells.age == 65].sum())
    assert ax.collections[0].get_segments()[0][:, 1] - 70 == pytest.approx(
        [-70 * error, 70 * error], rel=0.02
    )


def test_comparison_gaps_are_distances_from_the_best(elderly):
    fits = {name: bm.fit(name, elderly, method="point") for name in ("lc", "cbd", "apc")}
    ax = draw("comparison_gaps", bm.compare(fits))
    best = min(fit.bic for fit in fits.values())
    assert list(named(ax)["BIC"].get_xdata()) == pytest.approx(
        [fits[name].bic - best for name in rows_of(ax)]
    )
    table = pd.DataFrame(
        {"diff_loo": [0, -10], "se_diff_loo": [0, 3], "diff_waic": [0, -9]}, ["best", "next"]
    )
    assert draw("comparison_gaps", table).collections[0].get_segments()[1].tolist() == [[-16, -1], [-4, -1]]


def test_pareto_k_map_takes_the_worst_population_and_crosses_high_cells():
    index = pd.MultiIndex.from_product(
        [["a", "b"], [60, 61], [2000, 2001]], names=["population", "age", "year"]
    )
    k = pd.Series([0.1, 0.2, 3.0, 0.4, 0.5, 0.1, 0.1, 0.1], index)
    ax = draw("pareto_k_map", pd.DataFrame({"pareto_k": k, "high_k": k > 0.7}))
    assert colours_of(ax).tolist() == [[0.5, 0.2], [1, 0.4]] and points(ax.lines[0]) == {2000: 61}


def test_pit_histogram_is_a_density_of_the_cells_that_were_fitted():
    pit = xr.DataArray([0.01, 0.02, 0.52, 0.99, np.nan])
    ax = draw("pit_histogram", bm.evaluation.PredictiveChecks(pd.DataFrame(), pit, pit))
    assert [bar.get_height() for bar in ax.patches] == pytest.approx([10, *[0] * 9, 5, *[0] * 8, 5])


def test_backtest_plots_show_each_models_own_scores(backtest):
    lines = named(draw("score_by_horizon", backtest, "e65", "crps"))
    shares = draw("win_shares", backtest)
    scores = backtest.summary("horizon").loc["e65", "crps"].unstack("model")
    for model, bars in zip(("lc", "cbd"), shares.containers, strict=True):
        assert points(lines[model]) == pytest.approx(scores[model].to_dict())
        assert bars.get_label() == model
        assert widths(bars) == pytest.approx(list(backtest.wins().loc[backtest.bands[0], model]))
    assert [bar.get_x() + bar.get_width() for bar in bars] == pytest.approx([100] * len(bars))
    assert draw("score_by_horizon", backtest, "e65", "coverage50").lines[-1].get_ydata()[0] == 0.5


def test_track_record_sets_both_forecasts_beside_what_happened(danish_males):
    data = danish_males.select(ages=(65, 99), years=(1993, 2012))
    record = bm.evaluation.track_record(bm.fit("cbd", data, method="point", seed=1), 4, progress=False)
    ax, last = draw("track_record_bands", record), record.table.query("year == 2012").set_index("model")
    for model in ("cbd", "classical Lee-Carter"):
        assert points(named(ax)[model])[2012] == pytest.approx(last["median"][model])
    assert ends(ax.collections[0], 2012) == pytest.approx([last.lower["cbd"], last.upper["cbd"]])
    observed = bm.lifetable.ArraySurface(data).life_expectancy(65, years=range(1999, 2013))[0, 0].to_series()
    assert points(named(ax)["observed"]) == pytest.approx(observed.to_dict())


def test_a_regions_gap_plots_show_its_ratios_and_parameters(study):
    region = study.regions["small"]
    errors = (region.observed / region.fitted.isel(draw=0)).transpose("age", "year")
    assert colours_of(draw("gap_errors", region)) == pytest.approx(errors.values, nan_ok=True)

    ax, table = draw("gap_parameter", region, "zeta"), region.parameters.set_index("age")
    assert points(named(ax)["estimate"]) == pytest.approx(table.zeta.to_dict())
    assert ends(ax.collections[0], 60) == pytest.approx(
        [table.zeta_noise_lower[60], table.zeta_noise_upper[60]]
    )
    assert set(points(named(ax)["beyond noise"])) == set(table.index[table.zeta_beyond_noise])

    lines = named(draw("gap_forecast", region, 70))
    medians = region.forecast.query("age == 70 and year == 2018").set_index("correction")["median"]
    assert [points(lines[name])[2018] for name in ("model", "with CIR")] == list(medians[["none", "cir"]])
    assert points(lines["observed"]) == pytest.approx(region.observed.sel(age=70).to_series().to_dict())


def test_the_gap_summaries_follow_from_each_regions_parameters(study):
    under, older, spread = (
        draw("gap_underestimation", study),
        draw("gap_older_shares", study),
        draw("gap_spread", study),
    )
    for row, region in enumerate(rows_of(under)):
        zeta = study.regions[region].parameters.set_index("age").zeta
        bias = abs(zeta - 1).sort_values()
        assert [widths(bars)[row] for bars in under.containers] == pytest.approx(
            [np.mean(zeta.loc[:64] > 1), np.mean(zeta.loc[65:] > 1)]
        )
        assert [widths(bars)[row] for bars in older.containers] == pytest.approx(
            [np.mean(bias.index[:15] >= 65), np.mean(bias.index[-15:] >= 65)]
        )
        place = next(label.xy for label in spread.texts if label.get_text() == region)
        assert place == pytest.approx((bias.min(), np.ptp(bias) / (len(bias) - 1)))
    assert sorted(rows_of(under)) == ["large", "middle", "small"] and rows_of(older) == rows_of(under)


def test_cluster_plots_set_the_noisy_region_apart(study):
    clustering = study.clusterings["zeta"]
    large, middle, small = draw("gap_clusters", study).lines
    assert large.get_color() == middle.get_color() != small.get_color() and small.get_label() == "2: small"
    assert small.get_ydata() == pytest.approx(clustering.curves.loc["small"].values)

    sums, chosen = draw("gap_elbow", study).lines
    assert points(sums) == clustering.inertia.to_dict() and chosen.get_xdata()[0] == 2

    regions = ["small", "large", "middle"]
    together = pd.DataFrame([[1, 0.1, 0.2], [0.1, 1, 0.9], [0.2, 0.9, 1]], regions, regions)
    posterior = SimpleNamespace(clusterings={"zeta": replace(clustering, together=together)})
    ax = draw("gap_shared_clusters", posterior)
    assert rows_of(ax)[-1] == "small"
    assert ax.images[0].get_array().tolist() == together.loc[rows_of(ax), rows_of(ax)].values.tolist()


def test_residual_plots_tell_ages_from_years():
    ages, years = np.arange(60, 70), np.arange(2000, 2006)
    alternating = np.tile((-1.0) ** ages[:, None], len(years))
    lines = named(draw("residual_correlogram", alternating, 3))
    assert points(lines["across ages"]) == {1: -1, 2: 1, 3: -1}
    assert points(lines["across years"]) == {1: 1, 2: 1, 3: 1}

    rising = np.tile(ages[:, None] - 64.5, len(years))
    highest = draw("residual_contour", rising, ages, years).collections[0].get_paths()[-2].vertices
    assert highest[:, 1].min() > 68 and set(highest[:, 0]) == set(years)


def test_indicator_bands_keep_models_and_windows_apart():
    rows = [
        ("lc", "long", 2030, 20),
        ("lc", "long", 2040, 21),
        ("lc", "short", 2030, 22),
        ("lc", "short", 2040, 24),
    ]
    table = pd.DataFrame(rows, columns=["model", "window", "year", "median"])
    table = table.assign(indicator="e65", lower=table["median"] - 1, upper=table["median"] + 2)
    ax = draw("indicator_bands", table.assign(benchmark=table.year.map({2040: 23})))
    assert {label: points(line) for label, line in named(ax).items()} == {
        "lc long": {2030: 20, 2040: 21},
        "lc short": {2030: 22, 2040: 24},
        "benchmark": {2040: 23},
    }
    assert ends(ax.collections[1], 2040) == [23, 26]
