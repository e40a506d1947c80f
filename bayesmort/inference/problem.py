"""A design's likelihood as a function of one vector, and its maximum by damped Fisher scoring."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from bayesmort.data.grid import Flags, Floats, Integers
from bayesmort.design.design import Design
from bayesmort.models.arrays import Draws
from bayesmort.models.terms.base import Slot

DENSE_SIZE = 700
NUDGE = 2.0**-16


@dataclass(frozen=True)
class Penalty:
    """Half of (theta - centre)' matrix (theta - centre)."""

    matrix: sparse.csr_array
    centre: Floats

    def gradient(self, theta: Floats) -> Floats:
        """Of the penalty."""
        return self.matrix @ (theta - self.centre)


@dataclass(frozen=True)
class Maximum:
    """Where the search ended, and whether it had stopped gaining."""

    theta: Floats
    extra: Floats | None
    converged: bool


class Problem:
    """The used cells of a design, with the parameters named `free` as one vector. The rest keep `values`."""

    def __init__(self, design: Design, values: Draws, free: Collection[str] | None = None) -> None:
        self.design, self.likelihood, self.fixed = design, design.likelihood, values
        self.cells, self.at = design.frame.cells(), np.nonzero(design.used)
        self.response, self.exposure = design.response[self.at], design.exposure[self.at]
        self.slots = [slot for name, slot in design.slots.items() if free is None or name in free]
        bases = [_basis(slot) for slot in self.slots]
        ends = list(accumulate((basis.shape[1] for basis in bases), initial=0))
        self.spans = {slot.name: slice(*span) for slot, span in zip(self.slots, pairwise(ends), strict=True)}
        self.expand, self.size = sparse.block_diag(bases, "csr"), ends[-1]

    def vector(self, values: Draws) -> Floats:
        """The free parameters end to end, as coefficients where they have a basis."""
        return self.expand.T @ np.concatenate([values[slot.name].ravel() for slot in self.slots])

    def values(self, theta: Floats) -> Draws:
        """All parameters, from one vector or from several (draw, parameter)."""
        whole = np.atleast_2d((self.expand @ theta.T).T)
        pieces = np.split(whole, np.cumsum([np.prod(slot.shape) for slot in self.slots])[:-1], axis=1)
        own = {
            slot.name: piece.reshape(-1, *slot.shape) for slot, piece in zip(self.slots, pieces, strict=True)
        }
        return self.fixed | own

    def predictor(self, theta: Floats) -> Floats:
        """In each used cell."""
        return self.design.predictor(self.values(theta), self.cells)[0][self.at]

    def derivatives(self, values: Draws) -> Iterator[tuple[Slot, Integers, Floats]]:
        """A slot, an element of it for each cell, and the predictor's slope in that element.

        Elements that meet no cell together are nudged at once, so a slot costs one evaluation of its term.
        """
        for component in self.design.components:
            here = self.design.predictor(values, self.cells, [component])[0][self.at]
            for slot in component.slots:
                for nudged, element in self._separate_elements(slot) if slot.name in self.spans else ():
                    moved = values | {slot.name: values[slot.name] + NUDGE * nudged}
                    there = self.design.predictor(moved, self.cells, [component])[0][self.at]
                    yield slot, element, (there - here) / NUDGE

    def _separate_elements(self, slot: Slot) -> Iterator[tuple[Flags | bool, Integers]]:
        """Sets of a slot's elements of which each cell meets one, and the flat position of that one."""
        population, age, time = self.at
        row = slot.rows.of[population]
        if "cohort" not in slot.coords:
            positions = [age if dim == "age" else time for dim in slot.coords]
            yield True, np.ravel_multi_index([row, *positions], slot.shape)
            return
        born, span = np.asarray(slot.coords["cohort"]), self.design.frame.cohort_shares.shape[1]
        youngest = self.cells.youngest_cohorts[age, time]
        for remainder in range(span):
            met = np.maximum(youngest - (youngest - remainder) % span - born[0], 0)
            yield born % span == remainder, row * len(born) + met

    def jacobian(self, theta: Floats) -> sparse.csr_array:
        """Of the predictor (cell, parameter)."""
        sizes = [int(np.prod(slot.shape)) for slot in self.slots]
        first = dict(zip(self.spans, accumulate(sizes, initial=0), strict=False))
        found = [
            (first[slot.name] + element, slope)
            for slot, element, slope in self.derivatives(self.values(theta))
        ]
        columns, slopes = (np.stack(part, axis=1) for part in zip(*found, strict=True))
        pointers = np.arange(0, columns.size + 1, columns.shape[1])
        whole = sparse.csr_array((slopes.ravel(), columns.ravel(), pointers), (len(columns), sum(sizes)))
        return whole if sum(sizes) == self.size else whole @ self.expand

    def by_cell(self, extra: Floats | None) -> Floats | None:
        """Each population's value, in its cells."""
        return None if extra is None else extra[self.at[0]]

    def best_extra(self, eta: Floats) -> Floats | None:
        """Each population's dispersion or sigma, given the predictor."""
        if self.likelihood.extra is None:
            return None
        ends = np.cumsum(self.design.used.sum(axis=(1, 2)))[:-1]
        cells = zip(*(np.split(x, ends) for x in (self.response, self.exposure, eta)), strict=True)
        return np.array([self.likelihood.best_extra(*own) for own in cells])

    def maximise(self, theta: Floats, penalty: Penalty, steps: int, tolerance: float) -> Maximum:
        """The penalised likelihood's maximum, searched for until a step gains less than `tolerance`."""

        def objective(point: Floats) -> float:
            density = self.likelihood.log_density(self.response, self.exposure, self.predictor(point), extra)
            return float(density.sum() - 0.5 * (point - penalty.centre) @ penalty.gradient(point))

        damping, gain = 1e-6, np.inf
        for step in range(steps):
            eta = self.predictor(theta)
            if step < 5 or step % 5 == 0 or self.likelihood.observable != "counts":
                extra = self.by_cell(self.best_extra(eta))
            value, jacobian = objective(theta), self.jacobian(theta)
            score, weight = self.likelihood.scoring(self.response, self.exposure, eta, extra)
            information = (jacobian.T * np.nan_to_num(weight)) @ jacobian
            gradient = jacobian.T @ np.nan_to_num(score) - penalty.gradient(theta)
            while damping <= 1e8:
                damped = information + penalty.matrix + sparse.diags_array(damping * information.diagonal())
                move = solver(damped)(gradient)
                if (gain := objective(theta + move) - value) >= 0:
                    break
                damping *= 10
            else:
                return Maximum(theta, self.best_extra(eta), np.isfinite(value))
            while (further := objective(theta + 2 * move) - value) > gain:  # reweighting takes short steps
                move, gain = 2 * move, further
            theta, damping = theta + move, max(damping / 10, 1e-11)
            if gain < tolerance:
                break
        return Maximum(theta, self.best_extra(self.predictor(theta)), gain < tolerance)


def _basis(slot: Slot) -> sparse.csr_array:
    if slot.basis is None:
        return sparse.eye_array(int(np.prod(slot.shape)), format="csr")
    return sparse.kron(sparse.eye_array(len(slot.rows)), slot.basis, "csr")


def solver(matrix: sparse.csr_array) -> Callable[[Floats], Floats]:
    """Solves with a symmetric matrix. Gives NaN if that is not positive definite."""
    try:
        if matrix.shape[0] <= DENSE_SIZE:
            dense = linalg.cho_factor(matrix.toarray())
            return lambda right: linalg.cho_solve(dense, right, check_finite=False)
        order = np.argsort(np.diff(matrix.tocsr().indptr), kind="stable")  # ages first: they fill in least
        ordered = matrix.tocsr()[order][:, order].tocsc()
        factor = splu(ordered, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
        return lambda right: factor.solve(right[order])[np.argsort(order)]
    except (ValueError, RuntimeError):
        return lambda right: np.full(right.shape, np.nan)
