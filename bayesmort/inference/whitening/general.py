"""A change of variables under which the posterior is close to a standard normal.

It is exact, Jacobian included: a poor approximation costs speed, never correctness. The latent
coordinates are whitened at their mode, part by part. Hyperparameters h sit near the mode of their
marginal, as their joint mode with weak latents lies in the neck of a funnel. The latents follow the scales
among them as a Gaussian field would, which removes that funnel. With u = exp(-2 (h - h0)) - 1, a direction's
precision is p = 1 + share u, where share is the part of it that the scale accounts for, and

    latent = centre + basis (z / sqrt(p) - drift u / (2 p))

Other hyperparameters only shift the latents: for them share = 0 and u = -2 (h - h0).
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesmort.inference.tape import kernel as k
from bayesmort.inference.tape.builder import Slots, TapeBuilder, Value
from bayesmort.inference.tape.instructions import Positions
from bayesmort.inference.tape.machine import Density, Vector
from bayesmort.inference.whitening.curvature import (
    STEP,
    Directions,
    Matrix,
    Part,
    climb,
    gradient_changes,
    inverse_root,
    joined,
    passes,
    precision,
    precisions,
    refined,
    whitened_blocks,
)

MAX_ROUNDS = 25
LATENT_DRAWS = 8
NEWTON_ROUNDS = 3
NEAR_THE_MODE = 1.0  # in standard deviations
DOWN_THE_FUNNEL = 2.5  # in a log scale
BENDING_STEP = 0.05  # along a direction of unit curvature
LONGEST_STEP = 0.7  # of a log scale


@dataclass(frozen=True)
class Whitening:
    """`stretch` has a column for each scale; they come first among the `hyper` parameters.

    `shear` (scale, other hyperparameter) says how far each of the others acts as a change of the scales.
    """

    centre: Vector
    frame: Directions
    hyper: Part
    drift: Matrix
    stretch: Matrix
    shear: Matrix | None = None

    def __call__(self, b: TapeBuilder, whitened: Slots) -> tuple[Slots, list[Value]]:
        """Record the map from whitened coordinates to the model's coordinates, and its log Jacobian."""
        count, scales, frame = len(self.hyper.rows), self.stretch.shape[1], self.frame
        z, moves = whitened[count:], []
        jacobian: list[Value] = []
        if frame.axes is not None and frame.gains is not None:
            z = b.apply(k.ADD, z, b.factor(frame.axes * frame.gains, b.factor(frame.axes.T, z)))
        if count:
            change = b.factor(self.hyper.basis, whitened[:count])
            # A scale that multiplies its latents (non-centred) narrows them as it grows.
            sign = np.where(self.stretch.sum(axis=0) < 0, -1.0, 1.0)
            share = np.maximum(self.stretch * sign, 0)
            share /= np.maximum(share.sum(axis=1, keepdims=True) / 0.9999, 1)
            shear = np.zeros((scales, count - scales)) if self.shear is None else self.shear
            acting = b.factor(np.hstack([np.eye(scales), shear]), change)
            u = b.apply(k.EXPM1, b.apply(k.MUL, acting, -2 * sign))
            jacobian = [b.apply(k.MUL, b.apply(k.LOG1P, b.matmul(u, share.T)), -0.5)]
            spread = b.apply(k.EXP, jacobian[0])
            pulled = b.apply(k.MUL, b.matmul(u, (self.drift[:, :scales] * sign / -2).T), spread)
            if count > scales:
                rest = self.drift[:, scales:] - self.drift[:, :scales] @ shear
                pulled = b.apply(k.ADD, pulled, b.factor(rest, change[scales:]))
            z = b.apply(k.MUL, b.apply(k.ADD, z, pulled), spread)
            moves.append((self.hyper.rows, change))
        for part, columns in zip(frame.parts, frame.columns, strict=True):
            moves.append((part.rows, b.factor(part.basis, z[columns])))
        rows, values = zip(*moves, strict=True)
        moved = b.scatter(b.join(list(values)), np.concatenate(rows), (frame.size,))
        return b.apply(k.ADD, moved, self.centre), jacobian


def whiten(
    density: Density, start: Vector, labels: Positions, scales: Positions, shapes: Positions
) -> Whitening:
    """`labels` gives each coordinate's block (-1 if shared); `scales` and `shapes` locate hyperparameters."""
    positions = np.concatenate([scales, shapes]) if len(scales) else scales
    hyper = Part(positions, np.eye(len(positions)))
    point, frame = start.copy(), Directions.of_blocks(labels, positions)
    # A round costs little for one population, and much for many.
    tolerance = 0.1 * len(positions) * (1 if labels.max() > 2 else 0.2)
    for attempt in range(MAX_ROUNDS):
        frame = refined(density, point, frame)
        point, gain = climb(density, point, frame)
        if attempt > 0 and gain < 1 and not len(scales):
            break
        if len(scales):
            point, further = _expectation_maximisation(density, point, frame, positions, labels)
            if attempt > 0 and gain + further < tolerance:
                point, _ = climb(density, point, frame)
                break
    if not len(scales):
        nothing = np.zeros((frame.rank, 0))
        return Whitening(
            point, joined(density, point, [*map(_triangular, frame.parts)]), hyper, nothing, nothing
        )
    found = _following_the_scales(density, point, frame, hyper, len(scales), labels)
    # Expectation-maximisation crawls on a small population's scale, and stops far from its mode.
    for _ in range(NEWTON_ROUNDS if labels.max() >= 0 else 0):
        if (step := _newton_step(density, found)) is None:
            break
        point = found.centre.copy()
        point[positions] += step
        point, _ = climb(density, point, found.frame)
        frame = refined(density, point, found.frame)
        point, _ = climb(density, point, frame)
        found = _following_the_scales(density, point, frame, hyper, len(scales), labels)
    return found


def _newton_step(density: Density, found: Whitening) -> Vector | None:
    """Towards the mode of the hyperparameters' marginal, or None if the centre is near it already."""
    root = found.hyper.basis
    slope = _averaged(density, found.centre, found.frame)(found.centre)[1][found.hyper.rows]
    step = root @ root.T @ slope
    if not np.abs(step / np.linalg.norm(root, axis=1)).max() > NEAR_THE_MODE:
        return None
    return np.clip(step, -LONGEST_STEP, LONGEST_STEP)


def _following_the_scales(
    density: Density, point: Vector, frame: Directions, hyper: Part, count: int, labels: Positions
) -> Whitening:
    """The whitening around a point. The first `count` hyperparameters are scales."""
    scales = hyper.rows[:count]
    blocks = labels[scales]
    # Nudges of unequal size and sign tell one block's scales apart.
    order = np.tril(blocks[:, None] == blocks, -1).sum(axis=1)
    nudged = point.copy()
    nudged[scales] += 0.2 * (-1.0) ** order * 0.4 ** (order // 2)
    *own_parts, shared = frame.parts
    aligned = _aligned(density, point, nudged, own_parts) + _aligned(density, point, nudged, [shared])
    frame = joined(density, point, aligned)
    drift, stretch, curvature = _marginal(density, point, frame, hyper, labels)
    if len(frame.parts) == 1:  # one population's indices are coupled, which acts as no change of scale does
        hyper = replace(hyper, basis=inverse_root(curvature, floor=0.5))
        return Whitening(point, frame, hyper, drift, stretch[:, : len(scales)])
    # A correlation narrows what is left to each index, just as a smaller volatility would.
    own, others = np.hsplit(stretch, [len(scales)])
    shear = np.linalg.lstsq(own, others, rcond=1e-3)[0].astype(float)
    together = 2 * np.abs(own).sum(axis=0)[:, None] * shear
    curvature[: len(scales), len(scales) :] += together
    curvature[len(scales) :, : len(scales)] += together.T
    # The latents must follow most exactly where a scale is small, so their drift is measured there.
    narrowing = np.flatnonzero(own.sum(axis=0) > 0)
    smaller = Part(scales[narrowing], np.eye(len(narrowing)))
    pulls = gradient_changes(density, point, [smaller], -DOWN_THE_FUNNEL, np.arange(len(point)))
    drift[:, narrowing] = frame.mix(frame.pull(pulls)) / (np.expm1(2 * DOWN_THE_FUNNEL) / -2)
    hyper = replace(hyper, basis=inverse_root(curvature, floor=0.5))
    return Whitening(point, frame, hyper, drift, own, shear)


def _averaged(density: Density, point: Vector, frame: Directions) -> Density:
    """The density's mean over draws from the latents' normal approximation at a point."""
    draws = frame.push(np.random.default_rng(0).standard_normal((frame.rank, LATENT_DRAWS))).T
    offsets = [x for x in draws if np.isfinite(density(point + x)[0] + density(point - x)[0])] or [0.0]

    def averaged(at: Vector) -> tuple[float, Vector]:
        values, gradients = zip(*(density(at + sign * x) for x in offsets for sign in (1, -1)), strict=True)
        return np.mean(values), np.mean(gradients, axis=0)

    return averaged


def _expectation_maximisation(
    density: Density, point: Vector, frame: Directions, positions: Positions, labels: Positions
) -> tuple[Vector, float]:
    """The hyperparameters that best explain draws from the latents' normal approximation, and the gain."""
    averaged = _averaged(density, point, frame)
    shared, *blocks = (positions[labels[positions] == label] for label in np.union1d(-1, labels[positions]))
    parts = whitened_blocks(averaged, point, [Part(rows, np.eye(len(rows))) for rows in blocks], floor=0.5)
    parts += whitened_blocks(averaged, point, [Part(shared, np.eye(len(shared)))], floor=0.5)
    return climb(averaged, point, Directions(frame.size, parts))


def _triangular(part: Part) -> Part:
    """The same covariance from a lower-triangular basis, which halves the cost of a product."""
    rotation, _ = np.linalg.qr(part.basis[: part.basis.shape[1]].T)
    return replace(part, basis=np.tril(part.basis @ rotation))


def _aligned(density: Density, point: Vector, nudged: Vector, parts: list[Part]) -> list[Part]:
    """Rotate each part to the directions that a change of the scales stretches without mixing them."""
    before, after = precisions(density, point, parts), precisions(density, nudged, parts)
    turned = []
    for part, here, there in zip(parts, before, after, strict=True):
        root = inverse_root(here)
        axes = np.linalg.eigh(root.T @ (there - here) @ root)[1]
        turned.append(replace(part, basis=part.basis @ root @ axes))
    return turned


def _bends(
    density: Density, point: Vector, parts: list[Part], hyper: Positions, labels: Positions
) -> list[Matrix]:
    """The second derivative of the hyperparameters' gradient along each of some parts, which move at once.

    For a hyperparameter that none of them owns, each part takes a share, in proportion to its own ones'.
    """
    ahead, behind = (gradient_changes(density, point, parts, h, hyper) for h in (BENDING_STEP, -BENDING_STEP))
    total = (ahead + behind) / BENDING_STEP**2
    if len(parts) == 1:
        return [total]
    owned = np.array([labels[hyper] == labels[part.rows[0]] for part in parts])
    weights = owned @ np.abs(total) + 1e-12
    weights /= weights.sum(axis=0)
    unowned = owned.sum(axis=0) == 0
    return [
        (total * (own[:, None] + unowned[:, None] * weight))[:, : part.basis.shape[1]]
        for part, own, weight in zip(parts, owned, weights, strict=True)
    ]


def _marginal(
    density: Density, point: Vector, frame: Directions, hyper: Part, labels: Positions
) -> tuple[Matrix, ...]:
    """Per unit of each hyperparameter, the mode's drift along the directions and their log stretch.

    Then the precision of the hyperparameters' Laplace marginal.
    """
    everything = np.arange(len(point))
    whitened = frame.pull(gradient_changes(density, point, [hyper], STEP, everything) / STEP)
    shift = frame.push(whitened)
    shift[hyper.rows] = hyper.basis
    bends: dict[int, Matrix] = {}
    for numbers in [*passes(len(frame.parts) - 1), [len(frame.parts) - 1]]:
        parts = [frame.parts[number] for number in numbers]
        bends.update(zip(numbers, _bends(density, point, parts, hyper.rows, labels), strict=True))
    stretch = np.clip(np.hstack([bends[number] for number in sorted(bends)]).T / 2, -1, 1)
    # The log determinant's curvature, exact for a precision of the form D + exp(-2h) P.
    determinant = 2 * (np.diag(np.abs(stretch).sum(axis=0)) - stretch.T @ stretch)
    return frame.mix(whitened), stretch, precision(density, point, Part(everything, shift)) + determinant
