"""The Bayesian CIR model of all ages, and the way the mortality fit's uncertainty enters it."""

import warnings
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from bayesmort.errors import ConvergenceWarning
from bayesmort.studies.gender_gap.cir import CIR, log_density, natural_parameters, previous_positions

if TYPE_CHECKING:
    import pymc as pm

    from bayesmort.inference.diagnostics import Diagnostics

# Persistence is exp(-alpha), the autocorrelation at one year.
COORDINATES = ("log_zeta", "log_variation", "logit_persistence")
SMOOTH_TERMS = 6
CHUNK_DRAWS = 25


def _smooth_basis(ages: NDArray[np.int64]) -> NDArray[np.float64]:
    """A level, a slope and cosines, each scaled by its prior standard deviation."""
    position = (ages - ages[0]) / max(ages[-1] - ages[0], 1)
    waves = [np.cos(np.pi * k * position) / k**1.5 / 2 for k in range(1, SMOOTH_TERMS + 1)]
    return np.column_stack([np.ones(len(ages)), 2 * position - 1, *waves])


def build_graph(errors: NDArray[np.float64], ages: NDArray[np.int64], pooled: bool) -> "pm.Model":
    """One PyMC model for the series (age, year). Each starts in its stationary law, and NaN is a gap."""
    import pymc as pm
    import pytensor.tensor as pt

    present = np.isfinite(errors)
    before, dt = previous_positions(present)
    row = np.nonzero(present)[0]
    variation = np.nanstd(errors, axis=1) / np.nanmean(errors, axis=1)
    # Centre, width, and the unit of an age's own departure. Errors are 30 times larger in a small country
    # than in a large one, so the priors take their scale from the series.
    priors = {
        "log_zeta": (
            0.0,
            max(variation.max(), np.abs(np.log(np.nanmean(errors, axis=1))).max()),
            variation / 4,
        ),
        "log_variation": (np.log(variation).mean(), 1.0, 0.25),
        "logit_persistence": (-1.0, 1.5, 0.5),
    }
    basis = _smooth_basis(ages)
    with pm.Model(coords={"age": ages, "term": np.arange(basis.shape[1])}) as model:
        curves = []
        for name, (centre, width, unit) in priors.items():
            own = pm.Normal(f"{name}_own", dims="age")
            if pooled:
                smooth = (width * basis * pm.Normal(f"{name}_smooth", dims="term")).sum(axis=1)
                curve = centre + smooth + pm.LogNormal(f"{name}_spread", -1, 0.5) * unit * own
            else:
                curve = centre + width * own
            curves.append(pm.Deterministic(name, curve, dims="age"))
        by_age = natural_parameters(curves[0], curves[1], pt.softplus(-curves[2]), pt)
        alpha, zeta, sigma = (parameter[row] for parameter in by_age)
        CIR("error", errors[row, before[present]], alpha, zeta, sigma, dt[present], observed=errors[present])
    return model


def sample_coordinates(
    errors: NDArray[np.float64], ages: NDArray[np.int64], pooled: bool, settings: dict[str, float]
) -> tuple[NDArray[np.float64], "Diagnostics"]:
    """Draws (draw, coordinate, age) given one surface of errors. `settings` go to the sampler."""
    from bayesmort.inference.nuts import sample_graph

    model = build_graph(errors, ages, pooled)
    keep = [*COORDINATES, *(f"{name}_spread" for name in COORDINATES if pooled)]
    samples = sample_graph(model, keep=keep, progress=False, **settings)  # type: ignore[arg-type]
    diagnostics = samples.diagnostics
    assert diagnostics is not None  # NUTS always gives them
    if not diagnostics.converged:
        warnings.warn(f"CIR process: {diagnostics.advice}", ConvergenceWarning, stacklevel=2)
    draws = [samples.posterior[name].values.reshape(-1, len(ages)) for name in COORDINATES]
    return np.stack(draws, axis=1), diagnostics


def to_natural(
    coordinates: NDArray[np.float64],
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """alpha, zeta and sigma from an array (..., coordinate, age)."""
    log_zeta, log_variation, logit_persistence = np.moveaxis(coordinates, -2, 0)
    return natural_parameters(log_zeta, log_variation, np.logaddexp(0, -logit_persistence))


def _score(errors: NDArray[np.float64], at: NDArray[np.float64], which: list[int]) -> NDArray[np.float64]:
    """The log-likelihood's slope (draw, coordinate * age) for errors (draw, age, year)."""
    present = np.isfinite(errors[0])
    before, dt = previous_positions(present)
    values = np.where(present, errors, 1.0)
    previous = np.take_along_axis(values, before[None], axis=-1)

    def log_likelihood(coordinates: NDArray[np.float64]) -> NDArray[np.float64]:
        alpha, zeta, sigma = (parameter[..., None] for parameter in to_natural(coordinates))
        return (log_density(values, previous, alpha, zeta, sigma, dt) * present).sum(axis=-1)

    step, base = 1e-5, log_likelihood(at)
    return np.hstack([(log_likelihood(at + step * np.eye(3)[:, [k]]) - base) / step for k in which])


def carry_uncertainty(
    draws: NDArray[np.float64], errors: NDArray[np.float64], error_draws: NDArray[np.float64]
) -> NDArray[np.float64]:
    """One draw for each of `error_draws`, from `draws` that were sampled given `errors`.

    Other data shift a normal posterior by its covariance times the change in the score at the shifted mean.
    That replaces a NUTS run for every mortality draw, and nothing flows back into the mortality fit.
    """
    centre = draws.mean(axis=0)
    shifts = np.zeros((len(error_draws), *centre.shape))
    # The level moves first: measured from the old level, a shifted series would look more volatile.
    for block, dampings in (([0], [1.0]), ([1, 2], [1.0, 0.5, 0.5])):
        covariance = np.atleast_2d(np.cov(draws[:, block].reshape(len(draws), -1), rowvar=False))
        in_block = np.isin(np.arange(3), block)[:, None]
        for first, damping in product(range(0, len(error_draws), CHUNK_DRAWS), dampings):
            shift, new = shifts[first : first + CHUNK_DRAWS], error_draws[first : first + CHUNK_DRAWS]
            old = np.broadcast_to(errors, new.shape)
            change = _score(new, centre + shift, block) - _score(old, centre + shift * in_block, block)
            shift[:, block] += damping * (
                (change @ covariance).reshape(len(new), len(block), -1) - shift[:, block]
            )
    return draws[np.arange(len(shifts)) * len(draws) // len(shifts)] + shifts
