"""The base class of users' own terms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray

from bayesmort.data.grid import Floats, Integers
from bayesmort.errors import ModelError
from bayesmort.models.arrays import Array, ArrayT, Draws, Ops, Values
from bayesmort.models.frame import SHARED, Cells, Frame, Future
from bayesmort.models.priors import Prior
from bayesmort.models.terms.base import Component, Context, Product, Slot, Term

if TYPE_CHECKING:
    from bayesmort.models.builder import Builder

AXES = ("population", "age", "year")


@dataclass(frozen=True)
class Parameter:
    """A parameter of a `CustomTerm`.

    Parameters
    ----------
    name : str
        In the posterior, and among the priors that can be overridden.
    prior : Prior
        Of each element, independently.
    by : tuple of {"population", "age", "year"}
        What it has an element for. By default it is one number.
    start : float
        Where the search for it begins.
    """

    name: str
    prior: Prior
    by: tuple[Literal["population", "age", "year"], ...] = ()
    start: float = 0.0


@dataclass(frozen=True)
class Grid:
    """The cells that a `CustomTerm` is asked for. Its arrays broadcast to (population, age, year).

    Attributes
    ----------
    age, year, sex, region : ndarray
        The cells' labels. Ages and years are the first of their groups.
    ops : Ops
        `exp`, `log`, `maximum` and the like, for use on parameters.
    """

    age: Integers
    year: Integers
    sex: NDArray[np.str_]
    region: NDArray[np.str_]
    ops: Ops


class CustomTerm(Term):
    """Subclass this with a `kind`, and write `parameters` and `predictor`. Its fields are its settings.

    Examples
    --------
    >>> class Law(CustomTerm, kind="law"):
    ...     year: int
    ...
    ...     def parameters(self):
    ...         return [Parameter("step", Prior("Normal", mu=0, sigma=0.2))]
    ...
    ...     def predictor(self, values, cells):
    ...         return values["step"] * (cells.year >= self.year)
    """

    in_baseline = True

    def parameters(self) -> list[Parameter]:
        """Its parameters, with their priors."""
        raise NotImplementedError

    def predictor(self, values: Values, cells: Grid) -> Array:
        """Its part of the predictor, written once for NumPy and PyTensor.

        Each value broadcasts to (draw, population, age, year), and so must the result.
        """
        raise NotImplementedError

    def project(self, values: Draws, years: Integers, innovations: Draws) -> Draws:
        """The future of each parameter that is by year, which only terms that have one need to write.

        Parameters
        ----------
        values : dict
            The fitted values, with the dims (draw, population, age, year).
        years : ndarray
            The projected years.
        innovations : dict
            For each such parameter, standard normal values in the shape of its future. They are zero for a
            forecast without noise.
        """
        raise ModelError(f"The term {self.kind} has parameters by year, so it needs a `project` method.")

    def priors(self, context: Context) -> dict[str, Prior]:
        return {parameter.name: parameter.prior for parameter in self.parameters()}

    def bind(self, frame: Frame, context: Context) -> Component:
        return _Custom(self, frame)


class _Custom(Component):
    def __init__(self, term: CustomTerm, frame: Frame) -> None:
        self.term, self.frame, self.declared = term, frame, term.parameters()
        self.slots = [self._slot(parameter) for parameter in self.declared]

    def _slot(self, parameter: Parameter) -> Slot:
        if set(parameter.by) - set(AXES):
            raise ModelError(f"The parameter {parameter.name} can be by {', '.join(AXES)}, as a tuple.")
        labels = {"age": self.frame.ages, "year": self.frame.time.years}
        coords: dict[str, Integers] = {dim: values for dim, values in labels.items() if dim in parameter.by}
        rows = self.frame.rows("population" if "population" in parameter.by else "all")
        lower, upper = parameter.prior.bounds
        start = parameter.start if lower < parameter.start < upper else _inside(lower, upper)
        return Slot(parameter.name, parameter.name, rows, coords, start=start)

    def _expanded(self, values: Mapping[str, ArrayT]) -> dict[str, ArrayT]:
        """Each parameter with the dims (draw, row, age, year)."""
        expanded = {}
        for slot in self.slots:
            age, year = (slice(None) if dim in slot.coords else None for dim in AXES[1:])
            expanded[slot.name] = values[slot.name][:, :, age, year]
        return expanded

    def predictor(self, values: Values, cells: Cells) -> list["Product | Array"]:
        given: dict[str, Array] = dict(self._expanded(values))  # type: ignore[type-var]
        for slot in self.slots:
            value = cells.of_rows(given[slot.name], slot.rows)
            value = value[:, :, cells.age] if "age" in slot.coords else value
            given[slot.name] = value[..., cells.time] if "year" in slot.coords else value
        frame = self.frame
        sex, region = (
            np.array(labels)[cells.population, None, None] for labels in (frame.sexes, frame.regions)
        )
        return [
            self.term.predictor(given, Grid(frame.ages[cells.age, None], cells.years, sex, region, cells.ops))
        ]

    def build(self, graph: "Builder") -> Values:
        values = {}
        for slot in self.slots:
            start, shared = graph.estimate[slot.name], slot.rows.dim == SHARED
            if shared:
                values[slot.name] = graph.prior(slot.name, slot.name, start[0], slot.dims[1:])[None]
            else:
                values[slot.name] = graph.prior(slot.name, slot.name, start, slot.dims, rows=slot.rows)
        return values

    def project(self, draws: Draws, future: Future) -> Draws:
        moving = [slot for slot in self.slots if "year" in slot.coords]
        if not moving:
            return {}
        fitted, innovations = self._expanded(draws), {}
        for slot in moving:
            normal = future.innovations(slot.name, future.steps, *fitted[slot.name].shape[1:3])
            innovations[slot.name] = np.moveaxis(normal, 0, -1)
        later = self.term.project(fitted, future.time.years[-future.steps :], innovations)
        paths: dict[str, Floats] = {}
        for slot in moving:
            if slot.name not in later:
                raise ModelError(f"The `project` method of {self.term.kind} gives no future for {slot.name}.")
            values = np.broadcast_to(later[slot.name], innovations[slot.name].shape)
            whole = np.concatenate([fitted[slot.name], values], axis=-1)
            paths[slot.name] = whole.reshape(future.paths, *slot.shape[:-1], -1)
        return paths


def _inside(lower: float, upper: float) -> float:
    if np.isfinite(lower + upper):
        return (lower + upper) / 2
    return lower + 0.1 if np.isfinite(lower) else upper - 0.1
