"""The algebra of index dynamics that the graph and the forecast share."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesmort.data.grid import Floats
from bayesmort.models.arrays import ArrayT, Draws
from bayesmort.models.dynamics.specification import Dynamics


@dataclass(frozen=True)
class Process:
    """An ARMA process for the rows of a series. Arrays may have a leading axis of paths.

    Attributes
    ----------
    factor : ndarray
        Turns standard normal innovations into errors.
    ar, ma : list of ndarray
        The coefficients of each lag.
    errors : ndarray
        The last errors (row, lag), which a moving average remembers.
    lag : ndarray or None
        The coefficients of a vector autoregression.
    """

    drift: Floats
    factor: Floats
    ar: list[Floats]
    ma: list[Floats]
    errors: Floats
    lag: Floats | None = None


def per_period(dynamics: Dynamics, yearly: Mapping[str, ArrayT], step: int) -> dict[str, ArrayT]:
    """The process's parameters for periods of `step` years. Its drift and volatility are given per year."""
    values = dict(yearly)
    if step > 1 and dynamics.integrated:
        values["sigma"] = values["sigma"] * step ** (dynamics.differences - 0.5)
        if "drift" in values:
            values["drift"] = values["drift"] * step
    return values


def lag_coefficients(unit: ArrayT, order: int) -> list[ArrayT]:
    """Stationary coefficients from partial autocorrelations given on (0, 1), by Durbin-Levinson."""
    coefficients: list[ArrayT] = []
    for lag in range(order):
        partial = 2 * unit[..., lag] - 1
        coefficients = [a - partial * b for a, b in zip(coefficients, coefficients[::-1], strict=True)]
        coefficients.append(partial)
    return coefficients


def process_of(dynamics: Dynamics, values: Draws) -> Process:
    """The process that draws of the graph's variables describe."""
    sigma = values["sigma"]
    identity = np.eye(sigma.shape[-1])
    factor = sigma[..., None] * identity
    if "correlation" in values:
        rho = values["correlation"][..., None, None]
        factor = factor @ np.linalg.cholesky(rho + (1 - rho) * identity)
    if "coupling" in values:
        factor = np.linalg.solve(identity - np.tril(values["coupling"], -1), factor).astype(float)
    return Process(
        drift=values.get("drift", 0 * sigma),
        factor=factor,
        ar=lag_coefficients(values["ar"], dynamics.ar) if dynamics.ar else [],
        ma=[-b for b in lag_coefficients(values["ma"], dynamics.ma)] if dynamics.ma else [],
        errors=values.get("errors", np.zeros((*sigma.shape, dynamics.ma))),
        lag=values["lag"] * (1 - identity) if "lag" in values else None,
    )


def simulate(process: Process, past: Floats, innovations: Floats) -> Floats:
    """Continue the ARMA series `past` (path, row, time), driven by `innovations` (time, path, row)."""
    deviations = list(np.moveaxis(past - process.drift[..., None], -1, 0))
    errors = list(np.moveaxis(process.errors, -1, 0))
    for innovation in innovations:
        error = (process.factor @ innovation[..., None])[..., 0]
        value = error + sum(a * deviations[-k] for k, a in enumerate(process.ar, 1))
        value = value + sum(b * errors[-k] for k, b in enumerate(process.ma, 1))
        if process.lag is not None:
            value = value + (process.lag @ deviations[-1][..., None])[..., 0]
        deviations.append(value)
        errors.append(error)
    return np.stack(deviations[past.shape[-1] :], axis=-1) + process.drift[..., None]


def continued(dynamics: Dynamics, process: Process, levels: Floats, innovations: Floats) -> Floats:
    """The future of indices (path, row, time) whose differences follow the process."""
    future = simulate(process, np.diff(levels, dynamics.differences), innovations)
    for order in reversed(range(dynamics.differences)):
        future = np.diff(levels, order)[..., -1:] + future.cumsum(axis=-1)
    return future


def on_scale_of(reported: Floats, path: Floats) -> Floats:
    """A reported index, continued by the path's later steps times its regression on the path."""
    length = reported.shape[-1]
    past = path[..., :length] - path[..., :length].mean(axis=-1, keepdims=True)
    size = np.maximum((past**2).sum(axis=-1, keepdims=True), 1e-300)
    slope = (past * reported).sum(axis=-1, keepdims=True) / size
    future = reported[..., -1:] + slope * (path[..., length:] - path[..., length - 1 : length])
    return np.concatenate([reported, future], axis=-1)
