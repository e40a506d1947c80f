"""The pooled marginal likelihood of the `adaptive` model's hyperparameters, and its maximum."""

import numpy as np
from scipy import linalg, optimize, special

from bayesmort.data.grid import Floats, Integers
from bayesmort.errors import ModelError
from bayesmort.models.adaptive.one_population import COHORT_FADE
from bayesmort.models.adaptive.reduction import Reduction, invert
from bayesmort.models.ages import KNOTS
from bayesmort.models.compat import Smooth
from bayesmort.models.terms import Departure

# What is learned, at the centre of its weak prior. Sizes are at ages 0, 20, 80 and 100, relative to age 50.
START: dict[str, dict[str, float | list[float]]] = {
    "common": {"size": [1, 1, 1, 0.5], "slow": 0.01, "noise": 0.015},
    "local": {"size": [3, 3, 0.5, 1], "length": 20, "nugget": 0.3, "slow": 0.004, "noise": 0.01},
    "transitory": {"size": [1, 1, 3, 5], "noise": 0.006},
    "generation": {"wave": 0.1, "persistence": 0.93, "noise": 0.015},
}
GIVEN: dict[str, dict[str, object]] = {
    # Thirty years say little of how long a trend lasts: left free these fall to 0.5, and forecast worse.
    "common": {"persistence": 0.92},
    "local": {"persistence": 0.9},
    "transitory": {"integrated": False},
    "generation": {
        "axis": "cohort",
        "integrated": False,
        "size": (1,) * 8 + (0.9, 0.7, 0.4, 0.15),
        "fade": COHORT_FADE,
    },
}
IMPROVEMENT, IMPROVEMENT_SPREAD = np.interp(KNOTS, [0, 20, 70, 100], [-0.04, -0.015, -0.015, -0.003]), 0.02
SCALE_SPREAD, VOLATILITY_SPREAD, WANDER = 0.2, 0.4, 0.0015
FRACTIONS = ("persistence", "nugget")
CENTRE = np.hstack(
    [
        special.logit(value) if name in FRACTIONS else np.log(value)
        for fields in START.values()
        for name, value in fields.items()
    ]
)
STEP, DIGITS = 1e-5, 4


def best_surface(ages: Integers, deaths: Floats, exposure: Floats) -> Smooth:
    """The likeliest hyperparameters for counts (population, year, age)."""
    evidence = _Evidence(ages, deaths, exposure)
    whiten = np.linalg.inv(np.linalg.cholesky(evidence.information())).T

    def loss(position: Floats) -> tuple[float, Floats]:
        value, gradient = evidence.loss(CENTRE + whiten @ position)
        return value, whiten.T @ gradient

    options = {"maxcor": 40, "maxiter": 200, "gtol": 0.01, "ftol": 1e-9}
    best = optimize.minimize(loss, np.zeros_like(CENTRE), method="L-BFGS-B", jac=True, options=options)
    if not np.abs(best.jac).max() < 0.2:
        raise ModelError(f"The search for the hyperparameters did not converge: {best.message}")
    vector = CENTRE + whiten @ best.x
    evidence.loss(vector)
    return Smooth(
        improvement=tuple(_rounded(evidence.improvement)),
        departures=tuple(_departures(vector, rounded=True)),
        wander=WANDER,
    )


def _rounded(values: Floats) -> list[float]:
    return [float(f"{value:.{DIGITS}g}") for value in values]


def _departures(vector: Floats, rounded: bool = False) -> list[Departure]:
    """The terms whose hyperparameters have these logs and logits."""
    terms, at = [], 0
    for term, start in START.items():
        fields = {
            "name": term,
            "scale_spread": SCALE_SPREAD,
            "volatility_spread": VOLATILITY_SPREAD,
            **GIVEN[term],
        }
        for name, value in start.items():
            part, at = vector[at : at + np.size(value)], at + np.size(value)
            if name == "size":
                part = np.interp(KNOTS, [0, 20, 50, 80, 100], np.insert(part, 2, 0))
            part = special.expit(part) if name in FRACTIONS else np.exp(part)
            values = _rounded(part) if rounded else part.tolist()
            fields[name] = values if name == "size" else values[0]
        terms.append(Departure(**fields))  # type: ignore[arg-type]
    return terms


class _Evidence:
    """The effects are those of `Observation`. The improvement is at its best given the rest."""

    def __init__(self, ages: Integers, deaths: Floats, exposure: Floats) -> None:
        self.years, self.improvement = deaths.shape[1], IMPROVEMENT
        self.cohorts, self.periods = len(ages) + self.years - 1, self.years * len(KNOTS)
        line = np.kron(np.arange(self.years)[:, None] - (self.years - 1) / 2, np.eye(len(KNOTS)))
        self.trend = np.vstack([line, np.zeros((self.cohorts, len(KNOTS)))])
        cohort_size = _departures(CENTRE)[-1].loadings(ages)[0]
        reduction = Reduction(
            ages, self.years, cohort_size, self.trend @ IMPROVEMENT, self.covariance(CENTRE)
        )
        self.record = [reduction.observe(*counts) for counts in zip(deaths, exposure, strict=True)]

    def factors(self, vector: Floats) -> tuple[list[tuple[Floats, Floats]], Floats]:
        """Each period departure's covariances over years and over knots, and that of the cohorts."""
        *periods, generation = _departures(vector)
        pairs = []
        for term in periods:
            path, loadings = term.path_map(self.years), term.loadings(KNOTS)
            path = path - path.mean(axis=0) if term.integrated else path
            pairs.append((path @ path.T, loadings.T @ loadings))
        path = generation.path_map(self.cohorts)
        return pairs, path @ path.T

    def covariance(self, vector: Floats) -> Floats:
        pairs, cohort = self.factors(vector)
        return linalg.block_diag(sum(np.kron(*pair) for pair in pairs), cohort)

    def information(self) -> Floats:
        """Roughly the curvature of `loss`, from the population of middling size."""
        typical = sorted(self.record, key=lambda one: np.median(np.diag(one.covariance)))[
            len(self.record) // 2
        ]
        covariance, moves = self.covariance(CENTRE), STEP * np.eye(len(CENTRE))
        precision = invert(covariance + typical.covariance)[0]
        slopes = np.array(
            [precision @ (self.covariance(CENTRE + move) - covariance) / STEP for move in moves]
        )
        return np.tensordot(slopes, slopes, ((1, 2), (2, 1))) / 2 + np.eye(len(CENTRE)) / len(self.record)

    def loss(self, vector: Floats) -> tuple[float, Floats]:
        """Minus the log posterior for each population, and its gradient."""
        covariance, weight = self.covariance(vector), IMPROVEMENT_SPREAD**-2
        precisions, determinants = zip(
            *(invert(covariance + one.covariance) for one in self.record), strict=True
        )
        pairs, summed = list(zip(precisions, self.record, strict=True)), sum(precisions)
        self.improvement = np.linalg.solve(
            self.trend.T @ summed @ self.trend + weight * np.eye(len(KNOTS)),
            self.trend.T @ sum(precision @ one.effects for precision, one in pairs) + weight * IMPROVEMENT,
        )
        errors = np.array([one.effects for one in self.record]) - self.trend @ self.improvement
        pulls = np.array([precision @ error for precision, error in zip(precisions, errors, strict=True)])
        prior = np.sum((vector - CENTRE) ** 2) + weight * np.sum((self.improvement - IMPROVEMENT) ** 2)
        total = (sum(determinants) + np.vdot(errors, pulls) + prior) / 2
        gradient = self._through_covariance(vector, (summed - pulls.T @ pulls) / 2) + vector - CENTRE
        return float(total) / len(pairs), gradient / len(pairs)

    def _through_covariance(self, vector: Floats, slope: Floats) -> Floats:
        """The gradient of a function that has this slope in the covariance."""
        n = self.periods
        by_cell = slope[:n, :n].reshape(self.years, len(KNOTS), self.years, len(KNOTS))
        blocks = by_cell.swapaxes(1, 2).reshape(self.years**2, -1)

        def linear(at: Floats) -> float:
            pairs, cohort = self.factors(at)
            periods = sum(by_year.ravel() @ blocks @ by_knot.ravel() for by_year, by_knot in pairs)
            return float(periods + np.vdot(cohort, slope[n:, n:]))

        return (
            np.array([linear(vector + move) for move in STEP * np.eye(len(vector))]) - linear(vector)
        ) / STEP
