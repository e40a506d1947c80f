"""PSIS-LOO and WAIC, a chunk of cells at a time (Vehtari et al. 2024; Zhang and Stephens 2009)."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import exprel, logsumexp, softmax

from bayesmort.errors import ModelError
from bayesmort.results import Fit

CHUNK_VALUES = 2_000_000
FEWEST_DRAWS = 25


def pointwise_elpd(fit: Fit) -> pd.DataFrame:
    """One row a fitted cell: elpd_loo, p_loo, elpd_waic, p_waic, pareto_k and whether that k is too high."""
    if fit.n_draws < FEWEST_DRAWS:
        raise ModelError(f"LOO and WAIC need a NUTS fit of {FEWEST_DRAWS} draws or more, not {fit.n_draws}.")
    parts = [
        _elpd(np.ascontiguousarray(fit.pointwise_log_likelihood(cells).reshape(fit.n_draws, -1).T))
        for cells in chunks(fit, 0, fit.n_cells)
    ]
    table = pd.concat(parts).set_index(fitted_cells(fit))
    return table.assign(high_k=table.pareto_k > min(0.7, 1 - 1 / np.log10(fit.n_draws)))


def chunks(fit: Fit, first: int, end: int) -> list[slice]:
    """The fitted cells from `first` to before `end`, in runs whose draws fit in memory."""
    step = max(1, CHUNK_VALUES // fit.n_draws)
    return [slice(start, min(start + step, end)) for start in range(first, end, step)]


def fitted_cells(fit: Fit) -> pd.MultiIndex:
    """The population, age and year of each cell in the likelihood."""
    levels = [fit.data.populations, fit.data.ages, fit.data.years]
    return pd.MultiIndex(levels, np.nonzero(fit.used.values), names=["population", "age", "year"])


def _elpd(log_likelihood: NDArray[np.float64]) -> pd.DataFrame:
    log_likelihood = np.sort(log_likelihood, axis=1)[:, ::-1]
    log_weights, shape = _smoothed(-log_likelihood)
    within = logsumexp(log_likelihood, axis=1) - np.log(log_likelihood.shape[1])
    loo = logsumexp(log_likelihood + log_weights, axis=1) - logsumexp(log_weights, axis=1)
    penalty = log_likelihood.var(axis=1)
    columns = {"elpd_loo": loo, "p_loo": within - loo, "elpd_waic": within - penalty, "p_waic": penalty}
    return pd.DataFrame(columns | {"pareto_k": shape})


def _smoothed(log_ratios: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Replace the largest of each row's sorted ratios by quantiles of a Pareto fit, and give its shape."""
    log_weights = log_ratios - log_ratios[:, -1:]
    count = log_weights.shape[1]
    length = int(np.ceil(min(count / 5, 3 * np.sqrt(count))))
    cutoff = np.exp(log_weights[:, -length - 1, None])
    with np.errstate(all="ignore"):
        shape, scale = _pareto_fit(np.exp(log_weights[:, -length:]) - cutoff)
        exponential = -np.log1p(-(np.arange(length) + 0.5) / length)
        tail = np.log(cutoff + scale[:, None] * exponential * exprel(shape[:, None] * exponential))
    fitted = np.isfinite(tail).all(axis=1)
    log_weights[fitted, -length:] = np.minimum(tail[fitted], 0)
    return log_weights, np.where(fitted, shape, np.inf)


def _pareto_fit(excess: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    length = excess.shape[1]
    points = 30 + int(np.sqrt(length))
    quartile = excess[:, int(length / 4 + 0.5) - 1, None]
    grid = 1 / excess[:, -1:] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.column_stack([np.log1p(-rate[:, None] * excess).mean(axis=1) for rate in grid.T])
    rate = (grid * softmax(length * (np.log(-grid / shapes) - shapes - 1), axis=1)).sum(axis=1)
    shape = np.log1p(-rate[:, None] * excess).mean(axis=1)
    # The shape is shrunk towards 0.5 with the weight of ten draws.
    return (length * shape + 5) / (length + 10), -shape / rate
