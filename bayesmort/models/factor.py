"""An age function times an index: the unit that identification works on."""

from dataclasses import dataclass

import numpy as np

from bayesmort.data.grid import Floats, Integers
from bayesmort.models.arrays import ArrayT, Draws
from bayesmort.models.dynamics.specification import Dynamics
from bayesmort.models.frame import Rows


@dataclass(frozen=True, eq=False)
class Factor:
    """beta(x) kappa(t), or beta(x) gamma(t - x).

    Attributes
    ----------
    fixed : ndarray or None
        The age function, unless it is estimated.
    basis : ndarray or None
        Orthonormal columns that span an estimated age function, if it is restricted.
    axis : str
        "year" or "cohort", whose labels are `times`.
    sums_to_one : bool
        Whether an estimated age function is reported with its sum, or its absolute sum, equal to one.
    """

    age_name: str
    index_name: str
    fixed: Floats | None
    basis: Floats | None
    age_rows: Rows
    index_rows: Rows
    axis: str
    times: Integers
    dynamics: Dynamics
    sums_to_one: bool = True

    @property
    def scale_block(self) -> Integers:
        """The sets of populations within which an estimated age function and its index trade one scale."""
        return min(self.age_rows, self.index_rows, key=len).of

    @property
    def unit(self) -> float:
        """What turns the index into its typical effect on the predictor, where dynamics are defined."""
        return 1.0 if self.fixed is None else float(np.sqrt(np.mean(self.fixed**2)))

    def age_function(self, values: Draws) -> Floats:
        """(draw, row, age)."""
        return values[self.age_name] if self.fixed is None else self.fixed[None, None]

    def can_hold(self, other: "Factor") -> bool:
        """Whether its estimated age function can take up any multiple of the other's."""
        if self.fixed is not None or self.basis is None:
            return self.fixed is None
        added = other.basis if other.fixed is None else other.fixed
        return added is not None and np.allclose(self.basis @ (self.basis.T @ added), added)


@dataclass(frozen=True)
class Anchor:
    """Hyperplanes through the rough estimate of an age function, which fix its scale, sign and mixing.

    Each plane is a unit normal (row, age), and a matrix that says which rows it binds together.
    """

    estimate: Floats
    planes: list[tuple[Floats, Floats]]

    def within(self, value: ArrayT) -> ArrayT:
        """The value (row, age), less its components along the normals."""
        for unit, block in self.planes:
            value = value - unit * (block * (unit * value).sum(axis=1)[None, :]).sum(axis=1)[:, None]
        return value

    def on_planes(self, value: ArrayT) -> ArrayT:
        """The nearest age function that lies on all the hyperplanes."""
        return self.within(value) + (self.estimate - self.within(self.estimate))
