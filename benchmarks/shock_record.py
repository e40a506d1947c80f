"""Gather the peacetime shocks of 26 countries since 1900, and write them into the package.

    python benchmarks/shock_record.py HMD_FOLDER

A shock is a run of years that `find_shocks` finds in both sexes together, or 2020-2022. Its excess in each
age band is measured against the trend of the ten calm years before it.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
from adaptive_priors import COUNTRIES
from scipy import stats

import bayesmort as bm
from bayesmort.models import terms
from bayesmort.models.adaptive.one_population import PANDEMIC_YEARS
from bayesmort.models.terms.unusual_years import find_shocks, runs_of

BANDS = [0, 15, 45, 65, 85]
WARS = {*range(1914, 1918), *range(1936, 1946)}
CIVIL_WARS = {"FIN": {1918}}
CALM_YEARS = 10


def excess(data, run, calm):
    """Of the log standardised rate (year, band)."""
    standard = data.exposure.sel(year=run[0]).values[0][:, None]
    by_band = np.log(np.add.reduceat(np.nan_to_num(data.central_rates().values[0]) * standard, BANDS) + 1e-9)
    before = np.array([year for year in calm if year < run[0]][-CALM_YEARS:])
    slope, level = np.polyfit(before, by_band[:, before - data.years[0]].T, 1)
    return by_band[:, run - data.years[0]].T - level - np.outer(run, slope)


def country_record(folder, region):
    data = bm.read(folder, region=region, sex="total", ages=(0, 99))
    last = data.years[-1] if data.years[-1] >= PANDEMIC_YEARS[-1] else min(data.years[-1], 2019)
    data = data.select(years=(max(1900, data.years[0]), last))
    years = set(data.years[data.observed.values[0].any(axis=0)].tolist())
    shocked = years & {*PANDEMIC_YEARS, *find_shocks(data, PANDEMIC_YEARS)}
    wars = WARS | CIVIL_WARS.get(region, set())
    calm = sorted(years - shocked - wars)
    runs = [run for run in runs_of(sorted(shocked)) if not wars & set(run) and run[0] > calm[2]]
    shocks = {f"{region} {run[0]}": excess(data, run, calm).round(3).tolist() for run in runs}
    return len(calm) + sum(map(len, runs)), shocks


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.Notice)
    years, found = zip(*(country_record(sys.argv[1], region) for region in COUNTRIES.split()), strict=True)
    shocks = {name: values for own in found for name, values in own.items()}
    lines = ",\n".join(f'"{name}": {json.dumps(values)}' for name, values in shocks.items())
    text = f'{{"years": {sum(years)}, "shocks": {{\n{lines}\n}}}}\n'
    Path(terms.__file__).with_name("shock_record.json").write_text(text)
    counts = np.array([len(own) for own in found])
    alike = stats.chisquare(counts, np.array(years) * counts.sum() / sum(years)).pvalue
    lengths = [len(values) for values in shocks.values()]
    print(f"{len(shocks)} shocks in {sum(years)} years, of {np.mean(lengths):.1f} years on average")
    print(f"mean excess by band: {np.concatenate(list(shocks.values())).mean(axis=0).round(3)}")
    print(f"p-value of one frequency for all countries: {alike:.2f}")
