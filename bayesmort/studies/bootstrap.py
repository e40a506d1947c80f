"""The two-dimensional block bootstrap of logit residuals: the frequentist baseline for intervals."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import expit, logit

from bayesmort.batch import run_batch
from bayesmort.data import MortalityData
from bayesmort.design.constraints import publish
from bayesmort.design.design import Design
from bayesmort.errors import DataError, ModelError, notify, without_notices
from bayesmort.models import Model
from bayesmort.models.arrays import Draws
from bayesmort.results import Fit, fit
from bayesmort.streams import stream
from bayesmort.studies.resampled import with_rates
from bayesmort.surfaces import ArraySurface


def logit_residuals(fitted: Fit) -> NDArray[np.float64]:
    """Observed less fitted logit q (age, year); NaN in cells that are unused or have no deaths."""
    fitted.data.require_one_population("The bootstrap")
    with np.errstate(divide="ignore", invalid="ignore"):
        residuals = logit(fitted.data.death_probabilities().values[0]) - _fitted_logits(fitted)
    return np.where(np.isfinite(residuals) & fitted.used.values[0], residuals, np.nan)


def _fitted_logits(fitted: Fit) -> NDArray[np.float64]:
    m = fitted.fitted_rates().values[0]
    return logit(np.minimum(m / (1 + m / 2), 0.999))


def resample_blocks(
    residuals: NDArray[np.float64], block: tuple[int, int], rng: np.random.Generator
) -> NDArray[np.float64]:
    """Tile the grid with blocks (ages, years) cut from random places in it."""
    if not all(1 <= size <= length for size, length in zip(block, residuals.shape, strict=True)):
        raise ModelError(
            f"A block lies between 1 x 1 and {' x '.join(map(str, residuals.shape))}, not {block}."
        )
    cells = np.indices(residuals.shape)
    tiles = cells[0] // block[0], cells[1] // block[1]
    source = [
        rng.integers(length - size + 1, size=residuals.shape)[tiles] + place % size
        for place, size, length in zip(cells, block, residuals.shape, strict=True)
    ]
    return residuals[source[0], source[1]]


@dataclass(frozen=True)
class Bootstrap:
    """The refits of `block_bootstrap`, one draw each.

    Attributes
    ----------
    paths, central : ArraySurface
        The projections, with and without the time series' noise.
    parameters : xarray.Dataset
        The estimates under the published constraints, with the factors' order and signs as in the fit.
    """

    paths: ArraySurface
    central: ArraySurface
    parameters: xr.Dataset = field(default_factory=xr.Dataset)


def block_bootstrap(
    fitted: Fit,
    to: int,
    *,
    replicates: int = 200,
    block: tuple[int, int] = (5, 4),
    residuals_from: Fit | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    store: str | os.PathLike[str] | None = None,
    progress: bool = True,
    label: str = "Refits",
) -> Bootstrap:
    """Add resampled residuals to the fitted logits, refit by maximum likelihood and project to `to`.

    Parameters
    ----------
    fitted : Fit
        Of one population.
    to : int
        The last year to project.
    replicates : int
        The number of refits.
    block : (int, int)
        Ages and years in a block of residuals; (1, 1) is the ordinary bootstrap.
    residuals_from : Fit, optional
        Another fit to the same cells, whose residuals are resampled instead.
    seed : int, optional
        By default the fit's.
    workers, scheduler, store, progress, label
        As for `run_batch`.
    """
    if replicates < 2:
        raise ModelError("The bootstrap needs at least 2 replicates.")
    residuals = logit_residuals(residuals_from or fitted)
    if residuals.shape != fitted.data.shape[1:]:
        raise DataError("The residuals must come from a fit to the same ages and years.")
    like = fitted.forecast(to, paths=1).central_rates().isel(draw=0)
    rng = stream(fitted.seed if seed is None else seed, "bootstrap", fitted.data.digest)
    centre = _fitted_logits(fitted)
    tasks = {
        number: (
            fitted.model,
            fitted.data,
            centre + resample_blocks(residuals, block, rng),
            to,
            int(rng.integers(2**31)),
        )
        for number in range(replicates)
    }
    batch = run_batch(
        _refit, tasks, workers=workers, scheduler=scheduler, store=store, progress=progress, label=label
    )
    if len(batch.results) < 2:
        raise DataError(f"The bootstrap's refits failed: {next(iter(batch.failures.values()))}")
    rates, estimates, estimators = zip(*(batch.results[n] for n in sorted(batch.results)), strict=True)
    if regularised := estimators.count("regularised"):
        notify(
            f"{regularised} of {len(estimators)} refits of {fitted.model.name} have no stable maximum of the "
            "likelihood and were regularised, so the bootstrap's intervals are too narrow."
        )
    paths, central = (
        ArraySurface(fitted.data, xr.DataArray(m, like.coords, ("draw", *like.dims)))
        for m in np.stack(rates, axis=1)
    )
    return Bootstrap(paths, central, _aligned(fitted, estimates))


def _aligned(fitted: Fit, estimates: Sequence[Draws]) -> xr.Dataset:
    """A second factor's sign is arbitrary in each refit: take that of the original fit."""
    design = Design(fitted.model, fitted.data, classical=True)
    draws = {name: np.concatenate([one[name] for one in estimates]) for name in estimates[0]}
    return design.labelled(publish(design, draws, design.unlabelled(fitted.point))).isel(chain=0, drop=True)


def _refit(
    model: Model, data: MortalityData, logits: NDArray[np.float64], to: int, seed: int
) -> tuple[NDArray[np.float64], Draws, str]:
    q = expit(logits)
    with without_notices():  # the original fit has told of its masked cells
        refit = fit(
            model, with_rates(data, (q / (1 - q / 2))[None]), method="point", seed=seed, progress=False
        )
    rates = [refit.forecast(to, paths=1, noise=noise).central_rates().values[0] for noise in (True, False)]
    return np.stack(rates), refit.parameters(), refit.estimator
