"""Backtest `joint` on five sets of regions and on a set of countries: levels, and differences between them.

    python benchmarks/regions.py DATA_FOLDER SEX [SET ...]

Each set is fitted by Laplace, in five-year age groups, to 20 years at most up to each origin. A region's
deaths are then simulated at its actual exposures, for up to ten years. Its *level* is the log of a year's
deaths, and its *share* the log of its part of all the regions' deaths: in a year, or in the first five
together. The males were used for tuning.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joint import COUNTRIES

import bayesmort as bm
from bayesmort.evaluation import scores

WINDOW, HORIZON, PATHS = 20, 10, 400
SETS = {
    "sweden": ("regional/SWE_counties_1969-2015.csv.gz", (1988, 1996, 2005)),
    "australia": ("regional/australia_states.csv", (1990, 2000, 2009)),
    "italy": ("regional/ITA_regions_2006-2015.csv", (2011,)),
    "england": ("regional/ENG_IMD_deciles_2001-2016.csv", (2007, 2011)),
    "spain": ("regional/ESP_regions_CvmortalityMult_SpainRegions.rda", (2000, 2009)),
    "countries": ("hmd", (1989, 1999, 2009)),
    "portugal": ("regional/PRT_municipalities_1992-2024.csv.gz", (2009,)),
}


def read(folder, name, sex):
    if name == "countries":
        regions = COUNTRIES["tuning" if sex == "male" else "held-out"].split()
        data = bm.read(folder / "hmd", region=regions, sex=sex, ages=(0, 99), years=(1970, 2019))
    else:
        data = bm.read(folder / SETS[name][0], sex=sex)
    data = data.select(population=[one for one in data.populations if not one.startswith("Spain")])
    if name == "portugal":
        data = data.with_mask(data.years != 2014)  # 4% of that year's deaths are missing
    return data.regroup(age_groups="abridged") if (data.age_widths[:-1] == 1).all() else data


def exposures(future):
    """Rates alone get those of a large stationary population."""
    if future.has_counts:
        return future.central_exposure.where(future.observed)
    rates, widths = future.central_rates(), future.age_widths[:, None]
    alive = np.exp(-(rates.mean(("population", "year")).values[:, None] * widths).cumsum(axis=0))
    return future.observed.where(future.observed) * 1e9 * alive * widths


def scored(model, data, origin):
    past = data.select(years=(max(data.years[0], origin - WINDOW + 1), origin))
    future = data.select(years=(origin + 1, min(origin + HORIZON, data.years[-1], 2019)))
    fit = bm.fit(model, past, method="laplace", draws=PATHS, seed=1, cores=1, progress=False)
    exposure = exposures(future)
    simulated = fit.forecast(int(future.years[-1])).deaths(exposure).values
    outcome = (future.central_rates() * exposure).values[None]
    deaths = np.nansum(np.concatenate([simulated, outcome]), axis=2)[
        ..., np.isfinite(outcome).any(axis=(0, 1, 2))
    ]
    deaths = np.log(deaths + 0.5), np.log(deaths[..., :5].sum(axis=-1, keepdims=True) + 0.5)
    shares = [own - np.log(np.exp(own).sum(axis=1, keepdims=True)) for own in deaths]
    for target, values in zip(("level", "share", "share of 5 years"), (deaths[0], *shares), strict=True):
        drawn, actual = np.sort(np.moveaxis(values[:-1], 0, -1)), values[-1]
        coverage, crps = scores.covered(drawn, actual, 90).mean(), scores.crps(drawn, actual).mean()
        yield {"target": target, "coverage %": 100 * coverage, "crps %": 100 * crps}


def main(folder, sex, *names, model="joint"):
    warnings.simplefilter("ignore")
    rows = []
    for name in names or SETS:
        data = read(Path(folder), name, sex)
        rows += [row | {"set": name} for origin in SETS[name][1] for row in scored(model, data, origin)]
    print(pd.DataFrame(rows).pivot_table(index="set", columns="target", sort=False).round(2).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
