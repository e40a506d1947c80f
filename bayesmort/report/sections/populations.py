"""The sections of a report that compare populations, and the tables behind them."""

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayesmort.lifetable.labels import indicator_label, lower_first
from bayesmort.report.findings import Findings, League, estimate, summary_table
from bayesmort.report.page import IntervalCell, Page
from bayesmort.report.plots.forecasts import indicator_fan, mark_forecast
from bayesmort.report.plots.populations import gaps_over_time, ranked_intervals
from bayesmort.report.plots.style import INK, panel, rows_height, same_scale, title
from bayesmort.report.sections.forecast import add_life_expectancy, bands
from bayesmort.report.sections.section import Section, Subject

EXTREMES = 5
SEXES = {"female": "Females", "male": "Males", "total": "Both sexes"}


def comparison_tables(found: Findings) -> dict[str, pd.DataFrame]:
    """contrasts.csv, totals.csv and ranks.csv, as far as the populations give them."""
    if len(found.forecast.data.populations) == 1:
        return {}
    overview = found.overview
    tables = {"contrasts.csv": overview.contrasts()}
    if overview.wholes:
        tables["totals.csv"] = pd.concat(summary_table(one, found.level) for one in overview.wholes.values())
    if any(league.draws.sizes["population"] > 2 for league in found.leagues):
        tables["ranks.csv"] = overview.ranks(found.tabled_years)
    return tables


def _gap_fan(found: Findings, gaps: xr.DataArray, between: str) -> Axes:
    ax = mark_forecast(indicator_fan(gaps, level=found.level, ax=panel()), found.forecast)
    ax.axhline(0, color=INK, linewidth=0.7)
    title(ax, indicator_label(gaps.name).title, between)
    return ax


def add_differences(page: Page, found: Findings, tables: dict[str, pd.DataFrame]) -> None:
    """For a few populations: the gap in each pair, and the total."""
    if not found.lives or found.lives[0].sizes["population"] < 2:
        return
    page.heading("Differences between populations")
    contrasts, grid = tables["contrasts.csv"], []
    for draws in found.lives if found.lives[0].sizes["population"] == 2 else found.lives[:1]:
        pairs = contrasts[contrasts.indicator == draws.name][["first", "second"]].drop_duplicates()
        for first, second in pairs[pairs.isin(draws.population.values).all(axis=1)].values:
            gaps = draws.sel(population=first, drop=True) - draws.sel(population=second, drop=True)
            grid.append(_gap_fan(found, gaps, f"{first} minus {second}"))
    if len(found.forecast.all_years) > 1:
        page.figure(grid, f"Each difference is taken path by path. {bands(found.level)}")
    own = contrasts[contrasts.year.isin(found.tabled_years)]
    wide = found.by_year(
        own.assign(difference=own["first"] + " minus " + own.second), ["difference", "indicator"]
    )
    page.table(wide, f"Medians and {found.level:g}% intervals. contrasts.csv holds every year.", numbers=own)
    _add_totals(page, found, tables)


def _add_totals(page: Page, found: Findings, tables: dict[str, pd.DataFrame]) -> None:
    if (totals := tables.get("totals.csv")) is not None and len(totals):
        own = totals[totals.year.isin(found.tabled_years)]
        page.table(
            found.by_year(own.assign(total=own.region + " " + own.sex), ["total", "indicator"]),
            "Totals weigh the populations by their exposure at each age, and future years by the last "
            "year's. totals.csv holds every year.",
            numbers=own,
        )


def add_overview(page: Page, found: Findings, tables: dict[str, pd.DataFrame]) -> None:
    """For many populations: ranked intervals, gaps over time, totals and ranks."""
    if not found.leagues:
        return
    level, forecast = found.level, found.forecast
    page.heading("Differences between populations")
    grid = []
    for league in found.leagues:
        for year in dict.fromkeys((found.now, found.end)):
            ax = panel(rows_height(league.draws.sizes["population"]))
            whole = league.whole if found.posterior else None
            ranked_intervals(league.draws, year, whole=whole, level=level, ax=ax)
            title(ax, SEXES.get(league.name), found.when(year))
            grid.append(ax)
    caption = f"Medians with {level:g}% intervals, highest first."
    if not found.posterior:
        caption += " A point fit does not say how much of a difference is chance."
    elif any(league.whole is not None for league in found.leagues):
        caption += (
            " The dashed line is the total. Blue populations are clearly above it and orange ones clearly "
            f"below: the {level:g}% interval of their gap to it leaves out zero."
        )
    page.figure(grid, caption)
    if len(forecast.all_years) > 1:
        _add_courses(page, found)
    _add_totals(page, found, tables)
    if "ranks.csv" in tables:
        page.heading("Ranks")
        doubt = "A wide interval for a rank means that the data cannot tell the population from many others."
        if not found.posterior:
            doubt = "A point fit's ranks hold the noise of small populations, and do not show how much."
        page.text(f"Rank 1 is the highest in {found.when(found.now)}. {doubt} ranks.csv holds them all.")
        for league in found.leagues:
            _add_ranks(page, found, league, tables["ranks.csv"])


def _add_courses(page: Page, found: Findings) -> None:
    """The gaps to the total over time, and the totals."""
    level, forecast, grid = found.level, found.forecast, []
    for league in found.leagues:
        ax = mark_forecast(gaps_over_time(league.draws, league.whole, level=level, ax=panel(3.7)), forecast)
        title(ax, SEXES.get(league.name), f"Gap to the {'mean' if league.whole is None else 'total'}")
        grid.append(ax)
    page.figure(
        same_scale(grid),
        f"A line for each population's gap in {lower_first(indicator_label(found.lives[0].name).title)}, "
        f"with {level:g}% intervals for the highest and the lowest on average. contrasts.csv holds the gaps.",
    )
    if wholes := list(found.overview.wholes.values())[:2]:
        page.heading("Totals")
        grid = [mark_forecast(indicator_fan(draws, level=level, ax=panel()), forecast) for draws in wholes]
        if {"female", "male"} <= set(sexes := list(wholes[0].sex.values)):
            female, male = (
                wholes[0].isel(population=sexes.index(sex), drop=True) for sex in ("female", "male")
            )
            grid.append(_gap_fan(found, female - male, "females minus males"))
        page.figure(grid, f"All regions together. {bands(level)}")


def _add_ranks(page: Page, found: Findings, league: League, ranks: pd.DataFrame) -> None:
    name = league.draws.name
    values = summary_table(league.draws.sel(year=[found.now]), found.level)
    keys = ["region", "sex", "indicator", "year"]
    numbers = values.merge(ranks, on=keys, suffixes=("", "_rank")).sort_values("median", ascending=False)
    table = pd.DataFrame(
        {
            "Region": numbers.region,
            str(indicator_label(name)): [
                estimate(row, 1) for row in numbers[["median", "lower", "upper"]].values
            ],
            "Rank": [estimate(row, 0) for row in numbers[["median_rank", "lower_rank", "upper_rank"]].values],
        }
    )
    if league.whole is not None and found.posterior:
        table["Chance of lying above the total (%)"] = (100 * numbers.above_whole).round().astype(int)
    if not found.posterior:
        table = table.map(lambda cell: IntervalCell(cell.value) if isinstance(cell, IntervalCell) else cell)
    who = f"{league.name} populations".strip()
    if long := len(table) > 3 * EXTREMES:
        ends = [*range(EXTREMES), *range(-EXTREMES, 0)]
        caption = f"The {EXTREMES} highest and the {EXTREMES} lowest {who}"
        page.table(table.iloc[ends], caption, numbers=numbers.iloc[ends])
    page.table(table, f"All {who}", folded=long, numbers=numbers)


def section(subject: Subject) -> Section:
    """Life expectancy. Many populations get an overview before it, and a few their differences after it."""
    found, compared = subject.found, comparison_tables(subject.found)

    def add_to(page: Page) -> None:
        if not found.few:
            add_overview(page, found, compared)
        if len(found.forecast.all_years) > 1:
            add_life_expectancy(page, found)
        if found.few:
            add_differences(page, found, compared)

    return Section(add_to, tables=compared)
