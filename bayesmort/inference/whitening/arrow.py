"""Curvature in the shape of a block arrow: blocks that are independent given the shared coordinates.

No block's gradient depends on another block, so one gradient differences a coordinate of every block at
once, and the Schur complement takes them out one by one. Time and memory are linear in the blocks.
"""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from bayesmort.inference.tape.instructions import Positions
from bayesmort.inference.tape.machine import Density, Vector
from bayesmort.inference.whitening.curvature import Directions, Matrix, Part

FIRST_STEP = 1e-7
STEP_IN_DEVIATIONS = 1e-3
LARGE_EDGE = 1_000_000  # entries, beyond which a frame is kept in single precision, for time and memory
TASKS, BLOCKS_AT_ONCE = 8, 12  # fixed numbers, so that sums do not depend on the cores


@dataclass(frozen=True)
class Arrow:
    """A negative Hessian over the `shared` coordinates and the `blocks`, in a space of `size` coordinates.

    `corner` is the shared part and `diagonal` holds each block's own. `edge` has a row for each shared
    coordinate, and the blocks' columns end to end.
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

        (schur, order), count = ordered(self.corner, self.shared), len(self.shared)
        precision = np.float32 if self.edge.size > LARGE_EDGE else np.float64
        basis: Matrix = np.empty((count + self.edge.shape[1], count), precision)
        ends = np.cumsum([0, *map(len, self.blocks)])
        following = np.split(basis[count:], ends[1:-1])

        def eliminated(numbers: Positions) -> tuple[list[Part], bool, Matrix]:
            """Some blocks' parts, whether all are definite, and what they explain of the shared curvature."""
            parts, couplings, definite = [], [], True
            for block in numbers:
                rows = self.blocks[block]
                matrix, own = ordered(self.diagonal[block], rows)
                root, sound = _inverse_root(matrix)
                tied_root = (root * tied[rows[own], None])[own.argsort()]
                coupling = tied_root.T @ self.edge[:, ends[block] : ends[block + 1]].T
                coupling[:, ~tied[self.shared]] = 0
                following[block][:] = coupling
                parts.append(Part(rows[own], root))
                couplings.append(coupling)
                definite &= sound
            stacked = np.concatenate(couplings)
            return parts, definite, stacked.T @ stacked

        parts, definite = [], True
        runs = np.split(np.arange(len(self.blocks)), range(BLOCKS_AT_ONCE, len(self.blocks), BLOCKS_AT_ONCE))
        for own_parts, sound, explained in pool.map(eliminated, runs if self.blocks else []):
            parts += own_parts
            definite &= sound
            schur -= explained[np.ix_(order, order)]
        basis[:count], corner_is_sound = _inverse_root(schur)
        corner = basis[order.argsort()]

        def follow(part: Part, rows: Matrix) -> None:
            """Let a block's mode follow the shared coordinates."""
            rows[:] = -part.basis.astype(rows.dtype) @ rows @ corner

        list(pool.map(follow, parts, following))
        moved = np.concatenate([self.shared[order], *(part.rows for part in parts)])
        return Directions(self.size, [*parts, Part(moved, basis)]), definite and corner_is_sound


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
