"""Allowances for a posterior that is not symmetric about its mode."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from bayesmort.inference.tape import kernel as k
from bayesmort.inference.tape.builder import Slots, TapeBuilder
from bayesmort.inference.tape.instructions import Positions
from bayesmort.inference.tape.machine import Density, Vector
from bayesmort.inference.whitening.curvature import Directions, Matrix

PAIRS, STEP = 8, 0.3
PROFILE = np.array([-6, -4, -3, -2.25, -1.5, -0.75, 0, 0.75, 1.5, 2.25, 3, 4, 6])  # in standard deviations


@dataclass(frozen=True)
class Warp:
    """Bends some whitened coordinates z to `shift + slope z + bend sqrt(1 + z^2)`: a slope for each tail.

    It suits a dispersion, which the data bound sharply from below and only its prior from above.
    """

    directions: Positions
    shift: Vector
    slope: Vector
    bend: Vector

    def __call__(self, b: TapeBuilder, whitened: Slots) -> tuple[Slots, Slots]:
        """Record the map and the terms of its log Jacobian."""
        z = whitened[self.directions]
        root = b.apply(k.SQRT, b.apply(k.ADD, b.apply(k.MUL, z, z), 1.0))
        bent = b.apply(k.ADD, b.apply(k.MUL, z, self.slope), b.apply(k.MUL, root, self.bend))
        result = whitened.at.copy()
        result[self.directions] = b.apply(k.ADD, bent, self.shift).at
        derivative = b.apply(k.ADD, b.apply(k.MUL, b.apply(k.DIV, z, root), self.bend), self.slope)
        return Slots(result), b.apply(k.LOG, derivative)


def warp(density: Density, point: Vector, frame: Directions, directions: Positions, pool: Executor) -> Warp:
    """Match three quantiles along each of some directions, which are nearly independent and move at once."""
    together, probes = np.isin(np.arange(frame.rank), directions), _probes(frame, without=directions)
    move = frame.push(together.astype(float))
    gradients = [density(at)[1] + _tilt(density, at, probes, pool) for at in point + PROFILE[:, None] * move]
    slopes = frame.pull(np.nan_to_num(np.transpose(gradients)))[directions]
    grid, quantiles = np.linspace(PROFILE[0], PROFILE[-1], 241), np.empty((3, len(directions)))
    for column, slope in zip(quantiles.T, slopes, strict=True):
        # Far out, where the directions' joint move distorts it, a slope is not allowed to point outward.
        slope = np.where(np.abs(PROFILE) > 3, -np.sign(PROFILE) * np.abs(slope), slope)
        fine = np.sinh(np.interp(grid, PROFILE, np.arcsinh(slope / 4))) * 4  # a wall's slope is exponential
        heights = (np.cumsum(fine) - fine / 2) * (grid[1] - grid[0])
        mass = np.exp(heights - heights.max())
        column[:] = np.interp(ndtr([-2, 0, 2]), (np.cumsum(mass) - mass / 2) / mass.sum(), grid)
    low, median, high = np.where(np.isfinite(quantiles).all(axis=0), quantiles, [[-2], [0], [2]])
    slope = (high - low) / 4
    bend = np.clip(((high + low) / 2 - median) / (np.sqrt(5) - 1), -0.8 * slope, 0.8 * slope)
    return Warp(directions, median - bend, slope, bend)


def tilted(density: Density, point: Vector, frame: Directions, pool: Executor) -> Density:
    """The density plus the slope that its skewness adds on average, so that its mode is near the mean.

    Without it a dispersion would sit where the latents, fitted to the noise, leave too little for it.
    """
    tilt = _tilt(density, point, _probes(frame, without=np.empty(0, int)), pool)

    def with_tilt(at: Vector) -> tuple[float, Vector]:
        value, gradient = density(at)
        return value + float(tilt @ (at - point)), gradient + tilt

    return with_tilt


def _probes(frame: Directions, without: Positions) -> Matrix:
    steps = STEP * np.random.default_rng(0).standard_normal((frame.rank, PAIRS))
    steps[without] = 0
    return np.ascontiguousarray(frame.push(steps).T)


def _tilt(density: Density, point: Vector, probes: Matrix, pool: Executor) -> Vector:
    """What the gradient gains on average over the frame's normal distribution, to second order."""
    pairs = pool.map(lambda probe: density(point + probe)[1] + density(point - probe)[1], probes)
    mean = np.mean(list(pairs), axis=0) / 2
    tilt = (mean - density(point)[1]) / STEP**2
    return tilt if np.isfinite(tilt).all() else np.zeros_like(tilt)
