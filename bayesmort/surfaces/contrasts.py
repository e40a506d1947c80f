"""Populations set against each other and against the whole, from draws of their indicators."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.lifetable.table import Floats
from bayesmort.surfaces.summaries import STATISTICS, statistics

MOST_PAIRED = 8
"""Up to so many populations, every pair is contrasted."""


def other_sex(places: xr.Coordinates) -> dict[str, str]:
    """For each population of females or males, its region's other sex, if that is among them."""
    keys = zip(places["region"].values, places["sex"].values, strict=True)
    labels = dict(zip(keys, places["population"].values.tolist(), strict=True))
    other = {"female": "male", "male": "female"}
    return {
        label: labels[region, other[sex]]
        for (region, sex), label in labels.items()
        if sex in other and (region, other[sex]) in labels
    }


def usual_pairs(places: xr.Coordinates, whole_of: Mapping[str, str]) -> list[tuple[str, str]]:
    """Every pair of a few populations; of many, each region's sexes, and each against its whole."""
    labels, partner = places["population"].values.tolist(), other_sex(places)
    females = places["population"].values[places["sex"].values == "female"].tolist()
    sexes = [(label, partner[label]) for label in females if label in partner]
    if len(labels) > MOST_PAIRED:
        return sexes + list(whole_of.items())
    return sexes + [pair for pair in combinations(labels, 2) if partner.get(pair[0]) != pair[1]]


def by_label(*draws: xr.DataArray) -> dict[str, Floats]:
    """Each population's draws (draw, year), from arrays (draw, population, year)."""
    return {
        label: values
        for array in draws
        for label, values in zip(array["population"].values, array.values.swapaxes(0, 1), strict=True)
    }


def contrast_table(
    draws: xr.DataArray, wholes: xr.DataArray | None, pairs: list[tuple[str, str]], level: float
) -> pd.DataFrame:
    """first, second, indicator, year and the statistics of the first's draws less the second's."""
    values = by_label(draws) if wholes is None else by_label(wholes, draws)
    years = draws["year"].values
    found = np.array([statistics(values[first] - values[second], level).T for first, second in pairs])
    firsts, seconds = np.repeat(np.array(pairs, object).reshape(-1, 2), len(years), axis=0).T
    keys = {"first": firsts, "second": seconds, "indicator": draws.name, "year": np.tile(years, len(pairs))}
    return pd.DataFrame(keys | dict(zip(STATISTICS, found.reshape(-1, len(STATISTICS)).T, strict=True)))


def rank_table(
    draws: xr.DataArray, wholes: xr.DataArray | None, whole_of: Mapping[str, str], level: float
) -> pd.DataFrame:
    """The table of `Overview.ranks` for one indicator."""
    from scipy.stats import rankdata

    regions, sexes, years = (draws[name].values for name in ("region", "sex", "year"))
    leagues = sexes if len(set(regions)) > 1 else regions
    values = draws.values
    ranks, among, above = (
        np.empty(values.shape),
        np.empty(values.shape[1:], int),
        np.full(values.shape[1:], np.nan),
    )
    for league in set(leagues):
        own = values[:, leagues == league]
        ranks[:, leagues == league] = rankdata(-np.nan_to_num(own, nan=-np.inf), axis=1) + 0 * own
        among[leagues == league] = np.isfinite(own).all(axis=0).sum(axis=0)
    totals = {} if wholes is None else by_label(wholes)
    for row, label in enumerate(draws["population"].values):
        if whole_of.get(label) in totals:
            above[row] = np.heaviside(values[:, row] - totals[whole_of[label]], 0.5).mean(axis=0)
    keys = {"region": np.repeat(regions, len(years)), "sex": np.repeat(sexes, len(years))}
    table = pd.DataFrame(keys).assign(indicator=draws.name, year=np.tile(years, len(regions)))
    table[STATISTICS] = statistics(ranks, level).reshape(len(STATISTICS), -1).T
    return table.assign(among=among.ravel(), above_whole=above.ravel())
