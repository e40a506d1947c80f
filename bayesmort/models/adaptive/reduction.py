"""One population's deaths as a Gaussian observation of its period and cohort effects."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from bayesmort.data.grid import Floats, Integers
from bayesmort.models.ages import KNOTS, between_knots, level_prior

OVERDISPERSIONS = np.geomspace(0.002, 0.15, 50)
# Gives the directions that no data can identify a large, finite variance.
RIDGE = 0.02


class Observation(NamedTuple):
    """An estimate of the effects (year by knot, then birth year), with the age profile integrated out."""

    effects: Floats
    covariance: Floats


def invert(matrix: Floats) -> tuple[Floats, float]:
    """The inverse and log determinant of a positive definite matrix."""
    factor = linalg.cholesky(matrix, lower=True, check_finite=False)
    lower = linalg.lapack.dpotri(factor, lower=True)[0]
    return lower + np.tril(lower, -1).T, 2 * float(np.log(np.diag(factor)).sum())


class Reduction:
    """Linearises the negative binomial likelihood about a pilot fit, by reweighted least squares.

    Parameters
    ----------
    ages : ndarray
        Consecutive single ages.
    years : int
        The number of years.
    cohort_size : ndarray
        The cohort effect's amplitude at each age.
    mean, covariance : ndarray
        The pilot's prior for the effects.
    """

    def __init__(
        self, ages: Integers, years: int, cohort_size: Floats, mean: Floats, covariance: Floats
    ) -> None:
        self.ages = len(ages)
        born = (np.arange(years)[:, None] - ages + ages[-1]).ravel()
        profile = sparse.kron(np.ones((years, 1)), sparse.eye(len(ages)))
        period = sparse.kron(sparse.eye(years), between_knots(np.eye(len(KNOTS)), ages))
        cohort = sparse.csr_matrix((np.tile(cohort_size, years), (np.arange(len(born)), born)))
        self.design = sparse.hstack([profile, period, cohort]).tocsr()
        contrasts, spread = level_prior(ages)
        curvature = contrasts[-len(spread) :] / spread[:, None]
        loose = invert(covariance + 2e-3 * np.eye(len(mean)))[0]
        self.precision = linalg.block_diag(curvature.T @ curvature, loose)
        self.pull = self.precision[:, len(ages) :] @ mean

    def observe(self, deaths: Floats, exposure: Floats) -> Observation:
        """From counts (year, age), in which a cell that is not to be used has no deaths and no exposure."""
        deaths, exposure, design, n = deaths.ravel(), exposure.ravel(), self.design, self.ages
        log_rate, overdispersion = np.log((deaths + 0.5) / (exposure + 1)), 0.02
        for step in range(3):
            expected = np.maximum(exposure, 1e-9) * np.exp(log_rate)
            response = log_rate + deaths / expected - 1 if step else log_rate
            weight = 1 / (1 / expected + overdispersion**2)
            information = (design.T @ sparse.diags(weight) @ design).toarray()
            score, posterior = design.T @ (weight * response), invert(information + self.precision)[0]
            log_rate = design @ (posterior @ (score + self.pull))
            if step == 1:
                used = exposure > 0
                freedom = 1 - np.vdot(posterior, information) / used.sum()
                overdispersion = _overdispersion((response - log_rate)[used], expected[used], freedom)
        absorbed = linalg.solve(information[:n, :n] + self.precision[:n, :n], information[:n, n:])
        left = information[n:, n:] - information[n:, :n] @ absorbed
        noise = invert(left + RIDGE * np.eye(len(left)))[0]
        return Observation(noise @ (score[n:] - absorbed.T @ score[:n]), noise)


def _overdispersion(residuals: Floats, expected: Floats, freedom: float) -> float:
    """The likeliest spread of log rates beyond counting noise."""
    variance = 1 / expected + OVERDISPERSIONS[:, None] ** 2
    misfit = (freedom * np.log(variance) + residuals**2 / variance).sum(axis=1)
    return float(OVERDISPERSIONS[np.argmin(misfit + 2 * np.log(OVERDISPERSIONS / 0.02) ** 2)])
