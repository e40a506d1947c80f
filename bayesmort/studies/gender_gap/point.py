"""Classical estimates of the CIR parameters, one series at a time."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import ive

from bayesmort.studies.gender_gap.cir import log_density, natural_parameters

# Without positive autocorrelation the likelihood rises for ever with alpha, so the search needs an end.
SLOWEST, FASTEST = 0.01, 10.0
PERSISTENCE_BOUNDS = (np.exp(-FASTEST), np.exp(-SLOWEST))
DIFFERENCE = 1e-5


def _steps(
    series: NDArray[np.float64],
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    times = np.flatnonzero(np.isfinite(series))
    return series[times[:-1]], series[times[1:]], np.diff(times)


def _least_squares_start(
    previous: NDArray[np.float64], value: NDArray[np.float64], dt: NDArray[np.float64]
) -> tuple[float, float]:
    """alpha and zeta from the regression that the Euler scheme implies."""
    root = np.sqrt(previous)
    regressors = np.column_stack([dt / root, -dt * root])
    pull, alpha = np.linalg.lstsq(regressors, (value - previous) / root, rcond=None)[0]
    return (alpha, pull / alpha) if min(alpha, pull) > SLOWEST else (0.1, value.mean())


def maximum_likelihood(series: NDArray[np.float64]) -> tuple[float, float, float, bool]:
    """alpha, zeta, sigma given the first value, and whether the maximum is interior. NaN is a gap."""
    previous, value, dt = _steps(series)
    alpha, zeta = _least_squares_start(previous, value, dt)
    variation = value.std() / value.mean()
    nudges = DIFFERENCE * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])

    def parameters(x: NDArray[np.float64]) -> tuple[NDArray[np.float64], ...]:
        return natural_parameters(x[0] * variation, x[1], -np.log(x[2]))

    def loss(x: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        alpha, zeta, sigma = parameters((x + nudges).T[..., None])
        losses = -log_density(value, previous, alpha, zeta, sigma, dt).sum(axis=1)
        return losses[0], (losses[1:4] - losses[4:]) / (2 * DIFFERENCE)

    start = [np.log(zeta) / variation, np.log(variation), np.clip(np.exp(-alpha), *PERSISTENCE_BOUNDS)]
    level = np.log(value.mean())
    bounds = [
        ((level - 3) / variation, (level + 3) / variation),
        (start[1] - 5, start[1] + 5),
        PERSISTENCE_BOUNDS,
    ]
    best = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-11}).x
    interior = all(low + 1e-9 < x < high - 1e-9 for x, (low, high) in zip(best, bounds, strict=True))
    alpha, zeta, sigma = map(float, parameters(best))
    return alpha, zeta, sigma, interior


def published_estimate(
    series: NDArray[np.float64], evaluations: int | None = None
) -> tuple[float, float, float, bool]:
    """As `maximum_likelihood`, by the procedure behind the tables of Apicella et al. (2023).

    Its Bessel function underflows for steady series, and Nelder-Mead then never leaves its start. That
    is kept on purpose, and a fit counts as identified only if it reached an interior maximum.

    Parameters
    ----------
    series : ndarray
        One age's errors by year.
    evaluations : int, optional
        Of the likelihood, after which the search stops; by default SciPy's 600. The paper's MATLAB routine
        allows 300. The limit decides every sigma that is not identified.
    """
    previous, value, dt = _steps(series)
    alpha, zeta = _least_squares_start(previous, value, dt)
    sigma = np.std((value - previous - alpha * (zeta - previous) * dt) / np.sqrt(previous * dt))

    def loss(x: NDArray[np.float64]) -> float:
        alpha, zeta, sigma = x
        rate, order = 2 * alpha / (sigma**2 * -np.expm1(-alpha * dt)), 2 * alpha * zeta / sigma**2 - 1
        u, v = rate * previous * np.exp(-alpha * dt), rate * value
        z = 2 * np.sqrt(u * v)
        total = np.sum(np.log(rate * ive(order, z)) + z - u - v + order / 2 * np.log(v / u))
        return -total if np.isfinite(total) and x.min() > 0 else np.inf

    with np.errstate(all="ignore"):
        options = {"maxfev": evaluations}
        alpha, zeta, sigma = minimize(loss, [alpha, zeta, sigma], method="Nelder-Mead", options=options).x
    *best, interior = maximum_likelihood(series)
    return alpha, zeta, sigma, interior and np.allclose([alpha, zeta, sigma], best, rtol=0.05)


def moment_estimates(series: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """zeta and the stationary standard deviation in closed form, for many series on the last axis.

    Like the maximum likelihood, which they follow closely, they are conditional on the first year.
    """
    earlier, later = series[..., :-1], series[..., 1:]
    before, after = (np.nanmean(part, axis=-1, keepdims=True) for part in (earlier, later))
    slope = np.nansum((earlier - before) * (later - after), axis=-1) / np.nansum(
        (earlier - before) ** 2, axis=-1
    )
    persistence = np.clip(slope, 0, 0.9)
    zeta = (after[..., 0] - persistence * before[..., 0]) / (1 - persistence)
    return zeta, np.nanstd(later, axis=-1)
