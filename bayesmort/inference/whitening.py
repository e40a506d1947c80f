"""A change of variables under which the posterior is close to a standard normal.

It is exact, Jacobian included: a poor approximation costs speed, never correctness. The latent
coordinates are whitened at their mode, part by part. Scale hyperparameters h sit at the mode of their
Laplace marginal, and the latents follow them as a Gaussian field would, which removes funnels. With
u = exp(-2 (h - h0)) - 1, a direction's precision is p = 1 + share u, where share is the part of it that
the scale accounts for, and

    latent = centre + basis (z / sqrt(p) - drift u / (2 p))
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayesmort.inference.tape import kernel as k
from bayesmort.inference.tape.builder import Builder, Slots, Value

Density = Callable[[np.ndarray], tuple[float, np.ndarray]]
STEP = 1e-6
MAX_ROUNDS = 25


@dataclass(frozen=True)
class Part:
    """Directions (the columns of `basis`) that move only the coordinates `rows`."""

    rows: np.ndarray
    basis: np.ndarray


@dataclass(frozen=True)
class Whitening:
    centre: np.ndarray
    parts: list[Part]
    scales: Part
    drift: np.ndarray
    stretch: np.ndarray

    def __call__(self, b: Builder) -> tuple[Slots, list[Value]]:
        """Record the map from the builder's inputs to the model's coordinates, and its log Jacobian."""
        count, size = len(self.scales.rows), len(self.centre)
        z, moves, jacobian = b.inputs[count:], [], []
        if count:
            change = b.factor(self.scales.basis, b.inputs[:count])
            # A scale that multiplies its latents (non-centred) narrows them as it grows.
            sign = np.where(self.stretch.sum(axis=0) < 0, -1.0, 1.0)
            share = np.maximum(self.stretch * sign, 0)
            share /= np.maximum(share.sum(axis=1, keepdims=True) / 0.9999, 1)
            u = b.apply(k.EXPM1, b.apply(k.MUL, change, -2 * sign))
            jacobian = [b.apply(k.MUL, b.apply(k.LOG1P, b.matmul(u, share.T)), -0.5)]
            spread = b.apply(k.EXP, jacobian[0])
            pulled = b.apply(k.MUL, b.matmul(u, (self.drift * sign / -2).T), spread)
            z = b.apply(k.MUL, b.apply(k.ADD, z, pulled), spread)
            moves.append((self.scales.rows, change))
        moves += [(part.rows, b.factor(part.basis, z[columns])) for part, columns in _columns(self.parts)]
        rows, values = zip(*moves, strict=True)
        return b.apply(
            k.ADD, b.scatter(b.join(list(values)), np.concatenate(rows), (size,)), self.centre
        ), jacobian


def whiten(density: Density, start: np.ndarray, labels: np.ndarray, scales: np.ndarray) -> Whitening:
    """`labels` gives each coordinate's block (-1 if shared), and `scales` the hyperparameters' positions."""
    point, parts = start.copy(), _unit_parts(labels, scales)
    scale_part = Part(scales, np.eye(len(scales)))
    drift = stretch = np.zeros((len(start), 0))
    reach, previous = np.ones(len(scales)), np.zeros(len(scales))
    for attempt in range(MAX_ROUNDS):
        parts = _refined(density, point, parts)
        point, gain = _climb(density, point, parts)
        settled = attempt > 0 and gain < 1
        if not len(scales):
            if settled:
                break
            continue
        parts = _aligned(density, point, parts, scales)
        shift, drift, stretch, slope, precision = _marginal(density, point, parts, scales)
        scale_part = Part(scales, _inverse_root(precision, floor=0.5))
        step = scale_part.basis @ scale_part.basis.T @ slope
        reach[step * previous < 0] /= 2
        previous = step = np.clip(step, -reach, reach)
        if (step * slope).sum() < 0.1 * len(scales):
            if settled:
                break
        elif np.isfinite(density(point + shift @ step)[0]):
            point = point + shift @ step
    if not len(scales):
        parts = [_triangular(part) for part in parts]
    return Whitening(point, parts, scale_part, drift, stretch)


def _unit_parts(labels: np.ndarray, scales: np.ndarray) -> list[Part]:
    """One part a block. The shared part is last, and moves the blocks too, as they depend on it."""
    latent = np.setdiff1d(np.arange(len(labels)), scales)
    shared, rest = latent[labels[latent] < 0], latent[labels[latent] >= 0]
    blocks = [rest[labels[rest] == label] for label in np.unique(labels[rest])]
    parts = [Part(rows, np.eye(len(rows))) for rows in blocks]
    return [*parts, Part(np.concatenate([shared, rest]), np.eye(len(latent), len(shared)))]


def _columns(parts: list[Part]) -> list[tuple[Part, slice]]:
    ends = np.cumsum([part.basis.shape[1] for part in parts])
    return [(part, slice(end - part.basis.shape[1], end)) for part, end in zip(parts, ends, strict=True)]


def _push(parts: list[Part], z: np.ndarray, size: int) -> np.ndarray:
    result = np.zeros((size, *z.shape[1:]))
    for part, columns in _columns(parts):
        result[part.rows] += part.basis @ z[columns]
    return result


def _pull(parts: list[Part], gradient: np.ndarray) -> np.ndarray:
    return np.concatenate([part.basis.T @ gradient[part.rows] for part in parts])


def _gradients(density: Density, point: np.ndarray, part: Part, step: float, rows: np.ndarray) -> np.ndarray:
    """Changes of the gradient's `rows` after a step along each direction."""
    changes, here, moved = np.zeros((part.basis.shape[1], len(rows))), density(point)[1][rows], point.copy()
    for change, direction in zip(changes, part.basis.T, strict=True):
        moved[part.rows] = point[part.rows] + step * direction
        change[:] = density(moved)[1][rows] - here
    return np.where(np.isfinite(changes), changes, 0).T


def _precision(density: Density, point: np.ndarray, part: Part) -> np.ndarray:
    matrix = part.basis.T @ _gradients(density, point, part, STEP, part.rows) / -STEP
    return (matrix + matrix.T) / 2


def _inverse_root(precision: np.ndarray, floor: float = 0.04) -> np.ndarray:
    values, vectors = np.linalg.eigh(precision)
    return vectors / np.sqrt(np.maximum(np.abs(values), floor))


def _refined(density: Density, point: np.ndarray, parts: list[Part]) -> list[Part]:
    """Parts with unit curvature. Differencing along the last ones keeps flat directions accurate."""

    def whitened(part: Part) -> Part:
        return replace(part, basis=part.basis @ _inverse_root(_precision(density, point, part)))

    blocks, shared = [whitened(part) for part in parts[:-1]], parts[-1]
    if blocks and shared.basis.size:
        pulls = _gradients(density, point, shared, STEP, np.arange(len(point))) / STEP
        followed = _push(blocks, _pull(blocks, pulls), len(point))[shared.rows]
        shared = replace(shared, basis=shared.basis + followed)
    return [*blocks, whitened(shared)]


def _triangular(part: Part) -> Part:
    """The same covariance from a lower-triangular basis, which halves the cost of a product."""
    rotation, _ = np.linalg.qr(part.basis[: part.basis.shape[1]].T)
    return replace(part, basis=np.tril(part.basis @ rotation))


def _climb(density: Density, point: np.ndarray, parts: list[Part]) -> tuple[np.ndarray, float]:
    """L-BFGS in whitened coordinates, backtracking where the density is undefined; gives the gain too."""
    first, gradient = density(point)
    value, slope = first, _pull(parts, gradient)
    history: list[tuple[np.ndarray, np.ndarray]] = []
    for _ in range(100):
        if slope @ slope < 1e-3:
            break
        step, weights = slope.copy(), []
        for s, y in reversed(history):
            weights.append(s @ step / (s @ y))
            step -= weights[-1] * y
        for (s, y), weight in zip(history, reversed(weights), strict=True):
            step += (weight - y @ step / (s @ y)) * s
        move = _push(parts, step, len(point))
        for length in 0.5 ** np.arange(30) / max(1, np.abs(move).max() / 2):
            reached, gradient = density(point + length * move)
            if np.isfinite(reached) and reached > value + 1e-4 * length * (slope @ step):
                break
        else:
            break
        change = slope - _pull(parts, gradient)
        if step @ change > 0:
            history = [*history[-9:], (length * step, change)]
        point, value, slope = point + length * move, reached, slope - change
    return point, value - first


def _aligned(density: Density, point: np.ndarray, parts: list[Part], scales: np.ndarray) -> list[Part]:
    """Rotate each part to the directions that a change of the scales stretches without mixing them."""
    moved = point.copy()
    moved[scales] += 0.2 * (0.3 + np.arange(len(scales)) * 0.618 % 1)  # unequal, to tell the scales apart
    aligned = []
    for part in parts:
        here = _precision(density, point, part)
        root = _inverse_root(here)
        change = root.T @ (_precision(density, moved, part) - here) @ root
        aligned.append(replace(part, basis=part.basis @ root @ np.linalg.eigh(change)[1]))
    return aligned


def _marginal(
    density: Density, point: np.ndarray, parts: list[Part], scales: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Per unit of each scale, the mode's shift (whitened: drift) and the directions' log stretch.

    Then the slope and precision of the Laplace marginal.
    """
    everything, unit, step = np.arange(len(point)), Part(scales, np.eye(len(scales))), 0.05
    pulls = _gradients(density, point, unit, STEP, everything) / STEP
    drift = _pull(parts, pulls)
    shift = _push(parts, drift, len(point))
    shift[scales] = unit.basis
    bends = [sum(_gradients(density, point, part, h, scales) for h in (step, -step)) for part in parts]
    stretch = np.clip(np.hstack(bends).T / (2 * step**2), -1, 1)
    # The log determinant's curvature, exact for a precision of the form D + exp(-2h) P.
    determinant = 2 * (np.diag(np.abs(stretch).sum(axis=0)) - stretch.T @ stretch)
    precision = _precision(density, point, Part(everything, shift)) + determinant
    return shift, drift, stretch, shift.T @ density(point)[1] + stretch.sum(axis=0), precision
