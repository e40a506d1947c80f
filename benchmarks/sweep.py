"""Put every named model through small, short, gapped and grouped data, and look for silent nonsense.

python benchmarks/sweep.py DATA_FOLDER {point,laplace,nuts} [--model NAME ...] [--each N] [--old] [--seed N]

DATA_FOLDER holds hmd/. Swedish men (with Dutch men, for a model of several populations) are thinned at
random and fitted up to 2009. A run is judged by e, the years lived within the fitted ages, which this
script computes itself. Let s be the standard error of one year's e in a population of that size.
A forecast is plausible if

1. its median e is within 1 + 2s years of the nation's in 2010, and within 3 + 2s in 2019;
2. its 90% interval misses the nation's e by at most 1 + s years in 2010, and 2 + s in 2019;
3. its median e of 2050 is at most 3 + 2s years below the nation's of 2019, and at most 9 + 2s above;
4. no median rate up to 2050 is above 2.

Any other run must be flagged, by a notice that calls the result unreliable, or refused with one of
bayesmort's errors. A failed convergence check does not count, as the chains here are too short to pass
one. What is left is silent, and a RuntimeWarning or a foreign exception is a crash: both give exit status 1.
"""

import argparse
import re
import sys
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayesmort as bm
from bayesmort.errors import BayesmortError

PEOPLE = (None, 500_000, 50_000, 5_000)  # of all ages; None is the nation
SHAPES = ("long", "short", "gapped", "grouped", "periods")
AGES = ((0, 89), (60, 89))
ORIGIN, JUDGED = 2009, (2010, 2019, 2050)
WARNS = re.compile("Do not rely|regularised estimate|is biased|model for older ages")
SHORT_CHAIN = {"chains": 1, "draws": 150, "tune": 150, "cores": 1}
OUTCOMES = ("plausible", "plausible, flagged", "flagged", "refused", "silent", "crashed")


class Case(NamedTuple):
    """One run."""

    model: str
    people: int | None
    shape: str
    ages: tuple[int, int]


def nations(folder: Path) -> bm.MortalityData:
    """The data that every case is cut from."""
    return bm.read(folder / "hmd", region="SWE,NLD", sex="male", ages=(0, 99), years=(1980, 2019))


def cases(models: list[str], each: int | None, seed: int, old: bool = False) -> Iterator[Case]:
    """The whole grid, or `each` cases a model, dealt in turn from the shuffled grid."""
    grid = list(product(PEOPLE, SHAPES, AGES[1:] if old else AGES))
    order = np.random.default_rng(seed).permutation(len(grid))
    for number, name in enumerate(models):
        dealt = order.take(range(number * each, (number + 1) * each), mode="wrap") if each else sorted(order)
        yield from (Case(name, *grid[at]) for at in dealt)


def thinned(nation: bm.MortalityData, case: Case, seed: int) -> bm.MortalityData:
    """Each death is kept with the probability that leaves a population of this size."""
    deaths, exposure = nation.deaths.values, nation.exposure.values
    if case.people:
        share = case.people / exposure.sum(axis=1, keepdims=True).mean(axis=2, keepdims=True)
        deaths = np.random.default_rng([seed, case.people]).binomial(deaths.round().astype(int), share)
        exposure = exposure * share
    regions = list(nation.observed.region.values)
    data = bm.MortalityData.from_arrays(
        deaths, exposure, ages=nation.ages, years=nation.years, region=regions, sex="male", open_age=False
    )
    return data.select(ages=case.ages, years=(ORIGIN - 4 if case.shape == "short" else 1980, ORIGIN))


def shaped(data: bm.MortalityData, shape: str) -> bm.MortalityData:
    """With half its years missing, or in groups of five ages, or of five ages and five years."""
    if shape == "gapped":
        return data.with_mask((data.years % 3 != 0) & ((data.years < 1991) | (data.years > 1998)))
    if shape in ("grouped", "periods"):
        return data.regroup(age_groups="abridged", year_groups=5 if shape == "periods" else None)
    return data


def years_lived(m: np.ndarray, widths: np.ndarray | float = 1.0) -> np.ndarray:
    """Within the ages of m (..., age, year), at a constant force in each group."""
    hazard = np.maximum(m, 1e-12) * np.reshape(widths, (-1, 1))
    alive = np.exp(hazard - hazard.cumsum(axis=-2))
    return (alive * -np.expm1(-hazard) / np.maximum(m, 1e-12)).sum(axis=-2)


def broken_rule(forecast: bm.Forecast, nation: bm.MortalityData, case: Case) -> str:
    """The first rule that the forecast breaks, with its figure; empty if it is plausible."""
    data, periods = forecast.data, [int(forecast.years[forecast.years <= year][-1]) for year in JUDGED]
    whole = nation.select(ages=case.ages)
    rates = whole.central_rates()
    spans = [slice(year, year + data.time.step - 1) for year in periods[:2]]
    truth = years_lived(np.stack([rates.sel(year=span).mean("year") for span in spans], axis=-1))
    size = nation.exposure.sel(year=[ORIGIN]).sum("age").values[..., None]
    exposure = whole.exposure.sel(year=[ORIGIN]).values * (case.people / size if case.people else 1)
    mean = rates.sel(year=[ORIGIN]).values * exposure
    noise = years_lived(np.random.default_rng(0).poisson(mean, (200, *mean.shape)) / exposure).std(axis=0)
    m = forecast.central_rates(periods).values
    low, median, high = np.quantile(years_lived(m, data.age_widths), [0.05, 0.5, 0.95], axis=0)
    error, later = median[:, :2] - truth, median[:, 2:] - truth[:, 1:]
    miss, top = np.maximum(low[:, :2] - truth, truth - high[:, :2]), np.median(m, axis=0).max()
    rules = [
        (np.abs(error) <= np.array([1, 3]) + 2 * noise, error),
        (miss <= np.array([1, 2]) + noise, miss),
        ((later >= -3 - 2 * noise) & (later <= 9 + 2 * noise), later),
        (top <= 2, top),
    ]
    broken = (
        f"rule {n}: {np.round(by, 1).tolist()}" for n, (met, by) in enumerate(rules, 1) if not met.all()
    )
    return next(broken, "")


def run(both: bm.MortalityData, case: Case, method: str, seed: int) -> tuple[str, str]:
    """One of `OUTCOMES`, and the reason for it."""
    model = bm.models.named(case.model, groups=2 if case.model.endswith("division") else None)
    nation = both if model.multipopulation else both.select(region="SWE")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", RuntimeWarning)
        data = shaped(thinned(nation, case, seed), case.shape)
        try:
            sampler = SHORT_CHAIN if method == "nuts" else {}
            fit = bm.fit(model, data, method=method, seed=seed, progress=False, **sampler)
            forecast = fit.forecast(JUDGED[-1], paths=300)
            broken = broken_rule(forecast, nation, case)
        except BayesmortError as error:
            return "refused", str(error)
        except Exception as error:
            return "crashed", repr(error)
    if flag := next(filter(WARNS.search, (*fit.notices, *forecast.notices)), ""):
        return "flagged" if broken else "plausible, flagged", f"{broken} {flag}".strip()
    return "silent" if broken else "plausible", broken


def main() -> int:
    """Print each run that is not simply plausible, and then the counts by population size."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("method", choices=("point", "laplace", "nuts"))
    parser.add_argument("--model", action="append", choices=bm.models.NAMES)
    parser.add_argument("--each", type=int, help="only this many of the 40 cases for each model")
    parser.add_argument("--old", action="store_true", help="only the ages 60-89, which sample quickest")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    both, rows = nations(options.folder), []
    for case in cases(options.model or list(bm.models.NAMES), options.each, options.seed, options.old):
        outcome, reason = run(both, case, options.method, options.seed)
        rows.append({"people": str(case.people or "nation"), "outcome": outcome})
        if outcome != "plausible":
            print(*case, outcome, reason, sep=" | ", flush=True)
    table = pd.DataFrame(rows)
    print(
        pd.crosstab(table.people, table.outcome, margins=True).reindex(
            columns=[*OUTCOMES, "All"], fill_value=0
        )
    )
    return int(table.outcome.isin(["silent", "crashed"]).any())


if __name__ == "__main__":
    sys.exit(main())
