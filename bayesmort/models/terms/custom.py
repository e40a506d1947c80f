"""The base class of users' own terms."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from bayesmort.data.grid import Floats, Integers
from bayesmort.errors import ModelError
from bayesmort.models.arrays import Array, ArrayT, Draws, Ops, Values
from bayesmort.models.frame import SHARED, Cells, Frame, Future
from bayesmort.models.priors import Prior
from bayesmort.models.terms.base import Component, Context, Product, Slot, Term
from bayesmort.models.terms.parameters import Parameter, PenalisedNormal

if TYPE_CHECKING:
    from bayesmort.models.builder import Builder

AXES = ("population", "age", "year", "cohort")
PARTS = ("penalised", "unpenalised")


@dataclass(frozen=True)
class Grid:
    """The cells that a `CustomTerm` is asked for. Its arrays broadcast to (population, age, year).

    Attributes
    ----------
    age, year, sex, region : ndarray
        The cells' labels. Ages and years are the first of their groups.
    ops : Ops
        `exp`, `log`, `maximum` and the like, for use on parameters.
    fitted_ages, fitted_years : ndarray
        All those of the fit, whichever cells are asked for.
    """

    age: Integers
    year: Integers
    sex: NDArray[np.str_]
    region: NDArray[np.str_]
    ops: Ops
    fitted_ages: Integers = field(default_factory=lambda: np.zeros(0, int))
    fitted_years: Integers = field(default_factory=lambda: np.zeros(0, int))

    @property
    def mean_age(self) -> float:
        """The mean of the fitted ages: a centre that is the same for every block of cells."""
        return float(self.fitted_ages.mean())

    @property
    def mean_year(self) -> float:
        """The same for the years."""
        return float(self.fitted_years.mean())

    @property
    def last_year(self) -> int:
        """The last fitted year."""
        return int(self.fitted_years[-1])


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

    @property
    def needs_priors(self) -> bool:  # type: ignore[override]
        """Whether it has a `PenalisedNormal` prior, without which it has no estimate."""
        return any(isinstance(parameter.prior, PenalisedNormal) for parameter in self.parameters())

    @property
    def in_baseline(self) -> bool:  # type: ignore[override]
        """Whether a point fit includes it."""
        return not self.needs_priors

    def parameters(self) -> list[Parameter]:
        """Its parameters, with their priors."""
        raise NotImplementedError

    def predictor(self, values: Values, cells: Grid) -> Array:
        """Its part of the predictor, written once for NumPy and PyTensor.

        Each value broadcasts to (draw, population, age, year), and so must the result. One with
        axes of its own is (draw, population, ...).
        """
        raise NotImplementedError

    def project(self, values: Draws, years: Integers, innovations: Draws) -> Draws:
        """The future of each parameter that is by year or by cohort. Other terms need not write it.

        Parameters
        ----------
        values : dict
            The fitted values, with the dims (draw, population, age, year). Cohorts take the place of years.
        years : ndarray
            The projected years.
        innovations : dict
            For each such parameter, standard normal values in the shape of its future. They are zero for a
            forecast without noise.
        """
        raise ModelError(
            f"The term {self.kind} has parameters by year or cohort, so it needs a `project` method."
        )

    def priors(self, context: Context) -> dict[str, Prior]:
        return {own.name: own.prior for own in self.parameters() if isinstance(own.prior, Prior)}

    def process(self, context: Context) -> str | None:
        joint = [own for own in self.parameters() if isinstance(own.prior, PenalisedNormal)]
        return "\n".join(f"{own.name} ~ {own.prior}" for own in joint) or None

    def bind(self, frame: Frame, context: Context) -> Component:
        return CustomComponent(self, frame)


class CustomComponent(Component):
    """A `CustomTerm` on a frame. `moving` are those of its slots that run on into the future."""

    def __init__(self, term: CustomTerm, frame: Frame) -> None:
        self.term, self.frame = term, frame
        self.declared = {parameter.name: parameter for parameter in term.parameters()}
        self.slots = [self._slot(parameter) for parameter in term.parameters()]
        self.moving = [slot for slot in self.slots if {"year", "cohort"} & set(slot.coords)]

    def _slot(self, parameter: Parameter) -> Slot:
        name, by, frame = parameter.name, set(parameter.by), self.frame
        if by - set(AXES) or set(parameter.dims) & set(AXES):
            raise ModelError(
                f"The parameter {name} can be by {', '.join(AXES)}, as a tuple. Give other axes as its dims."
            )
        axes = by - {"population"}
        if (parameter.dims and axes) or ("cohort" in axes and len(axes) > 1):
            raise ModelError(
                f"The parameter {name} goes by cohort or by its own dims, and so not by age or year."
            )
        born = frame.cells().youngest_cohorts
        cohorts = np.arange(born.min() - frame.cohort_shares.shape[1] + 1, born.max() + 1)
        labels = {"age": frame.ages, "year": frame.time.years, "cohort": cohorts}
        coords = {dim: values for dim, values in labels.items() if dim in by}
        coords |= {dim: np.arange(length) for dim, length in parameter.dims.items()}
        rows = frame.rows("population" if "population" in by else "all")
        bounds = parameter.prior.bounds if isinstance(parameter.prior, Prior) else (-np.inf, np.inf)
        start = parameter.start if bounds[0] < parameter.start < bounds[1] else _inside(*bounds)
        return Slot(name, name, rows, coords, start=start, bounds=bounds)

    def _expanded(self, slot: Slot, value: ArrayT) -> ArrayT:
        """A parameter with the dims (draw, row, age, year or cohort), unless it has axes of its own."""
        if self.declared[slot.name].dims:
            return value
        age = slice(None) if "age" in slot.coords else None
        return value[:, :, age, slice(None) if slot in self.moving else None]

    def _in_cells(self, slot: Slot, value: Array, cells: Cells) -> Array:
        if "cohort" in slot.coords:
            first = int(slot.coords["cohort"][0])
            return cells.of_cohorts(cells.of_rows(value, slot.rows), first, None, self.frame.cohort_shares)
        value = cells.of_rows(self._expanded(slot, value), slot.rows)  # type: ignore[type-var]
        value = value[:, :, cells.age] if "age" in slot.coords else value
        return value[..., cells.time] if "year" in slot.coords else value

    def predictor(self, values: Values, cells: Cells) -> list["Product | Array"]:
        frame = self.frame
        given = {slot.name: self._in_cells(slot, values[slot.name], cells) for slot in self.slots}
        sex, region = (
            np.array(labels)[cells.population, None, None] for labels in (frame.sexes, frame.regions)
        )
        grid = Grid(
            frame.ages[cells.age, None], cells.years, sex, region, cells.ops, frame.ages, frame.time.years
        )
        return [self.term.predictor(given, grid)]

    def build(self, graph: "Builder") -> Values:
        values: dict[str, Array] = {}
        for slot in self.slots:
            if isinstance(self.declared[slot.name].prior, PenalisedNormal):
                continue
            start = graph.estimate.get(slot.name, np.full(slot.shape, slot.start))
            if slot.rows.dim == SHARED:
                values[slot.name] = graph.prior(slot.name, slot.name, start[0], slot.dims[1:])[None]
            else:
                values[slot.name] = graph.prior(slot.name, slot.name, start, slot.dims, rows=slot.rows)
        for slot in self.slots:
            if isinstance(prior := self.declared[slot.name].prior, PenalisedNormal):
                values[slot.name] = self._penalised(graph, slot, prior)
        return values

    def _penalised(self, graph: "Builder", slot: Slot, prior: PenalisedNormal) -> Array:
        """The elements as sums of independent weights, which the sampler can rescale with their scale."""
        scale = prior.scale
        if isinstance(scale, str):
            own = next((own for own in self.slots if own.name == scale), None)
            if own is None or own.dims != (SHARED,) or own.bounds[0] < 0:
                raise ModelError(f"The scale of {slot.name} must be a parameter that is one positive number.")
            graph.scales += [scale] if scale not in graph.scales else []
        spreads = (graph.model[scale] if isinstance(scale, str) else scale, prior.unpenalised)
        value: Array = np.broadcast_to(np.asarray(prior.mean, float), slot.shape)
        for part, basis, spread in zip(PARTS, prior.bases(slot.shape[1:]), spreads, strict=True):
            if basis.size:
                name, start = f"{slot.name}_{part}", np.zeros((len(slot.rows), basis.shape[1]))
                weights = graph.normal(name, 0, spread, start, (slot.rows.dim, f"{name}_weight"), slot.rows)
                value = weights.dot(basis.T).reshape(slot.shape) + value
        return graph.report(slot.name, value, slot.dims)

    def free_variables(self, draws: Draws) -> Draws:
        free = {}
        for slot in self.slots:
            if isinstance(prior := self.declared[slot.name].prior, PenalisedNormal):
                centred = (draws[slot.name] - np.asarray(prior.mean)).reshape(
                    len(draws[slot.name]), len(slot.rows), -1
                )
                for part, basis in zip(PARTS, prior.bases(slot.shape[1:]), strict=True):
                    free[f"{slot.name}_{part}"] = centred @ basis / (basis**2).sum(axis=0)
        return free

    def project(self, draws: Draws, future: Future) -> Draws:
        if not self.moving:
            return {}
        fitted = {slot.name: self._expanded(slot, draws[slot.name]) for slot in self.slots}
        innovations = {}
        for slot in self.moving:
            steps = future.steps * (future.time.step if "cohort" in slot.coords else 1)
            normal = future.innovations(slot.name, steps, *fitted[slot.name].shape[1:3])
            innovations[slot.name] = np.moveaxis(normal, 0, -1)
        later = self.term.project(fitted, future.time.years[-future.steps :], innovations)
        paths: dict[str, Floats] = {}
        for slot in self.moving:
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
