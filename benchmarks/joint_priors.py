"""Derive the constants of `joint`'s difference between the sexes, from the record up to 1999.

    python benchmarks/joint_priors.py hmd/

The log ratio of male to female death rates, in ten age groups, is taken as Gaussian with a free level at each
age. The constants maximise its pooled marginal likelihood over the tuning half of the countries.
"""

import sys
import warnings

import numpy as np
from scipy import linalg, optimize, special

import bayesmort as bm
from bayesmort.data.time_axis import TimeAxis
from bayesmort.models import Departure
from bayesmort.models.ages import KNOTS

TUNING = "AUS BEL BGR CZE ESP EST FIN GBR_NP IRL JPN LUX NOR POL"
AGES = np.array([0, 1, 15, 25, 35, 45, 55, 65, 75, 85])
WIDTHS = np.diff(AGES, append=95)
TIME = TimeAxis(1960, 40)
START = {
    "size 0": 1, "size 20": 1, "size 80": 1, "size 100": 0.5, "length": 25, "wave": 0.1, "slow": 0.03,
    "noise": 0.005, "persistence": 0.97, "cohort wave": 0.05, "cohort persistence": 0.9, "cell noise": 0.01,
}  # fmt: skip


def constants(vector):
    return {
        name: special.expit(x) if "persistence" in name else np.exp(x)
        for name, x in zip(START, vector, strict=True)
    }


def covariance(c):
    sizes = c["size 0"], c["size 20"], 1, c["size 80"], c["size 100"]
    size = np.exp(np.interp(KNOTS, [0, 20, 50, 80, 100], np.log(sizes)))
    parts = {name: c[name] for name in ("length", "wave", "slow", "noise", "persistence")}
    period = Departure(name="sex", integrated=False, size=size, **parts)
    by_age, by_year = period.loadings(AGES, WIDTHS), period.time_factor(TIME.count)
    cohort = Departure(
        name="cohort",
        integrated=False,
        wave=c["cohort wave"],
        persistence=c["cohort persistence"],
        noise=1e-4,
    )
    by_birth = cohort.time_factor(TIME.count + 94)
    single = by_birth[np.arange(TIME.count) + 94 - np.arange(95)[:, None]]
    cells = (np.add.reduceat(single, AGES) / WIDTHS[:, None, None]).reshape(-1, len(by_birth))
    level = np.kron(np.eye(len(AGES)), np.ones((TIME.count, TIME.count)))
    return (
        np.kron(by_age.T @ by_age, by_year @ by_year.T)
        + cells @ cells.T
        + level
        + c["cell noise"] ** 2 * np.eye(len(level))
    )


def log_ratios(folder, region):
    """Standardised within each group to both sexes' mean age structure, with their counting variance."""
    data = bm.read(folder, region=region, sex="female,male", ages=(0, 94), years=(TIME.first, TIME.last_year))
    standard = data.exposure.mean(("population", "year")).values[:, None]
    rates = np.nan_to_num(data.central_rates().values)
    female, male = np.add.reduceat(rates * standard, AGES, axis=1)
    deaths = np.add.reduceat(data.deaths.values, AGES, axis=1)
    known = (deaths > 0).all(axis=0)
    ratios = np.log(np.where(known, male, 1) / np.where(known, female, 1))
    return ratios.ravel(), (1 / np.maximum(deaths, 1e-4)).sum(axis=0).ravel()


def loss(vector, record):
    prior, total = covariance(constants(vector)), 0.0
    for ratios, variance in record:
        factor = linalg.cholesky(prior + np.diag(variance), lower=True, check_finite=False)
        total += (
            np.log(np.diag(factor)).sum()
            + (linalg.solve_triangular(factor, ratios, lower=True) ** 2).sum() / 2
        )
    return total / len(record)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.Notice)
    record = [log_ratios(sys.argv[1], region) for region in TUNING.split()]
    start = [special.logit(x) if "persistence" in name else np.log(x) for name, x in START.items()]
    best = optimize.minimize(loss, start, (record,), "L-BFGS-B", options={"ftol": 1e-6, "eps": 1e-5})
    for name, value in constants(best.x).items():
        print(f"{name}: {value:.3g}")
