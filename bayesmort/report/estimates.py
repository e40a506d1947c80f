"""The folder that `bayesmort estimate` writes."""

import os
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesmort.errors import IndicatorNotice
from bayesmort.lifetable.labels import indicator_label, lower_first
from bayesmort.progress import stage
from bayesmort.report.findings import Findings, estimate
from bayesmort.report.fit_and_forecast import page_for
from bayesmort.report.folder import write_folder
from bayesmort.report.page import Page, recorded_notices
from bayesmort.report.plots.forecasts import age_profile_fan
from bayesmort.report.plots.populations import ranked_intervals
from bayesmort.report.plots.style import COLOURS, GREY, INK, legend, panel, rows_height, title
from bayesmort.report.sections import fit as about_fit
from bayesmort.report.sections import populations
from bayesmort.report.sections.forecast import bands, indicators_section
from bayesmort.report.sections.section import Section, Subject
from bayesmort.report.sections.summary import card, range_of
from bayesmort.studies.small_areas import SmoothedEstimates
from bayesmort.surfaces.contrasts import rank_table
from bayesmort.surfaces.decomposition import Point

INTERVAL = ["median", "lower", "upper"]


def write_estimates(
    estimates: SmoothedEstimates,
    folder: str | os.PathLike[str],
    *,
    order: Sequence[str] = (),
    splits: Sequence[tuple[Point, Point]] = (),
    figures: str | None = None,
    notices: Iterable[str] = (),
    command: str = "",
    progress: bool = False,
) -> None:
    """Write report.html, fit.nc, rates.csv, indicators.csv, direct.csv and split_by_age.csv.

    Several populations also get contrasts.csv, totals.csv and ranks.csv.

    Parameters
    ----------
    estimates : SmoothedEstimates
        From `bayesmort.estimate`.
    folder : path
        Files that only an earlier report in it had are removed.
    order : sequence of str
        Of the regions. Adds inequality.csv, with the slope index of inequality.
    splits : sequence of pairs of (population, year)
        The differences in life expectancy to split by age. By default, those between the sexes, between
        the highest and the lowest, and between the last and the first year.
    figures, notices, command, progress
        As in `write_forecast`.
    """
    fit = estimates.fit
    page = page_for("Mortality estimates", [fit], figures)
    with recorded_notices() as noticed, stage("Computing life tables and indicators", progress):
        found = Findings(fit, estimates.overview, closure=estimates.closure)
    minor = [text for text in noticed if text.kind is IndicatorNotice]
    subject = Subject(found, (), omissions=minor)
    with stage("Drawing the report", progress):
        made = (
            _inequality_section(estimates, found, order),
            populations.section(subject),
            _standardised_section(estimates, found),
            _direct_section(estimates, found),
            _split_section(estimates, found, splits or _usual_splits(found)),
            indicators_section(subject),
            Section(lambda page: _add_rates(page, found), tables={"rates.csv": found.overview.rates}),
        )
        sections = list(filter(None, made))
        about_fit.add_failure(page, fit)
        _add_answer(page, found)
        for section in sections:
            if section.answer:
                page.answer(section.answer)
        urgent = [text for text in noticed if text not in minor]
        if found.lives:
            page.text(found.overview.closure_note)
        page.notices([*about_fit.method_cautions(fit), *fit.notices, *notices, *urgent])
        for section in sections:
            section.add_to(page)
        about_fit.add_data(page, fit)
        about_fit.add_equation(page, fit)
        page.reproduce(command, fit.versions)
    tables = {name: table for section in sections for name, table in section.tables.items()}
    with stage("Writing the tables and the fit", progress):
        write_folder(folder, page, tables, {"fit.nc": fit.save})


def _add_answer(page: Page, found: Findings) -> None:
    when, cards = found.when(found.now), []
    if found.few or not found.leagues:
        table = found.indicators.query("year == @found.now")
        name = str(found.lives[0].name) if found.lives else "asdr"
        rows = table[table.indicator == name]
        label, texts = indicator_label(name), []
        for row in (
            rows.itertuples()
            if found.few
            else rows.loc[[rows["median"].idxmin(), rows["median"].idxmax()]].itertuples()
        ):
            value = estimate([row.median, row.lower, row.upper], label.decimals)
            texts.append(f"{value.value} ({value.interval or value.value}) for {row.region} {row.sex}")
        joined = ", and ".join(texts) if found.few else f"between {' and '.join(texts)}"
        page.answer(f"{label} in {when} is {joined}. Intervals are of {found.level:g}%.")
        return
    for league in found.leagues:
        label, sex = indicator_label(league.draws.name), f" ({league.name})" if league.name else ""
        if league.whole is not None:
            cards.append(
                card(
                    f"{label.title}, all regions{sex}, {when}", league.whole.sel(year=found.now), found.level
                )
            )
        page.answer(f"In {when}{sex}: {lower_first(range_of(found, league))}")
    page.cards(cards)


def _add_rates(page: Page, found: Findings) -> None:
    page.heading("Death rates")
    page.figure(
        [
            age_profile_fan(found.forecast, population=label, level=found.level, ax=panel(3.8))
            for label in found.shown
        ],
        f"Central death rates. {bands(found.level)} Dots are observed, at the ages that had deaths.",
    )


def _standardised_section(estimates: SmoothedEstimates, found: Findings) -> Section | None:
    """Where the ages give no life expectancy, the populations are compared by their standardised rates."""
    if found.lives or found.few:
        return None
    draws = estimates.fit.standardised_rate(estimates.standard, found.now)

    def add_to(page: Page) -> None:
        page.heading("Differences between populations")
        grid = []
        for sex, own in draws.groupby("sex"):
            grid.append(
                ranked_intervals(own, level=found.level, ax=panel(rows_height(own.sizes["population"])))
            )
            title(grid[-1], populations.SEXES[sex], found.when(found.now))
        page.figure(
            grid, f"Medians with {found.level:g}% intervals. In ranks.csv, rank 1 is the highest rate."
        )

    return Section(add_to, tables={"ranks.csv": rank_table(draws, None, {}, found.level)})


def _direct_section(estimates: SmoothedEstimates, found: Findings) -> Section | None:
    direct = estimates.direct()
    if direct.empty or not found.lives:
        return None
    name, keys = str(found.lives[0].name), ["region", "sex", "indicator", "year"]
    rows = found.indicators.merge(direct, on=keys, suffixes=("", "_direct"))
    rows = rows[(rows.indicator == name) & (rows.year == found.now)]

    def add_to(page: Page) -> None:
        page.heading("Beside the direct estimate")
        lacking = rows.direct.isna().sum()
        page.text(
            "The direct estimate is Chiang's, from a population's own deaths alone. Where they are few it "
            "is mostly noise, and the smoothed estimate lies nearer to the other populations. It gives the "
            "oldest a constant force of mortality, so the two can differ a little in any population."
            + (
                f" It does not exist for {lacking} populations, for want of deaths or people."
                if lacking
                else ""
            )
        )
        if not found.few and rows.direct.notna().any():
            page.figure(
                _against_size(estimates, found, rows), "Each population has a grey dot and a blue one."
            )
        known = rows[["direct", "lower_direct", "upper_direct"]].values
        table = rows[["region", "sex"]].assign(
            smoothed=[estimate(row, 1) for row in rows[INTERVAL].values],
            direct=[estimate(row, 1) if np.isfinite(row[0]) else None for row in known],
        )
        page.table(table, f"{indicator_label(name)}, {found.when(found.now)}", numbers=rows)

    return Section(add_to, tables={"direct.csv": direct})


def _against_size(estimates: SmoothedEstimates, found: Findings, rows: pd.DataFrame) -> list[Axes]:
    data, grid = estimates.fit.data, []
    deaths = data.deaths.where(data.observed).sel(year=found.now).sum("age")
    for sex, own in rows.groupby("sex", sort=False):
        ax, sizes = panel(), deaths.sel(population=(own.region + " " + own.sex).tolist())
        ax.scatter(sizes, own.direct, 10, GREY, label="Direct")
        ax.scatter(sizes, own["median"], 10, COLOURS[0], label="Smoothed")
        ax.set(xscale="log", xlabel="Deaths", ylabel="years")
        title(ax, indicator_label(own.indicator.iloc[0]).title, sex)
        legend(ax)
        grid.append(ax)
    return grid


def _usual_splits(found: Findings) -> list[tuple[Point, Point]]:
    if not found.lives:
        return []
    now, first = found.now, int(found.forecast.all_years[0])
    wholes = found.overview.wholes.get(str(found.lives[0].name))
    has_regions = len(set(found.lives[0].region.values)) > 1
    main = (wholes if has_regions and wholes is not None else found.lives[0])[:, :2]
    labels = main.population.values.tolist()
    splits = [((labels[0], now), (labels[1], now))] if len(set(main.sex.values)) == 2 else []
    if has_regions:
        splits += [((order[0], now), (order[-1], now)) for order in (own.order(now) for own in found.leagues)]
    return splits + [((label, now), (label, first)) for label in labels if first < now]


def _split_section(
    estimates: SmoothedEstimates, found: Findings, splits: Sequence[tuple[Point, Point]]
) -> Section | None:
    if not splits:
        return None
    tables = [estimates.split_by_age(*pair) for pair in splits]

    def add_to(page: Page) -> None:
        page.heading("The ages at which differences arise")
        page.figure(
            [_bars(found, table) for table in tables],
            "The years of life expectancy that each band of ages adds to a difference, with "
            f"{found.level:g}% intervals. The bands add up to the whole.",
        )

    return Section(add_to, tables={"split_by_age.csv": pd.concat(tables, ignore_index=True)})


def _bars(found: Findings, table: pd.DataFrame) -> Axes:
    ax, parts, whole = panel(3.6), table.iloc[:-1], table.iloc[-1]
    places = np.arange(len(parts))
    ax.bar(places, parts["median"], color=COLOURS[0])
    ax.vlines(places, parts.lower, parts.upper, INK, linewidth=1)
    ax.set_xticks(places, parts.ages, fontsize=8)
    ax.set(xlabel="Age", ylabel="years")
    if whole.first_year == whole.second_year:
        between = f"{whole['first']} minus {whole.second}"
    else:
        other = "" if whole["first"] == whole.second else f"{whole.second} "
        between = (
            f"{whole['first']} {found.when(whole.first_year)} minus {other}{found.when(whole.second_year)}"
        )
    title(ax, between, f"{whole['median']:z.1f} years")
    return ax


def _inequality_section(
    estimates: SmoothedEstimates, found: Findings, order: Sequence[str]
) -> Section | None:
    if not order:
        return None
    slopes = estimates.slope_index(order)
    latest = slopes[(slopes.year == slopes.year.max()) & (slopes.indicator == slopes.indicator.iloc[0])]
    label = indicator_label(latest.indicator.iloc[0])
    values = [
        (row.sex, estimate([row.median, row.lower, row.upper], label.decimals)) for row in latest.itertuples()
    ]
    between = f"from the far end of {order[0]} to the far end of {order[-1]}"

    def add_to(page: Page) -> None:
        page.heading("Slope index of inequality")
        page.text(
            f"The change {between}, along a straight line through the groups, each weighted by its people. "
            "Smoothing draws very small groups together, which then understates it."
        )
        page.table(
            found.by_year(slopes, ["sex", "indicator"]), "inequality.csv holds every year.", numbers=slopes
        )

    texts = ", and ".join(
        f"{value.value} ({value.interval or value.value}) for {populations.SEXES[sex].lower()}"
        for sex, value in values
    )
    answer = f"The slope index of inequality of {lower_first(str(label))}, {between}, is {texts}."
    return Section(add_to, answer, tables={"inequality.csv": slopes})
