"""An index's time series as a PyMC variable, and its density."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable
from pytensor.tensor.linalg import solve_triangular

from bayesmort.data.grid import Flags, Floats
from bayesmort.models.arrays import Array, Values
from bayesmort.models.dynamics.series import lag_coefficients, process_of, simulate
from bayesmort.models.dynamics.specification import Dynamics
from bayesmort.models.dynamics.transforms import Decoupled, LessTheCommonPart, StandardMean


def one_step_errors(
    dynamics: Dynamics, series: TensorVariable, values: Values, shape: tuple[int, int]
) -> TensorVariable:
    """One-step errors of an ARMA process, taking it to be at its mean before the first year."""
    rows, length = shape
    deviation = series - values["drift"][:, None] if dynamics.drift else series
    errors = deviation
    for lag, coefficient in enumerate(lag_coefficients(pt.as_tensor(values.get("ar", 0.0)), dynamics.ar), 1):
        errors = errors - coefficient[:, None] * pt.dot(deviation, np.eye(length, k=lag))
    if "lag" in values:
        errors = errors - pt.dot(values["lag"] * (1 - np.eye(rows)), pt.dot(deviation, np.eye(length, k=1)))
    if dynamics.ma:
        ma = lag_coefficients(pt.as_tensor(values["ma"]), dynamics.ma)
        bands = [
            np.eye(length) - sum(b[r] * np.eye(length, k=-k) for k, b in enumerate(ma, 1))
            for r in range(rows)
        ]
        errors = pt.stack(
            [solve_triangular(pt.as_tensor(band), errors[r], lower=True) for r, band in enumerate(bands)]
        )
    return errors


def standardised_errors(
    dynamics: Dynamics, series: TensorVariable, values: Values, shape: tuple[int, int]
) -> tuple[TensorVariable, TensorVariable]:
    """The errors with unit variance, and the logs of what they were divided by."""
    rows, length = shape
    errors = one_step_errors(dynamics, series, values, shape)
    if "coupling" in values:
        errors = errors - pt.dot(values["coupling"] * np.tri(rows, k=-1), errors)
    log_scale = pt.log(values["sigma"])[:, None] + np.zeros(shape)
    if dynamics.ar:  # the first value has the stationary variance of an AR(1)
        log_scale -= (
            0.5 * pt.log(4 * values["ar"][:, 0, None] * (1 - values["ar"][:, 0, None])) * np.eye(1, length)
        )
    return errors * pt.exp(-log_scale), log_scale


def log_density(
    dynamics: Dynamics, series: TensorVariable, values: Values, shape: tuple[int, int]
) -> TensorVariable:
    """The log density of the whole series (row, time)."""
    rows, length = shape
    z, log_scale = standardised_errors(dynamics, series, values, shape)
    squares = (z * z).sum()
    if "correlation" in values:
        rho, totals = values["correlation"], z.sum(axis=0)
        squares = (squares - rho / (1 + (rows - 1) * rho) * (totals * totals).sum()) / (1 - rho)
        squares += length * ((rows - 1) * pt.log(1 - rho) + pt.log(1 + (rows - 1) * rho))
    return -0.5 * (squares + rows * length * np.log(2 * np.pi)) - log_scale.sum()


def index_series(
    name: str,
    dynamics: Dynamics,
    values: Values,
    start: Floats,
    centred: bool,
    dims: tuple[str, str],
    weak: Flags | None = None,
) -> TensorVariable:
    """The series (row, time), given the process's `values`. It is `centred` if its mean goes unused.

    The `weak` rows are those whose steps the data can hardly see.
    """

    def named(given: Sequence[Array]) -> Values:
        return dict(zip(values, given[:-1], strict=True))  # the last input only carries the length

    def errors(series: TensorVariable, *given: TensorVariable) -> TensorVariable:
        return standardised_errors(dynamics, series, named(given), start.shape)[0]

    def random(*given: np.ndarray, rng: np.random.Generator, size: object = None) -> np.ndarray:
        process = process_of(dynamics, dict(zip(values, map(np.asarray, given), strict=False)))
        past = np.repeat(process.drift[:, None], 5, axis=1)
        return simulate(process, past, rng.standard_normal(start.shape[::-1]))

    transform: Transform | None = StandardMean(errors, start.shape[1]) if centred else None
    if "coupling" in values:
        transform = Decoupled(list(values), start.shape)
    elif "correlation" in values and not centred and weak is not None and 0 < weak.sum() < len(weak):
        transform = LessTheCommonPart(list(values), weak, start.shape[1])
    cores = [("()", "(a)", f"(a,b{k})")[value.ndim] for k, value in enumerate(values.values())]
    return pm.CustomDist(
        name,
        *values.values(),
        pt.zeros(start.shape[1]),
        logp=lambda series, *given: log_density(dynamics, series, named(given), start.shape),
        random=random,
        support_point=lambda *_: pt.as_tensor(start),
        signature=f"{','.join(cores)},(t)->(a,t)",
        default_transform=transform,
        dims=dims,
    )
