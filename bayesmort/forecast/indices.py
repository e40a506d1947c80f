"""Future paths of the period and cohort indices."""

import warnings
from typing import Any

import numpy as np

from bayesmort.errors import ConvergenceWarning, DataError
from bayesmort.models.departures import Departure
from bayesmort.models.design import Design
from bayesmort.models.dynamics import Bundle, bundles, process_of, simulate, unit_of
from bayesmort.models.parameters import Arrays, smooth_of

PARTS = ("drift", "sigma", "ar", "ma", "correlation", "coupling", "lag", "errors")


def project(design: Design, params: Arrays, to: int, seed: int | None, classical: bool) -> Arrays:
    """Every index, fitted values first, up to the year `to`. With no seed there are no innovations."""
    if smooth := smooth_of(design, params):
        horizon = int(to - design.years[-1])
        return {
            f"{departure.name}_path": _continued(departure, params, horizon, seed, number)
            for number, departure in enumerate(smooth.departures)
        }
    projected: Arrays = {}
    for number, bundle in enumerate(bundles(design)):
        last = design.years[-1] if bundle.time == "year" else design.cohorts[-1] + design.data.ages[0]
        fitted = bundle.series(params)
        unit = np.concatenate(
            [np.full(r.stop - r.start, unit_of(t)) for t, r in zip(bundle.terms, bundle.rows, strict=True)]
        )
        levels = fitted * unit[:, None]
        if classical and bundle.time == "year":
            levels = _without_shocks(design, levels, bundle.dynamics.integrated)
        past = np.diff(levels) if bundle.dynamics.integrated else levels
        process = _estimated(bundle, past[0]) if classical else _from_posterior(bundle, params)
        # Time comes first, so that a longer horizon continues the same paths.
        shape = (int(to - last), *past.shape[:2])
        shocks = (
            np.zeros(shape) if seed is None else np.random.default_rng([seed, number]).standard_normal(shape)
        )
        future = simulate(process, past, shocks)
        if bundle.dynamics.integrated:
            future = levels[..., -1:] + future.cumsum(axis=-1)
        whole = np.concatenate([fitted, future / unit[:, None]], axis=-1)
        projected |= {
            term.index_name: whole[:, rows] for term, rows in zip(bundle.terms, bundle.rows, strict=True)
        }
    return projected


def _continued(
    departure: Departure, params: Arrays, horizon: int, seed: int | None, number: int
) -> np.ndarray:
    """A departure's path, carried on by new innovations after the ones that it implies."""
    path = params[f"{departure.name}_path"]
    past = np.diff(path) if departure.integrated else path
    known = past.shape[-1]
    factor = departure.time_factor(known + horizon)
    future = past @ np.linalg.solve(factor[:known, :known].T, factor[known:, :known].T)
    if seed is not None:
        rng, shape = np.random.default_rng([seed, number]), (horizon, *path.shape[:2])
        shocks = rng.standard_normal(shape)
        future += params[f"{departure.name}_scale"][:, None, None] * (
            np.moveaxis(shocks, 0, -1) @ factor[known:, known:].T
        )
    if departure.integrated:
        future = path[..., -1:] + future.cumsum(axis=-1)
    return np.concatenate([path, future], axis=-1)


def _from_posterior(bundle: Bundle, params: Arrays) -> dict[str, Any]:
    values = {part: params[f"{bundle.name}_{part}"] for part in PARTS if f"{bundle.name}_{part}" in params}
    if values["sigma"].ndim == 1:  # an index that all populations share has no row axis
        values = {part: array[:, None] for part, array in values.items()}
    return process_of(bundle.dynamics, values)


def _without_shocks(design: Design, levels: np.ndarray, trending: bool) -> np.ndarray:
    """A point fit's indices, with shock years bridged and the trend carried over those at either end."""
    years = design.years
    calm = ~np.isin(years, design.model.shock_years)
    if calm.all():
        return levels
    if calm.sum() < 3:
        raise DataError("Fewer than three years are not shock years: fit more years.")

    def bridge(values: np.ndarray) -> np.ndarray:
        slope = trending * (values[calm][-1] - values[calm][0]) / np.ptp(years[calm])
        return np.interp(years, years[calm], (values - slope * years)[calm]) + slope * years

    return np.broadcast_to(np.apply_along_axis(bridge, -1, levels[0]), levels.shape)


def _estimated(bundle: Bundle, series: np.ndarray) -> dict[str, Any]:
    """The classical estimate of the process from one (row, time) series, then taken as known."""
    dynamics = bundle.dynamics
    rows, length = series.shape
    if length < 2 + 2 * (dynamics.ar * (rows if dynamics.vector else 1) + dynamics.ma):
        raise DataError(f"{length} values of {bundle.name} are too few for {dynamics}: fit more years.")
    drift = series.mean(axis=1) * dynamics.drift
    errors = series - drift[:, None]
    process: dict[str, Any] = {"ar": [], "ma": []}
    if dynamics.vector:
        process["lag"] = np.linalg.lstsq(errors[:, :-1].T, errors[:, 1:].T)[0].T
        errors = errors[:, 1:] - process["lag"] @ errors[:, :-1]
    elif dynamics.ar or dynamics.ma:
        size = series.std(axis=1) + 1e-12
        fits = [_arma(row, bundle) for row in series / size[:, None]]
        drift = size * np.array([fit.params[0] for fit in fits]) * dynamics.drift
        process["ar"] = list(np.array([fit.arparams if dynamics.ar else [] for fit in fits]).T)
        process["ma"] = list(np.array([fit.maparams if dynamics.ma else [] for fit in fits]).T)
        errors = (size[:, None] * np.array([fit.resid for fit in fits]))[:, dynamics.ar :]
    covariance = errors @ errors.T / (errors.shape[1] - 1)
    if bundle.time == "cohort":
        covariance = np.diag(np.diag(covariance))
    variances, axes = np.linalg.eigh(covariance)
    factor = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
    return process | {"drift": drift, "factor": factor, "errors": errors}


def _arma(series: np.ndarray, bundle: Bundle) -> Any:
    from statsmodels.tsa.arima.model import ARIMA

    dynamics = bundle.dynamics
    model = ARIMA(series, order=(dynamics.ar, 0, dynamics.ma), trend="c" if dynamics.drift else "n")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Non-(stationary|invertible) starting|Maximum Likelihood")
        result = model.fit()
        if not result.mle_retvals["converged"]:  # L-BFGS's line search can stall on a numerical gradient
            result = model.fit(result.params, method_kwargs={"method": "nm", "maxiter": 2000})
    if not result.mle_retvals["converged"]:
        message = f"The fit of {dynamics} to {bundle.name} did not converge: try a lower order."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return result
