"""The mode and curvature of the scales' marginal, when each is the deviation of independent normal latents.

A log scale h then enters the latents' curvature only on its diagonal, as exp(-2 h). The Laplace
approximation of the marginal has exact derivatives, and Newton's method needs no new Hessian at each step.
"""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from bayesmort.inference.tape.instructions import Positions
from bayesmort.inference.tape.machine import Density, Vector
from bayesmort.inference.whitening.arrow import FIRST_STEP, differenced
from bayesmort.inference.whitening.curvature import Directions, Matrix, Part, climb, inverse_root
from bayesmort.inference.whitening.skewness import Warp, tilted, warp

MAX_ROUNDS = 25
LONGEST_STEP = 1.0  # of a log scale in one round
LONGEST_TILT = 10.0  # of any coordinate
FEW_BLOCKS = 2  # so few spare less than differencing to both sides would cost
MANY_BLOCKS = 50  # so many are small areas, whose curvature can be differenced to one side
TIGHT = 0.9  # a squared multiple correlation
NEAR = 0.2  # a step of the log scales so short that the curvature is worth finding again
SETTLED = 0.5  # the last step of any scale, in standard deviations: the whitening takes it
# Mean squared errors of the frame's unit curvature: no guide to the scales, a rough one, and one to keep.
USELESS, STALE, FRESH = 0.5, 0.1, 0.01
FRESH_AT_START = 0.003  # to keep the curvature of the start, where finding it again costs less than it spares


@dataclass(frozen=True)
class Membership:
    """The index in `scales` of each coordinate's `owner` (or -1), and its prior precision at log scale 0."""

    scales: Positions
    owner: Positions
    unit_precision: Vector

    def precision(self, point: Vector) -> Vector:
        """What the scales at a point add to each coordinate's curvature."""
        return self.unit_precision * np.append(np.exp(-2 * point[self.scales]), 0)[self.owner]


@dataclass(frozen=True)
class Marginal:
    """A `point` near the mean, and the latents' `frame` there.

    Attributes
    ----------
    offset, root
        The way from the point to the mode of the log scales' marginal, and a root of its covariance.
    pulls
        The change of the gradient per unit of each log scale.
    bounded, warp
        The coordinates that come first in each part of the frame, and the map for their skewness.
    settled
        Whether the search ended at a mode.
    """

    point: Vector
    frame: Directions
    offset: Vector
    root: Matrix
    pulls: Matrix
    bounded: Positions
    warp: Warp | None
    settled: bool


def membership(density: Density, point: Vector, scales: Positions) -> Membership | None:
    """Find whose deviation each scale is, or None if one of them does anything else to the latents."""
    owner, unit = np.full(len(point), -1), np.zeros(len(point))
    latent = ~np.isin(np.arange(len(point)), scales)
    moves = 1e-3 * np.random.default_rng(0).uniform(1, 2, (2, len(point)))
    points = [point, *(point + moves * latent)]
    before = [density(at)[1] for at in points]
    for index, position in enumerate(scales):
        found = []
        for n, change in ((1, 0.5), (2, -0.5)):
            nudge = change * (np.arange(len(point)) == position)
            mixed = (density(points[n] + nudge)[1] - before[n]) - (density(point + nudge)[1] - before[0])
            found.append(np.where(latent, mixed / moves[n - 1] / -np.expm1(-2 * change), 0))
        members = np.abs(found[0]) > 1e-9 * np.abs(found[0]).max()
        alike = np.allclose(found[0][members], found[1][members], rtol=1e-2, atol=0)
        if not alike or (found[0][members] < 0).any() or (owner[members] >= 0).any():
            return None
        owner[members], unit[members] = index, found[0][members] * np.exp(2 * point[position])
    return Membership(scales, owner, unit)


def marginal(
    density: Density,
    start: Vector,
    labels: Positions,
    members: Membership,
    bounded: Positions,
    pool: Executor,
) -> Marginal:
    """Alternate Newton steps for the latents and for the scales, differencing again when need be.

    `labels` gives each coordinate's block (-1 if shared), and `bounded` locates dispersions and the like.
    """
    scales, point = members.scales, start.copy()
    latent = np.setdiff1d(np.arange(len(start)), scales)
    shared, bounded = latent[labels[latent] < 0], np.intersect1d(bounded, latent[members.owner[latent] < 0])
    blocks = [latent[labels[latent] == label] for label in np.unique(labels[latent]) if label >= 0]
    if len(blocks) <= FEW_BLOCKS:
        shared, blocks = latent, []
    steps, spread, tolerance = np.full(len(start), FIRST_STEP), np.ones(len(scales)), 0.02 + 1e-5 * len(start)
    arrow, attempt, in_order = None, 0, False
    both_sides = 0 < len(blocks) < MANY_BLOCKS
    while True:
        changing = members.precision(point) + _own_curvature(density, point, bounded)
        is_new = arrow is None
        if arrow is None:
            fresh = FRESH if attempt or len(blocks) >= MANY_BLOCKS else FRESH_AT_START
            arrow = differenced(density, point, shared, blocks, steps, both_sides, pool)
            steps, included = arrow.steps(), changing
        # A dispersion is taken alone, as away from its mode it makes the curvature indefinite.
        # After the bounded coordinates come the least certain scale's latents, and last those without one.
        turn = np.append(np.argsort(np.argsort(-spread)), len(scales))[members.owner]
        turn[bounded] = -1
        frame, definite = arrow.frame(changing - included, turn, bounded, pool)
        point = _centred(density, point, frame, tolerance, attempt > 0 and definite, pool)
        error = _curvature_error(density, point, frame, bounded) if definite else np.inf
        if blocks and is_new and error >= FRESH:
            both_sides = True
        if not attempt and error > USELESS:
            arrow, attempt = None, 1
            del frame
            continue
        newton = _newton(density, point, frame, members, pool)
        spread = np.linalg.norm(newton.root, axis=1)
        remaining = np.max(np.abs(newton.step) / np.maximum(spread, 0.05))
        settled = in_order and remaining < SETTLED and error < fresh
        if settled or (attempt := attempt + 1) == MAX_ROUNDS:
            if len(tied := _tightly_tied(density, point, frame, np.intersect1d(bounded, shared))):
                changing[tied] = included[tied]  # their curvature must stay in step with their ties
                coupled, definite = arrow.frame(changing - included, turn, np.setdiff1d(bounded, tied), pool)
                frame = coupled if definite else frame
            bent = warp(density, point, frame, frame.directions(bounded), pool) if len(bounded) else None
            return Marginal(
                point, frame, newton.step * settled, newton.root, newton.pulls, bounded, bent, settled
            )
        if error > STALE or (error >= fresh and np.abs(newton.safe_step).max() < NEAR):
            arrow = None
        point[scales] += newton.safe_step
        in_order = True
        del frame  # for hundreds of blocks, each of these two is a large part of the memory


def _own_curvature(density: Density, point: Vector, bounded: Positions) -> Vector:
    """Of the bounded coordinates, moved at once: a dispersion's changes greatly on the way to its mode."""
    step = 1e-5 * np.isin(np.arange(len(point)), bounded)
    fall = (density(point)[1] - density(point + step)[1]) / 1e-5
    return np.where((step > 0) & np.isfinite(fall), fall, 0)


def _centred(
    density: Density, point: Vector, frame: Directions, tolerance: float, with_tilt: bool, pool: Executor
) -> Vector:
    """The latents near their mean, or at their mode if the frame was found too far away to give the tilt."""
    if with_tilt:
        moved, _ = climb(tilted(density, point, frame, pool), point, frame, tolerance)
        if np.abs(moved - point).max() < LONGEST_TILT:
            return moved
    return climb(density, point, frame, tolerance)[0]


def _tightly_tied(density: Density, point: Vector, frame: Directions, positions: Positions) -> Positions:
    """Those of the coordinates, each alone in the frame, that the others almost determine.

    A dispersion seldom is, but a bounded term of the predictor may be.
    """
    here, explained = density(point)[1], np.zeros(len(positions))
    for n in range(len(positions)):
        direction = np.isin(np.arange(frame.rank), frame.directions(positions[[n]]))
        fall = frame.pull(here - density(point + 1e-3 * frame.push(direction.astype(float)))[1]) / 1e-3
        explained[n] = np.sum(fall[~direction] ** 2)
    return positions[explained > TIGHT]


@dataclass(frozen=True)
class _Newton:
    step: Vector
    safe_step: Vector
    root: Matrix
    pulls: Matrix


def _newton(
    density: Density, point: Vector, frame: Directions, members: Membership, pool: Executor
) -> _Newton:
    """Newton's step for the log scales, and one that does not overshoot from afar."""
    scales, pulls = members.scales, _pulls(density, point, members.scales, pool)
    drift, (traces, products) = frame.pull(pulls), _traces(frame, members, point, pool)
    slope = density(point)[1][scales] + traces
    curvature = 2 * (np.diag(traces) - products) - drift.T @ drift - pulls[scales]
    root = inverse_root((curvature + curvature.T) / 2, floor=0.5)
    step = root @ root.T @ slope
    # Where the data say little, the marginal is nearer a parabola in the variance than in its log.
    damped = np.sign(step) * np.log1p(2 * np.abs(step)) / 2
    # Where they say much, MacKay's update is nearly exact: the squares over the degrees of freedom.
    own = np.flatnonzero(members.owner >= 0)
    owner = members.owner[own]
    squares = np.bincount(owner, pulls[own, owner] ** 2 / 4 / members.precision(point)[own], len(scales))
    prior = np.maximum(-pulls[scales].diagonal() - 2 * squares, 0.5)
    freedom = np.maximum(np.bincount(owner, minlength=len(scales)) - traces, 0) + prior / 2
    fixed_point = np.log(np.maximum(1 + slope / freedom, 0.1)) / 2
    safe = np.where((np.abs(fixed_point) > 0.05) & (fixed_point * damped > damped**2), fixed_point, damped)
    longest = np.clip(3 * np.abs(fixed_point), 0.15, LONGEST_STEP)
    return _Newton(step, np.clip(safe, -longest, longest), root, pulls)


def _pulls(density: Density, point: Vector, scales: Positions, pool: Executor) -> Matrix:
    def pull(position: int) -> Vector:
        nudge = 1e-4 * (np.arange(len(point)) == position)
        return (density(point + nudge)[1] - density(point - nudge)[1]) / 2e-4

    return np.column_stack(list(pool.map(pull, scales)))


def _traces(frame: Directions, members: Membership, point: Vector, pool: Executor) -> tuple[Vector, Matrix]:
    """For the latents' covariance S and a scale's precision P: each tr(S P), and each pair's tr(S P S P')."""
    count, precision, (*blocks, shared) = len(members.scales), members.precision(point), frame.parts
    width, following = shared.basis.shape[1], frame.following
    shares = np.zeros((count, width, width), np.float32)

    def add_share(index: int) -> None:
        own = np.flatnonzero(members.owner[shared.rows] == index)
        weighted = (shared.basis[own] * np.sqrt(precision[shared.rows[own], None])).astype(np.float32)
        shares[index] = weighted.T @ weighted
        if following:
            through_blocks = following.weighed(precision * (members.owner == index))
            shares[index] += following.ties.T @ through_blocks @ following.ties

    def of_block(part: Part, moves: Matrix) -> tuple[Vector, Matrix]:
        within = part.basis @ part.basis.T
        weights = (members.owner[part.rows] == np.arange(count)[:, None]) * precision[part.rows]
        pairs = within * (within + 2 * (moves @ moves.T))
        return weights @ within.diagonal(), weights @ pairs @ weights.T

    list(pool.map(add_share, range(count)))
    traces = shares.trace(axis1=1, axis2=2, dtype=float)
    # Row by row, since one sum of so many single-precision terms would lose the digits that matter.
    by_row = shares.transpose(1, 0, 2)
    products = (by_row @ by_row.transpose(0, 2, 1)).sum(axis=0, dtype=float)
    ends = np.cumsum([len(part.rows) for part in blocks], dtype=int)
    for trace, product in pool.map(of_block, blocks, np.split(following.moves, ends) if following else []):
        traces += trace
        products += product
    return traces, products


def _curvature_error(density: Density, point: Vector, frame: Directions, bounded: Positions) -> float:
    """The mean squared error of the frame's unit curvature along random directions, the bounded ones apart.

    One bad block among hundreds counts as if it were one in twenty.
    """
    probes, here = np.random.default_rng(1).standard_normal((frame.rank, 4)), density(point)[1]
    probes[warped := frame.directions(bounded)] = 0
    falls = [(here - density(point + 1e-3 * move)[1]) / 1e-3 for move in frame.push(probes).T]
    squares = np.nan_to_num(frame.pull(np.transpose(falls)) - probes, nan=np.inf) ** 2
    squares[warped] = 0
    worst = max(squares[columns].mean() for columns in frame.columns if columns.stop > columns.start)
    return float(max(squares.mean(), worst / 20))
