"""Each member takes the rates of their own levels of a fit's rating factors."""

from dataclasses import replace

import pandas as pd

from bayesmort.actuarial.experience.factors import level_column, levels_of
from bayesmort.actuarial.valuation.members import Members
from bayesmort.data.selection import listing
from bayesmort.errors import DataError
from bayesmort.models import RatingFactor
from bayesmort.results import Forecast
from bayesmort.surfaces.source import RateSource


def rating_factors(forecast: RateSource | None) -> tuple[RatingFactor, ...]:
    """Those of the model behind a forecast."""
    return forecast.fit.model.rating_factors if isinstance(forecast, Forecast) else ()


def factor_columns(forecast: RateSource | None) -> list[str]:
    """The columns that a member file needs for this forecast, beside the pension."""
    return [term.column for term in rating_factors(forecast) if term.column != "pension"]


def rated(members: Members, forecast: RateSource) -> Members:
    """The members with their levels, and with the region of the fit that stands for those levels."""
    table, faults, terms = members.table.copy(), members.faults(), rating_factors(forecast)
    values = members.factors.reindex(table.index).assign(pension=table["pension"])
    for term in terms:
        if term.column not in values:
            raise DataError(
                f"The fit has the factor {term.column}: give it to `read_members` among `factors`."
            )
        own = table[level_column(term.column)] = levels_of(values[term.column], term)
        known = listing(term.labels, 12).replace("{}", "")
        faults.add(~own.isin(term.labels), f"its {term.column} {{}} is none of the fit's: {known}.", own)
    faults.refuse()
    data = forecast.data
    of_populations = [[term.labels[at] for at in term.rows(data).of] for term in terms]
    regions = pd.Series(data.observed.region.values, pd.MultiIndex.from_arrays(of_populations))
    wanted = pd.MultiIndex.from_frame(table[[level_column(term.column) for term in terms]])
    table["region"] = (
        regions[~regions.index.duplicated()].reindex(wanted).fillna("of these levels").to_numpy()
    )
    return replace(members, table=table)
