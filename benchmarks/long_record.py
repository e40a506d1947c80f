"""Score `adaptive` on the UN's rates for the whole world, and against the UK's official projections.

    python benchmarks/long_record.py DATA_FOLDER [world|uk]

DATA_FOLDER holds hmd/ and official/.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm
from bayesmort.evaluation import scores
from bayesmort.surfaces import ArraySurface

SETTINGS = {"seed": 1, "cores": 1, "progress": False}
PATHS, HIGH_MORTALITY = 300, 55
UK_BASES, UK_HORIZONS = (1979, 1983, 1987, 1991, 1996, 2000, 2004, 2008), (10, 20, 30)


def e0(surface, years):
    return surface.life_expectancy(years=years).values[:, 0]


def world(folder):
    """One sex of each country is fitted to 1960-1999. Every other country is in the tuning half."""
    rates = bm.read(folder / "official" / "un_wpp2024_rates_1950-2019.csv.gz")
    years, rows = [2000, 2005, 2010, 2015], []
    for number, region in enumerate(dict.fromkeys(rates.observed.region.values)):
        data = rates.select(population=f"{region} {('female', 'male')[number // 2 % 2]}")
        start, *outcome = e0(ArraySurface(data), [1995, *years])[0]
        for model, method in (("adaptive", "laplace"), ("lee-miller", "point")):
            fit = bm.fit(model, data.select(years=(1960, 1999)), method=method, **SETTINGS)
            drawn = np.sort(e0(fit.forecast(2019, paths=PATHS), years).T)
            row = {"model": model, "half": ("tuning", "held-out")[number % 2], "high": start < HIGH_MORTALITY}
            row["coverage"] = scores.covered(drawn, np.array(outcome), 90).mean()
            row["crps"] = scores.crps(drawn, np.array(outcome)).mean()
            rows.append(row | {"error": np.mean(np.median(drawn, axis=1) - outcome), "countries": 1})
    table = pd.DataFrame(rows)
    parts = [table, table.assign(half="all"), table[table.high].assign(half=f"e0 under {HIGH_MORTALITY}")]
    sums = {"coverage": "mean", "crps": "mean", "error": "mean", "countries": "sum"}
    print(pd.concat(parts).groupby(["half", "model"]).agg(sums).round(3))


def uk(folder):
    """Mean absolute errors of e0, up to 2019."""
    official = pd.read_csv(folder / "official" / "ons_uk_e0_vintages.csv", dtype={"base": str})
    official, rows = official.set_index(["sex", "base", "year"]).e0, []
    for sex in ("female", "male"):
        data = bm.read(folder / "hmd", region="GBR_NP", sex=sex, ages=(0, 99), years=(1950, 2019))
        for base in UK_BASES:
            years = [base + ahead for ahead in UK_HORIZONS if base + ahead <= 2019]
            fit = bm.fit("adaptive", data.select(years=(base - 29, base)), method="laplace", **SETTINGS)
            ours, outcome = np.median(e0(fit.forecast(2019), years), axis=0), e0(ArraySurface(data), years)[0]
            for year, own, true in zip(years, ours, outcome, strict=True):
                theirs = official.get((sex, str(base), year), np.nan)
                rows.append({"years ahead": year - base, "adaptive": own - true, "official": theirs - true})
    print(pd.DataFrame(rows).dropna().abs().groupby("years ahead").agg(["mean", "count"]).round(2))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[2:] or ("world", "uk"):
        {"world": world, "uk": uk}[part](Path(sys.argv[1]))
