"""The predictor's derivatives, and normal equations solved one population at a time.

Each population's own parameters are eliminated first, which leaves a small system in the shared ones:
the work grows linearly with the number of populations.
"""

from collections.abc import Callable, Iterator
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from bayesmort.models.design import Design, Params

NULL_EIGENVALUE = 1e-9


class Slot(NamedTuple):
    """A parameter array: each population's row, each cell's position in that row, and the derivative."""

    name: str
    row_of: np.ndarray
    position: np.ndarray
    slope: Callable[[Params], np.ndarray]

    @property
    def shape(self) -> tuple[int, int]:
        return self.row_of.max() + 1, self.position.max() + 1

    @property
    def shared(self) -> bool:
        return self.shape[0] < len(self.row_of)


class Jacobian:
    """With `linear`, free age functions are held fixed, and the predictor is linear in the rest."""

    def __init__(self, design: Design, linear: bool = False) -> None:
        self.design = design
        age, year = np.indices(design.used.shape[1:]).reshape(2, -1)
        slots = []
        if design.model.level:
            slots.append(Slot("alpha", np.arange(len(design.used)), age, lambda _: np.ones(())))
        for term in design.all_terms:
            time = design.cohort_index.ravel() if term is design.cohort_term else year
            slots.append(
                Slot(term.index_name, term.index_of, time, lambda p, t=term: t.loading(p)[..., None])
            )  # type: ignore[misc]
            if term.fixed is None and not linear:
                slots.append(Slot(term.age_name, term.age_of, age, lambda p, t=term: design.index_grid(t, p)))  # type: ignore[misc]
        self.slots = sorted(slots, key=lambda slot: slot.shared)
        self._edges = np.cumsum([0] + [slot.shape[1] for slot in self.slots])
        self._own = sum(slot.shape[1] for slot in slots if not slot.shared)
        self._shared_size = 0
        places = [np.zeros((len(design.used), 0), int)]
        for slot in self.slots:
            if slot.shared:
                rows, length = slot.shape
                places.append(self._shared_size + slot.row_of[:, None] * length + np.arange(length))
                self._shared_size += rows * length
        self._places = np.hstack(places)

    def _systems(
        self, params: Params, score: np.ndarray, weight: np.ndarray
    ) -> Iterator[tuple[np.ndarray, ...]]:
        """J'WJ and J'score for each population, its own parameters first."""
        size, shape = self._edges[-1], self.design.used.shape
        columns = [edge + slot.position for edge, slot in zip(self._edges, self.slots, strict=False)]
        pairs = list(combinations_with_replacement(range(len(columns)), 2))
        entries = np.concatenate([columns[a] * size + columns[b] for a, b in pairs])
        grids = [np.broadcast_to(slot.slope(params), shape) for slot in self.slots]
        for row in range(shape[0]):
            slopes = np.array([grid[row].ravel() for grid in grids])
            weighted = slopes * weight[row].ravel()
            products = np.concatenate([weighted[a] * slopes[b] for a, b in pairs])
            upper = np.bincount(entries, products, size * size).reshape(size, size)
            matrix = upper + upper.T
            np.fill_diagonal(matrix, upper.diagonal())
            yield matrix, np.bincount(np.concatenate(columns), (slopes * score[row].ravel()).ravel(), size)

    def step(
        self, params: Params, score: np.ndarray, weight: np.ndarray, damping: float, ridge: Params
    ) -> Params:
        """The parameters after a damped Gauss-Newton step; `ridge` holds precisions by name."""
        own, solved = self._own, []
        reduced, pull = np.zeros((self._shared_size,) * 2), np.zeros(self._shared_size)
        for row, (matrix, gradient) in enumerate(self._systems(params, score, weight)):
            diagonal = matrix.diagonal().copy()
            for slot, start, end in zip(self.slots, self._edges, self._edges[1:], strict=False):
                if slot.name in ridge:
                    diagonal[start:end] += ridge[slot.name]
                    gradient[start:end] -= ridge[slot.name] * params[slot.name][slot.row_of[row]]
            np.fill_diagonal(matrix, diagonal * (1 + damping) + 1e-12)
            solution = _solve(matrix[:own, :own], np.column_stack([gradient[:own], matrix[:own, own:]]))
            place, explained = self._places[row], matrix[own:, :own] @ solution
            reduced[np.ix_(place, place)] += matrix[own:, own:] - explained[:, 1:]
            pull[place] += gradient[own:] - explained[:, 0]
            solved.append(solution)
        shared = _solve(reduced, pull)[self._places]
        steps = np.hstack([[s[:, 0] - s[:, 1:] @ x for s, x in zip(solved, shared, strict=True)], shared])
        moved = dict(params)
        for slot, step in zip(self.slots, np.split(steps, self._edges[1:-1], axis=1), strict=True):
            moved[slot.name] = params[slot.name] + step[np.unique(slot.row_of, return_index=True)[1]]
        return moved

    def rank(self) -> int:
        """The rank at a generic point, which is the rank almost everywhere."""
        rng, own, rank = np.random.default_rng(0), self._own, 0
        params = {slot.name: rng.standard_normal(slot.shape) for slot in self.slots}
        reduced, scale = np.zeros((self._shared_size,) * 2), np.zeros(self._shared_size)
        used = self.design.used.astype(float)
        for place, (matrix, _) in zip(self._places, self._systems(params, used, used), strict=True):
            unit = _unit(matrix.diagonal()[:own])
            values, vectors = np.linalg.eigh(matrix[:own, :own] * unit * unit[:, None])
            kept = values > NULL_EIGENVALUE
            explained = (matrix[own:, :own] * unit) @ vectors[:, kept] / np.sqrt(values[kept])
            reduced[np.ix_(place, place)] += matrix[own:, own:] - explained @ explained.T
            scale[place] += matrix.diagonal()[own:]
            rank += int(kept.sum())
        unit = _unit(scale)
        return rank + int((np.linalg.eigvalsh(reduced * unit * unit[:, None]) > NULL_EIGENVALUE).sum())


def _unit(diagonal: np.ndarray) -> np.ndarray:
    return 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))


def _solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    if not len(matrix):
        return right
    return cho_solve(cho_factor(matrix, check_finite=False), right, check_finite=False)
