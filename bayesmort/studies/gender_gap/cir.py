"""The Cox-Ingersoll-Ross process dY = alpha (zeta - Y) dt + sigma sqrt(Y) dW."""

from types import ModuleType
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayesmort.errors import ModelError
from bayesmort.studies.gender_gap.bessel import Numeric, log_reduced_bessel

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

Array = TypeVar("Array", NDArray[np.float64], "TensorVariable")

# After so long a step the start is forgotten, and the transition law is the stationary one.
FOREVER = 1e9


def _law(
    previous: Numeric, alpha: Numeric, zeta: Numeric, sigma: Numeric, dt: Numeric, xp: ModuleType
) -> tuple[Numeric, Numeric, Numeric]:
    """The next value is Gamma(shape + N, rate), where N is Poisson with mean `memory`."""
    decay, stationary_rate = xp.exp(-alpha * dt), 2 * alpha / (sigma * sigma)
    rate = stationary_rate / (1 - decay)
    return stationary_rate * zeta, rate, rate * previous * decay


def log_density(
    value: Array,
    previous: Numeric,
    alpha: Numeric,
    zeta: Numeric,
    sigma: Numeric,
    dt: Numeric = 1.0,
    xp: ModuleType = np,
) -> Array:
    """The exact log density of a step from `previous` to a positive `value` in time `dt`."""
    shape, rate, memory = _law(previous, alpha, zeta, sigma, dt, xp)
    scaled = rate * value
    bessel = log_reduced_bessel(shape - 1, memory * scaled, xp)
    return shape * xp.log(scaled) - xp.log(value) - memory - scaled + bessel


def draw_step(
    previous: Numeric,
    alpha: Numeric,
    zeta: Numeric,
    sigma: Numeric,
    dt: Numeric,
    rng: np.random.Generator,
    size: tuple[int, ...] | None = None,
) -> NDArray[np.float64]:
    """Exact draws of the process `dt` after it stood at `previous`."""
    shape, rate, memory = _law(previous, alpha, zeta, sigma, dt, np)
    return rng.noncentral_chisquare(2 * shape, 2 * memory, size) / (2 * rate)


def simulate_cir(
    start: ArrayLike,
    alpha: ArrayLike,
    zeta: ArrayLike,
    sigma: ArrayLike,
    steps: int,
    *,
    dt: float = 1.0,
    seed: int | np.random.Generator | None = None,
) -> NDArray[np.float64]:
    """Simulate exact paths. The arguments broadcast, and time is a new last axis.

    Parameters
    ----------
    start : array
        The value before the first step.
    alpha, zeta, sigma : array
        The speed of reversion, the long-run mean and the volatility.
    steps : int
        The number of steps, each of length `dt`.
    seed : int or Generator, optional
        Of the random numbers.
    """
    start, alpha, zeta, sigma = (np.asarray(x, float) for x in (start, alpha, zeta, sigma))
    if steps < 1 or dt <= 0 or (start < 0).any() or not all((x > 0).all() for x in (alpha, zeta, sigma)):
        raise ModelError(
            "A CIR path needs positive alpha, zeta, sigma, dt and steps, and a start of 0 or more."
        )
    rng, path = np.random.default_rng(seed), [start]
    for _ in range(steps):
        path.append(draw_step(path[-1], alpha, zeta, sigma, dt, rng))
    return np.stack(path[1:], axis=-1)


def CIR(
    name: str,
    previous: Numeric,
    alpha: Numeric,
    zeta: Numeric,
    sigma: Numeric,
    dt: Numeric = 1.0,
    **options: object,
) -> "TensorVariable":
    """A PyMC variable: the process `dt` after it stood at `previous`.

    Parameters
    ----------
    name : str
        Of the variable.
    previous, dt : array or tensor
        For a series y in steps of `dt`, pass `previous=y[:-1], observed=y[1:]`.
    alpha, zeta, sigma : array or tensor
        The speed of reversion, the long-run mean and the volatility.
    **options
        Passed to `pymc.CustomDist`.
    """
    import pymc as pm
    import pytensor.tensor as pt

    def logp(value: "TensorVariable", *parameters: Numeric) -> Numeric:
        previous, alpha, zeta, sigma, dt = parameters
        valid = (value > 0) & (previous >= 0) & (alpha > 0) & (zeta > 0) & (sigma > 0) & (dt > 0)
        return pt.switch(valid, log_density(value, previous, alpha, zeta, sigma, dt, pt), -np.inf)

    def mean(
        variable: Numeric,
        size: Numeric,
        previous: Numeric,
        alpha: Numeric,
        zeta: Numeric,
        sigma: Numeric,
        dt: Numeric,
    ) -> Numeric:
        return pt.zeros_like(variable) + zeta + (previous - zeta) * pt.exp(-alpha * dt)

    if options.get("observed") is None:
        options.setdefault("default_transform", pm.distributions.transforms.log)
    parameters = [pt.as_tensor(x).astype("float64") for x in (previous, alpha, zeta, sigma, dt)]
    return pm.CustomDist(name, *parameters, logp=logp, random=draw_step, support_point=mean, **options)


def natural_parameters(
    log_zeta: Array, log_variation: Array, alpha: Array, xp: ModuleType = np
) -> tuple[Array, Array, Array]:
    """(alpha, zeta, sigma) from the stationary mean and coefficient of variation, which stay identified."""
    return alpha, xp.exp(log_zeta), xp.exp(log_zeta / 2 + log_variation) * xp.sqrt(2 * alpha)


def stationary_sd(
    alpha: NDArray[np.float64], zeta: NDArray[np.float64], sigma: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The standard deviation of the process in the long run."""
    return sigma * np.sqrt(zeta / (2 * alpha))


def previous_positions(present: NDArray[np.bool_]) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """For series with gaps on the last axis: where the previous value is, and how long ago.

    The first value of a series points at itself, `FOREVER` ago.
    """
    time = np.arange(present.shape[-1])
    latest = np.maximum.accumulate(np.where(present, time, -1), axis=-1)
    before = np.concatenate([np.full_like(latest[..., :1], -1), latest[..., :-1]], axis=-1)
    return np.where(before < 0, time, before), np.where(before < 0, FOREVER, time - before)
