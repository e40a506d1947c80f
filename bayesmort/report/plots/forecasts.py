"""Projected rates and indicators. The bands of a fan are the central 50% and `level` intervals."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from numpy.typing import ArrayLike, NDArray

from bayesmort.errors import DataError
from bayesmort.evaluation.observed import observed_life_expectancy
from bayesmort.lifetable.labels import indicator_label
from bayesmort.report.labels import period_label, span_label
from bayesmort.report.plots.style import (
    INK,
    axes,
    band,
    colour,
    fan,
    fan_of_ends,
    legend,
    mark_jump_off,
    one_population,
    plain,
    rate_axis,
    title,
)
from bayesmort.surfaces import RateSurface
from bayesmort.surfaces.summaries import statistics

PLOTTED_PATHS = 1000
YEARS_AT_ONCE = 20  # bounds the memory that the ages not shown take
PLOTTED_AGES = 5
SMOOTHED_YEARS = 2
STRONGEST_PERCENT = 5.0


def _rates(surface: RateSurface, years: ArrayLike, population: str) -> xr.DataArray:
    thinned = slice(None, None, -(-surface.n_draws // PLOTTED_PATHS))
    return surface.central_rates(np.asarray(years), draws=thinned, population=population).isel(population=0)


def _observed(surface: RateSurface, population: str) -> xr.DataArray:
    rates = surface.data.central_rates().sel(population=population)
    return rates.where(rates > 0)


def mark_forecast(ax: Axes, surface: RateSurface) -> Axes:
    """Mark where the projected years begin, if the surface has fitted ones before them."""
    if surface.years[0] > surface.all_years[0]:
        mark_jump_off(ax, surface.years[0])
    return ax


def spread_ages(ages: NDArray[np.int64]) -> NDArray[np.int64]:
    """Evenly spread adult ages, whose rates do not overlap as those of children and infants do."""
    adults = ages[(ages >= 30) & (ages <= 90)]
    pool = adults if len(adults) >= PLOTTED_AGES else ages
    return np.unique(pool[np.linspace(0, len(pool) - 1, PLOTTED_AGES).round().astype(int)])


def rate_fan(
    surface: RateSurface,
    ages: Sequence[int] | None = None,
    *,
    population: str | None = None,
    level: float = 90,
    ax: Axes | None = None,
) -> Axes:
    """Central death rates over time at a few ages, with the observed rates as dots.

    Parameters
    ----------
    surface : Fit or Forecast
        At most 1,000 of its paths are used.
    ages : sequence of int, optional
        By default five adult ages.
    population : str, optional
        Needed when there are several.
    level : float
        Of the outer band, in percent.
    ax : Axes, optional
        Where to draw.
    """
    population, known = one_population(surface.data.populations, population), surface.data.ages
    chosen = spread_ages(known) if ages is None else np.atleast_1d(ages)
    if len(unknown := np.setdiff1d(chosen, known)):
        raise DataError(
            f"No age or age group starts at {unknown[0]}: the data has {surface.data.describe()}."
        )
    runs = np.array_split(surface.all_years, -(-len(surface.all_years) // YEARS_AT_ONCE))
    rates = xr.concat([_rates(surface, run, population).sel(age=np.unique(chosen)) for run in runs], "year")
    ends = statistics(rates.values, level, quartiles=True)[1:]
    fans = xr.DataArray(ends, {"age": rates.age.values, "year": rates.year.values}, ("end", "age", "year"))
    return draw_rate_fans(axes(ax), surface, population, fans.sel(age=chosen))


def draw_rate_fans(ax: Axes, surface: RateSurface, population: str, fans: xr.DataArray) -> Axes:
    """`rate_fan` from a population's part of `Overview.rate_fans`, at the ages that it holds."""
    observed = _observed(surface, population)
    for number, age in enumerate(fans.age.values):
        fan_of_ends(ax, fans.year, fans[:, number], colour(number))
        ax.plot(observed.year, observed.sel(age=age), ".", markersize=3, color=colour(number))
        end = float(fans.year[-1]), float(fans[0, number, -1])
        width = surface.data.age_widths[list(surface.data.ages).index(age)]
        ax.annotate(f" {span_label(age, width)}", end, color=colour(number), fontsize=9, va="center")
    rate_axis(mark_forecast(ax, surface))
    ax.set_xlabel("Year")
    title(ax, "Death rates at selected ages", population)
    return ax


def age_profile_fan(
    surface: RateSurface,
    year: int | None = None,
    *,
    population: str | None = None,
    level: float = 90,
    ax: Axes | None = None,
) -> Axes:
    """Central death rates by age in one year, by default the last, beside the last observed ones.

    The other parameters are those of `rate_fan`.
    """
    data, population = surface.data, one_population(surface.data.populations, population)
    year = int(surface.years[-1]) if year is None else year
    rates, observed = _rates(surface, [year], population)[..., 0], _observed(surface, population)
    ax = axes(ax)
    for last in observed.dropna("year", how="all").year.values[-1:]:
        label = f"{period_label(data, last)}, observed"
        ax.plot(observed.age, observed.sel(year=last), ".", markersize=3, color=INK, label=label)
    fan(ax, rates.age, rates, levels=(50, level), label=period_label(data, year))
    rate_axis(ax)
    ax.set_xlabel("Age")
    title(ax, "Death rates by age", population)
    legend(ax)
    return ax


def improvement_map(
    surface: RateSurface,
    *,
    population: str | None = None,
    rates: xr.DataArray | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The yearly fall of the median death rate by age and year, fitted and projected, in percent.

    Each value is the average from two years before to two years after.

    Parameters
    ----------
    surface : Fit or Forecast
        At most 1,000 of its paths are used.
    population : str, optional
        Needed when there are several.
    rates : DataArray, optional
        Rates (age, year) to use instead, such as the medians of all paths. `population` is then any title.
    ax : Axes, optional
        Where to draw.
    """
    if rates is None:
        population = one_population(surface.data.populations, population)
        rates = _rates(surface, surface.all_years, population).median("draw")
    years, m = rates.year.values, rates.transpose("age", "year").values
    if len(years) < 2:
        raise DataError("Improvements need rates for two years or more.")
    reach, places = max(1, SMOOTHED_YEARS // surface.data.time.step), np.arange(len(years))
    before, after = np.maximum(places - reach, 0), np.minimum(places + reach, len(years) - 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        fall = np.ma.masked_invalid(
            100 * (1 - (m[:, after] / m[:, before]) ** (1 / (years[after] - years[before])))
        )
    ax, data = axes(ax), surface.data
    last_width = data.age_widths[-2:][np.isfinite(data.age_widths[-2:])][-1:].sum() or 1
    edges = (
        np.append(years, years[-1] + data.time.step) - 0.5,
        np.append(data.ages, data.ages[-1] + last_width),
    )
    mesh = ax.pcolormesh(*edges, fall, cmap="RdBu", norm=CenteredNorm(0, STRONGEST_PERCENT), rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="Fall in the death rate, % a year", extend="both")
    if surface.years[0] > surface.all_years[0]:
        ax.axvline(surface.years[0] - 0.5, color=INK, linewidth=1, linestyle=":")
    ax.set(xlabel="Year", ylabel="Age")
    ax.grid(False)
    title(ax, "Improvement", population)
    return ax


def indicator_fan(
    draws: xr.DataArray,
    *,
    population: str | None = None,
    level: float = 90,
    observed: xr.DataArray | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Any draws over years: an indicator, an annuity, or a difference between populations.

    Parameters
    ----------
    draws : DataArray
        (draw, year) or (draw, population, year). Its name labels the plot.
    population : str, optional
        By default all are overlaid.
    level : float
        Of the outer band, in percent.
    observed : DataArray, optional
        Values without the dim `draw`, shown as dots.
    ax : Axes, optional
        Where to draw.
    """
    ax, name = axes(ax), indicator_label(draws.name)
    labels = list(draws.population.values) if "population" in draws.dims else [None]
    if population is not None and "population" in draws.dims:
        labels = [one_population(list(draws.population.values), population)]
    for number, label in enumerate(labels):
        chosen = {} if label is None else {"population": label}
        values = name.factor * draws.sel(chosen).transpose("draw", "year")
        fan(ax, draws.year, values, levels=(50, level), color=colour(number), label=label)
        if observed is not None:
            shade = INK if len(labels) == 1 else colour(number)
            ax.plot(observed.year, name.factor * observed.sel(chosen), ".", markersize=4, color=shade)
    if len(labels) > 1:
        legend(ax)
    title(ax, name.title, labels[0] if len(labels) == 1 else None)
    ax.set(xlabel="Year", ylabel=plain(name.unit))
    return ax


def life_expectancy_fan(
    surface: RateSurface,
    age: int = 0,
    *,
    population: str | None = None,
    level: float = 90,
    ax: Axes | None = None,
) -> Axes:
    """Period life expectancy at an age in the fitted and projected years, with the observed as dots.

    The other parameters are those of `indicator_fan`.
    """
    draws = surface.life_expectancy(age, years=surface.all_years)
    observed = observed_life_expectancy(surface.data, age)
    ax = indicator_fan(draws, population=population, level=level, observed=observed, ax=ax)
    return mark_forecast(ax, surface)


def indicator_band(table: pd.DataFrame, indicator: str, *, ax: Axes | None = None) -> Axes:
    """One indicator of an `indicators` table: the median and interval of each population."""
    rows, name = table[table.indicator == indicator], indicator_label(indicator)
    if rows.empty:
        raise DataError(f"No indicator {indicator!r}: choose from {', '.join(table.indicator.unique())}.")
    ax = axes(ax)
    for number, (names, own) in enumerate(rows.groupby(["region", "sex"], sort=False)):
        lower, median, upper = (name.factor * own[column] for column in ("lower", "median", "upper"))
        band(ax, own.year, lower, median, upper, color=colour(number), label=" ".join(names))
    if len(ax.lines) > 1:
        legend(ax)
    ax.set(xlabel="Year", ylabel=plain(name.unit))
    title(ax, name.title)
    return ax
