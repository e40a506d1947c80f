"""Test `estimate`: on real deaths split in halves, on simulated areas with known rates, and for speed.

python benchmarks/small_areas.py DATA_FOLDER [halves|coverage|speed]
"""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm
from bayesmort.lifetable import life_table
from bayesmort.surfaces import ArraySurface

PORTUGAL, SWEDEN = "regional/PRT_municipalities_1992-2024.csv.gz", "regional/SWE_counties_1969-2015.csv.gz"
SETTINGS = {"method": "laplace", "draws": 500, "seed": 1, "progress": False}
AREAS, REPEATS = 100, 8


def like(data, deaths, exposure, **labels):
    places = {"region": list(data.observed.region.values), "sex": list(data.observed.sex.values)} | labels
    axes = {
        "ages": data.ages,
        "age_widths": data.age_widths,
        "years": data.years,
        "year_step": data.time.step,
    }
    return bm.MortalityData.from_arrays(deaths, exposure, **axes, **places)


def errors(data, rng):
    """Of three estimates from one half, against the other half's deaths and its direct life expectancy."""
    deaths, exposure = np.nan_to_num(data.deaths.values).astype(int), np.nan_to_num(data.exposure.values) / 2
    first = rng.binomial(deaths, 0.5)
    second, is_male = deaths - first, data.observed.sex.values == "male"
    nation = np.array([first[own].sum(axis=0) / exposure[own].sum(axis=0) for own in (~is_male, is_male)])
    nation = nation[is_male.astype(int)]
    ratios = first.sum(axis=1, keepdims=True) / (nation * exposure).sum(axis=1, keepdims=True)
    smoothed = bm.estimate(like(data, first, exposure), **SETTINGS).fit.central_rates().mean("draw").values
    rates = {"estimate": smoothed, "indirect": nation * ratios, "direct": np.nan_to_num(first / exposure)}
    lives = {name: life_table(own[..., 0], data.ages).ex[:, 0] for name, own in rates.items()}
    outcome = life_table(np.nan_to_num(second / exposure)[..., 0], data.ages).ex[:, 0]
    known = np.isfinite(outcome + sum(lives.values()))
    for name, own in rates.items():
        by_cell = np.mean(((second - own * exposure) ** 2 / (nation * exposure))[nation * exposure > 0])
        yield {"by": name, "cells": by_cell, "e0": np.mean((lives[name] - outcome)[known] ** 2)}


def halves(folder):
    sets = {
        "Portugal 2019": bm.read(folder / PORTUGAL, years=(2019, 2019)),
        "Portugal 2017-2019": bm.read(folder / PORTUGAL, years=(2017, 2019), year_groups=3),
        "Sweden 2015": bm.read(folder / SWEDEN, years=(2015, 2015), age_groups="abridged", open_at=90),
    }
    rng = np.random.default_rng(1)
    rows = [
        row | {"data": name} for name, data in sets.items() for _ in range(3) for row in errors(data, rng)
    ]
    print("Mean squared errors: of the cells' deaths, over the expected ones; and of e0")
    print(pd.DataFrame(rows).groupby(["data", "by"], sort=False).mean().round(3))


def coverage(folder):
    """The true differences between the areas are not drawn from the model's own prior."""
    nation = bm.read(folder / "hmd", region="SWE", years=(2019, 2019), age_groups="abridged", open_at=90)
    rng, ages, rows = np.random.default_rng(1), nation.ages[:, None], []
    labels = {"region": [f"A{n}" for n in range(AREAS) for _ in "fm"], "sex": ["female", "male"] * AREAS}
    for _ in range(REPEATS):
        people = np.exp(rng.uniform(np.log(2000), np.log(200_000), AREAS))
        level, young, male = rng.standard_t(5, (3, AREAS, 1, 1, 1)) * np.reshape(
            [0.1, 0.2, 0.04], (3, 1, 1, 1, 1)
        )
        effect = level * np.interp(ages, [50, 95], [1.3, 0.5]) + young * np.exp(-(((ages - 30) / 20) ** 2))
        rates = nation.central_rates().values * np.exp(effect + male * np.reshape([-1, 1], (2, 1, 1)))
        exposure = people[:, None, None, None] * nation.exposure.values / nation.exposure.values.sum()
        rates, exposure = (own.reshape(2 * AREAS, -1, 1) for own in (rates, exposure))
        found = bm.estimate(like(nation, rng.poisson(rates * exposure), exposure, **labels), **SETTINGS)
        true = (
            ArraySurface(like(nation, rates * exposure, exposure, **labels)).life_expectancy().values.ravel()
        )
        own = found.overview.indicators.query("indicator == 'e0'")
        rows.append(
            pd.DataFrame({"people": people.repeat(2), "covered": (own.lower <= true) & (true <= own.upper)})
        )
    table = pd.concat(rows)
    print(
        table.groupby(pd.cut(table.people, [2000, 6000, 20_000, 60_000, 200_000])).covered.agg(
            ["mean", "size"]
        )
    )
    print(f"The 90% intervals of e0 cover {table.covered.mean():.1%}")


def speed(folder):
    for flags in ("--years 2019-2019", "--years 2017-2019"):
        with tempfile.TemporaryDirectory() as out:
            began = time.perf_counter()
            command = [sys.executable, "-m", "bayesmort", "estimate", folder / PORTUGAL, *flags.split()]
            subprocess.run([*command, "--out", out], check=True, capture_output=True)
            print(f"308 municipalities by two sexes, {flags}: {time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {one.__name__: one for one in (halves, coverage, speed)}
    for part in sys.argv[2:] or parts:
        parts[part](Path(sys.argv[1]))
