"""Directions of unit curvature for a log density, found from its gradient, and the climb to its mode."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bayesmort.inference.tape.instructions import Positions
from bayesmort.inference.tape.machine import Density, Vector

Matrix = NDArray[np.float64]
STEP = 1e-6
FLOOR = 0.04  # of a curvature
PASSES = 8
LANCZOS_STEPS, LANCZOS_WIDTH = 160, 4


@dataclass(frozen=True)
class Part:
    """Directions (the columns of `basis`) that move only the coordinates `rows`."""

    rows: Positions
    basis: Matrix


@dataclass(frozen=True)
class Following:
    """How the blocks' coordinates (`rows`, end to end) follow the shared directions: by `moves @ ties`.

    The orthonormal rows of `ties` are the few combinations of those directions that move the blocks at all.
    """

    rows: Positions
    moves: Matrix
    ties: Matrix

    def weighed(self, precision: Vector) -> Matrix:
        """What a diagonal precision over all coordinates adds, through the blocks, along the `ties`."""
        own = np.flatnonzero(precision[self.rows])
        weighted = self.moves[own] * np.sqrt(precision[self.rows[own], None])
        return weighted.T @ weighted


@dataclass(frozen=True)
class Directions:
    """Parts side by side, in a space of `size` coordinates. The last is shared, and moves the others too.

    What ties blocks together (a constraint over populations, a correlation) has low rank: `axes` are those
    few combinations of the parts' directions, and `gains` the relative change of length that each needs.
    With a `following`, that is how the shared directions move the blocks.
    """

    size: int
    parts: list[Part]
    axes: Matrix | None = None
    gains: Vector | None = None
    following: Following | None = None

    @classmethod
    def of_blocks(cls, labels: Positions, without: Positions) -> "Directions":
        """The plain coordinates, less `without`, with a part for each label."""
        latent = np.setdiff1d(np.arange(len(labels)), without)
        shared, rest = latent[labels[latent] < 0], latent[labels[latent] >= 0]
        blocks = [rest[labels[rest] == label] for label in np.unique(labels[rest])]
        last = Part(np.concatenate([shared, rest]), np.eye(len(latent), len(shared)))
        return cls(len(labels), [*(Part(rows, np.eye(len(rows))) for rows in blocks), last])

    @cached_property
    def columns(self) -> list[slice]:
        """Where each part's directions lie among all."""
        ends = np.cumsum([part.basis.shape[1] for part in self.parts]).tolist()
        return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    @property
    def rank(self) -> int:
        """The number of directions."""
        return self.columns[-1].stop

    def directions(self, positions: Positions) -> Positions:
        """In a frame of triangular parts, the directions that are the last to move these coordinates."""
        leading = np.concatenate([part.rows[: part.basis.shape[1]] for part in self.parts])
        return np.flatnonzero(np.isin(leading, positions))

    def mix(self, z: Matrix) -> Matrix:
        """Apply the correction for what ties the blocks."""
        if self.axes is None or self.gains is None:
            return z
        return z + (self.axes * self.gains) @ (self.axes.T @ z)

    def push(self, z: Matrix) -> Matrix:
        """The move made by steps `z` along the directions, or a move for each column."""
        result, z = np.zeros((self.size, *z.shape[1:])), self.mix(z)
        for part, columns in zip(self.parts, self.columns, strict=True):
            result[part.rows] += part.basis @ z[columns]
        if self.following:
            result[self.following.rows] += self.following.moves @ (self.following.ties @ z[self.columns[-1]])
        return result

    def pull(self, gradient: Matrix) -> Matrix:
        """A gradient's slopes along the directions, or those of each column."""
        slopes = [part.basis.T @ gradient[part.rows] for part in self.parts]
        if self.following:
            slopes[-1] += self.following.ties.T @ (self.following.moves.T @ gradient[self.following.rows])
        return self.mix(np.concatenate(slopes))


def gradient_changes(
    density: Density, point: Vector, parts: list[Part], step: float, rows: Positions
) -> Matrix:
    """Changes of the gradient's `rows` after a step along each direction, in all the parts at once."""
    changes = np.zeros((max(part.basis.shape[1] for part in parts), len(rows)))
    here = density(point)[1][rows]
    for n, change in enumerate(changes):
        moved = point.copy()
        for part in parts:
            if n < part.basis.shape[1]:
                moved[part.rows] += step * part.basis[:, n]
        change[:] = density(moved)[1][rows] - here
    return np.where(np.isfinite(changes), changes, 0).T


def passes(count: int) -> list[range]:
    """The blocks, by number, in sets that are differenced at once, so that the cost is linear in them.

    That is exact for independent blocks. A correlation or a constraint over all of them ties any two by one
    part in their number, so the few in a set hardly disturb each other.
    """
    return [range(first, count, PASSES) for first in range(min(count, PASSES))]


def precision(density: Density, point: Vector, part: Part) -> Matrix:
    """The negative Hessian along a part's directions."""
    return precisions(density, point, [part])[0]


def precisions(density: Density, point: Vector, blocks: list[Part]) -> list[Matrix]:
    """The `precision` of each of several blocks."""
    found = {}
    for numbers in passes(len(blocks)):
        together = [blocks[number] for number in numbers]
        rows = np.concatenate([one.rows for one in together])
        changes = gradient_changes(density, point, together, STEP, rows)
        ends = np.cumsum([len(one.rows) for one in together])
        for number, part, own in zip(numbers, together, np.split(changes, ends[:-1]), strict=True):
            matrix = part.basis.T @ own[:, : part.basis.shape[1]] / -STEP
            found[number] = (matrix + matrix.T) / 2
    return [found[number] for number in range(len(blocks))]


def whitened_blocks(density: Density, point: Vector, blocks: list[Part], floor: float = FLOOR) -> list[Part]:
    """Each with directions of unit curvature, while the others are held."""
    roots = [inverse_root(matrix, floor) for matrix in precisions(density, point, blocks)]
    return [replace(part, basis=part.basis @ root) for part, root in zip(blocks, roots, strict=True)]


def inverse_root(matrix: Matrix, floor: float = FLOOR) -> Matrix:
    """Directions of unit curvature for a precision, taking each eigenvalue's size and at least `floor`."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(np.maximum(np.abs(values), floor))


def refined(density: Density, point: Vector, frame: Directions) -> Directions:
    """A frame of unit curvature. Differencing along the last one keeps flat directions accurate."""
    *own, shared = frame.parts
    blocks = Directions(frame.size, whitened_blocks(density, point, own))
    if blocks.parts and shared.basis.size:
        pulls = gradient_changes(density, point, [shared], STEP, np.arange(len(point))) / STEP
        shared = replace(shared, basis=shared.basis + blocks.push(blocks.pull(pulls))[shared.rows])
    return joined(density, point, [*blocks.parts, *whitened_blocks(density, point, [shared])])


def joined(density: Density, point: Vector, parts: list[Part]) -> Directions:
    """Whitened parts as a frame, with the curvature between them found by block Lanczos."""
    frame = Directions(len(point), parts)
    if len(parts) == 1:
        return frame
    here, count = density(point)[1], min(frame.rank, LANCZOS_STEPS)
    vectors = np.random.default_rng(0).standard_normal((count, frame.rank))
    images = np.zeros_like(vectors)
    for n, vector in enumerate(vectors):
        if n >= LANCZOS_WIDTH:  # a trace of the random vector stays, in case the images span nothing new
            vector[:] = images[n - LANCZOS_WIDTH] + 1e-9 * vector
        for _ in range(2):
            vector -= vectors[:n].T @ (vectors[:n] @ vector)
        vector /= np.linalg.norm(vector)
        images[n] = np.nan_to_num(frame.pull(density(point + STEP * frame.push(vector))[1] - here) / -STEP)
    values, axes = np.linalg.eigh((vectors @ images.T + images @ vectors.T) / 2)
    values = np.maximum(np.abs(values), 1e-6)
    wrong = np.abs(np.log(values)) > 0.4
    if not wrong.any():
        return frame
    return replace(frame, axes=vectors.T @ axes[:, wrong], gains=values[wrong] ** -0.5 - 1)


def climb(
    density: Density, point: Vector, frame: Directions, tolerance: float = 1e-3
) -> tuple[Vector, float]:
    """L-BFGS in the frame's coordinates, backtracking where the density is undefined; gives the gain too."""
    first, gradient = density(point)
    value, slope = first, frame.pull(gradient)
    history: list[tuple[Vector, Vector]] = []
    for _ in range(100):
        if slope @ slope < tolerance:
            break
        step, weights = slope.copy(), []
        for s, y in reversed(history):
            weights.append(s @ step / (s @ y))
            step -= weights[-1] * y
        for (s, y), weight in zip(history, reversed(weights), strict=True):
            step += (weight - y @ step / (s @ y)) * s
        move = frame.push(step)
        for length in 0.5 ** np.arange(30) / max(1, np.abs(move).max() / 2):
            reached, gradient = density(point + length * move)
            if np.isfinite(reached) and reached > value + 1e-4 * length * (slope @ step):
                break
        else:
            break
        change = slope - frame.pull(gradient)
        if step @ change > 0:
            history = [*history[-9:], (length * step, change)]
        point, value, slope = point + length * move, reached, slope - change
    return point, value - first
