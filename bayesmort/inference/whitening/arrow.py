"""Curvature in the shape of a block arrow: blocks that are independent given the shared coordinates.

No block's gradient depends on another block, so one gradient differences a coordinate of every block at
once, and the Schur complement takes them out one by one. Time and memory are linear in the blocks.
"""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from bayesmort.inference.tape.instructions import Positions
from bayesmort.inference.tape.machine import Density, Vector
from bayesmort.inference.whitening.curvature import Directions, Following, Matrix, Part

FIRST_STEP = 1e-7
STEP_IN_DEVIATIONS = 1e-3
WEAKEST_TIE = 1e-3  # the variance that a shared direction adds to the blocks, in their own units
TASKS, BLOCKS_AT_ONCE = 8, 12  # fixed numbers, so that sums do not depend on the cores


@dataclass(frozen=True)
class Arrow:
    """A negative Hessian over the `shared` coordinates and the `blocks`, in a space of `size` coordinates.

    `corner` is the shared part and `diagonal` holds each block's own. `edge` has a row for each shared
    coordinate, and the blocks' columns end to end. Each block lists its coordinates in rising order.
    """

    size: int
    shared: Positions
    blocks: list[Positions]
    corner: Matrix
    diagonal: list[Matrix]
    edge: Matrix

    def steps(self) -> Vector:
        """Steps for differencing again: a small part of each coordinate's conditional standard deviation."""
        curvature = np.ones(self.size)
        for rows, matrix in zip([self.shared, *self.blocks], [self.corner, *self.diagonal], strict=True):
            curvature[rows] = np.maximum(np.abs(matrix.diagonal()), 1)
        return STEP_IN_DEVIATIONS / np.sqrt(curvature)

    def frame(
        self, extra: Vector, turn: Positions, alone: Positions, pool: Executor
    ) -> tuple[Directions, bool]:
        """Directions of unit curvature once `extra` is added to the diagonal, and whether that was definite.

        Each part's coordinates are sorted by their `turn`, and its basis is lower triangular. What ties the
        coordinates `alone` to any other is left out.
        """
        tied = ~np.isin(np.arange(self.size), alone)

        def ordered(matrix: Matrix, rows: Positions) -> tuple[Matrix, Positions]:
            order = np.argsort(turn[rows], kind="stable")
            matrix, apart = matrix.take(order, 0).take(order, 1), np.flatnonzero(~tied[rows[order]])
            diagonal = matrix.diagonal() + extra[rows[order]]
            diagonal[apart] = np.maximum(np.abs(diagonal[apart]), 0.25)
            matrix[apart], matrix[:, apart] = 0, 0
            np.fill_diagonal(matrix, diagonal)
            return matrix, order

        def of_block(number: int) -> tuple[Part, bool]:
            matrix, order = ordered(self.diagonal[number], self.blocks[number])
            root, definite = _inverse_root(matrix)
            return Part(self.blocks[number][order], root), definite

        found = list(pool.map(of_block, range(len(self.blocks))))
        parts, (schur, order) = [part for part, _ in found], ordered(self.corner, self.shared)
        if not parts:
            root, definite = _inverse_root(schur)
            return Directions(self.size, [Part(self.shared[order], root)]), definite
        kept = tied[self.shared]
        explained = (self._explained(parts, tied, pool) * kept * kept[:, None])[np.ix_(order, order)]
        root, definite = _inverse_root(schur - explained)
        # The blocks' own terms can imitate only a few of the shared directions, and need follow no others.
        variances, axes = np.linalg.eigh(root.T @ explained @ root)
        ties = axes[:, variances > WEAKEST_TIE].T
        pulls = ((root @ ties.T)[order.argsort()].T * kept) @ self.edge

        def moves_of(number: int) -> Matrix:
            return -parts[number].basis @ self._whitened(number, parts[number], tied, pulls)

        moves = np.concatenate(list(pool.map(moves_of, range(len(parts)))))
        following = Following(np.concatenate([part.rows for part in parts]), moves, ties)
        frame = Directions(self.size, [*parts, Part(self.shared[order], root)], following=following)
        return frame, definite and all(sound for _, sound in found)

    def _whitened(self, number: int, part: Part, tied: NDArray[np.bool_], edge: Matrix) -> Matrix:
        """A block's columns of the edge, or of combinations of its rows, as (direction, row)."""
        first = sum(map(len, self.blocks[:number]))
        basis = (part.basis * tied[part.rows, None])[part.rows.argsort()]
        return basis.T @ edge[:, first : first + len(part.rows)].T

    def _explained(self, parts: list[Part], tied: NDArray[np.bool_], pool: Executor) -> Matrix:
        """What the blocks take from the shared curvature, once they are free to follow."""

        def of_run(first: int) -> Matrix:
            run = enumerate(parts[first : first + BLOCKS_AT_ONCE], first)
            rows = np.concatenate([self._whitened(number, part, tied, self.edge) for number, part in run])
            return rows.T @ rows

        return sum(pool.map(of_run, range(0, len(parts), BLOCKS_AT_ONCE)), np.zeros_like(self.corner))


def differenced(
    density: Density,
    point: Vector,
    shared: Positions,
    blocks: list[Positions],
    steps: Vector,
    both_sides: bool,
    pool: Executor,
) -> Arrow:
    """The curvature at a point, by moving each shared coordinate, and one coordinate of every block at once.

    The Schur complement magnifies a first-order error in the edge, the more so the more data a block has.
    Moving to `both_sides` removes that error, at twice the cost.
    """
    here, inner = density(point)[1], np.concatenate([np.empty(0, int), *blocks])
    corner, edge = np.empty((len(shared), len(shared))), np.empty((len(shared), len(inner)))
    diagonal = [np.empty((len(rows), len(rows))) for rows in blocks]

    def fall(moving: Positions | np.intp) -> Vector:
        moved = point.copy()
        moved[moving] += steps[moving]
        after = density(moved)[1]
        if not both_sides:
            return here - after
        moved[moving] = point[moving] - steps[moving]
        return (density(moved)[1] - after) / 2

    def difference(task: int) -> None:
        for n in range(task, len(shared), TASKS):
            column = fall(shared[n]) / steps[shared[n]]
            corner[n], edge[n] = column[shared], np.nan_to_num(column[inner]) if blocks else 0
        for n in range(task, max(map(len, blocks), default=0), TASKS):
            reached = [pair for pair in zip(blocks, diagonal, strict=True) if n < len(pair[0])]
            column = fall(np.array([rows[n] for rows, _ in reached]))
            for rows, matrix in reached:
                matrix[n] = column[rows] / steps[rows[n]]

    list(pool.map(difference, range(TASKS)))
    corner, *diagonal = (np.nan_to_num((m + m.T) / 2, copy=False) for m in (corner, *diagonal))
    return Arrow(len(point), shared, blocks, corner, diagonal, edge)


def _inverse_root(precision: Matrix) -> tuple[Matrix, bool]:
    """The lower Cholesky factor of the inverse, and whether the precision was positive definite.

    If it was not, as away from a mode, each eigenvalue is replaced by its size.
    """
    if not precision.size:
        return precision, True
    factor, failed = lapack.dpotrf(precision[::-1, ::-1].T, lower=True)
    if failed:
        unit = np.sqrt(np.maximum(np.abs(precision.diagonal()), 1e-2))
        values, vectors = np.linalg.eigh(precision / unit / unit[:, None])
        root = unit[:, None] * vectors * np.sqrt(np.maximum(np.abs(values), 1e-11))
        factor, _ = lapack.dpotrf((root @ root.T)[::-1, ::-1].T, lower=True)
    return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0].T[::-1, ::-1].copy(), not failed
