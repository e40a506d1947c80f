"""A whitening that draws the latents scale by scale, each group given the groups before it.

It is exact, Jacobian included, as is that of `whitening`, whose notation it shares. A group's directions are
those that its own scale stretches without mixing them. Its mean given the earlier groups is `r` along them,
and the group follows its scale as a Gaussian field would, however far the scale moves:

    group = centre + basis (r + w),    w = z / sqrt(p) - (drift u / 2 + own share u r) / p

The scales of later groups enter through p and the drift alone, so the least certain scales go first. The map
is block triangular, which also makes it cheaper than a dense one.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from bayesmort.inference.tape import kernel as k
from bayesmort.inference.tape.builder import Slots, TapeBuilder, Value
from bayesmort.inference.tape.instructions import Positions
from bayesmort.inference.tape.machine import Vector
from bayesmort.inference.whitening.curvature import Following, Matrix, Part
from bayesmort.inference.whitening.marginal import Marginal, Membership
from bayesmort.inference.whitening.skewness import Warp


@dataclass(frozen=True)
class Stage:
    """The coordinates `rows` of one part that have one scale, or none.

    `on_earlier` gives their mean from the earlier stages of the part, and `on_shared` from the `ties`.
    """

    rows: Positions
    basis: NDArray[np.float32]
    on_earlier: NDArray[np.float32]
    on_shared: NDArray[np.float32]


@dataclass(frozen=True)
class Staging:
    """The stages of each part, the shared one first.

    `hyper` moves the log scales, which start at `offset` from the centre. `share` and `drift` have a row for
    each scale and a column for each direction; `owner` is a direction's own scale, or -1. The rows of
    `ties` are the few combinations of the shared directions that the blocks follow.
    """

    centre: Vector
    hyper: Part
    offset: Vector
    parts: list[list[Stage]]
    owner: Positions
    share: Matrix
    drift: Matrix
    warp: Warp | None
    ties: Matrix

    def __call__(self, b: TapeBuilder, whitened: Slots) -> tuple[Slots, list[Value]]:
        """Record the map from whitened coordinates to the model's, and its log Jacobian."""
        count = len(self.hyper.rows)
        change = b.apply(k.ADD, b.factor(self.hyper.basis, whitened[:count]), self.offset)
        u = b.apply(k.EXPM1, b.apply(k.MUL, change, -2.0))
        log_spread = b.apply(k.MUL, b.apply(k.LOG1P, b.matmul(u, self.share)), -0.5)
        spread = b.apply(k.EXP, log_spread)
        pulled = b.apply(k.MUL, b.matmul(u, self.drift / -2), spread)
        z, bending = self.warp(b, whitened[count:]) if self.warp else (whitened[count:], whitened[:0])
        free = b.apply(k.MUL, b.apply(k.ADD, z, pulled), spread)
        own_share = self.share[self.owner, np.arange(len(self.owner))] * (self.owner >= 0)
        damping = b.apply(k.MUL, b.apply(k.MUL, u[self.owner], own_share), b.apply(k.MUL, spread, spread))
        moved = np.empty(len(self.centre), np.intp)
        moved[self.hyper.rows] = change.at
        first, shared = 0, whitened[:0]
        for number, stages in enumerate(self.parts):
            earlier = whitened[:0]
            for stage in stages:
                here = slice(first, first := first + len(stage.rows))
                w = along = free[here]
                given = [(stage.on_earlier, earlier), (stage.on_shared, shared)]
                if means := [b.factor(matrix, parents) for matrix, parents in given if matrix.size]:
                    mean = b.apply(k.ADD, *means) if len(means) > 1 else means[0]
                    w = b.apply(k.SUB, w, b.apply(k.MUL, damping[here], mean))
                    along = b.apply(k.ADD, w, mean)
                moved[stage.rows] = b.factor(stage.basis, along).at
                earlier = b.join([earlier, w])
            if number == 0 and self.ties.size:
                shared = b.factor(self.ties, earlier)
        return b.apply(k.ADD, Slots(moved), self.centre), [log_spread, bending]


def staged(found: Marginal, members: Membership) -> Staging:
    """Cut the triangular frame of a marginal into stages. The frame is rotated in place."""
    *blocks, shared = found.frame.parts
    precision, spread = members.precision(found.point), np.linalg.norm(found.root, axis=1)
    weights, width = (members.owner == np.arange(len(spread))[:, None]) * precision, len(shared.rows)
    following = found.frame.following or Following(np.empty(0, int), np.empty((0, 0)), np.empty((0, width)))
    through_blocks = np.array([following.weighed(row) for row in weights])

    def stages_of(part: Part, moves: Matrix) -> list[Stage]:
        owner, bounded = members.owner[part.rows], np.isin(part.rows, found.bounded)
        edges = np.flatnonzero(np.diff(np.where(bounded, -2, owner), prepend=-3, append=-3))
        stages = []
        for start, stop in pairwise(edges):
            directions, rows = part.basis[start:, start:stop], part.rows[start:]
            ties = following.ties[:, start:stop] if part is shared else np.empty((0, stop - start))
            if owner[start] >= 0:
                _align(_weighed(directions, precision[rows[: stop - start]]), directions, ties)
            elif not bounded[start]:  # with no scale of their own, they suit those of the blocks that follow
                along = _weighed(directions, spread @ weights[:, rows])
                if ties.size:
                    along += ties.T @ np.tensordot(spread, through_blocks, 1) @ ties
                _align(along, directions, ties)
            basis = part.basis[start:stop, start:stop].astype(np.float32)
            given = np.hstack([part.basis[start:stop, :start], moves[start:stop]])
            mean = (np.linalg.solve(basis.astype(float), given) if given.size else given).astype(np.float32)
            stages.append(Stage(part.rows[start:stop], basis, mean[:, :start], mean[:, start:]))
        return stages

    ends = np.cumsum([len(part.rows) for part in blocks], dtype=int)
    parts = [
        stages_of(shared, np.empty((width, 0))),
        *map(stages_of, blocks, np.split(following.moves, ends)),
    ]
    shares = [weights[:, part.rows] @ part.basis**2 for part in (shared, *blocks)]
    shares[0] += (through_blocks @ following.ties * following.ties).sum(axis=1)
    share = np.hstack(shares)
    share /= np.maximum(share.sum(axis=0) / 0.9999, 1)
    left, lengths, _ = np.linalg.svd(found.root)
    hyper = Part(members.scales, left * lengths @ left.T)
    # The frame has the shared directions last, and the stages have them first.
    bent = found.warp and replace(found.warp, directions=(found.warp.directions + width) % found.frame.rank)
    drift = np.roll(found.frame.pull(found.pulls), width, axis=0).T
    owner = members.owner[np.concatenate([part.rows for part in (shared, *blocks)])]
    return Staging(found.point, hyper, found.offset, parts, owner, share, drift, bent, following.ties)


def _weighed(directions: Matrix, precision: Vector) -> Matrix:
    """A diagonal precision on the directions' first rows, along them."""
    rows = np.flatnonzero(precision)
    weighted = directions[rows] * np.sqrt(precision[rows, None])
    return weighted.T @ weighted


def _align(precision: Matrix, *columns: Matrix) -> None:
    """Rotate the columns of some matrices in place, so that a precision along them becomes diagonal."""
    if precision.any():
        axes = np.linalg.eigh(precision)[1]
        for matrix in columns:
            matrix[:] = matrix @ axes
