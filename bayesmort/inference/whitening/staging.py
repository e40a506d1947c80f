"""A whitening that draws the latents scale by scale, each group given the groups before it.

It is exact, Jacobian included, as is that of `whitening`, whose notation it shares. A group's directions are
those that its own scale stretches without mixing them. Its mean given the earlier groups is `r` along them,
and the group follows its scale as a Gaussian field would, however far the scale moves:

    group = centre + basis (r + w),    w = z / sqrt(p) - (drift u / 2 + own share u r) / p

The scales of later groups enter through p and the drift alone, so the least certain scales go first. The map
is block triangular, which also makes it cheaper than a dense one.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bayesmort.inference.tape import kernel as k
from bayesmort.inference.tape.builder import Slots, TapeBuilder, Value
from bayesmort.inference.tape.instructions import Positions
from bayesmort.inference.tape.machine import Vector
from bayesmort.inference.whitening.curvature import Matrix, Part
from bayesmort.inference.whitening.marginal import Marginal, Membership
from bayesmort.inference.whitening.skewness import Warp

WEAKEST_TIE = 1e-3  # the variance that a shared direction adds to the blocks, in their own units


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
    weights = (members.owner == np.arange(len(spread))[:, None]) * precision
    parts, owners, shares, drifts = [], [], [], []
    width = first = shared.basis.shape[1]
    ties = np.empty((0, width))
    for part in (shared, *blocks):
        size = part.basis.shape[1]
        following = np.empty((size, 0))
        if part is not shared:
            following, first = shared.basis[first : first + size] @ ties.T, first + size
        owner, bounded = members.owner[part.rows[:size]], np.isin(part.rows[:size], found.bounded)
        edges = np.flatnonzero(np.diff(np.where(bounded, -2, owner), prepend=-3, append=-3))
        stages = []
        for start, stop in zip(edges[:-1], edges[1:], strict=True):
            directions, rows = part.basis[start:, start:stop], part.rows[start:]
            if owner[start] >= 0:
                _align(directions, precision[rows[: stop - start]])
            elif not bounded[start]:  # with no scale of their own, they suit those of the blocks that follow
                _align(directions, (spread @ weights[:, rows]))
            basis = part.basis[start:stop, start:stop].astype(np.float32)
            given = np.hstack([part.basis[start:stop, :start], following[start:stop]])
            mean = (np.linalg.solve(basis.astype(float), given) if given.size else given).astype(np.float32)
            stages.append(Stage(part.rows[start:stop], basis, mean[:, :start], mean[:, start:]))
        parts.append(stages)
        owners.append(owner)
        chunks = np.array_split(np.arange(len(part.rows)), len(part.rows) // max(width, 2000) + 1)
        shares.append(sum(weights[:, part.rows[rows]] @ part.basis[rows] ** 2 for rows in chunks))
        drifts.append(part.pull(found.pulls).T)
        if part is shared and blocks:  # only now that its directions are rotated
            ties = _ties(blocks, shared)
    share = np.hstack(shares)
    share /= np.maximum(share.sum(axis=0) / 0.9999, 1)
    left, lengths, _ = np.linalg.svd(found.root)
    hyper = Part(members.scales, left * lengths @ left.T)
    # The frame has the shared directions last, and the stages have them first.
    bent = found.warp and replace(found.warp, directions=(found.warp.directions + width) % found.frame.rank)
    return Staging(
        found.point, hyper, found.offset, parts, np.concatenate(owners), share, np.hstack(drifts), bent, ties
    )


def _ties(blocks: list[Part], shared: Part) -> Matrix:
    """The combinations of the shared directions that move the blocks enough to matter, as orthonormal rows.

    Those that the blocks' own terms can imitate are a small part of all, and the rest would only cost time.
    """
    following = shared.basis[shared.basis.shape[1] :]
    moves, first = np.empty_like(following), 0
    for part in blocks:
        rows = slice(first, first := first + len(part.rows))
        moves[rows] = np.linalg.inv(part.basis).astype(moves.dtype) @ following[rows]
    variances, axes = np.linalg.eigh((moves.T @ moves).astype(float))
    return axes[:, variances > WEAKEST_TIE].T.astype(moves.dtype)


def _align(directions: Matrix, precision: Vector) -> None:
    """Rotate directions in place, so that a diagonal precision on their first rows is diagonal along them."""
    if (rows := np.flatnonzero(precision)).size:
        weighted = directions[rows] * np.sqrt(precision[rows, None])
        directions[:] = directions @ np.linalg.eigh(weighted.T @ weighted)[1].astype(directions.dtype)
