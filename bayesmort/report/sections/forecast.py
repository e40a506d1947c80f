"""The sections of a report that describe a forecast."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayesmort.lifetable.labels import indicator_label
from bayesmort.report.findings import Findings
from bayesmort.report.page import Page
from bayesmort.report.plots.forecasts import (
    age_profile_fan,
    draw_rate_fans,
    improvement_map,
    indicator_band,
    indicator_fan,
    mark_forecast,
    spread_ages,
)
from bayesmort.report.plots.parameters import curve_names, projected_curve
from bayesmort.report.plots.style import index_axis, panel, same_scale
from bayesmort.report.sections.section import Section, Subject
from bayesmort.results import Fit, Forecast

PLOTTED_ELSEWHERE = ("annuity", "transformation_coefficient")


def bands(level: float) -> str:
    """What a fan shows, for its caption."""
    return f"Medians with 50% and {level:g}% intervals."


def life_fan(found: Findings, draws: xr.DataArray, population: str | None = None) -> Axes:
    """One of the findings' life expectancies, with its observed values."""
    observed = found.observed[str(draws.name)]
    ax = indicator_fan(draws, population=population, level=found.level, observed=observed, ax=panel())
    return mark_forecast(ax, found.forecast)


def add_life_expectancy(page: Page, found: Findings) -> None:
    """Fans of all of a few populations, or of the highest and lowest of many."""
    if not found.lives:
        return
    if found.few:
        page.heading("Life expectancy")
        grid = [life_fan(found, draws) for draws in found.lives]
    else:
        page.heading("The highest and the lowest")
        grid = list(same_scale([life_fan(found, found.lives[0], label) for label in found.shown]))
    page.figure(
        grid,
        f"Period life expectancy, from each year's own death rates. {bands(found.level)} Dots are observed, "
        f"and the dotted line is where the data end. {found.overview.closure_note}",
    )


def add_indicators(page: Page, found: Findings, omissions: Sequence[str]) -> None:
    """Tables of every indicator, and plots of those that have none elsewhere, after the `omissions`."""
    table = found.indicators[found.indicators.year.isin(found.tabled_years)]
    if table.empty:
        return
    page.heading("Indicators")
    page.text(
        f"Medians, above their {found.level:g}% intervals. indicators.csv holds every year. The "
        f"age-standardised rate weighs the ages {found.forecast.data.age_range} by "
        f"{found.overview.standard}."
    )
    if omissions:
        page.text(" ".join(omissions))
    if not found.few:
        for name, own in table.groupby("indicator", sort=False):
            wide = found.by_year(own, ["region", "sex"])
            page.table(wide, str(indicator_label(name)), folded=True, numbers=own)
        return
    for (region, sex), own in table.groupby(["region", "sex"], sort=False):
        page.table(found.by_year(own, ["indicator"]), f"{region} {sex}", numbers=own)
    if len(found.forecast.all_years) == 1:
        return
    plotted = [*PLOTTED_ELSEWHERE, *(draws.name for draws in found.lives)]
    others = [name for name in table.indicator.unique() if name not in plotted]
    grid = [
        mark_forecast(indicator_band(found.indicators, name, ax=panel(2.8)), found.forecast)
        for name in others
    ]
    page.figure(grid, f"Medians with {found.level:g}% intervals.")


def add_rates(page: Page, found: Findings) -> None:
    """Death rates over time and age, and their improvement."""
    forecast, level = found.forecast, found.level
    page.heading("Death rates")
    fans, grid = found.overview.rate_fans.sel(age=spread_ages(forecast.data.ages)), []
    for label in found.shown:
        grid.append(draw_rate_fans(panel(3.8), forecast, label, fans.sel(population=label)))
        grid.append(age_profile_fan(forecast, population=label, level=level, ax=panel(3.8)))
    page.figure(
        grid,
        f"Central death rates. {bands(level)} Dots are observed rates, which also hold counting noise.",
    )
    rates = found.median_rates
    if found.few:
        surfaces = {label: rates.sel(population=label) for label in found.shown}
    else:
        means = xr.apply_ufunc(np.log, rates.where(rates > 0)).groupby("sex").mean("population")
        surfaces = {f"mean of {sex} populations": np.e ** means.sel(sex=sex) for sex in means.sex.values}
    grid = [
        improvement_map(forecast, population=label, rates=own, ax=panel(4.0, 5.5))
        for label, own in surfaces.items()
    ]
    page.figure(
        grid,
        "How fast the model's median death rate falls (blue) or rises (red), averaged over a few years: "
        "fitted to the left of the dotted line, and projected to its right. Diagonals follow generations.",
    )


def add_parts(page: Page, forecast: Forecast[Fit], population: str, level: float) -> None:
    """The model's own parts for one population, or else its indices, fitted and projected."""
    parts, first = forecast.parts(population), forecast.years[0]
    if parts:
        grid = []
        for part in parts.values():
            index = xr.Dataset({"effect": part.copy(data=100 * np.exp(part.values))})
            grid.append(index_axis(projected_curve(index, "effect", first, None, level, panel(3.0))))
        caption = (
            f"How each part scales the death rates of {population}, averaged over ages: 100 is no effect, "
            "and for the trend the last fitted year."
        )
    else:
        curves, caption = forecast.indices, "The model's indices, fitted and projected."
        grid = [projected_curve(curves, name, first, None, level, panel(3.0)) for name in curve_names(curves)]
    if grid:
        page.heading("What drives the forecast")
        page.figure(grid, f"{caption} {bands(level)}")


def assumptions_section(subject: Subject) -> Section | None:
    """For a model that assumes something of the future which the fitted years cannot tell."""
    texts = list(dict.fromkeys(text for member in subject.members for text in member.assumptions))
    if subject.found.forecast.long_term_rate:
        texts.append("The long-term rate that was given takes the place of the model's own.")

    def add_to(page: Page) -> None:
        page.heading("What the forecast assumes")
        for text in texts:
            page.text(text)

    return Section(add_to) if any(member.assumptions for member in subject.members) else None


def indicators_section(subject: Subject) -> Section:
    """For every forecast."""
    found = subject.found
    return Section(
        lambda page: add_indicators(page, found, subject.omissions),
        tables={"indicators.csv": found.indicators},
    )


def rates_section(subject: Subject) -> Section:
    """For every forecast."""
    found, rates = subject.found, subject.found.overview.rates
    return Section(lambda page: add_rates(page, found), tables={"rates.csv": rates[rates.year > found.now]})
