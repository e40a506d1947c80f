"""Backtest `joint` and `relative` against fitting each population apart, by the Laplace approximation.

    python benchmarks/joint.py DATA_FOLDER TEST [PART]

TEST is sexes, counties, municipalities or books. PART is tuning or held-out; by default both are run.
Finished fits are kept in out/joint, so a run can be resumed.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import bayesmort as bm

COUNTRIES = {
    "tuning": "AUS BEL BGR CZE ESP EST FIN GBR_NP IRL JPN LUX NOR POL",
    "held-out": "AUT CAN CHE DNK FRATNP HUN ITA LTU NLD PRT SVK SWE USA",
}
SEX = {"tuning": "male", "held-out": "female"}
SETTINGS = {"method": "laplace", "draws": 400, "paths": 400, "seed": 1, "horizon": 10, "progress": False}
SETTINGS["store"] = Path("out", "joint")
BOOK_LIVES = 3000


def sexes(folder, part):
    data = bm.read(
        folder / "hmd", region=COUNTRIES[part].split(), sex="female,male", ages=(0, 99), years=(1970, 2019)
    )
    return bm.backtest(["joint", "adaptive"], data, [1999, 2009, 2012], window=30, by="region", **SETTINGS)


def swedish(folder, part, **selection):
    return bm.read(folder / "regional/SWE_counties_1969-2015.csv.gz", sex=SEX[part], **selection)


def counties(folder, part):
    data = swedish(folder, part, years=(1986, 2015))
    return bm.backtest(["joint", "adaptive", "li-lee"], data, 2005, **SETTINGS)


def municipalities(folder, part):
    data = bm.read(folder / "regional/PRT_municipalities_1992-2024.csv.gz", sex=SEX[part], years=(1992, 2019))
    data = data.with_mask(data.years != 2014)  # 4% of that year's deaths are missing
    return bm.backtest(["joint", "adaptive"], data, 2009, **SETTINGS)


def books(folder, part):
    """Each large county, thinned to a book until 2005, is scored against the whole county afterwards."""
    everyone = swedish(folder, part, ages=(60, 94), years=(1976, 2015))
    past = everyone.select(years=(1976, 2005))
    labels = {"ages": past.ages, "sex": SEX[part]}
    nation = bm.MortalityData.from_arrays(
        past.deaths.sum("population"), past.exposure.sum("population"), years=past.years, **labels
    )
    reference = bm.fit("adaptive", nation, method="laplace", seed=1, progress=False)
    recent = everyone.select(years=(2000, 2015))
    lives = recent.exposure.sel(year=2005).sum("age")
    recent = recent.select(population=list(lives.sortby(lives).population.values[-14:]))
    share = np.where(
        recent.years <= 2005, BOOK_LIVES / recent.exposure.sel(year=[2005]).sum("age").values[..., None], 1
    )
    deaths = np.random.default_rng(1).binomial(recent.deaths.values.astype(int), share)
    regions = list(recent.observed.region.values)
    thinned = bm.MortalityData.from_arrays(
        deaths, recent.exposure.values * share, years=recent.years, region=regions, **labels
    )
    return bm.backtest(["relative", "adaptive"], thinned, 2005, reference=reference, **SETTINGS)


def main(folder, test, *parts):
    warnings.simplefilter("ignore")
    run = {one.__name__: one for one in (sexes, counties, municipalities, books)}[test]
    for part in parts or COUNTRIES:
        result = run(Path(folder), part)
        table = result.summary()[["coverage50", "coverage90", "crps"]]
        shown = [target for target in result.targets if not target.startswith("log rate") or "89" in target]
        print(f"{test}, {part}\n{table.loc[shown].round(4)}\n{result.status}", flush=True)
        if "error" in result.fits:
            print(*result.fits.error.dropna().unique(), sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
