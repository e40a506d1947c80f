"""Test `excess` where there should be none, in 26 countries; and give 2020-2021 beside the WHO's figures.

    python benchmarks/excess.py HMD_FOLDER

Both sexes are fitted by Laplace at ages 0-99. Countries share their bad winters, so every year is an origin;
five-year age groups keep that to a quarter of an hour. Errors are in percent of the deaths.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from adaptive_priors import COUNTRIES

import bayesmort as bm

ORIGINS = range(1996, 2017)
SETTINGS = {"method": "laplace", "draws": 500, "seed": 1, "progress": False}
WHO = {"ITA": 160_801, "GBR_NP": 148_897, "USA": 932_458, "DNK": 3_716, "SWE": 13_439}


def calm(data, origin):
    found = bm.excess(data.select(years=(max(origin - 29, data.years[0]), origin + 3)), origin, **SETTINGS)
    observed = found.later.deaths.sum(("population", "age")).values.cumsum()
    simulated = found.simulated.sum(("population", "age")).values.cumsum(axis=1)
    lower, upper = np.percentile(simulated, [5, 95], axis=0)
    mean, trend = (own.cumsum() for own in found.usual_baselines().values())
    expected = {"excess": simulated.mean(axis=0), "five-year mean": mean, "linear trend": trend}
    errors = {name: 100 * np.abs(own / observed - 1) for name, own in expected.items()}
    covered = 100 * ((lower <= observed) & (observed <= upper))
    return pd.DataFrame({"origin": origin, "years": [1, 2, 3], "coverage": covered, **errors})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tables = []
    for region in COUNTRIES.split():
        data = bm.read(sys.argv[1], region=region, sex="female,male", ages=(0, 99))
        grouped = data.regroup(age_groups="abridged")
        tables += [calm(grouped, origin) for origin in ORIGINS]
        if region in WHO:
            whole = (
                bm.excess(data.select(years=(1990, 2021)), 2019, **SETTINGS | {"draws": 2000})
                .totals()
                .iloc[0]
            )
            print(
                f"{region}: {whole.excess:,.0f} ({whole.lower:,.0f} to {whole.upper:,.0f}); WHO "
                f"{WHO[region]:,}"
            )
    print(f"{len(tables)} baselines: coverage of zero, and mean absolute errors")
    table = pd.concat(tables)
    print(table.drop(columns="origin").groupby("years").mean().round(2))
    print(table.groupby("origin").coverage.mean().round())
