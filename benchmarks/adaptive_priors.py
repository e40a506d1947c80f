"""Derive the constants of the `adaptive` model from 26 countries' record of 1970-1999.

    python benchmarks/adaptive_priors.py hmd/

Each population (country and sex, ages 0-99) is reduced to a Gaussian observation of its period and
cohort effects. The constants maximise the sum of the marginal likelihoods. No later year is used.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse, special

import bayesmort as bm
from bayesmort.models.ages import KNOTS, between_knots, level_prior

COUNTRIES = (
    "AUS AUT BEL BGR CAN CHE CZE DNK ESP EST FIN FRATNP GBR_NP "
    "HUN IRL ITA JPN LTU LUX NLD NOR POL PRT SVK SWE USA"
)
AGES, YEARS = np.arange(100), np.arange(1970, 2000)
COHORTS = len(AGES) + len(YEARS) - 1
# Left free, this persistence falls to about 0.46, which forecasts worse.
LOCAL_PERSISTENCE = 0.9

Constants = dict[str, np.ndarray]

# The optimiser's start. Sizes are at ages 0, 20, 80 and 100, relative to age 50.
START: dict[str, float | list[float]] = {
    "improvement, % a year": np.interp(KNOTS, [0, 20, 70, 100], [-4, -1.5, -1.5, -0.3]).tolist(),
    "common size": [1, 1, 1, 1],
    "common slow": 0.01,
    "common persistence": 0.9,
    "common noise": 0.01,
    "local size": [1, 1, 1, 1],
    "local length": 25,
    "local nugget": 0.2,
    "local slow": 0.005,
    "local noise": 0.01,
    "transitory size": [1, 1, 2, 3],
    "transitory noise": 0.008,
    "generation wave": 0.05,
    "generation persistence": 0.9,
    "generation noise": 0.01,
}


class Observation(NamedTuple):
    """What one population says of its effects, with the age profile integrated out."""

    effects: np.ndarray
    covariance: np.ndarray
    overdispersion: float


def unconstrained(name: str, value: np.ndarray) -> np.ndarray:
    if name.startswith("improvement"):
        return value
    return special.logit(value) if name.endswith(("persistence", "nugget")) else np.log(value)


def constrained(vector: np.ndarray) -> Constants:
    ends = np.cumsum([np.size(value) for value in START.values()])
    constants = {}
    for name, part in zip(START, np.split(vector, ends[:-1]), strict=True):
        link = special.expit if name.endswith(("persistence", "nugget")) else np.exp
        constants[name] = part if name.startswith("improvement") else link(part)
    return constants


def prior(constants: Constants) -> tuple[np.ndarray, np.ndarray]:
    """Mean and covariance of the period effects (year by knot), followed by the cohort effects."""

    def size(name: str) -> np.ndarray:
        logs = np.insert(np.log(constants[f"{name} size"]), 2, 0)
        curve = np.exp(np.interp(KNOTS, [0, 20, 50, 80, 100], logs))
        return np.outer(curve, curve)

    def path(name: str, persistence: np.ndarray | float) -> np.ndarray:
        lag = linalg.toeplitz(np.arange(len(YEARS) - 1))
        steps = constants[f"{name} slow"] ** 2 * persistence**lag + constants[f"{name} noise"] ** 2 * (
            lag == 0
        )
        back_from_last_year = np.triu(np.ones((len(YEARS), len(YEARS) - 1)))
        return back_from_last_year @ steps @ back_from_last_year.T

    distance = np.abs(KNOTS[:, None] - KNOTS) * np.sqrt(3) / constants["local length"]
    nugget = constants["local nugget"]
    correlation = (1 - nugget) * (1 + distance) * np.exp(-distance) + nugget * np.eye(len(KNOTS))
    period = (
        np.kron(path("common", constants["common persistence"]), size("common"))
        + np.kron(path("local", LOCAL_PERSISTENCE), size("local") * correlation)
        + np.kron(constants["transitory noise"] ** 2 * np.eye(len(YEARS)), size("transitory"))
    )
    lag, root = linalg.toeplitz(np.arange(COHORTS)), constants["generation persistence"]
    wave = (1 + lag * (1 - root**2) / (1 + root**2)) * root**lag
    cohort = constants["generation wave"] ** 2 * wave + constants["generation noise"] ** 2 * (lag == 0)
    trend = np.outer(YEARS - YEARS[-1], constants["improvement, % a year"] / 100)
    return np.append(trend, np.zeros(COHORTS)), linalg.block_diag(period, cohort)


def invert(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The inverse and log determinant of a positive definite matrix."""
    factor = linalg.cholesky(matrix, lower=True)
    lower = linalg.lapack.dpotri(factor, lower=True)[0]
    return lower + np.tril(lower, -1).T, 2 * np.log(np.diag(factor)).sum()


def design_matrix() -> np.ndarray:
    """The map from the age profile, period effects and cohort effects to log rates (year by age)."""
    cohorts = (np.arange(len(YEARS))[:, None] - AGES + AGES[-1]).ravel()
    profile = sparse.kron(np.ones((len(YEARS), 1)), sparse.eye(len(AGES)))
    period = sparse.kron(sparse.eye(len(YEARS)), between_knots(np.eye(len(KNOTS)), AGES))
    return np.hstack([profile.toarray(), period.toarray(), np.eye(COHORTS)[cohorts]])


def observe(deaths: np.ndarray, exposure: np.ndarray, pilot: Constants) -> Observation:
    """Linearise the negative binomial likelihood about a pilot fit, by reweighted least squares."""
    design, n = design_matrix(), len(AGES)
    contrasts, spread = level_prior(AGES)
    curvature = contrasts[-len(spread) :] / spread[:, None]
    mean, covariance = prior(pilot)
    precision = linalg.block_diag(curvature.T @ curvature, invert(covariance + 1e-4 * np.eye(len(mean)))[0])
    pull = precision[:, n:] @ mean
    candidates = np.geomspace(0.002, 0.15, 50)
    log_rate, overdispersion = np.log((deaths + 0.5) / (exposure + 1)), 0.02
    for step in range(4):
        expected = np.maximum(exposure, 1e-9) * np.exp(log_rate)
        response = log_rate + deaths / expected - 1 if step else log_rate
        weight = 1 / (1 / expected + overdispersion**2)
        scaled = design * np.sqrt(weight)[:, None]
        information, score = scaled.T @ scaled, design.T @ (weight * response)
        posterior = invert(information + precision)[0]
        log_rate = design @ (posterior @ (score + pull))
        if step == 2:
            freedom = 1 - (scaled @ posterior * scaled).sum(axis=1)
            variance = 1 / expected + candidates[:, None] ** 2
            misfit = (freedom * np.log(variance) + (response - log_rate) ** 2 / variance).sum(axis=1)
            overdispersion = candidates[np.argmin(misfit + 2 * np.log(candidates / 0.02) ** 2)]
    absorbed = linalg.solve(information[:n, :n] + precision[:n, :n], information[:n, n:])
    # The small ridge gives the directions that no data can identify a large, finite variance.
    noise = invert(information[n:, n:] - information[n:, :n] @ absorbed + 0.02 * np.eye(len(mean)))[0]
    return Observation(noise @ (score[n:] - absorbed.T @ score[:n]), noise, overdispersion)


def loss(vector: np.ndarray, record: list[Observation]) -> tuple[float, np.ndarray]:
    """Minus the mean log marginal likelihood, and its gradient."""
    mean, covariance = prior(constrained(vector))
    total, by_mean, by_covariance = 0.0, np.zeros_like(mean), np.zeros_like(covariance)
    for observation in record:
        precision, log_determinant = invert(covariance + observation.covariance)
        error = observation.effects - mean
        pull = precision @ error
        total += (log_determinant + error @ pull) / 2
        by_mean -= pull
        by_covariance += (precision - np.outer(pull, pull)) / 2
    step = 1e-5
    moved = (prior(constrained(vector + move)) for move in step * np.eye(len(vector)))
    changes = [by_mean @ (m - mean) + np.vdot(by_covariance, c - covariance) for m, c in moved]
    return total / len(record), np.array(changes) / step / len(record)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hmd_folder", type=Path)
    folder = parser.parse_args().hmd_folder
    start = np.hstack([unconstrained(name, np.array(value)) for name, value in START.items()])
    record = []
    for region in COUNTRIES.split():
        for sex in ("female", "male"):
            data = bm.read(folder, region=region, sex=sex, ages=(0, 99), years=(1970, 1999))
            deaths, exposure = (
                np.nan_to_num(a.values[0].T.ravel()) for a in (data.deaths, data.central_exposure)
            )
            record.append(observe(deaths, exposure, constrained(start)))
    best = optimize.minimize(
        loss, start, (record,), "L-BFGS-B", jac=True, options={"maxcor": 40, "ftol": 1e-7}
    )
    if not best.success:
        raise SystemExit(f"The optimiser did not converge: {best.message}")
    for name, value in constrained(best.x).items():
        print(f"{name}:", *(f"{number:.3g}" for number in value))
    logs = np.log([observation.overdispersion for observation in record])
    print(
        f"overdispersion (1 / sqrt(dispersion)): LogNormal(log {np.exp(logs.mean()):.2g}, {logs.std():.2g})"
    )


if __name__ == "__main__":
    main()
