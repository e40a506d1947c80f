"""Whether `joint`'s median rates keep a sensible shape up to 2100, in every country of a folder.

    python benchmarks/shapes.py HMD_FOLDER

Both sexes are fitted by Laplace at ages 0-100, from 1980 to the last year. Exits with status 1 if a rate at
ages 20-89 rises by over 10% in ten years, or one at 40-89 is under 1.1 times that ten years younger.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm

LARGEST_RISE, SMALLEST_RATIO = 1.1, 1.1


def shape(folder, region):
    data = bm.read(folder, region=region, sex="female,male", ages=(0, 100))
    data = data.select(years=(max(1980, data.years[0]), data.years[-1]))
    fit = bm.fit("joint", data, method="laplace", draws=1000, seed=1, cores=1, progress=False)
    forecast = fit.forecast(2100)
    years = range(data.years[-1], 2101)
    m = np.array([forecast.central_rates(year).median("draw").values[..., 0] for year in years])
    return {
        "rise": (m[10:, :, 20:90] / m[:-10, :, 20:90]).max(),
        "ratio": (m[:, :, 40:90] / m[:, :, 30:80]).min(),
        "flagged": bool(forecast.notices),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    regions = sorted({path.name.split(".")[0] for path in Path(sys.argv[1]).glob("*.txt")})
    table = pd.DataFrame([shape(sys.argv[1], region) for region in regions], index=regions)
    print(table.round(3).to_string())
    sys.exit(int(table.rise.max() > LARGEST_RISE or table.ratio.min() < SMALLEST_RATIO))
