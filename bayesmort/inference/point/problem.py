"""A design's likelihood as a function of one vector, and its maximum by damped Fisher scoring."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise
from math import prod
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from bayesmort.data.grid import Flags, Floats, Integers
from bayesmort.design.design import Design
from bayesmort.models.arrays import Draws
from bayesmort.models.terms.base import Slot

DENSE_SIZE = 700
NUDGE = 2.0**-16
Matrix: TypeAlias = Floats | sparse.csr_array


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
        sizes = (prod(s.shape) if s.basis is None else len(s.rows) * s.basis.shape[1] for s in self.slots)
        ends = list(accumulate(sizes, initial=0))
        self.spans = {slot.name: slice(*span) for slot, span in zip(self.slots, pairwise(ends), strict=True)}
        self.expand, self.size = _expansion(self.slots), ends[-1]

    def vector(self, values: Draws) -> Floats:
        """The free parameters end to end, as coefficients where they have a basis."""
        return self.expand.T @ np.concatenate([values[slot.name].ravel() for slot in self.slots])

    def values(self, theta: Floats) -> Draws:
        """All parameters, from one vector or from several (draw, parameter)."""
        own = {}
        for slot in self.slots:
            piece = theta[..., self.spans[slot.name]]
            if slot.basis is not None:
                piece = piece.reshape(-1, slot.basis.shape[1]) @ slot.basis.T
            own[slot.name] = piece.reshape(-1, *slot.shape).copy()
        return self.fixed | own

    def predictor(self, theta: Floats) -> Floats:
        """In each used cell."""
        return self.design.predictor(self.values(theta), self.cells)[0][self.design.used]

    def derivatives(self, values: Draws) -> Iterator[tuple[Slot, Integers, Floats]]:
        """A slot, an element of it for each cell, and the predictor's slope in that element.

        Elements that meet no cell together are nudged at once, and each nudge is one draw of its term.
        """
        for component in self.design.components:
            free = [slot for slot in component.slots if slot.name in self.spans]
            nudges = [(slot, *elements) for slot in free for elements in self._separate_elements(slot)]
            if not nudges:
                continue
            moved = {slot.name: values[slot.name].repeat(len(nudges) + 1, axis=0) for slot in component.slots}
            for draw, (slot, nudged, _) in enumerate(nudges, 1):
                moved[slot.name][draw] += NUDGE * nudged
            here, *there = self.design.predictor(values | moved, self.cells, [component])
            for (slot, _, element), eta in zip(nudges, there, strict=True):
                yield slot, element, (eta - here)[self.design.used] / NUDGE

    def _separate_elements(self, slot: Slot) -> Iterator[tuple[Flags | bool, Integers]]:
        """Sets of a slot's elements of which each cell meets one, and the flat position of that one."""
        population, age, time = self.at
        row = slot.rows.of[population]
        if set(slot.coords) - {"age", "year", "cohort"}:  # any element of other axes may act on any cell
            elements = np.arange(prod(slot.shape[1:])).reshape(slot.shape[1:])
            for element in elements.flat:
                yield elements == element, row * elements.size + element
            return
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
        sizes = [prod(slot.shape) for slot in self.slots]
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
        """The penalised likelihood's maximum, searched for until a step gains less than `tolerance`.

        A parameter stays at its bound for as long as the gradient points beyond it.
        """
        lower, upper = np.empty((2, self.size))
        for slot in self.slots:
            lower[self.spans[slot.name]], upper[self.spans[slot.name]] = slot.bounds

        def tried(point: Floats) -> _Trial:
            point = np.clip(point, lower, upper)
            eta = self.predictor(point)
            return _Trial(point, eta, objective(point, eta))

        def objective(point: Floats, eta: Floats) -> float:
            density = self.likelihood.log_density(self.response, self.exposure, eta, extra)
            return float(density.sum() - 0.5 * (point - penalty.centre) @ penalty.gradient(point))

        held = penalty.matrix.toarray() if self.size <= DENSE_SIZE else penalty.matrix
        eta, damping, gain = self.predictor(theta), 1e-6, np.inf
        for step in range(steps):
            if step < 5 or step % 5 == 0 or self.likelihood.observable != "counts":
                extra = self.by_cell(self.best_extra(eta))
                value = objective(theta, eta)
            jacobian = self.jacobian(theta)
            score, weight = self.likelihood.scoring(self.response, self.exposure, eta, extra)
            information = information_of(jacobian, np.nan_to_num(weight))
            gradient = jacobian.T @ np.nan_to_num(score) - penalty.gradient(theta)
            is_stuck = np.where(gradient < 0, theta <= lower, theta >= upper)
            while damping <= 1e8:
                ridge = np.where(is_stuck, 1e12, damping) * information.diagonal()
                move = solver(information + held, ridge)(gradient)
                if (best := tried(theta + move)).value >= value:
                    break
                damping *= 10
            else:
                return Maximum(theta, self.best_extra(eta), np.isfinite(value))
            # Reweighting takes short steps. Double one that gained more than its quadratic model allows.
            while best.value - value > 0.6 * gradient @ move:
                if not (further := tried(theta + 2 * move)).value > best.value:
                    break
                move, best = 2 * move, further
            gain, damping = best.value - value, max(damping / 10, 1e-11)
            theta, eta, value = best
            if gain < tolerance:
                break
        return Maximum(theta, self.best_extra(eta), gain < tolerance)


class _Trial(NamedTuple):
    theta: Floats
    eta: Floats
    value: float


def _expansion(slots: list[Slot]) -> sparse.csr_array:
    """From coefficients to the slots' elements."""
    if all(slot.basis is None for slot in slots):
        return sparse.eye_array(sum(prod(slot.shape) for slot in slots), format="csr")
    return sparse.block_diag([_basis(slot) for slot in slots], "csr")


def _basis(slot: Slot) -> sparse.csr_array:
    if slot.basis is None:
        return sparse.eye_array(prod(slot.shape), format="csr")
    return sparse.kron(sparse.eye_array(len(slot.rows)), slot.basis, "csr")


def information_of(jacobian: sparse.csr_array, weight: Floats) -> Matrix:
    """The weighted cross-product of the columns, dense if it is small."""
    weighted = jacobian.copy()
    weighted.data *= np.repeat(weight, np.diff(jacobian.indptr))
    product = weighted.T.tocsr() @ jacobian
    return product.toarray() if product.shape[0] <= DENSE_SIZE else product


def solver(matrix: Matrix, ridge: Floats) -> Callable[[Floats], Floats]:
    """Solves with a symmetric matrix plus a diagonal. Gives NaN if that is not positive definite."""
    try:
        if isinstance(matrix, np.ndarray):
            dense = linalg.cho_factor((matrix + np.diag(ridge)).T, overwrite_a=True, check_finite=False)
            return lambda right: linalg.cho_solve(dense, right, check_finite=False)
        whole = (matrix + sparse.diags_array(ridge)).tocsr()
        order = np.argsort(np.diff(whole.indptr), kind="stable")  # ages first: they fill in least
        ordered = whole[order][:, order].tocsc()
        factor = splu(ordered, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
        return lambda right: factor.solve(right[order])[np.argsort(order)]
    except (ValueError, RuntimeError):
        return lambda right: np.full(right.shape, np.nan)
