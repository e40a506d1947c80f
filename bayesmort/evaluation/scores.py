"""Scores of predictive distributions given as sorted draws on the last axis. Lower is better."""

import numpy as np

from bayesmort.lifetable.table import Floats


def crps(ordered: Floats, observed: Floats) -> Floats:
    """E|X - y| - E|X - X'| / 2, estimated without bias so that the number of draws favours no model."""
    count = ordered.shape[-1]
    spread = ordered @ (2 * np.arange(count) - count + 1.0) / (count * (count - 1))
    return np.abs(ordered - observed[..., None]).mean(axis=-1) - spread


def interval(ordered: Floats, level: float) -> tuple[Floats, Floats]:
    """The central interval; ranks are out of count + 1, so that it holds a new draw `level` % of the time."""
    count = ordered.shape[-1]
    rank, share = divmod(max((0.5 - level / 200) * (count + 1) - 1, 0), 1)
    lower, upper = (
        end[..., int(rank)] + share * (end[..., int(rank) + 1] - end[..., int(rank)])
        for end in (ordered, ordered[..., ::-1])
    )
    return lower, upper


def covered(ordered: Floats, observed: Floats, level: float) -> Floats:
    """1 where the interval covers the outcome, 0 where it does not, and NaN where either is unknown."""
    lower, upper = interval(ordered, level)
    return np.where(np.isnan(observed + lower + upper), np.nan, (lower <= observed) & (observed <= upper))


def interval_score(ordered: Floats, observed: Floats, level: float) -> Floats:
    """The interval's width, plus a penalty in proportion to the distance by which it missed."""
    lower, upper = interval(ordered, level)
    missed = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
    return upper - lower + 2 * missed / (1 - level / 100)


def log_score(ordered: Floats, observed: Floats, resolution: Floats | float = 0.0) -> Floats:
    """Minus the log of a kernel density, with a bandwidth of at least `resolution`.

    The kernel is Student's t with 3 degrees of freedom: under a normal one, a single outcome beyond
    the last draw would outweigh all the others.
    """
    width = np.maximum(0.6 * ordered.std(axis=-1) * ordered.shape[-1] ** -0.2, np.maximum(resolution, 1e-9))
    distance = (ordered - observed[..., None]) / width[..., None]
    kernel = 1 / np.square(1 + np.square(distance) / 3)
    return -np.log(kernel.mean(axis=-1) * 2 / (np.pi * np.sqrt(3) * width))


def stacking_weights(log_density: Floats) -> Floats:
    """The weights of the mixture with the highest mean log density, from a (case, model) array."""
    from scipy.optimize import minimize

    density = np.exp(log_density - log_density.max(axis=1, keepdims=True))
    count = density.shape[1]

    # With this penalty the minimum lies on the simplex, so that bounds are the only constraints.
    def loss(weights: Floats) -> tuple[float, Floats]:
        mixed = density @ weights
        return weights.sum() - np.log(mixed).mean(), 1 - (density / mixed[:, None]).mean(axis=0)

    options = {"ftol": 1e-15, "gtol": 1e-9}
    best = minimize(
        loss, np.full(count, 1 / count), jac=True, bounds=[(1e-10, None)] * count, options=options
    )
    weights = np.where(best.x < 1e-8, 0, best.x)
    return weights / weights.sum()
