"""Learn the `adaptive` model's hyperparameters from 26 countries, and write them into the package.

python benchmarks/adaptive_priors.py HMD_FOLDER
"""

import json
import sys
from pathlib import Path

import numpy as np

import bayesmort as bm
from bayesmort.models import Outlook, learn_constants, terms
from bayesmort.models.ages import KNOTS, between_knots
from bayesmort.models.frame import Frame

COUNTRIES = (
    "AUS AUT BEL BGR CAN CHE CZE DNK ESP EST FIN FRATNP GBR_NP "
    "HUN IRL ITA JPN LTU LUX NLD NOR POL PRT SVK SWE USA"
)
VINTAGES = (1979, 1989, 1999, 2009, 2019)
LONG_RECORD, FEWEST_YEARS, ENDS = 60, 20, 3
# Improvement has been moving to older ages, so above these the longer record gives way to the last 30 years.
LONG_RECORD_AGES = (55, 75)
BANDS = [(0, 1), (1, 4), *((knot - 4, knot + 5) for knot in KNOTS[2:-1]), (96, 100)]


def by_knot(data):
    """Log rates (population, knot, year) in a band of ages about each knot."""
    deaths, exposure = data.deaths.values, data.exposure.values
    bands = [(deaths[:, a:b].sum(axis=1) + 0.5) / (exposure[:, a:b].sum(axis=1) + 1) for a, b in BANDS]
    return np.log(np.stack(bands, axis=1))


def long_run_improvement(data, year, recent):
    """The mean yearly change over the 60 years up to `year`, or over as many of them as a country has."""
    change = years = 0
    for curves in by_knot(data.select(years=(year - LONG_RECORD + 1, year))):
        known = curves[:, np.isfinite(curves).all(axis=0)]
        if known.shape[1] >= FEWEST_YEARS:
            change += known[:, -ENDS:].mean(axis=1) - known[:, :ENDS].mean(axis=1)
            years += known.shape[1] - ENDS
    weight = np.interp(KNOTS, LONG_RECORD_AGES, [1, 0])
    return weight * change / years + (1 - weight) * recent


def benchmark(data, sex, year, recent):
    """The curve from which the countries' rates, as an `Outlook` measures them, differ by zero on average."""
    latest = data.select(sex=sex, years=(year - 9, year))
    curve = by_knot(latest)[..., -1].mean(axis=0)
    countries = [latest.select(population=label) for label in latest.populations]
    frames = [Frame(own, own.time, own.observed.values) for own in countries]
    for _ in range(10):
        outlook = Outlook(improvement=recent, year=year, female=curve, male=curve)
        ratios = [outlook.log_ratios(frame, between_knots(recent, latest.ages)) for frame in frames]
        curve = curve + np.nan_to_num(np.mean(ratios, axis=0))
    return curve.round(3).tolist()


def outlook(data, year, recent):
    sexes = {sex: benchmark(data, sex, year, recent) for sex in ("female", "male")}
    return {"improvement": long_run_improvement(data, year, recent).round(5).tolist(), "year": year, **sexes}


def read(folder):
    return bm.read(folder, region=COUNTRIES.split(), sex="female,male", ages=(0, 99), years=(1920, 2019))


def write(vintages):
    lines = ",\n".join(f'"{year}": {json.dumps(learned)}' for year, learned in vintages.items())
    Path(terms.__file__).with_name("vintages.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    data, vintages = read(sys.argv[1]), {}
    for year in VINTAGES:
        learned = learn_constants(data, until=year).model_dump(exclude_defaults=True, exclude={"vintage"})
        vintages[year] = learned | {"outlook": outlook(data, year, np.array(learned["improvement"]))}
        print(year, vintages[year], flush=True)
    write(vintages)
