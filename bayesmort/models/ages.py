"""Functions of age: the named ones, a user's own, and smooth curves."""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field

from bayesmort.data.grid import Floats, Integers
from bayesmort.data.limits import MAX_AGE
from bayesmort.errors import ModelError
from bayesmort.models.description import Description

KNOTS = np.array([0, 1, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100])
ByKnot = Annotated[tuple[float, ...], Field(min_length=len(KNOTS), max_length=len(KNOTS))]
YEARS_BETWEEN_KNOTS = 10


class AgeTable(Description):
    """A user's own function of age, or basis, held as numbers so that a saved fit needs no code.

    Parameters
    ----------
    ages : sequence of int
        The ages at which it is known.
    values : array_like
        One value an age, for a fixed function. Or (age, k), for a basis whose coefficients are estimated.
    """

    ages: tuple[int, ...]
    values: tuple[tuple[float, ...], ...]

    def __init__(self, ages: ArrayLike, values: ArrayLike) -> None:
        table = np.asarray(values, float)
        if table.ndim not in (1, 2) or np.shape(ages) != table.shape[:1]:
            raise ModelError("An age function needs one value, or one row of a basis, for each age.")
        super().__init__(ages=np.asarray(ages).tolist(), values=table.reshape(len(table), -1).tolist())

    @classmethod
    def of(cls, function: Callable[[Floats], ArrayLike]) -> "AgeTable":
        """Tabulate a function of an array of ages, wherever it is finite."""
        ages = np.arange(MAX_AGE + 1.0)
        with np.errstate(all="ignore"):
            values = np.asarray(function(ages), float)
        if values.shape[:1] != ages.shape:
            raise ModelError("An age function takes an array of ages, and returns a value or a row for each.")
        finite = np.isfinite(values.reshape(len(ages), -1)).all(axis=1)
        return cls(ages[finite], values[finite])

    def at(self, ages: Integers) -> Floats:
        """Its rows (age, k) at these ages."""
        if len(unknown := np.setdiff1d(ages, self.ages)):
            raise ModelError(f"The age function has no finite value at age {unknown[0]}.")
        return np.array([self.values[self.ages.index(age)] for age in ages])

    def __str__(self) -> str:
        return "given"


AgeName = Literal["free", "smooth", "constant", "linear", "quadratic", "young", "falling", "pivot"]
AgeFunction = Annotated[
    AgeName | AgeTable, BeforeValidator(lambda given: AgeTable.of(given) if callable(given) else given)
]


def is_estimated(function: AgeName | AgeTable) -> bool:
    """Whether the function has parameters."""
    return len(function.values[0]) > 1 if isinstance(function, AgeTable) else function in ("free", "smooth")


def fixed_function(function: AgeName | AgeTable, ages: Integers, pivot: float | None) -> Floats | None:
    """The function's values, or None if it is estimated."""
    if is_estimated(function):
        return None
    if isinstance(function, AgeTable):
        return function.at(ages)[:, 0]
    centred = ages - ages.mean()
    return {
        "constant": np.ones(len(ages)),
        "linear": centred,
        "quadratic": centred**2 - np.mean(centred**2),
        "falling": -centred,
        "young": np.maximum(-centred, 0),
        "pivot": float(ages[-1] if pivot is None else pivot) - ages,
    }[function]


def basis_of(function: AgeName | AgeTable, ages: Integers) -> Floats | None:
    """Orthonormal columns (age, k) that span an estimated function, or None if nothing restricts it."""
    from scipy.linalg import orth

    if function == "smooth":
        return orth(spline_basis(ages))
    return orth(function.at(ages)) if isinstance(function, AgeTable) and is_estimated(function) else None


def spline_basis(ages: Integers) -> Floats:
    """Cubic B-splines (age, k) with a knot about every ten years, and infancy apart."""
    from scipy.interpolate import BSpline

    inner = np.linspace(ages[0], ages[-1] + 1, max(2, round(np.ptp(ages) / YEARS_BETWEEN_KNOTS) + 1))
    basis = BSpline.design_matrix(ages.astype(float), np.pad(inner, 3, "edge"), 3).toarray()
    return np.column_stack([basis, ages == 0]) if ages[0] == 0 else basis


def between_knots(values: Floats, ages: Integers) -> Floats:
    """A natural cubic spline through values at the knots: infancy apart, level beyond the last."""
    from scipy.interpolate import CubicSpline

    curve = CubicSpline(KNOTS[1:], values[1:], bc_type="natural")(np.minimum(ages, KNOTS[-1]))
    curve[ages == 0] = values[0]
    return curve


def within_groups(values: Floats, ages: Integers, widths: Integers) -> Floats:
    """The mean of `between_knots` over the single ages of each group."""
    single = between_knots(values, np.arange(ages[0], ages[-1] + widths[-1]))
    return np.array(
        [single[at : at + width].mean(axis=0) for at, width in zip(ages - ages[0], widths, strict=True)]
    )


def by_knot(*sizes: float) -> tuple[float, ...]:
    """Sizes at ages 0, 20, 50, 80 and 100, joined log-linearly."""
    return tuple(np.exp(np.interp(KNOTS, [0, 20, 50, 80, 100], np.log(sizes))).round(4))


def level_prior(ages: Integers) -> tuple[Floats, Floats]:
    """Contrasts of alpha(x) and their standard deviations: infancy and two more ages, then curvatures."""
    free = min(len(ages), 2 + (ages[0] == 0))
    contrasts, spread = np.eye(len(ages)), np.full(len(ages), np.nan)
    for row in range(free, len(ages)):
        before, after = np.diff(ages[row - 2 : row + 1])
        contrasts[row, row - 2 : row + 1] = after / before, -1 - after / before, 1
        spread[row] = (0.02 + 0.3 * np.exp(-ages[row - 1] / 15)) * after**1.5
    return contrasts, spread[free:]
