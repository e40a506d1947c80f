"""The sections of a report that describe a forecast."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.lifetable.surface import STATISTICS, RateSurface, summarise
from bayesmort.report.fit import MOST_OVERLAID
from bayesmort.report.layout import small_multiples
from bayesmort.report.page import Page
from bayesmort.report.plots.forecasts import age_profile_fan, indicator_band, indicator_fan, rate_fan
from bayesmort.report.plots.parameters import curves, index_fan
from bayesmort.report.plots.style import INK, mark_jump_off, panels

if TYPE_CHECKING:
    from bayesmort.forecast import Forecast

TABLED_YEARS = 5
LONGEVITY_QUANTILE = 0.995
PLOTTED_ELSEWHERE = ("e0", "e65", "annuity", "transformation_coefficient")
GLOSSARY = {
    "e65": "the years of life left at 65",
    "modal_age": "the commonest adult age at death",
    "gini": "the inequality of lifespans, from 0 to 1",
    "iqr": "the interquartile range of the age at death",
}


def _bands(level: float) -> str:
    return f"Medians with 50% and {level:g}% intervals."


def _tabled_years(forecast: RateSurface) -> list[int]:
    """The last fitted year, a few round ones, and the last."""
    step = 10 * -(-len(forecast.years) // (10 * TABLED_YEARS))
    rounds = [year for year in forecast.years[:-1] if year % step == 0]
    return [int(year) for year in (forecast.years[0] - 1, *rounds, forecast.years[-1])]


def _interval_text(median: float, lower: float, upper: float, decimals: int) -> str:
    if upper - lower < 10.0**-decimals / 2:
        return f"{median:.{decimals}f}"
    return f"{median:.{decimals}f} ({lower:.{decimals}f}\u00a0to\u00a0{upper:.{decimals}f})"


def _wide(table: pd.DataFrame, rows: list[str], years: list[int]) -> pd.DataFrame:
    """A column for each year, holding the median and its interval."""
    table = table[table.year.isin(years)].dropna(subset="median")
    largest = table["median"].abs().groupby(table.indicator).transform("max").clip(lower=1e-9)
    decimals = (2 - np.floor(np.log10(largest))).clip(2, 6).astype(int)
    cells = list(map(_interval_text, table["median"], table.lower, table.upper, decimals))
    wide = table.assign(cell=cells).pivot_table("cell", rows, "year", aggfunc="first", sort=False)
    return wide.sort_index(axis=1)


def summary_table(draws: xr.DataArray, level: float) -> pd.DataFrame:
    """A row for each population and year of `draws`."""
    table = summarise(draws, level).to_dataframe(["population", "year"]).reset_index()
    return table[["region", "sex", "year", *STATISTICS]]


def _fans(forecast: RateSurface, draws: xr.DataArray, level: float) -> np.ndarray:
    grid = small_multiples(partial(indicator_fan, draws, level=level), list(draws.population.values))
    for ax in grid:
        mark_jump_off(ax, forecast.years[0])
    return grid


def add_life_expectancy(
    page: Page, forecast: RateSurface, expectancies: list[xr.DataArray], level: float
) -> None:
    if not expectancies:
        return
    page.heading("Life expectancy")
    caption = f"Period life expectancy in the fitted and the projected years. {_bands(level)}"
    if len(forecast.data.populations) > MOST_OVERLAID:
        page.figure(_fans(forecast, expectancies[0], level), caption)
        return
    grid = panels(len(expectancies))
    for draws, ax in zip(expectancies, grid, strict=True):
        mark_jump_off(indicator_fan(draws, level=level, ax=ax), forecast.years[0])
    page.figure(grid, caption)


def add_indicators(page: Page, forecast: RateSurface, indicators: pd.DataFrame, level: float) -> None:
    if indicators.empty:
        return
    page.heading("Indicators")
    caption = f"medians with {level:g}% intervals. indicators.csv holds every year."
    names, years = list(indicators.indicator.unique()), _tabled_years(forecast)
    page.text(" ".join(f"{name} is {meaning}." for name, meaning in GLOSSARY.items() if name in names))
    if len(forecast.data.populations) > MOST_OVERLAID:
        for number, name in enumerate(names):
            wide = _wide(indicators[indicators.indicator == name], ["region", "sex"], years)
            page.table(wide, f"{name}: {caption}", folded=number > 0)
        return
    for (region, sex), own in indicators.groupby(["region", "sex"], sort=False):
        page.table(_wide(own, ["indicator"], years), f"{region} {sex}: {caption}")
    if others := [name for name in names if name not in PLOTTED_ELSEWHERE]:
        grid = panels(len(others), height=2.8)
        for name, ax in zip(others, grid, strict=True):
            mark_jump_off(indicator_band(indicators, name, ax=ax), forecast.years[0])
        page.figure(grid, f"Medians with {level:g}% intervals.")


def annuity_table(prices: xr.DataArray, level: float) -> pd.DataFrame:
    """The price's summary, its 99.5% longevity quantile, and how far that lies above the mean."""
    table = summary_table(prices, level)
    quantile = prices.quantile(LONGEVITY_QUANTILE, "draw").transpose("population", "year").values.ravel()
    return table.assign(quantile_995=quantile, margin_percent=100 * (quantile / table["mean"] - 1))


def _annuity_terms(terms: Mapping[str, Any]) -> str:
    rates = ", ".join(f"{100 * rate:g}%" for rate in np.atleast_1d(terms.get("interest", 0.02)))
    parts = [
        f"The present value of 1 a year, bought at age {terms['age']}",
        f"paid at the {'start' if terms.get('due', True) else 'end'} of each year",
        f"deferred {terms['deferral']} years" if terms.get("deferral") else "",
        f"for at most {terms['term']} years" if terms.get("term") else "for life",
        f"with {terms['reversion']:.0%} paid on to a surviving spouse" if terms.get("reversion") else "",
        f"discounted at {rates}",
        f"on {terms.get('kind', 'cohort')} life tables.",
    ]
    return ", ".join(filter(None, parts))


def add_annuity(
    page: Page, forecast: RateSurface, prices: xr.DataArray, terms: Mapping[str, Any], level: float
) -> None:
    page.heading("Annuity")
    page.text(
        f"{_annuity_terms(terms)} The transformation coefficient is one over the same annuity, "
        "paid at the end of each year."
    )
    later = _tabled_years(forecast)[1 if len(prices.population) <= MOST_OVERLAID else -1 :]
    table = annuity_table(prices.sel(year=sorted({int(prices.year[0]), *later})), level)
    headings = {"quantile_995": "99.5% quantile", "margin_percent": "above the mean, %"}
    page.table(table.rename(columns=headings), f"By year of purchase, with {level:g}% intervals.")
    draw = partial(indicator_fan, prices.rename("present value"), level=level)
    page.figure(small_multiples(draw, forecast.data.populations), f"By year of purchase. {_bands(level)}")


def add_differences(page: Page, forecast: RateSurface, draws: xr.DataArray, level: float) -> None:
    """`draws` is a life expectancy (draw, population, year)."""
    page.heading("Differences between populations")
    if draws.sizes["population"] == 2:
        first, second = draws.population.values
        gaps = draws.sel(population=[first]) - draws.sel(population=second, drop=True)
        caption = f"{first} minus {second}"
        gaps = gaps.assign_coords(population=[caption])
    else:
        gaps = draws - draws.mean("population")
        caption = "Each population minus the unweighted mean of all"
    caption = f"{caption}: {draws.name}, from the joint draws."
    grid = _fans(forecast, gaps.rename("difference in years"), level)
    for ax in grid:
        ax.axhline(0, color=INK, linewidth=0.7)
    page.figure(grid, f"{caption} {_bands(level)}")
    table = summarise(gaps, level).to_dataframe().reset_index().assign(indicator=draws.name)
    wide = _wide(table, ["population"], _tabled_years(forecast))
    page.table(wide, f"{caption} Medians with {level:g}% intervals.")


def add_rates(page: Page, forecast: RateSurface, level: float) -> None:
    page.heading("Death rates")
    populations = forecast.data.populations
    caption = f"{_bands(level)} Dots are observed rates, which also hold counting noise."
    if len(populations) > MOST_OVERLAID:
        page.figure(small_multiples(partial(rate_fan, forecast, level=level), populations), caption)
    else:
        grid = panels(2 * len(populations), columns=2, height=4.2)
        for population, (left, right) in zip(populations, grid.reshape(-1, 2), strict=True):
            rate_fan(forecast, population=population, level=level, ax=left)
            age_profile_fan(forecast, population=population, level=level, ax=right)
        page.figure(grid, caption)


def add_indices(page: Page, forecast: "Forecast", level: float) -> None:
    if names := [name for name, rows in curves(forecast.indices).items() if len(rows) <= MOST_OVERLAID]:
        grid = panels(len(names))
        for name, ax in zip(names, grid, strict=True):
            index_fan(forecast, name, level=level, ax=ax)
        page.figure(grid, f"The indices behind the forecast. {_bands(level)}")
