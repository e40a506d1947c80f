"""The annuity of a forecast's report: its price, the pension that capital buys, and its section."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.errors import ModelError
from bayesmort.report.findings import Findings, summary_table
from bayesmort.report.page import Page
from bayesmort.report.plots.forecasts import indicator_fan
from bayesmort.report.plots.style import panel
from bayesmort.report.sections.forecast import bands
from bayesmort.report.sections.section import Section, Subject
from bayesmort.surfaces import RateSurface

LONGEVITY_QUANTILE = 0.995


class AnnuityArguments(TypedDict):
    """Arguments of `Forecast.annuity`."""

    age: float
    interest: NotRequired[float | Sequence[float]]
    years: NotRequired[Sequence[int]]
    kind: NotRequired[str]
    due: NotRequired[bool]
    deferral: NotRequired[float]
    term: NotRequired[float | None]
    frequency: NotRequired[int]
    reversion: NotRequired[float]
    spouse_age: NotRequired[float | None]
    closure: NotRequired[str | None]


@dataclass(frozen=True, eq=False)
class Annuity:
    """An annuity's terms, and draws (draw, population, year of purchase) of its price.

    `indicators` are the price, the transformation coefficient and, given a capital, the pension.
    """

    terms: AnnuityArguments
    prices: xr.DataArray
    indicators: list[xr.DataArray]

    @classmethod
    def price(
        cls, forecast: RateSurface, terms: AnnuityArguments, capital: float | None, closure: str | None
    ) -> "Annuity":
        """The transformation coefficient is in arrears, however the annuity itself is paid."""
        terms = terms.copy()
        terms.setdefault("closure", closure)
        prices, in_arrears = forecast.annuity(**terms), terms.copy()
        in_arrears["due"] = False
        divisor = forecast.annuity(**in_arrears) if terms.get("due", True) else prices
        if (divisor <= 0).any():
            raise ModelError("This annuity never pays: shorten its deferral.")
        indicators = [prices, (1 / divisor).rename("transformation_coefficient")]
        if capital is not None:
            indicators.append((capital / divisor).rename("pension"))
        return cls(terms, prices, indicators)

    def table(self, level: float) -> pd.DataFrame:
        """The price's summary, its 99.5% longevity quantile, and how far that lies above the mean."""
        table = summary_table(self.prices, level).drop(columns="indicator")
        quantile = np.quantile(self.prices, LONGEVITY_QUANTILE, axis=0).ravel()[table.index]
        return table.assign(quantile_995=quantile, margin_percent=100 * (quantile / table["mean"] - 1))

    def describe(self) -> str:
        """The terms in a sentence."""
        terms = self.terms
        rates = ", ".join(f"{100 * rate:g}%" for rate in np.atleast_1d(terms.get("interest", 0.02)))
        frequency = terms.get("frequency", 1)
        period = "year" if frequency == 1 else f"of {frequency} periods a year"
        parts = [
            f"The present value of 1 a year, bought at age {terms['age']:g}",
            f"paid at the {'start' if terms.get('due', True) else 'end'} of each {period}",
            f"deferred {terms['deferral']:g} years" if terms.get("deferral") else "",
            f"for at most {terms['term']:g} years" if terms.get("term") else "for life",
            f"with {terms['reversion']:.0%} paid on to a surviving spouse" if terms.get("reversion") else "",
            f"discounted at {rates}",
            f"on {terms.get('kind', 'cohort')} life tables.",
        ]
        return ", ".join(filter(None, parts))


def annuity_answer(found: Findings, annuity: Annuity, table: pd.DataFrame) -> str:
    """A sentence for the opening, on the first year of purchase."""
    first = table[table.year == table.year.min()]
    start = f"An annuity of 1 a year, bought at {annuity.terms['age']:g} in {first.year.iloc[0]}, is worth"
    if not found.few:
        return f"{start} from {first['mean'].min():.2f} to {first['mean'].max():.2f}, by population."
    values = [
        f"{row.mean:.2f} ({row.lower:.2f} to {row.upper:.2f})"
        + (f" for {row.region} {row.sex}" * (len(first) > 1))
        for row in first.itertuples()
    ]
    return f"{start} {' and '.join(values)}."


def add_annuity(page: Page, found: Findings, annuity: Annuity, table: pd.DataFrame) -> None:
    """The section: the terms, a table by year of purchase and a fan."""
    page.heading("Annuity")
    page.text(
        f"{annuity.describe()} The transformation coefficient among the indicators is one over the same "
        "annuity, paid in arrears."
    )
    level, later = found.level, found.tabled_years[1 if found.few else -1 :]
    numbers = table[table.year.isin([table.year.min(), *later])]
    headings = {
        "lower": f"{50 - level / 2:g}%",
        "upper": f"{50 + level / 2:g}%",
        "quantile_995": "99.5%",
        "margin_percent": "99.5% above the mean (%)",
    }
    shown = numbers.drop(columns=["region", "sex"]) if len(annuity.prices.population) == 1 else numbers
    shown = shown.rename(columns=headings)
    page.table(shown, "The value and its percentiles, by year of purchase.", numbers=numbers)
    ax = indicator_fan(annuity.prices.sel(population=found.shown), level=level, ax=panel())
    page.figure(ax, f"By year of purchase. {bands(level)}")


def section(annuity: Annuity | None, subject: Subject) -> Section | None:
    """For a forecast that comes with an annuity."""
    if annuity is None:
        return None
    found, table = subject.found, annuity.table(subject.found.level)
    return Section(
        lambda page: add_annuity(page, found, annuity, table),
        annuity_answer(found, annuity, table),
        tables={"annuity.csv": table},
    )
