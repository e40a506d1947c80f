"""The folder that `bayesmort excess` writes."""

import os
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesmort.lifetable.labels import indicator_label, lower_first
from bayesmort.progress import stage
from bayesmort.report.findings import estimate
from bayesmort.report.fit_and_forecast import page_for
from bayesmort.report.folder import write_folder
from bayesmort.report.page import Card, Page, recorded_notices
from bayesmort.report.plots.style import (
    COLOURS,
    INK,
    MOST_NAMED,
    band,
    colour,
    legend,
    mark_jump_off,
    panel,
    rows_height,
    short,
    title,
)
from bayesmort.report.sections import fit as about_fit
from bayesmort.studies.excess_deaths import ExcessDeaths

PLOTTED_PAST = 10
PERCENTS = ["percent", "percent_lower", "percent_upper"]


def write_excess(
    found: ExcessDeaths,
    folder: str | os.PathLike[str],
    *,
    sensitivity: bool = True,
    figures: str | None = None,
    notices: Iterable[str] = (),
    command: str = "",
    progress: bool = False,
) -> None:
    """Write report.html, fit.nc, excess.csv, excess_totals.csv, life_expectancy.csv and baselines.csv.

    Parameters
    ----------
    found : ExcessDeaths
        From `bayesmort.excess`.
    folder : path
        Files that only an earlier report in it had are removed.
    sensitivity : bool
        Whether to fit the other baselines, which takes a few seconds each.
    figures, notices, command, progress
        As in `write_forecast`.
    """
    fit, time = found.fit, found.later.time
    span = "-".join(map(str, dict.fromkeys((time.first, time.last_year))))
    page = page_for(f"Excess deaths in {span}", [fit], figures)
    with recorded_notices() as noticed, stage("Fitting the other baselines", progress):
        totals, lives = found.totals(), found.life_expectancy()
        baselines = found.sensitivity() if sensitivity else pd.DataFrame()
    with stage("Drawing the report", progress):
        about_fit.add_failure(page, fit)
        _add_answer(page, found, span, totals.iloc[0], lives, baselines)
        page.notices([*found.notices, *about_fit.method_cautions(fit), *fit.notices, *notices, *noticed])
        _add_totals(page, found, totals)
        _add_lives(page, lives)
        if sensitivity:
            page.heading("How much the baseline matters")
            page.text(
                "The mean and the linear trend are of each year's deaths, and know nothing of the exposures."
            )
            page.table(_readable(baselines, ["baseline"]), f"All deaths in {span}", numbers=baselines)
        about_fit.add_data(page, fit)
        about_fit.add_equation(page, fit)
        page.reproduce(command, fit.versions)
    tables = {
        "excess.csv": found.by_year(),
        "excess_totals.csv": totals,
        "life_expectancy.csv": lives,
        "baselines.csv": baselines,
    }
    write_folder(folder, page, {name: own for name, own in tables.items() if len(own)}, {"fit.nc": fit.save})


def _add_answer(
    page: Page, found: ExcessDeaths, span: str, whole: pd.Series, lives: pd.DataFrame, baselines: pd.DataFrame
) -> None:
    count, percent = estimate(whole[["excess", "lower", "upper"]], 0), estimate(whole[PERCENTS], 1)
    is_ordinary = whole.lower <= 0 <= whole.upper
    verdict = "The interval includes zero, so this may be ordinary variation." if is_ordinary else ""
    page.answer(
        f"There were {whole.observed:,.0f} deaths at ages {found.later.age_range} in {span}, against "
        f"{whole.expected:,.0f} expected from {found.fit.data.time.first}-{found.fit.data.time.last_year}. "
        f"That is {abs(whole.excess):,.0f} {'more' if whole.excess >= 0 else 'fewer'}, or "
        f"{abs(whole.percent):.1f}%. {verdict}"
    )
    level = f"{found.level:g}%"
    page.cards([
        Card("Excess deaths", count.value, f"{level}: {count.interval}"),
        Card("As a share of those expected", f"{percent.value}%", f"{level}: {percent.interval}"),
    ])  # fmt: skip
    if len(lives) and lives.loss.max() > 0:
        worst = lives.loc[lives.loss.idxmax()]
        page.answer(
            f"The largest loss of {lower_first(indicator_label(worst.indicator).title)} was "
            f"{worst.loss:.1f} years ({worst.lower:z.1f} to {worst.upper:.1f}), for {worst.region} "
            f"{worst.sex} in {worst.year}."
        )
    if len(baselines) > 1:
        page.answer(
            f"Other baselines give from {baselines.excess.min():z,.0f} to {baselines.excess.max():z,.0f}."
        )


def _readable(rows: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    def cells(columns: Sequence[str], decimals: int) -> list[object]:
        values = rows[list(columns)].to_numpy(float)
        values = np.where(np.isnan(values), values[:, :1], values)  # a usual baseline has no interval
        return [estimate(row, decimals) for row in values]

    counts = {name: cells([name] * 3, 0) for name in ("observed", "expected")}
    table = rows[list(keys)].assign(**counts, excess=cells(["excess", "lower", "upper"], 0))
    return table.assign(**{"Excess (%)": cells(PERCENTS, 1)})


def _add_totals(page: Page, found: ExcessDeaths, totals: pd.DataFrame) -> None:
    whole = totals.iloc[0]
    everywhere = totals[totals.region == whole.region]
    by_year, by_age = (everywhere[everywhere[name] == "all"] for name in ("ages", "year"))
    page.heading("By year")
    page.figure(
        _course(found, by_year[(by_year.sex == whole.sex) & (by_year.year != "all")]),
        f"The expected deaths are a forecast with no shocks, at the actual exposures. Their {found.level:g}% "
        "interval holds both the forecast's uncertainty and the chance in who happens to die.",
    )
    page.table(_readable(by_year, ["sex", "year"]), numbers=by_year)
    page.heading("By age")
    groups = by_age[by_age.ages != "all"].groupby("sex", sort=False)
    page.figure([_intervals(own, "ages", "Excess by age", sex) for sex, own in groups], "All years together.")
    page.table(_readable(by_age, ["sex", "ages"]), "excess_totals.csv has each year too.", numbers=by_age)
    regions = totals[(totals.region != whole.region) & (totals.year == "all")]
    if len(regions := regions.sort_values("percent", ascending=False)):
        page.heading("By region")
        page.figure(
            _intervals(regions, "region", "Excess by region"),
            f"All years together. Of {len(regions)} regions, {(regions.lower > 0).sum()} have an excess "
            "whose interval leaves out zero.",
        )
        page.table(_readable(regions, ["region"]), "Every region", numbers=regions)


def _course(found: ExcessDeaths, rows: pd.DataFrame) -> Axes:
    ax, years, past = panel(3.8, 7), rows.year.astype(int), found.history
    deaths = past.deaths.where(past.observed).sum(("population", "age"), min_count=1)[-PLOTTED_PAST:]
    ends = rows.observed - rows.upper, rows.observed - rows.lower
    band(ax, years, ends[0], rows.expected, ends[1], label="Expected")
    ax.vlines(years, *ends, COLOURS[0], linewidth=1)
    for number, (name, expected) in enumerate(found.usual_baselines().items(), 1):
        ax.plot(
            found.later.years, expected, "--.", color=colour(number), linewidth=1, label=name.capitalize()
        )
    ax.plot([*deaths.year.values, *years], [*deaths.values, *rows.observed], "o", color=INK, label="Observed")
    mark_jump_off(ax, found.later.time.first)
    ax.set(xlabel="Year", ylabel="Deaths")
    ax.yaxis.set_major_formatter("{x:,.0f}")
    title(ax, "Observed and expected deaths")
    legend(ax)
    return ax


def _intervals(rows: pd.DataFrame, key: str, *heading: object) -> Axes:
    ax, places, named = panel(max(rows_height(len(rows)), 2.6)), np.arange(len(rows)), len(rows) <= MOST_NAMED
    ax.hlines(
        places, rows.percent_lower, rows.percent_upper, COLOURS[0], linewidth=2 if named else 0.6, alpha=0.6
    )
    ax.scatter(rows.percent, places, 18 if named else 2, COLOURS[0], zorder=3)
    ax.axvline(0, color=INK, linewidth=0.7)
    if named:
        ax.set_yticks(places, map(short, rows[key]), fontsize=9)
    ax.set(
        xlabel="Excess, % of the expected deaths",
        ylabel="" if named else "Rank",
        ylim=(len(rows) - 0.3, -0.7),
    )
    title(ax, *heading)
    return ax


def _add_lives(page: Page, lives: pd.DataFrame) -> None:
    if lives.empty:
        return
    page.heading("Loss of life expectancy")
    table = lives[["sex", "year"]].assign(
        **{name: [estimate([value] * 3, 2) for value in lives[name]] for name in ("observed", "expected")},
        loss=[estimate(row, 2) for row in lives[["loss", "lower", "upper"]].values],
    )
    page.table(
        table, f"{indicator_label(lives.indicator.iloc[0])}, from each year's own rates", numbers=lives
    )
