"""The ARIMA orders that suit one series: differences by the KPSS test, the rest by the corrected AIC."""

from functools import cache, lru_cache
from itertools import product

import numpy as np

from bayesmort.data.grid import Floats
from bayesmort.models.dynamics.series import lag_coefficients
from bayesmort.models.dynamics.specification import Dynamics

KPSS_CRITICAL = 0.463  # at 5%, against a constant level
ORDERS = ((0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (0, 2))
PARTIALS = 0.5 + 0.49 * np.sin(np.linspace(-1, 1, 13) * np.pi / 2)  # autocorrelations, mapped to (0, 1)
MEMORY = 400
FEWEST_VALUES, LATEST_PERIODS = 8, 60


def chosen_dynamics(levels: Floats, stationary: bool) -> Dynamics:
    """For a series with NaN in its gaps. One that is too short to tell is a random walk with drift."""
    differences = 0
    while not stationary and differences < 2 and _wanders(np.diff(levels, differences)):
        differences += 1
    series = np.diff(levels, differences)[-LATEST_PERIODS:]
    at = np.flatnonzero(np.isfinite(series))
    if len(at) < FEWEST_VALUES or not np.ptp(series[at]):
        return Dynamics(integrated=not stationary)
    means = (False, True) if differences < 2 else (False,)
    scores = {
        (ar, ma, mean): _aicc(series[at], *_whiteners(ar, ma, tuple(at)), mean, 1 + ar + ma + mean)
        for (ar, ma), mean in product(ORDERS, means)
    }
    ar, ma, mean = min(scores, key=scores.__getitem__)
    return Dynamics(ar=ar, ma=ma, integrated=differences > 0, second_order=differences == 2, drift=mean)


def _wanders(series: Floats) -> bool:
    """Whether the test of Kwiatkowski, Phillips, Schmidt and Shin rejects a constant level."""
    known = series[np.isfinite(series)]
    if (count := len(known)) < FEWEST_VALUES:
        return False
    errors, lags = known - known.mean(), int(3 * np.sqrt(count) / 13)
    overlaps = sum((1 - lag / (lags + 1)) * errors[lag:] @ errors[:-lag] for lag in range(1, lags + 1))
    return bool((errors.cumsum() ** 2).sum() > KPSS_CRITICAL * count * (errors @ errors + 2 * overlaps))


def _aicc(values: Floats, whiteners: Floats, log_determinants: Floats, mean: bool, parameters: int) -> float:
    """At the best of a grid of processes, from the exact Gaussian likelihood."""
    count, errors = len(values), whiteners @ values
    if mean:
        ones = whiteners.sum(axis=2)
        errors = errors - ones * ((ones * errors).sum(axis=1) / (ones**2).sum(axis=1))[:, None]
    deviance = count * np.log((errors**2).mean(axis=1)) + log_determinants
    return float(deviance.min()) + 2 * parameters * count / (count - parameters - 1)


@lru_cache(maxsize=3 * len(ORDERS))
def _whiteners(ar: int, ma: int, at: tuple[int, ...]) -> tuple[Floats, Floats]:
    """For each process of the grid: what makes its values at these times independent, and their log det."""
    roots = np.linalg.cholesky(_autocovariances(ar, ma)[:, np.abs(np.subtract.outer(at, at))])
    return np.linalg.inv(roots).astype(float), 2 * np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)


@cache
def _autocovariances(ar: int, ma: int) -> Floats:
    """(process, lag), from each one's response to a unit innovation."""
    grid = np.array(list(product(PARTIALS, repeat=ar + ma)))
    response = np.zeros((MEMORY, len(grid)))
    response[0] = 1
    for lag, coefficient in enumerate(lag_coefficients(grid[:, ar:], ma), 1):
        response[lag] = -coefficient
    coefficients = lag_coefficients(grid[:, :ar], ar)
    for time in range(1, MEMORY):
        response[time] += sum(a * response[time - lag] for lag, a in enumerate(coefficients[:time], 1))
    return np.array(
        [(response[lag:] * response[: MEMORY - lag]).sum(axis=0) for lag in range(LATEST_PERIODS)]
    ).T
