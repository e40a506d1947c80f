"""The parameters of users' own terms, and priors on whole vectors of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from bayesmort.data.grid import Floats
from bayesmort.errors import ModelError
from bayesmort.models.priors import Prior


@dataclass(frozen=True, eq=False)
class PenalisedNormal:
    """A normal prior on all of a parameter's elements together, whose log density is -x'Px / (2 scale^2).

    Parameters
    ----------
    scale : str or float
        The standard deviation of what is penalised. The name of another parameter lets the data learn it.
    order : int
        P sums the squares of the differences of this order, along each axis: 0 makes the elements
        independent, 1 a random walk, and 2 a smooth curve.
    matrix : array_like, optional
        P itself, in place of an order. The inverse of a covariance matrix gives any multivariate normal.
    mean : array_like
        What x is measured from.
    unpenalised : float
        The standard deviation of what P leaves free, such as a random walk's mean. By default that is held
        at zero, and left to the other terms.
    """

    scale: str | float
    order: int = 0
    matrix: ArrayLike | None = None
    mean: ArrayLike = 0.0
    unpenalised: float = 0.0

    def bases(self, shape: Sequence[int]) -> tuple[Floats, Floats]:
        """Columns (element, k) whose independent weights make x: the penalised ones, and the free ones."""
        size = int(np.prod(shape))
        penalty = self._differences(shape) if self.matrix is None else np.asarray(self.matrix, float)
        if penalty.shape != (size, size) or not np.allclose(penalty, penalty.T):
            raise ModelError(
                f"The penalty must be a symmetric matrix with {size} rows, one for each element."
            )
        strengths, directions = np.linalg.eigh(penalty)
        faintest = 1e-12 * strengths.max()
        if strengths.max() <= 0 or strengths.min() < -faintest:
            raise ModelError("The penalty must penalise something, and can never be negative.")
        is_penalised = strengths > faintest
        free = directions[:, ~is_penalised & (self.unpenalised > 0)]
        return directions[:, is_penalised] / np.sqrt(strengths[is_penalised]), free * np.sqrt(size)

    def _differences(self, shape: Sequence[int]) -> Floats:
        if not self.order:
            return np.eye(int(np.prod(shape)))
        elements = np.eye(int(np.prod(shape))).reshape(*shape, -1)
        along_each = [np.diff(elements, self.order, axis=axis) for axis in range(len(shape))]
        steps = np.concatenate([own.reshape(-1, elements.shape[-1]) for own in along_each])
        return steps.T @ steps

    def __str__(self) -> str:
        penalty = f"order={self.order}" if self.matrix is None else "a matrix"
        return f"PenalisedNormal(scale={self.scale}, {penalty})"


@dataclass(frozen=True)
class Parameter:
    """A parameter of a `CustomTerm`.

    Parameters
    ----------
    name : str
        In the posterior, and among the priors that can be overridden.
    prior : Prior or PenalisedNormal
        Of each element independently, or of all of a population's elements together.
    by : tuple of {"population", "age", "year", "cohort"}
        What it has an element for. By default it is one number.
    start : float
        Where the search for it begins.
    dims : mapping
        Axes of your own with their lengths, such as {"knot": 8}, in place of age, year and cohort.
    """

    name: str
    prior: Prior | PenalisedNormal
    by: tuple[str, ...] = ()
    start: float = 0.0
    dims: Mapping[str, int] = field(default_factory=dict)
