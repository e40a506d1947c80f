"""From the quantities that files hold to deaths and exposures, or to rates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmort.data.grid import Floats, Integers
from bayesmort.data.within_group import rates_by_population
from bayesmort.errors import DataError
from bayesmort.readers.spelling.vocabulary import EXPOSURES

# The sets of quantities that make a data set, best first.
COMBINATIONS: list[tuple[str, ...]] = [
    *((events, exposure) for events in ("deaths", "m", "q") for exposure in EXPOSURES),
    ("deaths", "m"),
    ("m", "q"),
    ("m",),
    ("q",),
    ("dx", "Lx"),
    ("dx", "lx"),
    ("lx",),
    ("p",),
]
_ROUNDING = 3e-4  # the share of its radix by which a table's rounded deaths may miss it

Arrays = dict[str, Floats]


class Axes(NamedTuple):
    """What the populations and the ages of (population, age, year) arrays are."""

    sexes: Sequence[str]
    ages: Integers
    widths: Floats

    def rates(self, q: Floats) -> Floats:
        """The central rates that these probabilities stand for."""
        return rates_by_population(q, self.ages, self.widths, self.sexes)


def derive(arrays: Arrays, axes: Axes, initial: bool, remarks: list[str]) -> Arrays:
    """Deaths and exposure, or m and q, from the arrays of one combination."""
    for name, day in (("january", "1 January"), ("december", "31 December")):
        if name in arrays:
            remarks.append(f"Exposures are the mean of the {day} populations at each year's start and end.")
    exposure = exposure_in(arrays)
    if exposure is not None and "deaths" in arrays:
        return {"deaths": arrays["deaths"], "exposure": exposure}
    if exposure is not None:
        remarks.append("Deaths were computed from the rates and the exposures.")
        rates = arrays["m"] if "m" in arrays else axes.rates(arrays["q"])
        with np.errstate(over="ignore"):
            deaths = exposure * (rates / (1 + rates / 2) if initial else rates)
        if initial and "q" in arrays:
            deaths = np.where((axes.widths == 1)[:, None] & ~np.isnan(rates), exposure * arrays["q"], deaths)
        return {"deaths": np.where(exposure == 0, 0, deaths), "exposure": exposure}
    if "deaths" in arrays:
        remarks.append("Exposures were computed as deaths over rates; cells with a zero rate are masked.")
        return {"deaths": arrays["deaths"], "exposure": ratio(arrays["deaths"], arrays["m"])}
    if "Lx" in arrays:
        return {"m": ratio(arrays["dx"], arrays["Lx"])}
    if "dx" in arrays:
        return {"q": ratio(arrays["dx"], arrays["lx"])}
    if "lx" in arrays:
        return {"q": probabilities_of(arrays["lx"])}
    return {"q": 1 - arrays["p"]} if "p" in arrays else arrays


def exposure_in(arrays: Arrays) -> Floats | None:
    """The array of exposures or of populations, if there is one."""
    return next((arrays[name] for name in EXPOSURES if name in arrays), None)


def probabilities_of(survivors: Floats) -> Floats:
    """The q that a life table's l implies."""
    following = np.concatenate([survivors[:, 1:], np.full_like(survivors[:, :1], np.nan)], axis=1)
    return 1 - ratio(following, survivors)


def probabilities_from_deaths(cells: pd.DataFrame, by: list[str], source: str) -> pd.Series:
    """The q that whole life tables' d imply, as those who reach an age are all who die from it on."""
    deaths = cells.sort_values("age", ascending=False).groupby(by, dropna=False)["value"]
    totals = deaths.sum().loc[lambda total: total > 0]
    radix = 10 ** np.log10(totals).round()
    if len(odd := totals[~np.isclose(totals, radix, rtol=_ROUNDING)]):
        cause = f"{source}: a life table's deaths add up to its radix, such as 100,000,"
        raise DataError(f"{cause} and these give {odd.iloc[0]:,.6g}. Give every age, or the survivors lx.")
    return cells["value"] / deaths.cumsum()


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """A quotient that is NaN where the denominator is not positive."""
    with np.errstate(over="ignore"):
        return numerator / np.where(denominator > 0, denominator, np.nan)
