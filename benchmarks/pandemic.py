"""How far 2020 and 2021 move the adaptive model's median e0 for 2035, with no shock years named.

python benchmarks/pandemic.py HMD_FOLDER
"""

import sys

import bayesmort as bm


def median_e0(folder, region, last):
    data = bm.read(folder, region=region, sex="total", ages=(0, 99), years=(1990, last))
    fit = bm.fit(bm.models.adaptive(shock_years=[]), data, method="laplace", seed=1, progress=False)
    return float(fit.forecast(2035, paths=8000).life_expectancy(years=[2035]).median())


if __name__ == "__main__":
    for region in ("ITA", "ESP", "USA"):
        before, after = (median_e0(sys.argv[1], region, last) for last in (2019, 2021))
        print(f"{region}: {before:.2f} from 2019, {after:.2f} from 2021, {after - before:+.2f}", flush=True)
