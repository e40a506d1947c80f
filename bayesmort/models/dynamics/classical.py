"""The classical estimate of the process behind a point fit's indices, which is then taken as known."""

import warnings
from dataclasses import dataclass

import numpy as np

from bayesmort.data.grid import Flags, Floats
from bayesmort.errors import ConvergenceWarning, DataError
from bayesmort.models.dynamics.series import Process
from bayesmort.models.dynamics.specification import Dynamics


@dataclass(frozen=True)
class _Row:
    """One index's estimate. `errors` are per period, and NaN where there is none."""

    drift: float
    errors: Floats
    ar: tuple[float, ...] = ()
    ma: tuple[float, ...] = ()


def estimated_process(
    name: str, dynamics: Dynamics, levels: Floats, informed: Flags, correlated: bool
) -> tuple[Process, Floats, Floats]:
    """Estimate from the indices (row, time), using only the periods that are `informed`.

    Returns
    -------
    process : Process
    bridged : ndarray
        The indices, interpolated over the other periods and carried past the last informed one.
    doubt : ndarray
        The standard deviation of each row's last bridged value.
    """
    count = int(informed.sum(axis=1).min()) - dynamics.differences
    if count < 2 + 2 * (dynamics.ar * (len(levels) if dynamics.vector else 1) + dynamics.ma):
        raise DataError(
            f"{max(count, 0)} values of {name}, outside gaps and shock years, are too few for {dynamics}: "
            "fit more years."
        )
    known, lag = np.where(informed, levels, np.nan), None
    simple = not (dynamics.ar or dynamics.ma) or dynamics.vector
    rows = [_without_memory(row, dynamics) if simple else _arma(row, dynamics, name) for row in known]
    errors = np.array([row.errors for row in rows])
    if dynamics.vector:
        lag, errors = _vector_lag(errors, informed, name)
    scaled = np.nan_to_num(errors) / np.sqrt(np.isfinite(errors).sum(axis=1, keepdims=True) - 1)
    covariance = scaled @ scaled.T if correlated else np.diag((scaled**2).sum(axis=1))
    variances, axes = np.linalg.eigh(covariance)
    process = Process(
        drift=np.array([row.drift for row in rows]),
        factor=(axes * np.sqrt(np.maximum(variances, 0))) @ axes.T,
        ar=list(np.array([row.ar for row in rows]).T),
        ma=list(np.array([row.ma for row in rows]).T),
        errors=np.nan_to_num(errors),
        lag=lag,
    )
    idle = informed[:, ::-1].argmax(axis=1) * dynamics.integrated
    bridged = np.array([_bridged(row, dynamics.integrated) for row in known])
    return process, bridged, np.sqrt(idle * np.diag(covariance))


def _without_memory(levels: Floats, dynamics: Dynamics) -> _Row:
    """A step over `dt` periods has `dt` times the drift and `dt` times the variance."""
    at = np.flatnonzero(np.isfinite(levels))
    changes, spans = levels[at], np.ones(len(at))
    if dynamics.integrated:
        changes, spans = np.diff(changes), np.diff(at).astype(float)
    if dynamics.second_order:
        # The variance of the change in mean slope between two spans, for unit innovations.
        changes, weights = np.diff(changes / spans), spans / 3 + 1 / (6 * spans)
        spans = weights[:-1] + weights[1:]
    drift = float(changes.sum() / spans.sum()) * dynamics.drift
    errors = np.full(len(levels), np.nan)
    errors[at[dynamics.differences :]] = (changes - drift * spans) / np.sqrt(spans)
    return _Row(drift, errors)


def _vector_lag(errors: Floats, informed: Flags, name: str) -> tuple[Floats, Floats]:
    """The regression of each step on those before it, and its residuals."""
    whole = np.logical_and.reduce(informed)
    at = 2 + np.flatnonzero(whole[2:] & whole[1:-1] & whole[:-2])
    if len(at) < len(errors) + 2:
        raise DataError(f"A vector autoregression of {name} needs runs of consecutive years: choose rw.")
    lag = np.linalg.lstsq(errors[:, at - 1].T, errors[:, at].T)[0].T.astype(float)
    return lag, errors[:, at] - lag @ errors[:, at - 1]


def _arma(levels: Floats, dynamics: Dynamics, name: str) -> _Row:
    from statsmodels.tsa.arima.model import ARIMA

    gapped, order = np.isnan(levels).any(), dynamics.differences
    at = np.flatnonzero(np.isfinite(levels))
    size = float(np.diff(levels[at], order).std()) + 1e-12
    if gapped:  # the Kalman filter steps over missing levels, whose differences would all be lost
        series, inner = (levels[at[0] :] - levels[at[0]] * (order > 0)) / size, order
    else:
        series, inner = np.diff(levels, order) / size, 0
    trend = ("t" if inner else "c") if dynamics.drift else "n"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its remarks on starting values; convergence is checked below
        model = ARIMA(series, order=(dynamics.ar, inner, dynamics.ma), trend=trend)
        result = model.fit()
        if not result.mle_retvals["converged"]:  # L-BFGS's line search can stall on a numerical gradient
            result = model.fit(result.params, method_kwargs={"method": "nm", "maxiter": 2000})
    if not result.mle_retvals["converged"]:
        message = f"The fit of {dynamics} to {name} did not converge: try a lower order."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    residuals = result.resid
    if gapped:
        standard = result.standardized_forecasts_error[0] * np.sqrt(result.params[-1])
        residuals = np.where(np.isfinite(series), standard, np.nan)
    residuals = size * residuals[dynamics.ar + inner :]
    return _Row(
        drift=size * result.params[0] * dynamics.drift,
        errors=np.pad(residuals, (len(levels) - len(residuals), 0), constant_values=np.nan),
        ar=tuple(result.arparams) if dynamics.ar else (),
        ma=tuple(result.maparams) if dynamics.ma else (),
    )


def _bridged(levels: Floats, trending: bool) -> Floats:
    time, at = np.arange(len(levels)), np.flatnonzero(np.isfinite(levels))
    slope = trending * (levels[at[-1]] - levels[at[0]]) / (at[-1] - at[0])
    return np.interp(time, at, levels[at] - slope * at) + slope * time
