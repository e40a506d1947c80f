"""Draws from a Gaussian approximation in whitened coordinates, with a measure of its quality.

In the model's own coordinates it is not Gaussian: the scales are uncertain, and the latents follow them.
"""

import time
from collections.abc import Sequence
from math import prod

import numpy as np
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesmort.errors import ModelError
from bayesmort.inference.diagnostics import MISFIT_LIMIT, Quality
from bayesmort.inference.preparation import Blocks, Prepared, Samples, Start, Whitened
from bayesmort.inference.tape.machine import Vector
from bayesmort.inference.whitening.skewness import PROFILE
from bayesmort.progress import stage

__all__ = ["Quality", "approximate_graph"]

MOST_DRAWS, FEWEST_DRAWS = 2000, 500
DEFAULT_VALUES = 10_000_000  # draws times parameters, between those limits
BATCH = 100
FEWEST_PAIRS, MOST_PAIRS = 32, 512  # of opposite draws, in each round of the correction
MOST_ROUNDS, USUAL_ROUNDS, FEWEST_ROUNDS = 20, 10, 3
LARGEST_ERROR = 3.0  # that counts in the misfit, so that one draw in a steep tail cannot decide it
LONGEST_STEP = 4  # of the mean in one round, in standard deviations
SUSPECTS = 3  # the coordinates whose tails are judged one by one
TOLERANCE = 0.1  # in standard deviations, for what a round finds and for its Monte Carlo error


def approximate_graph(
    model: pm.Model,
    *,
    start: Start | None = None,
    scales: Sequence[str] = (),
    shapes: Sequence[str] = (),
    blocks: Blocks | None = None,
    independent_blocks: bool = False,
    keep: Sequence[str] | None = None,
    draws: int | None = None,
    seed: int | None = None,
    cores: int | None = None,
    progress: bool = True,
    nuisances: Sequence[str] = (),
) -> Samples:
    """Independent draws, as one chain, from an approximation of a smooth posterior.

    The arguments are those of `sample_graph`. By default there are 2000 draws, and down to 500 for tens of
    thousands of parameters. The result has a `quality`, and no `stats` or `diagnostics`. The tails of
    the `nuisances`, variables on which no result depends, are not judged one by one.
    """
    with stage("Preparing the model", progress):
        prepared = Prepared(model, start, keep, cores)
    began = time.perf_counter()
    size, rng = len(prepared.target.start), np.random.default_rng(seed)
    draws = draws or int(np.clip(DEFAULT_VALUES // size, FEWEST_DRAWS, MOST_DRAWS))
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        with stage("Finding the posterior's shape", progress):
            whitened = prepared.whitened(scales, shapes, blocks or {}, independent_blocks)
        with stage("Drawing from the approximation", progress):
            mean, spread, misfits, shift = _corrected(whitened, rng)
            batches = (min(BATCH, draws - first) for first in range(0, draws, BATCH))
            points = (mean + spread * rng.standard_normal((count, size)) for count in batches)
            posterior = whitened.dataset(points, 1, draws)
            tail, worst = _worst_tail(whitened, mean, spread, misfits, posterior, nuisances)
    if not all(np.isfinite(values).all() for values in posterior.values()):
        raise ModelError("The Laplace approximation gives values that are not finite: use the nuts method.")
    quality = Quality(float(np.sqrt(np.mean(misfits**2))), shift, tail, worst)
    seconds = {"compile": prepared.seconds, "sample": time.perf_counter() - began}
    return Samples(posterior, None, seconds, None, prepared.notices, quality)


def _corrected(whitened: Whitened, rng: np.random.Generator) -> tuple[Vector, Vector, Vector, float]:
    """The mean and deviation of each whitened coordinate, from the gradient at pairs of opposite draws.

    The mean moves until the gradient vanishes on average, which corrects it for skewness. The deviation
    follows the average curvature. Together they give the nearest such distribution, by Kullback-Leibler.
    Then come each coordinate's misfit, and the shift: see `Quality`.
    """
    size, averaged = whitened.size, 0
    mean, spread, squares = np.zeros(size), np.ones(size), np.zeros(size)
    pairs = int(np.clip(30_000 // size, FEWEST_PAIRS, MOST_PAIRS))
    # Beyond these rounds, it goes on only while the mean still moves.
    affordable = np.clip(50_000 // size, FEWEST_ROUNDS, USUAL_ROUNDS)
    for done in range(1, MOST_ROUNDS + 1):
        draws = rng.standard_normal((pairs, size))
        ahead, behind = (whitened.gradient_errors(sign * draws, mean, spread) for sign in (1, -1))
        even, odd = (ahead + behind) / 2, (ahead - behind) / 2
        curvature, doubt = 1 - (odd * draws).mean(axis=0), (odd * draws).std(axis=0) / np.sqrt(pairs)
        step = even.mean(axis=0) / np.maximum(curvature, 1)
        noise = even.std(axis=0, ddof=1) / np.maximum(curvature, 1) / np.sqrt(pairs)
        shift = np.max(np.abs(step) - 4 * noise, initial=0)
        sure = np.clip(1, curvature - doubt, curvature + doubt)
        change = max(shift, np.max(np.abs(curvature - 1) / 2 - 2 * doubt))
        # Once the steps are only noise, the rounds are averaged.
        averaged = 1 if change > TOLERANCE else averaged + 1
        # A coordinate that is far out, such as the dispersion of a town with faulty data, goes half the way.
        longest = np.clip((np.abs(step) - 4 * noise) / 2, 1, LONGEST_STEP)
        mean += spread * np.clip(step, -longest, longest) / averaged
        spread *= np.clip(sure, 0.6, 2) ** (-0.5 / averaged)
        errors = np.clip(np.concatenate([ahead, behind]), -LARGEST_ERROR, LARGEST_ERROR)
        squares += (errors.var(axis=0) - squares) / averaged
        settled = change < 2 * TOLERANCE and noise.max() < TOLERANCE * np.sqrt(averaged)
        if settled or (done >= affordable and shift < 2 * TOLERANCE):
            break
    return mean, spread, np.sqrt(squares), float(shift)


def _worst_tail(
    whitened: Whitened,
    mean: Vector,
    spread: Vector,
    misfits: Vector,
    posterior: xr.Dataset,
    nuisances: Sequence[str],
) -> tuple[float, str]:
    """The largest `_tail_error` of the coordinates that fit worst, and the variable that it moves most."""
    names = np.repeat(list(whitened.shapes), [prod(shape) for shape in whitened.shapes.values()])
    sizes = np.concatenate([posterior[name].values[0].std(axis=0).ravel() for name in whitened.shapes])
    found: list[tuple[float, str]] = []
    for at in np.argsort(-misfits):
        if misfits[at] < MISFIT_LIMIT or len(found) == SUSPECTS:
            break
        step = spread * (np.arange(len(mean)) == at)
        ahead, behind = whitened.variables(np.array([mean + step, mean - step]))
        name = str(names[np.argmax(np.abs(ahead - behind) / np.where(sizes > 1e-12, sizes, np.inf))])
        if name not in nuisances:
            found.append((_tail_error(whitened, mean, spread, int(at)), name))
    return max(found, default=(0.0, ""))


def _tail_error(whitened: Whitened, mean: Vector, spread: Vector, at: int) -> float:
    """How far beyond the approximation's 95% interval a coordinate's own one reaches.

    Its log density is taken along its axis, as a mean over a few draws of the other coordinates.
    """
    others = np.random.default_rng(0).standard_normal((2, len(mean)))
    others, heights = np.concatenate([others, -others]), []
    for place in PROFILE:
        others[:, at] = place
        heights.append(np.mean(whitened.for_each(lambda z: whitened.density(mean + spread * z)[0], others)))
    excess = np.fmax(heights - np.nanmax(heights), -50) + PROFILE**2 / 2
    grid = np.linspace(PROFILE[0], PROFILE[-1], 241)
    mass = np.exp(np.interp(grid, PROFILE, excess) - grid**2 / 2)
    lower, upper = np.interp([0.025, 0.975], (mass.cumsum() - mass / 2) / mass.sum(), grid)
    return float(max(-lower - 1.96, upper - 1.96, 0))
