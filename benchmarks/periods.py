"""`adaptive` on five-year periods and age groups, against the same data in single years and ages.

python benchmarks/periods.py HMD_FOLDER
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayesmort as bm

REGIONS = ("SWE", "ITA", "JPN", "USA", "POL", "AUS")


def e0(data, years):
    forecast = bm.fit("adaptive", data, method="laplace", seed=1, progress=False).forecast(2049, paths=4000)
    return np.percentile(forecast.life_expectancy(years=years).mean("year"), [5, 50, 95])


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.Notice)
    rows = {}
    for region in REGIONS:
        for sex in ("female", "male"):
            data = bm.read(sys.argv[1], region=region, sex=sex, ages=(0, 99), years=(1970, 2019))
            single = e0(data, range(2045, 2050))
            pooled = e0(data.regroup(age_groups="abridged", year_groups=5), [2045])
            rows[region, sex] = {
                "difference": pooled[1] - single[1],
                "width": np.ptp(pooled) / np.ptp(single),
            }
    print(f"e0 in 2045-2049, pooled against single\n{pd.DataFrame(rows).T.round(2)}")
