"""The default sampler, which takes split steps on these posteriors, against nutpie's NUTS with short steps.

    python benchmarks/samplers.py DATA_FOLDER [CASE ...]

For each parameter, the two posteriors' means and their 5% and 95% points are compared in Monte Carlo standard
errors. If the samplers agree, those gaps are standard normal, with a root mean square near 1. The last column
is the largest gap in the 5%, 50% or 95% point of life expectancy at birth, in the last year and 30 years on.
Exits with status 1 if they disagree.
"""

import sys
import warnings
from pathlib import Path

import arviz as az
import numpy as np

import bayesmort as bm

LARGEST_SPREAD, LARGEST_GAP = 1.25, 5.0  # in standard errors, over thousands of comparisons
NATIONAL = {"ages": (0, 100), "years": (1970, 2019)}
CASES = {
    "ITA-male": ("hmd", {"region": "ITA", "sex": "male", **NATIONAL}),
    "ITA": ("hmd", {"region": "ITA", **NATIONAL}),
    "LUX": ("hmd", {"region": "LUX", **NATIONAL}),
    "USA": ("hmd", {"region": "USA", "ages": (0, 100), "years": (1980, 2023)}),
    "counties": ("regional/SWE_counties_1969-2015.csv.gz", {"ages": (0, 99), "years": (1996, 2015)}),
}


def flat(dataset):
    return np.concatenate([values.values.ravel() for values in dataset.values()])


def gaps(fits, level=None):
    """Of each parameter's mean or quantile, in standard errors."""
    points, errors = [], []
    for draws in (fit.sampled for fit in fits):
        if level is None:
            points.append(flat(draws.mean(["chain", "draw"])))
            errors.append(flat(az.mcse(draws, method="mean")))
        else:
            points.append(flat(draws.quantile(level, ["chain", "draw"])))
            errors.append(flat(az.mcse(draws, method="quantile", prob=level)))
    error = np.hypot(*errors)
    return np.subtract(*points)[error > 1e-12] / error[error > 1e-12]


def life_expectancies(fit):
    years = [int(fit.years[-1]), int(fit.years[-1]) + 30]
    draws = fit.forecast(years[-1], paths=4000).life_expectancy(0, years=years)
    return draws.quantile([0.05, 0.5, 0.95], "draw").values


def compare(name, fits):
    """Print a row, and give whether the fits agree."""
    found = np.concatenate([gaps(fits, level) for level in (None, 0.05, 0.95)])
    spread, largest = np.sqrt(np.mean(found**2)), np.abs(found).max()
    in_years = np.abs(np.subtract(*map(life_expectancies, fits))).max()
    steps = " and ".join(f"{float(fit.stats['n_steps'].mean()):.1f}" for fit in fits)
    print(
        f"| {name} | {steps} | {len(found):,} | {spread:.2f} | {largest:.1f} | {in_years:.2f} |", flush=True
    )
    return spread < LARGEST_SPREAD and largest < LARGEST_GAP


def main(folder, *only):
    warnings.simplefilter("ignore")
    print("| data | gradients a draw | comparisons | root mean square | largest | e0, in years |")
    agreed = []
    for name in only or CASES:
        source, selection = CASES[name]
        data = bm.read(Path(folder, source), **selection)
        model = "joint" if len(data.populations) > 1 else "adaptive"
        fits = [bm.fit(model, data, seed=1, target_accept=accept, progress=False) for accept in (None, 0.9)]
        agreed.append(compare(name, fits))
    return int(not all(agreed))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
