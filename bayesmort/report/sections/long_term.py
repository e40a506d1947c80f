"""The section that sets a long-term rate beside the model's own view."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesmort.errors import DataError, without_notices
from bayesmort.report.findings import estimate
from bayesmort.report.labels import period_label
from bayesmort.report.page import Page
from bayesmort.report.plots.style import colour, legend, panel, title
from bayesmort.report.sections.section import Section, Subject
from bayesmort.surfaces import RateSurface
from bayesmort.surfaces.summaries import statistics

PLOTTED_AGES = (65, 85)
PENSION_AGE = 65
PLOTTED_YEARS = 40


def long_term_answer(forecast: RateSurface) -> str:
    """A sentence for the opening."""
    assert forecast.long_term_rate is not None
    return f"This assumes a long-term rate of improvement of {forecast.long_term_rate.describe()}."


def add_long_term(
    page: Page, forecast: RateSurface, last: int, shown: Sequence[str], level: float, closure: str | None
) -> None:
    """The rate of improvement and life expectancy up to the year `last`, with the rate and without it."""
    own = forecast.varied(long_term_rate=None)
    page.heading("The long-term rate beside the model's own view")
    page.text(
        f"{long_term_answer(forecast)} That is an assumption, which the data cannot test. Every path is "
        "moved alike, so the forecast keeps the model's uncertainty around the new median."
    )
    page.figure(
        [_pace(forecast, own, label, last) for label in shown],
        "The yearly fall of the median death rate: with the long-term rate, and (dashed) without it.",
    )
    age = max(PENSION_AGE, int(forecast.data.ages[0]))
    years = forecast.years[forecast.years <= max(last, forecast.years[0])]
    years = np.unique(years[[len(years) // 2, -1]])
    try:
        with without_notices():  # the main tables have given them
            draws = [one.life_expectancy(age, years=years, closure=closure) for one in (forecast, own)]
    except DataError:
        return
    rows = []
    for label in shown:
        for year in years:
            steered, free = (
                statistics(one.sel(population=label, year=year).values, level)[1:] for one in draws
            )
            rows.append(
                {
                    "population": label,
                    "year": period_label(forecast.data, year),
                    "with the long-term rate": estimate(steered, 1),
                    "the model's own view": estimate(free, 1),
                    "difference": f"{steered[0] - free[0]:+z.1f}",
                }
            )
    page.table(
        pd.DataFrame(rows), f"Period life expectancy at {age}: medians, above their {level:g}% intervals."
    )


def _pace(forecast: RateSurface, own: RateSurface, label: str, last: int) -> Axes:
    ax, data = panel(), forecast.data
    rows = np.unique(np.maximum(np.searchsorted(data.ages, PLOTTED_AGES, side="right") - 1, 0))
    kept = forecast.years <= max(last, forecast.years[0])
    for number, row in enumerate(rows):
        for surface, style, name in ((forecast, "-", f"age {data.ages[row]}"), (own, "--", None)):
            improvement = -100 * np.expm1(np.diff(surface.median_log_rates(label)[row]) / data.time.step)
            ax.plot(
                forecast.years[kept],
                improvement[kept],
                style,
                color=colour(number),
                linewidth=1.5,
                label=name,
            )
    ax.set(ylabel="Improvement, % a year")
    ax.set_ylim(bottom=min(0, ax.get_ylim()[0]))
    title(ax, "Rate of improvement", label)
    legend(ax)
    return ax


def section(subject: Subject) -> Section | None:
    """For a forecast with a long-term rate."""
    found = subject.found
    if not found.forecast.long_term_rate:
        return None
    return Section(
        lambda page: add_long_term(page, found.forecast, found.end, found.shown, found.level, found.closure),
        long_term_answer(found.forecast),
    )
