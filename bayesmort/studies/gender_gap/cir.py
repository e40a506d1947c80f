"""The Cox-Ingersoll-Ross process dY = alpha (zeta - Y) dt + sigma sqrt(Y) dW."""

from typing import Any

import numpy as np

from bayesmort.errors import ModelError
from bayesmort.studies.gender_gap.bessel import log_reduced_bessel

# After so long a step the start is forgotten, and the transition law is the stationary one.
FOREVER = 1e9


def _law(previous: Any, alpha: Any, zeta: Any, sigma: Any, dt: Any, xp: Any) -> tuple[Any, Any, Any]:
    """The next value is Gamma(shape + N, rate), where N is Poisson with mean `memory`."""
    decay, stationary_rate = xp.exp(-alpha * dt), 2 * alpha / (sigma * sigma)
    rate = stationary_rate / (1 - decay)
    return stationary_rate * zeta, rate, rate * previous * decay


def log_density(
    value: Any, previous: Any, alpha: Any, zeta: Any, sigma: Any, dt: Any = 1.0, xp: Any = np
) -> Any:
    """The exact log density of a step from `previous` to a positive `value` in time `dt`."""
    shape, rate, memory = _law(previous, alpha, zeta, sigma, dt, xp)
    scaled = rate * value
    bessel = log_reduced_bessel(shape - 1, memory * scaled, xp)
    return shape * xp.log(scaled) - xp.log(value) - memory - scaled + bessel


def draw_step(
    previous: Any, alpha: Any, zeta: Any, sigma: Any, dt: Any, rng: np.random.Generator, size: Any = None
) -> np.ndarray:
    shape, rate, memory = _law(previous, alpha, zeta, sigma, dt, np)
    return rng.noncentral_chisquare(2 * shape, 2 * memory, size) / (2 * rate)


def simulate_cir(
    start: Any, alpha: Any, zeta: Any, sigma: Any, steps: int, *, dt: float = 1.0, seed: Any = None
) -> np.ndarray:
    """Exact paths after `start`. The arguments broadcast, and time is a new last axis."""
    if (
        steps < 1
        or np.any(np.less(start, 0))
        or not all(np.all(np.greater(x, 0)) for x in (alpha, zeta, sigma, dt))
    ):
        raise ModelError(
            "A CIR path needs positive alpha, zeta, sigma, dt and steps, and a start of 0 or more."
        )
    rng, path = np.random.default_rng(seed), [start]
    for _ in range(steps):
        path.append(draw_step(path[-1], alpha, zeta, sigma, dt, rng))
    return np.stack(path[1:], axis=-1)


def CIR(name: str, previous: Any, alpha: Any, zeta: Any, sigma: Any, dt: Any = 1.0, **options: Any) -> Any:
    """A PyMC variable: the process `dt` after it stood at `previous`.

    For a series y, pass `previous=y[:-1], observed=y[1:]`. `options` go to `pymc.CustomDist`.
    """
    import pymc as pm
    import pytensor.tensor as pt

    def logp(value: Any, *parameters: Any) -> Any:
        previous, alpha, zeta, sigma, dt = parameters
        valid = (value > 0) & (previous >= 0) & (alpha > 0) & (zeta > 0) & (sigma > 0) & (dt > 0)
        return pt.switch(valid, log_density(value, previous, alpha, zeta, sigma, dt, pt), -np.inf)

    def mean(variable: Any, size: Any, previous: Any, alpha: Any, zeta: Any, sigma: Any, dt: Any) -> Any:
        return pt.zeros_like(variable) + zeta + (previous - zeta) * pt.exp(-alpha * dt)

    if options.get("observed") is None:
        options.setdefault("default_transform", pm.distributions.transforms.log)
    parameters = [pt.as_tensor(x).astype("float64") for x in (previous, alpha, zeta, sigma, dt)]
    return pm.CustomDist(name, *parameters, logp=logp, random=draw_step, support_point=mean, **options)


def natural_parameters(log_zeta: Any, log_variation: Any, alpha: Any, xp: Any = np) -> tuple[Any, Any, Any]:
    """(alpha, zeta, sigma) from the stationary mean and coefficient of variation, which stay identified."""
    return alpha, xp.exp(log_zeta), xp.exp(log_zeta / 2 + log_variation) * xp.sqrt(2 * alpha)


def stationary_sd(alpha: Any, zeta: Any, sigma: Any) -> Any:
    return sigma * np.sqrt(zeta / (2 * alpha))


def previous_positions(present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For series with gaps on the last axis: where the previous value is, and how long ago.

    The first value of a series points at itself, `FOREVER` ago.
    """
    time = np.arange(present.shape[-1])
    latest = np.maximum.accumulate(np.where(present, time, -1), axis=-1)
    before = np.concatenate([np.full_like(latest[..., :1], -1), latest[..., :-1]], axis=-1)
    return np.where(before < 0, time, before), np.where(before < 0, FOREVER, time - before)
