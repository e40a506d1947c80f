"""Fan charts of projected rates and indicators. Bands are the central 50% and `level` intervals."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayesmort.errors import DataError
from bayesmort.report.plots.style import INK, axes, band, colour, fan, mark_jump_off, one_population, plain

if TYPE_CHECKING:
    from bayesmort.lifetable.surface import RateSurface

PLOTTED_PATHS = 1000
PLOTTED_AGES = 5


def _rates(surface: "RateSurface", years: Sequence[int] | np.ndarray, population: str) -> xr.DataArray:
    thinned = slice(None, None, -(-surface.n_draws // PLOTTED_PATHS))
    return surface.central_rates(years, draws=thinned, population=population).isel(population=0)


def _observed(surface: "RateSurface", population: str) -> xr.DataArray:
    rates = surface.data.central_rates().sel(population=population)
    return rates.where(rates > 0)


def _mark_forecast(ax: Axes, surface: "RateSurface") -> None:
    if surface.years[0] > surface.all_years[0]:
        mark_jump_off(ax, surface.years[0])


def _spread_ages(ages: np.ndarray) -> np.ndarray:
    """Evenly spread adult ages, whose rates do not overlap as those of children and infants do."""
    adults = ages[(ages >= 30) & (ages <= 90)]
    pool = adults if len(adults) >= PLOTTED_AGES else ages
    return np.unique(pool[np.linspace(0, len(pool) - 1, PLOTTED_AGES).round().astype(int)])


def rate_fan(
    surface: "RateSurface",
    ages: Sequence[int] | None = None,
    *,
    population: str | None = None,
    level: float = 90,
    ax: Axes | None = None,
) -> Axes:
    """Central death rates over time at a few ages, with the observed rates as dots."""
    population, known = one_population(surface.data.populations, population), surface.data.ages
    chosen = _spread_ages(known) if ages is None else np.atleast_1d(ages)
    if len(unknown := np.setdiff1d(chosen, known)):
        raise DataError(
            f"No age or age group starts at {unknown[0]}: the data has {surface.data.describe()}."
        )
    rates, observed = _rates(surface, surface.all_years, population), _observed(surface, population)
    ax = axes(ax)
    for number, age in enumerate(chosen):
        draws = rates.sel(age=age)
        fan(ax, draws.year, draws, levels=(50, level), color=colour(number))
        ax.plot(observed.year, observed.sel(age=age), ".", markersize=3, color=colour(number))
        end = float(draws.year[-1]), float(draws[:, -1].median())
        ax.annotate(f" {age}", end, color=colour(number), fontsize=8, va="center")
    _mark_forecast(ax, surface)
    ax.set(yscale="log", xlabel="year", ylabel="central death rate")
    ax.set_title(plain(population), fontsize=10)
    return ax


def age_profile_fan(
    surface: "RateSurface",
    year: int | None = None,
    *,
    population: str | None = None,
    level: float = 90,
    ax: Axes | None = None,
) -> Axes:
    """Central death rates by age in one year, by default the last, beside the last observed ones."""
    population = one_population(surface.data.populations, population)
    year = int(surface.years[-1]) if year is None else year
    rates, observed = _rates(surface, [year], population)[..., 0], _observed(surface, population)[:, -1]
    ax = axes(ax)
    ax.plot(observed.age, observed, ".", markersize=3, color=INK, label=f"{int(observed.year)}, observed")
    fan(ax, rates.age, rates, levels=(50, level), label=str(year))
    ax.set(yscale="log", xlabel="age", ylabel="central death rate")
    ax.set_title(plain(population), fontsize=10)
    ax.legend(frameon=False, fontsize=8)
    return ax


def indicator_fan(
    draws: xr.DataArray, *, population: str | None = None, level: float = 90, ax: Axes | None = None
) -> Axes:
    """Any draws over years: an indicator, an annuity, or a difference between populations."""
    ax = axes(ax)
    if "population" not in draws.dims:
        fan(ax, draws.year, draws.transpose("draw", "year"), levels=(50, level))
    else:
        labels = list(draws.population.values)
        labels = labels if population is None else [one_population(labels, population)]
        for number, label in enumerate(labels):
            values = draws.sel(population=label).transpose("draw", "year")
            fan(ax, draws.year, values, levels=(50, level), color=colour(number), label=label)
        if len(labels) > 1:
            ax.legend(frameon=False, fontsize=8)
        else:
            ax.set_title(plain(labels[0]), fontsize=10)
    ax.set(xlabel="year", ylabel=plain(draws.name or ""))
    return ax


def life_expectancy_fan(
    surface: "RateSurface",
    age: int = 0,
    *,
    population: str | None = None,
    level: float = 90,
    ax: Axes | None = None,
) -> Axes:
    """Period life expectancy in the fitted and the projected years."""
    draws = surface.life_expectancy(age, years=surface.all_years).rename(f"life expectancy at {age}")
    ax = indicator_fan(draws, population=population, level=level, ax=ax)
    _mark_forecast(ax, surface)
    return ax


def indicator_band(table: pd.DataFrame, indicator: str, *, ax: Axes | None = None) -> Axes:
    """One indicator of an `indicators` table: the median and interval of each population."""
    rows = table[table.indicator == indicator]
    if rows.empty:
        raise DataError(f"No indicator {indicator!r}: choose from {', '.join(table.indicator.unique())}.")
    ax = axes(ax)
    for number, (names, own) in enumerate(rows.groupby(["region", "sex"], sort=False)):
        band(ax, own.year, own.lower, own["median"], own.upper, color=colour(number), label=" ".join(names))
    if len(ax.lines) > 1:
        ax.legend(frameon=False, fontsize=8)
    ax.set_xlabel("year")
    ax.set_title(plain(indicator), fontsize=10)
    return ax
