"""The sections for a fit that is relative to a larger population: its deaths, and its basis risk."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.selection import listing
from bayesmort.errors import without_notices
from bayesmort.lifetable.labels import indicator_label, lower_first
from bayesmort.report.findings import Findings, estimate, summary_table
from bayesmort.report.page import Page
from bayesmort.report.plots.forecasts import indicator_fan, mark_forecast
from bayesmort.report.plots.residuals import actual_to_expected
from bayesmort.report.plots.style import INK, panel, title
from bayesmort.report.sections.forecast import bands
from bayesmort.report.sections.section import Section, Subject
from bayesmort.results import Fit
from bayesmort.surfaces import RateSurface


def deaths_table(fit: Fit, level: float) -> pd.DataFrame:
    """Actual against expected deaths: in all, then by age and by year, with the other column empty."""
    table = pd.concat(fit.actual_to_expected(by, level) for by in (None, "age", "year"))
    columns = ["region", "sex", "age", "year", "actual", "expected", "ratio", "lower", "upper"]
    return table[columns].astype({"age": "Int64", "year": "Int64"})


def deaths_answer(fit: Fit, level: float) -> str:
    """A sentence for the opening."""
    table = fit.actual_to_expected(None, level)
    actual, expected = table.actual.sum(), table.expected.sum()
    text = (
        f"There were {actual:,.0f} deaths where the reference's rates give {expected:,.0f}: "
        f"{actual / expected:.0%} of the expected"
    )
    if len(table) > 1:
        return f"{text}, from {table.ratio.min():.0%} to {table.ratio.max():.0%} by population."
    return f"{text} ({level:g}% interval: {table.lower.item():.0%} to {table.upper.item():.0%})."


def add_deaths(page: Page, fit: Fit, shown: list[str], level: float) -> None:
    """Actual against expected deaths, in all and by age and year."""
    reference = fit.reference
    assert reference is not None
    page.heading("Actual against expected deaths")
    page.text(
        f"Expected deaths are those at the rates of the reference: {reference.model.name}, fitted to "
        f"{listing(reference.data.populations, 4)} ({reference.data.describe()})."
    )
    numbers = fit.actual_to_expected(None, level)
    ratios = [estimate(100 * row, 0) for row in numbers[["ratio", "lower", "upper"]].values]
    table = numbers[["region", "sex"]].assign(
        actual=numbers.actual.round().astype(int), expected=numbers.expected.round().astype(int)
    )
    table["Actual / expected (%)"] = ratios
    page.table(table, f"With {level:g}% intervals for counting noise.", numbers=numbers)
    grid = [
        actual_to_expected(fit, by, population=label, level=level, ax=panel(3.0))
        for label in shown
        for by in ("age", "year")
    ]
    page.figure(grid, "Raw ratios, before any smoothing. actual_to_expected.csv holds them.")


class BasisRisk:
    """How the leading life expectancy may come to differ from the reference's, path by path."""

    def __init__(self, found: Findings, reference: RateSurface) -> None:
        self.found, self.own = found, found.lives[0]
        with without_notices():  # the forecast's own tables gave them
            theirs = reference.life_expectancy(
                int(str(self.own.name)[1:]), years=found.forecast.all_years, closure=found.closure
            )
        self.theirs = theirs.sel(population=self.own.population)
        self.gaps = self.own - self.theirs

    def table(self) -> pd.DataFrame:
        """The gap's summary by population and year, and the `unhedged` share of the own variance.

        That share, one less the squared correlation, is what the best linear hedge on the reference leaves.
        """
        table = summary_table(self.gaps, self.found.level)
        with np.errstate(divide="ignore", invalid="ignore"):
            left = 1 - xr.corr(self.own.astype(float), self.theirs, "draw") ** 2
        return table.assign(unhedged=left.transpose("population", "year").values.ravel()[table.index])

    def answer(self) -> str:
        """Sentences for the opening."""
        found, table = self.found, self.table()
        last, name = table[table.year == found.end], lower_first(indicator_label(self.own.name).title)
        if len(last) > 1:
            gap = f"from {last['median'].min():+z.1f} to {last['median'].max():+z.1f} years, by population"
        else:
            row = last.iloc[0]
            gap = f"{row['median']:+z.1f} years ({row.lower:+z.1f} to {row.upper:+z.1f})"
        text = f"By {found.when(found.end)}, {name} is projected to differ from the reference's by {gap}."
        if not found.posterior:
            return f"{text} A point fit cannot measure the basis risk."
        return (
            f"{text} A hedge on the reference would leave {last.unhedged.mean():.0%} of its variance"
            f"{' on average' if len(last) > 1 else ''}: that is the basis risk."
        )

    def add_to(self, page: Page) -> None:
        """The section."""
        found, table = self.found, self.table()
        page.heading("Basis risk")
        grid = []
        for label in [label for label in found.shown if label in self.own.population]:
            pair = [
                draws.sel(population=label).drop_vars(["region", "sex"]) for draws in (self.own, self.theirs)
            ]
            both = xr.concat(pair, "population").assign_coords(population=[label, "the reference"])
            grid.append(mark_forecast(indicator_fan(both, level=found.level, ax=panel()), found.forecast))
            ax = indicator_fan(self.gaps, population=label, level=found.level, ax=panel())
            ax.axhline(0, color=INK, linewidth=0.7)
            title(ax, f"{label} minus the reference")
            grid.append(mark_forecast(ax, found.forecast))
        page.figure(
            grid,
            "Each path shares the reference's future, so the width of the difference is the risk that a "
            f"hedge leaves: today's level is uncertain, and it may drift. {bands(found.level)}",
        )
        numbers = table[table.year.isin(found.tabled_years)]
        caption = f"{indicator_label(self.own.name)} less the reference's. basis_risk.csv holds every year."
        page.table(found.by_year(numbers, ["region", "sex"]), caption, numbers=numbers)


def deaths_section(subject: Subject) -> Section | None:
    """For counts that were fitted relative to a reference."""
    found, fit = subject.found, subject.members[0].fit
    if len(subject.members) > 1 or fit.reference is None or not fit.data.has_counts:
        return None
    return Section(
        lambda page: add_deaths(page, fit, found.shown, found.level),
        deaths_answer(fit, found.level),
        tables={"actual_to_expected.csv": deaths_table(fit, found.level)},
    )


def basis_risk_section(subject: Subject) -> Section | None:
    """For a relative fit whose ages give a life expectancy."""
    reference = subject.members[0].reference
    if len(subject.members) > 1 or reference is None or not subject.found.lives:
        return None
    risk = BasisRisk(subject.found, reference)
    return Section(risk.add_to, risk.answer(), tables={"basis_risk.csv": risk.table()})
