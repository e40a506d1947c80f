"""The algebra of index dynamics that the graph and the forecast share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmort.models.design import Design
from bayesmort.models.terms import Dynamics


@dataclass(frozen=True)
class Bundle:
    """Indices that follow one multivariate process, stacked as rows."""

    name: str
    terms: list[Any]
    dynamics: Dynamics
    time: str

    @property
    def rows(self) -> list[slice]:
        ends = np.cumsum([term.index_of.max() + 1 for term in self.terms]).tolist()
        return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    def series(self, params: dict[str, np.ndarray]) -> np.ndarray:
        return np.concatenate([params[term.index_name] for term in self.terms], axis=-2)


def bundles(design: Design) -> list[Bundle]:
    model = design.model
    joint = [t for t in design.terms if t.spec.dynamics is None and model.dynamics.correlated]
    found = [Bundle("kappa", joint, model.dynamics, "year")] if len(joint) > 1 else []
    taken = [term.index_name for bundle in found for term in bundle.terms]
    for term in design.terms:
        if term.index_name not in taken:
            found.append(Bundle(term.index_name, [term], model.dynamics_of(term.spec), "year"))
    if cohort := design.cohort_term:
        found.append(Bundle("gamma", [cohort], cohort.spec.dynamics, "cohort"))
    return found


def unit_of(term: Any) -> float:
    """What turns the term's index into its typical effect on the predictor, where dynamics are defined."""
    return 1.0 if term.fixed is None else float(np.sqrt(np.mean(term.fixed**2)))


def lag_coefficients(unit: Any, order: int) -> list[Any]:
    """Stationary coefficients from partial autocorrelations given on (0, 1), by Durbin-Levinson."""
    coefficients: list[Any] = []
    for lag in range(order):
        partial = 2 * unit[..., lag] - 1
        coefficients = [a - partial * b for a, b in zip(coefficients, coefficients[::-1], strict=True)]
        coefficients.append(partial)
    return coefficients


def shock_basis(ages: np.ndarray) -> np.ndarray:
    """Overlapping bumps in age (bump, age), scaled so that a shock has one prior variance at all ages."""
    bumps = np.exp(-0.5 * ((ages - np.arange(ages[0], ages[-1] + 10, 10)[:, None]) / 10) ** 2)
    return bumps / np.linalg.norm(bumps, axis=0)


def shock_calendar(design: Design) -> np.ndarray:
    """Indicators (shock, year) of the named shock years that the data hold."""
    return (np.intersect1d(design.model.shock_years, design.years)[:, None] == design.years).astype(float)


def simulate(process: dict[str, Any], past: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """Continue `past` (path, row, time), driven by standard normal `shocks` (time, path, row)."""
    drift = process["drift"]
    deviations = list(np.moveaxis(past - drift[..., None], -1, 0))
    errors = list(np.moveaxis(process["errors"], -1, 0))
    for shock in shocks:
        error = (process["factor"] @ shock[..., None])[..., 0]
        value = error + sum(a * deviations[-k] for k, a in enumerate(process["ar"], 1))
        value = value + sum(b * errors[-k] for k, b in enumerate(process["ma"], 1))
        if "lag" in process:
            value = value + (process["lag"] @ deviations[-1][..., None])[..., 0]
        deviations.append(value)
        errors.append(error)
    return np.stack(deviations[past.shape[-1] :], axis=-1) + drift[..., None]


def process_of(dynamics: Dynamics, values: dict[str, np.ndarray]) -> dict[str, Any]:
    """The arrays that `simulate` needs, from the graph's variables with a leading path axis."""
    sigma = values["sigma"]
    identity = np.eye(sigma.shape[-1])
    factor = sigma[..., None] * identity
    if "correlation" in values:
        rho = values["correlation"][..., None, None]
        factor = factor @ np.linalg.cholesky(rho + (1 - rho) * identity)
    if "coupling" in values:
        factor = np.linalg.solve(identity - np.tril(values["coupling"], -1), factor)
    process = {
        "drift": values.get("drift", 0 * sigma),
        "factor": factor,
        "ar": lag_coefficients(values.get("ar"), dynamics.ar),
        "ma": [-b for b in lag_coefficients(values.get("ma"), dynamics.ma)],
        "errors": values.get("errors", np.zeros((*sigma.shape, dynamics.ma))),
    }
    if "lag" in values:
        process["lag"] = values["lag"] * (1 - identity)
    return process
